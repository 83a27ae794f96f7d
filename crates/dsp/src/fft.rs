//! Fast Fourier transforms, planned here alone: each crate that plans one compiles all of `rustfft`.

use std::sync::Arc;

pub use rustfft::FftDirection;
use rustfft::FftPlanner;

pub type Fft = Arc<dyn rustfft::Fft<f32>>;

#[inline(never)]
pub fn plan(bins: usize, direction: FftDirection) -> Fft {
    FftPlanner::new().plan_fft(bins, direction)
}
