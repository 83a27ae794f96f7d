//! Maximum-ratio weighting against bursts of interference: each sample counts as 1 / its noise.
//!
//! FM has a constant envelope, which fading changes only slowly. So a burst shows as a rough
//! envelope, or as far more power than is usual.

use num_complex::Complex32;

use crate::filter::{convolve, moving_mean, quantile};
use crate::tuned::carrier::*;
use crate::vector::{larger, smaller, vectorised};

/// About half a millisecond.
const SMOOTHING: [f32; 11] = [
    0.03, 0.07, 0.1, 0.12, 0.12, 0.12, 0.12, 0.12, 0.1, 0.07, 0.03,
];

/// For each sample of the channel, from 0 to 1.
pub(super) fn weights(channel: &[Complex32]) -> Vec<f32> {
    let [power, roughness] = envelope(channel).map(|values| convolve(&values, &SMOOTHING, 1));
    let usual = |values: &[f32]| {
        let some = values
            .iter()
            .copied()
            .step_by(29)
            .filter(|value| *value > 1e-3);
        quantile(&mut some.collect::<Vec<_>>(), 0.5)
    };
    let signal = usual(&power);
    let most_roughness = BURST_ROUGHNESS_RATIO * usual(&roughness);
    let mut weights = weigh(
        &power,
        &roughness,
        BURST_POWER_RATIO * signal,
        most_roughness,
    );
    // FM's capture effect deals better with a burst that is well below the signal.

    let rivals: Vec<f32> = roughness
        .iter()
        .zip(&power)
        .map(|(roughness, power)| {
            f32::from(
                *roughness > HARMLESS_ROUGHNESS_SHARE * signal
                    || *power > BURST_POWER_RATIO * signal,
            )
        })
        .collect();
    for (weight, near) in weights
        .iter_mut()
        .zip(moving_mean(&rivals, BURST_REACH_SAMPLES))
    {
        *weight = if near > 0.0 { *weight } else { 1.0 };
    }
    weights
}

vectorised! {
    /// Each sample's power, and the square of its envelope's change.
    fn envelope(channel: &[Complex32]) -> [Vec<f32>; 2] {
        let [mut power, mut size, mut roughness] = [(); 3].map(|()| vec![0.0; channel.len()]);
        for ((power, size), sample) in power.iter_mut().zip(&mut size).zip(channel) {
            *power = sample.norm_sqr();
            *size = power.sqrt();
        }
        for ((roughness, before), after) in roughness.iter_mut().zip(&size).zip(&size[1..]) {
            *roughness = (after - before) * (after - before);
        }
        [power, roughness]
    }
}

vectorised! {
    fn weigh(power: &[f32], roughness: &[f32], most_power: f32, most_roughness: f32) -> Vec<f32> {

        let mut weights = vec![0.0; power.len()];
        for ((weight, power), roughness) in weights.iter_mut().zip(power).zip(roughness) {
            let allowed = larger(most_roughness, OWN_NOISE_SHARE * power) + 1e-6;
            let share = smaller((most_power + 1e-6) / (power + 1e-6), allowed / (roughness + 1e-6));
            *weight = smaller(share * share, 1.0);
        }
        weights
    }
}
