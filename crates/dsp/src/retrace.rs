//! Iterative decoding: searches weak slices again, with a prior from the rows around them.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::filter::mean;
use super::fm::least_fit;
use super::mixer::Mixer;
use super::slices::{
    CLICK_FREE_CNR, CLICK_PHASE_NOISE, DROPOUT_PHASE_NOISE, Modulation, TONE_CENTRE_HZ,
    TONE_PER_SLICE, TONE_RATE_HZ, ToneSlice,
};
use super::tone::turns;
use super::trellis::{Expectation, FmModel, trace_audio, trace_fm};
use crate::tuned::tone::*;

/// Slices that `retrace` needs on each side of those it is to improve.
pub const RETRACE_MARGIN_SLICES: usize = 30;
/// Half a hertz, so that no weight is infinite.
const LEAST_PHASE_NOISE: f32 = 1e-9;
/// Of the slope of the phase over a millisecond.
const VARIANCE_PER_PHASE_NOISE: f32 = 12.0 / (1e-9 * TAU * TAU);

impl ToneSlice {
    /// Whether the tone may have lost a turn, which a second search can mend.
    pub fn is_weak(&self) -> bool {
        self.phase_noise > CLEAN_PHASE_NOISE && self.can_be_bettered()
    }

    /// Whether noise draws its pitch towards the middle of the band, as it does until it is searched.
    pub fn is_biased(&self) -> bool {
        self.is_weak() && !self.lacks_envelope()
    }

    /// A strong carrier needs no search, and of a dropout or a click in audio nothing is left to search.
    fn can_be_bettered(&self) -> bool {
        match self.weak_amplitude.powi(2) {
            0.0 => (CLEAN_PHASE_NOISE..CLICK_PHASE_NOISE).contains(&self.phase_noise),
            cnr => cnr < CLICK_FREE_CNR && self.phase_noise < DROPOUT_PHASE_NOISE,
        }
    }

    /// Multiplies its variance by `shortfall` and limits it to `most`, unless it is too noisy for a picture to imitate.
    pub fn calibrate(&mut self, shortfall: f32, most: f32) {
        let imitable = self
            .signal
            .map_or(IMITABLE_AUDIO_PHASE_NOISE, |_| CLEAN_PHASE_NOISE);
        if self.phase_noise < imitable {
            let raised = if self.phase_noise < CLEAN_PHASE_NOISE {
                shortfall
            } else {
                1.0
            } * self.phase_noise;
            self.phase_noise = raised.min((most / VARIANCE_PER_PHASE_NOISE).max(LEAST_PHASE_NOISE));
        }
    }

    /// The inverse variance, in 1/Hz², of the tone's frequency averaged over a millisecond.
    pub fn precision(&self) -> f32 {
        if self.phase_noise > 0.0 && self.phase_noise < DROPOUT_PHASE_NOISE {
            1.0 / (VARIANCE_PER_PHASE_NOISE * self.phase_noise)
        } else {
            0.0
        }
    }
}

/// The frequency from each tone sample to the next.
pub fn frequencies_hz(slices: &[ToneSlice]) -> Vec<f32> {
    let tone: Vec<Complex32> = slices.iter().flat_map(ToneSlice::tone).collect();
    turns(&tone)
        .iter()
        .map(|turn| TONE_CENTRE_HZ + turn * (TONE_RATE_HZ as f32 / TAU))
        .collect()
}

pub struct Retracer {
    model: Option<FmModel>,
    offset_hz: f64,
}

impl Retracer {
    /// `offset_hz` is the audio's mistuning.
    pub fn new(modulation: Option<Modulation>, offset_hz: f64) -> Self {
        Self {
            model: modulation.map(FmModel::new),
            offset_hz,
        }
    }

    /// Replaces the tone in those of `slices` that are weak. A second search of IQ errs as the first did,
    /// whose variance fell short by `shortfall`.
    pub fn retrace(&self, slices: &mut [ToneSlice], expected: &[Expectation], shortfall: f32) {
        let original = slices.to_vec();
        let from_iq = |slice: &ToneSlice| slice.weak_amplitude > 0.0;
        let mut start = 0;
        for run in original.chunk_by(|a, b| from_iq(a) == from_iq(b)) {
            let range = start..start + run.len();
            start = range.end;
            let traced = match &self.model {
                _ if !run.iter().any(ToneSlice::is_weak) => None,
                Some(model) if from_iq(&run[0]) => search_iq(model, run, &expected[range.clone()]),
                _ => Some(self.search_audio(run, &expected[range.clone()])),
            };
            for (slice, traced) in slices[range].iter_mut().zip(traced.into_iter().flatten()) {
                if slice.can_be_bettered() {
                    let raised = if slice.lacks_envelope() && from_iq(slice) {
                        shortfall
                    } else {
                        1.0
                    } * traced.phase_noise;
                    *slice = traced;
                    slice.phase_noise = raised.min(traced.phase_noise.max(CLICK_PHASE_NOISE));
                }
            }
        }
    }

    fn search_audio(&self, slices: &[ToneSlice], expected: &[Expectation]) -> Vec<ToneSlice> {
        let shift = |tone: &mut [[Complex32; TONE_PER_SLICE]], by_hz| {
            Mixer::new(TONE_RATE_HZ).shift(tone.as_flattened_mut(), by_hz);
        };
        let mut tone: Vec<_> = slices.iter().map(ToneSlice::tone).collect();
        shift(&mut tone, -self.offset_hz);
        let noise: Vec<f32> = slices.iter().map(|slice| slice.phase_noise).collect();
        let traced = trace_audio(&tone, &noise, expected);
        tone = traced.iter().map(ToneSlice::tone).collect();
        shift(&mut tone, self.offset_hz);
        tone.iter()
            .zip(traced)
            .map(|(tone, traced)| ToneSlice::new(tone, traced.phase_noise))
            .collect()
    }
}

fn search_iq(
    model: &FmModel,
    slices: &[ToneSlice],
    expected: &[Expectation],
) -> Option<Vec<ToneSlice>> {
    let iq: Vec<_> = slices.iter().map(ToneSlice::kept_iq).collect();
    let amplitudes: Vec<f32> = slices.iter().map(|slice| slice.weak_amplitude).collect();
    let (traced, fit) = trace_fm(model, &iq, &amplitudes, expected);
    // IQ that was kept while the demodulator was behind has not been tested for fit. Expectations lower the fit a little.
    let cnr = mean(amplitudes.iter().map(|amplitude| amplitude * amplitude));
    (cnr < 1.0 || fit > least_fit(&amplitudes) - 0.05).then_some(traced)
}
