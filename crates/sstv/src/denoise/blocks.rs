//! Hard-threshold and Wiener shrinkage of the DCT coefficients of overlapping blocks.

use super::cosine::{Block, Mosaic, sum_of};
use crate::tuned::*;
use dsp::vector::vectorised;

/// In a noise spectrum, a frequency that has been cut off.
pub(super) const UNMEASURED: f32 = 1e12;

#[derive(Clone, Copy)]
pub(super) enum Shrinkage<'a> {
    /// Drops what is below this many standard deviations.
    Threshold(f32),
    /// Takes the signal's power from an earlier estimate.
    Wiener(&'a [f32]),
}

pub(super) struct Blocks<'a> {
    pub width: usize,
    pub height: usize,
    pub levels: &'a [f32],
    /// Per pixel; times the spectrum, it is a coefficient's.
    pub variance: &'a [f32],
    pub luma: Option<&'a [f32]>,
    pub shrinkage: Shrinkage<'a>,
}

impl Blocks<'_> {
    /// `spectrum` is the noise's, by horizontal frequency. Blocks start `step` apart.
    pub(super) fn shrink<const N: usize>(&self, spectrum: &[f32; N], step: usize) -> Vec<f32> {
        let padded = |values: &[f32]| mirrored(values, self.width, self.height, N);
        let (levels, variance) = (padded(self.levels), padded(self.variance));
        let (pilot, factor) = match self.shrinkage {
            Shrinkage::Threshold(deviations) => (None, deviations * deviations),
            Shrinkage::Wiener(pilot) => (
                Some(padded(pilot)),
                if self.luma.is_some() {
                    CHROMA_CAUTION
                } else {
                    LUMA_CAUTION
                },
            ),
        };
        let stride = self.width + 2 * N;
        shrink_all(
            &levels,
            &variance,
            [pilot.as_deref(), self.luma.map(padded).as_deref()],
            spectrum,
            factor,
            stride,
            step,
        )
        .average(N)
    }
}

fn mirrored(values: &[f32], width: usize, height: usize, border: usize) -> Vec<f32> {
    let mut padded = Vec::with_capacity((width + 2 * border) * (height + 2 * border));
    for y in (0..border)
        .rev()
        .chain(0..height)
        .chain((height - border..height).rev())
    {
        let row = &values[y * width..][..width];
        padded.extend(
            row[..border]
                .iter()
                .rev()
                .chain(row)
                .chain(row[width - border..].iter().rev()),
        );
    }
    padded
}

/// Scales `luma` to the part of `chroma` that it explains, by weighted regression.
#[inline(always)]
fn follow_luma<const N: usize>(
    luma: &mut Block<N>,
    chroma: &Block<N>,
    noise: &[f32; N],
    own_power: &Block<N>,
) {
    luma[0][0] = 0.0;
    let (noise, mut together, mut alone) = ([*noise; N], [[0.0; N]; N], [[0.0; N]; N]);
    for n in 0..N * N {
        let weighted =
            luma.as_flattened()[n] / (noise.as_flattened()[n] + own_power.as_flattened()[n]);
        together.as_flattened_mut()[n] = weighted * chroma.as_flattened()[n];
        alone.as_flattened_mut()[n] = weighted * luma.as_flattened()[n];
    }
    let slope = sum_of(&together) / (sum_of(&alone) + SLOPE_PRECISION);
    luma.as_flattened_mut()
        .iter_mut()
        .for_each(|coefficient| *coefficient *= slope);
}

vectorised! {
    fn shrink_all<const N: usize>(
        levels: &[f32],
        variance: &[f32],
        guides: [Option<&[f32]>; 2],
        spectrum: &[f32; N],
        factor: f32,
        stride: usize,
        step: usize,
    ) -> Mosaic<N> {
        let [pilot, luma] = guides;
        let mut mosaic = Mosaic::new(levels.len(), stride);
        let own_power: Block<N> = std::array::from_fn(|y| std::array::from_fn(|x| OWN_CHROMA * (N * N) as f32 / (x * x + y * y + 1) as f32));
        for (row, top) in (N / 2..=levels.len() / stride - N - N / 2 + step).step_by(step).enumerate() {
            for left in (N / 2 - row % step..=stride - N - N / 2 + step).step_by(step) {
                let corner = top * stride + left;
                let mut coefficients = mosaic.transform::<FUSED>(levels, corner);
                let mut signal = match pilot {
                    Some(pilot) => mosaic.transform::<FUSED>(pilot, corner),
                    None => coefficients,
                };
                let block_variance = mosaic.mean(variance, corner);
                let noise = spectrum.map(|power| power * block_variance + 1e-6);
                let mut from_luma = [[0.0; N]; N];
                if let Some(luma) = luma {
                    from_luma = mosaic.transform::<FUSED>(luma, corner);
                    follow_luma(&mut from_luma, &coefficients, &noise, &own_power);
                    for (coefficient, from_luma) in coefficients.as_flattened_mut().iter_mut().zip(from_luma.as_flattened()) {
                        *coefficient -= from_luma;
                    }
                    for (coefficient, from_luma) in signal.as_flattened_mut().iter_mut().zip(from_luma.as_flattened()) {
                        *coefficient -= from_luma;
                    }
                }
                let mean = coefficients[0][0];
                let (noise, mut kept) = ([noise; N], [[0.0; N]; N]);
                for n in 0..N * N {
                    let (power, noise) = (signal.as_flattened()[n].powi(2), factor * noise.as_flattened()[n]);
                    let gain = if pilot.is_some() { power / (power + noise) } else if power > noise { 1.0 } else { 0.0 };
                    coefficients.as_flattened_mut()[n] = gain * coefficients.as_flattened()[n] + from_luma.as_flattened()[n];
                    kept.as_flattened_mut()[n] = gain * gain;
                }
                coefficients[0][0] = mean;
                // A block that needed few coefficients has let little noise through.
                mosaic.put_back::<FUSED>(&coefficients, corner, 1.0 / (1.0 + sum_of(&kept)));
            }
        }
        mosaic
    }
}
