//! The recent past of the tone, addressed by time.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use dsp::vector::{LANES, total, totals_apart, vectorised};
use dsp::{Mixer, Packed, SLICE_RATE_HZ, TONE_CENTRE_HZ, TONE_RATE_HZ, ToneSlice, phasor};

pub(super) const BLOCK_SLICES: usize = 1000;
pub(super) const SAMPLES_PER_MS: usize = 8;
pub(super) const SLICES_PER_MS: i64 = 2;

/// Clones share their blocks, so a picture can be rendered while reception goes on.
#[derive(Clone, Default)]
pub(super) struct History {
    /// All but the last are full.
    blocks: VecDeque<Arc<Packed>>,
    first_block: i64,
    slices_in: u64,
}

impl History {
    pub(super) fn push(&mut self, block: &[ToneSlice]) {
        self.blocks.push_back(Arc::new(Packed::new(block)));
        self.slices_in += block.len() as u64;
    }

    pub(super) fn forget_before(&mut self, time_s: f64) {
        while self.blocks.len() > 1 && self.start_s() + BLOCK_SLICES as f64 / SLICE_RATE_HZ < time_s
        {
            self.blocks.pop_front();
            self.first_block += 1;
        }
    }

    /// Puts `slices` in place of those that it holds from `from_ms` on.
    pub(super) fn replace(&mut self, from_ms: i64, slices: &[ToneSlice]) {
        for (number, block) in (self.first_block..).zip(&mut self.blocks) {
            let skip = number * BLOCK_SLICES as i64 - from_ms * SLICES_PER_MS;
            if (1 - BLOCK_SLICES as i64..slices.len() as i64).contains(&skip) {
                let mut held = Vec::with_capacity(BLOCK_SLICES);
                block.unpack(0, BLOCK_SLICES, |slice| *slice, &mut held);
                let replaced = held.iter_mut().skip((-skip).max(0) as usize);
                replaced
                    .zip(&slices[skip.max(0) as usize..])
                    .for_each(|(old, new)| *old = *new);
                *block = Arc::new(Packed::new(&held));
            }
        }
    }

    pub(super) fn start_s(&self) -> f64 {
        (self.first_block * BLOCK_SLICES as i64) as f64 / SLICE_RATE_HZ
    }

    pub(super) fn end_s(&self) -> f64 {
        self.slices_in as f64 / SLICE_RATE_HZ
    }

    pub(super) fn is_silent_from(&self, ms: i64) -> bool {
        let block = (ms * SLICES_PER_MS).div_euclid(BLOCK_SLICES as i64) - self.first_block;
        let mut later = self.blocks.iter().skip(block.max(0) as usize);
        later.all(|block| block.is_silent())
    }

    /// Whether the carrier was faint for more than a quarter of this time.
    pub(super) fn is_faint(&self, span_s: Range<f64>) -> bool {
        const PROBES: usize = 16;
        let probe = |n: &usize| {
            let ms = to_ms(span_s.start + (span_s.end - span_s.start) * *n as f64 / PROBES as f64);
            self.read(ms..ms + 1, ToneSlice::is_faint)[0]
        };
        4 * (0..PROBES).filter(probe).count() > PROBES
    }

    /// Silence stands in for what is not held.
    pub(super) fn slices(&self, ms: Range<i64>) -> Vec<ToneSlice> {
        self.read(ms, |slice| *slice)
    }

    fn read<T: Copy + Default>(&self, ms: Range<i64>, of: impl Fn(&ToneSlice) -> T) -> Vec<T> {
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
            if let Some(block) = held {
                block.unpack(skip, count, &of, &mut slices);
            }
            slices.resize(wanted, T::default());
            at += count as i64;
        }
        slices
    }

    pub(super) fn excerpt(&self, ms: Range<i64>) -> Excerpt {
        Excerpt(self.read(ms, ToneSlice::tone).into_flattened())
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

    /// For a window starting at each bin, the share of its power that is a steady tone of each pitch.
    pub(super) fn shares<const N: usize>(
        &self,
        pitches_hz: [f32; N],
        bin_ms: usize,
        window_bins: usize,
    ) -> [Vec<f32>; N] {
        let by_ms = self.0.as_chunks::<SAMPLES_PER_MS>().0;
        let windowed = |values: &[f32], channels: usize| {
            let binned = |values: &[f32]| -> Vec<f32> {
                let bins = values.chunks_exact(bin_ms * channels);
                bins.flat_map(|bin| {
                    (0..channels).map(move |channel| {
                        (0..bin_ms).map(|ms| bin[ms * channels + channel]).sum()
                    })
                })
                .collect()
            };
            let bins = if bin_ms == 1 {
                values.to_vec()
            } else {
                binned(values)
            };
            let mut sums = vec![0.0; bins.len().saturating_sub((window_bins - 1) * channels)];
            for later in (0..window_bins).filter_map(|bin| bins.get(bin * channels..)) {
                sums.iter_mut()
                    .zip(later)
                    .for_each(|(sum, value)| *sum += value);
            }
            sums
        };
        let samples = (window_bins * bin_ms * SAMPLES_PER_MS) as f32;
        let powers = powers(bytemuck::cast_slice(&self.0));

        // A tone that the demodulator doubted comes faintly, and should count for little.
        let scales: Vec<f32> = windowed(&powers, 1)
            .iter()
            .map(|power| 1.0 / (samples * (0.3 * samples + 0.7 * power)))
            .collect();
        pitches_hz.map(|hz| {
            let turns_per_ms = f64::from(TONE_CENTRE_HZ - hz) / 1000.0;
            let mut sums = correlate(
                by_ms,
                &std::array::from_fn(|n| phasor(turns_per_ms * n as f64 / SAMPLES_PER_MS as f64)),
            );
            Mixer::new(1.0).shift(&mut sums, turns_per_ms);
            let sums = windowed(bytemuck::cast_slice(&sums), 2);
            sums.as_chunks::<2>()
                .0
                .iter()
                .zip(&scales)
                .map(|([re, im], scale)| (re * re + im * im) * scale)
                .collect()
        })
    }
}

vectorised! {
    /// Of each millisecond, given as I and Q in turn.
    fn powers(values: &[f32]) -> Vec<f32> {
        let mut powers = vec![0.0; values.len() / LANES];
        for (power, ms) in powers.iter_mut().zip(values.as_chunks::<LANES>().0) {
            let mut squares = [0.0; LANES];
            for lane in 0..LANES {
                squares[lane] = ms[lane] * ms[lane];
            }
            *power = total(squares);
        }
        powers
    }
}

vectorised! {
    fn correlate(by_ms: &[[Complex32; SAMPLES_PER_MS]], with: &[Complex32; SAMPLES_PER_MS]) -> Vec<Complex32> {
        let mut sums = vec![Complex32::ZERO; by_ms.len()];
        let with: [f32; LANES] = bytemuck::cast(*with);
        let crossed: [f32; LANES] = std::array::from_fn(|n| with[n ^ 1]);
        for (sum, ms) in sums.iter_mut().zip(by_ms) {
            let ms: &[f32; LANES] = bytemuck::cast_ref(ms);
            let [re_re, im_im] = totals_apart(std::array::from_fn(|n| ms[n] * with[n]));
            let [re_im, im_re] = totals_apart(std::array::from_fn(|n| ms[n] * crossed[n]));
            *sum = Complex32::new(re_re - im_im, re_im + im_re);
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_runs_on_past_what_32_bits_can_count() {
        let mut history = History {
            slices_in: 4_294_967_000,
            first_block: 4_294_967,
            ..History::default()
        };
        history.push(&[ToneSlice::default(); BLOCK_SLICES]);
        assert_eq!(
            (history.start_s(), history.end_s()),
            (2_147_483.5, 2_147_484.0)
        );
    }
}
