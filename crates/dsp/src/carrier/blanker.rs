//! Threshold blankers for the wide band, where impulses are still short.
//!
//! The thresholds follow from Gaussian noise: one sample's power passes r times its mean with a
//! chance of exp(-r).

use crate::filter::quantile;
use crate::tuned::carrier::*;
use crate::vector::{LANES, mul_add, row_by_row, sane, total, vectorised};

/// Floats over which the mean power is taken.
const BLANKING_RUN: usize = 1024;
/// Floats in which a burst shows, and the ratio that their power passes about as seldom in noise.
const BURST_RUN: usize = 2 * LANES;

vectorised! {
    /// Zeroes what is no number, and impulses while they are still short: the channel filter
    /// would smear them. `floats` are I and Q in turn. Returns in how many runs it found any.
    pub(super) fn blank_impulses(floats: &mut [f32]) -> usize {
        let (mut powers, mut struck) = ([0.0; BLANKING_RUN / 2], 0);
        for run in floats.chunks_mut(BLANKING_RUN) {
            if !run.iter().fold(true, |all, value| all & (sane(*value) == *value)) {
                run.iter_mut().for_each(|value| *value = sane(*value));
            }
            let (samples, count) = (run.as_chunks_mut().0, powers.len());
            for (power, [i, q]) in powers.iter_mut().zip(&*samples) {
                *power = mul_add::<FUSED>(*i, *i, q * q);
            }
            powers[samples.len()..count].fill(0.0);
            let mut limit = f32::INFINITY;
            // The second round measures the level without the worst impulses.
            for round in 0..2 {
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
                struck += usize::from(round == 0);
                for (sample, _) in samples.iter_mut().zip(&powers).filter(|(_, power)| **power > limit) {
                    *sample = [0.0; 2];
                }
            }
        }
        struck
    }
}

/// A copy for the spectrum with its bursts turned down, if there are any. A burst beside the channel
/// does the signal no harm, so the channel is cut from the original.
pub(super) fn without_bursts(floats: &[f32]) -> Option<Vec<f32>> {
    let powers = run_powers(floats);
    let some = powers
        .iter()
        .copied()
        .step_by(powers.len() / 128 + 1)
        .filter(|power| *power > 0.0);
    let usual = quantile(&mut some.collect::<Vec<_>>(), 0.4);
    let bursts = powers
        .iter()
        .filter(|power| **power > WIDE_BURST_RATIO * usual)
        .count();
    (bursts > 2 && usual > 0.0).then(|| {
        let mut calmed = floats.to_vec();
        for (run, power) in calmed.chunks_mut(BURST_RUN).zip(powers) {
            if power > WIDE_BURST_RATIO * usual {
                run.iter_mut()
                    .for_each(|value| *value *= (usual / power).sqrt());
            }
        }
        calmed
    })
}

vectorised! {
    fn run_powers(floats: &[f32]) -> Vec<f32> {
        let mut powers = vec![0.0; floats.len() / BURST_RUN];
        for (power, run) in powers.iter_mut().zip(floats.as_chunks::<BURST_RUN>().0) {
            *power = total(std::array::from_fn(|n| run[n] * run[n] + run[n + LANES] * run[n + LANES]));
        }
        powers
    }
}
