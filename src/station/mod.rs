//! The scheduler and its supervisor.
