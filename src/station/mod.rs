//! The scheduler and its supervisor.

mod element_updater;
mod fan_out;
#[cfg(test)]
mod format_1_tests;
mod heap;
pub mod hearing;
pub mod live;
pub mod loan;
#[cfg(test)]
mod long_run;
mod maintenance;
mod problems;
mod saved_state;
mod scheduler;
pub mod status;
pub mod status_file;
mod supervisor;
mod systemd;
#[cfg(test)]
mod testing;
mod tuner;
#[cfg(test)]
mod writing_tests;

pub use live::{Live, Notice};
pub use scheduler::fits_beside;
pub use status::Status;
pub use supervisor::Station;
#[cfg(feature = "watch-soak")]
pub use supervisor::fast_run::run_fast;
