//! The scheduler and its supervisor.

pub mod live;
pub mod status;

pub use live::{Live, Notice};
pub use status::Status;
