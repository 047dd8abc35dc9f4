//! Generated bindings, and safe handles over them.
//!
//! A handle owns one reference to its PETSc object. No handle may leave the thread that PETSc runs on.

/// The generated bindings.
#[allow(warnings, missing_docs, unsafe_op_in_unsafe_fn, clippy::all, clippy::undocumented_unsafe_blocks)]
pub mod sys {
    include!(concat!(env!("OUT_DIR"), "/petsc.rs"));
}

mod aij;
mod attachment;
mod borrowed;
pub mod callers;
mod comm;
pub mod command;
mod distributed;
mod fields;
mod halo;
mod krylov;
mod ksp;
mod log;
mod matrix;
pub mod mumps;
mod object;
mod packet;
pub mod process;
pub mod runtime;
mod same_mpi;
mod solving;
mod vector;

pub use attachment::Attachment;
pub use comm::Comm;
pub use distributed::DistCsr;
pub use fields::FieldRows;
pub use halo::{Halo, Layout, Numbering};
pub use krylov::{Iteration, Krylov, KrylovMethod, Reason, Spectrum};
pub use ksp::{Ksp, Viewer, Work, for_each_vector};
pub use log::{COUNTS, Clock, Phase};
pub use matrix::{IndexSet, Mat, NullSpace};
pub use object::{Handle, Parent};
pub use packet::{Outbox, Packet};
pub use vector::Vector;

use crate::error::{Error, Result};
use std::ffi::{CStr, CString, c_char};

/// Calls a PETSc function, and turns its code into a [`Result`].
///
/// Every use relies on the same facts: handles keep their objects alive, pointers come from live Rust values of the
/// length that the function documents, and the call is on PETSc's thread.
macro_rules! call {
    ($function:ident($($argument:expr),* $(,)?)) => {{
        #[allow(clippy::macro_metavars_in_unsafe, unused_unsafe)]
        // SAFETY: see above.
        let code = unsafe { $crate::petsc::sys::$function($($argument),*) };
        $crate::petsc::check(code as _)
    }};
}
pub(crate) use call;

/// Calls a function that writes one value through the argument written `out`, and returns that value.
macro_rules! get {
    ($out:ident => $($call:tt)*) => {{
        let mut value = std::mem::MaybeUninit::zeroed();
        let $out = value.as_mut_ptr();

        let status = $crate::petsc::call!($($call)*);
        #[allow(unused_unsafe)]
        // SAFETY: the outputs of PETSc are numbers and pointers, for which zero is valid.
        let result = status.map(|()| unsafe { value.assume_init() });
        result
    }};
}
pub(crate) use get;

pub fn check(code: i32) -> Result<()> {
    if code == 0 { Ok(()) } else { Err(Error::Petsc(code)) }
}

/// `PetscBool` is an enumeration up to PETSc 3.23, and C's `bool` since.
#[allow(clippy::useless_conversion)]
pub fn flag(value: bool) -> sys::PetscBool {
    value.into()
}

pub fn is_set(value: sys::PetscBool) -> bool {
    value != flag(false)
}

/// Where a value may be too large on one rank alone, the ranks must agree on the result before they go on.
pub fn int(value: usize) -> Result<sys::PetscInt> {
    sys::PetscInt::try_from(value).map_err(|_| {
        Error::Input(format!(
            "a size of {value} does not fit this PETSc's {}-bit indices. Use more ranks, or a PETSc configured \
             with --with-64-bit-indices.",
            sys::PetscInt::BITS
        ))
    })
}

pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "")).expect("no NUL is left")
}

/// A copy of a C string; empty for null.
///
/// # Safety
/// The pointer is null or points to a NUL-terminated string.
pub unsafe fn text(pointer: *const c_char) -> String {
    // SAFETY: promised by the caller.
    if pointer.is_null() { String::new() } else { unsafe { CStr::from_ptr(pointer) }.to_string_lossy().into_owned() }
}

/// Like [`std::slice::from_raw_parts`], but PETSc may give null for an empty array.
///
/// # Safety
/// The pointer is valid for `len` values while the slice lives.
pub unsafe fn slice<'a, T>(pointer: *const T, len: usize) -> &'a [T] {
    // SAFETY: promised by the caller.
    if len == 0 { &[] } else { unsafe { std::slice::from_raw_parts(pointer, len) } }
}

/// Runs the body of a function that C calls. An error or a panic becomes a PETSc error code.
pub fn boundary(body: impl FnOnce() -> Result<()>) -> sys::PetscErrorCode {
    let Err(error) = process::without_traps(|| Error::catching(body)) else { return 0 };
    let code = match error {
        Error::Petsc(code) => return code as _,
        Error::Input(_) => sys::PETSC_ERR_ARG_WRONG,
        // Not PETSC_ERR_MEM, for which PETSc prints advice of its own about 64-bit indices.
        Error::Memory(_) => sys::PETSC_ERR_SUP_SYS,
        Error::Numerical { .. } | Error::InnerBreakdown(..) => sys::PETSC_ERR_NOT_CONVERGED,
        Error::Internal(_) => sys::PETSC_ERR_LIB,
    };
    // SAFETY: the message outlives the call.
    unsafe { sys::shim_error(code as _, c_string(&error.to_string()).as_ptr()) }
}
