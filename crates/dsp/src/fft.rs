//! Fast Fourier transforms, planned here alone: each crate that plans one compiles all of `rustfft`.

use std::sync::Arc;

use num_complex::Complex32;
pub use rustfft::FftDirection;
use rustfft::FftPlanner;

pub type Fft = Arc<dyn rustfft::Fft<f32>>;

#[inline(never)]
pub fn plan(bins: usize, direction: FftDirection) -> Fft {
    FftPlanner::new().plan_fft(bins, direction)
}

/// Both directions at one size, for circular convolution.
pub(super) struct Transform {
    forward: Fft,
    inverse: Fft,
}

impl Transform {
    pub(super) fn new(bins: usize) -> Self {
        Self {
            forward: plan(bins, FftDirection::Forward),
            inverse: plan(bins, FftDirection::Inverse),
        }
    }

    pub(super) fn bins(&self) -> usize {
        self.forward.len()
    }

    /// Of `samples` and the zeros that fill the size.
    pub(super) fn spectrum(&self, samples: &[Complex32]) -> Vec<Complex32> {
        let mut bins = Vec::with_capacity(self.bins());
        bins.extend_from_slice(samples);
        bins.resize(self.bins(), Complex32::ZERO);
        self.forward.process(&mut bins);
        bins
    }

    pub(super) fn samples(&self, mut spectrum: Vec<Complex32>) -> Vec<Complex32> {
        self.inverse.process(&mut spectrum);
        let scale = 1.0 / self.bins() as f32;
        spectrum.iter_mut().for_each(|sample| *sample *= scale);
        spectrum
    }

    /// Σ a[n - k] b[k] at each n, from their spectra.
    pub(super) fn convolution(&self, mut a: Vec<Complex32>, b: &[Complex32]) -> Vec<Complex32> {
        a.iter_mut().zip(b).for_each(|(a, b)| *a *= b);
        self.samples(a)
    }

    /// Σ a[n + k] b*[k] at each n, from their spectra.
    pub(super) fn correlation(&self, mut a: Vec<Complex32>, b: &[Complex32]) -> Vec<Complex32> {
        a.iter_mut().zip(b).for_each(|(a, b)| *a *= b.conj());
        self.samples(a)
    }
}
