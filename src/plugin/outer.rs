//! The solve of a KSP that is not ours and has ddschur as its preconditioner.
//!
//! PETSc prints a solve's reason before it tells the PC that the solve is over. So `PCPreSolve` puts a function of
//! ours in place of the KSP's solve, for that one call. It solves under preonly, and checks the answer otherwise.

use super::failure::{announce_on, finish_solve};
use super::{State, preonly, verify};
use crate::error::{Error, Result};
use crate::petsc::process::with_traps;
use crate::petsc::{Ksp, Operators, Reason, boundary, call, check, get, sys};
use crate::solver::{FEWEST_TELLING_STEPS, Outcome, Request};

/// A KSP in its solve, with the solve operation of its own type.
struct OuterKsp {
    ksp: Ksp,
    own_solve: unsafe extern "C" fn(sys::KSP) -> sys::PetscErrorCode,
}

impl OuterKsp {
    /// Gives a KSP back the operation that [`supervise`] has replaced.
    fn restore(ksp: Ksp) -> Result<Self> {
        // SAFETY: the handle keeps the KSP alive. Its table of operations is its own, and gets back its own entry.
        let own_solve = unsafe {
            let own_solve = get!(out => shim_kept_solve(ksp.raw(), out))?;
            (*ksp.raw()).ops[0].solve = own_solve;
            own_solve
        };
        let own_solve = own_solve.ok_or_else(|| Error::Internal("a KSP that has lost its solve".into()))?;
        Ok(Self { ksp, own_solve })
    }

    /// Runs the KSP's own Krylov method. Collective.
    fn run_own_solve(&self) -> Result<()> {
        // SAFETY: it is the solve of this KSP's type, called from within `KSPSolve`.
        let code = with_traps(|| unsafe { (self.own_solve)(self.ksp.raw()) });
        check(code as _)
    }
}

/// Makes the solve that is about to start go through [`supervised_solve`].
pub fn supervise(state: &State, ksp: &Ksp) -> Result<()> {
    if ksp.type_name()? == "ddschur" || (preonly::is_type_of(ksp)? && !preonly::is_to_solve(state)) {
        return Ok(());
    }
    let Some(own_solve) = ksp.operations().solve else { return Ok(()) };
    // After an error between here and the solve, ours is still in place.
    if own_solve as usize == (supervised_solve as *const ()).addr() {
        return Ok(());
    }
    // SAFETY: the handle keeps the KSP alive. Its table of operations is its own, and it keeps the entry that
    // `supervised_solve` needs.
    unsafe {
        call!(shim_keep_solve(ksp.raw(), Some(own_solve)))?;
        (*ksp.raw()).ops[0].solve = Some(supervised_solve);
    }
    Ok(())
}

/// What `KSPSolve` calls in place of the KSP's own solve.
unsafe extern "C" fn supervised_solve(ksp: sys::KSP) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the KSP that is solving.
        let ksp = unsafe { Ksp::share(ksp) }?;
        let outer = OuterKsp::restore(ksp)?;
        let Some(state) = State::of(&outer.ksp)? else { return outer.run_own_solve() };
        let result = Error::catching(|| solve(&state, &outer));
        finish_solve(&state, &outer.ksp, result)
    })
}

/// Solves in place of preonly, or runs and checks another method. With no preconditioner to apply, the KSP fails in
/// its own way. Collective.
fn solve(state: &State, outer: &OuterKsp) -> Result<()> {
    let is_usable = state.prepare_for_solve()?;
    if !is_usable {
        return outer.run_own_solve();
    }
    if preonly::is_type_of(&outer.ksp)? {
        return preonly::solve(state, &outer.ksp);
    }
    solve_by_other_method(state, outer)?;
    keep_failure_of_earlier_column(state, &outer.ksp)
}

/// Runs the KSP's own solve, and checks the answer. Collective.
fn solve_by_other_method(state: &State, outer: &OuterKsp) -> Result<()> {
    let ksp = &outer.ksp;
    let (_, x) = ksp.rhs_and_solution()?;
    let guess = if ksp.is_guess_zero() || ksp.has_fixed_count() { None } else { Some(x.to_vec()?) };
    if is_meant_to_converge(ksp) {
        let outcome = state.invest_and_count(&state.pc.operators()?.operator, 1, ksp.relative_tolerance(), || {
            let serves_gmres = ksp.restart()? < usize::MAX && !ksp.wants_spectrum();
            state.solver.borrow().serves_gmres.set(serves_gmres);
            let outcome = prepare_for_other_method(state, ksp).and_then(|()| claimed_outcome(outer));
            state.solver.borrow().serves_gmres.set(false);
            outcome
        })?;
        state.solver_mut()?.learn_from(outcome.reason, outcome.steps);
    } else {
        claimed_outcome(outer)?;
    }
    verify::check_answer(state, ksp, guess)
}

/// Whether the KSP's solves are to end by a tolerance, so that a change of preconditioner between them does no harm.
pub fn is_meant_to_converge(ksp: &Ksp) -> bool {
    !ksp.has_fixed_count() && ksp.most_steps() >= FEWEST_TELLING_STEPS
}

/// In a `KSPMatSolve`, gives the KSP the reason of the first column that has failed.
fn keep_failure_of_earlier_column(state: &State, ksp: &Ksp) -> Result<()> {
    let outcome = state.outcome_of(ksp)?;
    let Some(failure) = state.matrix_solve.borrow_mut().first_failure(outcome) else { return Ok(()) };
    ksp.set_result(failure.reason, failure.steps)?;
    state.outcome.replace(Some(failure));
    Ok(())
}

/// Tries the preconditioner on the KSP's right-hand side, since it cannot be changed once the KSP iterates. Collective.
fn prepare_for_other_method(state: &State, ksp: &Ksp) -> Result<()> {
    let Operators { operator, source } = state.pc.operators()?;
    // The rows of a least-squares problem are not those of its preconditioner.
    if operator.size()? != source.size()? {
        return Ok(());
    }
    let (b, _) = ksp.rhs_and_solution()?;
    let b = b.to_vec()?;
    let request = Request::to_tolerance(&operator, &b, ksp.pass(1), ksp.relative_tolerance(), ksp.most_steps());
    state.hybrid.borrow_mut().prepare_for_other(&state.solver, &request, ksp.restart()?)
}

/// Runs the KSP's own solve, and returns what the KSP says of it. Collective.
fn claimed_outcome(outer: &OuterKsp) -> Result<Outcome> {
    let ksp = &outer.ksp;
    ksp.forget_first_norm();
    ksp.without_raising(|| outer.run_own_solve())?;
    // PETSc's GCR calls it convergence to run out of steps.
    if ksp.reason()? == Reason::COUNT_REACHED && !ksp.has_fixed_count() && !ksp.accepts_last_step() {
        ksp.set_result(Reason::TOO_MANY, ksp.iterations()?)?;
    }
    Outcome::of(ksp)
}

/// Gives the KSP the outcome, and keeps that for the report.
pub fn conclude(state: &State, ksp: &Ksp, outcome: Outcome) -> Result<()> {
    ksp.set_result(outcome.reason, outcome.steps)?;
    let cause = outcome.cause.clone();
    state.outcome.replace(Some(outcome));
    announce_on(ksp, cause)
}
