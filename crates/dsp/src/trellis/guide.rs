//! Decision-directed linear estimation of the tone's phase: the trellis's estimate plus the residual.
//!
//! The estimates are smoothed by what the trellis assumes about pictures. Their real use is as a
//! guide that is close enough for the remaining error to be read off the signal linearly. The sum
//! is noisier but unbiased, which is what the denoiser and stacking need.

use std::f32::consts::TAU;

use super::Estimate;
use crate::filter::smooth;
use crate::slices::{SLICE_RATE_HZ, TONE_CENTRE_HZ, TONE_PER_SLICE, ToneSlice};
use crate::tuned::tone::*;
use crate::vector::{atan2, phasors};

pub(super) struct Guide<'a> {
    estimates: &'a [Estimate],
    per_slice: usize,
    /// Radians relative to the tone's centre frequency, at `per_slice` samples per slice.
    pub phase: Vec<f32>,
}

impl<'a> Guide<'a> {
    pub(super) fn new(estimates: &'a [Estimate], per_slice: usize) -> Self {
        let slope =
            |estimate: &Estimate| TAU * (estimate.hz - TONE_CENTRE_HZ) / SLICE_RATE_HZ as f32;
        // In mid-slice the centre frequency has made half a turn.
        let angle = |estimate: &Estimate| atan2(-estimate.phasor.im, -estimate.phasor.re);
        let mut phase = Vec::with_capacity((estimates.len() + 1) * per_slice);
        if let Some(first) = estimates.first() {
            phase.resize(per_slice / 2, angle(first));
        }
        for (n, from) in estimates.iter().enumerate() {
            let to = estimates.get(n + 1).unwrap_or(from);
            let (start, early, late) = (angle(from), slope(from), slope(to));
            let foreseen = 0.5 * (early + late);
            let whole_turns = ((angle(to) - start - foreseen) / TAU + 4.5) as i32 - 4;
            let rise = angle(to) - start - TAU * whole_turns as f32;
            phase.extend((0..per_slice).map(|sample| {
                let t = sample as f32 / per_slice as f32;
                start + t * rise + 0.5 * (early - late) * t * (1.0 - t)
            }));
        }
        phase.truncate(estimates.len() * per_slice);
        Self {
            estimates,
            per_slice,
            phase,
        }
    }

    /// `errors` are the signal's lead over the guide at each sample; `noise` is theirs, per hertz.
    /// Beyond a noise of `breakdown` the guide itself goes astray, and errors grow much faster.
    pub(super) fn corrected(
        &self,
        errors: &[f32],
        breakdown: f32,
        noise: impl Fn(usize) -> f32,
    ) -> Vec<ToneSlice> {
        let doubt = |estimate: &Estimate| (1.0 - estimate.phasor.norm_sqr().sqrt()).max(0.0);
        let doubts: Vec<f32> = self.estimates.iter().map(|e| doubt(e).powi(2)).collect();
        let doubts = smooth(&doubts, 1);
        let samples = self
            .phase
            .iter()
            .zip(errors)
            .step_by(self.per_slice / TONE_PER_SLICE);
        let angles: Vec<f32> = samples
            .map(|(phase, error)| phase + error.clamp(-2.0, 2.0))
            .collect();
        let tone = phasors(&angles);
        let slice = |(n, tone): (usize, &[_; TONE_PER_SLICE])| {
            let base = noise(n);
            let excess = (base / breakdown).powi(2);
            let strength = 1.0 - 0.9 * doubt(&self.estimates[n]);
            ToneSlice::new(
                &tone.map(|z| z * strength),
                base * (1.0 + excess) + DOUBT_NOISE * doubts[n] * excess.clamp(1.0, 5.0),
            )
        };
        tone.as_chunks().0.iter().enumerate().map(slice).collect()
    }
}
