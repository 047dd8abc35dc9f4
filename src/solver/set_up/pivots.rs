//! The inertia and the determinant of the user's matrix, from the pivots of a direct solver in 64 bits.

use crate::error::Result;
use crate::kernels::{Field, Scalar, ZERO};
use crate::settings::{Method, Root};
use crate::solver::plan::ladder::{Remedy, Trigger};
use crate::solver::state::Solver;

/// The same on all ranks.
#[derive(Clone, Copy, Debug)]
pub struct PivotSummary {
    /// The numbers of eigenvalues of each sign, if the matrix is Hermitian.
    pub negative: usize,
    pub zero: usize,
    pub positive: usize,
    pub is_hermitian: bool,
    /// The determinant is `phase` exp(`log_modulus`). The phase has modulus one, or is zero.
    pub log_modulus: f64,
    pub phase: Scalar,
}

impl Solver {
    /// The first request may factor the matrix again. Later matrices of its pattern are factored so at once. Collective.
    pub fn pivots(&mut self) -> Result<PivotSummary> {
        self.end_lag()?;
        if self.history.ladder.trigger(Remedy::Direct) != Some(Trigger::Pivots) {
            self.factor_for_pivots()?;
        }
        let comm = self.context.comm;
        let preconditioner = self.preconditioner()?;
        let mut tally = preconditioner.method.tally()?;
        let outer = preconditioner.transform.determinant_factors();
        let counts = [tally.negative, tally.zero, outer.scaling.negative, outer.pinned.negative];
        let [inner_negative, zero, negated, pinned_negative] = comm.sum(counts)?;
        let negative = pinned_negative + if negated > 0 { negated - inner_negative - zero } else { inner_negative };

        tally.add(outer.pinned);
        tally.add(outer.scaling);
        let [log_modulus] = comm.sum_reals([tally.log_modulus])?;
        let phase: Scalar = comm.gather_all(tally.phase)?.into_iter().product();
        Ok(PivotSummary {
            negative,
            zero,
            positive: preconditioner.size - negative - zero,
            is_hermitian: preconditioner.method.kind().is_hermitian() && !comm.any(outer.is_complex)?,
            log_modulus,
            phase: if log_modulus == f64::NEG_INFINITY { ZERO } else { phase.times(1.0 / phase.modulus()) },
        })
    }

    /// After an error the solver is as it was. Collective.
    fn factor_for_pivots(&mut self) -> Result<()> {
        let before = self.history.ladder.clone();
        let preconditioner = self.preconditioner()?;
        let has_tally = preconditioner.is_exact()
            && preconditioner.plan.method == Method::Direct
            && preconditioner.plan.root == Root::Native;
        self.history.ladder.take(Remedy::Direct, Trigger::Pivots);
        if has_tally {
            return Ok(());
        }
        self.has_changed_plan = true;
        let Err(error) = self.rebuild(false) else { return Ok(()) };
        self.history.ladder = before;
        self.rebuild(true).and(Err(error))
    }
}
