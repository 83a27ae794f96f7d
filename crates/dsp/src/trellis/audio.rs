//! BCJR branch metrics for a tone in noisy audio: log γ ∝ Re Σ x[n] s*[n], for each state's tone s.

use std::sync::LazyLock;

use num_complex::Complex32;

use super::guide::Guide;
use super::{
    Crossing, Evidence, Expectation, LEAST_WEIGHT, States, cross_backward, cross_forward, phase_of,
    sweep,
};
use crate::filter::moving_mean;
use crate::slices::{SLICE_RATE_HZ, TONE_PER_SLICE, ToneSlice};
use crate::tone::NOISE_BANDWIDTH_HZ;
use crate::tuned::tone::*;
use crate::vector::{atan2, exp, phasors, vectorised};

type Tone = [Complex32; TONE_PER_SLICE];

/// Each state's tone at each sample, relative to the centre frequency.
static TEMPLATES: LazyLock<[[States; 2]; TONE_PER_SLICE]> = LazyLock::new(|| {
    std::array::from_fn(|sample| {
        let progress = sample as f32 / TONE_PER_SLICE as f32;
        let angle = |row, phase| phase_of(row, phase, progress) - std::f32::consts::TAU * progress;
        [f32::cos, f32::sin].map(|part| {
            States(std::array::from_fn(|row| {
                std::array::from_fn(|phase| part(angle(row, phase)))
            }))
        })
    })
});

/// The tone in audio of unit power, given each slice's phase noise per hertz.
pub fn trace_audio(tone: &[Tone], noise: &[f32], expected: &[Expectation]) -> Vec<ToneSlice> {
    let clipped: Vec<Tone> = tone
        .iter()
        .map(|slice| slice.map(|z| z * (CLICK_LIMIT / z.norm_sqr().sqrt().max(CLICK_LIMIT))))
        .collect();
    let (estimates, _) = sweep(
        &AudioEvidence {
            tone: &clipped,
            noise,
        },
        expected,
    );
    let guide = Guide::new(&estimates, TONE_PER_SLICE);
    let against_guide: Vec<Complex32> = clipped
        .as_flattened()
        .iter()
        .zip(phasors(&guide.phase))
        .map(|(z, guide)| z * guide.conj())
        .collect();
    // The real part holds the tone's amplitude, and the imaginary part the power of its noise.
    let moments: Vec<Complex32> = against_guide
        .iter()
        .map(|z| Complex32::new(z.re, z.im * z.im))
        .collect();
    let moments = moving_mean(&moments, 60 * TONE_PER_SLICE);
    let amplitude = |sample: usize| moments[sample].re.max(0.2);
    // A clean sample's own angle is exact. For a noisy one, the usual amplitude is the safer base.
    let error = |(sample, z): (usize, &Complex32)| {
        let cleanness = CLEAN_NOISE / (CLEAN_NOISE + noise[sample / TONE_PER_SLICE]);
        let usual = amplitude(sample);
        let base = (usual + cleanness * (z.re - usual)).max(0.3 * usual);
        cleanness * atan2(z.im, base) + (1.0 - cleanness) * z.im / usual
    };
    let errors: Vec<f32> = against_guide.iter().enumerate().map(error).collect();
    guide.corrected(&errors, AUDIO_BREAKDOWN_NOISE, |slice| {
        let sample = slice * TONE_PER_SLICE;
        moments[sample].im / (amplitude(sample).powi(2) * NOISE_BANDWIDTH_HZ)
    })
}

struct AudioEvidence<'a> {
    tone: &'a [Tone],
    noise: &'a [f32],
}

impl Evidence for AudioEvidence<'_> {
    /// The weights, and their total.
    type Belief = (States, f32, Crossing);
    /// The slice's likelihoods, and the forward sweep's weights before it.
    type Kept = [States; 2];
    const IGNORANT: Self::Belief = (States::EVEN, 1.0, Crossing::EMPTY);
    const EMPTY: [States; 2] = [States::ZERO; 2];

    fn forward(
        &self,
        slice: usize,
        expected: Expectation,
        belief: &mut Self::Belief,
        kept: &mut [States; 2],
    ) {
        let ((weights, total, crossing), [likelihoods, earlier]) = (belief, kept);
        let full_nats = 1.0 / (self.noise[slice].max(1e-9) * SLICE_RATE_HZ as f32);
        let nats = full_nats / (1.0 + (full_nats / MOST_AUDIO_NATS).powi(2)).sqrt();
        let tone = self.tone[slice].map(|z| z * (nats / TONE_PER_SLICE as f32));
        correlate(&TEMPLATES, &tone, expected, likelihoods);
        cross_forward(weights, 1.0 / *total, crossing);
        *earlier = *weights;
        *total = multiply(weights, likelihoods);
    }

    fn backward(
        &self,
        belief: &mut Self::Belief,
        kept: &[States; 2],
        posterior: Option<&mut States>,
    ) {
        let ((weights, total, crossing), [likelihoods, earlier]) = (belief, kept);
        cross_backward(weights, 1.0 / *total, crossing);
        *total = multiply(weights, likelihoods);
        if let Some(posterior) = posterior {
            *posterior = *earlier;
            multiply(posterior, weights);
        }
    }
}

vectorised! {
    fn correlate(templates: &[[States; 2]; TONE_PER_SLICE], tone: &Tone, expected: Expectation, likelihoods: &mut States) {
        expected.write_nats(0.0, likelihoods);
        for (state, likelihood) in likelihoods.all_mut().iter_mut().enumerate() {
            let mut nats = *likelihood;
            for (sample, [re, im]) in tone.iter().zip(templates) {
                nats += sample.re * re.all()[state] + sample.im * im.all()[state];
            }
            *likelihood = exp(nats);
        }
    }
}

vectorised! {
    /// Returns the total.
    fn multiply(weights: &mut States, by: &States) -> f32 {
        for (weight, by) in weights.all_mut().iter_mut().zip(by.all()) {
            *weight = (*weight + LEAST_WEIGHT) * by;
        }
        weights.total()
    }
}
