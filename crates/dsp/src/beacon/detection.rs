//! Finds FM signals in a spectrum: an energy detector, then a mean shift to each one's centroid.
//!
//! Whatever the modulation, the centroid of an FM signal's power is its carrier.

use super::periodogram::Spectrum;
use crate::CNR_BANDWIDTH_HZ;
use crate::filter::moving_mean;

/// Most of the power of voice, packets and SSTV lies within this of the carrier, ...
const CORE_HZ: f64 = 5_000.0;
/// ... all of it within this, ...
pub(super) const CHANNEL_HZ: f64 = CNR_BANDWIDTH_HZ / 2.0;
/// ... and none between there and here.
pub(super) const FLANK_HZ: f64 = 10_500.0;
const LEAST_SIGMAS: f32 = 5.0;
/// Above this, the wider window adds less noise than the narrow one adds bias.
const STRONG_CNR: f32 = 1.0;
/// Flanks with more than this share of the channel's density belong to something wider.
const MOST_FLANK_SHARE: f32 = 0.3;
const MEAN_SHIFT_STEPS: usize = 6;
const MOST_DETECTIONS: usize = 4;

#[derive(Clone, Copy, Debug)]
pub(super) struct Detection {
    pub hz: f64,
    /// The standard deviation that noise gives `hz`.
    pub scatter_hz: f64,
    pub cnr: f32,
}

impl Detection {
    pub fn cnr_db(&self) -> f32 {
        10.0 * self.cnr.log10()
    }
}

/// The strongest first.
pub(super) fn detect(spectrum: &Spectrum) -> Vec<Detection> {
    let core_bins = (CORE_HZ / spectrum.bin_hz) as usize;
    let mut means = moving_mean(&spectrum.excess, core_bins);
    let least_mean = LEAST_SIGMAS * spectrum.cnr_scatter(CORE_HZ) * (CHANNEL_HZ / CORE_HZ) as f32;
    let mut detections: Vec<Detection> = Vec::new();
    for _ in 0..MOST_DETECTIONS {
        let peak = (0..means.len()).max_by(|&a, &b| means[a].total_cmp(&means[b]));
        let Some(peak) = peak.filter(|&peak| means[peak] > least_mean) else {
            break;
        };
        let end = (peak + 2 * core_bins + 1).min(means.len());
        means[peak.saturating_sub(2 * core_bins)..end].fill(0.0);
        let is_new = |new: &Detection| {
            detections
                .iter()
                .all(|old| (old.hz - new.hz).abs() > CORE_HZ)
        };
        detections.extend(centre(spectrum, spectrum.hz(peak)).filter(is_new));
    }
    detections
}

fn centre(spectrum: &Spectrum, mut hz: f64) -> Option<Detection> {
    let reach_hz = match spectrum.cnr(hz, CHANNEL_HZ) > STRONG_CNR {
        true => CHANNEL_HZ,
        false => CORE_HZ,
    };
    for _ in 0..MEAN_SHIFT_STEPS {
        let bins = spectrum.between(hz - reach_hz, hz + reach_hz);
        let (moment, mass) = bins.fold((0.0, 0.0), |(moment, mass), (at_hz, excess)| {
            (
                moment + (at_hz - hz) * f64::from(excess),
                mass + f64::from(excess),
            )
        });
        if mass <= 0.0 {
            return None;
        }
        hz += (moment / mass).clamp(-reach_hz, reach_hz);
    }
    let (inner, cnr) = (spectrum.cnr(hz, reach_hz), spectrum.cnr(hz, CHANNEL_HZ));
    let flank_hz = FLANK_HZ - CHANNEL_HZ;
    let most_flanks = MOST_FLANK_SHARE * cnr * (flank_hz / CHANNEL_HZ) as f32
        + 2.0 * spectrum.cnr_scatter(flank_hz);
    let is_inside =
        spectrum.first_hz < hz - CHANNEL_HZ && hz + CHANNEL_HZ < spectrum.hz(spectrum.excess.len());
    let is_compact = spectrum.cnr(hz, FLANK_HZ) - cnr < most_flanks;
    (is_inside && is_compact && inner.min(cnr) > 0.0).then(|| Detection {
        hz,
        scatter_hz: reach_hz / 3f64.sqrt() * f64::from(spectrum.cnr_scatter(reach_hz) / inner),
        cnr,
    })
}
