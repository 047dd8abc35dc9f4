//! State that belongs to the application's process, and that ddschur must leave as it found it.

use super::sys;
use std::cell::Cell;

thread_local! {
    /// The application's floating-point environment, while ours is in force.
    static SAVED: Cell<Option<sys::ShimTraps>> = const { Cell::new(None) };
}

/// Turns the floating-point traps off. Returns false if they are held already.
fn hold_traps() -> bool {
    if SAVED.get().is_some() {
        return false;
    }
    // SAFETY: it only sets this thread's control registers and PETSc's record of them, and this is PETSc's thread.
    let environment = unsafe { sys::shim_hold_traps() };
    SAVED.set(Some(environment));
    true
}

/// Gives the application its environment back, without the flags that were raised meanwhile, and says whether the
/// traps were held.
fn release_traps() -> bool {
    let Some(environment) = SAVED.take() else { return false };
    // SAFETY: the environment came from this thread.
    unsafe { sys::shim_release_traps(&environment) };
    true
}

/// Runs `work`, which must not unwind, with floating-point traps off. A factorization finds a zero pivot by dividing
/// by it, and vector instructions compute on padding; under `-fp_trap` either would end the program.
pub fn without_traps<T>(work: impl FnOnce() -> T) -> T {
    let is_outermost = hold_traps();
    let result = work();
    if is_outermost {
        release_traps();
    }
    result
}

/// Runs the application's own code, such as a monitor or a matrix-free product, with the traps that it has set.
pub fn with_traps<T>(work: impl FnOnce() -> T) -> T {
    let were_held = release_traps();
    let result = work();
    if were_held {
        hold_traps();
    }
    result
}

/// Runs `work` with subnormal numbers taken as zero. The fill between distant unknowns falls into that range in 32
/// bits, where it means nothing and each operation may take a hundred times as long.
///
/// Complex builds keep them: faer's 1/z passes through a subnormal number when |z| is just above one.
pub fn without_subnormals<T>(work: impl FnOnce() -> T) -> T {
    if cfg!(petsc_complex) {
        return work();
    }

    /// Puts the environment back, even after a panic.
    struct Restore(sys::fenv_t);

    impl Drop for Restore {
        fn drop(&mut self) {
            // SAFETY: the environment came from this thread.
            unsafe { sys::shim_restore_environment(&self.0) };
        }
    }

    // SAFETY: it only reads and sets this thread's control registers.
    let _restore = Restore(unsafe { sys::shim_flush_subnormals() });
    work()
}

/// Runs a library that may call `srand`, as METIS does inside MUMPS and ParMETIS, on a sequence of its own.
pub fn with_own_random_numbers<T>(work: impl FnOnce() -> T) -> T {
    /// Puts the application's sequence back, before the memory of ours goes away.
    struct Restore(*mut std::ffi::c_char);

    impl Drop for Restore {
        fn drop(&mut self) {
            // SAFETY: `initstate` returned this state.
            unsafe { sys::setstate(self.0) };
        }
    }

    let mut state = [0u32; 32];
    // SAFETY: the state has the length given. The C library uses it until `_restore` is dropped, which is before it.
    let _restore = Restore(unsafe { sys::initstate(1, state.as_mut_ptr().cast(), size_of_val(&state)) });
    work()
}
