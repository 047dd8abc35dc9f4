//! The set-up for a later matrix of a sequence, from the preconditioner of the last one.

use super::preconditioner::Preconditioner;
use crate::decompose::{Fingerprint, RowChanges};
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::kernels::lists::digest;
use crate::method::{Change, Input, Source};
use crate::petsc::Phase;
use crate::solver::plan::wear::{Age, Outlook};
use crate::solver::state::Solver;
use std::rc::Rc;

/// What a later matrix is compared with.
pub struct Reference {
    fingerprint: Fingerprint,
    /// Of all else that a set-up reads of the matrices.
    digest: u64,
}

/// A later matrix that is near enough to the examined one.
struct Later {
    fingerprint: Fingerprint,
    rows: RowChanges,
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
        let rows = reference.fingerprint.changes_to(&fingerprint, &examined.system);
        Ok(if comm.all(rows.is_some())? { rows.map(|rows| Later { fingerprint, rows }) } else { None })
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
        let [share, drift] = self.context.comm.max_reals([later.rows.share(), later.rows.largest_drift()])?;
        let has_interface = self.preconditioner()?.costs.is_some();
        let outlook = Outlook {
            set_up: self.steps_for_set_up()?,
            solves: self.history.solves.of_last_matrix,
            share,
            drift,
            has_interface,
            may_lag,
        };
        let age = self.history.wear.next_age(&outlook);
        if age == Age::New || age == Age::Refreshed && !self.refresh(&later)? {
            return Ok(false);
        }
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

        let rows = later.rows.moved(&system.transform)?;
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
        let method = old.method.refresh(input, Change { rows: &rows, may_recover });
        decomposition.parts.subdomains = Vec::new();
        let Some(method) = method? else { return Ok(false) };
        reference.fingerprint.catch_up(&later.fingerprint, &later.rows.drift);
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
