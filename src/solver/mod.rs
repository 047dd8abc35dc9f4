//! Set-up and solve from end to end: the automatic choices, the recoveries, and the report.

mod accuracy;
mod audit;
mod automatic;
mod choice;
mod cost;
mod cycle;
mod decomposition;
mod diagnosis;
mod equation;
mod escalation;
mod forecast;
mod gauge;
mod hybrid;
mod investment;
mod machine;
mod pricing;
mod progress;
mod recovery;
mod reduced;
mod referee;
mod report;
mod request;
mod rules;
mod set_up;
mod soft_fields;
mod survey;
mod trial;

pub use accuracy::{Accuracy, Column, Measure, Tolerance};
pub use cost::Investment;
pub use escalation::Remedy;
pub use hybrid::Hybrid;
pub use investment::{SOLVES_TO_COME, best as best_investment};
pub use machine::{free_megabytes, free_megabytes_under, job_ranks_on_node, peak_megabytes};
pub use progress::{Expectation, Patience, Progress, Reading, Trouble};
pub use recovery::{Recovery, Shortfall, Situation};
pub use report::{Usage, check_writable, write_atomically};
pub use request::{Current, Observer, Outcome, Request, Stopping, Unobserved};

use crate::context::Context;
use crate::decompose::{Clusters, Hints, Transform, UserSubdomain};
use crate::direct::Dissection;
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::indices::{GlobalIndex, GlobalRow};
use crate::kernels::{Kind, Pass, Scalar, Scratch, Workers};
use crate::method::{MeshSpaces, Method};
use crate::nested::{Findings, Nested};
use crate::petsc::{Comm, Mat, Parent};
use crate::settings::{Plan, Precision, Settings};
use cost::Costs;
use decomposition::Decomposition;
use escalation::Escalation;
use investment::Ledger;
use set_up::Examined;
use std::cell::Cell;
use std::rc::Rc;

/// What the application has asked for.
#[derive(Clone, Default)]
pub struct Options {
    pub settings: Settings,
    pub subdomains: Option<Vec<UserSubdomain>>,
    pub spaces: MeshSpaces,
    pub hints: Hints,
    /// For a preconditioner that another ddschur has made.
    pub nested: Option<Nested>,
    /// Whether the KSP is of type ddschur, and so needs no single application to be exact.
    pub has_own_iteration: bool,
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
    /// Where there are subdomains of the hybrid method.
    costs: Option<Costs>,
    /// The state of the matrix that it was made from.
    state: (i64, i64),
    size: usize,
    block_size: usize,
    has_null_space: bool,
}

pub struct Solver {
    options: Options,
    context: Context,
    /// The preconditioning matrix and the operator.
    matrices: Option<(Mat, Mat)>,
    examined: Option<Examined>,
    /// A digest of the pattern. The next five are kept while it stays the same.
    pattern: Option<u64>,
    decomposition: Option<Decomposition>,
    dissection: Dissection,
    escalation: Escalation,
    has_had_trial: bool,
    /// What the direct solver was expected to cost, in steps of the iteration that it has replaced.
    steps_given_up: Option<f64>,
    /// The remedy that another Krylov method's last solve has called for.
    owed: Option<Remedy>,
    ledger: Ledger,
    /// Whether a remedy has been taken in the present solve.
    has_changed_plan: bool,
    ready: Option<Ready>,
    /// Why the last set-up failed.
    failure: Option<Error>,
    /// Set-ups so far, and how many of them partitioned anew.
    set_ups: usize,
    partitions: usize,
    /// The dimension of the null space that was attached at the last set-up.
    nullity: usize,
    /// How the preconditioner was last used.
    pub usage: Cell<Usage>,
}

impl Solver {
    pub fn new(parent: Parent) -> Result<Self> {
        let context = Context {
            parent,
            comm: parent.comm()?,
            workers: Workers::default(),
            clock: Default::default(),
            fallbacks: Default::default(),
        };
        Ok(Self {
            options: Options::default(),
            context,
            matrices: None,
            examined: None,
            pattern: None,
            decomposition: None,
            dissection: Dissection::default(),
            has_had_trial: false,
            steps_given_up: None,
            owed: None,
            ledger: Ledger::default(),
            has_changed_plan: false,
            escalation: Escalation::default(),
            ready: None,
            failure: None,
            set_ups: 0,
            partitions: 0,
            nullity: 0,
            usage: Cell::default(),
        })
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Replaces the options, and forgets the set-up.
    pub fn change(&mut self, change: impl FnOnce(&mut Options)) {
        change(&mut self.options);
        self.forget();
    }

    /// Changes the hints for the next set-up. The present one stays, since it is right without them.
    pub fn hint(&mut self, change: impl FnOnce(&mut Hints)) {
        change(&mut self.options.hints);
    }

    pub fn comm(&self) -> Comm {
        self.context.comm
    }

    /// Takes new settings. The set-up is kept unless it depends on one that has changed.
    pub fn configure(&mut self, settings: Settings) {
        self.options.settings.preonly = settings.preonly;
        self.options.settings.check = settings.check;
        self.options.settings.report.clone_from(&settings.report);
        if settings != self.options.settings {
            self.change(|options| options.settings = settings);
        }
    }

    fn forget(&mut self) {
        self.ready = None;
        self.failure = None;
        self.examined = None;
        self.owed = None;
        self.forget_pattern();
    }

    fn forget_pattern(&mut self) {
        self.decomposition = None;
        self.dissection = Dissection::default();
        self.escalation = Escalation::default();
        self.ledger = Ledger::default();
        self.has_had_trial = false;
        self.steps_given_up = None;
    }

    /// Says what kind of KSP the next set-up is for.
    pub fn expect_own_iteration(&mut self, is_expected: bool) {
        self.options.has_own_iteration = is_expected;
    }

    /// Frees all that depends on the matrix.
    pub fn reset(&mut self) {
        self.forget();
        self.matrices = None;
        Scratch::release();
    }

    /// Whether a set-up has been made, or has failed for a numerical reason, under the present options.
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
    fn null_pivot(&self) -> Result<Option<GlobalRow>> {
        let ready = self.ready()?;
        let row = self.context.comm.least(ready.method.figures().null_pivot.map(GlobalRow::number))?.map(GlobalRow);
        row.filter(|_| !ready.has_null_space).map(|row| ready.transform.original_row(row)).transpose()
    }

    pub fn note(&self, fallback: Fallback) {
        self.context.fallbacks.note(fallback);
    }

    pub fn failure(&self) -> Option<&Error> {
        self.failure.as_ref()
    }

    fn findings(&self) -> Option<Findings> {
        let ready = self.ready.as_ref()?;
        let is_direct = ready.plan.subdomains <= 1;
        let is_rounded = is_direct && ready.plan.precision == Precision::Single;
        Some(Findings { is_direct, is_rounded, is_indefinite: ready.method.kind() == Kind::Indefinite })
    }

    /// Whether the matrix is Hermitian, and has shown no negative eigenvalue.
    pub fn is_definite(&self) -> bool {
        self.ready.as_ref().is_some_and(|ready| ready.method.kind() == Kind::Definite)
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
        let is_whole = self.ready.as_ref().is_some_and(|ready| ready.plan.subdomains == 1);
        let Some(decomposition) = &self.decomposition else {
            return Ok(if is_whole { vec![Some(0); rows] } else { Vec::new() });
        };
        decomposition.interiors(&self.ready()?.transform, rows)
    }

    /// Treats the matrix as indefinite from now on.
    fn give_up_definiteness(&mut self) {
        if let Some(ready) = &mut self.ready {
            ready.adapt(&self.options.settings, Kind::Indefinite);
            self.context.fallbacks.note(Fallback::Gmres);
        }
    }

    fn current(&self) -> Result<escalation::Current<'_>> {
        let ready = self.ready()?;
        let kind = ready.method.kind();
        let has_local_null_fields = self.examined.as_ref().is_some_and(|known| known.survey.has_local_null_fields());
        Ok(escalation::Current {
            options: &self.options,
            plan: &ready.plan,
            kind,
            has_local_null_fields,
            costs: ready.costs.as_ref(),
        })
    }

    /// The next way to a stronger preconditioner, for an iteration that is slow or that has failed.
    fn remedy(&self, has_failed: bool) -> Option<Remedy> {
        self.escalation.remedy(self.current().ok()?, has_failed)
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
