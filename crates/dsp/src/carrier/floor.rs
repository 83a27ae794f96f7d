//! Follows the noise beside the channel through changes of gain, by a median and a bilateral filter.
//!
//! Short spectra give a reading every few milliseconds, from the bins that hold only noise in the
//! long one. Their running median keeps a step sharp and ignores sparks. Each reading is then
//! averaged with all those nearby in time whose median is like its own.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::spectrum::{Analyser, Spectrum};
use crate::filter::{mean, quantile};
use crate::tuned::carrier::*;

/// Readings in a segment.
pub(super) const READINGS: usize = 64;
/// A short spectrum's bin is this many of the long one's.
const BINS_PER_BIN: usize = 16;
const BANDS: usize = 6;
const FEWEST_BINS: usize = 2 * BANDS;

pub(super) struct NoiseFloor {
    analyser: Analyser,
    /// Power per input sample, for whole segments; zero where there is none.
    readings: VecDeque<f32>,
    /// Twice a reading's scatter, as a share of it.
    spread: f32,
}

impl NoiseFloor {
    pub(super) fn new(long_bins: usize) -> Self {
        Self {
            analyser: Analyser::with_bins(long_bins / BINS_PER_BIN),
            readings: VecDeque::new(),
            spread: 0.0,
        }
    }

    pub(super) fn segments(&self) -> usize {
        self.readings.len() / READINGS
    }

    pub(super) fn forget(&mut self, segments: usize) {
        self.readings
            .drain(..segments.min(self.segments()) * READINGS);
    }

    /// Appends a segment. `long` has `noise` in a bin of noise, and the channel in `occupied`.
    /// Where too little lies beside the channel, `fallback` stands for every reading.
    pub(super) fn read(
        &mut self,
        segment: &[Complex32],
        long: &Spectrum,
        noise: f32,
        occupied: &Range<usize>,
        fallback: f32,
    ) {
        let is_quiet: Vec<bool> = (long.power.chunks(BINS_PER_BIN).enumerate())
            .map(|(bin, fine)| {
                QUIET_BIN_RATIO.contains(&(mean(fine.iter().copied()) / noise))
                    && !occupied.contains(&(bin * BINS_PER_BIN))
            })
            .collect();
        // A strong neighbour leaks two bins to each side.
        let around = is_quiet.windows(5).zip(2..);
        let quiet: Vec<usize> = around
            .filter(|(near, _)| !near.contains(&false))
            .map(|(_, bin)| bin)
            .collect();
        self.spread = 2.0 * (2.0 / quiet.len().max(FEWEST_BINS) as f32).sqrt();
        let (bins, end) = (self.analyser.bins(), self.readings.len() + READINGS);
        if quiet.len() < FEWEST_BINS {
            return self.readings.resize(end, fallback);
        }
        for frame in segment
            .get(bins / 2..)
            .unwrap_or(&[])
            .windows(bins)
            .step_by(2 * bins)
        {
            let spectrum = self.analyser.transform(frame);
            let mut bands = [0.0; BANDS];
            for (band, bins) in bands
                .iter_mut()
                .zip(quiet.chunks_exact(quiet.len() / BANDS))
            {
                *band = bins
                    .iter()
                    .map(|&bin| spectrum[bin].norm_sqr())
                    .sum::<f32>()
                    / bins.len() as f32;
            }
            // A change of gain lifts every band, and a neighbour's packet only some.
            let most = (1.0 + 5.0 * self.spread) * quantile(&mut bands, 0.4);
            self.readings
                .push_back(mean(bands.into_iter().filter(|band| *band <= most)));
        }
        self.readings.resize(end, 0.0);
    }

    /// The noise during each of a segment's readings; zero if it is unknown.
    pub(super) fn of(&mut self, segment: usize) -> [f32; READINGS] {
        let readings = &*self.readings.make_contiguous();
        let mut near = Vec::with_capacity(2 * GAIN_MEDIAN_REACH_READINGS + 1);
        let mut median = |at: usize| {
            near.clear();
            near.extend(
                &readings[at.saturating_sub(GAIN_MEDIAN_REACH_READINGS)
                    ..(at + GAIN_MEDIAN_REACH_READINGS + 1).min(readings.len())],
            );
            quantile(&mut near, 0.5)
        };
        // Medians change seldom, so one serves for several readings.
        const SHARED: usize = 8;
        let groups: Vec<(f32, f32, f32)> = (readings.chunks(SHARED).enumerate())
            .map(|(n, group)| {
                let level = median(n * SHARED + SHARED / 2);
                let usual = group
                    .iter()
                    .filter(|own| (*own - level).abs() < 1.6 * self.spread * level);
                let (sum, count) =
                    usual.fold((0.0, 0.0), |(sum, count), own| (sum + own, count + 1.0));
                (level, sum, count)
            })
            .collect();
        let mut known = (0.0, 0.0);
        let is_like = |a: f32, b: f32| a < SAME_GAIN_RATIO * b && b < SAME_GAIN_RATIO * a;
        let around = |level: f32| {
            let alike = groups.iter().filter(|group| is_like(group.0, level));
            let (sum, count) = alike.fold((0.0, 0.0), |(sum, count), group| {
                (sum + group.1, count + group.2)
            });
            if count > 0.0 { sum / count } else { level }
        };
        std::array::from_fn(|n| {
            let level = median(segment * READINGS + n);
            if !is_like(level, known.0) {
                // Twice, so that a median that is off does not choose its own company.
                let noise = around(around(level));
                known = (noise, noise);
            }
            known.1
        })
    }
}
