//! The PC and KSP types `ddschur`, and the C interface. No panic crosses it.

mod c_api;
mod columns;
mod ksp;
mod observer;
mod outer;
mod pc;
mod state;

pub use ksp::last_solve;
pub use state::State;

use crate::error::{Error, Result};
use crate::petsc::{Clock, Comm, Ksp, Reason, call, runtime};

/// Registers both types. It must follow each `PetscInitialize`, and may be repeated.
pub fn register() -> Result<()> {
    runtime::require_same_petsc(None)?;
    Clock::register_events()?;
    call!(PCRegister(c"ddschur".as_ptr(), Some(pc::create)))?;
    call!(KSPRegister(c"ddschur".as_ptr(), Some(ksp::create)))
}

/// PETSc's convention for a numerical failure: an error if the application has asked for one, else only a reason.
/// A reason cannot carry the cause, so that is printed.
fn announce(cause: &Error, comm: Comm, as_error: bool) -> Result<()> {
    if as_error {
        return Err(cause.clone());
    }
    if comm.rank == 0 {
        eprintln!("{cause}");
    }
    Ok(())
}

/// Ends a KSP's solve operation. An error from there would leave the right-hand side locked and the PC in the middle
/// of a solve, so it is kept for `PCPostSolve` to raise.
fn finish_solve(state: &State, ksp: &Ksp, result: Result<()>) -> Result<()> {
    let Err(error) = result else { return Ok(()) };
    if !pc::has_own_post_solve(state) {
        return Err(error);
    }
    if ksp.reason()?.is_converged() || ksp.reason()? == Reason::ITERATING {
        ksp.set_result(Reason::PRECONDITIONER_FAILED, ksp.iterations()?)?;
    }
    // The user's matrix is scaled back only after that, so PETSc must raise the error itself.
    if ksp.scales_by_diagonal() && ksp.raises_on_failure() {
        return announce(&error, ksp.comm()?, false);
    }
    state.pending.replace(Some(error));
    Ok(())
}
