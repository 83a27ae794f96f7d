//! Finds SSTV on single sideband in IQ.
//!
//! A survey proposes dials. It cannot tell a sync pulse from a black or white stripe, so one sender
//! may give several, shifted or mirrored. The decoder tries those, and its pulses choose.

mod survey;

use std::cmp::Ordering;

use anyhow::Result;
use dsp::Sideband;

use self::survey::{PICTURE_HZ, SYNC_HZ, SidebandSurvey};
use super::Recording;
use super::merit::Merit;

/// Closer than this, the decoder tunes itself.
const SAME_DIAL_HZ: f64 = 200.0;

/// How to tune a sideband receiver.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dial {
    /// From the recording's centre.
    pub offset_hz: f64,
    pub sideband: Sideband,
}

impl Dial {
    /// Whether both would hear the same sender: as it is, or as the image that a receiver makes of it.
    pub fn overlaps(self, other: Self) -> bool {
        let is_image = self.sideband != other.sideband
            && (self.offset_hz + other.offset_hz).abs() < SAME_DIAL_HZ;
        let is_near = |a: f64, b: f64| (a - b).abs() < PICTURE_HZ.end - SYNC_HZ.start;
        is_image
            || is_near(self.offset_hz, other.offset_hz)
            || is_near(self.place_hz(1750.0), other.place_hz(1750.0))
    }

    fn place_hz(self, tone_hz: f64) -> f64 {
        match self.sideband {
            Sideband::Upper => self.offset_hz + tone_hz,
            Sideband::Lower => self.offset_hz - tone_hz,
        }
    }
}

/// Of dials that overlap, the best comes first.
///
/// The IQ is read several times, while `proceed`, which is told the seconds so far, says so.
pub fn dials(
    open: impl Fn() -> Result<Recording>,
    mut proceed: impl FnMut(f64) -> bool,
) -> Result<Vec<Dial>> {
    let proposed = proposals(open()?, f64::INFINITY, &mut proceed);
    let mut tried = Vec::new();
    for &dial in &proposed {
        let has_rival = proposed
            .iter()
            .any(|&other| other != dial && dial.overlaps(other));
        let merit = if has_rival {
            Merit::of_sideband(open()?, dial, &mut proceed)?
        } else {
            Merit::default()
        };
        tried.push((dial, merit));
    }
    tried.sort_by(|(_, a), (_, b)| b.partial_cmp(a).unwrap_or(Ordering::Equal));
    Ok(tried.into_iter().map(|(dial, _)| dial).collect())
}

/// Those within `half_width_hz` of the centre.
pub(super) fn proposals(
    recording: Recording,
    half_width_hz: f64,
    proceed: impl FnMut(f64) -> bool,
) -> Vec<Dial> {
    let mut survey = SidebandSurvey::new(recording.rate_hz, half_width_hz);
    for samples in recording.skim(proceed) {
        survey.add(samples);
    }
    let mut dials = survey.finish();
    dials.retain(|dial| dial.offset_hz.abs() < half_width_hz);
    dials
}
