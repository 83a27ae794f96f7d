//! Keeps the allocator from hoarding what passes have finished with.
//!
//! glibc gives threads heaps of their own, and seldom shortens them. Every pass has new threads,
//! so left alone the heaps come to hold tens of megabytes that nothing uses.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod glibc {
    use std::ffi::c_int;

    /// From `malloc.h`.
    pub const M_ARENA_MAX: c_int = -8;

    unsafe extern "C" {
        pub safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
        pub safe fn malloc_trim(kept_bytes: usize) -> c_int;
    }
}

/// Makes later threads use the main heap, the only one that can be trimmed to its end.
pub fn share_between_threads() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    glibc::mallopt(glibc::M_ARENA_MAX, 1);
}

/// Returns free pages to the system.
pub fn release_unused() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    glibc::malloc_trim(0);
}
