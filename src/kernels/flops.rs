//! The flops of the factorizations, solves and products, counted for the log.

use std::sync::atomic::{AtomicU64, Ordering};

/// The count over all threads of the process. An operation on complex numbers counts as one.
static COUNTED: AtomicU64 = AtomicU64::new(0);

/// Adds to the count.
pub fn count(flops: usize) {
    COUNTED.fetch_add(flops as u64, Ordering::Relaxed);
}

/// Counts a multiplication and an addition for each of so many entries, and for each vector of a block.
pub fn count_product(entries: usize, width: usize) {
    count(2 * entries * width);
}

/// Returns the count, and resets it to zero.
pub fn take() -> u64 {
    COUNTED.swap(0, Ordering::Relaxed)
}
