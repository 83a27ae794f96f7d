//! Where to put a receiver's centre frequency.

use crate::config::{Downlink, Receiver, Satellite};

/// Doppler and crystal error keep a signal within this of its nominal frequency.
const SEARCH_BAND_HZ: f64 = 45_000.0;
/// This far from a signal, the centre spike is outside its search band and filtered away.
const SPIKE_CLEARANCE_HZ: f64 = 100_000.0;
/// The share of the sample rate, on each side, before the receiver's filter rolls off.
const FLAT_SHARE: f64 = 0.4;

/// The distances from the centre at which a signal is received well.
#[derive(Clone, Copy, Debug)]
pub struct Passband {
    nearest_hz: f64,
    farthest_hz: f64,
}

impl Passband {
    /// A radio on a sound card has none: it hears the one frequency that it is tuned to.
    pub fn of(receiver: &Receiver) -> Option<Self> {
        (!receiver.source.is_audio()).then(|| Self::new(receiver.settings.sample_rate_hz))
    }

    pub fn new(rate_hz: f64) -> Self {
        // A narrow receiver has room only halfway between its spike and its edge.
        let nearest_hz = SPIKE_CLEARANCE_HZ.min(0.24 * rate_hz).round();
        let farthest_hz = (FLAT_SHARE * rate_hz - SEARCH_BAND_HZ).round();
        Self {
            nearest_hz,
            farthest_hz: farthest_hz.max(nearest_hz),
        }
    }

    pub fn holds(self, centre_hz: f64, frequency_hz: f64) -> bool {
        let distance_hz = (frequency_hz - centre_hz).abs();
        (self.nearest_hz - 1.0..=self.farthest_hz + 1.0).contains(&distance_hz)
    }

    /// A centre that holds all of `needed_hz`, as many of `welcome_hz` as can be, and then of
    /// `beacons_hz`.
    pub fn centre_for(
        self,
        needed_hz: &[f64],
        welcome_hz: &[f64],
        beacons_hz: &[f64],
    ) -> Option<f64> {
        let Self {
            nearest_hz: near,
            farthest_hz: far,
        } = self;
        let cost = |&centre_hz: &f64| {
            let left_out = |all_hz: &[f64]| {
                all_hz
                    .iter()
                    .filter(|&&hz| !self.holds(centre_hz, hz))
                    .count()
            };
            let distances = needed_hz.iter().map(|hz| (hz - centre_hz).abs() as u64);
            (left_out(welcome_hz), left_out(beacons_hz), distances.max())
        };
        // If any centre will do, so will one that puts some signal on an edge.
        (needed_hz.iter().chain(welcome_hz).chain(beacons_hz))
            .flat_map(|hz| [hz - near, hz + near, hz - far, hz + far].map(f64::round))
            .filter(|&centre_hz| needed_hz.iter().all(|&hz| self.holds(centre_hz, hz)))
            .min_by_key(cost)
    }
}

/// Whether one tuning of some receiver can hold both a downlink and this beacon.
pub fn fits_beside(receivers: &[Receiver], satellite: &Satellite, beacon_hz: f64) -> bool {
    let fits = |receiver: &Receiver, downlink: &Downlink| {
        let both_hz = [downlink.frequency_hz, beacon_hz];
        both_hz.iter().all(|&hz| receiver.covers(hz))
            && Passband::of(receiver)
                .is_some_and(|passband| passband.centre_for(&both_hz, &[], &[]).is_some())
    };
    (receivers.iter()).any(|receiver| {
        satellite
            .downlinks
            .iter()
            .any(|downlink| fits(receiver, downlink))
    })
}
