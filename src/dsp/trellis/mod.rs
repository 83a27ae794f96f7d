//! Follows the SSTV tone through noise by weighing every path that it could have taken.
//!
//! A state is the tone's frequency and its phase at the start of a slice. The frequencies are
//! spaced so that each advances the phase by a whole number of steps per slice. A forward and a
//! backward sweep give each state's probability, given everything before and after it.

mod audio;
mod fm;
mod guide;

use std::f32::consts::TAU;
use std::sync::LazyLock;

use num_complex::Complex32;

pub(super) use self::audio::trace_audio;
pub(super) use self::fm::{FmModel, trace_fm};
use super::slices::SLICE_RATE_HZ;
use super::vector::{exp, vectorised};

const PHASES: usize = 32;
const FREQUENCIES: usize = 21;
/// Phase steps per slice of the lowest frequency: 1062.5 Hz, below the header's 1100 Hz.
const LOWEST_ADVANCE: usize = 17;
const FREQUENCY_STEP_HZ: f32 = SLICE_RATE_HZ as f32 / PHASES as f32;

/// Chances per slice: of moving one step up (and as much down), two steps, and anywhere.
const CHANCE_OF_ONE_STEP: f32 = 0.1;
const CHANCE_OF_TWO_STEPS: f32 = 0.03;
const CHANCE_OF_JUMP: f32 = 0.06;
/// How likely a frequency far from the expected one stays, per slice.
const CHANCE_OF_SURPRISE: f32 = 0.1;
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
    const EVEN: Self = Self([[1.0 / (PHASES * FREQUENCIES) as f32; PHASES]; FREQUENCIES]);

    /// Lets each phase's states trade frequency, as between two slices.
    #[inline(always)]
    fn mix(&self, scale: f32, mixed: &mut Self) {
        let keep = 1.0 - 2.0 * (CHANCE_OF_ONE_STEP + CHANCE_OF_TWO_STEPS) - CHANCE_OF_JUMP;
        let [keep, one, two, jump] = [
            keep,
            CHANCE_OF_ONE_STEP,
            CHANCE_OF_TWO_STEPS,
            CHANCE_OF_JUMP / FREQUENCIES as f32,
        ];
        let any = self.by_phase();
        for (row, mixed) in mixed.0.iter_mut().enumerate() {
            let near = |step: isize| &self.0[row.saturating_add_signed(step).min(FREQUENCIES - 1)];
            let (same, below, above, far_below, far_above) =
                (near(0), near(-1), near(1), near(-2), near(2));
            for phase in 0..PHASES {
                mixed[phase] = scale
                    * (keep * same[phase]
                        + one * (below[phase] + above[phase])
                        + two * (far_below[phase] + far_above[phase])
                        + jump * any[phase]);
            }
        }
    }

    #[inline(always)]
    fn by_phase(&self) -> [f32; PHASES] {
        let mut sums = [0.0; PHASES];
        for row in &self.0 {
            for phase in 0..PHASES {
                sums[phase] += row[phase];
            }
        }
        sums
    }

    #[inline(always)]
    fn total(&self) -> f32 {
        sum_of(&self.by_phase())
    }

    /// Moves each state to its phase one slice later, or earlier.
    #[inline(always)]
    fn advance(&mut self, backward: bool) {
        let mut twice = [[[0.0; PHASES]; 2]; FREQUENCIES];
        for (twice, row) in twice.iter_mut().zip(&self.0) {
            *twice = [*row; 2];
        }
        for (n, (row, twice)) in self.0.iter_mut().zip(&twice).enumerate() {
            let steps = (LOWEST_ADVANCE + n) % PHASES;
            let from = if backward { steps } else { PHASES - steps };
            row.copy_from_slice(&twice.as_flattened()[from..from + PHASES]);
        }
    }
}

#[inline(always)]
fn sum_of(values: &[f32; PHASES]) -> f32 {
    let values = std::hint::black_box(values);
    let eight: [f32; 8] =
        std::array::from_fn(|n| (values[n] + values[n + 8]) + (values[n + 16] + values[n + 24]));
    eight.iter().sum()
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
pub(crate) struct Expectation {
    pub hz: f32,
    /// The inverse of a variance in Hz²; zero expects nothing.
    pub precision: f32,
}

impl Expectation {
    #[inline(always)]
    fn chances(self) -> [f32; FREQUENCIES] {
        std::array::from_fn(|row| {
            let distance = (LOWEST_ADVANCE + row) as f32 * FREQUENCY_STEP_HZ - self.hz;
            let near = exp(-0.5 * self.precision * distance * distance);
            CHANCE_OF_SURPRISE + (1.0 - CHANCE_OF_SURPRISE) * near
        })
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
        expected: Expectation,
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
                expected[slice],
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
