//! A threshold impulse blanker, and frequency-domain excision of carriers that are not ours.
//!
//! The blanker's threshold follows from Gaussian noise: P(power > r · mean) = exp(-r).
//! The excision is by overlap-add with sine windows, and its two limits are empirical.

use crate::fft::{self, Fft, FftDirection};
use num_complex::Complex32;

use crate::filter::mean;
use crate::vector::{LANES, mul_add, row_by_row, sane, total, vectorised};

/// Gaussian noise passes this many times its mean power once in a million samples.
const IMPULSE_RATIO: f32 = 14.0;
/// Floats over which the mean power is taken.
const BLANKING_RUN: usize = 1024;
pub(super) const NOTCH_FRAME: usize = 512;
/// A bin this much stronger than its mirror image holds something else.
const LOPSIDED_RATIO: f32 = 4.0;
/// Less than this share of the channel's power does no harm.
const HARMFUL_SHARE: f32 = 0.01;

vectorised! {
    /// Zeroes what is no number, and impulses while they are still short: the channel filter
    /// would smear them. `floats` are I and Q in turn.
    pub(super) fn blank_impulses(floats: &mut [f32]) {
        let mut powers = [0.0; BLANKING_RUN / 2];
        for run in floats.chunks_mut(BLANKING_RUN) {
            run.iter_mut().for_each(|value| *value = sane(*value));
            let (samples, count) = (run.as_chunks_mut().0, powers.len());
            for (power, [i, q]) in powers.iter_mut().zip(&*samples) {
                *power = mul_add::<FUSED>(*i, *i, q * q);
            }
            powers[samples.len()..count].fill(0.0);
            let mut limit = f32::INFINITY;
            // The second round measures the level without the worst impulses.
            for _ in 0..2 {
                let mut sums = [0.0; LANES];
                for group in powers.as_chunks::<LANES>().0 {
                    for (sum, power) in sums.iter_mut().zip(group) {
                        *sum += if *power < limit { *power } else { 0.0 };
                    }
                    row_by_row();
                }
                limit = IMPULSE_RATIO * total(sums) / samples.len() as f32;
                if powers.iter().fold(true, |calm, power| calm & (*power <= limit)) {
                    break;
                }
                for (sample, _) in samples.iter_mut().zip(&powers).filter(|(_, power)| **power > limit) {
                    *sample = [0.0; 2];
                }
            }
        }
    }
}

/// Turns down whatever has no mirror image on the other side of the carrier.
pub(super) struct Notch {
    forward: Fft,
    inverse: Fft,
    window: Vec<f32>,
}

impl Notch {
    pub(super) fn new() -> Self {
        let sine = |n: usize| (std::f32::consts::PI * n as f32 / NOTCH_FRAME as f32).sin();
        Self {
            forward: fft::plan(NOTCH_FRAME, FftDirection::Forward),
            inverse: fft::plan(NOTCH_FRAME, FftDirection::Inverse),
            window: (0..NOTCH_FRAME).map(sine).collect(),
        }
    }

    /// Cleans all of `channel` but a frame at each end.
    pub(super) fn apply(&self, channel: &mut [Complex32]) {
        let mut frames = Vec::with_capacity(2 * channel.len());
        for frame in channel.windows(NOTCH_FRAME).step_by(NOTCH_FRAME / 2) {
            frames.extend(
                frame
                    .iter()
                    .zip(&self.window)
                    .map(|(sample, window)| sample * window),
            );
        }
        self.forward.process(&mut frames);
        let mut power = [0.0; NOTCH_FRAME];
        for frame in frames.as_chunks::<NOTCH_FRAME>().0 {
            power
                .iter_mut()
                .zip(frame)
                .for_each(|(power, bin)| *power += bin.norm_sqr());
        }
        let Some(removed) = shares_to_remove(&power) else {
            return;
        };
        for frame in frames.as_chunks_mut::<NOTCH_FRAME>().0 {
            frame
                .iter_mut()
                .zip(&removed)
                .for_each(|(bin, share)| *bin *= share / NOTCH_FRAME as f32);
        }
        self.inverse.process(&mut frames);
        for (n, frame) in frames.as_chunks::<NOTCH_FRAME>().0.iter().enumerate() {
            let samples = channel[n * NOTCH_FRAME / 2..].iter_mut();
            samples
                .zip(frame)
                .zip(&self.window)
                .for_each(|((sample, part), window)| *sample -= part * window);
        }
    }
}

fn shares_to_remove(power: &[f32; NOTCH_FRAME]) -> Option<Vec<f32>> {
    let mirror = |bin: usize| {
        // A little mistuning must not make the signal's own lines look lopsided.
        let near = (0..5).map(|n| power[(2 * NOTCH_FRAME + 2 - bin - n) % NOTCH_FRAME]);
        near.fold(0.0, f32::max)
    };
    let removed: Vec<f32> = (0..NOTCH_FRAME)
        .map(|bin| {
            if power[bin] > LOPSIDED_RATIO * mirror(bin) {
                1.0 - mirror(bin) / power[bin]
            } else {
                0.0
            }
        })
        .collect();
    let foreign = mean(
        removed
            .iter()
            .zip(power)
            .map(|(share, power)| share * power),
    );
    (foreign > HARMFUL_SHARE * mean(*power)).then_some(removed)
}
