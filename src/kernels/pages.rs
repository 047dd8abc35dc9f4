//! Taking pages from the system, and giving them back. PETSc makes the C library take even large blocks from its heap,
//! where they stay resident once freed. These hints have an effect only on Linux.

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
    let mut vector = Vec::with_capacity(capacity);
    map_for_writing(vector.spare_capacity_mut());
    vector
}

/// A copy that is likely to lie in new memory.
pub fn mapped_copy<T: Copy>(items: &[T]) -> Vec<T> {
    let mut copy = mapped_with_capacity(items.len());
    copy.extend_from_slice(items);
    copy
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

/// Gives back the pages behind a vector's end, and keeps its capacity.
pub fn release_spare_capacity<T>(vector: &mut Vec<T>) {
    #[cfg(target_os = "linux")]
    // SAFETY: the content of the spare capacity is never read.
    unsafe {
        advise(vector.spare_capacity_mut(), libc::MADV_DONTNEED);
    }
}

/// Calls `madvise` on the pages that lie wholly within an array.
///
/// # Safety
/// The advice must leave the items valid.
#[cfg(target_os = "linux")]
unsafe fn advise<T>(items: &mut [T], advice: libc::c_int) {
    // SAFETY: it only reads a constant of the system.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let start = items.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(page);
    let available = size_of_val(items).saturating_sub(skipped);
    let bytes = available / page * page;
    if bytes > 0 {
        // SAFETY: the pages lie within the array, which is borrowed for writing.
        unsafe { libc::madvise(start.add(skipped).cast(), bytes, advice) };
    }
}
