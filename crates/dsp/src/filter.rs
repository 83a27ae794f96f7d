//! FIR low-pass design by the Kaiser window, convolution, and simple statistics.
//!
//! Kaiser's formulas (1974), for a rejection of A dB and a transition of Δω radians per sample:
//! length = (A - 7.95) / (2.285 Δω), and shape β = 0.1102 (A - 8.7).

use std::f64::consts::{PI, TAU};
use std::ops::{Add, Mul};

use super::vector::{LANES, RUN, mul_add, row_by_row, total, vectorised};

/// Kaiser's estimate of the length runs a little short, so this leaves 60 dB with room to spare.
const REJECTION_DB: f64 = 68.0;

/// A Kaiser-windowed sinc, as a function of time.
pub struct LowPass {
    cutoff_hz: f64,
    reach_s: f64,
}

impl LowPass {
    pub fn new(pass_hz: f64, stop_hz: f64) -> Self {
        let length_s = (REJECTION_DB - 7.95) / (2.285 * TAU * (stop_hz - pass_hz));
        Self {
            cutoff_hz: (pass_hz + stop_hz) / 2.0,
            reach_s: length_s / 2.0,
        }
    }

    /// Samples that it needs on each side.
    pub fn reach(&self, rate_hz: f64) -> usize {
        (self.reach_s * rate_hz).ceil() as usize
    }

    /// `2 * reach + 1` taps of unit gain, centred `late` of a sample after the middle one.
    pub fn taps(&self, rate_hz: f64, reach: usize, late: f64) -> Vec<f32> {
        let shape = 0.1102 * (REJECTION_DB - 8.7);
        let taps: Vec<f64> = (0..=2 * reach)
            .map(|n| {
                let from_centre = n as f64 - reach as f64 - late;
                let inside = 1.0 - (from_centre / reach as f64).powi(2);
                let angle = 2.0 * PI * self.cutoff_hz * from_centre / rate_hz;
                let sinc = if angle == 0.0 {
                    1.0
                } else {
                    angle.sin() / angle
                };
                if inside < 0.0 {
                    0.0
                } else {
                    sinc * bessel_i0(shape * inside.sqrt())
                }
            })
            .collect();
        let gain: f64 = taps.iter().sum();
        taps.iter().map(|tap| (tap / gain) as f32).collect()
    }
}

fn bessel_i0(x: f64) -> f64 {
    let (mut term, mut sum) = (1.0, 1.0);
    for k in 1..18 {
        term *= (x / (2.0 * f64::from(k))).powi(2);
        sum += term;
    }
    sum
}

vectorised! {
    /// Filters without delay, taking what lies beyond the ends as zero. `channels` are interleaved.
    pub fn convolve(input: &[f32], taps: &[f32], channels: usize) -> Vec<f32> {
        let reach = taps.len() / 2 * channels;
        let mut padded = vec![0.0; input.len() + 2 * reach + RUN];
        padded[reach..reach + input.len()].copy_from_slice(input);
        let mut output = vec![0.0; input.len().next_multiple_of(RUN)];
        for (run, output) in output.as_chunks_mut::<RUN>().0.iter_mut().enumerate() {
            let mut sums = [0.0; RUN];
            for (n, tap) in taps.iter().enumerate() {
                let samples = &padded[run * RUN + n * channels..][..RUN];
                for lane in 0..RUN {
                    sums[lane] = mul_add::<FUSED>(*tap, samples[lane], sums[lane]);
                }
            }
            *output = sums;
        }
        output.truncate(input.len());
        output
    }
}

/// The mean of each value and up to `reach` neighbours on each side.
///
/// It only ever adds, so a huge value leaves no rounding error behind among small ones.
pub fn moving_mean<T>(values: &[T], reach: usize) -> Vec<T>
where
    T: Copy + Default + Add<Output = T> + Mul<f32, Output = T>,
{
    let width = 2 * reach + 1;
    let mut to_block_end = vec![T::default(); reach];
    to_block_end.extend_from_slice(values);
    to_block_end.resize(values.len() + width + reach, T::default());
    let mut from_block_start = to_block_end.clone();
    for (tails, heads) in to_block_end
        .chunks_mut(width)
        .zip(from_block_start.chunks_mut(width))
    {
        let mut sum = T::default();
        for tail in tails.iter_mut().rev() {
            sum = sum + *tail;
            *tail = sum;
        }
        sum = T::default();
        for head in heads {
            (*head, sum) = (sum, sum + *head);
        }
    }
    (0..values.len())
        .map(|n| {
            let count = (n + reach + 1).min(values.len()) - n.saturating_sub(reach);
            (to_block_end[n] + from_block_start[n + width]) * (1.0 / count as f32)
        })
        .collect()
}

/// A moving mean applied twice: a triangular window that reaches `2 * reach` to each side.
pub fn smooth<T>(values: &[T], reach: usize) -> Vec<T>
where
    T: Copy + Default + Add<Output = T> + Mul<f32, Output = T>,
{
    moving_mean(&moving_mean(values, reach), reach)
}

/// The value that `share` of the others lie below. Reorders them; zero if there are none.
pub fn quantile(values: &mut [f32], share: f32) -> f32 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = ((values.len() - 1) as f32 * share).round() as usize;
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}

pub fn median(values: impl IntoIterator<Item = f32>) -> Option<f32> {
    let mut values: Vec<f32> = values.into_iter().collect();
    (!values.is_empty()).then(|| quantile(&mut values, 0.5))
}

pub fn mean(values: impl IntoIterator<Item = f32>) -> f32 {
    let (sum, count) = values
        .into_iter()
        .fold((0.0, 0), |(sum, n), x| (sum + f64::from(x), n + 1));
    (sum / f64::from(count.max(1))) as f32
}

vectorised! {
    /// Quicker than [`mean`], and less exact.
    pub fn mean_of(values: &[f32]) -> f32 {
        let (groups, rest) = values.as_chunks::<LANES>();
        let mut sums = [0.0; LANES];
        for group in groups {
            for lane in 0..LANES {
                sums[lane] += group[lane];
            }
            row_by_row();
        }
        (total(sums) + rest.iter().sum::<f32>()) / values.len().max(1) as f32
    }
}

/// Where the parabola through three neighbours peaks, in steps from the middle one.
pub fn peak_offset(before: f32, at: f32, after: f32) -> f32 {
    let bend = 2.0 * at - before - after;
    if bend > 0.0 {
        (0.5 * (after - before) / bend).clamp(-1.0, 1.0)
    } else {
        0.0
    }
}

/// The item with the highest score, with that score.
pub fn best_by<T>(
    items: impl IntoIterator<Item = T>,
    mut score: impl FnMut(&T) -> f32,
) -> Option<(T, f32)> {
    let scored = items.into_iter().map(|item| {
        let score = score(&item);
        (item, score)
    });
    scored.reduce(|best, next| if next.1 > best.1 { next } else { best })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moving_mean_equals_the_direct_sum() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..200 {
            let values: Vec<f32> = (0..random.usize(0..60)).map(|_| random.f32()).collect();
            let reach = random.usize(0..12);
            for (n, got) in moving_mean(&values, reach).iter().enumerate() {
                let window = &values[n.saturating_sub(reach)..(n + reach + 1).min(values.len())];
                assert!((got - mean(window.iter().copied())).abs() < 1e-5);
            }
        }
    }

    #[test]
    fn convolve_keeps_channels_apart_and_adds_no_delay() {
        let output = convolve(&[0.0, 0.0, 4.0, 8.0, 0.0, 0.0], &[0.25, 0.5, 0.25], 2);
        assert_eq!(output, [1.0, 2.0, 2.0, 4.0, 1.0, 2.0]);
    }
}
