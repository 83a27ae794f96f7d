//! Restores audio that came through a loudspeaker, a room or an overdriven input.
//!
//! Every method rests on the sent tone's constant amplitude, and so can be misled. A result is kept
//! only if the known tones, of which no method is told, come out true as well.

mod echo;
mod harmonics;
mod whistles;

use std::f32::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::fft::Transform;
use super::filter::{mean, median, quantile, smooth};
use super::slices::{SLICE_RATE_HZ, TONE_PER_SLICE, TONE_RATE_HZ, ToneSlice};
use super::tone::{measured_slices, turns};
use crate::tuned::restoring::*;

/// Slices that a `Restorer` needs on each side of those it is to improve.
pub const RESTORE_MARGIN_SLICES: usize = echo::ROOM_TAPS / TONE_PER_SLICE;
/// A known tone's pitch is taken over 1.5 ms. Merely narrowing the band then gains little.
const PITCH_SAMPLES: usize = 12;

/// Tone samples that were sent at one known pitch, give or take a mistuning that all share.
pub struct KnownTone {
    pub samples: Range<usize>,
    pub hz: f32,
}

type Method = fn(&[Complex32], &Transform) -> Option<Vec<Complex32>>;

/// Methods for faults that stay as they are for some time.
pub struct Restorer {
    /// How much to give it at once. Much less lets it fit anything.
    pub part_s: f64,
    cancellers: &'static [Method],
    equaliser: Method,
}

/// To be used in this order. Within each, the method with the fewest unknowns comes first.
pub const RESTORERS: [Restorer; 2] = [
    Restorer {
        part_s: 15.0,
        cancellers: &[harmonics::cancel, whistles::cancel],
        equaliser: echo::equalise::<{ echo::ROOM_TAPS }>,
    },
    // A telephone in the hand moves, and with it the first reflections.
    Restorer {
        part_s: 1.5,
        cancellers: &[],
        equaliser: echo::equalise::<{ echo::REFLECTION_TAPS }>,
    },
];

impl Restorer {
    /// Better slices for those between the margins, if any method gives them. `known` lies within `slices`.
    pub fn restore(
        &self,
        slices: &[ToneSlice],
        known: &[KnownTone],
        line_s: f64,
        pixel_s: f64,
    ) -> Option<Vec<ToneSlice>> {
        let inner = RESTORE_MARGIN_SLICES..slices.len().saturating_sub(RESTORE_MARGIN_SLICES);
        let flat = mean(slices.iter().map(|slice| f32::from(slice.lacks_envelope())));
        if flat > MOST_FLAT_SHARE || (inner.len() as f64) < 0.2 * self.part_s * SLICE_RATE_HZ {
            return None;
        }
        let mut variance = pitch_variance(
            |n| slices[n / TONE_PER_SLICE].tone()[n % TONE_PER_SLICE],
            known,
        );
        if variance < HARMLESS_ERROR_HZ.powi(2) {
            return None;
        }
        let levels = levels(slices, inner.clone());
        let levelled = slices.iter().zip(&levels).map(|(slice, level)| {
            let gain = if slice.lacks_envelope() {
                1.0
            } else {
                slice.amplitude() / level
            };
            slice.tone().map(|z| z * gain)
        });
        let (mut tone, mut is_changed) = (levelled.collect::<Vec<_>>().into_flattened(), false);
        let transform = Transform::new(
            tone.len()
                .next_multiple_of(tone.len().next_power_of_two() / 8),
        );
        let cancellers = self
            .cancellers
            .iter()
            .map(|method| (*method, 0.0, MOST_NOISY_VARIANCE_LEFT));
        let is_fm = slices.iter().any(|slice| slice.signal.is_some());
        let may_sharpen = is_fm && pixel_s >= SHORTEST_SHARP_PIXEL_S;
        let forgiven_hz = if may_sharpen { SHARP_ERROR_HZ } else { 0.0 };
        // It would find only the tilt, and be rejected after much work.
        let is_futile = is_fm && !may_sharpen && variance < SHARP_ERROR_HZ.powi(2);
        let repetition = repetition(&tone, line_s);
        // With few pitches or a short part to fit, an equaliser can flatter the pulses.
        let is_doubtful = repetition > DOUBTFUL_REPETITION || self.cancellers.is_empty();
        let noisy_share = if is_doubtful {
            0.0
        } else {
            MOST_NOISY_VARIANCE_LEFT
        };
        let equaliser = (!is_futile && repetition < MOST_REPETITION).then_some((
            self.equaliser,
            forgiven_hz,
            noisy_share,
        ));
        for (method, forgiven_hz, noisy_share) in cancellers.chain(equaliser) {
            let Some(result) = method(&tone, &transform) else {
                continue;
            };
            let left = pitch_variance(|n| result[n], known);
            let most = (noisy_share * variance)
                .max(TRUE_ERROR_HZ.powi(2))
                .min(MOST_PITCH_VARIANCE_LEFT * variance);
            if left < most.max(forgiven_hz.powi(2)) {
                (tone, variance, is_changed) = (result, left, true);
            }
        }
        is_changed.then(|| {
            for (slice, level) in tone.chunks_mut(TONE_PER_SLICE).zip(levels) {
                slice.iter_mut().for_each(|z| *z *= level);
            }
            let restored = measured_slices(&tone);
            inner
                .map(|n| slices[n].with_tone_of(&restored[n]))
                .collect()
        })
    }
}

impl ToneSlice {
    pub(crate) fn lacks_envelope(&self) -> bool {
        self.phase_noise > 0.0 && self.amplitude_bits == 0
    }

    fn with_tone_of(self, other: &Self) -> Self {
        match self.amplitude_bits == 0 {
            true => self,
            false => Self {
                tone: other.tone,
                phase_noise: other.phase_noise,
                amplitude_bits: other.amplitude_bits,
                ..self
            },
        }
    }
}

/// The usual coherence of two lines with the next two: near 1 if all rows are alike.
fn repetition(tone: &[Complex32], line_s: f64) -> f32 {
    let pairs =
        tone[inner(tone)].chunks_exact(((2.0 * line_s * TONE_RATE_HZ).round() as usize).max(1));
    let coherence = |(a, b): (&[Complex32], &[Complex32])| {
        let product: Complex32 = a.iter().zip(b).map(|(a, b)| a * b.conj()).sum();
        2.0 * product.norm() / (a.iter().chain(b).map(Complex32::norm_sqr).sum::<f32>() + 1e-12)
    };
    median(pairs.clone().zip(pairs.skip(1)).map(coherence)).unwrap_or(1.0)
}

/// The audio's amplitude, but for its quick changes. The margins take that of their neighbours.
fn levels(slices: &[ToneSlice], inner: Range<usize>) -> Vec<f32> {
    let powers: Vec<f32> = slices[inner.clone()]
        .iter()
        .map(|s| s.amplitude().powi(2))
        .collect();
    let powers = smooth(&powers, inner.len() / LEVEL_STEPS);
    let level = |n: usize| powers[n.clamp(inner.start, inner.end - 1) - inner.start].sqrt();
    (0..slices.len()).map(|n| level(n).max(1e-12)).collect()
}

fn pitch_variance(sample: impl Fn(usize) -> Complex32, known: &[KnownTone]) -> f32 {
    let mut errors_hz = Vec::new();
    for KnownTone { samples, hz } in known {
        let turns = turns(&samples.clone().map(&sample).collect::<Vec<_>>());
        let runs = turns[..turns.len().saturating_sub(1)].windows(PITCH_SAMPLES);
        let pitch_hz = |run: &[f32]| mean(run.iter().copied()) * TONE_RATE_HZ as f32 / TAU;
        errors_hz.extend(runs.step_by(2).map(|run| pitch_hz(run) - hz));
    }
    let usual_hz = quantile(&mut errors_hz, 0.5);
    let capped = |error_hz: &f32| (error_hz - usual_hz).abs().min(MOST_ERROR_HZ).powi(2);
    mean(errors_hz.iter().map(capped))
}

/// Without the margins, which may lie outside the transmission.
fn inner(tone: &[Complex32]) -> Range<usize> {
    echo::ROOM_TAPS..tone.len() - echo::ROOM_TAPS
}

/// Relative to the mean amplitude.
fn envelope_variance(tone: &[Complex32]) -> f32 {
    mean(tone[inner(tone)].iter().map(Complex32::norm_sqr)) / mean_amplitude(tone).powi(2) - 1.0
}

fn mean_amplitude(tone: &[Complex32]) -> f32 {
    mean(tone[inner(tone)].iter().map(|z| z.norm_sqr().sqrt()))
}

/// Turns the tone into how far each sample lies beyond `amplitude`. The margins count for nothing.
fn into_excess(mut tone: Vec<Complex32>, amplitude: f32) -> Vec<Complex32> {
    let inner = inner(&tone);
    tone.truncate(inner.end);
    tone[..inner.start].fill(Complex32::ZERO);
    tone.iter_mut()
        .for_each(|z| *z -= direction(*z) * amplitude);
    tone
}

fn direction(z: Complex32) -> Complex32 {
    z * (1.0 / (z.norm_sqr() + 1e-12).sqrt())
}
