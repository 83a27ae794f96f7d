//! Shrinks the cosine coefficients of overlapping square blocks, and averages the results.

use crate::dsp::vector::vectorised;

type Block<const N: usize> = [[f32; N]; N];

#[derive(Clone, Copy)]
pub(super) enum Shrinkage<'a> {
    /// Drops what is below this many standard deviations.
    Threshold(f32),
    /// Takes the signal's power from an earlier estimate, and the noise's times a factor.
    Wiener(&'a [f32], f32),
}

pub(super) struct Blocks<'a> {
    pub width: usize,
    pub height: usize,
    pub levels: &'a [f32],
    /// Per pixel; times the spectrum, it is a coefficient's.
    pub variance: &'a [f32],
    pub shrinkage: Shrinkage<'a>,
}

/// The orthonormal DCT-II, a row for each frequency.
pub(super) fn cosines<const N: usize>() -> Block<N> {
    std::array::from_fn(|frequency| {
        let scale = (if frequency == 0 { 1.0 } else { 2.0 } / N as f32).sqrt();
        std::array::from_fn(|x| {
            scale * (std::f32::consts::PI * frequency as f32 * (x as f32 + 0.5) / N as f32).cos()
        })
    })
}

impl Blocks<'_> {
    /// `spectrum` is the noise's, by horizontal frequency. Blocks start `step` apart.
    pub(super) fn shrink<const N: usize>(&self, spectrum: &[f32; N], step: usize) -> Vec<f32> {
        let padded = |values: &[f32]| mirrored(values, self.width, self.height, N);
        let (levels, variance) = (padded(self.levels), padded(self.variance));
        let (pilot, factor) = match self.shrinkage {
            Shrinkage::Threshold(deviations) => (None, deviations * deviations),
            Shrinkage::Wiener(pilot, caution) => (Some(padded(pilot)), caution),
        };
        let stride = self.width + 2 * N;
        let (sums, totals) = shrink_all(
            &levels,
            &variance,
            pilot.as_deref(),
            &spectrum.map(|power| power * factor),
            stride,
            step,
        );
        let inside = (N..N + self.height).flat_map(|y| y * stride + N..y * stride + N + self.width);
        inside.map(|at| sums[at] / totals[at]).collect()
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

#[inline(always)]
fn product<const N: usize>(left: &Block<N>, right: &Block<N>) -> Block<N> {
    let mut result = [[0.0; N]; N];
    for (result, left) in result.iter_mut().zip(left) {
        let mut sums = [0.0; N];
        for (factor, right) in left.iter().zip(right) {
            for lane in 0..N {
                sums[lane] += factor * right[lane];
            }
        }
        // Without this the compiler vectorises across rows, with gathers.
        *result = std::hint::black_box(sums);
    }
    result
}

#[inline(always)]
fn block_at<const N: usize>(values: &[f32], corner: usize, stride: usize) -> Block<N> {
    let mut block = [[0.0; N]; N];
    for (y, row) in block.iter_mut().enumerate() {
        row.copy_from_slice(&values[corner + y * stride..][..N]);
    }
    block
}

#[inline(always)]
fn sum_of<const N: usize>(block: &Block<N>) -> f32 {
    let mut sums = [0.0; N];
    for row in block {
        for lane in 0..N {
            sums[lane] += row[lane];
        }
    }
    std::hint::black_box(sums).iter().sum()
}

vectorised! {
    /// Each pixel's weighted sum over the blocks that cover it, and the sum of the weights.
    fn shrink_all<const N: usize>(
        levels: &[f32],
        variance: &[f32],
        pilot: Option<&[f32]>,
        spectrum: &[f32; N],
        stride: usize,
        step: usize,
    ) -> (Vec<f32>, Vec<f32>) {
        let basis = cosines::<N>();
        let transposed: Block<N> = std::array::from_fn(|y| std::array::from_fn(|x| basis[x][y]));
        // A block knows least about its edges.
        let taper: [f32; N] = std::array::from_fn(|n| 0.15 + (std::f32::consts::PI * (n as f32 + 0.5) / N as f32).sin());
        let (mut sums, mut totals) = (vec![0.0; levels.len()], vec![0.0; levels.len()]);
        for (row, top) in (N / 2..=levels.len() / stride - N - N / 2 + step).step_by(step).enumerate() {
            for left in (N / 2 - row % step..=stride - N - N / 2 + step).step_by(step) {
                let corner = top * stride + left;
                let mut coefficients = product(&product(&basis, &block_at(levels, corner, stride)), &transposed);
                let signal = match pilot {
                    Some(pilot) => product(&product(&basis, &block_at(pilot, corner, stride)), &transposed),
                    None => coefficients,
                };
                let block_variance = sum_of(&block_at::<N>(variance, corner, stride)) / (N * N) as f32;
                let mean = coefficients[0][0];
                let mut kept = [[0.0; N]; N];
                for y in 0..N {
                    for x in 0..N {
                        let (power, noise) = (signal[y][x] * signal[y][x], spectrum[x] * block_variance + 1e-6);
                        let gain = if pilot.is_some() { power / (power + noise) } else if power > noise { 1.0 } else { 0.0 };
                        coefficients[y][x] *= gain;
                        kept[y][x] = gain * gain;
                    }
                }
                coefficients[0][0] = mean;
                // A block that needed few coefficients has let little noise through.
                let weight = 1.0 / (1.0 + sum_of(&kept));
                let block = product(&product(&transposed, &coefficients), &basis);
                for (y, block_row) in block.iter().enumerate() {
                    let (sums, totals) = (&mut sums[corner + y * stride..][..N], &mut totals[corner + y * stride..][..N]);
                    for x in 0..N {
                        sums[x] += weight * taper[y] * taper[x] * block_row[x];
                        totals[x] += weight * taper[y] * taper[x];
                    }
                }
            }
        }
        (sums, totals)
    }
}
