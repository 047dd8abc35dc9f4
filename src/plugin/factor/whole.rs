//! The factorization of a whole matrix. It is the set-up of a PC of type ddschur, which then solves as under preonly.

use crate::error::{Error, Result};
use crate::kernels::vectors::noise;
use crate::kernels::{Field, Pass, Scalar, ZERO};
use crate::petsc::{Ksp, Layout, Mat, Reason};
use crate::plugin::state::SharedState;
use crate::plugin::{State, pc, preonly};
use crate::settings::Interior;
use crate::solver::{Outcome, PivotSummary, Request, Unobserved};

/// A singular matrix leaves more than this share of an arbitrary right-hand side in the residual. A factorization in
/// 32 bits mostly gets below it in one step.
const SOLVABLE: f64 = 1e-4;
const MOST_TRIAL_STEPS: usize = 200;

/// The solver of one symbolic factorization. It keeps its ordering and its subdomains from one matrix to the next.
pub struct Whole {
    /// It only holds the PC and the matrix.
    ksp: Ksp,
    pub state: SharedState,
    /// How many empty rows have been given a one on the diagonal, so that the rest could be factored.
    empty_rows: usize,
    /// Whether the application wants an answer even from a singular matrix.
    accepts_zero_pivots: bool,
}

impl Whole {
    /// Reads the options `-pc_ddschur_*` under the KSP's prefix. The others there are for the PC of the factor.
    pub fn new(ksp: Ksp) -> Result<Self> {
        let inner = ksp.pc()?;
        inner.set_type("ddschur")?;
        pc::read_own_options(&inner)?;
        let state = State::of(&ksp)?.ok_or_else(|| Error::Internal("a PC without its state".into()))?;
        // Whoever names this package wants no turn to MUMPS, which would follow each singular matrix.
        let mut settings = state.solver.borrow().options().settings.clone();
        settings.interior.get_or_insert(Interior::Native);
        state.solver_mut()?.configure(settings);
        Ok(Self { ksp, state, empty_rows: 0, accepts_zero_pivots: false })
    }

    /// Factors a matrix that nobody will change. The pivots of a singular one can still be asked for. Collective.
    pub fn factor(&mut self, matrix: &Mat, accepts_zero_pivots: bool) -> Result<()> {
        self.accepts_zero_pivots = accepts_zero_pivots;
        self.empty_rows = 0;
        let cause = match self.set_up(matrix) {
            Ok(()) if accepts_zero_pivots => return Ok(()),
            Ok(()) => return self.require_regular(matrix),
            Err(cause @ Error::Numerical { .. }) => cause,
            Err(error) => return Err(error),
        };
        let Some((filled, count)) = matrix.with_empty_rows_filled()? else { return Err(cause) };
        self.empty_rows = count;
        self.set_up(&filled)?;
        if accepts_zero_pivots { Ok(()) } else { Err(cause) }
    }

    /// Collective.
    fn set_up(&self, matrix: &Mat) -> Result<()> {
        self.ksp.set_operator(matrix)?;
        self.state.solver_mut()?.set_up(matrix.clone(), matrix.clone())
    }

    /// Fails if the matrix is singular, and that can be found out cheaply. The pivots alone do not tell: in 32 bits a
    /// zero one looks like a small one, and a subdomain may have one where the matrix has none. So a system is solved
    /// roughly, if there are such factors or anything is suspect. Collective.
    fn require_regular(&self, matrix: &Mat) -> Result<()> {
        let state = &self.state;
        let is_floating = matrix.annihilates_constant()?;
        let is_worth_trying = {
            let solver = state.solver.borrow();
            (solver.is_direct() && !solver.is_exact()) || solver.is_singular()? || is_floating
        };
        if !is_worth_trying || matrix.null_space(false)?.is_some() {
            return Ok(());
        }
        // With a mean, it has a large part along a constant, which is the commonest null vector.
        let rows = Layout::new(matrix.comm()?, matrix.local_size()?.rows)?.own();
        let b: Vec<Scalar> = rows.map(|row| Scalar::from_real(1.0 + noise(row, 0))).collect();
        let request = Request {
            is_guess_zero: true,
            ..Request::to_tolerance(matrix, &b, Pass::SINGLE, SOLVABLE, MOST_TRIAL_STEPS)
        };
        let outcome = state.solve(&state.hybrid, &request, &Unobserved, &mut vec![ZERO; b.len()])?;
        // A matrix that is only ill conditioned fails that trial too, and may still be solved for the true loads.
        if !self.shows_singularity(&outcome)? || !(is_floating || self.has_zero_pivot()?) {
            return Ok(());
        }
        let row = if let Some(Error::Numerical { row, .. }) = outcome.cause { row } else { None };
        let place = row.map_or(String::new(), |row| format!(", with a zero pivot at row {row}"));
        let message = format!(
            "the matrix is singular to working precision{place}. Add the missing boundary condition, attach the null \
             space with MatSetNullSpace(), or accept zero pivots with -pc_factor_shift_type nonzero."
        );
        Err(Error::Numerical { message, row })
    }

    /// Whether the direct solver has met a pivot that PETSc's own factorizations would call zero. Collective.
    fn has_zero_pivot(&self) -> Result<bool> {
        let mut solver = self.state.solver_mut()?;
        Ok(solver.is_direct() && solver.is_singular()? && solver.pivots()?.log_modulus == f64::NEG_INFINITY)
    }

    /// Whether a solve has failed because the matrix is singular. Collective.
    fn shows_singularity(&self, outcome: &Outcome) -> Result<bool> {
        if outcome.reason.is_converged() || outcome.reason == Reason::NOT_FINITE {
            return Ok(false);
        }
        Ok(outcome.reason == Reason::BREAKDOWN || self.state.solver.borrow().is_singular()?)
    }

    /// Sets up again if an error has left the solver with nothing, and fails if the set-up has failed. Collective.
    fn require_set_up(&self) -> Result<()> {
        if !self.state.solver.borrow().is_settled() {
            self.set_up(&self.state.pc.operators()?.source)?;
        }
        self.state.solver.borrow().failure().cloned().map_or(Ok(()), Err)
    }

    /// x ← A⁻¹ b, or A⁻ᵀ b if the pass is adjoint. Collective.
    pub fn solve(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let state = &self.state;
        self.require_set_up()?;
        state.solver.borrow().require_room_to_begin()?;
        if !preonly::is_to_solve(state) {
            return state.apply(b, x, pass);
        }
        let outcome = preonly::solve_block(state, b, x, pass, preonly::DEFAULT_TOLERANCE)?;
        state.solver.borrow().write_report(&outcome, &[])?;
        // There is no solution, so the answer is that of the factors in which the zero pivots have been replaced.
        if self.accepts_zero_pivots && self.shows_singularity(&outcome)? && state.solver.borrow().is_direct() {
            return state.apply(b, x, pass);
        }
        outcome.cause.filter(|_| !outcome.reason.is_converged()).map_or(Ok(()), Err)
    }

    /// The inertia and the determinant. If the factorization `has_failed`, a pivot at rounding level makes that zero.
    /// Collective.
    pub fn pivots(&self, has_failed: bool) -> Result<PivotSummary> {
        self.require_set_up()?;
        let mut pivots = self.state.solver_mut()?.pivots()?;
        if pivots.is_hermitian {
            pivots.positive -= self.empty_rows;
            pivots.zero += self.empty_rows;
        }
        if self.empty_rows > 0 || (has_failed && pivots.zero > 0) {
            pivots.log_modulus = f64::NEG_INFINITY;
            pivots.phase = ZERO;
        }
        Ok(pivots)
    }
}
