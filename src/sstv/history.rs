//! The recent past of the tone, addressed by time.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use crate::dsp::{Mixer, SLICE_RATE_HZ, TONE_CENTRE_HZ, TONE_PER_SLICE, TONE_RATE_HZ, ToneSlice};

pub(super) const BLOCK_SLICES: usize = 1000;
pub(super) const SAMPLES_PER_MS: usize = 8;
const SLICES_PER_MS: i64 = 2;

/// Clones share their blocks, so a picture can be developed while reception goes on.
#[derive(Clone, Default)]
pub(super) struct History {
    /// All but the last are full.
    blocks: VecDeque<Arc<[ToneSlice]>>,
    first_block: i64,
}

impl History {
    pub(super) fn push(&mut self, block: &[ToneSlice]) {
        self.blocks.push_back(block.into());
    }

    pub(super) fn forget_before(&mut self, time_s: f64) {
        while self.blocks.len() > 1 && self.start_s() + BLOCK_SLICES as f64 / SLICE_RATE_HZ < time_s
        {
            self.blocks.pop_front();
            self.first_block += 1;
        }
    }

    pub(super) fn start_s(&self) -> f64 {
        (self.first_block * BLOCK_SLICES as i64) as f64 / SLICE_RATE_HZ
    }

    pub(super) fn end_s(&self) -> f64 {
        let last = self.blocks.back().map_or(0, |block| block.len());
        self.start_s()
            + (self.blocks.len().saturating_sub(1) * BLOCK_SLICES + last) as f64 / SLICE_RATE_HZ
    }

    /// Silence stands in for what is not held.
    pub(super) fn slices(&self, ms: Range<i64>) -> Vec<ToneSlice> {
        let (mut at, end) = (ms.start * SLICES_PER_MS, ms.end * SLICES_PER_MS);
        let mut slices = Vec::with_capacity((end - at).max(0) as usize);
        while at < end {
            let (block, skip) = (
                at.div_euclid(BLOCK_SLICES as i64),
                at.rem_euclid(BLOCK_SLICES as i64) as usize,
            );
            let count = (BLOCK_SLICES - skip).min((end - at) as usize);
            let held = usize::try_from(block - self.first_block)
                .ok()
                .and_then(|n| self.blocks.get(n));
            let wanted = slices.len() + count;
            slices.extend(
                held.into_iter()
                    .flat_map(|block| block.iter().skip(skip).take(count)),
            );
            slices.resize(wanted, ToneSlice::default());
            at += count as i64;
        }
        slices
    }

    pub(super) fn excerpt(&self, ms: Range<i64>) -> Excerpt {
        let tone: Vec<[Complex32; TONE_PER_SLICE]> =
            self.slices(ms).iter().map(ToneSlice::tone).collect();
        Excerpt(tone.into_flattened())
    }
}

pub(super) fn to_ms(time_s: f64) -> i64 {
    (time_s * 1000.0).round() as i64
}

/// Some whole milliseconds of the tone.
pub(super) struct Excerpt(pub Vec<Complex32>);

impl Excerpt {
    /// The samples, turned so that a tone of `hz` stands still.
    pub(super) fn at(&self, hz: f32) -> Vec<Complex32> {
        let mut samples = self.0.clone();
        Mixer::new(TONE_RATE_HZ).shift(&mut samples, f64::from(TONE_CENTRE_HZ - hz));
        samples
    }

    /// The amplitude and phase of `hz` in each bin.
    pub(super) fn bins(&self, hz: f32, bin_ms: usize) -> Vec<Complex32> {
        let scale = 1.0 / (bin_ms * SAMPLES_PER_MS) as f32;
        self.at(hz)
            .chunks_exact(bin_ms * SAMPLES_PER_MS)
            .map(|bin| bin.iter().sum::<Complex32>() * scale)
            .collect()
    }

    /// For a window starting at each bin, the share of its power that is a steady tone of `hz`.
    pub(super) fn shares(&self, hz: f32, bin_ms: usize, window_bins: usize) -> Vec<f32> {
        let powers: Vec<f32> = self
            .0
            .chunks_exact(bin_ms * SAMPLES_PER_MS)
            .map(|bin| bin.iter().map(Complex32::norm_sqr).sum())
            .collect();
        let samples = (window_bins * bin_ms * SAMPLES_PER_MS) as f32;
        let bins = self.bins(hz, bin_ms);
        let share = |(bins, powers): (&[Complex32], &[f32])| {
            let amplitude = bins.iter().sum::<Complex32>() / window_bins as f32;
            // A tone that the demodulator doubted comes faintly, and should count for little.
            amplitude.norm_sqr() / (0.3 + 0.7 * powers.iter().sum::<f32>() / samples)
        };
        bins.windows(window_bins)
            .zip(powers.windows(window_bins))
            .map(share)
            .collect()
    }
}

/// How received tones differ from the ones sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Tuning {
    /// From a mistuned sideband receiver.
    pub offset_hz: f32,
    /// From a sample clock that is off, which shortens the lines as it raises the tones.
    pub scale: f32,
}

impl Tuning {
    pub(super) fn heard(self, sent_hz: f32) -> f32 {
        sent_hz * self.scale + self.offset_hz
    }

    pub(super) fn sent(self, heard_hz: f32) -> f32 {
        (heard_hz - self.offset_hz) / self.scale
    }

    /// How long something takes as received.
    pub(super) fn stretched(self, sent_s: f64) -> f64 {
        sent_s / f64::from(self.scale)
    }
}
