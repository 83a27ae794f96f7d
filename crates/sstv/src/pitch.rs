//! The tone's frequency over any span of time.

use std::ops::Range;

use super::history::{History, to_ms};
use dsp::{SLICE_RATE_HZ, TONE_RATE_HZ, ToneSlice, frequencies_hz};

/// The running sum of the frequency, so that its mean over any span is a difference.
pub(super) struct Pitch {
    start_s: f64,
    sums: Vec<f64>,
    precisions: Vec<f32>,
}

impl Pitch {
    pub(super) fn new(slices: &[ToneSlice], start_s: f64) -> Self {
        let sums = frequencies_hz(slices).into_iter().scan(0.0, |sum, hz| {
            Some(std::mem::replace(sum, *sum + f64::from(hz)))
        });
        Self {
            start_s,
            sums: sums.collect(),
            precisions: slices.iter().map(ToneSlice::precision).collect(),
        }
    }

    pub(super) fn over(history: &History, span_s: Range<f64>) -> Self {
        let ms = to_ms(span_s.start) - 2..to_ms(span_s.end.max(span_s.start)) + 2;
        Self::new(&history.slices(ms.clone()), ms.start as f64 / 1000.0)
    }

    /// See `ToneSlice::precision`.
    pub(super) fn precision(&self, time_s: f64) -> f32 {
        let slice = ((time_s - self.start_s) * SLICE_RATE_HZ) as usize;
        self.precisions.get(slice).copied().unwrap_or(0.0)
    }

    pub(super) fn mean_hz(&self, middle_s: f64, duration_s: f64) -> f32 {
        let (middle, length) = (
            (middle_s - self.start_s) * TONE_RATE_HZ,
            duration_s * TONE_RATE_HZ,
        );
        ((self.sum_at(middle + length / 2.0) - self.sum_at(middle - length / 2.0)) / length) as f32
    }

    /// Cubic Lagrange interpolation.
    fn sum_at(&self, position: f64) -> f64 {
        let whole = (position as usize).clamp(1, self.sums.len() - 3);
        let t = position - whole as f64;
        let [a, b, c, d] = [whole - 1, whole, whole + 1, whole + 2].map(|n| self.sums[n]);
        b + t
            * ((c - b)
                + (t - 1.0)
                    * ((a - 2.0 * b + c) / 2.0 + (t + 1.0) * (d - 3.0 * c + 3.0 * b - a) / 6.0))
    }
}
