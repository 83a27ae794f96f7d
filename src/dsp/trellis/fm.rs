//! The evidence in FM IQ, whose carrier's phase is unknown and wanders.
//!
//! Each state carries a von Mises belief about the signal's phase, as one complex number g whose
//! length is the concentration. Seeing a slice adds its correlation to g. Beliefs merge through
//! their mean vectors m. With s = sqrt(1 + |g|²), the Bessel functions involved are close to
//! m = g / (1 + s) and I0(|g|) ∝ exp(s) / (1 + s), which invert and vectorise cheaply.

use num_complex::Complex32;

use super::guide::Guide;
use super::{
    Evidence, Expectation, FREQUENCIES, LEAST_WEIGHT, PHASES, States, frequency_hz, phase_of, sweep,
};
use crate::dsp::filter::smooth;
use crate::dsp::mixer::phasor;
use crate::dsp::slices::{CHANNEL_RATE_HZ, IQ_PER_SLICE, Modulation, ToneSlice};
use crate::dsp::vector::{exp, vectorised};

/// Half a turn of the tone mirrors the signal, so half the phases need a template.
const HALF: usize = PHASES / 2;
/// What is left of the mean vector after a slice of mistuning, phase noise and unmodelled detail.
const CARRIER_MEMORY: f32 = 0.97;
/// The model is never exact, so evidence is discounted, and a slice's worth is capped.
const TRUST: f32 = 1.0;
const MOST_NATS_PER_SLICE: f32 = 14.0;
/// Samples to each side, twice over, from which the carrier's phase is read afterwards.
const CARRIER_REACH: f32 = 20.0;

type Iq = [Complex32; IQ_PER_SLICE];

/// The signal that each state would send, relative to its phase at the start of the slice.
pub(crate) struct FmModel {
    modulation: Modulation,
    templates: Box<[[[[f32; HALF]; 2]; IQ_PER_SLICE]; FREQUENCIES]>,
    /// How far the signal has turned at the end of the slice.
    turn: Box<[States; 2]>,
}

impl FmModel {
    pub(crate) fn new(modulation: Modulation) -> Self {
        let mut templates = Box::new([[[[0.0; HALF]; 2]; IQ_PER_SLICE]; FREQUENCIES]);
        let mut turn = Box::new([States::ZERO; 2]);
        for (row, templates) in templates.iter_mut().enumerate() {
            let index = modulation.index(frequency_hz(row));
            for phase in 0..HALF {
                let start = phase_of(row, phase, 0.0).sin();
                let signal = |progress: f32| {
                    (index * (phase_of(row, phase, progress).sin() - start)).sin_cos()
                };
                for (sample, [re, im]) in templates.iter_mut().enumerate() {
                    (im[phase], re[phase]) = signal(sample as f32 / IQ_PER_SLICE as f32);
                }
                let (im, re) = signal(1.0);
                (turn[0].0[row][phase], turn[0].0[row][phase + HALF]) = (re, re);
                (turn[1].0[row][phase], turn[1].0[row][phase + HALF]) = (im, -im);
            }
        }
        Self {
            modulation,
            templates,
            turn,
        }
    }

    /// The share of the carrier's amplitude that a tone explains, less the cost of its changes.
    /// Above one half, a tone is likelier than noise alone.
    pub(crate) fn fit(&self, iq: &[Iq], amplitudes: &[f32]) -> f32 {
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
pub(crate) fn trace_fm(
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
        .map(|e| model.modulation.index(e.hz.max(1000.0)))
        .collect();
    let centre: Iq = std::array::from_fn(|n| phasor(n as f64 / IQ_PER_SLICE as f64));
    let tone: Vec<Complex32> = guide
        .phase
        .iter()
        .zip(centre.iter().cycle())
        .map(|(&phase, centre)| Complex32::cis(phase) * centre)
        .collect();
    let bare: Vec<Complex32> = iq
        .as_flattened()
        .iter()
        .zip(&tone)
        .enumerate()
        .map(|(n, (sample, tone))| sample * Complex32::cis(-indices[n / IQ_PER_SLICE] * tone.im))
        .collect();
    let carrier = smooth(&bare, CARRIER_REACH as usize);
    let swing = |slice: usize| amplitudes[slice].max(0.1) * indices[slice];
    let errors: Vec<f32> = (0..bare.len())
        .map(|n| {
            let lead = (bare[n] * carrier[n].conj()).im / carrier[n].norm_sqr().sqrt().max(1e-9);
            lead * 2.0 * tone[n].re / swing(n / IQ_PER_SLICE)
        })
        .collect();
    let noise = |slice: usize| 1.0 / (CHANNEL_RATE_HZ as f32 * swing(slice).powi(2));
    (guide.corrected(&errors, noise), belief.fit())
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
    nats_explained: f32,
    nats_possible: f32,
}

impl Belief {
    fn fit(&self) -> f32 {
        self.nats_explained / self.nats_possible.max(1e-9)
    }
}

#[derive(Clone)]
struct Kept {
    correlation: [States; 2],
    /// The forward sweep's weight times (1 + s), its g and its s, before it saw the slice.
    weight: States,
    g: [States; 2],
    s: States,
    nats: f32,
}

impl Evidence for FmEvidence<'_> {
    type Belief = Belief;
    type Kept = Kept;
    const IGNORANT: Belief = Belief {
        weight: States::EVEN,
        mean: [States::ZERO; 2],
        total: 1.0,
        nats_explained: 0.0,
        nats_possible: 0.0,
    };
    const EMPTY: Kept = Kept {
        correlation: [States::ZERO; 2],
        weight: States::ZERO,
        g: [States::ZERO; 2],
        s: States::ZERO,
        nats: 0.0,
    };

    fn forward(&self, slice: usize, expected: Expectation, belief: &mut Belief, kept: &mut Kept) {
        let amplitude = self.amplitudes[slice].max(0.05);
        let perfect = amplitude * IQ_PER_SLICE as f32;
        let full_nats = 2.0 * TRUST * amplitude * perfect;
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
        step_forward(&self.model.turn, expected, belief, kept);
        belief.nats_explained += belief.total.ln() + 0.5 * kept.nats;
        belief.nats_possible += kept.nats;
    }

    fn backward(
        &self,
        expected: Expectation,
        belief: &mut Belief,
        kept: &Kept,
        posterior: Option<&mut States>,
    ) {
        step_backward(&self.model.turn, expected, belief, kept, posterior);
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

/// The other way: the weight and the weighted mean once g has become `seen`.
#[inline(always)]
fn weigh(scaled_weight: f32, s_before: f32, seen: Complex32, nats: f32) -> (f32, Complex32, f32) {
    let s = (1.0 + seen.norm_sqr()).sqrt();
    let inverse = 1.0 / (1.0 + s);
    let weight = scaled_weight * inverse * exp(s - s_before - 0.5 * nats);
    (weight, seen * (weight * inverse), s)
}

#[inline(always)]
fn at(parts: &[States; 2], row: usize, phase: usize) -> Complex32 {
    Complex32::new(parts[0].0[row][phase], parts[1].0[row][phase])
}

#[inline(always)]
fn set(parts: &mut [States; 2], row: usize, phase: usize, value: Complex32) {
    (parts[0].0[row][phase], parts[1].0[row][phase]) = (value.re, value.im);
}

#[inline(always)]
fn mixed(belief: &Belief) -> (States, [States; 2]) {
    let (mut weight, mut mean) = (States::ZERO, [States::ZERO; 2]);
    belief.weight.mix(1.0 / belief.total, &mut weight);
    for (part, mixed) in belief.mean.iter().zip(&mut mean) {
        part.mix(CARRIER_MEMORY / belief.total, mixed);
    }
    (weight, mean)
}

vectorised! {
    fn step_forward(turn: &[States; 2], expected: Expectation, belief: &mut Belief, kept: &mut Kept) {
        let (weights, means) = mixed(belief);
        for (row, chance) in expected.chances().into_iter().enumerate() {
            for phase in 0..PHASES {
                let (scaled, g, s) = concentrate(weights.0[row][phase], at(&means, row, phase));
                (kept.weight.0[row][phase], kept.s.0[row][phase]) = (scaled, s);
                set(&mut kept.g, row, phase, g);
                let (weight, mean, _) = weigh(scaled * chance, s, g + at(&kept.correlation, row, phase), kept.nats);
                belief.weight.0[row][phase] = weight;
                set(&mut belief.mean, row, phase, mean * at(turn, row, phase));
            }
        }
        belief.total = belief.weight.total();
        belief.weight.advance(false);
        belief.mean[0].advance(false);
        belief.mean[1].advance(false);
    }
}

vectorised! {
    fn step_backward(turn: &[States; 2], expected: Expectation, belief: &mut Belief, kept: &Kept, posterior: Option<&mut States>) {
        let (mut weights, mut means) = mixed(belief);
        weights.advance(true);
        means[0].advance(true);
        means[1].advance(true);
        let mut s_seen = States::ZERO;
        for (row, chance) in expected.chances().into_iter().enumerate() {
            for phase in 0..PHASES {
                let mean = at(&means, row, phase) * at(turn, row, phase).conj();
                let (scaled, g, s) = concentrate(weights.0[row][phase], mean);
                let seen = g + at(&kept.correlation, row, phase);
                let (weight, mean, s) = weigh(scaled * chance, s, seen, kept.nats);
                (belief.weight.0[row][phase], s_seen.0[row][phase]) = (weight, s);
                set(&mut belief.mean, row, phase, mean);
                set(&mut means, row, phase, seen);
            }
        }
        belief.total = belief.weight.total();
        let Some(posterior) = posterior else { return };
        let scale = 1.0 / belief.total;
        for row in 0..FREQUENCIES {
            for phase in 0..PHASES {
                let later = (belief.weight.0[row][phase] * scale + LEAST_WEIGHT) * (1.0 + s_seen.0[row][phase]);
                let s_apart = kept.s.0[row][phase] + s_seen.0[row][phase];
                let joined = at(&kept.g, row, phase) + at(&means, row, phase);
                // The last argument lifts the result clear of denormal numbers.
                posterior.0[row][phase] = weigh(kept.weight.0[row][phase] * later, s_apart, joined, -40.0).0;
            }
        }
    }
}
