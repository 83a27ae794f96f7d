//! The crate as other programs see it. Everything here is promised for ever.

mod decoders;
mod picture;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use image::RgbImage;

pub use self::decoders::{Decoder, DecoderBuilder, IqDecoder};
pub use self::picture::Picture;
use crate::{EncoderOptions, Mode, ToneEncoder};

const RATES_HZ: RangeInclusive<u32> = 8000..=192_000;

/// Why something could not be made, merged or read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SstvError {
    /// The sample rate, which is outside 8 to 192 kHz.
    #[error("{0} samples a second is not supported; resample to between 8000 and 192000")]
    Rate(u32),
    /// The number of bytes given, which is not that of the mode's picture.
    #[error("{1} bytes are not a {0} picture; give {width} by {height} pixels of three bytes", width = .0.width(), height = .0.height())]
    PictureSize(Mode, usize),
    /// The sample rate of IQ, which is outside 11 kHz to 64 MHz.
    #[error("IQ at {0} samples a second is not supported; resample to between 11000 and 64000000")]
    IqRate(u32),
    /// The range for the carrier is empty, outside the IQ, or over 200 kHz wide.
    #[error(
        "the carrier cannot be sought there; give a range around a frequency in the IQ, at most 200 kHz wide"
    )]
    CarrierRange,
    /// The pictures differ in mode or in what they show.
    #[error("these are not copies of one slide; merge only pictures that show the same")]
    DifferentSlides,
    /// Fewer than two separate receptions were given.
    #[error("there is nothing to merge; give two or more separate receptions of a slide")]
    NothingToMerge,
    /// Why the bytes are not those of a `.measured` file.
    #[error("the measurements cannot be read: {0}")]
    Unreadable(String),
}

fn checked(rate_hz: u32) -> Result<f64, SstvError> {
    RATES_HZ
        .contains(&rate_hz)
        .then_some(rate_hz.into())
        .ok_or(SstvError::Rate(rate_hz))
}

/// One SSTV transmission, as an iterator over audio samples between -1 and 1.
pub struct Encoder(ToneEncoder);

impl Encoder {
    /// `rgb` holds the mode's rows from the top, three bytes to a pixel.
    pub fn new(mode: Mode, rgb: &[u8], rate_hz: u32) -> Result<Self, SstvError> {
        let picture = RgbImage::from_raw(mode.width(), mode.height(), rgb.to_vec())
            .filter(|picture| picture.pixels().len() * 3 == rgb.len())
            .ok_or(SstvError::PictureSize(mode, rgb.len()))?;
        Ok(Self(ToneEncoder::new(
            mode,
            &picture,
            checked(rate_hz)?,
            &EncoderOptions::default(),
        )))
    }
}

impl Iterator for Encoder {
    type Item = f32;

    fn next(&mut self) -> Option<f32> {
        self.0.next()
    }
}
