//! Where a channel's samples come from, and what that says of their time and frequency.

use std::sync::Arc;

use blocks::Doppler;
use chrono::{DateTime, TimeDelta, Utc};
use orbit::Predictor;

use crate::archive::{Origin, Rendering};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct PassId(pub u64);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ChannelId(pub u64);

/// What a channel's pictures and records say of where they came from.
#[derive(Clone, Debug, Default)]
pub struct Source {
    pub origin: Origin,
    pub rendering: Rendering,
    /// The rest matters only in an archive.
    pub pass: PassId,
    pub channel: ChannelId,
    pub receiver: String,
}

impl Source {
    pub(super) fn time(&self, time_s: f64) -> DateTime<Utc> {
        after(self.origin.time_zero.unwrap_or_default(), time_s)
    }

    pub(super) fn frequency_hz(&self) -> u64 {
        self.origin.frequency_hz.unwrap_or_default()
    }
}

/// The shift of a satellite's signal in samples of which the first is at `start`.
pub fn doppler(predictor: Arc<Predictor>, frequency_hz: f64, start: DateTime<Utc>) -> Doppler {
    Doppler::new(frequency_hz, move |time_s| {
        predictor.doppler_hz(after(start, time_s), frequency_hz)
    })
}

/// Saturates far beyond any pass.
pub fn after(start: DateTime<Utc>, seconds: f64) -> DateTime<Utc> {
    start + TimeDelta::microseconds((seconds.clamp(-1e9, 1e9) * 1e6) as i64)
}

/// A crystal that runs fast tunes too high, so signals appear too low.
pub fn error_ppm(offset_hz: f64, frequency_hz: f64) -> f64 {
    crate::archive::rounded(-1e6 * offset_hz / frequency_hz, 1).unwrap_or(0.0)
}

pub fn offset_hz(error_ppm: f64, frequency_hz: f64) -> f64 {
    -1e-6 * error_ppm * frequency_hz
}
