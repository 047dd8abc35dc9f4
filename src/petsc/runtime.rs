//! Starting and stopping PETSc, for programs written in Rust, and the check that it is the PETSc built for.

use super::{Comm, Pc, c_string, call, get, is_set, sys, text};
use crate::error::{Result, refuse};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Communicator};
use std::ffi::c_char;
use std::ptr::{null, null_mut};
use std::sync::Mutex;

/// Whether PETSc is initialized, and neither it nor MPI is finalized.
pub fn is_running() -> bool {
    // SAFETY: it only reads a flag, and may be called at any time.
    let has_begun = unsafe { get!(out => PetscInitialized(out)) }.is_ok_and(is_set);
    // SAFETY: it only reads a flag, and may be called at any time.
    let has_ended = unsafe { get!(out => PetscFinalized(out)) }.is_ok_and(is_set);
    has_begun && !has_ended && !mpi::is_finalized()
}

/// Starts PETSc with the given options. With a `world`, which must outlive [`finalize`], that becomes
/// `PETSC_COMM_WORLD`. Without one, PETSc starts MPI and later ends it. Collective.
pub fn initialize(world: Option<&SimpleCommunicator>, options: &[String]) -> Result<()> {
    if let Some(world) = world {
        // SAFETY: PETSc is not running yet, so nothing reads it.
        unsafe { sys::PETSC_COMM_WORLD = world.as_raw() };
    }
    // The words as C's `argc` and `argv`.
    let mut words = vec![c_string("ddschur").into_raw()];
    for option in options {
        words.push(c_string(option).into_raw());
    }
    let mut count = words.len() as i32;
    words.push(null_mut());
    let mut arguments = words.leak().as_mut_ptr();
    // SAFETY: PETSc keeps the array and its `count` strings, which are never freed.
    unsafe { call!(PetscInitialize(&mut count, &mut arguments, null(), null())) }
}

/// Undoes `silence_errors` and [`initialize`]. Collective.
pub fn finalize() -> Result<()> {
    // SAFETY: the session calls this once, as it ends. A handle that is dropped later leaves its object alone.
    unsafe {
        call!(PetscPopErrorHandler())?;
        call!(PetscFinalize())
    }
}

/// Makes PETSc return its errors without printing a traceback, and keeps the message for [`last_message`].
pub fn silence_errors() -> Result<()> {
    // SAFETY: the handler uses no context.
    unsafe { call!(PetscPushErrorHandler(Some(remember_message), null_mut())) }
}

static LAST_MESSAGE: Mutex<String> = Mutex::new(String::new());

/// An error handler that keeps the message from the place where the error arose.
#[allow(clippy::too_many_arguments)]
unsafe extern "C" fn remember_message(
    _: sys::MPI_Comm,
    _: i32,
    _: *const c_char,
    _: *const c_char,
    code: sys::PetscErrorCode,
    stage: sys::PetscErrorType,
    message: *const c_char,
    _: *mut std::ffi::c_void,
) -> sys::PetscErrorCode {
    if stage == sys::PETSC_ERROR_INITIAL
        && let Ok(mut last) = LAST_MESSAGE.lock()
    {
        // SAFETY: PETSc passes its formatted message, or null.
        *last = unsafe { text(message) };
    }
    code
}

/// What PETSc said of its last error since `silence_errors`.
pub fn last_message() -> String {
    LAST_MESSAGE.lock().map(|last| last.clone()).unwrap_or_default()
}

/// Ends every rank.
pub fn abort(status: i32) {
    if let Ok(world) = Comm::world() {
        world.borrowed().abort(status);
    }
}

/// Whether the options database has an option, named with its dash.
pub fn has_option(name: &str) -> Result<bool> {
    let name = c_string(name);
    // SAFETY: the null pointers stand for the global database and no prefix, and the name outlives the call.
    unsafe { get!(out => PetscOptionsHasName(null_mut(), null(), name.as_ptr(), out)) }.map(is_set)
}

/// The PETSc that the crate was built for, in words.
pub fn built_for() -> String {
    let numbers = if cfg!(petsc_complex) { "complex" } else { "real" };
    let major = sys::PETSC_VERSION_MAJOR;
    let minor = sys::PETSC_VERSION_MINOR;
    let bits = sys::PetscInt::BITS;
    let snapshot = if sys::PETSC_VERSION_RELEASE == 0 { "a development snapshot of " } else { "" };
    format!("{snapshot}PETSc {major}.{minor} with {numbers} numbers and {bits}-bit indices")
}

/// Refuses a PETSc of another release, or with other numbers, than that of the build.
pub fn require_same_petsc() -> Result<()> {
    // SAFETY: it makes no object, and leaves room for a PETSc with wider integers.
    let is_same = unsafe { get!(out => shim_is_same_petsc(out)) }?;
    if is_set(is_same) { Ok(()) } else { refuse_other_petsc() }
}

/// Refuses a PETSc whose objects are laid out otherwise than in the headers of the build.
pub fn require_same_layout(sample: &Pc) -> Result<()> {
    // SAFETY: the handle keeps the PC alive. The shim writes to it only through PETSc's own setter.
    let is_same = unsafe { get!(out => shim_is_same_layout(sample.raw(), out)) }?;
    if is_set(is_same) { Ok(()) } else { refuse_other_petsc() }
}

fn refuse_other_petsc() -> Result<()> {
    let mut version = [0 as c_char; 256];
    // SAFETY: PETSc writes at most so many characters, the last of them NUL.
    let version = unsafe {
        call!(PetscGetVersion(version.as_mut_ptr(), version.len()))?;
        text(version.as_ptr())
    };
    refuse!(
        "this library was built for {}, and the application runs another PETSc ({}), or has not started it. \
         Rebuild ddschur with PETSC_DIR set to the application's PETSc.",
        built_for(),
        version.trim()
    )
}
