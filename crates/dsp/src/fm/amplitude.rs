//! The carrier's amplitude through fades, by multiscale Wiener smoothing of the excess power.
//!
//! A slow mean is exact but lags, and a fast one is noisy. Each faster mean is believed by the share
//! of its variance that noise does not explain.

use crate::filter::{mean, smooth};
use crate::slices::IQ_PER_SLICE;
use crate::tuned::tone::*;

/// Each mean reaches twice this far to each side: from slow enough for -9 dB, to fast enough for flutter.
pub(super) const SLOWEST_REACH_SLICES: usize = 150;

/// The long-term mean of the CNR, and the variance about it.
#[derive(Default)]
pub(super) struct AmplitudeEstimate {
    cnr: f32,
    variance: f32,
}

/// The variance of a mean of this reach.
fn noise(cnr: f32, reach: usize) -> f32 {
    (1.0 + 2.0 * cnr.max(0.0)) / (1.5 * ((2 * reach + 1) * IQ_PER_SLICE) as f32)
}

impl AmplitudeEstimate {
    /// For each slice of the next window, from its power, of which the noise has one, and its weight.
    pub(super) fn next(&mut self, powers: &[f32], weights: &[f32]) -> Vec<f32> {
        let excess: Vec<f32> = powers
            .iter()
            .zip(weights)
            .map(|(power, weight)| weight * weight * (power - 1.0))
            .collect();
        let cubes: Vec<f32> = weights.iter().map(|weight| weight.powi(3)).collect();
        let counts = |reach| smooth(&cubes, reach);
        let mut cnrs = smooth(&excess, SLOWEST_REACH_SLICES);
        cnrs.iter_mut()
            .zip(counts(SLOWEST_REACH_SLICES))
            .for_each(|(cnr, count)| *cnr /= count + 1e-6);
        let (now, scatter) = (
            cnrs[cnrs.len() / 2],
            AMPLITUDE_CAUTION * noise(self.cnr, SLOWEST_REACH_SLICES),
        );
        let surprise = (now - self.cnr).powi(2);
        self.variance += AMPLITUDE_RENEWAL_SHARE * (surprise - self.variance).min(20.0 * scatter);
        for cnr in &mut cnrs {
            let variance = self.variance.max((*cnr - self.cnr).powi(2) / 4.0);
            *cnr += (self.cnr - *cnr) * (scatter / variance).min(0.85);
        }
        self.cnr += (now - self.cnr) * AMPLITUDE_RENEWAL_SHARE.max(1.0 - 6.0 * scatter / surprise);
        for reach in FASTER_REACHES_SLICES {
            let rest: Vec<f32> = (excess.iter().zip(&cubes).zip(&cnrs))
                .map(|((excess, cube), cnr)| excess - cube * cnr)
                .collect();
            let changes = smooth(&rest, reach);
            let noise = noise(mean(cnrs.iter().copied()), reach);
            let belief = 1.0
                - AMPLITUDE_CAUTION * noise / mean(changes.iter().map(|change| change * change));
            if belief > 0.0 {
                for ((cnr, change), count) in cnrs.iter_mut().zip(changes).zip(counts(reach)) {
                    *cnr += belief * change / count.max(0.5);
                }
            }
        }
        cnrs.iter()
            .zip(weights)
            .map(|(cnr, weight)| (cnr.max(0.0) * weight).sqrt())
            .collect()
    }
}
