//! A first-order whitening filter, for audio whose noise slopes across the band, as after de-emphasis.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::filter::mean;
use super::mixer::phasor;
use super::slices::{TONE_CENTRE_HZ, TONE_RATE_HZ};
use crate::tuned::tone::*;

/// Just outside the tones, and inside any receiver's audio.
const EDGES_HZ: [f32; 2] = [750.0, 2650.0];
/// Samples over which each edge is measured: a band about 170 Hz wide.
const RUN: usize = 64;

#[derive(Default)]
pub(super) struct Whitener {
    /// Each edge's power density over the mean density, averaged over a few blocks.
    edges: [f32; 2],
}

impl Whitener {
    pub(super) fn whiten(&mut self, tone: &[Complex32]) -> Vec<Complex32> {
        let turns = EDGES_HZ.map(|hz| (hz - TONE_CENTRE_HZ) / TONE_RATE_HZ as f32);
        let power = mean(tone.iter().step_by(3).map(Complex32::norm_sqr)).max(f32::MIN_POSITIVE);
        for (edge, turns) in self.edges.iter_mut().zip(turns) {
            let hann = |n: usize| (0.5 * TAU * (n as f32 + 0.5) / RUN as f32).sin().powi(2);
            let probe: [Complex32; RUN] =
                std::array::from_fn(|n| phasor(f64::from(-turns) * n as f64) * hann(n));
            let in_run = |run: &[Complex32]| {
                run.iter()
                    .zip(&probe)
                    .map(|(z, probe)| z * probe)
                    .sum::<Complex32>()
                    .norm_sqr()
            };
            // White noise that fills the band measures as one.
            *edge +=
                0.5 * (mean(tone.chunks_exact(RUN).map(in_run)) / (RUN as f32 * power) - *edge);
        }
        let ([low, high], [below, above]) = (
            self.edges.map(f32::sqrt),
            turns.map(|turns| (TAU * turns).sin()),
        );
        let noise = (low * high).powi(2);
        let even = (low - high) / (high * above - low * below).max(1e-9);
        let tilt = even.clamp(LEAST_TILT, MOST_TILT) * noise
            / (noise + NOTICEABLE_NOISE_SHARE * NOTICEABLE_NOISE_SHARE);
        tilted(tone, tilt)
    }
}

/// The gain is 1 + `tilt` × the sine of the angle per sample, which shifts no phase.
pub(super) fn tilted(tone: &[Complex32], tilt: f32) -> Vec<Complex32> {
    let mut tilted = tone.to_vec();
    for (sample, around) in tilted.iter_mut().skip(1).zip(tone.windows(3)) {
        let change = (around[2] - around[0]) * (0.5 * tilt);
        *sample += Complex32::new(change.im, -change.re);
    }
    tilted
}
