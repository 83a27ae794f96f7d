//! Receivers, behind one trait.

mod settings;
mod source;

pub(crate) use settings::{Gain, Settings};
pub(crate) use source::Source;
