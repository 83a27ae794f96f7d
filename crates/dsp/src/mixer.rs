//! A complex mixer with a numerically controlled oscillator: y[n] = x[n] exp(j 2π f n / rate).

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::vector::{LANES, mul_add, row_by_row, vectorised};

pub struct Mixer {
    rate_hz: f64,
    turns: f64,
    /// For the last shift, which is often the next one too.
    steps: Option<Steps>,
}

/// Samples that share one exact phase, and take the rest of theirs from a table.
const RUN: usize = 2 * LANES;
const ROWS: usize = 2 * RUN / LANES;

/// A complex factor for a row of I and Q in turn: what multiplies them, and what multiplies Q and I.
#[derive(Clone, Copy)]
pub struct Turn {
    straight: f32,
    crossed: [f32; 2],
}

impl Turn {
    #[inline(always)]
    pub(super) fn new(by: Complex32) -> Self {
        Self {
            straight: by.re,
            crossed: [-by.im, by.im],
        }
    }

    #[inline(always)]
    pub(super) fn apply<const FUSED: bool>(&self, values: [f32; LANES]) -> [f32; LANES] {
        let mut turned = [0.0; LANES];
        for lane in 0..LANES {
            let crossed = values[lane ^ 1] * self.crossed[lane % 2];
            turned[lane] = mul_add::<FUSED>(values[lane], self.straight, crossed);
        }
        turned
    }
}

struct Steps {
    turns_per_sample: f64,
    /// Each sample's turn within a run, laid out like the samples.
    straight: [[f32; LANES]; ROWS],
    crossed: [[f32; LANES]; ROWS],
    per_run: Complex64,
}

impl Steps {
    fn new(turns_per_sample: f64) -> Self {
        let mut per_run = Complex64::cis(TAU * turns_per_sample);
        let mut within_run = [Complex64::ONE; RUN];
        // Doubling, so that one product need not wait for the one before.
        for known in (0..RUN.ilog2()).map(|doublings| 1 << doublings) {
            for n in 0..known {
                within_run[known + n] = within_run[n] * per_run;
            }
            per_run *= per_run;
        }
        let turns = within_run.map(|by| Turn::new(narrow(by)));
        Self {
            turns_per_sample,
            straight: bytemuck::cast(turns.map(|turn| [turn.straight; 2])),
            crossed: bytemuck::cast(turns.map(|turn| turn.crossed)),
            per_run,
        }
    }
}

impl Mixer {
    pub fn new(rate_hz: f64) -> Self {
        Self {
            rate_hz,
            turns: 0.0,
            steps: None,
        }
    }

    /// Moves the samples up by `by_hz`, from the phase at which the last call ended.
    pub fn shift(&mut self, samples: &mut [Complex32], by_hz: f64) {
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

    /// The same for a shift that glides from one value to another.
    pub(super) fn sweep(&mut self, samples: &mut [Complex32], from_hz: f64, to_hz: f64) {
        const STEP: usize = 32 * RUN;
        let hz_per_step = (to_hz - from_hz) * STEP as f64 / samples.len() as f64;
        for (n, step) in samples.chunks_mut(STEP).enumerate() {
            self.shift(step, from_hz + (n as f64 + 0.5) * hz_per_step);
        }
    }
}

pub fn phasor(turns: f64) -> Complex32 {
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
            turn::<FUSED>(run, Turn::new(narrow(run_start)), steps);
            run_start *= steps.per_run;
        }
        if !rest.is_empty() {
            let mut run = [Complex32::ZERO; RUN];
            run[..rest.len()].copy_from_slice(rest);
            turn::<FUSED>(&mut run, Turn::new(narrow(run_start)), steps);
            rest.copy_from_slice(&run[..rest.len()]);
        }
    }
}

#[inline(always)]
fn turn<const FUSED: bool>(run: &mut [Complex32; RUN], start: Turn, steps: &Steps) {
    let rows: &mut [[f32; LANES]; ROWS] = bytemuck::cast_mut(run);
    for ((row, straight), crossed) in rows.iter_mut().zip(&steps.straight).zip(&steps.crossed) {
        let values = start.apply::<FUSED>(*row);
        for lane in 0..LANES {
            row[lane] = mul_add::<FUSED>(
                values[lane],
                straight[lane],
                values[lane ^ 1] * crossed[lane],
            );
        }
        row_by_row();
    }
}
