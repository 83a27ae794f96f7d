//! Recordings as sources of samples.

mod samples;

pub(crate) use samples::Samples;
