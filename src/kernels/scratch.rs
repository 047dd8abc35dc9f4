//! Work vectors from a per-thread pool, so that repeated solves and products reuse their memory.

use super::pages::mapped_with_capacity;
use super::{Scalar, ZERO};
use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

/// The bytes in a cache line.
pub(super) const CACHE_LINE: usize = 64;

/// A buffer of so many scalars is long. It serves vectors of a whole rank, and the others those of a subdomain.
const LONG: usize = 1 << 15;

thread_local! {
    static POOL: RefCell<Pool> = const { RefCell::new(Pool { short: Vec::new(), long: Vec::new() }) };
}

/// The buffers that are not in use.
#[derive(Default)]
struct Pool {
    /// The last one is the likeliest to be in the cache.
    short: Vec<Vec<Scalar>>,
    /// By increasing length. Were they taken in turn too, each would grow to the longest length.
    long: Vec<Vec<Scalar>>,
}

impl Pool {
    /// A buffer of at least this length.
    #[inline]
    fn take(&mut self, len: usize) -> Vec<Scalar> {
        let spare = if len < LONG { self.short.pop() } else { self.take_long(len) };
        match spare.filter(|buffer| buffer.len() >= len) {
            Some(buffer) => buffer,
            None => new_buffer(len),
        }
    }

    /// The shortest of the long buffers that has this length, or else the longest.
    fn take_long(&mut self, len: usize) -> Option<Vec<Scalar>> {
        let too_short = self.long.partition_point(|buffer| buffer.len() < len);
        if too_short < self.long.len() { Some(self.long.remove(too_short)) } else { self.long.pop() }
    }

    #[inline]
    fn give_back(&mut self, buffer: Vec<Scalar>) {
        if buffer.len() < LONG {
            self.short.push(buffer);
        } else {
            let place = self.long.partition_point(|other| other.len() < buffer.len());
            self.long.insert(place, buffer);
        }
    }
}

#[cold]
fn new_buffer(len: usize) -> Vec<Scalar> {
    let mut buffer = mapped_with_capacity(len);
    buffer.resize(len, ZERO);
    buffer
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
        let slack = CACHE_LINE / size_of::<Scalar>();
        let buffer = POOL.with_borrow_mut(|pool| pool.take(len + slack));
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

    /// The bytes of the long vectors that wait in this thread's pool.
    pub fn pooled_bytes() -> usize {
        POOL.with_borrow(|pool| pool.long.iter().map(|buffer| size_of_val(&buffer[..])).sum())
    }

    /// Frees this thread's pool.
    pub fn release() {
        POOL.take();
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let buffer = std::mem::take(&mut self.buffer);
        POOL.with_borrow_mut(|pool| pool.give_back(buffer));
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
