//! All that one PC keeps from call to call.

use super::budget::Budget;
use super::matrices::Matrices;
use super::options::Options;
use super::plan::cost::Costs;
use super::plan::investment::SolveCounts;
use super::plan::ladder::{Ladder, Remedy};
use super::plan::wear::Wear;
use super::set_up::carry_over::Reference;
use super::set_up::decomposition::Decomposition;
use super::set_up::preconditioner::Preconditioner;
use super::set_up::probe::Probe;
use super::survey::Survey;
use crate::context::Context;
use crate::decompose::{Hints, System};
use crate::direct::Dissection;
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::kernels::{Kind, Pass, Scalar, Scratch, Workers};
use crate::nested::Record;
use crate::petsc::{Comm, Mat, Parent};
use crate::settings::Settings;
use std::cell::Cell;
use std::rc::Rc;

/// How a preconditioner is used, on which some of its parts depend.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Usage {
    /// Within ddschur's own iteration.
    OwnIteration,
    /// As a fixed linear operator.
    #[default]
    Operator,
    /// The same with the blocks' solutions averaged, for a GMRES that is not ours.
    AveragedOperator,
}

/// What has been learnt of the matrix, so that another plan for it need only copy the entries again.
pub(super) struct Examined {
    /// Without its entries.
    pub system: System,
    pub survey: Survey,
}

/// What is kept for as long as the pattern of the matrix stays the same.
#[derive(Default)]
pub(super) struct PatternHistory {
    /// The subdomains.
    pub decomposition: Option<Decomposition>,
    /// The direct solver's ordering and division.
    pub dissection: Dissection,
    pub ladder: Ladder,
    /// What a sample has shown of the method on subdomains.
    pub probe: Option<Probe>,
    pub solves: SolveCounts,
    pub wear: Wear,
    /// Whether the preconditioner's strength has been tried for another Krylov method.
    pub has_had_trial: bool,
    /// Whether flexible CG has given way to CG.
    pub has_given_up_averaging: bool,
    /// Those of the last subdomains, which the direct solver may have replaced since.
    pub costs: Option<Costs>,
}

/// How much has been set up so far, for the report.
#[derive(Default)]
pub(super) struct Totals {
    pub set_ups: usize,
    /// How often a matrix was partitioned anew.
    pub partitions: usize,
}

/// The state of one PC of type ddschur.
pub struct Solver {
    pub(super) options: Options,
    pub(super) context: Context,
    /// The link to the ddschur that has made this one, if one has.
    pub(super) outer_record: Option<Rc<Record>>,

    // What belongs to the matrix of the last set-up.
    pub(super) matrices: Option<Matrices>,
    /// The number of null vectors that were attached then.
    pub(super) attached_vectors: usize,
    pub(super) budget: Budget,
    pub(super) examined: Option<Examined>,
    pub(super) reference: Option<Reference>,
    pub(super) pattern_digest: Option<u64>,
    pub(super) history: PatternHistory,

    // What the last set-up came to: a preconditioner, or a numerical failure.
    pub(super) preconditioner: Option<Preconditioner>,
    pub(super) failure: Option<Error>,
    pub(super) totals: Totals,

    // What one solve leaves for the next.
    /// The remedy that another Krylov method's last solve has called for.
    pub(super) pending_remedy: Option<Remedy>,
    /// Whether a remedy has been taken in the present solve.
    pub(super) has_changed_plan: bool,
    /// How the preconditioner was last used.
    pub usage: Cell<Usage>,
    /// Whether such a GMRES is solving now. It needs no Hermitian preconditioner.
    pub serves_gmres: Cell<bool>,
    /// Whether the last run of ddschur's own iteration was one of flexible CG.
    pub(super) has_averaged: Cell<bool>,
}

impl Solver {
    /// The state of a new PC, which is `parent`.
    pub fn new(parent: Parent) -> Result<Self> {
        let context = Context {
            parent,
            comm: parent.comm()?,
            workers: Workers::default(),
            levels: Default::default(),
            clock: Default::default(),
            fallbacks: Default::default(),
        };
        Ok(Self {
            options: Options::default(),
            context,
            outer_record: None,
            matrices: None,
            attached_vectors: 0,
            budget: Budget::default(),
            examined: None,
            reference: None,
            pattern_digest: None,
            history: PatternHistory::default(),
            preconditioner: None,
            failure: None,
            totals: Totals::default(),
            pending_remedy: None,
            has_changed_plan: false,
            usage: Cell::default(),
            serves_gmres: Cell::default(),
            has_averaged: Cell::default(),
        })
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn comm(&self) -> Comm {
        self.context.comm
    }

    /// Why the last set-up failed, if the reason was numerical.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.as_ref()
    }

    /// Changes the options, and forgets the set-up.
    pub fn change(&mut self, change: impl FnOnce(&mut Options)) {
        change(&mut self.options);
        self.forget_set_up();
    }

    /// Changes the hints for the next set-up. The present one stays, since it is right without them.
    pub fn hint(&mut self, change: impl FnOnce(&mut Hints)) {
        change(&mut self.options.hints);
        self.reference = None;
    }

    /// Takes new settings. The set-up is kept unless it depends on one that has changed.
    pub fn configure(&mut self, settings: Settings) {
        // No set-up depends on these three.
        self.options.settings.preonly = settings.preonly;
        self.options.settings.check = settings.check;
        self.options.settings.report.clone_from(&settings.report);
        if settings != self.options.settings {
            self.options.settings = settings;
            self.forget_set_up();
        }
    }

    /// Says what kind of KSP the next set-up is for.
    pub fn expect_own_iteration(&mut self, is_expected: bool) {
        self.options.has_own_iteration = is_expected;
    }

    fn forget_set_up(&mut self) {
        self.preconditioner = None;
        self.failure = None;
        self.examined = None;
        self.reference = None;
        self.pending_remedy = None;
        self.history = PatternHistory::default();
    }

    /// Frees all that depends on the matrix.
    pub fn reset(&mut self) {
        self.forget_set_up();
        self.matrices = None;
        Scratch::release();
    }

    /// Notes a fallback for the report.
    pub fn note(&self, fallback: Fallback) {
        self.context.fallbacks.note(fallback);
    }

    /// Whether a set-up has been made, or has failed for a numerical reason, under the present options.
    pub fn is_settled(&self) -> bool {
        self.preconditioner.is_some() || self.failure.is_some()
    }

    /// Takes note of the operator, which may be replaced without a new set-up.
    pub fn use_operator(&mut self, operator: Mat) {
        if let Some(matrices) = &mut self.matrices {
            matrices.operator = operator;
        }
    }

    /// Whether a null space has been attached or removed since the last set-up, which PETSc takes no note of.
    pub fn has_other_null_space(&self) -> Result<bool> {
        let attached = match &self.matrices {
            Some(matrices) => matrices.attached_vectors()?,
            None => 0,
        };
        Ok(attached != self.attached_vectors)
    }

    /// Whether the matrix is Hermitian, and has shown no negative eigenvalue. The pivots of compressed factors show none.
    /// Nor do those of a scalar matrix without negative row sums, where it is rounding that makes one negative.
    pub fn may_be_definite(&self) -> bool {
        let Some((preconditioner, examined)) = self.preconditioner.as_ref().zip(self.examined.as_ref()) else {
            return false;
        };
        let survey = &examined.survey;
        let are_pivots_in_doubt =
            preconditioner.plan.is_compressed() || survey.block_size == 1 && survey.negative_rows == 0.0;
        (if are_pivots_in_doubt { survey.kind } else { preconditioner.method.kind() }) == Kind::Definite
    }

    /// Whether the matrix is so nearly singular that every answer is to be that of its fixed factors.
    pub fn answers_by_factors(&self) -> bool {
        self.preconditioner.as_ref().is_some_and(|preconditioner| preconditioner.is_sensitive.get())
    }

    /// Whether the matrix has a null space attached, or has shown a zero pivot. Collective.
    pub fn is_singular(&self) -> Result<bool> {
        let preconditioner = self.preconditioner()?;
        Ok(preconditioner.has_null_space || preconditioner.null_pivot(self.comm())?.is_some())
    }

    /// Whether the matrix is still the one that was set up. Collective.
    pub(super) fn is_up_to_date(&self) -> Result<bool> {
        let is_same = self.preconditioner()?.is_built_from(&self.matrices().source)?;
        self.context.comm.all(is_same)
    }

    /// Only for use during a set-up, or after one.
    pub(super) fn matrices(&self) -> &Matrices {
        self.matrices.as_ref().expect("given to set_up")
    }

    pub(super) fn preconditioner(&self) -> Result<&Preconditioner> {
        self.preconditioner.as_ref().ok_or_else(|| Error::Input("the preconditioner is not set up.".into()))
    }

    /// x ← B b for a block of vectors: the preconditioner as a linear operator. Collective.
    pub fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.require_room_to_apply(b.len(), pass)?;
        let is_skew_allowed = self.outer_record.as_ref().is_some_and(|record| record.may_skew.get());
        let is_averaged = (self.serves_gmres.get() || is_skew_allowed) && self.may_average()?;
        self.usage.set(if is_averaged { Usage::AveragedOperator } else { Usage::Operator });
        self.preconditioner()?.apply_with(is_averaged, b, x, pass)
    }

    /// For each of this rank's rows, the subdomain that it is interior to, if any. Collective.
    pub fn interiors(&self) -> Result<Vec<Option<usize>>> {
        let Some(matrices) = &self.matrices else { return Ok(Vec::new()) };
        let rows = matrices.source.local_size()?.rows;
        if let Some(decomposition) = &self.history.decomposition {
            return decomposition.interiors(&self.preconditioner()?.transform, rows);
        }
        let is_whole = self.preconditioner.as_ref().is_some_and(|preconditioner| preconditioner.plan.subdomains == 1);
        Ok(if is_whole { vec![Some(0); rows] } else { Vec::new() })
    }

    /// Whether `auto` may vary the iteration on the interface. Whoever names a part of the method gets it as it was
    /// published.
    pub(super) fn may_vary_iteration(&self) -> Result<bool> {
        let is_open = self.options.settings.output.is_none() && !self.options.names_part_of_method();
        Ok(is_open && self.preconditioner()?.plan.subdomains > 1)
    }

    /// Whether it averages the blocks' solutions where it could sum them.
    pub(super) fn may_average(&self) -> Result<bool> {
        let may_gain = self.preconditioner()?.method.gains_from_averaging() && !self.history.has_given_up_averaging;
        Ok(may_gain && self.may_vary_iteration()?)
    }
}
