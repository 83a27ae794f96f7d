//! Bounds the noise of each line by that on the sync pulses around it.
//!
//! The tone's noise is measured by how its envelope wavers, but behind an audio filter lettering
//! makes it waver too. Sync pulses are all alike, so what differs from one to the next is noise.

use super::capture::Capture;
use super::history::{SAMPLES_PER_MS, to_ms};
use dsp::ToneSlice;
use dsp::filter::{mean, quantile};

/// What is left out at each end of a pulse, where the tones beside it still ring.
const SETTLING_S: f64 = 0.0012;
/// Pulses to each side that bound a line's noise.
const REACH_LINES: usize = 2;
/// No bound is lower than the noise that this share of all pulses stays under.
const USUAL_SHARE: f32 = 0.75;
/// A pulse gives few samples, and de-emphasis leaves it stronger than white.
const MARGIN: f32 = 2.0;

/// For each line, the most that noise makes its tone's power waver, as a relative variance.
pub(super) fn most_waver(capture: &Capture, pulse_width_s: f64) -> Vec<f32> {
    let wavers = wavers(capture, pulse_width_s);
    let mut known: Vec<f32> = wavers.iter().flatten().copied().collect();
    let usual = quantile(&mut known, USUAL_SHARE);
    let bound = |line: usize| {
        let near = line.saturating_sub(REACH_LINES)..(line + REACH_LINES - 1).min(wavers.len());
        let near = wavers[near.start.min(wavers.len() - 1)..near.end].iter();
        MARGIN
            * near.fold(usual, |most, waver| {
                most.max(waver.unwrap_or(f32::INFINITY))
            })
    };
    (0..capture.lines.len()).map(bound).collect()
}

/// From each line's pulse and the next but one; `None` where either is missing.
pub(super) fn wavers(capture: &Capture, pulse_width_s: f64) -> Vec<Option<f32>> {
    let count = ((pulse_width_s - 2.0 * SETTLING_S) * 1000.0 * SAMPLES_PER_MS as f64) as usize;
    let envelope = |end_s: f64| {
        let last_ms = (end_s - SETTLING_S) * 1000.0;
        let first_ms = to_ms(end_s - pulse_width_s) - 1;
        let slices = capture.history.slices(first_ms..to_ms(end_s) + 1);
        // The trellis's tone does not show the noise that it came in.
        if slices.iter().any(ToneSlice::is_traced) {
            return None;
        }
        let tone: Vec<_> = slices.iter().flat_map(ToneSlice::tone).collect();
        let end = ((last_ms - first_ms as f64) * SAMPLES_PER_MS as f64) as usize;
        let powers = tone[..end].iter().rev().take(count).map(|z| z.norm_sqr());
        let level = mean(powers.clone());
        (level > 0.0).then(|| powers.map(|power| power / level).collect::<Vec<f32>>())
    };
    let lines = capture.lines.iter();
    let envelopes: Vec<_> = lines
        .map(|line| line.present.then(|| envelope(line.pulse_s))?)
        .collect();
    // Two lines apart, since some modes alternate what comes before the pulse.
    let waver = |lines: &[Option<Vec<f32>>]| {
        let pairs = lines[0].as_ref()?.iter().zip(lines[2].as_ref()?);
        Some(mean(pairs.map(|(a, b)| 0.5 * (a - b).powi(2))))
    };
    envelopes.windows(3).map(waver).collect()
}
