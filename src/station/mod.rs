//! The scheduler and its supervisor.

mod clerk;
mod darkroom;
mod heap;
mod housekeeper;
pub mod live;
#[cfg(test)]
mod long_run;
mod memory;
mod problems;
mod scheduler;
mod spectrum;
pub mod status;
pub mod status_file;
mod supervisor;
mod systemd;
#[cfg(test)]
mod testing;
mod tuner;
mod workers;

use chrono::TimeDelta;

pub use live::{Live, Notice};
pub use status::Status;
pub use supervisor::Station;

/// Saturates far beyond any pass, so that it can be added to a date.
fn seconds(seconds: f64) -> TimeDelta {
    TimeDelta::microseconds((seconds.clamp(-1e9, 1e9) * 1e6) as i64)
}
