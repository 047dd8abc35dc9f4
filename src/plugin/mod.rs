//! The PC and KSP types and the factor package `ddschur`, and the C interface. No panic crosses it.

mod c_api;
mod columns;
mod factor;
mod failure;
mod ksp;
mod ksp_data;
mod matrix_solve;
mod observer;
mod outer;
mod pc;
mod preonly;
mod state;
mod verify;

pub use ksp::last_solve;
pub use ksp_data::SolveRecord;
pub use state::State;

use crate::error::Result;
use crate::petsc::{Clock, call, runtime};

/// Registers both types and the package. It must follow each `PetscInitialize`, and may be repeated.
pub fn register() -> Result<()> {
    runtime::require_same_petsc()?;
    Clock::register_events()?;
    factor::register()?;
    // SAFETY: PETSc copies the names. It keeps the two functions, and this library is never unloaded before PETSc ends.
    unsafe {
        call!(PCRegister(c"ddschur".as_ptr(), Some(pc::create)))?;
        call!(KSPRegister(c"ddschur".as_ptr(), Some(ksp::create)))
    }
}
