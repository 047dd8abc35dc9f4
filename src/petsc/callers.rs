//! Who has called us, read from the call stack.
//!
//! PETSc keeps its depth of solves to itself. Prefixes and indentation do not tell a preconditioner's inner solver
//! from SLEPc's or SNES's, and nothing marks one that an application's PCSHELL calls.

use super::{Comm, Ksp, sys};
use crate::error::Result;

fn count_calls(functions: &[usize]) -> usize {
    // SAFETY: the addresses are only compared.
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
    // SAFETY: the handle keeps the KSP alive.
    let operation = unsafe { (*sample.raw()).ops[0].matsolve };
    Ok(operation.is_some_and(|function| count_calls(&[function as usize]) > 0))
}
