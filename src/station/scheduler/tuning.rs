//! Where to put a receiver's centre frequency.

use crate::config::{Downlink, FLAT_SHARE, Receiver, Satellite, Source};

/// Doppler and crystal error keep a signal within this of its nominal frequency.
const SEARCH_BAND_HZ: f64 = 45_000.0;
/// This far from a signal, the centre spike is outside its search band and filtered away.
const SPIKE_CLEARANCE_HZ: f64 = 100_000.0;
/// A program that gives less than this has cut it out of a wider band, and left the spike behind.
const NARROWEST_DONGLE_RATE_HZ: f64 = 200_000.0;

/// The distances from the centre at which a signal is received well.
#[derive(Clone, Copy, Debug)]
pub struct Passband {
    nearest_hz: f64,
    farthest_hz: f64,
    /// The only centre that it can have.
    fixed_hz: Option<f64>,
}

impl Passband {
    /// A radio on a sound card has none: it hears the one frequency that it is tuned to.
    pub fn of(receiver: &Receiver) -> Option<Self> {
        let rate_hz = receiver.settings.sample_rate_hz;
        let without_spike = |farthest_hz: f64| Self {
            nearest_hz: 0.0,
            farthest_hz: farthest_hz.max(0.0),
            fixed_hz: receiver.fixed_hz,
        };
        match (&receiver.source, receiver.fixed_hz) {
            (source, _) if source.is_audio() => None,
            (_, Some(fixed_hz)) => Some(without_spike(receiver.max_frequency_hz - fixed_hz)),
            (Source::Command(_), None) if rate_hz < NARROWEST_DONGLE_RATE_HZ => {
                Some(without_spike(FLAT_SHARE * rate_hz - SEARCH_BAND_HZ))
            }
            _ => Some(Self::new(rate_hz)),
        }
    }

    pub fn new(rate_hz: f64) -> Self {
        // A narrow receiver has room only halfway between its spike and its edge.
        let nearest_hz = SPIKE_CLEARANCE_HZ.min(0.24 * rate_hz).round();
        let farthest_hz = (FLAT_SHARE * rate_hz - SEARCH_BAND_HZ).round();
        Self {
            nearest_hz,
            farthest_hz: farthest_hz.max(nearest_hz),
            fixed_hz: None,
        }
    }

    pub fn holds(self, centre_hz: f64, frequency_hz: f64) -> bool {
        let distance_hz = (frequency_hz - centre_hz).abs();
        (self.nearest_hz - 1.0..=self.farthest_hz + 1.0).contains(&distance_hz)
    }

    pub fn fits(self, needed_hz: &[f64]) -> bool {
        self.centre_for(needed_hz, &[], None).is_some()
    }

    /// A centre that holds all of `needed_hz`, and as much as can be of each list of `wishes_hz`
    /// in turn. If `present_hz` does as well as any, it stays.
    pub fn centre_for(
        self,
        needed_hz: &[f64],
        wishes_hz: &[Vec<f64>],
        present_hz: Option<f64>,
    ) -> Option<f64> {
        let cost = |&centre_hz: &f64| {
            let left_out = |all_hz: &Vec<f64>| {
                let is_left_out = |hz: &&f64| !self.holds(centre_hz, **hz);
                all_hz.iter().filter(is_left_out).count()
            };
            let distances = needed_hz.iter().map(|hz| (hz - centre_hz).abs() as u64);
            let left_out = Vec::from_iter(wishes_hz.iter().map(left_out));
            (left_out, Some(centre_hz) != present_hz, distances.max())
        };
        // If any centre will do, so will one that puts some signal on an edge.
        let (near, far) = (self.nearest_hz, self.farthest_hz);
        (needed_hz.iter().chain(wishes_hz.iter().flatten()))
            .flat_map(|hz| [hz - near, hz + near, hz - far, hz + far].map(f64::round))
            .chain(present_hz)
            .map(|centre_hz| self.fixed_hz.unwrap_or(centre_hz))
            .filter(|&centre_hz| needed_hz.iter().all(|&hz| self.holds(centre_hz, hz)))
            .min_by_key(cost)
    }
}

/// Whether one tuning of some receiver can hold both a downlink and this beacon.
pub fn fits_beside(receivers: &[Receiver], satellite: &Satellite, beacon_hz: f64) -> bool {
    let fits = |receiver: &Receiver, downlink: &Downlink| {
        let both_hz = [downlink.frequency_hz, beacon_hz];
        both_hz.iter().all(|&hz| receiver.covers(hz))
            && Passband::of(receiver).is_some_and(|passband| passband.fits(&both_hz))
    };
    (receivers.iter()).any(|receiver| {
        satellite
            .downlinks
            .iter()
            .any(|downlink| fits(receiver, downlink))
    })
}
