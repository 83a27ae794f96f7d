//! Recordings as sources of samples: audio and IQ, from files and pipes.
//!
//! This crate is a part of sstvd and no interface: anything in it may change.
#![doc(hidden)]

mod apple;
mod au;
pub mod band;
mod channels;
mod claims;
mod codec;
mod compressed;
mod content;
pub mod expected_panic;
mod floats;
mod folder;
mod foreign;
mod input;
mod merit;
pub mod names;
mod open;
#[cfg(feature = "all-codecs")]
mod opus;
mod pcm;
mod scale;
mod sdriq;
pub mod sidebands;
mod sigmf;
#[cfg(test)]
mod tests;
mod true_rate;
mod wav;

use chrono::{DateTime, Utc};

pub use channels::Downmix;
use dsp::Samples;
pub use floats::Floats;
pub use folder::recordings_in;
pub use input::{ReadAt, is_standard_input};
pub use open::{Recording, data_file};
pub use pcm::RawFormat;
pub use true_rate::likely_rates;
pub use wav::wav_bytes;

/// Samples are read a quarter of a second at a time, so that a pipe is decoded as it flows...
const PIECE_S: f64 = 0.25;
/// ...or fewer, to stay in the cache.
const MOST_PIECE_FRAMES: usize = 1 << 16;
const MOST_CHANNELS: usize = 8;

fn piece_frames(rate_hz: f64) -> usize {
    ((PIECE_S * rate_hz) as usize).clamp(1, MOST_PIECE_FRAMES)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Audio,
    Iq,
}

/// What one source (the user, a header, a file's name) says about a recording.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Facts {
    /// Matters only where there is no header.
    pub format: Option<RawFormat>,
    pub content: Option<Content>,
    pub rate_hz: Option<f64>,
    /// What the receiver was tuned to.
    pub centre_hz: Option<f64>,
    pub start: Option<DateTime<Utc>>,
    /// Whether `start` is from a local time, which was taken to be this computer's.
    pub is_zone_assumed: bool,
    /// True of the IQ that sstvd keeps.
    pub is_doppler_free: bool,
}

impl Facts {
    /// Fills what is unknown from a less trusted source.
    fn or(self, other: Self) -> Self {
        Self {
            format: self.format.or(other.format),
            content: self.content.or(other.content),
            rate_hz: self.rate_hz.or(other.rate_hz),
            centre_hz: self.centre_hz.or(other.centre_hz),
            start: self.start.or(other.start),
            is_zone_assumed: if self.start.is_some() {
                self.is_zone_assumed
            } else {
                other.is_zone_assumed
            },
            is_doppler_free: self.is_doppler_free || other.is_doppler_free,
        }
    }
}

/// The recording may be fine, but the user has to say more about it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NeedsFlag(pub String);
