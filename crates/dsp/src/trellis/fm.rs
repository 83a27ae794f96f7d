//! BCJR branch metrics for FM IQ whose carrier's phase wanders, by Tikhonov message passing
//! (Colavolpe, Barbieri and Caire, 2005).
//!
//! Each state carries a von Mises belief about the signal's phase, as one complex number g whose
//! length is the concentration. Seeing a slice adds its correlation to g. Beliefs merge through
//! their mean vectors m. With s = sqrt(1 + |g|²), the Bessel functions involved are close to
//! m = g / (1 + s) and I0(|g|) ∝ exp(s) / (1 + s), which invert and vectorise cheaply.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::guide::Guide;
use super::{
    Crossing, Evidence, Expectation, FREQUENCIES, FREQUENCY_STEP_HZ, LEAST_WEIGHT, PHASES, STATES,
    States, cross_backward, cross_forward, frequency_hz, phase_of, sweep,
};
use crate::filter::{LowPass, convolve, mean, moving_mean, smooth};
use crate::tuned::tone::*;

use crate::slices::{
    CHANNEL_RATE_HZ, CLICK_FREE_CNR, CLICK_PHASE_NOISE, DROPOUT_PHASE_NOISE, IQ_PER_SLICE, Iq,
    Modulation, ToneSlice,
};
use crate::vector::{cis, exp, phasors, vectorised};

/// Half a turn of the tone mirrors the signal, so half the phases need a template.
const HALF: usize = PHASES / 2;

/// The signal that each state would send, relative to its phase at the start of the slice.
pub struct FmModel {
    /// The peak phase swing at each frequency.
    indices: [f32; FREQUENCIES],
    templates: Box<[[[[f32; HALF]; 2]; IQ_PER_SLICE]; FREQUENCIES]>,
    /// How far the signal has turned at the end of the slice.
    turn: Box<[States; 2]>,
}

impl FmModel {
    pub fn new(modulation: Modulation) -> Self {
        let indices = std::array::from_fn(|row| modulation.index(frequency_hz(row)));
        let mut templates = Box::new([[[[0.0; HALF]; 2]; IQ_PER_SLICE]; FREQUENCIES]);
        let mut turn = Box::new([States::ZERO; 2]);
        for (row, templates) in templates.iter_mut().enumerate() {
            let index = indices[row];
            for phase in 0..HALF {
                let tone = |progress: f32| cis(phase_of(row, phase, progress)).im;
                let signal = |progress: f32| cis(index * (tone(progress) - tone(0.0)));
                for (sample, [re, im]) in templates.iter_mut().enumerate() {
                    Complex32 {
                        re: re[phase],
                        im: im[phase],
                    } = signal(sample as f32 / IQ_PER_SLICE as f32);
                }
                let Complex32 { re, im } = signal(1.0);
                (turn[0].0[row][phase], turn[0].0[row][phase + HALF]) = (re, re);
                (turn[1].0[row][phase], turn[1].0[row][phase + HALF]) = (im, -im);
            }
        }
        Self {
            indices,
            templates,
            turn,
        }
    }

    fn index_at(&self, hz: f32) -> f32 {
        let position = ((hz - frequency_hz(0)) / FREQUENCY_STEP_HZ).max(0.0);
        let row = (position as usize).min(FREQUENCIES - 2);
        self.indices[row] + (position - row as f32) * (self.indices[row + 1] - self.indices[row])
    }

    /// The share of the carrier's amplitude that a tone explains, less the cost of its changes.
    /// Above one half, a tone is likelier than noise alone.
    pub fn fit(&self, iq: &[Iq], amplitudes: &[f32]) -> f32 {
        let evidence = FmEvidence {
            model: self,
            iq,
            amplitudes,
        };
        let (mut belief, mut kept) = (FmEvidence::IGNORANT, FmEvidence::EMPTY);
        for slice in 0..iq.len() {
            evidence.forward(slice, Expectation::default(), &mut belief, &mut kept);
        }
        belief.fit()
    }
}

/// The tone in `iq`, whose noise has unit power, and how well it fits (see `FmModel::fit`).
pub fn trace_fm(
    model: &FmModel,
    iq: &[Iq],
    amplitudes: &[f32],
    expected: &[Expectation],
) -> (Vec<ToneSlice>, f32) {
    let (estimates, belief) = sweep(
        &FmEvidence {
            model,
            iq,
            amplitudes,
        },
        expected,
    );
    let guide = Guide::new(&estimates, IQ_PER_SLICE);
    let indices: Vec<f32> = estimates
        .iter()
        .map(|estimate| model.index_at(estimate.hz))
        .collect();
    let centre = |sample: usize| TAU * (sample % IQ_PER_SLICE) as f32 / IQ_PER_SLICE as f32;
    let tone = phasors(
        &guide
            .phase
            .iter()
            .enumerate()
            .map(|(n, phase)| phase + centre(n))
            .collect::<Vec<_>>(),
    );
    let mut bare = phasors(
        &tone
            .iter()
            .enumerate()
            .map(|(n, tone)| -indices[n / IQ_PER_SLICE] * tone.im)
            .collect::<Vec<_>>(),
    );
    bare.iter_mut()
        .zip(iq.as_flattened())
        .for_each(|(bare, sample)| *bare *= sample);
    let sums: Vec<Complex32> = bare
        .as_chunks::<IQ_PER_SLICE>()
        .0
        .iter()
        .map(|slice| slice.iter().sum())
        .collect();
    let carrier: Vec<Complex32> = smooth(&sums, 1)
        .iter()
        .map(|sum| sum / sum.norm_sqr().sqrt().max(1e-9))
        .collect();
    let swing = |slice: usize| amplitudes[slice].max(0.1) * indices[slice];
    let faintness = 1.0 / (1.0 + (mean(amplitudes.iter().map(|a| a * a)) / HALF_FAINT_CNR).powi(4));
    let gain = CORRECTION_GAIN + faintness * (FAINT_CORRECTION_GAIN - CORRECTION_GAIN);
    // In a burst the guide is the better estimate, and the error's noise would spread to its sides.
    let share = |slice: usize| {
        let near = &amplitudes[slice.saturating_sub(3)..(slice + 4).min(amplitudes.len())];
        let usual = near.iter().copied().fold(0.1, f32::max).min(1.0);
        (amplitudes[slice].max(0.1) / usual).min(1.0).powi(2)
    };
    let mut errors = vec![0.0; bare.len()];
    for (slice, errors) in errors
        .as_chunks_mut::<IQ_PER_SLICE>()
        .0
        .iter_mut()
        .enumerate()
    {
        let (reference, first) = (
            carrier[slice].conj() * (2.0 * gain * share(slice) / swing(slice)),
            slice * IQ_PER_SLICE,
        );
        *errors = std::array::from_fn(|n| (bare[first + n] * reference).im * tone[first + n].re);
    }
    // Reading the error once per cycle of the tone leaves a ripple at twice its frequency.
    let filter = LowPass::new(CORRECTION_PASS_HZ.into(), CORRECTION_STOP_HZ.into());
    let errors = convolve(
        &errors,
        &filter.taps(CHANNEL_RATE_HZ, filter.reach(CHANNEL_RATE_HZ), 0.0),
        1,
    );
    let noise = phase_noises((0..iq.len()).map(swing), amplitudes);
    let mut slices = guide.corrected(&errors, FM_BREAKDOWN_NOISE, |slice| noise[slice]);
    mark_idle(&mut slices, iq, &sums, amplitudes);
    (slices, belief.fit())
}

/// Per hertz, from each slice's swing.
fn phase_noises(swings: impl Iterator<Item = f32>, amplitudes: &[f32]) -> Vec<f32> {
    let mut noises: Vec<f32> = swings
        .map(|swing| 1.0 / (CHANNEL_RATE_HZ as f32 * swing * swing))
        .collect();
    // The guide bridges a short gap, straying further with each slice.
    for _ in 0..2 {
        (1..noises.len()).for_each(|n| noises[n] = noises[n].min(GAP_NOISE_RATIO * noises[n - 1]));
        noises.reverse();
    }
    // Beside a gap, a weak signal cannot hold it in place.
    let spread = moving_mean(&noises, 2);
    for ((noise, spread), amplitude) in noises.iter_mut().zip(spread).zip(amplitudes) {
        if amplitude * amplitude < CLICK_FREE_CNR / 2.0 {
            *noise = spread.clamp(*noise, GAP_NOISE_RATIO * *noise);
        }
    }
    noises
}

/// Where a bare carrier fits better than the tone, the sender's sound dropped out.
/// `with_tone` is each slice's sum once the tone's modulation is taken off.
fn mark_idle(slices: &mut [ToneSlice], iq: &[Iq], with_tone: &[Complex32], amplitudes: &[f32]) {
    const REACH: usize = 2;
    let without: Vec<Complex32> = iq.iter().map(|slice| slice.iter().sum()).collect();
    let [with_tone, without] = [with_tone, &without].map(|sums| moving_mean(sums, REACH));
    let is_idle = |n: usize| {
        let gain = without[n].norm_sqr().sqrt() - with_tone[n].norm_sqr().sqrt();
        f32::from(2.0 * amplitudes[n] * gain * (2 * REACH + 1) as f32 > IDLE_CARRIER_NATS)
    };
    let idle: Vec<f32> = (0..iq.len()).map(is_idle).collect();
    for ((slice, idle), near) in slices.iter_mut().zip(&idle).zip(moving_mean(&idle, REACH)) {
        if *idle > 0.0 {
            *slice = ToneSlice::new(&Default::default(), DROPOUT_PHASE_NOISE);
        } else if near > 0.0 {
            slice.phase_noise = CLICK_PHASE_NOISE;
        }
    }
}

struct FmEvidence<'a> {
    model: &'a FmModel,
    iq: &'a [Iq],
    amplitudes: &'a [f32],
}

#[derive(Clone)]
struct Belief {
    weight: States,
    /// The mean vector times the weight.
    mean: [States; 2],
    total: f32,
    /// The backward sweep's g and s, once it has seen a slice.
    g: [States; 2],
    s: States,
    crossing: Crossing,
    nats_explained: f32,
    nats_possible: f32,
}

impl Belief {
    fn cross(&mut self, memory: f32, cross: fn(&mut States, f32, &mut Crossing)) {
        cross(&mut self.weight, 1.0 / self.total, &mut self.crossing);
        for part in &mut self.mean {
            cross(part, memory / self.total, &mut self.crossing);
        }
    }

    fn fit(&self) -> f32 {
        self.nats_explained / self.nats_possible.max(1e-9)
    }
}

#[derive(Clone)]
struct Kept {
    correlation: [States; 2],
    prior_nats: States,
    /// The forward sweep's weight times (1 + s), its g and its s, before it saw the slice.
    weight: States,
    g: [States; 2],
    s: States,
    nats: f32,
    memory: f32,
}

impl Evidence for FmEvidence<'_> {
    type Belief = Belief;
    type Kept = Kept;
    const IGNORANT: Belief = Belief {
        weight: States::EVEN,
        mean: [States::ZERO; 2],
        total: 1.0,
        g: [States::ZERO; 2],
        s: States::ZERO,
        crossing: Crossing::EMPTY,
        nats_explained: 0.0,
        nats_possible: 0.0,
    };
    const EMPTY: Kept = Kept {
        correlation: [States::ZERO; 2],
        prior_nats: States::ZERO,
        weight: States::ZERO,
        g: [States::ZERO; 2],
        s: States::ZERO,
        nats: 0.0,
        memory: 0.0,
    };

    fn forward(&self, slice: usize, expected: Expectation, belief: &mut Belief, kept: &mut Kept) {
        let amplitude = self.amplitudes[slice].max(0.05);
        let perfect = amplitude * IQ_PER_SLICE as f32;
        let full_nats = 2.0 * amplitude * perfect;
        kept.nats = full_nats / (1.0 + (full_nats / MOST_NATS_PER_SLICE).powi(2)).sqrt();
        // Nothing but an impulse stands this far above the carrier and its noise.
        let limit = (amplitude + 3.0).powi(2);
        let iq = self.iq[slice].map(|z| {
            z * if z.norm_sqr() < limit {
                kept.nats / perfect
            } else {
                0.0
            }
        });
        correlate(&self.model.templates, &iq, &mut kept.correlation);
        let shortening = amplitude.powi(4) / (amplitude.powi(4) + HALF_MEMORY_CNR.powi(2));
        kept.memory = LONGEST_CARRIER_MEMORY
            - shortening * (LONGEST_CARRIER_MEMORY - SHORTEST_CARRIER_MEMORY);
        belief.cross(kept.memory, cross_forward);
        see_forward(&self.model.turn, expected, belief, kept);
        belief.nats_explained += belief.total.ln() + 0.5 * kept.nats;
        belief.nats_possible += kept.nats;
    }

    fn backward(&self, belief: &mut Belief, kept: &Kept, posterior: Option<&mut States>) {
        belief.cross(kept.memory, cross_backward);
        see_backward(&self.model.turn, belief, kept);
        if let Some(posterior) = posterior {
            join(kept, belief, posterior);
        }
    }
}

vectorised! {
    fn correlate(templates: &[[[[f32; HALF]; 2]; IQ_PER_SLICE]; FREQUENCIES], iq: &Iq, output: &mut [States; 2]) {
        for (row, templates) in templates.iter().enumerate() {
            let [mut re_re, mut im_im, mut im_re, mut re_im] = [[0.0; HALF]; 4];
            for (sample, [re, im]) in iq.iter().zip(templates) {
                for phase in 0..HALF {
                    re_re[phase] += sample.re * re[phase];
                    im_im[phase] += sample.im * im[phase];
                    im_re[phase] += sample.im * re[phase];
                    re_im[phase] += sample.re * im[phase];
                }
            }
            for phase in 0..HALF {
                output[0].0[row][phase] = re_re[phase] + im_im[phase];
                output[0].0[row][phase + HALF] = re_re[phase] - im_im[phase];
                output[1].0[row][phase] = im_re[phase] - re_im[phase];
                output[1].0[row][phase + HALF] = im_re[phase] + re_im[phase];
            }
        }
    }
}

/// A state's weight times (1 + s), its g and its s, from its merged weight and mean.
#[inline(always)]
fn concentrate(weight: f32, mean: Complex32) -> (f32, Complex32, f32) {
    let weight = weight + LEAST_WEIGHT;
    let scale = 2.0 * weight / (weight * weight - mean.norm_sqr());
    (
        weight * (weight * scale),
        mean * scale,
        weight * scale - 1.0,
    )
}

/// The other way: the weight and the weighted mean once g has become `seen`, and the new s.
/// `nats` includes minus the old s.
#[inline(always)]
fn weigh(scaled_weight: f32, nats: f32, seen: Complex32) -> (f32, Complex32, f32) {
    let s = (1.0 + seen.norm_sqr()).sqrt();
    let inverse = 1.0 / (1.0 + s);
    let weight = scaled_weight * inverse * exp(s + nats);
    (weight, seen * (weight * inverse), s)
}

#[inline(always)]
fn at(parts: &[States; 2], state: usize) -> Complex32 {
    Complex32::new(parts[0].all()[state], parts[1].all()[state])
}

#[inline(always)]
fn set(parts: &mut [States; 2], state: usize, value: Complex32) {
    parts[0].all_mut()[state] = value.re;
    parts[1].all_mut()[state] = value.im;
}

vectorised! {
    fn see_forward(turn: &[States; 2], expected: Expectation, belief: &mut Belief, kept: &mut Kept) {
        expected.write_nats(-0.5 * kept.nats, &mut kept.prior_nats);
        for state in 0..STATES {
            let (scaled, g, s) = concentrate(belief.weight.all()[state], at(&belief.mean, state));
            kept.weight.all_mut()[state] = scaled;
            kept.s.all_mut()[state] = s;
            set(&mut kept.g, state, g);
            let (weight, mean, _) = weigh(scaled, kept.prior_nats.all()[state] - s, g + at(&kept.correlation, state));
            belief.weight.all_mut()[state] = weight;
            set(&mut belief.mean, state, mean * at(turn, state));
        }
        belief.total = belief.weight.total();
    }
}

vectorised! {
    fn see_backward(turn: &[States; 2], belief: &mut Belief, kept: &Kept) {
        for state in 0..STATES {
            let mean = at(&belief.mean, state) * at(turn, state).conj();
            let (scaled, g, s) = concentrate(belief.weight.all()[state], mean);
            let seen = g + at(&kept.correlation, state);
            let (weight, mean, s) = weigh(scaled, kept.prior_nats.all()[state] - s, seen);
            belief.weight.all_mut()[state] = weight;
            belief.s.all_mut()[state] = s;
            set(&mut belief.mean, state, mean);
            set(&mut belief.g, state, seen);
        }
        belief.total = belief.weight.total();
    }
}

vectorised! {
    fn join(earlier: &Kept, later: &Belief, posterior: &mut States) {
        /// Lifts the result clear of denormal numbers.
        const LIFT_NATS: f32 = 20.0;
        let scale = 1.0 / later.total;
        for (state, posterior) in posterior.all_mut().iter_mut().enumerate() {
            let later_s = later.s.all()[state];
            let weight = earlier.weight.all()[state] * (later.weight.all()[state] * scale + LEAST_WEIGHT) * (1.0 + later_s);
            let nats = LIFT_NATS - earlier.s.all()[state] - later_s;
            *posterior = weigh(weight, nats, at(&earlier.g, state) + at(&later.g, state)).0;
        }
    }
}
