//! The PC and KSP types `ddschur`, and the C interface. No panic crosses it.

mod c_api;
mod ksp;
mod pc;

pub use ksp::last_solve;
pub use pc::State;

use crate::error::{Error, Result};
use crate::petsc::{Clock, Comm, call, runtime};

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
