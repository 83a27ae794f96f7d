//! The decoder and the encoder as other programs see them. Everything here is promised for ever.

use std::ops::RangeInclusive;

use image::RgbImage;

use crate::{
    Capture, DecoderOptions, Denoise, Effort, EncoderOptions, Event, Mode, ToneDecoder, ToneEncoder,
};
use dsp::{Stage, ToneFilter, ToneSlice};

const RATES_HZ: RangeInclusive<u32> = 8000..=192_000;

/// Why a decoder or an encoder could not be made.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SstvError {
    /// The sample rate, which is outside 8 to 192 kHz.
    #[error("{0} samples a second is not supported; resample to between 8000 and 192000")]
    Rate(u32),
    /// The number of bytes given, which is not that of the mode's picture.
    #[error("{1} bytes are not a {0} picture; give {width} by {height} pixels of three bytes", width = .0.width(), height = .0.height())]
    PictureSize(Mode, usize),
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

/// A received picture.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Picture {
    /// It also gives the size.
    pub mode: Mode,
    /// Rows from the top, three bytes to a pixel. Rows that never came are grey.
    pub rgb: Vec<u8>,
    /// When row 0 began, from the first sample; negative if that was before it.
    pub offset_s: f64,
    /// The callsign sent after it.
    pub fsk_id: Option<String>,
}

#[doc(hidden)]
impl From<Capture> for Picture {
    fn from(capture: Capture) -> Self {
        let reception = capture.measure(Effort::Full);
        let image = (reception.measurements).render(reception.colour_range, Denoise::Auto);
        Self {
            mode: capture.mode(),
            rgb: image.into_raw(),
            offset_s: reception.offset_s,
            fsk_id: reception.fsk_id,
        }
    }
}

/// Finds the pictures in mono audio that arrives in pieces of any size.
pub struct Decoder {
    filter: ToneFilter,
    decoder: ToneDecoder,
}

impl Decoder {
    /// For audio at 8 to 192 kHz.
    pub fn new(rate_hz: u32) -> Result<Self, SstvError> {
        Ok(Self {
            filter: ToneFilter::new(checked(rate_hz)?),
            decoder: ToneDecoder::new(DecoderOptions::default()),
        })
    }

    /// The pictures that these samples complete, a few seconds after their last rows.
    pub fn push(&mut self, audio: &[f32]) -> Vec<Picture> {
        let mut pictures = Vec::new();
        for piece in audio.chunks(1 << 16) {
            let mut tone = Vec::new();
            self.filter.process(piece, &mut tone);
            pictures.extend(self.decode(&tone, false));
        }
        pictures
    }

    /// The pictures that were still open at the end of the audio.
    pub fn finish(mut self) -> Vec<Picture> {
        let mut tone = Vec::new();
        self.filter.finish(&mut tone);
        self.decode(&tone, true)
    }

    fn decode(&mut self, tone: &[ToneSlice], last: bool) -> Vec<Picture> {
        let mut events = Vec::new();
        self.decoder.process(tone, &mut events);
        if last {
            self.decoder.finish(&mut events);
        }
        let picture = |event| match event {
            Event::Ended(capture) => Some(Picture::from(capture)),
            Event::Started { .. } | Event::Dropped => None,
        };
        events.into_iter().filter_map(picture).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wrong_rates_and_sizes_are_refused() {
        let mode: Mode = "robot8bw".parse().expect("a mode");
        assert_eq!(Decoder::new(0).err(), Some(SstvError::Rate(0)));
        assert_eq!(
            Encoder::new(mode, &[0; 57_600], 7999).err(),
            Some(SstvError::Rate(7999))
        );
        for bytes in [0, 57_599, 57_603] {
            assert_eq!(
                Encoder::new(mode, &vec![0; bytes], 8000).err(),
                Some(SstvError::PictureSize(mode, bytes))
            );
        }
    }
}
