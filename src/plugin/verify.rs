//! The check of another Krylov method's answer against the true residual b − A x, and its refinement.

use super::State;
use super::outer::{conclude, is_meant_to_converge};
use super::state::as_adjoint;
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::kernels::{Scalar, ZERO};
use crate::petsc::{Ksp, Operators, Reason};
use crate::settings::Check;
use crate::solver::{Audit, Outcome, Request, Unobserved, residual_in_words};

/// Rounding in an ill-conditioned preconditioner lets a recurrence for the residual fall while the residual stands
/// still. Beyond this factor the answer is refined, even if it would pass the check.
const WIDEST_DRIFT: f64 = 2.0;

/// Checks the answer of a KSP that was to solve to a tolerance, and corrects its verdict. `guess` is what the KSP
/// started from, unless that was zero. Collective.
pub fn check_answer(state: &State, ksp: &Ksp, guess: Option<Vec<Scalar>>) -> Result<()> {
    let choice = state.solver.borrow().options().settings.check.unwrap_or(Check::Refine);
    let claim = Outcome::of(ksp)?;
    let Operators { operator, source } = state.pc.operators()?;
    let Some(tolerance) = ksp.asked_tolerance() else { return Ok(()) };
    if choice == Check::None || !is_to_be_checked(ksp, claim.reason, operator.is(&source))? {
        return Ok(());
    }

    // The true residual of the KSP's answer.
    let (b, x) = ksp.rhs_and_solution()?;
    let b = b.to_vec()?;
    let mut solution = x.to_vec()?;
    let steps_left = ksp.most_steps().saturating_sub(claim.steps);
    let mut request = Request::to_tolerance(&operator, &b, ksp.pass(1), tolerance, steps_left);
    request.absolute_tolerance = ksp.absolute_tolerance();
    if let Some(guess) = &guess {
        request.reference = state.reference_norm(ksp, &request, guess)?;
    }
    let audit = as_adjoint(&request, &mut solution, |request, x| state.solver.borrow().audit(request, x))?;
    let may_refine = choice == Check::Refine && (claim.reason.is_converged() || has_broken_down(state, claim.reason)?);
    let has_drifted = ksp.tests_true_norm() && audit.excess > WIDEST_DRIFT;
    // The method's own steps are a refinement, which would spoil the agreement of such a matrix's answers.
    let is_for_factors = state.solver.borrow().answers_by_factors() && operator.is(&source);
    let must_refine = may_refine && steps_left > 0 && (has_drifted || is_for_factors);
    let is_confirmed = claim.reason.is_converged() && audit.is_accurate;
    let is_cut_off = claim.reason == Reason::TOO_MANY && !is_meant_to_converge(ksp);
    if (is_confirmed && !must_refine) || is_cut_off {
        return conclude(state, ksp, claim_with_norms(claim, audit));
    }

    // Our own iteration goes on from there. With no steps to take, it only says whether x is at rounding level.
    let most_steps = if may_refine { steps_left } else { 0 };
    if most_steps > 0 && (audit.is_useless || is_for_factors) {
        solution = guess.unwrap_or_else(|| vec![ZERO; solution.len()]);
    }
    let refined = state.solve(&state.hybrid, &Request { most_steps, ..request }, &Unobserved, &mut solution)?;
    // A least-squares solution may leave any residual.
    let stands_by_itself = is_confirmed || (claim.reason.is_converged() && ksp.is_least_squares()?);
    if stands_by_itself && !refined.reason.is_converged() {
        return conclude(state, ksp, claim_with_norms(claim, audit));
    }
    if most_steps > 0 {
        x.assign(&solution)?;
    }
    // PETSc blames a NaN on the preconditioner.
    state.pc.set_failed(false)?;
    if refined.steps > 0 {
        state.solver.borrow().note(Fallback::Refined);
    }
    conclude(state, ksp, final_outcome(claim, audit.outcome, refined))
}

/// Whether a solve that has ended for this reason was to solve A x = b. A least-squares method was not, if it has been
/// given another matrix for its normal equations.
fn is_to_be_checked(ksp: &Ksp, reason: Reason, is_one_matrix: bool) -> Result<bool> {
    if ksp.is_least_squares()? {
        return Ok(is_one_matrix && reason.is_converged() && reason != Reason::COUNT_REACHED);
    }
    Ok(reason.claims_solution() || reason.is_failure_to_converge() || reason == Reason::NOT_FINITE)
}

/// Whether the KSP has stopped on a breakdown of its recurrence or an overflow of its norms, which a new start may overcome. Collective.
fn has_broken_down(state: &State, reason: Reason) -> Result<bool> {
    // CG on a semidefinite matrix can wander into the null space, where rounding decides the signs and the sizes.
    let solver = state.solver.borrow();
    Ok(match reason {
        Reason::BREAKDOWN | Reason::NOT_FINITE => true,
        Reason::GREW => solver.is_singular()?,
        _ => reason.is_indefinite() && (solver.may_be_definite() || solver.is_singular()?),
    })
}

/// What the KSP has said, with the true norms.
fn claim_with_norms(claim: Outcome, audit: Audit) -> Outcome {
    let Outcome { residual, load, equilibrated_residual, .. } = audit.outcome;
    Outcome { residual, load, equilibrated_residual, ..claim }
}

/// The outcome of the whole solve, from the KSP's claim, the audit of its answer, and the refinement of that.
fn final_outcome(claim: Outcome, audit: Outcome, refined: Outcome) -> Outcome {
    let steps = claim.steps + refined.steps;
    let mut outcome = Outcome { steps, krylov: claim.krylov, system: claim.system, ..refined };
    if outcome.reason.is_converged() {
        return outcome;
    }
    let cause = outcome.cause.take().or(audit.cause);
    if claim.reason.is_converged() {
        let residual = residual_in_words(audit.residual / audit.load, audit.equilibrated_residual);
        outcome.reason = Reason::BREAKDOWN;
        outcome.cause = Some(false_convergence(&outcome.krylov, &residual, cause));
    } else {
        outcome.reason = claim.reason;
        outcome.cause = cause;
    }
    outcome
}

/// The error for a method that has claimed convergence at this true residual.
fn false_convergence(method: &str, residual: &str, cause: Option<Error>) -> Error {
    let claim = format!("{method} reported convergence, but the true residual is {residual}");
    match cause {
        Some(Error::Numerical { message, row }) => Error::Numerical { message: format!("{claim}; {message}"), row },
        _ => Error::numerical(format!("{claim}. Use -ksp_type ddschur.")),
    }
}
