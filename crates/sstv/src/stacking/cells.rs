//! A plane averaged along its rows, which removes most of the noise and keeps rows independent.

use crate::{Measurements, Plane};
use dsp::filter::median;

/// The noise of a row is taken to be at least the median of this many rows on either side.
const NOISE_REACH_ROWS: usize = 8;

#[derive(Clone)]
pub struct Cells {
    pub width: usize,
    pub height: usize,
    pub level: Vec<f32>,
    /// Infinite where nothing was received. In the decoder's own units until `calibrated`.
    pub variance: Vec<f32>,
}

impl Cells {
    /// One cell to each `2^halvings` pixels of a row.
    pub fn of(plane: &Plane, halvings: u32) -> Self {
        let pixels = Self {
            width: plane.width,
            height: plane.height,
            level: plane.level.clone(),
            variance: plane.weight.iter().map(|weight| 1.0 / weight).collect(),
        };
        (0..halvings).fold(pixels, |cells, _| cells.halved())
    }

    pub fn halved(&self) -> Self {
        let halve = |values: &[f32]| {
            let mut halved = Vec::with_capacity(values.len() / 2);
            for row in values.chunks_exact(self.width) {
                let mean = |a: f32, b: f32, c: f32, d: f32| 0.125 * (a + d) + 0.375 * (b + c);
                let (first, end) = (halved.len(), row.len() / 2 * 2);
                halved.push(mean(row[0], row[0], row[1], row[2]));
                let pairs = row[1..].chunks_exact(2).zip(row[3..].chunks_exact(2));
                halved
                    .extend(pairs.map(|(left, right)| mean(left[0], left[1], right[0], right[1])));
                halved.truncate(first + end / 2 - 1);
                halved.push(mean(
                    row[end - 3],
                    row[end - 2],
                    row[end - 1],
                    row[row.len() - 1],
                ));
            }
            halved
        };
        Self {
            width: self.width / 2,
            height: self.height,
            level: halve(&self.level),
            variance: halve(&self.variance),
        }
    }

    pub fn minus(&self, other: &Self) -> Self {
        let levels = self.level.iter().zip(&other.level);
        let variances = self.variance.iter().zip(&other.variance);
        Self {
            level: levels.map(|(own, other)| own - other).collect(),
            variance: variances.map(|(own, other)| own + other).collect(),
            ..*self
        }
    }

    /// Rescales the variances, row by row, to the scatter between each row and the next.
    ///
    /// Noise is independent between rows and pictures are not, so this gives the noise in squared
    /// levels, plus whatever fine texture there is. A difference of two copies has none.
    pub fn calibrated(mut self) -> Self {
        let steps: Vec<Option<f32>> = (1..self.height).map(|y| self.scatter_above(y)).collect();
        for y in 0..self.height {
            let around = |reach: usize| {
                let near = &steps[y.saturating_sub(reach)..(y + reach).min(steps.len())];
                near.iter().flatten().copied()
            };
            // One bad row disturbs both its steps, but only one of each neighbour's.
            let own = around(1).reduce(f32::min);
            let usual = median(around(NOISE_REACH_ROWS));
            let scale = own
                .zip(usual)
                .map_or(f32::INFINITY, |(own, usual)| own.max(usual));
            for variance in &mut self.variance[y * self.width..][..self.width] {
                *variance *= scale.max(f32::MIN_POSITIVE);
            }
        }
        self
    }

    /// The rescaling that the smoothest rows call for, which picture content inflates the least.
    pub fn least_scale(&self) -> f32 {
        let mut steps: Vec<f32> = (1..self.height)
            .filter_map(|y| self.scatter_above(y))
            .collect();
        steps.sort_unstable_by(f32::total_cmp);
        steps.get(steps.len() / 4).copied().unwrap_or(0.0)
    }

    pub fn level_row(&self, y: usize) -> &[f32] {
        &self.level[y * self.width..][..self.width]
    }

    pub fn variance_row(&self, y: usize) -> &[f32] {
        &self.variance[y * self.width..][..self.width]
    }

    fn scatter_above(&self, y: usize) -> Option<f32> {
        let levels = self.level_row(y).iter().zip(self.level_row(y - 1));
        let variances = self.variance_row(y).iter().zip(self.variance_row(y - 1));
        let (mut sum, mut count) = (0.0, 0);
        for ((level, above), (variance, variance_above)) in levels.zip(variances) {
            let variance = variance + variance_above;
            if variance.is_finite() {
                sum += (level - above).abs() / variance.sqrt();
                count += 1;
            }
        }
        // From the mean distance rather than the mean square, which one impulse would dominate.
        (4 * count > self.width).then(|| (sum / count as f32).powi(2) * std::f32::consts::FRAC_PI_2)
    }
}

/// The plane that carries most of the picture: luma, or green.
pub fn brightness(measurements: &Measurements) -> &Plane {
    let is_rgb = measurements.planes.len() == 3 && !measurements.mode.is_luma_chroma();
    &measurements.planes[usize::from(is_rgb)]
}

/// The RMS noise in levels, for ranking copies of one slide. Lost rows count as very noisy.
pub fn roughness(measurements: &Measurements) -> f32 {
    const LOST: f32 = 50.0 * 50.0;
    let weights = &brightness(measurements).weight;
    let variances = weights
        .iter()
        .map(|weight| f64::from(weight.recip().min(LOST)));
    (variances.sum::<f64>() / weights.len() as f64).sqrt() as f32
}

/// The usual noise, in levels, of the rows that were received.
pub fn noise(measurements: &Measurements) -> f32 {
    let weights = brightness(measurements).weight.iter().step_by(7).copied();
    median(weights.filter(|&weight| weight > 0.0)).map_or(f32::MAX, |weight| weight.sqrt().recip())
}
