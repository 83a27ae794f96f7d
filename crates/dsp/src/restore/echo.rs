//! Undoes echo blind: the least-squares constant modulus algorithm (Agee, 1986), with momentum.
//!
//! For the output y = w * z, it lowers mean((|y| - 1)²) + λ |w - δ|². Without the second term, a
//! filter that passes only the tone of a flat picture would do.

use std::ops::Range;

use num_complex::Complex32;

use super::{envelope_variance, into_excess};
use crate::fft::Transform;
use crate::filter::{mean, moving_mean};
use crate::slices::{TONE_CENTRE_HZ, TONE_RATE_HZ};
use crate::toeplitz::Toeplitz;
use crate::tuned::restoring::*;

/// A quarter of a second, in which a living room's echo falls by about 40 dB.
pub(super) const ROOM_TAPS: usize = 2048;
/// 16 ms, or five metres.
pub(super) const REFLECTION_TAPS: usize = 128;
const TONES_HZ: [f32; 2] = [1200.0, 2300.0];
const BESIDE_HZ: [Range<f32>; 2] = [700.0..900.0, 2700.0..2900.0];

pub(super) fn equalise<const TAPS: usize>(
    tone: &[Complex32],
    transform: &Transform,
) -> Option<Vec<Complex32>> {
    let equaliser = Equaliser::new(tone, transform, TAPS);
    let noise = equaliser.noise_density();
    let trial = equaliser.fit(LOADING + TRIAL_LOADING_PER_NOISE * noise, TRIAL_ROUNDS);
    let left = envelope_variance(&equaliser.filtered(trial));
    (left < MOST_VARIANCE_AFTER_TRIAL * envelope_variance(tone)).then(|| {
        equaliser.filtered(widened(
            equaliser.fit(LOADING + LOADING_PER_NOISE * noise, ECHO_ROUNDS),
        ))
    })
}

struct Equaliser<'a> {
    transform: &'a Transform,
    samples: usize,
    /// Of the tone, moved earlier so that the first taps look ahead.
    spectrum: Vec<Complex32>,
    autocorrelation: Vec<Complex32>,
}

impl<'a> Equaliser<'a> {
    fn new(tone: &[Complex32], transform: &'a Transform, taps: usize) -> Self {
        let mut early = tone.to_vec();
        early.resize(transform.bins(), Complex32::ZERO);
        early.rotate_left(taps_ahead(taps));
        let spectrum = transform.spectrum(&early);
        let lags = transform.correlation(spectrum.clone(), &spectrum);
        Self {
            transform,
            samples: tone.len(),
            spectrum,
            autocorrelation: lags[..taps]
                .iter()
                .map(|lag| lag / tone.len() as f32)
                .collect(),
        }
    }

    /// The filter's frequency response.
    fn fit(&self, loading: f32, rounds: usize) -> Vec<Complex32> {
        let Self {
            transform,
            spectrum,
            ..
        } = self;
        let mut column = self.autocorrelation.clone();
        column[0] += loading;
        let normal_equations = Toeplitz::new(&column);
        let mut taps = vec![Complex32::ZERO; column.len()];
        let mut earlier = taps.clone();
        for _ in 0..rounds {
            let onward =
                |(now, earlier): (&Complex32, &Complex32)| now + (now - earlier) * ECHO_MOMENTUM;
            let guess: Vec<Complex32> = taps.iter().zip(&earlier).map(onward).collect();
            let excess =
                transform.spectrum(&into_excess(self.filtered(self.response(&guess)), 1.0));
            let pulls = transform.correlation(excess, spectrum);
            let gradient: Vec<_> = (pulls.iter().zip(&guess))
                .map(|(pull, tap)| pull / self.samples as f32 + tap * loading)
                .collect();
            let steps = normal_equations.solve(&gradient);
            let stepped = guess.iter().zip(steps).map(|(tap, step)| tap - step);
            earlier = std::mem::replace(&mut taps, stepped.collect());
        }
        self.response(&taps)
    }

    /// `taps` are w - δ.
    fn response(&self, taps: &[Complex32]) -> Vec<Complex32> {
        let mut taps = taps.to_vec();
        taps[taps_ahead(self.autocorrelation.len())] += 1.0;
        self.transform.spectrum(&taps)
    }

    fn filtered(&self, response: Vec<Complex32>) -> Vec<Complex32> {
        let mut output = self.transform.convolution(response, &self.spectrum);
        output.truncate(self.samples);
        output
    }

    /// The power beside the tones, in the units of λ.
    fn noise_density(&self) -> f32 {
        let bin = |hz| bin_of(hz, self.spectrum.len());
        let beside = BESIDE_HZ
            .iter()
            .flat_map(|hz| &self.spectrum[bin(hz.start)..bin(hz.end)]);
        mean(beside.map(Complex32::norm_sqr)) / self.samples as f32
    }
}

/// A blurred tone has the steadier envelope, so the fit weakens the sidebands. This gives them back.
fn widened(mut response: Vec<Complex32>) -> Vec<Complex32> {
    let bins = response.len();
    let [low, high] = TONES_HZ.map(|hz| bin_of(hz, bins));
    let powers: Vec<f32> = response.iter().map(Complex32::norm_sqr).collect();
    let trend = moving_mean(&powers, bin_of(TONE_CENTRE_HZ + TREND_REACH_HZ, bins));
    for bin in high..low {
        let edge = trend[if bin < bins / 2 { high } else { low }];
        response[bin] *= (edge / trend[bin].max(1e-12))
            .sqrt()
            .clamp(1.0, MOST_WIDENING);
    }
    response
}

fn bin_of(hz: f32, bins: usize) -> usize {
    let turns = (hz - TONE_CENTRE_HZ) / TONE_RATE_HZ as f32;
    (turns.rem_euclid(1.0) * bins as f32) as usize
}

/// An echo that is louder than the direct sound at some pitch can only be undone from ahead.
fn taps_ahead(taps: usize) -> usize {
    (taps / 8).max(32)
}
