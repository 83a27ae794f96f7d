//! Weighs each cell of the channel's spectrogram by the share of it that can be signal and noise.
//!
//! FM is mirrored about its carrier, so what a cell has beyond its mirror image is foreign. Cells
//! are compared in boxes of several shapes, to show lines, bursts and bands alike. FM also has a
//! constant envelope, so the result is kept only if that is no less true of it.

use num_complex::Complex32;

use crate::fft::{self, Fft, FftDirection};
use crate::filter::{best_by, convolve, mean, mean_of};
use crate::slices::CHANNEL_RATE_HZ;
use crate::tuned::carrier::*;
use crate::vector::larger;

pub(super) const BINS: usize = 512;
const BIN_HZ: f32 = CHANNEL_RATE_HZ as f32 / BINS as f32;

/// Its reach to each side in frames and in bins, and the ratio to its mirror image that is foreign.
pub(crate) type Shape = (usize, usize, f32);

pub(super) struct Exciser {
    forward: Fft,
    inverse: Fft,
    window: Vec<f32>,
}

impl Exciser {
    pub(super) fn new() -> Self {
        let scale = (2.0 / BINS as f32).sqrt();
        let sine = |n: usize| scale * (std::f32::consts::PI * n as f32 / BINS as f32).sin();
        Self {
            forward: fft::plan(BINS, FftDirection::Forward),
            inverse: fft::plan(BINS, FftDirection::Inverse),
            window: (0..BINS).map(sine).collect(),
        }
    }

    /// Cleans all of `channel` but a frame at each end. The carrier is within `slack_hz` of 0 Hz,
    /// and no stronger than `most_cnr`.
    /// Returns the frequency at which it took out the most.
    pub(super) fn apply(
        &self,
        channel: &mut [Complex32],
        shapes: &[Shape],
        slack_hz: f32,
        most_cnr: f32,
    ) -> Option<f32> {
        let mut cells = Vec::with_capacity(2 * channel.len());
        for frame in channel.windows(BINS).step_by(BINS / 2) {
            cells.extend(frame.iter().zip(&self.window).map(|(z, window)| z * window));
        }
        self.forward.process(&mut cells);
        cells
            .chunks_mut(BINS)
            .for_each(|frame| frame.rotate_left(BINS / 2));
        let power: Vec<f32> = cells.iter().map(Complex32::norm_sqr).collect();
        let mut left = power.clone();
        for &(frames, bins, ratio) in shapes {
            let boxes = box_means(&left, frames, bins);
            let mirror = mirrored(&boxes, (2.0 * slack_hz / BIN_HZ) as usize);
            // An interferer on the carrier's own frequency is its own mirror image.
            let most = 1.0 + MOST_CENTRE_SHARE * most_cnr * BINS as f32 / (2 * bins + 2) as f32;
            for (n, ((left, own), mirror)) in left.iter_mut().zip(boxes).zip(mirror).enumerate() {
                let is_central = (n % BINS).abs_diff(BINS / 2) < (CENTRE_HZ / BIN_HZ) as usize;
                let allowed = if is_central { mirror.min(most) } else { mirror }.max(1.0);
                *left *= if own > ratio * allowed {
                    allowed / own
                } else {
                    1.0
                };
            }
        }
        (mean_of(&left) < (1.0 - HARMFUL_SHARE) * mean_of(&power)).then_some(())?;
        let mut removed = [0.0; BINS];
        for (n, ((cell, power), left)) in cells.iter_mut().zip(&power).zip(&left).enumerate() {
            // A cell is weighted by its share of signal, but the noise is left white.
            let share = left / (power + f32::MIN_POSITIVE);
            *cell *= 0.5 * (1.0 - share.max((share / left.max(1.0)).sqrt()));
            removed[n % BINS] += power - left;
        }
        cells
            .chunks_mut(BINS)
            .for_each(|frame| frame.rotate_left(BINS / 2));
        self.inverse.process(&mut cells);
        let mut cleaned = channel.to_vec();
        for (n, frame) in cells.chunks(BINS).enumerate() {
            let parts = cleaned[n * BINS / 2..]
                .iter_mut()
                .zip(frame)
                .zip(&self.window);
            // Lost samples stay zero.
            for ((sample, part), window) in parts.filter(|part| *part.0.0 != Complex32::ZERO) {
                *sample -= part * window;
            }
        }
        let ([before, noise], [after, _]) = (wavering(channel), wavering(&cleaned));
        (after < before + WAVERING_SCATTER * noise).then(|| channel.copy_from_slice(&cleaned))?;
        let (bin, _) = best_by(0..BINS, |&bin| removed[bin])?;
        Some((bin as f32 - (BINS / 2) as f32) * BIN_HZ)
    }
}

/// The variance of the envelope's power over short times, which fading hardly adds to:
/// the part that noise of unit power does not explain, and the part that it does.
fn wavering(channel: &[Complex32]) -> [f32; 2] {
    let inside = &channel[BINS / 2..channel.len() - BINS / 2];
    let noise = 2.0 * mean(inside.iter().map(Complex32::norm_sqr)) - 1.0;
    let all = mean(inside.chunks(64).map(|run| {
        let level = mean(run.iter().map(Complex32::norm_sqr));
        mean(run.iter().map(|sample| (sample.norm_sqr() - level).powi(2)))
    }));
    [all - noise, noise]
}

/// The mean of the cells within so many frames and bins of each.
fn box_means(cells: &[f32], frames: usize, bins: usize) -> Vec<f32> {
    let taps = |reach: usize| vec![1.0 / (2 * reach + 1) as f32; 2 * reach + 1];
    let count = cells.len() / BINS;
    if frames < count {
        return convolve(&convolve(cells, &taps(bins), 1), &taps(frames), BINS);
    }
    let mut means = [0.0; BINS];
    for frame in cells.chunks(BINS) {
        (means.iter_mut().zip(frame)).for_each(|(mean, cell)| *mean += cell / count as f32);
    }
    convolve(&means, &taps(bins), 1).repeat(count)
}

/// For each cell, the strongest within `slack` bins of its mirror image.
fn mirrored(cells: &[f32], slack: usize) -> Vec<f32> {
    let mut images = vec![0.0; slack + 1];
    cells
        .chunks(BINS)
        .for_each(|frame| images.extend(frame.iter().rev()));
    images.resize(cells.len() + 2 * slack + 1, 0.0);
    let mut width = 1;
    while width <= 2 * slack {
        let step = width.min(2 * slack + 1 - width);
        let pairs = images.iter().zip(&images[step..]);
        images = pairs.map(|(a, b)| larger(*a, *b)).collect();
        width += step;
    }
    images
}
