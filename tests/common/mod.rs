//! What several tests share. Declare it as `pub mod common;`, since none of them uses all of it.

mod rtl_tcp;

use std::thread;
use std::time::{Duration, Instant};

pub use rtl_tcp::{Fault, RtlTcp, Tuning};

/// Waits for a condition, and fails the test if it does not come in time.
#[track_caller]
pub fn wait_until(seconds: u64, what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(seconds);
    while !holds() {
        assert!(Instant::now() < deadline, "waited {seconds} s for {what}");
        thread::sleep(Duration::from_millis(20));
    }
}
