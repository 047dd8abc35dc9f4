//! How PETSc and the user hear of a failure.

use super::{State, pc};
use crate::error::{Error, Result};
use crate::petsc::{Comm, Ksp, Reason};

/// PETSc's convention for a numerical failure: an error if the application has asked for one, else only a reason.
/// A reason cannot carry the cause, so that is printed.
pub fn announce(cause: Error, comm: Comm, raises_on_failure: bool) -> Result<()> {
    if raises_on_failure {
        return Err(cause);
    }
    print_once(&cause, comm);
    Ok(())
}

/// The same for the cause, if there is one, of a KSP's failed solve.
pub fn announce_on(ksp: &Ksp, cause: Option<Error>) -> Result<()> {
    let Some(cause) = cause else { return Ok(()) };
    announce(cause, ksp.comm()?, ksp.raises_on_failure())
}

fn print_once(cause: &Error, comm: Comm) {
    if comm.rank == 0 {
        eprintln!("{cause}");
    }
}

/// Ends a KSP's solve operation. An error from there would leave the right-hand side locked and the PC in the middle
/// of a solve, so it is kept for `PCPostSolve` to raise.
pub fn finish_solve(state: &State, ksp: &Ksp, result: Result<()>) -> Result<()> {
    let Err(error) = result else { return Ok(()) };
    if !pc::has_own_post_solve(state) {
        return Err(error);
    }
    let reason = ksp.reason()?;
    if reason.is_converged() || reason == Reason::ITERATING {
        ksp.set_result(Reason::PRECONDITIONER_FAILED, ksp.iterations()?)?;
    }
    // The user's matrix is scaled back only after `PCPostSolve`, so PETSc must raise the error itself.
    if ksp.scales_by_diagonal() && ksp.raises_on_failure() {
        print_once(&error, ksp.comm()?);
        return Ok(());
    }
    state.deferred_error.replace(Some(error));
    Ok(())
}
