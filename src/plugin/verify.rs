//! The check of another Krylov method's answer against the true residual b − A x, and its refinement.

use super::State;
use super::outer::{Caller, conclude, is_outermost};
use super::state::as_adjoint;
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::petsc::{Ksp, Reason};
use crate::settings::Check;
use crate::solver::{Outcome, Request, Unobserved};

/// Rounding in an ill-conditioned preconditioner lets a recurrence for the residual fall while the residual stands
/// still. Beyond this factor the answer is refined, even if it would pass the check.
const WIDEST_DRIFT: f64 = 2.0;

/// Checks the answer of a KSP that was to solve to a tolerance, and corrects its verdict. Collective.
pub fn check_answer(state: &State, ksp: &Ksp) -> Result<()> {
    let choice = state.solver.borrow().options().settings.check.unwrap_or(Check::Refine);
    let claim = Outcome::of(ksp)?;
    let Some(tolerance) = ksp.claimed_tolerance() else { return Ok(()) };
    if !is_worth_checking(state, claim.reason)? || choice == Check::None {
        return Ok(());
    }

    // The true residual of the KSP's answer.
    let operator = state.pc.operators()?.operator;
    let (b, x) = ksp.rhs_and_solution()?;
    let b = b.to_vec()?;
    let mut solution = x.to_vec()?;
    let steps_left = ksp.most_steps().saturating_sub(claim.steps);
    let request = Request::to_tolerance(&operator, &b, ksp.pass(1), tolerance, steps_left);
    let audit = as_adjoint(&request, &mut solution, |request, x| state.solver.borrow().audit(request, x))?;
    let must_refine = choice == Check::Refine && steps_left > 0 && has_drifted(ksp, &audit);
    if claim.reason.is_converged() && audit.reason.is_converged() && !must_refine {
        let Outcome { reason, steps, krylov, system, .. } = claim;
        return conclude(state, ksp, Outcome { reason, steps, krylov, system, ..audit });
    }

    // Our own iteration goes on from there. With no steps to take, it only says whether x is at rounding level.
    let may_refine = choice == Check::Refine && (claim.reason.is_converged() || has_broken_down(state, claim.reason));
    let most_steps = if may_refine { steps_left } else { 0 };
    let refined = state.solve(&state.hybrid, &Request { most_steps, ..request }, &Unobserved, &mut solution)?;
    if refined.steps > 0 {
        state.solver.borrow().note(Fallback::Refined);
        x.assign(&solution)?;
    }
    conclude(state, ksp, final_outcome(claim, audit, refined))
}

/// Whether a solve that ended for this reason is checked. Inside another preconditioner, a solve that runs out of
/// steps has done what it was asked to. Collective.
fn is_worth_checking(state: &State, reason: Reason) -> Result<bool> {
    if reason.is_within_tolerance() {
        return Ok(true);
    }
    Ok(reason.is_failure_to_converge() && is_outermost(state, Caller::Solve)?)
}

/// Whether the true residual is well above the bound that the KSP claims for it.
fn has_drifted(ksp: &Ksp, audit: &Outcome) -> bool {
    let Some(claimed) = ksp.claimed_residual() else { return false };
    audit.residual > WIDEST_DRIFT * claimed && audit.load > 0.0
}

/// Whether the KSP has stopped on a breakdown of its recurrence, which a new start may overcome.
fn has_broken_down(state: &State, reason: Reason) -> bool {
    // CG on a semidefinite matrix can wander into the null space, where rounding decides the signs.
    let is_indefinite_by_rounding = reason.is_indefinite() && state.solver.borrow().is_definite();
    reason == Reason::BREAKDOWN || is_indefinite_by_rounding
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
        outcome.reason = Reason::BREAKDOWN;
        outcome.cause = Some(false_convergence(&outcome.krylov, audit.equilibrated_residual, cause));
    } else {
        outcome.reason = claim.reason;
        outcome.cause = cause;
    }
    outcome
}

/// The error for a method that has claimed convergence at this true relative residual.
fn false_convergence(method: &str, residual: f64, cause: Option<Error>) -> Error {
    let claim =
        format!("{method} reported convergence, but the true residual is {residual:.1e} of the right-hand side");
    match cause {
        Some(Error::Numerical { message, row }) => Error::Numerical { message: format!("{claim}; {message}"), row },
        _ => Error::numerical(format!("{claim}. Use -ksp_type ddschur.")),
    }
}
