//! Who has called us, read from the call stack.
//!
//! PETSc keeps its depth of solves to itself. Prefixes and indentation do not tell a preconditioner's inner solver
//! from SLEPc's or SNES's, and nothing marks one that an application's PCSHELL calls.

use super::{Comm, Ksp, sys};
use crate::error::Result;

/// How many calls of the functions at these addresses are under way in this thread.
fn count_calls(functions: &[usize]) -> usize {
    // SAFETY: the array has the length given, and its addresses are only compared.
    unsafe { sys::shim_count_calls(functions.as_ptr(), functions.len()) }
}

/// How many preconditioners are being set up or applied, one inside another.
pub fn preconditioner_depth() -> usize {
    let functions = [
        sys::PCApply as *const (),
        sys::PCApplyTranspose as *const (),
        sys::PCApplyRichardson as *const (),
        sys::PCApplySymmetricLeft as *const (),
        sys::PCApplySymmetricRight as *const (),
        sys::PCMatApply as *const (),
        sys::PCSetUp as *const (),
        sys::PCPreSolve as *const (),
        sys::PCPostSolve as *const (),
    ];
    count_calls(&functions.map(|function| function.addr()))
}

/// Whether `KSPMatSolve` of a KSP of type preonly is under way.
pub fn is_in_preonly_matrix_solve() -> Result<bool> {
    let sample = Ksp::new(Comm::alone())?;
    sample.set_type("preonly")?;
    let Some(matrix_solve) = sample.operations().matsolve else { return Ok(false) };
    Ok(count_calls(&[matrix_solve as usize]) > 0)
}
