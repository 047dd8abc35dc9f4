//! Giving memory back to the system. PETSc makes the C library take even large blocks from its heap, where they
//! stay resident once freed. These hints have an effect only on Linux.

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
    /// A multiple of every page size in use.
    const PAGE_MULTIPLE: usize = 1 << 16;
    let spare = vector.spare_capacity_mut();
    let start = spare.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(PAGE_MULTIPLE);
    let available = size_of_val(spare).saturating_sub(skipped);
    let bytes = available / PAGE_MULTIPLE * PAGE_MULTIPLE;
    #[cfg(target_os = "linux")]
    if bytes > 0 {
        // SAFETY: the pages lie within the spare capacity, whose content is never read.
        unsafe { libc::madvise(start.add(skipped).cast(), bytes, libc::MADV_DONTNEED) };
    }
}
