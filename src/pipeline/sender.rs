//! Tells who sent a picture that several channels have heard, by whose Doppler curve it follows.

use std::ops::Range;
use std::sync::Arc;

use blocks::Doppler;
use chrono::{DateTime, TimeDelta, Utc};
use dsp::filter::median;

use super::source::Source;

/// One receiver cannot hear two pictures this close at once.
const SAME_CARRIER_HZ: f32 = 4_000.0;
/// Two receivers' crystals differ by less.
const SAME_CARRIER_ELSEWHERE_HZ: f32 = 60_000.0;
const SAME_MOMENT: TimeDelta = TimeDelta::seconds(1);
/// Old elements put a satellite this far ahead or behind.
const MOST_LEAD_S: i32 = 15;
const JUDGED_POINTS: usize = 40;
/// A curve is ruled out by one that fits twice as well, beyond this scatter of the readings.
const SCATTER_HZ: f32 = 30.0;
/// A transmitter that warms up strays less from its curve.
const MOST_MISFIT_HZ: f32 = 300.0;

/// One channel's account of a picture.
#[derive(Clone)]
pub(super) struct Sighting {
    pub source: Arc<Source>,
    pub doppler: Option<Doppler>,
    /// Where the receiver's known error puts the carrier.
    pub expected_hz: f64,
    /// When row 0 began, and when rows were heard.
    pub start: DateTime<Utc>,
    pub heard: Range<DateTime<Utc>>,
    /// The carrier's frequency as it was received meanwhile. Empty for sound.
    pub track_hz: Vec<(DateTime<Utc>, f64)>,
}

impl Sighting {
    pub fn length(&self) -> TimeDelta {
        self.heard.end - self.heard.start
    }

    pub fn is_same_transmission(&self, other: &Self) -> bool {
        let overlap = self.heard.end.min(other.heard.end) - self.heard.start.max(other.heard.start);
        if overlap * 2 < self.length().min(other.length()) {
            return false;
        }
        let apart_hz = self.track_hz.iter().filter_map(|(time, hz)| {
            let next = other.track_hz.partition_point(|point| point.0 < *time);
            let near = other
                .track_hz
                .get(next)
                .filter(|point| point.0 - *time < SAME_MOMENT)?;
            Some((near.1 - hz).abs() as f32)
        });
        median(apart_hz).is_some_and(|hz| match self.source.receiver == other.source.receiver {
            true => hz < SAME_CARRIER_HZ,
            false => {
                hz < SAME_CARRIER_ELSEWHERE_HZ && (self.start - other.start).abs() < SAME_MOMENT
            }
        })
    }

    /// How far a track usually strays from this satellite's curve, and from its expected place.
    fn misfit_hz(&self, track_hz: &[(DateTime<Utc>, f64)]) -> (f32, f32) {
        let zero = self.source.time(0.0);
        let with_lead = |lead_s: i32| {
            let points = track_hz.iter().step_by(track_hz.len() / JUDGED_POINTS + 1);
            let offset_hz = |(time, hz): &(DateTime<Utc>, f64)| {
                let time_s = (*time - zero).as_seconds_f64() + f64::from(lead_s);
                let shift_hz = self.doppler.as_ref().map_or(0.0, |d| (d.shift_hz)(time_s));
                (hz - self.source.frequency_hz() as f64 - shift_hz - self.expected_hz) as f32
            };
            let offsets_hz: Vec<f32> = points.map(offset_hz).collect();
            let usual_hz = median(offsets_hz.iter().copied())?;
            Some((
                median(offsets_hz.iter().map(|hz| (hz - usual_hz).abs()))?,
                usual_hz.abs(),
            ))
        };
        let fits = (-MOST_LEAD_S..=MOST_LEAD_S).filter_map(with_lead);
        let least_hz = fits.map(|fit| fit.0).reduce(f32::min);
        least_hz
            .zip(with_lead(0).map(|fit| fit.1))
            .unwrap_or_default()
    }

    pub fn name(&self) -> &str {
        let name = self.source.origin.satellite_name.as_deref();
        name.unwrap_or("the satellite")
    }
}

/// Of one transmission's sightings, the index of its sender's, and any doubt as a sentence.
pub(super) fn sender(sightings: &[&Sighting]) -> (usize, Option<String>) {
    let longest = sightings.iter().max_by_key(|one| one.track_hz.len());
    let track_hz = longest.map_or(&[][..], |one| &one.track_hz);
    let fits: Vec<_> = sightings
        .iter()
        .map(|one| one.misfit_hz(track_hz))
        .collect();
    let least_hz = fits
        .iter()
        .fold(f32::INFINITY, |least, fit| least.min(fit.0));
    let possible = || (0..fits.len()).filter(|&n| fits[n].0 <= 2.0 * least_hz + SCATTER_HZ);
    // In doubt it is a satellite's, as only those are stacked.
    let claim = |&n: &usize| (sightings[n].source.origin.is_watch, fits[n].1 as u32);
    let best = possible().min_by_key(claim).unwrap_or(0);
    let rival = possible().find(|&n| sightings[n].source.pass != sightings[best].source.pass);
    let name = sightings[best].name();
    let doubt = match rival {
        _ if least_hz > MOST_MISFIT_HZ && sightings[best].doppler.is_some() => Some(format!(
            "A picture did not follow the Doppler curve of {name}, so it may be from another sender."
        )),
        Some(rival) => Some(format!(
            "A picture fits both {name} and {}. It is saved once, under {name}.",
            sightings[rival].name()
        )),
        None => None,
    };
    (best, doubt)
}
