//! A phase-continuous frequency shift.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::vector::{LANES, vectorised};

pub(crate) struct Mixer {
    rate_hz: f64,
    turns: f64,
    /// For the last shift, which is often the next one too.
    steps: Option<Steps>,
}

const RUN: usize = 2 * LANES;

struct Steps {
    turns_per_sample: f64,
    within_run: [Complex32; RUN],
    per_run: Complex64,
}

impl Steps {
    fn new(turns_per_sample: f64) -> Self {
        let step = Complex64::cis(TAU * turns_per_sample);
        let mut per_run = Complex64::ONE;
        let within_run = std::array::from_fn(|_| {
            let here = narrow(per_run);
            per_run *= step;
            here
        });
        Self {
            turns_per_sample,
            within_run,
            per_run,
        }
    }
}

impl Mixer {
    pub(crate) fn new(rate_hz: f64) -> Self {
        Self {
            rate_hz,
            turns: 0.0,
            steps: None,
        }
    }

    /// Moves the samples up by `by_hz`, from the phase at which the last call ended.
    pub(crate) fn shift(&mut self, samples: &mut [Complex32], by_hz: f64) {
        let turns_per_sample = if by_hz.is_finite() {
            by_hz / self.rate_hz
        } else {
            0.0
        };
        self.steps
            .take_if(|steps| steps.turns_per_sample != turns_per_sample);
        rotate(
            samples,
            self.turns,
            self.steps
                .get_or_insert_with(|| Steps::new(turns_per_sample)),
        );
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
    fn rotate(samples: &mut [Complex32], turns: f64, steps: &Steps) {
        let mut run_start = Complex64::cis(TAU * turns);
        let (runs, rest) = samples.as_chunks_mut::<RUN>();
        for run in runs {
            turn(run, narrow(run_start), &steps.within_run);
            run_start *= steps.per_run;
        }
        turn(rest, narrow(run_start), &steps.within_run);
    }
}

#[inline(always)]
fn turn(run: &mut [Complex32], start: Complex32, within_run: &[Complex32; RUN]) {
    for (sample, within) in run.iter_mut().zip(within_run) {
        *sample *= start * within;
    }
}
