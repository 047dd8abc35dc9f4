//! The set-up for a later matrix of a sequence, from the preconditioner of the last one.
//!
//! ```text
//!   New ──► Lagged ──► Refreshed ──► New
//!    └────────────────────┘◄─┘
//! ```
//!
//! A stage is left when the matrix has moved too far for it, or its [`Debt`] is due.

use super::preconditioner::Preconditioner;
use crate::decompose::Fingerprint;
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::kernels::lists::digest;
use crate::method::{Change, Input, Source};
use crate::petsc::Phase;
use crate::solver::plan::debt::Debt;
use crate::solver::plan::work::STEPS_PER_APPLICATION;
use crate::solver::state::Solver;
use std::rc::Rc;

/// A refresh costs this share of a set-up however few rows have changed, and this many times their share beyond it.
const LEAST_SHARE: f64 = 0.2;
const SHARE_PER_ROW: f64 = 2.0;
/// A lag is expected to add this times the largest drift of a row to the steps, as a share of them.
const STEPS_PER_DRIFT: f64 = 2.0;

/// What a preconditioner is to the matrix that it serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Age {
    /// It was built from it.
    New,
    /// Its reduced system is that matrix's, but some of what preconditions that is older.
    Refreshed,
    /// All of it is older, so ddschur's own iteration runs on the whole system.
    Lagged,
}

/// What the solves with older parts have cost, in steps of the iteration on the reduced system.
#[derive(Default)]
pub struct Wear {
    of_lag: Debt,
    of_refresh: Debt,
    /// What it would cost to move on to the next stage.
    renewal: f64,
    first: Option<FirstSolve>,
}

/// The first solve under the present plan, which the later ones are compared with.
#[derive(Clone, Copy)]
struct FirstSolve {
    steps: f64,
    digits: f64,
}

impl Wear {
    fn debt(&mut self, age: Age) -> &mut Debt {
        if age == Age::Lagged { &mut self.of_lag } else { &mut self.of_refresh }
    }

    /// Counts solves that have each gained so many digits in so many steps. They would have cost this `factor` more than
    /// the first even with new parts.
    pub fn add(&mut self, age: Age, solves: f64, digits: f64, steps: f64, factor: f64) {
        if steps > 0.0 {
            let first = *self.first.get_or_insert(FirstSolve { steps: steps / factor, digits });
            let with_new_parts = factor * (first.steps / first.digits) * digits;
            self.debt(age).add(if age == Age::New { 0.0 } else { solves * (steps - with_new_parts) });
        }
    }

    /// Notes that the preconditioner is new.
    pub fn settle(&mut self) {
        self.of_lag.settle();
        self.of_refresh.settle();
        self.first = None;
    }

    /// The steps that cost as much as a renewal and the solve after it.
    pub fn steps_for_renewal(&self) -> f64 {
        self.renewal + self.first_steps()
    }

    fn first_steps(&self) -> f64 {
        self.first.map_or(0.0, |first| first.steps)
    }
}

/// What a later matrix is compared with.
pub struct Reference {
    fingerprint: Fingerprint,
    /// Of all else that a set-up reads of the matrices.
    digest: u64,
}

/// A later matrix that is near enough to the examined one.
struct Later {
    fingerprint: Fingerprint,
    drift: Vec<f64>,
}

impl Later {
    /// The share of this rank's rows that have changed.
    fn share_of_rows(&self) -> f64 {
        let changed = self.drift.iter().filter(|&&drift| drift > 0.0).count();
        changed as f64 / self.drift.len().max(1) as f64
    }

    fn largest_drift(&self) -> f64 {
        self.drift.iter().copied().fold(0.0, f64::max)
    }
}

impl Solver {
    /// `None` if the next matrix is to get a new set-up whatever it is. Collective.
    pub(super) fn reference(&self) -> Result<Option<Reference>> {
        let Some(examined) = self.examined.as_ref().filter(|it| self.options.may_carry_over(&it.survey)) else {
            return Ok(None);
        };
        let digest = self.digest_of_matrices()?;
        let fingerprint = Fingerprint::new(&self.matrices().source, &examined.system)?;
        Ok(fingerprint.map(|fingerprint| Reference { fingerprint, digest }))
    }

    /// Collective.
    fn digest_of_matrices(&self) -> Result<u64> {
        let (matrices, source) = (self.matrices(), &self.matrices().source);
        let (shape, is_assembled) = (source.local_size()?, source.is_assembled()?);
        let mut null_spaces = Vec::new();
        for space in [matrices.attached(false)?, matrices.attached(true)?].concat() {
            null_spaces.extend(space.basis(shape.rows)?.concat());
        }
        let has_modes = source.near_null_space()?.or(matrices.operator.near_null_space()?).is_some();
        let form = (source.type_name()?, shape.rows, shape.columns, source.block_size()?, is_assembled, has_modes);
        Ok(digest((form, bytemuck::cast_slice::<_, u64>(&null_spaces))))
    }

    /// The present matrix, if the preconditioner may serve it. Collective.
    fn later(&self) -> Result<Option<Later>> {
        let comm = self.context.comm;
        let (Some(reference), Some(examined)) = (&self.reference, &self.examined) else { return Ok(None) };
        // Answers that must agree to the last digit, and pivots, are those of this very matrix's factors.
        let preconditioner = self.preconditioner()?;
        let is_delicate = self.history.ladder.wants_exact_factors() || preconditioner.is_sensitive.get();
        if is_delicate || preconditioner.null_pivot(comm)?.is_some() {
            return Ok(None);
        }
        if !comm.all(self.digest_of_matrices()? == reference.digest)? {
            return Ok(None);
        }
        let Some(fingerprint) = Fingerprint::new(&self.matrices().source, &examined.system)? else { return Ok(None) };
        let drift = reference.fingerprint.drift_to(&fingerprint, &examined.system);
        Ok(if comm.all(drift.is_some())? { drift.map(|drift| Later { fingerprint, drift }) } else { None })
    }

    /// Makes the preconditioner serve the present matrix, and says whether it could. If not, it may be gone. Collective.
    pub(super) fn carry_over(&mut self, may_lag: bool) -> Result<bool> {
        if self.preconditioner.is_none() {
            return Ok(false);
        }
        self.context.fallbacks.retract(Fallback::Refined);
        self.within_budget(|solver| solver.lag_or_refresh(may_lag)).or_else(|error| {
            self.preconditioner = None;
            if error.is_numerical() || matches!(error, Error::Memory(_)) { Ok(false) } else { Err(error) }
        })
    }

    /// Collective.
    fn lag_or_refresh(&mut self, may_lag: bool) -> Result<bool> {
        let Some(later) = self.context.clock.time(Phase::Read, || self.later())? else { return Ok(false) };
        let set_up = self.steps_for_set_up()?;
        let has_interface = self.preconditioner()?.costs.is_some();
        let [share, drift] = self.context.comm.max_reals([later.share_of_rows(), later.largest_drift()])?;
        let refresh = set_up * if has_interface { (LEAST_SHARE + SHARE_PER_ROW * share).min(1.0) } else { 1.0 };

        // A lag takes more steps, and on subdomains each costs more, being on the whole system.
        let wear = &mut self.history.wear;
        let steps = wear.first_steps() * self.history.solves.of_last_matrix;
        let factor = if has_interface { STEPS_PER_APPLICATION } else { 1.0 };
        let saving = refresh - (factor - 1.0) * steps;
        let steps_from_drift = factor * STEPS_PER_DRIFT * drift * steps;
        let age = if may_lag && saving > steps_from_drift && wear.of_lag.admits(saving) {
            Age::Lagged
        } else {
            wear.of_lag.settle();
            if !has_interface || !wear.of_refresh.admits(set_up) || !self.refresh(&later)? {
                return Ok(false);
            }
            Age::Refreshed
        };
        self.history.wear.renewal = if age == Age::Lagged { refresh } else { set_up };
        let source = self.matrices().source.version()?;
        let preconditioner = self.preconditioner.as_mut().expect("lagged or refreshed");
        preconditioner.clusters = Rc::new(preconditioner.clusters.with_diagonal(&later.fingerprint.diagonal));
        (preconditioner.source, preconditioner.age) = (source, age);
        Ok(true)
    }

    /// Makes those parts again that the change has reached, and says whether that will do. Collective.
    fn refresh(&mut self, later: &Later) -> Result<bool> {
        let may_recover = self.may_recover();
        let Self { context, options, matrices, examined, history, reference, preconditioner, .. } = self;
        let (Some(matrices), Some(examined), Some(decomposition), Some(reference)) =
            (matrices, examined, &mut history.decomposition, reference)
        else {
            return Ok(false);
        };
        let Some(old) = preconditioner.take_if(|old| old.method.may_refresh()) else { return Ok(false) };
        let read = || examined.system.with_later_entries(&matrices.source, &context.workers);
        let Some(mut system) = context.clock.time(Phase::Read, read)? else { return Ok(false) };
        context.clock.time(Phase::Partition, || decomposition.relocate(&mut system))?;

        let drift = system.transform.moved(&later.drift)?;
        let input = Input {
            context,
            settings: &options.settings,
            spaces: &options.spaces,
            system: &mut system,
            parts: &mut decomposition.parts,
            plan: &old.plan,
            potentials: None,
            source: Some(Source { matrix: &matrices.source, cover: &decomposition.cover }),
            may_widen: options.settings.precision.is_none(),
            may_refresh: true,
        };
        let method = old.method.refresh(input, Change { drift: &drift, may_recover });
        decomposition.parts.subdomains = Vec::new();
        let Some(method) = method? else { return Ok(false) };
        reference.fingerprint.catch_up(&later.fingerprint, &later.drift);
        *preconditioner = Some(Preconditioner { method, transform: system.transform, ..old });
        Ok(true)
    }

    /// Whether the solves to come are expected to be ddschur's own, with the matrix that is set up.
    pub(super) fn may_recover(&self) -> bool {
        self.options.has_own_iteration && self.matrices().operator.is(&self.matrices().source)
    }

    /// `New` if there is no preconditioner.
    pub(in crate::solver) fn age(&self) -> Age {
        self.preconditioner.as_ref().map_or(Age::New, |preconditioner| preconditioner.age)
    }

    /// Whether older parts have cost as much as new ones.
    pub(in crate::solver) fn is_renewal_due(&mut self) -> bool {
        let age = self.age();
        age != Age::New && self.history.wear.debt(age).is_due()
    }

    /// Notes that they have cost too much in a solve that did not end, or ended badly.
    pub(in crate::solver) fn call_for_renewal(&mut self) {
        let age = self.age();
        self.history.wear.debt(age).add(f64::INFINITY);
    }

    /// Moves on to the next stage, for the same matrix. Collective.
    pub(in crate::solver) fn renew(&mut self) -> Result<()> {
        let is_refreshed = self.age() == Age::Lagged && self.carry_over(false)?;
        if is_refreshed { Ok(()) } else { self.build_anew() }
    }

    /// For whatever needs the matrix's own reduced system or factors. Collective.
    pub(in crate::solver) fn end_lag(&mut self) -> Result<()> {
        if self.age() == Age::Lagged && self.is_up_to_date()? { self.renew() } else { Ok(()) }
    }
}
