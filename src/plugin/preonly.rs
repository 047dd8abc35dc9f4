//! `-ksp_type preonly`, whose users expect a solution and not one application of a preconditioner.

use super::State;
use super::columns::{by_blocks, consistent_rhs};
use super::failure::announce;
use super::outer::{Caller, conclude, is_outermost};
use crate::error::{Error, Result};
use crate::kernels::{Field, Pass, Scalar};
use crate::petsc::{Ksp, Mat, Reason, callers};
use crate::settings::Preonly;
use crate::solver::{Outcome, Request, Unobserved};

/// Users of preonly expect a direct solver's accuracy, and PETSc's tolerances do not apply to it.
const TOLERANCE: f64 = 1e-12;

/// PETSc's default for `-ksp_max_it`.
const MOST_STEPS: usize = 10_000;

/// Whether the KSP's type is preonly, under either of its names.
pub fn is_type_of(ksp: &Ksp) -> Result<bool> {
    ksp.has_type_among(&["preonly", "none"])
}

/// Whether ddschur is to solve the system under preonly. Inside another preconditioner it is only applied, unless the
/// options say otherwise. Collective.
pub fn is_to_solve(state: &State, caller: Caller) -> Result<bool> {
    let choice = state.solver.borrow().options().settings.preonly;
    match choice {
        Some(choice) => Ok(choice == Preonly::Solve),
        None => is_outermost(state, caller),
    }
}

/// Solves a block from zero. Nobody looks at the reason of a preonly KSP, so after a failure x is infinite, as it is
/// after a failed factorization. Collective.
fn solve_block(state: &State, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<Outcome> {
    let operator = state.pc.operators()?.operator;
    let request = Request { is_guess_zero: true, ..Request::to_tolerance(&operator, b, pass, TOLERANCE, MOST_STEPS) };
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
    let mut outcome = solve_block(state, &b.to_vec()?, &mut solution, ksp.pass(1))?;
    x.assign(&solution)?;
    // The KSP reports what preonly itself would: a step at least, its usual reason, and the first and last norms.
    outcome.steps = outcome.steps.max(1);
    if outcome.reason.is_converged() {
        outcome.reason = Reason::COUNT_REACHED;
        ksp.call_monitors(0, outcome.load)?;
        ksp.call_monitors(outcome.steps, outcome.residual)?;
    }
    conclude(state, ksp, outcome)
}

/// Whether the present `PCMatApply` stands for the `KSPMatSolve` of a preonly KSP, and is to solve. PETSc tells the PC
/// of no such solve. Collective.
pub fn is_matrix_solve(state: &State) -> Result<bool> {
    let source = state.pc.operators()?.source;
    if state.is_nested() || !is_to_solve(state, Caller::MatApply)? {
        return Ok(false);
    }
    source.comm()?.all(callers::is_in_preonly_matrix_solve()?)
}

/// Stands in for that `KSPMatSolve`: X ← A⁻¹ B. Collective.
pub fn solve_matrix(state: &State, b: &Mat, x: &Mat) -> Result<()> {
    let source = state.pc.operators()?.source;
    let rhs = consistent_rhs(b, &source, source.transpose_null_space()?)?;
    let mut all = Outcome::of_nothing();
    by_blocks(&rhs, x, |b, x, width| {
        all.merge(solve_block(state, b, x, Pass::wide(width))?);
        Ok(())
    })?;
    drop(rhs);
    state.pc.set_failed(!all.reason.is_converged())?;
    state.solver.borrow().write_report(&all, &[])?;
    let Some(cause) = all.cause else { return Ok(()) };
    announce(cause, source.comm()?, state.pc.raises_on_failure())
}
