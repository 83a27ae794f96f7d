//! The BCJR algorithm (Bahl, Cocke, Jelinek and Raviv, 1974) over the SSTV tone, in sliding windows.
//!
//! A state is the tone's frequency and its phase at the start of a slice. The frequencies are
//! spaced so that each advances the phase by a whole number of steps per slice; a finer grid gains
//! nothing. With a forward sweep α, a backward sweep β and a slice's likelihood γ,
//! P(state | all slices) ∝ α γ β. Its spread becomes each pixel's weight.

mod audio;
mod fm;
mod guide;

use std::f32::consts::TAU;
use std::sync::LazyLock;

use num_complex::Complex32;

pub(super) use self::audio::trace_audio;
pub(super) use self::fm::{FmModel, trace_fm};
use super::slices::SLICE_RATE_HZ;
use super::vector::{smaller, vectorised};
use crate::tuned::tone::*;

const PHASES: usize = 16;
const FREQUENCIES: usize = 12;
/// Phase steps per slice of the lowest frequency: 1000 Hz, below the header's 1100 Hz.
const LOWEST_ADVANCE: usize = 8;
const STATES: usize = PHASES * FREQUENCIES;
const FREQUENCY_STEP_HZ: f32 = SLICE_RATE_HZ as f32 / PHASES as f32;

/// Keeps hopeless states clear of denormal numbers, which are slow.
const LEAST_WEIGHT: f32 = 1e-13;

/// Slices whose forward sweep is kept at a time; few enough to stay in the cache.
const WINDOW_SLICES: usize = 96;
/// A sweep has forgotten how it started after this many slices.
pub(super) const SETTLING_SLICES: usize = 24;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct States([[f32; PHASES]; FREQUENCIES]);

impl States {
    const ZERO: Self = Self([[0.0; PHASES]; FREQUENCIES]);
    const EVEN: Self = Self([[1.0 / STATES as f32; PHASES]; FREQUENCIES]);

    /// One long loop over these vectorises more surely than many short ones.
    #[inline(always)]
    fn all(&self) -> &[f32] {
        self.0.as_flattened()
    }

    #[inline(always)]
    fn all_mut(&mut self) -> &mut [f32] {
        self.0.as_flattened_mut()
    }

    #[inline(always)]
    fn by_phase(&self) -> [f32; PHASES] {
        let mut sums = [0.0; PHASES];
        for row in &self.0 {
            for phase in 0..PHASES {
                sums[phase] += row[phase];
            }
        }
        std::hint::black_box(sums)
    }

    #[inline(always)]
    fn total(&self) -> f32 {
        sum_of(&self.by_phase())
    }
}

#[inline(always)]
fn sum_of(values: &[f32; PHASES]) -> f32 {
    let mut sums = [0.0; 4];
    for four in std::hint::black_box(values).as_chunks::<4>().0 {
        sums = std::array::from_fn(|lane| sums[lane] + four[lane]);
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

/// Working space for carrying states across the boundary between two slices.
#[derive(Clone)]
#[repr(align(64))]
struct Crossing {
    /// Each row twice over, so that a rotated row can be read in one piece.
    twice: [[[f32; PHASES]; 2]; FREQUENCIES],
    /// The outermost rows are repeated, so that every row has neighbours.
    padded: [[f32; PHASES]; FREQUENCIES + 4],
}

impl Crossing {
    const EMPTY: Self = Self {
        twice: [[[0.0; PHASES]; 2]; FREQUENCIES],
        padded: [[0.0; PHASES]; FREQUENCIES + 4],
    };

    #[inline(always)]
    fn store_twice(&mut self, rows: &States) {
        for (twice, row) in self.twice.iter_mut().zip(&rows.0) {
            (twice[0], twice[1]) = (*row, *row);
        }
    }

    /// Lets the states in `padded` trade frequency, each at its phase.
    #[inline(always)]
    fn mix(&mut self, scale: f32, mixed: &mut States) {
        let rows = &mut self.padded;
        (rows[0], rows[1]) = (rows[2], rows[2]);
        (rows[FREQUENCIES + 2], rows[FREQUENCIES + 3]) =
            (rows[FREQUENCIES + 1], rows[FREQUENCIES + 1]);
        let stay = 1.0 - 2.0 * (CHANCE_OF_ONE_STEP + CHANCE_OF_TWO_STEPS) - CHANCE_OF_JUMP;
        let [stay, one, two] = [
            stay * scale,
            CHANCE_OF_ONE_STEP * scale,
            CHANCE_OF_TWO_STEPS * scale,
        ];
        let mut any = [0.0; PHASES];
        for row in &rows[2..FREQUENCIES + 2] {
            for phase in 0..PHASES {
                any[phase] += row[phase];
            }
        }
        let any = std::hint::black_box(any)
            .map(|sum| sum * (scale * CHANCE_OF_JUMP / FREQUENCIES as f32));
        mixed.0.fill(any);
        let (all, mixed) = (rows.as_flattened(), mixed.all_mut());
        for state in 0..STATES {
            let row = |n: usize| all[state + n * PHASES];
            mixed[state] += stay * row(2) + one * (row(1) + row(3)) + two * (row(0) + row(4));
        }
    }
}

vectorised! {
    /// Carries `states`, times `scale`, to the start of the next slice.
    fn cross_forward(states: &mut States, scale: f32, crossing: &mut Crossing) {
        crossing.store_twice(states);
        for (row, twice) in crossing.twice.iter().enumerate() {
            let from = PHASES - (LOWEST_ADVANCE + row) % PHASES;
            crossing.padded[row + 2].copy_from_slice(&twice.as_flattened()[from..from + PHASES]);
        }
        crossing.mix(scale, states);
    }
}

vectorised! {
    /// Carries `states`, times `scale`, to the start of the slice before.
    fn cross_backward(states: &mut States, scale: f32, crossing: &mut Crossing) {
        crossing.padded[2..FREQUENCIES + 2].copy_from_slice(&states.0);
        crossing.mix(scale, states);
        crossing.store_twice(states);
        for (row, twice) in crossing.twice.iter().enumerate() {
            let from = (LOWEST_ADVANCE + row) % PHASES;
            states.0[row].copy_from_slice(&twice.as_flattened()[from..from + PHASES]);
        }
    }
}

fn frequency_hz(row: usize) -> f32 {
    (LOWEST_ADVANCE + row) as f32 * FREQUENCY_STEP_HZ
}

/// A state's phase in radians, `progress` of the way through its slice.
fn phase_of(row: usize, phase: usize, progress: f32) -> f32 {
    TAU * (phase as f32 + progress * (LOWEST_ADVANCE + row) as f32) / PHASES as f32
}

/// What the picture around a slice suggests about its tone.
#[derive(Clone, Copy, Debug, Default)]
pub struct Expectation {
    pub hz: f32,
    /// The inverse of a variance in Hz²; zero expects nothing.
    pub precision: f32,
    /// It lies between black and white.
    pub in_scan: bool,
}

impl Expectation {
    /// Fills each frequency's states with the logarithm of its chance, plus `bias`.
    #[inline(always)]
    fn write_nats(self, bias: f32, nats: &mut States) {
        for (row, nats) in nats.0.iter_mut().enumerate() {
            let hz = (LOWEST_ADVANCE + row) as f32 * FREQUENCY_STEP_HZ;
            let distance = hz - self.hz;
            let bias = if self.in_scan && hz < 1400.0 {
                bias - BELOW_BLACK_NATS
            } else {
                bias
            };
            *nats = [bias
                - smaller(
                    0.5 * self.precision * distance * distance,
                    MOST_SURPRISE_NATS,
                ); PHASES];
        }
    }
}

/// The tone in the middle of a slice, averaged over all paths.
#[derive(Clone, Copy, Debug, Default)]
struct Estimate {
    /// Of length one when all paths agree on the phase.
    phasor: Complex32,
    hz: f32,
}

static MID_SLICE_PHASORS: LazyLock<[States; 2]> = LazyLock::new(|| {
    [f32::cos, f32::sin].map(|part| {
        States(std::array::from_fn(|row| {
            std::array::from_fn(|phase| part(phase_of(row, phase, 0.5)))
        }))
    })
});

vectorised! {
    fn estimate(posterior: &States, phasors: &[States; 2]) -> Estimate {
        let [mut re, mut im, mut hz] = [[0.0; PHASES]; 3];
        for (row, weights) in posterior.0.iter().enumerate() {
            for phase in 0..PHASES {
                re[phase] += weights[phase] * phasors[0].0[row][phase];
                im[phase] += weights[phase] * phasors[1].0[row][phase];
                hz[phase] += weights[phase] * (LOWEST_ADVANCE + row) as f32;
            }
        }
        let scale = 1.0 / posterior.total().max(f32::MIN_POSITIVE);
        Estimate {
            phasor: Complex32::new(sum_of(&re), sum_of(&im)) * scale,
            hz: sum_of(&hz) * scale * FREQUENCY_STEP_HZ,
        }
    }
}

/// What a kind of signal says about the states.
trait Evidence {
    /// What a sweep carries from slice to slice.
    type Belief: Clone;
    /// What is kept of a slice between the sweeps.
    type Kept: Clone;
    const IGNORANT: Self::Belief;
    const EMPTY: Self::Kept;

    fn forward(
        &self,
        slice: usize,
        expected: Expectation,
        belief: &mut Self::Belief,
        kept: &mut Self::Kept,
    );
    /// Also joins the two sweeps into `posterior`, if given.
    fn backward(
        &self,
        belief: &mut Self::Belief,
        kept: &Self::Kept,
        posterior: Option<&mut States>,
    );
}

/// An estimate for each of `expected`'s slices, and the belief that the forward sweep ended with.
fn sweep<E: Evidence>(evidence: &E, expected: &[Expectation]) -> (Vec<Estimate>, E::Belief) {
    let mut estimates = vec![Estimate::default(); expected.len()];
    let mut kept = vec![E::EMPTY; WINDOW_SLICES + SETTLING_SLICES];
    let ring = kept.len();
    let (mut forward, mut swept, mut posterior) = (E::IGNORANT, 0, States::ZERO);
    for start in (0..expected.len()).step_by(WINDOW_SLICES) {
        let end = (start + ring).min(expected.len());
        for slice in swept..end {
            evidence.forward(
                slice,
                expected[slice],
                &mut forward,
                &mut kept[slice % ring],
            );
        }
        swept = end;
        let mut backward = E::IGNORANT;
        for slice in (start..end).rev() {
            let settled = slice < start + WINDOW_SLICES;
            evidence.backward(
                &mut backward,
                &kept[slice % ring],
                settled.then_some(&mut posterior),
            );
            if settled {
                estimates[slice] = estimate(&posterior, &MID_SLICE_PHASORS);
            }
        }
    }
    (estimates, forward)
}
