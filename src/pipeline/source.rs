//! Where a channel's samples come from, and what that says of their time and frequency.

use std::sync::Arc;

use blocks::Doppler;
use chrono::{DateTime, TimeDelta, Utc};
use orbit::Predictor;
use sstv::{Placement, Reception};

use crate::archive::{Origin, PassId, PictureRecord, Rendering};

/// A picture whose header came before this was not heard from its beginning.
const HEADER_HEARD_AFTER_S: f64 = 3.0;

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
    /// Any of the satellite's transmitters may be heard there, and anyone can send through a repeater.
    pub is_beacon: bool,
    /// Why nothing was heard before its first sample, to follow "because".
    pub late_start: Option<&'static str>,
}

impl Source {
    pub(super) fn record(&self, reception: &Reception) -> PictureRecord {
        let mut record = PictureRecord::new(reception, &self.origin, self.rendering);
        let is_cut =
            record.placement != Placement::Header && record.offset_s < HEADER_HEARD_AFTER_S;
        let cause = self.late_start.filter(|_| is_cut && !record.complete);
        (record.warnings)
            .extend(cause.map(|cause| format!("The top of a picture is missing because {cause}.")));
        record
    }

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
