//! Frequency-line tracking: the Viterbi algorithm on the spectrogram of the squared carrier.
//!
//! It follows what the three-second survey cannot: fast drift, and steps.

use std::f32::consts::PI;

use num_complex::Complex32;

use super::squaring::SQUARED_RATE_HZ;
use crate::fft::{self, Fft, FftDirection};
use crate::filter::{best_by, moving_mean, quantile};
use crate::tuned::carrier::*;
use crate::vector::{larger, smaller, vectorised};

/// 32 ms, over which a picture's content leaves the carrier's phase about steady.
const BINS: usize = 128;
pub(super) const HOP: usize = BINS / 2;
const BIN_HZ: f32 = SQUARED_RATE_HZ / BINS as f32 / 2.0;
/// Under half the pitch of the lowest tone.
const TWIN_BINS: usize = 30;

type Scores = [f32; BINS];

pub(super) struct LineTracker {
    fft: Fft,
    window: [f32; BINS],
    /// For each frame so far, the best total of any track that ends in each bin.
    totals: Vec<Scores>,
}

impl LineTracker {
    pub(super) fn new() -> Self {
        let hann = |n: usize| (PI * (n as f32 + 0.5) / BINS as f32).sin();
        Self {
            fft: fft::plan(BINS, FftDirection::Forward),
            // Alternating signs put 0 Hz in the middle.
            window: std::array::from_fn(|n| if n % 2 == 0 { hann(n) } else { -hann(n) }),
            totals: Vec::new(),
        }
    }

    /// The carrier's offset in hertz in the middle of each frame, the first of which is `HOP` samples in.
    /// `squared` begins `advance` frames later than the last time. A pinned track keeps near 0 Hz.
    pub(super) fn follow(
        &mut self,
        squared: &[Complex32],
        advance: usize,
        is_pinned: bool,
    ) -> Vec<f32> {
        let mut frames = Vec::with_capacity(2 * squared.len());
        for frame in squared.windows(BINS).step_by(HOP) {
            frames.extend(frame.iter().zip(&self.window).map(|(z, window)| z * window));
        }
        self.fft.process(&mut frames);
        let noise = quantile(
            &mut frames
                .iter()
                .step_by(13)
                .map(Complex32::norm_sqr)
                .collect::<Vec<_>>(),
            0.5,
        ) / 0.693;
        let mut before = self
            .totals
            .get(advance - 1)
            .copied()
            .unwrap_or(std::array::from_fn(|bin| -0.01 * bin.abs_diff(HOP) as f32));
        self.totals.clear();
        for frame in frames.as_chunks().0 {
            before = extend(&before, frame, noise.max(1e-9), is_pinned);
            self.totals.push(before);
        }
        let bins = self.trace_back();
        let runs = bins.chunk_by(|a, b| (a - b).abs() < 1.5);
        let smoothed = runs.flat_map(|run| moving_mean(run, TRACK_SMOOTHING_FRAMES));
        smoothed.map(|bin| (bin - HOP as f32) * BIN_HZ).collect()
    }

    fn trace_back(&self) -> Vec<f32> {
        let mut bins = vec![0.0; self.totals.len()];
        let mut later: Option<usize> = None;
        for (bin, totals) in bins.iter_mut().zip(&self.totals).rev() {
            let near = later.map_or(0..0, |later| later.saturating_sub(1)..BINS.min(later + 2));
            let drifted = best_by(near, |&from| {
                totals[from]
                    - if Some(from) == later {
                        0.0
                    } else {
                        TRACK_DRIFT_NATS
                    }
            });
            // The leader's total is zero.
            let leader = || totals.iter().position(|total| *total == 0.0).unwrap_or(HOP);
            let from = drifted
                .filter(|best| best.1 > -TRACK_JUMP_NATS)
                .map_or_else(leader, |best| best.0);
            (*bin, later) = (from as f32, Some(from));
        }
        bins
    }
}

vectorised! {
    fn extend(before: &Scores, frame: &[Complex32; BINS], noise: f32, is_pinned: bool) -> Scores {
        let (stray, most) = if is_pinned { (PINNED_STRAY_NATS, MOST_PINNED_LINE_RATIO) } else { (TRACK_STRAY_NATS, f32::MAX) };
        let mut padded = [f32::MIN; BINS + 2];
        padded[1..=BINS].copy_from_slice(before);
        let mut power = [0.0; BINS];
        for (power, bin) in power.iter_mut().zip(frame) {
            *power = bin.norm_sqr() / noise;
        }
        // A steady tone also makes a pair of lines, at half its pitch to each side of the carrier.
        let mut mirrored = [0.0; 3 * BINS + 4];
        mirrored[BINS + 2..][..BINS].copy_from_slice(&power);
        mirrored.reverse();
        let leader = before.iter().position(|total| *total == 0.0).unwrap_or(HOP);
        let mirrored = &mirrored[2 * BINS - 1 - 2 * leader..][..BINS + 4];
        let mut totals = [0.0; BINS];
        for bin in 0..BINS {
            let drifted = larger(padded[bin], padded[bin + 2]) - TRACK_DRIFT_NATS;
            let near = larger(larger(mirrored[bin], mirrored[bin + 1]), larger(mirrored[bin + 3], mirrored[bin + 4]));
            let twin = if bin.abs_diff(leader) > TWIN_BINS { larger(near, mirrored[bin + 2]) } else { 0.0 };
            // In proportion to the power near the noise, and to its fourth root far above.
            let score = 12.0 * (1.0 + 0.25 * smaller(larger(power[bin] - 2.0 * twin, 0.0), most)).sqrt().sqrt();
            let stray = if bin.abs_diff(HOP) > (PINNED_HZ / BIN_HZ) as usize { stray } else { 0.0 };
            totals[bin] = larger(larger(padded[bin + 1], drifted), -TRACK_JUMP_NATS) + score - stray;
        }
        // Silence leaves the carrier where the survey put it.
        totals[HOP] += 0.01;
        let best = totals.iter().copied().fold(f32::MIN, larger);
        totals.map(|total| total - best)
    }
}
