//! Work vectors from a per-thread pool, so that repeated solves and products reuse their memory.

use super::{Scalar, ZERO};
use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

/// The bytes in a cache line.
pub(super) const CACHE_LINE: usize = 64;

thread_local! {
    static POOL: RefCell<Vec<Vec<Scalar>>> = const { RefCell::new(Vec::new()) };
}

/// A vector that starts on a cache line and returns to the pool when dropped.
pub struct Scratch {
    buffer: Vec<Scalar>,
    /// The first entry of `buffer` that lies on the boundary of a cache line.
    start: usize,
    len: usize,
}

impl Scratch {
    /// A vector that holds whatever its last user left.
    pub fn stale(len: usize) -> Self {
        let mut buffer = POOL.with_borrow_mut(Vec::pop).unwrap_or_default();
        let slack = CACHE_LINE / size_of::<Scalar>();
        if buffer.len() < len + slack {
            buffer = vec![ZERO; len + slack];
        }
        let start = buffer.as_ptr().align_offset(CACHE_LINE).min(slack);
        Self { buffer, start, len }
    }

    /// A vector of zeros.
    pub fn zeros(len: usize) -> Self {
        let mut scratch = Self::stale(len);
        scratch.fill(ZERO);
        scratch
    }

    /// A vector that holds a copy of `values`.
    pub fn copy_of(values: &[Scalar]) -> Self {
        let mut scratch = Self::stale(values.len());
        scratch.copy_from_slice(values);
        scratch
    }

    /// Frees this thread's pool.
    pub fn release() {
        POOL.take();
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let buffer = std::mem::take(&mut self.buffer);
        POOL.with_borrow_mut(|pool| pool.push(buffer));
    }
}

impl Deref for Scratch {
    type Target = [Scalar];

    fn deref(&self) -> &[Scalar] {
        &self.buffer[self.start..][..self.len]
    }
}

impl DerefMut for Scratch {
    fn deref_mut(&mut self) -> &mut [Scalar] {
        &mut self.buffer[self.start..][..self.len]
    }
}
