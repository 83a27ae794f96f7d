//! A phase-continuous frequency shift.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::vector::{LANES, vectorised};

pub(crate) struct Mixer {
    rate_hz: f64,
    turns: f64,
}

impl Mixer {
    pub(crate) fn new(rate_hz: f64) -> Self {
        Self {
            rate_hz,
            turns: 0.0,
        }
    }

    /// Moves the samples up by `by_hz`, from the phase at which the last call ended.
    pub(crate) fn shift(&mut self, samples: &mut [Complex32], by_hz: f64) {
        let turns_per_sample = if by_hz.is_finite() {
            by_hz / self.rate_hz
        } else {
            0.0
        };
        rotate(samples, self.turns, turns_per_sample);
        self.turns = (self.turns + turns_per_sample * samples.len() as f64).fract();
    }
}

pub(crate) fn phasor(turns: f64) -> Complex32 {
    narrow(Complex64::cis(TAU * turns))
}

#[inline(always)]
fn narrow(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

vectorised! {
    fn rotate(samples: &mut [Complex32], turns: f64, turns_per_sample: f64) {
        let step = Complex64::cis(TAU * turns_per_sample);
        let mut run_step = Complex64::ONE;
        let within_run: [Complex32; 2 * LANES] = std::array::from_fn(|_| {
            let here = narrow(run_step);
            run_step *= step;
            here
        });
        let mut run_start = Complex64::cis(TAU * turns);
        for run in samples.chunks_mut(within_run.len()) {
            let start = narrow(run_start);
            for (sample, within) in run.iter_mut().zip(&within_run) {
                *sample *= start * within;
            }
            run_start *= run_step;
        }
    }
}
