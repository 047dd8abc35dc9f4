//! Asking for memory before taking it, since a failed allocation aborts the process.
//!
//! Code calls [`claim`] before an allocation that can be much larger than a vector: a sparse matrix, a dense block, a
//! message. Under [`Limits`], a claim that does not fit unwinds to whoever has set them. Every other allocation must fit
//! the cushion that each claim leaves free. Without limits, a claim costs two loads.

use super::Field;
use super::limits::{Limits, Shortage, can_map};
use bytemuck::Pod;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Small claims are added up, and the system is asked once they come to this.
const STRIDE: usize = 256 << 10;
/// The address space that the C library reserves at a time for a thread's heap.
const ARENA: usize = 64 << 20;

static IS_WATCHED: AtomicBool = AtomicBool::new(false);
static LIMITS: Mutex<Limits> = Mutex::new(Limits::OF_SYSTEM);
/// The first claim that has failed, until it is taken.
static SHORTAGE: Mutex<Option<Shortage>> = Mutex::new(None);
/// The bytes that have been claimed since the system was last asked.
static UNCHECKED: AtomicUsize = AtomicUsize::new(0);
/// The threads that work beside the calling one just now.
static HELPERS: AtomicUsize = AtomicUsize::new(0);

fn locked<T>(value: &Mutex<T>) -> MutexGuard<'_, T> {
    value.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The limits that were last set.
pub fn limits() -> Limits {
    *locked(&LIMITS)
}

pub fn set_limits(limits: Limits) {
    *locked(&LIMITS) = limits;
}

/// Says whether claims are checked from now on.
pub fn set_watched(is_watched: bool) {
    IS_WATCHED.store(is_watched, Relaxed);
}

/// Whether they are. Spare capacity is then not free of cost.
#[inline]
pub fn is_watched() -> bool {
    IS_WATCHED.load(Relaxed)
}

/// Whether a claim for so many bytes would be granted.
pub fn fits(bytes: usize) -> bool {
    !is_watched() || shortage(bytes, bytes).is_none()
}

/// The claim that has failed, if one has.
pub fn failed_claim() -> Option<Shortage> {
    *locked(&SHORTAGE)
}

pub fn forget_failed_claim() {
    *locked(&SHORTAGE) = None;
}

/// Announces an allocation of so many bytes, and unwinds if it would not fit.
#[inline]
pub fn claim(bytes: usize) {
    claim_in_part(bytes, bytes);
}

/// The same for so many values.
#[inline]
pub fn claim_for<T>(count: usize) {
    claim(count.saturating_mul(size_of::<T>()));
}

/// The same where the bytes that are mapped are not those that will be written to next.
#[inline]
pub fn claim_in_part(mapped: usize, written: usize) {
    super::interrupt::heed();
    if is_watched() {
        check(mapped, written);
    }
}

/// Stands for the small allocations of one task among many, which add up.
#[inline]
pub fn claim_a_little() {
    claim(STRIDE / 2);
}

#[cold]
fn check(mapped: usize, written: usize) {
    let counted = mapped.max(written).min(STRIDE);
    if UNCHECKED.fetch_add(counted, Relaxed) + counted < STRIDE {
        return;
    }
    UNCHECKED.store(0, Relaxed);
    if let Some(shortage) = failed_claim().or_else(|| shortage(mapped, written)) {
        give_up(shortage);
    }
}

/// Other threads may be about to take as much as this one, and a new arena each.
fn shortage(mapped: usize, written: usize) -> Option<Shortage> {
    let helpers = HELPERS.load(Relaxed);
    if helpers == 0 {
        return limits().shortage(mapped, written);
    }
    let for_all = |bytes: usize| bytes.saturating_mul(1 + helpers);
    limits().shortage_among_threads(for_all(mapped).saturating_add(helpers * ARENA), for_all(written))
}

/// Unwinds as a failed claim does, after a library has been refused memory.
pub fn note_refusal() {
    if is_watched() {
        give_up(limits().shortage_of_unknown_size());
    }
}

fn give_up(shortage: Shortage) {
    if !std::thread::panicking() {
        locked(&SHORTAGE).get_or_insert(shortage);
        // Unlike a panic, this prints nothing.
        std::panic::resume_unwind(Box::new(shortage));
    }
}

/// `Vec::with_capacity`, after a claim.
#[inline]
pub fn with_capacity<T>(capacity: usize) -> Vec<T> {
    claim_for::<T>(capacity);
    Vec::with_capacity(capacity)
}

/// `vec![value; len]`, after a claim.
#[inline]
pub fn filled<T: Clone>(value: T, len: usize) -> Vec<T> {
    claim_for::<T>(len);
    vec![value; len]
}

/// `Mat::zeros`, after a claim.
pub fn zeros<S: Field>(rows: usize, columns: usize) -> faer::Mat<S> {
    claim_for::<S>(rows * columns);
    faer::Mat::zeros(rows, columns)
}

/// A vector of zeros whose pages will be claimed as they are written to. Only its address space is claimed now.
pub fn unwritten_zeros<T: Pod>(len: usize) -> Vec<T> {
    claim_in_part(len * size_of::<T>(), 0);
    let is_worth_care = is_watched() && len * size_of::<T>() > STRIDE && limits().bound_resident_memory();
    if is_worth_care { super::pages::unmapped_zeros(len) } else { bytemuck::zeroed_vec(len) }
}

/// `to_vec`, after a claim.
#[inline]
pub fn copy_of<T: Clone>(items: &[T]) -> Vec<T> {
    claim(size_of_val(items));
    items.to_vec()
}

/// `Vec::reserve`, after a claim if the vector must grow.
#[inline]
pub fn reserve<T>(vector: &mut Vec<T>, additional: usize) {
    if vector.capacity() - vector.len() < additional {
        grow(vector, additional);
    }
}

#[cold]
fn grow<T>(vector: &mut Vec<T>, additional: usize) {
    let needed = vector.len() + additional;
    claim_in_part(needed.max(2 * vector.capacity()) * size_of::<T>(), needed * size_of::<T>());
    vector.reserve(additional);
}

/// Whether the address space can spare arenas for so many more threads. The C library maps twice the size to align one.
pub fn can_spare_arenas(threads: usize) -> bool {
    can_map(threads * 2 * ARENA + limits().cushion)
}

/// While it lives, claims allow for one more thread.
pub struct Helper(());

impl Helper {
    pub fn join() -> Self {
        HELPERS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        HELPERS.fetch_sub(1, Relaxed);
    }
}
