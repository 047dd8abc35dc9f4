//! `-ksp_type preonly`, whose users expect P⁻¹ b for the preconditioning matrix P, as a factorization gives it.

use super::State;
use super::columns::by_blocks;
use super::failure::announce;
use super::outer::conclude;
use crate::error::{Error, Result};
use crate::kernels::{Field, Pass, Scalar};
use crate::petsc::{Ksp, Mat, Reason};
use crate::settings::Preonly;
use crate::solver::{Outcome, Request, Stopping, Unobserved};

/// PETSc's default for `-ksp_rtol`. It stands in where the KSP cannot be asked.
pub const DEFAULT_TOLERANCE: f64 = 1e-5;
/// PETSc's default for `-ksp_max_it`. That of a preonly KSP is often one.
const MOST_STEPS: usize = 10_000;

/// Whether the KSP's type is preonly, under either of its names.
pub fn is_type_of(ksp: &Ksp) -> Result<bool> {
    ksp.has_type_among(&["preonly", "none"])
}

/// Whether ddschur is to solve the system under preonly, and not to be applied once.
pub fn is_to_solve(state: &State) -> bool {
    state.solver.borrow().options().preonly() == Preonly::Solve
}

/// Solves a block from zero. If P is singular, b may be inconsistent by the `tolerance`. Nobody looks at the reason of a
/// preonly KSP, so after a failure x is infinite, as it is after a failed factorization. Collective.
pub fn solve_block(state: &State, b: &[Scalar], x: &mut [Scalar], pass: Pass, tolerance: f64) -> Result<Outcome> {
    let source = state.pc.operators()?.source;
    let request = Request {
        stopping: Stopping::Rounding,
        is_guess_zero: true,
        ..Request::to_tolerance(&source, b, pass, tolerance, MOST_STEPS)
    };
    let mut outcome = state.solve_as_one_of_many(&state.hybrid, &request, &Unobserved, x)?;
    if !outcome.reason.is_converged() {
        x.fill(Scalar::from_real(f64::INFINITY));
        let cause = format!(
            "under -ksp_type preonly the system was not solved in {} steps. Use fewer subdomains.",
            outcome.steps
        );
        outcome.cause.get_or_insert(Error::numerical(cause));
    }
    Ok(outcome)
}

/// Stands in for the `KSPSolve` of a preonly KSP. Collective.
pub fn solve(state: &State, ksp: &Ksp) -> Result<()> {
    let (b, x) = ksp.rhs_and_solution()?;
    let mut solution = x.to_vec()?;
    // PETSc does not read this option under preonly.
    let tolerance = state.pc.as_parent().real_option("ksp_rtol", ksp.relative_tolerance())?;
    let mut outcome = solve_block(state, &b.to_vec()?, &mut solution, ksp.pass(1), tolerance)?;
    x.assign(&solution)?;
    // The rest is what preonly itself would do. It keeps A's null space out of x, even if P is regular. It reports a step
    // at least, its usual reason, and the first and last norms.
    outcome.steps = outcome.steps.max(1);
    if outcome.reason.is_converged() {
        if let Some(null_space) = state.pc.operators()?.operator.null_space(ksp.is_transposed())? {
            null_space.remove_from(&x)?;
        }
        outcome.reason = Reason::COUNT_REACHED;
        ksp.call_monitors(0, outcome.load)?;
        ksp.call_monitors(outcome.steps, outcome.residual)?;
    }
    conclude(state, ksp, outcome)
}

/// Stands in for a batch of its `KSPMatSolve`: X ← P⁻¹ B, or P⁻ᵀ B. `pass_for` takes the width of a block. Collective.
pub fn solve_matrix(state: &State, b: &Mat, x: &Mat, pass_for: impl Fn(usize) -> Pass) -> Result<()> {
    let tolerance = state.pc.as_parent().real_option("ksp_rtol", DEFAULT_TOLERANCE)?;
    let mut all = Outcome::of_nothing();
    by_blocks(b, x, |b, x, width| {
        all.merge(solve_block(state, b, x, pass_for(width), tolerance)?);
        Ok(())
    })?;
    let failure = state.matrix_solve.borrow_mut().first_failure(all.clone());
    state.pc.set_failed(failure.is_some())?;
    state.solver.borrow().write_report(failure.as_ref().unwrap_or(&all), &[])?;
    let Some(cause) = all.cause else { return Ok(()) };
    announce(cause, b.comm()?, state.pc.raises_on_failure())
}
