//! Work vectors from a per-thread pool, so that an iteration allocates nothing after its first pass.

use super::{Scalar, ZERO};
use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

const CACHE_LINE: usize = 64;

thread_local! {
    static POOL: RefCell<Vec<Vec<Scalar>>> = const { RefCell::new(Vec::new()) };
}

/// A vector that starts on a cache line and returns to the pool when dropped.
pub struct Scratch {
    buffer: Vec<Scalar>,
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

    pub fn zeros(len: usize) -> Self {
        let mut scratch = Self::stale(len);
        scratch.fill(ZERO);
        scratch
    }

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
        POOL.with_borrow_mut(|pool| pool.push(std::mem::take(&mut self.buffer)));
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
