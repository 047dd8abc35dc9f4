//! The solve of a KSP that is not ours and has ddschur as its preconditioner.
//!
//! PETSc prints a solve's reason before it tells the PC that the solve is over. So `PCPreSolve` puts a function of
//! ours in place of the KSP's solve, for that one call. It solves under preonly, and checks the answer otherwise.

use super::failure::{announce_on, finish_solve};
use super::{State, preonly, verify};
use crate::error::{Error, Result};
use crate::petsc::process::with_traps;
use crate::petsc::{Ksp, boundary, call, callers, check, get, sys};
use crate::solver::{Outcome, Request};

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
    // A ddschur inside another is applied once, unless its options say what preonly is to do.
    let is_applied_once = state.is_nested() && state.solver.borrow().options().settings.preonly.is_none();
    if ksp.type_name()? == "ddschur" || (is_applied_once && preonly::is_type_of(ksp)?) {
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
    if !preonly::is_type_of(&outer.ksp)? {
        return solve_by_other_method(state, outer);
    }
    if preonly::is_to_solve(state, Caller::Solve)? { preonly::solve(state, &outer.ksp) } else { outer.run_own_solve() }
}

/// Runs the KSP's own solve, and checks the answer. Collective.
fn solve_by_other_method(state: &State, outer: &OuterKsp) -> Result<()> {
    let ksp = &outer.ksp;
    // A smoother, or a solver inside another preconditioner, must stay the same operator.
    let may_adapt = !ksp.has_fixed_count() && is_outermost(state, Caller::Solve)?;
    if may_adapt {
        let outcome = state.invest_and_count(1, || {
            prepare_for_other_method(state, ksp)?;
            claimed_outcome(outer)
        })?;
        state.solver_mut()?.learn_from(outcome.reason, outcome.steps);
    } else {
        claimed_outcome(outer)?;
    }
    verify::check_answer(state, ksp)
}

/// Tries the preconditioner on the KSP's right-hand side, since it cannot be changed once the KSP iterates. Collective.
fn prepare_for_other_method(state: &State, ksp: &Ksp) -> Result<()> {
    let operator = state.pc.operators()?.operator;
    let (b, _) = ksp.rhs_and_solution()?;
    let b = b.to_vec()?;
    let request = Request::to_tolerance(&operator, &b, ksp.pass(1), ksp.relative_tolerance(), ksp.most_steps());
    state.hybrid.borrow_mut().prepare_for_other(&state.solver, &request, ksp.restart()?)
}

/// Runs the KSP's own solve, and returns what the KSP says of it. Collective.
fn claimed_outcome(outer: &OuterKsp) -> Result<Outcome> {
    outer.ksp.forget_first_norm();
    outer.run_own_solve()?;
    Outcome::of(&outer.ksp)
}

/// The function of PETSc's from which ddschur has been called.
#[derive(Clone, Copy)]
pub enum Caller {
    /// `KSPSolve`.
    Solve,
    /// `PCMatApply`, which is itself a preconditioner at work.
    MatApply,
}

/// Whether no preconditioner is at work around this one. Collective.
pub fn is_outermost(state: &State, caller: Caller) -> Result<bool> {
    let own_depth = match caller {
        Caller::Solve => 0,
        Caller::MatApply => 1,
    };
    let source = state.pc.operators()?.source;
    source.comm()?.all(callers::preconditioner_depth() <= own_depth)
}

/// Gives the KSP the outcome, and keeps that for the report.
pub fn conclude(state: &State, ksp: &Ksp, outcome: Outcome) -> Result<()> {
    ksp.set_result(outcome.reason, outcome.steps)?;
    let cause = outcome.cause.clone();
    state.outcome.replace(Some(outcome));
    announce_on(ksp, cause)
}
