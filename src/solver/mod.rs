//! Set-up and solve from end to end: the automatic choices, the recoveries, and the report.

mod accuracy;
mod audit;
mod automatic;
mod cycle;
mod decomposition;
mod diagnosis;
mod equation;
mod gauge;
mod hybrid;
mod machine;
mod progress;
mod recovery;
mod reduced;
mod referee;
mod report;
mod request;
mod rules;
mod survey;

pub use accuracy::{Accuracy, Column, Measure, Tolerance};
pub use automatic::Remedy;
pub use hybrid::Hybrid;
pub use machine::{free_megabytes, peak_megabytes};
pub use progress::{Expectation, Patience, Progress, Reading, Trouble};
pub use recovery::{Recovery, Shortfall, Situation};
pub use report::{Usage, check_writable, write_atomically};
pub use request::{Current, Observer, Outcome, Request, Stopping, Unobserved};

use crate::decompose::{Clusters, Origin, System, Transform, UserSubdomain};
use crate::error::{Error, Result};
use crate::kernels::{Kind, Pass, Scalar, Scratch, Workers};
use crate::method::{self, Input, MeshSpaces, Method};
use crate::petsc::{Mat, Parent, Phase};
use crate::settings::{Plan, Settings};
use crate::site::{Fallback, Findings, Nested, Nesting, Site};
use automatic::Effort;
use decomposition::Decomposition;
use std::cell::Cell;
use std::rc::Rc;

/// What the application has asked for.
#[derive(Clone, Default)]
pub struct Wishes {
    pub settings: Settings,
    pub subdomains: Option<Vec<UserSubdomain>>,
    pub spaces: MeshSpaces,
    /// For a preconditioner that another ddschur has made.
    pub nested: Option<Nested>,
}

/// A finished set-up.
struct Ready {
    method: Box<dyn Method>,
    transform: Transform,
    clusters: Rc<Clusters>,
    /// Whether the rows of the inner system differ widely in scale.
    is_badly_scaled: bool,
    /// Whether the matrix was taken as Hermitian in spite of some noise.
    is_symmetrized: bool,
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
    /// The dimension of the null space that was attached at the last set-up.
    nullity: usize,
    /// How the preconditioner was last used.
    pub usage: Cell<Usage>,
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
            nullity: 0,
            usage: Cell::default(),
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

    /// Takes new settings. The set-up is kept unless it depends on one that has changed.
    pub fn configure(&mut self, settings: Settings) {
        self.wishes.settings.preonly = settings.preonly;
        self.wishes.settings.check = settings.check;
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

    /// Whether a null space has been attached or removed since the last set-up, which PETSc takes no note of.
    pub fn has_other_null_space(&self) -> Result<bool> {
        Ok(self.attached_nullity()? != self.nullity)
    }

    fn attached_nullity(&self) -> Result<usize> {
        let Some((source, operator)) = &self.matrices else { return Ok(0) };
        source.null_space()?.or(operator.null_space()?).map_or(Ok(0), |space| space.dimension())
    }

    /// A row of the user's matrix at which the set-up met a zero pivot. Collective.
    fn null_pivot(&self) -> Result<Option<usize>> {
        let ready = self.ready()?;
        let row = self.site.comm.least(ready.method.figures().null_pivot)?;
        row.filter(|_| !ready.has_null_space).map(|row| ready.transform.original_row(row)).transpose()
    }

    pub fn note(&self, fallback: Fallback) {
        self.site.fallbacks.note(fallback);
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
        self.nullity = self.attached_nullity()?;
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
        let unassembled = source.unassembled()?;
        let is_numbered = self.wishes.subdomains.is_some() || unassembled.is_some() || self.wishes.nested.is_some();
        let origin = Origin {
            may_move_rows: !site.comm.any(is_numbered)?,
            is_galerkin: self.wishes.nested.is_some_and(|nested| nested.is_galerkin),
        };
        let mut system = site.clock.time(Phase::Read, || System::read(source, operator, site.comm, origin))?;
        if !site.comm.all(self.decomposition.as_ref().is_none_or(|old| old.pattern == system.pattern))? {
            (self.decomposition, self.effort) = (None, Effort::default());
        }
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
            clusters: system.clusters,
            is_badly_scaled: system.is_badly_scaled,
            is_symmetrized: system.is_symmetrized,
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
        let Some(decomposition) = &self.decomposition else { return Ok(Vec::new()) };
        decomposition.interiors(&self.ready()?.transform, rows)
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

    /// If the stronger preconditioner cannot be built, the present one stays, and no other is tried. Collective.
    fn strengthen(&mut self, remedy: Remedy) -> Result<()> {
        let before = self.effort.clone();
        self.effort.take(remedy, &self.wishes, &self.ready.as_ref().expect("set up").plan);
        match self.take_up(remedy) {
            Err(Error::Memory(_) | Error::Numerical { .. }) => {
                self.effort = before.exhausted();
                if self.ready.is_none() { self.rebuild() } else { Ok(()) }
            }
            result => result,
        }
    }

    /// Builds what a remedy needs, in place where the method can. Collective.
    fn take_up(&mut self, remedy: Remedy) -> Result<()> {
        let ready = self.ready.as_mut().expect("set up");
        if remedy == Remedy::RicherCoarseSpace {
            let mut plan = ready.plan.clone();
            automatic::enrich(&self.wishes.settings, &mut plan);
            if ready.method.enrich(&self.wishes.settings, &mut plan)? {
                ready.plan = plan;
                ready.adapt(&self.wishes.settings, ready.method.kind());
                self.effort.record(&self.site.fallbacks);
                return Ok(());
            }
        }
        self.rebuild()
    }
}

impl Ready {
    /// Whether the rows of the user's system differ widely in scale, or may.
    fn has_uneven_rows(&self) -> bool {
        self.is_badly_scaled || self.transform.is_rescaled || self.transform.has_pinned_rows()
    }

    /// Makes the choices that follow from the kind of the matrix and cost nothing to change.
    fn adapt(&mut self, settings: &Settings, kind: Kind) {
        self.plan.output = settings.output.unwrap_or(automatic::output(kind));
        self.method.adapt(&self.plan, kind);
    }
}
