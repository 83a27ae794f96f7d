//! A simulated fading path, for the tests and the benchmarks.

use std::f64::consts::{PI, TAU};

use num_complex::Complex32;

/// Rician fading of unit mean power: a direct ray twice as strong as sixteen scattered ones together.
pub struct Fading {
    /// Each ray's Doppler shift in hertz, and its phase in turns.
    rays: [(f64, f64); 16],
}

impl Fading {
    const FASTEST_HZ: f64 = 0.3;

    pub fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            rays: [(); 16].map(|()| (Self::FASTEST_HZ * (PI * random.f64()).cos(), random.f64())),
        }
    }

    pub fn gain(&self, time_s: f64) -> Complex32 {
        let ray = |&(hz, turns): &(f64, f64)| {
            Complex32::cis((TAU * (hz * time_s + turns).fract()) as f32)
        };
        (self.rays.iter().map(ray).sum::<Complex32>() / 4.0 + 2f32.sqrt()) / 3f32.sqrt()
    }
}
