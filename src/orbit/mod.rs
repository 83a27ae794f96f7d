//! Elements, look angles, Doppler and the pass search. No I/O.

mod elements;
mod ephemeris;
mod locator;
mod observer;
mod passes;
mod predictor;
#[cfg(test)]
mod tests;
mod tle;

pub(crate) use elements::MeanElements;
pub use elements::{Elements, ElementsError};
pub(crate) use ephemeris::{Ephemeris, LONGEST_FORECAST};
pub use observer::Observer;
pub use passes::Pass;
pub use predictor::{Look, Predictor};
pub(crate) use tle::parse_catalogue_number;
