//! Set-up and solve from end to end: the automatic choices, the recoveries, and the report.

mod automatic;
mod cycle;
mod decomposition;
mod hybrid;
mod machine;
mod report;
mod residual;
mod rules;
mod survey;

pub use hybrid::{Current, Hybrid, Observer, Outcome, Request};
pub use machine::{free_megabytes, peak_megabytes};
pub use report::{check_writable, write_atomically};

use crate::decompose::{System, Transform, UserSubdomain};
use crate::error::{Error, Result};
use crate::kernels::{Kind, Pass, Scalar, Scratch, Workers};
use crate::method::{self, Input, MeshSpaces, Method};
use crate::petsc::{Mat, Parent, Phase};
use crate::settings::{Plan, Settings};
use crate::site::{Fallback, Findings, Nesting, Site};
use automatic::{Effort, Remedy};
use decomposition::Decomposition;

/// What the application has asked for.
#[derive(Clone, Default)]
pub struct Wishes {
    pub settings: Settings,
    pub subdomains: Option<Vec<UserSubdomain>>,
    pub spaces: MeshSpaces,
    /// For a preconditioner inside another: the size up to which it is a direct solver.
    pub direct_limit: Option<usize>,
}

/// A finished set-up.
struct Ready {
    method: Box<dyn Method>,
    transform: Transform,
    plan: Plan,
    /// The state of the matrix that it was made from.
    state: (i64, i64),
    size: usize,
    block_size: usize,
    has_null_space: bool,
}

pub struct Solver {
    wishes: Wishes,
    site: Site,
    /// The preconditioning matrix and the operator.
    matrices: Option<(Mat, Mat)>,
    /// Kept while the pattern stays the same, as is the effort that the pattern has proved to need.
    decomposition: Option<Decomposition>,
    effort: Effort,
    ready: Option<Ready>,
    /// Why the last set-up failed.
    failure: Option<Error>,
    /// Set-ups so far, and how many of them partitioned anew.
    counts: [usize; 2],
}

impl Solver {
    pub fn new(parent: Parent, nesting: Nesting) -> Result<Self> {
        let site = Site {
            parent,
            comm: parent.comm()?,
            workers: Workers::default(),
            clock: Default::default(),
            fallbacks: Default::default(),
            nesting,
        };
        Ok(Self {
            wishes: Wishes::default(),
            site,
            matrices: None,
            decomposition: None,
            effort: Effort::default(),
            ready: None,
            failure: None,
            counts: [0; 2],
        })
    }

    pub fn wishes(&self) -> &Wishes {
        &self.wishes
    }

    /// Replaces the wishes, and forgets the set-up.
    pub fn change(&mut self, change: impl FnOnce(&mut Wishes)) {
        change(&mut self.wishes);
        self.forget();
    }

    /// Takes new settings. The set-up is kept if they are the same, or differ only in the report.
    pub fn configure(&mut self, settings: Settings) {
        self.wishes.settings.report.clone_from(&settings.report);
        if settings != self.wishes.settings {
            self.change(|wishes| wishes.settings = settings);
        }
    }

    fn forget(&mut self) {
        (self.ready, self.failure, self.decomposition, self.effort) = (None, None, None, Effort::default());
    }

    /// Frees all that depends on the matrix.
    pub fn reset(&mut self) {
        self.forget();
        self.matrices = None;
        Scratch::release();
    }

    /// Whether a set-up has been made, or has failed for a numerical reason, under the present wishes.
    pub fn is_settled(&self) -> bool {
        self.ready.is_some() || self.failure.is_some()
    }

    pub fn failure(&self) -> Option<&Error> {
        self.failure.as_ref()
    }

    pub fn findings(&self) -> Option<Findings> {
        let ready = self.ready.as_ref()?;
        Some(Findings { is_direct: ready.plan.subdomains <= 1, is_indefinite: ready.method.kind() == Kind::Indefinite })
    }

    /// Collective.
    pub fn set_up(&mut self, source: Mat, operator: Mat) -> Result<()> {
        self.matrices = Some((source, operator));
        self.site.fallbacks.clear();
        self.site.clock.restart_from(Phase::Read);
        self.counts[0] += 1;
        self.failure = None;
        self.rebuild()
            .inspect_err(|error| self.failure = matches!(error, Error::Numerical { .. }).then(|| error.clone()))
    }

    /// Builds the method, and again with another effort wherever `auto` may mend what went wrong. Collective.
    fn rebuild(&mut self) -> Result<()> {
        self.ready = None;
        self.check_report()?;
        let threads = self.wishes.settings.threads.unwrap_or(1);
        if threads != self.site.workers.count() {
            let start = || {
                Workers::new(threads)
                    .map_err(|error| Error::Input(format!("{threads} threads could not be started: {error}.")))
            };
            self.site.workers = self.site.comm.together(start)?;
        }
        loop {
            let mut tried = None;
            match (self.attempt(&mut tried), tried) {
                (Ok(ready), _) => {
                    let is_imprecise = self.site.comm.any(ready.method.figures().blocks.imprecise > 0)?;
                    if !(is_imprecise && self.effort.take(Remedy::DoublePrecision, &self.wishes, &ready.plan)) {
                        self.effort.record(&self.site.fallbacks);
                        self.ready = Some(ready);
                        return Ok(());
                    }
                    self.site.fallbacks.retract(Fallback::ShiftedBlock);
                }
                (Err(Error::Memory(_)), Some(plan)) if self.effort.economize(&self.wishes, &plan) => (),
                (Err(error), _) => return Err(error),
            }
        }
    }

    fn attempt(&mut self, tried: &mut Option<Plan>) -> Result<Ready> {
        let (site, (source, operator)) = (&self.site, self.matrices.as_ref().expect("given to set_up"));
        let mut system = site.clock.time(Phase::Read, || System::read(source, operator, site.comm))?;
        if !site.comm.all(self.decomposition.as_ref().is_none_or(|old| old.pattern == system.pattern))? {
            (self.decomposition, self.effort) = (None, Effort::default());
        }
        let unassembled = source.unassembled()?;
        let survey =
            site.clock.time(Phase::Read, || survey::Survey::new(&system, &self.wishes, unassembled.is_some()))?;
        let plan = tried.insert(automatic::plan(&self.wishes, &self.effort, &survey));
        rules::check(&self.wishes, plan, &survey)?;

        let mut build = || {
            let old = self.decomposition.take().filter(|old| old.suits(&self.effort));
            self.counts[1] += old.is_none() as usize;
            let new =
                Decomposition::new(site, &self.wishes, (plan, &self.effort), &mut system, unassembled.clone(), old)?;
            let parts = &mut self.decomposition.insert(new).parts;
            plan.subdomains = parts.ids.total();
            plan.subdomain_size =
                self.wishes.settings.subdomain_size.unwrap_or(system.layout().total().div_ceil(plan.subdomains.max(1)));
            let method = method::build(Input {
                site,
                settings: &self.wishes.settings,
                spaces: &self.wishes.spaces,
                system: &mut system,
                parts,
                plan,
            });
            parts.subdomains = Vec::new();
            method
        };
        let method = build().map_err(|error| system.transform.explain(error))?;
        let (size, block_size, has_null_space) =
            (system.layout().total(), system.block_size, !system.null_space.is_empty());
        let mut ready = Ready {
            method,
            transform: system.transform,
            plan: plan.clone(),
            state: source.state()?,
            size,
            block_size,
            has_null_space,
        };
        let kind = ready.method.kind();
        ready.adapt(&self.wishes.settings, kind);
        Ok(ready)
    }

    fn ready(&self) -> Result<&Ready> {
        self.ready.as_ref().ok_or_else(|| Error::Input("the preconditioner is not set up.".into()))
    }

    /// x ← B b for a block of vectors: the preconditioner as a linear operator. Collective.
    pub fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let ready = self.ready()?;
        let inner = ready.transform.inward(b, pass)?;
        let mut solution = Scratch::stale(inner.len());
        ready.method.apply(&inner, &mut solution, pass)?;
        ready.transform.outward(&solution, b, x, pass)
    }

    /// For each of this rank's rows, the subdomain that it is interior to, if any. Collective.
    pub fn interiors(&self) -> Result<Vec<Option<usize>>> {
        let rows = self.matrices.as_ref().map_or(Ok((0, 0)), |matrices| matrices.0.local_size())?.0;
        self.decomposition.as_ref().map_or(Ok(Vec::new()), |decomposition| decomposition.interiors(rows))
    }

    /// Treats the matrix as indefinite from now on.
    fn give_up_definiteness(&mut self) {
        if let Some(ready) = &mut self.ready {
            ready.adapt(&self.wishes.settings, Kind::Indefinite);
            self.site.fallbacks.note(Fallback::Gmres);
        }
    }

    /// The next way to a stronger preconditioner, for an iteration that is slow or that has failed.
    fn remedy(&self, has_failed: bool) -> Option<Remedy> {
        let ready = self.ready.as_ref()?;
        self.effort.remedy(&self.wishes, &ready.plan, ready.method.kind(), has_failed)
    }

    /// Collective.
    fn strengthen(&mut self, remedy: Remedy) -> Result<()> {
        let (ready, before) = (self.ready.as_mut().expect("set up"), self.effort.clone());
        self.effort.take(remedy, &self.wishes, &ready.plan);
        if remedy == Remedy::RicherCoarseSpace {
            automatic::enrich(&self.wishes.settings, &mut ready.plan);
            if ready.method.enrich(&ready.plan)? {
                self.effort.record(&self.site.fallbacks);
                return Ok(());
            }
        }
        match self.rebuild() {
            Err(Error::Memory(_) | Error::Numerical { .. }) => {
                self.effort = before.exhausted();
                self.rebuild()
            }
            result => result,
        }
    }
}

impl Ready {
    /// Makes the choices that follow from the kind of the matrix and cost nothing to change.
    fn adapt(&mut self, settings: &Settings, kind: Kind) {
        self.plan.output = settings.output.unwrap_or(automatic::output(kind));
        self.method.adapt(&self.plan, kind);
    }
}
