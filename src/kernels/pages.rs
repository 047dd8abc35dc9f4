//! Hints to the kernel and the allocator about large arrays. Elsewhere than on Linux they do nothing.

/// An empty vector whose room, if large, is to be mapped in huge pages. In a virtual machine, mapping small pages one
/// by one takes longer than computing a factor's entries.
pub fn huge_vector<T>(capacity: usize) -> Vec<T> {
    let vector = Vec::<T>::with_capacity(capacity);
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let start = vector.as_ptr().addr();
        let first = start.next_multiple_of(HUGE_PAGE);
        let end = (start + capacity * size_of::<T>()) / HUGE_PAGE * HUGE_PAGE;
        if first < end {
            let address = vector.as_ptr().with_addr(first).cast_mut().cast();
            // SAFETY: the range lies within the vector's allocation, and the advice does not change its contents.
            unsafe { libc::madvise(address, end - first, libc::MADV_HUGEPAGE) };
        }
    }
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
