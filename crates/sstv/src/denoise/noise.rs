//! The spectrum of a row's noise, from the weights alone.
//!
//! A tone in white noise has white noise in its phase, so that of its frequency rises as f² until
//! the tone filter ends it. The picture has no say in this, so its texture is never taken for noise.

use std::f32::consts::{FRAC_PI_2, TAU};
use std::ops::Range;

use num_complex::Complex32;

use super::blocks::UNMEASURED;
use super::cosine::cosines;
use crate::tuned::*;
use dsp::filter::{LowPass, convolve, quantile};

/// Variances of cosine coefficients, for pixels of unit variance.
pub(super) struct Noise {
    pub small: [f32; 8],
    pub large: [f32; 16],
    /// Removes the frequencies that hold nothing but noise, which would leak into the others.
    cutting_taps: Vec<f32>,
    fade_pixels: usize,
}

impl Noise {
    /// `variance` is each pixel's, and zero where none was received.
    pub(super) fn new(variance: &[f32], width: usize, pixel_s: f64) -> Self {
        let received = variance.iter().copied().step_by(97).filter(|v| *v > 0.0);
        let usual = quantile(&mut received.collect::<Vec<_>>(), 0.4);
        let cycles = |frequency: usize| frequency as f32 / 32.0;
        let uncut: [f32; 16] = spectrum(pixel_s, &[1.0]);
        let excess = |frequency: usize| {
            uncut[frequency] * usual * cycles(frequency).powi(2) / FAINTEST_DETAIL
        };
        let cut = (2..16)
            .find(|&frequency| excess(frequency) > 1.0)
            .map(|first| {
                let (below, above) = (excess(first - 1).clamp(1e-3, 1.0).ln(), excess(first).ln());
                cycles(first - 1) + cycles(1) * below / (below - above)
            });
        let cutting_taps = cut.map_or(vec![1.0], |cut| {
            let filter = LowPass::new(0.5 * f64::from(cut), 1.5 * f64::from(cut));
            filter.taps(1.0, filter.reach(1.0), 0.0)
        });
        // Beyond the cut nothing is measured any more, which is as good as infinite noise.
        let beyond = |power: f32, cycles: f32| match cut.is_some_and(|cut| cycles > 1.2 * cut) {
            true => UNMEASURED,
            false => power,
        };
        let (small, large): ([f32; 8], [f32; 16]) = (
            spectrum(pixel_s, &cutting_taps),
            spectrum(pixel_s, &cutting_taps),
        );
        Self {
            small: std::array::from_fn(|n| beyond(small[n], cycles(2 * n))),
            large: std::array::from_fn(|n| beyond(large[n], cycles(n))),
            cutting_taps,
            fade_pixels: ((FADE_PIXELS_PER_LEVEL * usual.sqrt()) as usize).min(width / 16),
        }
    }

    pub(super) fn cut(&self, levels: &mut [f32], width: usize) {
        let taps = &self.cutting_taps;
        // This noise cancels between neighbours, which it cannot at an abrupt end.
        // So each end fades into the mean of the pixels beside it.
        let (reach, fade) = (taps.len() / 2, self.fade_pixels.max(1));
        let bump: Vec<f32> = (0..2 * fade)
            .map(|x| (FRAC_PI_2 * (x as f32 + 0.5) / fade as f32).sin().powi(2))
            .collect();
        for row in levels.chunks_mut(width) {
            let mut padded = row.to_vec();
            for _ in 0..2 {
                let mean = padded
                    .iter()
                    .zip(&bump)
                    .map(|(level, share)| level * share)
                    .sum::<f32>()
                    / fade as f32;
                let mean = if fade > 1 { mean } else { padded[0] };
                padded
                    .iter_mut()
                    .zip(&bump[..fade])
                    .for_each(|(level, share)| *level = mean + share * (*level - mean));
                padded.reverse();
                padded.resize(padded.len() + reach, mean);
            }
            row.copy_from_slice(&convolve(&padded, taps, 1)[reach..reach + width]);
        }
    }
}

/// The true variance of a pixel of unit weight, at the frequencies that matter most.
pub(super) fn scale(pixel_s: f64) -> f32 {
    spectrum::<8>(pixel_s, &[1.0])[1]
}

/// What a weight of one means for a tone in white noise, whose frequency's noise rises as f².
fn spectrum<const N: usize>(pixel_s: f64, taps: &[f32]) -> [f32; N] {
    const STEP_HZ: f32 = 25.0;
    /// How far the tone filter's edges lie from a picture's tones.
    const EDGE_HZ: Range<f32> = 850.0..2200.0;
    let passed = |hz: f32| ((EDGE_HZ.end - hz) / (EDGE_HZ.end - EDGE_HZ.start)).min(1.0);
    let density = NOISE_CAUTION * 1e-9 * TAU * TAU / 12.0;
    let response = |wave: &[f32], hz: f32| {
        let radians = TAU * hz * pixel_s as f32;
        wave.iter()
            .zip(0..)
            .map(|(tap, n)| Complex32::cis(radians * n as f32) * tap)
            .sum::<Complex32>()
            .norm_sqr()
    };
    let aperture = |hz: f32| {
        let radians = TAU / 2.0 * hz * (APERTURE * pixel_s) as f32;
        (radians.sin() / radians).powi(2)
    };
    let steps = (0..(EDGE_HZ.end / STEP_HZ) as usize).map(|step| (step as f32 + 0.5) * STEP_HZ);
    let powers: Vec<(f32, f32)> = steps
        .map(|hz| {
            (
                hz,
                2.0 * density * hz * hz * passed(hz) * STEP_HZ * aperture(hz) * response(taps, hz),
            )
        })
        .collect();
    cosines::<N>().map(|wave| {
        powers
            .iter()
            .map(|(hz, power)| power * response(&wave, *hz))
            .sum()
    })
}
