//! Ctrl-C for the Python package, whose solvers have one rank: the work unwinds at its next claim for memory, or step.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static IS_ASKED: AtomicBool = AtomicBool::new(false);

/// What the work unwinds with.
pub struct Interrupted;

/// Says whether work is to end, and returns whether it was. A signal handler may call it.
pub fn set(is_asked: bool) -> bool {
    IS_ASKED.swap(is_asked, Relaxed)
}

/// Unwinds if the work is to end.
#[inline]
pub fn heed() {
    if IS_ASKED.load(Relaxed) && !std::thread::panicking() {
        std::panic::resume_unwind(Box::new(Interrupted));
    }
}
