//! A hint to the allocator. It does nothing but with the GNU C library.

/// Gives freed memory back to the system. Otherwise the small blocks of one set-up stay resident beside the large
/// ones of the next.
pub fn release_free_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
