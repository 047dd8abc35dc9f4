//! The solve of a KSP that is not ours and has ddschur as its preconditioner.
//!
//! PETSc prints a solve's reason before it tells the PC that the solve is over. So `PCPreSolve` puts a function of
//! ours in place of the KSP's solve, for that one call. It solves under preonly, and checks the answer otherwise.

use super::columns::{by_blocks, consistent_loads};
use super::state::as_adjoint;
use super::{State, announce, finish_solve};
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::kernels::{Field, Pass, Scalar};
use crate::petsc::process::with_traps;
use crate::petsc::{Ksp, Mat, Reason, boundary, call, callers, check, get, sys};
use crate::settings::{Check, Preonly};
use crate::solver::{Outcome, Request, Unobserved};

/// Users of preonly expect a direct solver's accuracy, and PETSc's tolerances do not apply to it.
const PREONLY_TOLERANCE: f64 = 1e-12;
const PREONLY_STEPS: usize = 10_000;
/// Rounding in an ill-conditioned preconditioner lets a recurrence for the residual fall while the residual stands
/// still. Beyond this factor the answer is refined, even if it would pass the check.
const WIDEST_DRIFT: f64 = 2.0;

fn is_preonly(ksp: &Ksp) -> Result<bool> {
    Ok(["preonly", "none"].contains(&ksp.type_name()?.as_str()))
}

/// Makes the solve that is about to start go through [`supervised_solve`].
pub fn supervise(state: &State, ksp: &Ksp) -> Result<()> {
    let solver = state.solver.borrow();
    let is_ours = solver.options().nested.is_some() && solver.options().settings.preonly.is_none();
    if ksp.type_name()? == "ddschur" || (is_ours && is_preonly(ksp)?) {
        return Ok(());
    }
    // SAFETY: the handle keeps the KSP alive, and its table of operations is its own.
    let operation = unsafe { &mut (*ksp.raw()).ops[0].solve };
    // After an error between here and the solve, ours is still in place.
    if operation.is_some_and(|solve| solve as usize != (supervised_solve as *const ()).addr()) {
        call!(shim_keep_solve(ksp.raw(), operation.replace(supervised_solve)))?;
    }
    Ok(())
}

unsafe extern "C" fn supervised_solve(raw: sys::KSP) -> sys::PetscErrorCode {
    boundary(|| {
        let own_solve = get!(out => shim_kept_solve(raw, out))?;
        // SAFETY: PETSc calls back with a live KSP, whose table of operations is its own.
        let ksp = unsafe {
            (*raw).ops[0].solve = own_solve;
            Ksp::share(raw)?
        };
        let own_solve = own_solve.ok_or_else(|| Error::Internal("a KSP that has lost its solve".into()))?;
        // SAFETY: it is the solve of this KSP's type.
        let run_own_solve = || check(with_traps(|| unsafe { own_solve(raw) }) as _);
        let Some(state) = State::of(&ksp)? else { return run_own_solve() };
        let result = Error::catching(|| {
            if !state.prepare_for_solve()? {
                return run_own_solve();
            }
            if !is_preonly(&ksp)? {
                return solve_by_other_method(&state, &ksp, run_own_solve);
            }
            if solves_under_preonly(&state, 0)? { solve_in_place_of_preonly(&state, &ksp) } else { run_own_solve() }
        });
        finish_solve(&state, &ksp, result)
    })
}

/// Runs the KSP's own solve with a preconditioner that has been tried for it, and checks the answer. Collective.
fn solve_by_other_method(state: &State, ksp: &Ksp, run_own_solve: impl Fn() -> Result<()>) -> Result<()> {
    let may_adapt = !ksp.has_fixed_count() && is_outermost(state, 0)?;
    if may_adapt {
        state.solver_mut()?.invest()?;
        let (operator, _) = state.matrices()?;
        let b = ksp.rhs_and_solution()?.0.to_vec()?;
        let asked = Request::to_tolerance(&operator, &b, ksp.pass(1), ksp.tolerances()?.0, ksp.most_steps());
        state.hybrid.borrow_mut().prepare_for_other(&state.solver, &asked, ksp.restart()?)?;
    }
    ksp.forget_first_norm();
    run_own_solve()?;
    if may_adapt {
        state.solver_mut()?.count_solve(ksp.iterations()?, 1);
        state.solver_mut()?.learn_from(ksp.reason()?, ksp.iterations()?);
    }
    check_answer(state, ksp)
}

/// Whether no preconditioner is at work around this one, which has `own_depth` calls on the stack. Collective.
fn is_outermost(state: &State, own_depth: usize) -> Result<bool> {
    state.matrices()?.1.comm()?.all(callers::preconditioner_depth() <= own_depth)
}

/// Collective.
fn solves_under_preonly(state: &State, own_depth: usize) -> Result<bool> {
    let preonly = state.solver.borrow().options().settings.preonly;
    match preonly {
        Some(choice) => Ok(choice == Preonly::Solve),
        None => is_outermost(state, own_depth),
    }
}

/// Solves a block from zero. Nobody looks at the reason of a preonly KSP, so after a failure x is infinite, as it is
/// after a failed factorization. Collective.
fn solve_as_direct(state: &State, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<Outcome> {
    let (operator, _) = state.matrices()?;
    let request = Request::to_tolerance(&operator, b, pass, PREONLY_TOLERANCE, PREONLY_STEPS);
    let mut outcome =
        state.solve_as_one_of_many(&state.hybrid, &Request { is_guess_zero: true, ..request }, &Unobserved, x)?;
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

/// Collective.
fn solve_in_place_of_preonly(state: &State, ksp: &Ksp) -> Result<()> {
    let (b, x) = ksp.rhs_and_solution()?;
    let mut solution = x.to_vec()?;
    let mut outcome = solve_as_direct(state, &b.to_vec()?, &mut solution, ksp.pass(1))?;
    x.assign(&solution)?;
    outcome.steps = outcome.steps.max(1);
    if outcome.reason.is_converged() {
        outcome.reason = Reason::COUNT_REACHED;
        ksp.call_monitors(0, outcome.load)?;
        ksp.call_monitors(outcome.steps, outcome.residual)?;
    }
    conclude(state, ksp, outcome)
}

/// Solves for the columns of b if `PCMatApply` stands for the `KSPMatSolve` of a preonly KSP, and says whether it
/// did. PETSc tells the PC of no such solve. Collective.
pub fn solve_matrix_under_preonly(state: &State, b: &Mat, x: &Mat) -> Result<bool> {
    let (_, source) = state.matrices()?;
    let comm = source.comm()?;
    let is_ours = state.solver.borrow().options().nested.is_some();
    if is_ours || !solves_under_preonly(state, 1)? || !comm.all(callers::is_in_preonly_matrix_solve()?)? {
        return Ok(false);
    }
    if !state.prepare_for_solve()? {
        return Ok(false);
    }
    let mut all = Outcome::of_nothing();
    by_blocks(&consistent_loads(b, &source, source.transpose_null_space()?)?, x, |b, x, width| {
        all.merge(solve_as_direct(state, b, x, Pass::wide(width))?);
        Ok(())
    })?;
    state.set_failed(!all.reason.is_converged())?;
    state.solver.borrow().write_report(&all, &[])?;
    let as_error = state.read(|pc| crate::petsc::is_set(pc.erroriffailure));
    all.cause.map_or(Ok(()), |cause| announce(&cause, comm, as_error))?;
    Ok(true)
}

/// Checks the answer of a KSP that was to solve to a tolerance, and corrects its verdict. Collective.
fn check_answer(state: &State, ksp: &Ksp) -> Result<()> {
    let choice = state.solver.borrow().options().settings.check.unwrap_or(Check::Refine);
    let claim = Outcome::of(ksp)?;
    let Some(tolerance) = ksp.claimed_tolerance() else { return Ok(()) };
    // Inside another preconditioner, a solve that runs out of steps has done what it was asked to.
    let is_judged =
        claim.reason.is_within_tolerance() || (claim.reason.is_failure_to_converge() && is_outermost(state, 0)?);
    if choice == Check::None || !is_judged {
        return Ok(());
    }
    let (operator, _) = state.matrices()?;
    let (b, x) = ksp.rhs_and_solution()?;
    let b = b.to_vec()?;
    let mut solution = x.to_vec()?;
    let steps_left = ksp.most_steps().saturating_sub(claim.steps);
    let request = Request::to_tolerance(&operator, &b, ksp.pass(1), tolerance, steps_left);
    let audit = as_adjoint(&request, &mut solution, |request, x| state.solver.borrow().audit(request, x))?;
    let measured = Outcome {
        reason: claim.reason,
        steps: claim.steps,
        krylov: claim.krylov.clone(),
        system: claim.system,
        ..audit.clone()
    };
    let has_drifted = choice == Check::Refine
        && steps_left > 0
        && ksp.claimed_residual().is_some_and(|claimed| audit.residual > WIDEST_DRIFT * claimed && audit.load > 0.0);
    if claim.reason.is_converged() && audit.reason.is_converged() && !has_drifted {
        return conclude(state, ksp, measured);
    }

    // CG on a semidefinite matrix can wander into the null space, where rounding decides the signs.
    let is_by_rounding = claim.reason.is_indefinite() && state.solver.borrow().is_definite();
    let has_broken_down = claim.reason == Reason::BREAKDOWN || is_by_rounding;
    // With no steps to take, our iteration only says whether x is at rounding level.
    let may_refine = choice == Check::Refine && (claim.reason.is_converged() || has_broken_down);
    let request = Request { most_steps: if may_refine { steps_left } else { 0 }, ..request };
    let refined = state.solve(&state.hybrid, &request, &Unobserved, &mut solution)?;
    if refined.steps > 0 {
        state.solver.borrow().note(Fallback::Refined);
        x.assign(&solution)?;
    }
    let steps = claim.steps + refined.steps;
    let mut outcome = Outcome { steps, krylov: claim.krylov, system: claim.system, ..refined };
    if !outcome.reason.is_converged() {
        outcome.cause = outcome.cause.or(audit.cause);
        outcome.reason = claim.reason;
        if claim.reason.is_converged() {
            outcome.reason = Reason::BREAKDOWN;
            outcome.cause = Some(false_convergence(&measured, outcome.cause));
        }
    }
    conclude(state, ksp, outcome)
}

fn false_convergence(claim: &Outcome, cause: Option<Error>) -> Error {
    let claim = format!(
        "{} reported convergence, but the true residual is {:.1e} of the right-hand side",
        claim.krylov, claim.equilibrated_residual
    );
    match cause {
        Some(Error::Numerical { message, row }) => Error::Numerical { message: format!("{claim}; {message}"), row },
        _ => Error::numerical(format!("{claim}. Use -ksp_type ddschur.")),
    }
}

/// Gives the KSP the outcome, and keeps that for the report.
fn conclude(state: &State, ksp: &Ksp, outcome: Outcome) -> Result<()> {
    ksp.set_result(outcome.reason, outcome.steps)?;
    let cause = outcome.cause.clone();
    state.outcome.replace(Some(outcome));
    cause.map_or(Ok(()), |cause| announce(&cause, ksp.comm()?, ksp.raises_on_failure()))
}
