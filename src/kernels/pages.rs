//! Taking pages from the system, and giving them back. PETSc makes the C library take even large blocks from its heap,
//! where they stay resident once freed. These hints have an effect only on Linux.

#![cfg_attr(not(target_os = "linux"), allow(unused_variables))]

use super::room;
use bytemuck::Pod;
use std::mem::MaybeUninit;

/// Maps the pages of an array that is about to be written. One call for all is cheaper than a fault for each.
pub fn map_for_writing<T>(items: &mut [T]) {
    #[cfg(target_os = "linux")]
    // SAFETY: it changes no content. A kernel before 5.14 refuses the call, and the pages then come by faults.
    unsafe {
        advise(items, libc::MADV_POPULATE_WRITE);
    }
}

/// An empty vector that is about to be filled, and is likely to lie in new memory.
pub fn mapped_with_capacity<T>(capacity: usize) -> Vec<T> {
    let mut vector = room::with_capacity(capacity);
    map_for_writing(vector.spare_capacity_mut());
    vector
}

/// A copy that is likely to lie in new memory.
pub fn mapped_copy<T: Copy>(items: &[T]) -> Vec<T> {
    let mut copy = mapped_with_capacity(items.len());
    copy.extend_from_slice(items);
    copy
}

/// Zeros that are not resident until they are written to. `calloc` writes all of a block that it takes from the heap.
pub fn unmapped_zeros<T: Pod>(len: usize) -> Vec<T> {
    let mut vector = Vec::<T>::with_capacity(len);
    let items = &mut vector.spare_capacity_mut()[..len];
    #[cfg(target_os = "linux")]
    // SAFETY: the items are not initialized yet. The allocator's pages are private, so those given back read as zero.
    let is_given_back = unsafe { advise(items, libc::MADV_DONTNEED) };
    #[cfg(not(target_os = "linux"))]
    let is_given_back = false;
    // The pages at the two ends are shared with other blocks.
    let at_each_end = if is_given_back { page_bytes().div_ceil(size_of::<T>()).min(len) } else { len };
    items[..at_each_end].fill(MaybeUninit::zeroed());
    items[len - at_each_end..].fill(MaybeUninit::zeroed());
    // SAFETY: all the items are zero now, which is a value of any `Pod`.
    unsafe { vector.set_len(len) };
    vector
}

/// Gives freed memory back to the system. Otherwise the small blocks of one set-up stay resident beside the large
/// ones of the next.
pub fn release_free_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// The same if so many bytes are worth it. A small problem is better off with its free pages still mapped.
pub fn release_after_freeing(bytes: usize) {
    const LARGE: usize = 50_000_000;
    if bytes > LARGE {
        release_free_memory();
    }
}

/// Gives back the pages behind a vector's end, and keeps its capacity.
pub fn release_spare_capacity<T>(vector: &mut Vec<T>) {
    #[cfg(target_os = "linux")]
    // SAFETY: the content of the spare capacity is never read.
    unsafe {
        advise(vector.spare_capacity_mut(), libc::MADV_DONTNEED);
    }
}

/// Gives back the pages of items that will not be read again.
pub fn release<T: Pod>(items: &mut [T]) {
    #[cfg(target_os = "linux")]
    // SAFETY: the allocator's pages are private, so those given back read as zero, which is a value of any `Pod`.
    unsafe {
        advise(items, libc::MADV_DONTNEED);
    }
}

/// The size of a page.
pub fn page_bytes() -> usize {
    // SAFETY: it only reads a constant of the system.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Calls `madvise` on the pages that lie wholly within an array, and says whether that was done.
///
/// # Safety
/// The advice must leave the items valid.
#[cfg(target_os = "linux")]
unsafe fn advise<T>(items: &mut [T], advice: libc::c_int) -> bool {
    let page = page_bytes();
    let start = items.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(page);
    let available = size_of_val(items).saturating_sub(skipped);
    let bytes = available / page * page;
    // SAFETY: the pages lie within the array, which is borrowed for writing.
    bytes > 0 && unsafe { libc::madvise(start.add(skipped).cast(), bytes, advice) } == 0
}
