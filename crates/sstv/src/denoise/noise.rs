//! A picture's noise at each horizontal frequency, by the median absolute deviation of row differences.
//!
//! Rows are sent one after another, so their noise is independent while their content is alike.
//! What is left after differencing rows is mostly noise. Along a row it is far from white: FM
//! noise rises with frequency, until the receiver's filter ends it.

use std::f32::consts::FRAC_PI_2;

use super::blocks::UNMEASURED;
use super::cosine::cosines;
use crate::measurements::Plane;
use dsp::filter::{LowPass, convolve, quantile};

/// In standard deviations. The median is used because most differences are of flat parts.
const NORMAL_MEDIAN_SIZE: f32 = 0.674;
/// Enough runs for a few per cent of accuracy.
const MOST_RUNS: usize = 1500;

/// No picture has detail at a frequency f (in cycles per pixel) that shows in noise of more than this over f² in variance.
const FAINTEST_DETAIL: f32 = 600.0;
/// Pixels over which the ends of a row fade, per level of noise.
const EDGE_FADE: f32 = 0.25;

/// Variances of cosine coefficients, for pixels of unit variance.
pub(super) struct Noise {
    pub small: [f32; 8],
    pub large: [f32; 16],
    /// Removes the frequencies that hold nothing but noise, which would leak into the others.
    cutting_taps: Option<Vec<f32>>,
    fade_pixels: usize,
}

impl Noise {
    pub(super) fn measure_and_cut(levels: &mut [f32], variance: &[f32], width: usize) -> Self {
        let large: [f32; 16] = spectrum(levels, variance, width);
        let usual = quantile(
            &mut variance
                .iter()
                .copied()
                .step_by(97)
                .filter(|v| *v > 0.0)
                .collect::<Vec<_>>(),
            0.4,
        );
        let fade_pixels = ((EDGE_FADE * usual.sqrt()) as usize).min(width / 16);
        let cycles = |frequency: usize| frequency as f32 / 32.0;
        let excess = |frequency: usize| {
            large[frequency] * usual * cycles(frequency).powi(2) / FAINTEST_DETAIL
        };
        let Some(first) = (2..16).find(|&frequency| excess(frequency) > 1.0) else {
            let noise = Self {
                small: spectrum(levels, variance, width),
                large,
                cutting_taps: None,
                fade_pixels,
            };
            noise.cut(levels, width);
            return noise;
        };
        let (below, above) = (excess(first - 1).clamp(1e-3, 1.0).ln(), excess(first).ln());
        let cut = cycles(first - 1) + cycles(1) * below / (below - above);
        let filter = LowPass::new(0.5 * f64::from(cut), 1.5 * f64::from(cut));
        let mut noise = Self {
            small: [0.0; 8],
            large,
            cutting_taps: Some(filter.taps(1.0, filter.reach(1.0), 0.0)),
            fade_pixels,
        };
        noise.cut(levels, width);
        // Beyond the cut nothing is measured any more, which is as good as infinite noise.
        let beyond = |power: f32, cycles: f32| {
            if cycles > 1.2 * cut {
                UNMEASURED
            } else {
                power
            }
        };
        let (small, large) = (
            spectrum::<8>(levels, variance, width),
            spectrum::<16>(levels, variance, width),
        );
        noise.small = std::array::from_fn(|n| beyond(small[n], cycles(2 * n)));
        noise.large = std::array::from_fn(|n| beyond(large[n], cycles(n)));
        noise
    }

    pub(super) fn cut(&self, levels: &mut [f32], width: usize) {
        let taps = self.cutting_taps.as_deref().unwrap_or(&[1.0]);
        // This noise cancels between neighbours, which it cannot at an abrupt end.
        // So each end fades into the mean of the pixels beside it.
        let (reach, fade) = (taps.len() / 2, self.fade_pixels.max(1));
        let bump: Vec<f32> = (0..2 * fade)
            .map(|x| (FRAC_PI_2 * (x as f32 + 0.5) / fade as f32).sin().powi(2))
            .collect();
        for row in levels.chunks_mut(width) {
            let mut padded = row.to_vec();
            for _ in 0..2 {
                let mean = padded
                    .iter()
                    .zip(&bump)
                    .map(|(level, share)| level * share)
                    .sum::<f32>()
                    / fade as f32;
                let mean = if fade > 1 { mean } else { padded[0] };
                padded
                    .iter_mut()
                    .zip(&bump[..fade])
                    .for_each(|(level, share)| *level = mean + share * (*level - mean));
                padded.reverse();
                padded.resize(padded.len() + reach, mean);
            }
            row.copy_from_slice(&convolve(&padded, taps, 1)[reach..reach + width]);
        }
    }
}

/// The true variance of a pixel of unit weight, at the frequencies that matter most.
pub(super) fn scale(plane: &Plane) -> f32 {
    let variance: Vec<f32> = plane
        .weight
        .iter()
        .map(|weight| if *weight > 0.0 { weight.recip() } else { 0.0 })
        .collect();
    spectrum::<8>(&plane.level, &variance, plane.width)[1].max(1e-3)
}

/// Pixels with a variance of zero were not received.
fn spectrum<const N: usize>(levels: &[f32], variance: &[f32], width: usize) -> [f32; N] {
    let basis = cosines::<N>();
    let mut sizes: [Vec<f32>; N] = std::array::from_fn(|_| Vec::new());
    let stride = N * (levels.len() / N / MOST_RUNS).max(1);
    for y in 1..levels.len() / width - 1 {
        for left in (y * 37 % stride..=width - N).step_by(stride) {
            let [above, own, below] = [y - 1, y, y + 1].map(|y| y * width + left);
            let parts =
                [above, own, below].map(|first| variance[first..first + N].iter().sum::<f32>());
            if parts.contains(&0.0) {
                continue;
            }
            let scale = (N as f32 / (parts[0] + 4.0 * parts[1] + parts[2])).sqrt();
            let bend: [f32; N] = std::array::from_fn(|x| {
                levels[above + x] - 2.0 * levels[own + x] + levels[below + x]
            });
            for (sizes, wave) in sizes.iter_mut().zip(&basis) {
                sizes.push(
                    wave.iter()
                        .zip(&bend)
                        .map(|(a, b)| a * b)
                        .sum::<f32>()
                        .abs()
                        * scale,
                );
            }
        }
    }
    sizes.map(|mut sizes| (quantile(&mut sizes, 0.5) / NORMAL_MEDIAN_SIZE).powi(2))
}
