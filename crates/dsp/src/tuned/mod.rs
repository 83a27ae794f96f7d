//! The constants that were found by experiment, on simulated signals, and can be neither derived nor
//! looked up.

pub(crate) mod carrier;
pub(crate) mod dial;
pub(crate) mod restoring;
pub(crate) mod tone;
