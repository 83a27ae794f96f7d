//! Estimates steady low tones that swing the carrier's phase, such as CTCSS and hum.
//!
//! A delay-and-multiply discriminator on the squared carrier, z[n + L] z*[n], shows such a tone as
//! a spectral line. Its swing is found by search, and refined by Gauss-Newton steps at longer lags.
//! A tone is believed only if taking it out makes the carrier more coherent.

use std::f32::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::squaring::SQUARED_RATE_HZ;
use crate::fft::{self, Fft, FftDirection};
use crate::filter::{best_by, mean, moving_mean, peak_offset};
use crate::tuned::carrier::*;
use crate::vector::{cis, vectorised};

/// Two seconds of the squared carrier.
pub(super) const SPAN: usize = 8192;
/// From mains hum to the inverter's whine, and below the tone filter.
const TONES_HZ: Range<f32> = 45.0..500.0;
const DEVIATION_STEP_HZ: f32 = 80.0;
const MOST_DEVIATION_HZ: f32 = 1000.0;
/// The carrier's own offset is steady for this many samples.
const RUN: usize = 512;

/// It adds Re(swing · exp(j rate t)) to the squared carrier's phase, t counting from the middle of the span.
#[derive(Clone, Copy, Debug)]
pub(super) struct LowTone {
    rate_rad: f32,
    swing_rad: Complex32,
}

impl LowTone {
    pub(super) fn hz(self) -> f32 {
        self.rate_rad / TAU * SQUARED_RATE_HZ
    }

    /// At a position in the span, in samples.
    #[inline(always)]
    pub(super) fn phase_rad(self, position: f32) -> f32 {
        (self.swing_rad * cis(self.rate_rad * (position - (SPAN / 2) as f32))).re
    }

    /// From a swing of the phase to that of its change over `lag`.
    fn response(self, lag: usize) -> Complex32 {
        Complex32::cis(self.rate_rad * lag as f32) - 1.0
    }

    /// The longest lag, up to `most`, that is within half its period.
    fn lag(self, most: usize) -> usize {
        most.min((0.5 * TAU / self.rate_rad) as usize)
    }
}

pub(super) struct ToneFinder(Fft);

impl ToneFinder {
    pub(super) fn new() -> Self {
        Self(fft::plan(SPAN, FftDirection::Forward))
    }

    /// Finds the tones in a span, and takes them out of it.
    pub(super) fn remove_tones(&self, squared: &mut Vec<Complex32>) -> Vec<LowTone> {
        let mut tones = Vec::new();
        // A wide swing shows at the short lag, and then a slight one at the long lag.
        for lag in [1, 4] {
            let Some(tone) = self.line(squared, lag).map(|tone| refined(squared, tone)) else {
                continue;
            };
            let rest = without(squared, tone);
            if coherence(&rest, tone.lag(8))
                > LEAST_HUM_GAIN_RATIO * coherence(squared, tone.lag(8))
            {
                *squared = rest;
                tones.push(tone);
            }
        }
        tones
    }

    fn line(&self, squared: &[Complex32], lag: usize) -> Option<LowTone> {
        let (errors, gains) = phase_errors(squared, lag);
        let mut spectrum: Vec<Complex32> = errors.iter().map(|&error| error.into()).collect();
        self.0.process(&mut spectrum);
        let bin_of = |hz: f32| (hz / SQUARED_RATE_HZ * SPAN as f32) as usize;
        let bins = bin_of(TONES_HZ.start)..bin_of(TONES_HZ.end);
        let power: Vec<f32> = spectrum[..bins.end + 1]
            .iter()
            .map(Complex32::norm_sqr)
            .collect();
        let (bin, peak) = best_by(bins, |&bin| power[bin])?;
        let around = (4..80).flat_map(|away| [bin - away, bin + away]);
        let step_rad = 2.0 * peak.sqrt() / (mean(gains) * SPAN as f32);
        let noise = mean(around.map(|bin| spectrum[bin].norm_sqr()));
        (peak > HUM_LINE_RATIO * noise && step_rad > LEAST_HUM_STEP_RAD).then_some(())?;
        let at = |bins: f32| LowTone {
            rate_rad: TAU * bins / SPAN as f32,
            swing_rad: Complex32::ZERO,
        };
        let size = |quarter: &i32| {
            project(
                &errors,
                at(bin as f32 + 0.25 * *quarter as f32).rate_rad,
                0.0,
            )[0]
            .norm()
        };
        let (quarter, top) = best_by(-2..=2, size)?;
        let tone = at(bin as f32
            + 0.25
                * (quarter as f32 + peak_offset(size(&(quarter - 1)), top, size(&(quarter + 1)))));
        // Its size is not to be had from the line, which saturates.
        let direction = project(&errors, tone.rate_rad, 0.0)[0] / tone.response(lag);
        let with = |step: i32| LowTone {
            swing_rad: direction / direction.norm()
                * (2.0 * step as f32 * DEVIATION_STEP_HZ / tone.hz()),
            ..tone
        };
        let steps = -(MOST_DEVIATION_HZ / DEVIATION_STEP_HZ) as i32
            ..=(MOST_DEVIATION_HZ / DEVIATION_STEP_HZ) as i32;
        best_by(steps.map(with), |tone| {
            coherence(&without(squared, *tone), 3)
        })
        .map(|best| best.0)
    }
}

fn refined(squared: &[Complex32], mut tone: LowTone) -> LowTone {
    for lag in [3, 3, 6, 12].map(|most| tone.lag(most)) {
        let (errors, gains) = phase_errors(&without(squared, tone), lag);
        let time = |run: usize| ((run * RUN + RUN / 2) as f32) - (SPAN / 2) as f32;
        let moment = |of: &dyn Fn(f32) -> f32| {
            gains
                .iter()
                .enumerate()
                .map(|(run, gain)| gain * of(time(run)))
                .sum::<f32>()
                * (RUN / 2) as f32
                + 1e-9
        };
        // The carrier may fill only a part of the span.
        let total = moment(&|_| 1.0);
        let centre = moment(&|time| time) / total;
        let spread = moment(&|time| (time - centre).powi(2) + (RUN * RUN / 12) as f32);
        let [level, slope] =
            project(&errors, tone.rate_rad, centre).map(|sum| sum / tone.response(lag));
        tone.swing_rad += level / total;
        let faster_rad =
            (slope / spread * tone.swing_rad.conj()).im / (tone.swing_rad.norm_sqr() + 0.1);
        tone.rate_rad += faster_rad.clamp(-2.0 / SPAN as f32, 2.0 / SPAN as f32);
        tone.swing_rad *= Complex32::cis(-faster_rad * centre);
    }
    tone
}

/// The discriminator's output about its local mean, and for each run its gain per radian.
fn phase_errors(squared: &[Complex32], lag: usize) -> (Vec<f32>, Vec<f32>) {
    let products = delayed_products(squared, lag);
    let means: Vec<Complex32> = products
        .chunks(RUN)
        .map(|run| sum(run) / RUN as f32)
        .collect();
    let means = moving_mean(&means, usize::from(lag == 1));
    let mut errors = Vec::with_capacity(SPAN);
    for (run, mean) in products.chunks(RUN).zip(&means) {
        errors.extend(
            run.iter()
                .map(|product| product.im * mean.re - product.re * mean.im),
        );
    }
    (errors, means.iter().map(Complex32::norm_sqr).collect())
}

fn coherence(squared: &[Complex32], lag: usize) -> f32 {
    mean(
        delayed_products(squared, lag)
            .chunks(RUN)
            .map(|run| sum(run).norm()),
    )
}

fn sum(values: &[Complex32]) -> Complex32 {
    let mut sums = [Complex32::ZERO; 8];
    for group in values.as_chunks::<8>().0 {
        sums = std::array::from_fn(|n| sums[n] + group[n]);
    }
    sums.iter().sum()
}

vectorised! {
    fn delayed_products(squared: &[Complex32], lag: usize) -> Vec<Complex32> {
        let mut products = vec![Complex32::ZERO; squared.len()];
        for ((product, early), late) in products.iter_mut().zip(squared).zip(&squared[lag..]) {
            *product = late * early.conj();
        }
        products
    }
}

vectorised! {
    fn without(squared: &[Complex32], tone: LowTone) -> Vec<Complex32> {
        let mut rest = squared.to_vec();
        for (z, n) in rest.iter_mut().zip(0..SPAN as i32) {
            *z *= cis(-tone.phase_rad(n as f32));
        }
        rest
    }
}

vectorised! {
    /// The errors' sum against a tone, and the same weighted by the time from `centre`.
    fn project(errors: &[f32], rate_rad: f32, centre: f32) -> [Complex32; 2] {
        let [mut level, mut slope] = [(); 2].map(|()| vec![Complex32::ZERO; errors.len()]);
        for (((level, slope), error), n) in level.iter_mut().zip(&mut slope).zip(errors).zip(0..SPAN as i32) {
            let time = (n - SPAN as i32 / 2) as f32;
            *level = cis(-rate_rad * time) * error;
            *slope = *level * (time - centre);
        }
        [sum(&level), sum(&slope)]
    }
}
