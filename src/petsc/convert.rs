//! Conversions between PETSc's error codes, flags, integers, strings and arrays and those of Rust.

use super::shortage::unwatched;
use super::{process, sys};
use crate::error::{Error, Result};
use std::ffi::{CStr, CString, c_char};

/// `PETSC_DECIDE`, for a size that PETSc is to work out.
pub(super) const DECIDE: sys::PetscInt = -1;

/// Turns a code of PETSc's or MPI's into a result.
pub fn check(code: i32) -> Result<()> {
    if code == 0 { Ok(()) } else { Err(Error::Petsc(code)) }
}

/// Runs the body of a function that C calls. An error or a panic becomes a PETSc error code.
pub fn boundary(body: impl FnOnce() -> Result<()>) -> sys::PetscErrorCode {
    let Err(error) = process::without_traps(|| unwatched(|| Error::catching(body))) else { return 0 };
    let code = match error {
        Error::Petsc(code) => return code as _,
        Error::Input(_) => sys::PETSC_ERR_ARG_WRONG,
        // Not PETSC_ERR_MEM, for which PETSc prints advice of its own about 64-bit indices.
        Error::Memory(_) => sys::PETSC_ERR_SUP_SYS,
        Error::Numerical { .. } | Error::InnerBreakdown(..) => sys::PETSC_ERR_NOT_CONVERGED,
        Error::Internal(_) => sys::PETSC_ERR_LIB,
    };
    let message = c_string(&error.to_string());
    // SAFETY: the message outlives the call, and is not taken as a format.
    unsafe { sys::shim_error(code as _, message.as_ptr()) }
}

/// A `PetscBool`, which is an enumeration up to PETSc 3.23, and C's `bool` since.
#[allow(clippy::useless_conversion)]
pub fn flag(value: bool) -> sys::PetscBool {
    value.into()
}

/// Whether a `PetscBool` is true.
pub fn is_set(value: sys::PetscBool) -> bool {
    value != flag(false)
}

/// A `PetscInt`. Where a value may be too large on one rank alone, the ranks must agree on the result to go on.
pub fn int(value: usize) -> Result<sys::PetscInt> {
    sys::PetscInt::try_from(value).map_err(|_| {
        Error::Input(format!(
            "a size of {value} does not fit this PETSc's {}-bit indices. Use more ranks, or a PETSc configured \
             with --with-64-bit-indices.",
            sys::PetscInt::BITS
        ))
    })
}

/// A copy of PETSc's indices in 64 bits. An application's indices may be negative.
#[allow(clippy::useless_conversion)]
pub(super) fn widened(indices: &[sys::PetscInt]) -> Vec<i64> {
    indices.iter().map(|&index| index.into()).collect()
}

/// A C string with this text, less any NUL characters.
pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "")).expect("no NUL is left")
}

/// A copy of a C string; empty for null.
///
/// # Safety
/// The pointer is null or points to a NUL-terminated string.
pub unsafe fn text(pointer: *const c_char) -> String {
    if pointer.is_null() {
        return String::new();
    }
    // SAFETY: the caller promises a NUL-terminated string.
    let string = unsafe { CStr::from_ptr(pointer) };
    string.to_string_lossy().into_owned()
}

/// Like [`std::slice::from_raw_parts`], but PETSc may give null for an empty array.
///
/// # Safety
/// The pointer is valid for `len` values, which do not change while the slice lives.
pub unsafe fn slice<'a, T>(pointer: *const T, len: usize) -> &'a [T] {
    if len == 0 {
        return &[];
    }
    // SAFETY: the caller promises `len` values.
    unsafe { std::slice::from_raw_parts(pointer, len) }
}
