//! What several tests share. Declare it as `pub mod common;`, since none of them uses all of it.

mod rtl_tcp;

use std::ffi::OsString;
use std::thread;
use std::time::{Duration, Instant};

pub use rtl_tcp::{Fault, RtlTcp, Tuning};

/// The program under test: the one that SSTVD names, or else this build's.
pub fn sstvd() -> OsString {
    std::env::var_os("SSTVD").unwrap_or(env!("CARGO_BIN_EXE_sstvd").into())
}

/// Waits for a condition, and fails the test if it does not come in time.
#[track_caller]
pub fn wait_until(seconds: u64, what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(seconds);
    while !holds() {
        assert!(Instant::now() < deadline, "waited {seconds} s for {what}");
        thread::sleep(Duration::from_millis(20));
    }
}
