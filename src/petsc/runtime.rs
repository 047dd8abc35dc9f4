//! Starting and stopping PETSc, for programs written in Rust, and the check that it is the PETSc built for.

use super::{Handle, c_string, call, get, is_set, sys, text};
use crate::error::{Result, refuse};
use std::ffi::c_char;

/// Whether PETSc is initialized and not yet finalized.
pub fn is_running() -> bool {
    get!(out => PetscInitialized(out)).is_ok_and(is_set) && !get!(out => PetscFinalized(out)).is_ok_and(is_set)
}

/// Starts PETSc with the given options. Collective.
pub fn initialize(options: &[String]) -> Result<()> {
    // PETSc keeps the pointers until the process ends.
    let words = std::iter::once("ddschur").chain(options.iter().map(String::as_str));
    let pointers: Vec<*mut c_char> =
        words.map(|word| c_string(word).into_raw()).chain([std::ptr::null_mut()]).collect();
    let (mut count, mut arguments) = (pointers.len() as i32 - 1, pointers.leak().as_mut_ptr());
    call!(PetscInitialize(&mut count, &mut arguments, std::ptr::null(), std::ptr::null()))
}

/// Collective.
pub fn finalize() -> Result<()> {
    call!(PetscFinalize())
}

/// Adds options, written as on a command line, to the database.
pub fn insert_options(options: &str) -> Result<()> {
    call!(PetscOptionsInsertString(std::ptr::null_mut(), c_string(options).as_ptr()))
}

/// The PETSc that the crate was built for, in words.
pub fn built_for() -> String {
    let numbers = if cfg!(petsc_complex) { "complex" } else { "real" };
    let (major, minor, bits) = (sys::PETSC_VERSION_MAJOR, sys::PETSC_VERSION_MINOR, 8 * size_of::<sys::PetscInt>());
    format!("PETSc {major}.{minor} with {numbers} numbers and {bits}-bit indices")
}

/// Refuses a PETSc whose objects may be laid out otherwise than in the headers of the build.
pub fn require_same_petsc(sample: Option<&Handle<sys::_p_PC>>) -> Result<()> {
    let same = match sample {
        Some(pc) => get!(out => shim_is_same_layout(pc.raw(), out))?,
        None => get!(out => shim_is_same_petsc(out))?,
    };
    if !is_set(same) {
        let mut version = [0 as c_char; 256];
        call!(PetscGetVersion(version.as_mut_ptr(), version.len()))?;
        // SAFETY: PETSc has written a NUL-terminated string.
        let version = unsafe { text(version.as_ptr()) };
        refuse!(
            "this library was built for {}, and the application runs another PETSc ({}), or has not started it. \
             Rebuild ddschur with PETSC_DIR set to the application's PETSc.",
            built_for(),
            version.trim()
        );
    }
    Ok(())
}
