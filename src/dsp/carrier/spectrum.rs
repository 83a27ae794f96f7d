//! Averaged power spectra, and the level of the noise in them.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::dsp::filter::{mean, quantile};
use crate::dsp::vector::vectorised;

/// The widest bin that still tells a neighbouring carrier from the signal under it.
const WIDEST_BIN_HZ: f64 = 45.0;

/// The sum of the power spectra of some frames, with the lowest frequency first.
#[derive(Clone, Default)]
pub(super) struct Spectrum {
    pub power: Vec<f32>,
    pub frames: usize,
}

impl Spectrum {
    pub(super) fn sum<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        let mut total = Self::default();
        for part in parts {
            total.power.resize(part.power.len(), 0.0);
            total
                .power
                .iter_mut()
                .zip(&part.power)
                .for_each(|(sum, power)| *sum += power);
            total.frames += part.frames;
        }
        total
    }

    /// How far a bin of noise strays from its mean, as a share of it.
    pub(super) fn scatter(&self) -> f32 {
        (1.0 / self.frames.max(1) as f32).sqrt()
    }

    /// The power in a bin of noise, from bins of which a quarter or more hold nothing else.
    pub(super) fn noise_in(&self, mut bins: Vec<f32>) -> f32 {
        let spread = 2.5 * self.scatter();
        let mut noise = quantile(&mut bins, 0.25);
        for _ in 0..3 {
            let near = bins
                .iter()
                .copied()
                .filter(|power| (power - noise).abs() <= spread * noise);
            noise = mean(near);
        }
        noise
    }
}

pub(super) struct Analyser {
    fft: Arc<dyn Fft<f32>>,
    /// Hann, scaled so that white noise shows its power per sample in each bin.
    window: Vec<f32>,
    frame: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Analyser {
    pub(super) fn new(rate_hz: f64) -> Self {
        let bins = ((rate_hz / WIDEST_BIN_HZ) as usize)
            .next_power_of_two()
            .max(64);
        let fft = FftPlanner::new().plan_fft_forward(bins);
        let scale = (8.0 / 3.0 / bins as f32).sqrt();
        let hann = |n: usize| {
            (std::f32::consts::PI * n as f32 / bins as f32)
                .sin()
                .powi(2)
        };
        Self {
            // Alternating signs put 0 Hz in the middle.
            window: (0..bins)
                .map(|n| hann(n) * if n % 2 == 0 { scale } else { -scale })
                .collect(),
            frame: vec![Complex32::ZERO; bins],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
        }
    }

    pub(super) fn bins(&self) -> usize {
        self.window.len()
    }

    /// Frames overlap a little: ten to a segment see nearly all that fifteen would.
    /// Those with less power than `dead_below` are lost samples, and left out.
    pub(super) fn spectrum(&mut self, samples: &[Complex32], dead_below: f32) -> Spectrum {
        let mut spectrum = Spectrum {
            power: vec![0.0; self.bins()],
            frames: 0,
        };
        for frame in samples.windows(self.bins()).step_by(self.bins() * 7 / 9) {
            if mean(frame.iter().step_by(37).map(Complex32::norm_sqr)) > dead_below {
                apply_window(frame, &self.window, &mut self.frame);
                self.fft
                    .process_with_scratch(&mut self.frame, &mut self.scratch);
                add_power(&self.frame, &mut spectrum.power);
                spectrum.frames += 1;
            }
        }
        spectrum
    }
}

vectorised! {
    fn apply_window(samples: &[Complex32], window: &[f32], output: &mut [Complex32]) {
        for ((output, sample), window) in output.iter_mut().zip(samples).zip(window) {
            *output = sample * window;
        }
    }
}

vectorised! {
    fn add_power(bins: &[Complex32], power: &mut [f32]) {
        for (power, bin) in power.iter_mut().zip(bins) {
            *power += bin.norm_sqr();
        }
    }
}
