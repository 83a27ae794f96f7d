//! Elements, look angles, Doppler and the pass search. No I/O.
//!
//! What these pages do not show is shared with sstvd's other crates, and is no interface.

mod elements;
mod ephemeris;
mod locator;
mod observer;
mod passes;
mod predictor;
#[cfg(test)]
mod tests;
mod tle;

pub use elements::{Elements, ElementsError};
pub use observer::Observer;
pub use passes::Pass;
pub use predictor::{Look, Predictor};
#[doc(hidden)]
pub use {
    elements::MeanElements,
    ephemeris::{Ephemeris, LONGEST_FORECAST},
    predictor::sidereal_time_rad,
    tle::parse_catalogue_number,
};
