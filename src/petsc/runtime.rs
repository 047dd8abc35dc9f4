//! Starting and stopping PETSc, for programs written in Rust, and the check that it is the PETSc built for.

use super::{Comm, Handle, c_string, call, get, is_set, sys, text};
use crate::error::{Result, refuse};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Communicator};
use std::ffi::c_char;
use std::sync::Mutex;

/// Whether PETSc is initialized, and neither it nor MPI is finalized.
pub fn is_running() -> bool {
    let has_begun = get!(out => PetscInitialized(out)).is_ok_and(is_set);
    let has_ended = get!(out => PetscFinalized(out)).is_ok_and(is_set);
    has_begun && !has_ended && !mpi::is_finalized()
}

/// Starts PETSc with the given options. With a `world`, which must outlive [`finalize`], that becomes
/// `PETSC_COMM_WORLD`. Without one, PETSc starts MPI and later ends it. Collective.
pub fn initialize(world: Option<&SimpleCommunicator>, options: &[String]) -> Result<()> {
    if let Some(world) = world {
        // SAFETY: PETSc is not running yet, so nothing reads it.
        unsafe { sys::PETSC_COMM_WORLD = world.as_raw() };
    }
    // PETSc keeps the pointers until the process ends.
    let words = std::iter::once("ddschur").chain(options.iter().map(String::as_str));
    let pointers: Vec<*mut c_char> =
        words.map(|word| c_string(word).into_raw()).chain([std::ptr::null_mut()]).collect();
    let (mut count, mut arguments) = (pointers.len() as i32 - 1, pointers.leak().as_mut_ptr());
    call!(PetscInitialize(&mut count, &mut arguments, std::ptr::null(), std::ptr::null()))
}

/// Undoes `silence_errors` and [`initialize`]. Collective.
pub fn finalize() -> Result<()> {
    call!(PetscPopErrorHandler())?;
    call!(PetscFinalize())
}

/// Makes PETSc return its errors without printing a traceback, and keeps the message for [`last_message`].
pub fn silence_errors() -> Result<()> {
    call!(PetscPushErrorHandler(Some(remember), std::ptr::null_mut()))
}

static LAST_MESSAGE: Mutex<String> = Mutex::new(String::new());

#[allow(clippy::too_many_arguments)]
unsafe extern "C" fn remember(
    _: sys::MPI_Comm,
    _: i32,
    _: *const c_char,
    _: *const c_char,
    code: sys::PetscErrorCode,
    stage: sys::PetscErrorType,
    message: *const c_char,
    _: *mut std::ffi::c_void,
) -> sys::PetscErrorCode {
    if let (sys::PETSC_ERROR_INITIAL, Ok(mut last)) = (stage, LAST_MESSAGE.lock()) {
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
    get!(out => PetscOptionsHasName(std::ptr::null_mut(), std::ptr::null(), c_string(name).as_ptr(), out)).map(is_set)
}

/// The PETSc that the crate was built for, in words.
pub fn built_for() -> String {
    let numbers = if cfg!(petsc_complex) { "complex" } else { "real" };
    let (major, minor, bits) = (sys::PETSC_VERSION_MAJOR, sys::PETSC_VERSION_MINOR, sys::PetscInt::BITS);
    let snapshot = if sys::PETSC_VERSION_RELEASE == 0 { "a development snapshot of " } else { "" };
    format!("{snapshot}PETSc {major}.{minor} with {numbers} numbers and {bits}-bit indices")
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
