//! The two-dimensional DCT of a plane's blocks, and their weighted overlap-add.

use dsp::vector::{mul_add, row_by_row};

pub(super) type Block<const N: usize> = [[f32; N]; N];

/// The orthonormal DCT-II, a row for each frequency.
pub(super) fn cosines<const N: usize>() -> Block<N> {
    std::array::from_fn(|frequency| {
        let scale = (if frequency == 0 { 1.0 } else { 2.0 } / N as f32).sqrt();
        std::array::from_fn(|x| {
            scale * (std::f32::consts::PI * frequency as f32 * (x as f32 + 0.5) / N as f32).cos()
        })
    })
}

/// Transforms the blocks of planes of one size, and averages what is put back.
pub(super) struct Mosaic<const N: usize> {
    basis: Block<N>,
    transposed: Block<N>,
    /// A block knows least about its edges.
    taper: [f32; N],
    stride: usize,
    sums: Vec<f32>,
    totals: Vec<f32>,
}

impl<const N: usize> Mosaic<N> {
    pub(super) fn new(length: usize, stride: usize) -> Self {
        let basis = cosines::<N>();
        let taper = |n: usize| 0.15 + (std::f32::consts::PI * (n as f32 + 0.5) / N as f32).sin();
        Self {
            basis,
            transposed: std::array::from_fn(|y| std::array::from_fn(|x| basis[x][y])),
            taper: std::array::from_fn(taper),
            stride,
            sums: vec![0.0; length],
            totals: vec![0.0; length],
        }
    }

    #[inline(always)]
    pub(super) fn transform<const FUSED: bool>(&self, values: &[f32], corner: usize) -> Block<N> {
        let block = block_at(values, corner, self.stride);
        product::<N, FUSED>(&product::<N, FUSED>(&self.basis, &block), &self.transposed)
    }

    #[inline(always)]
    pub(super) fn mean(&self, values: &[f32], corner: usize) -> f32 {
        sum_of(&block_at::<N>(values, corner, self.stride)) / (N * N) as f32
    }

    #[inline(always)]
    pub(super) fn put_back<const FUSED: bool>(
        &mut self,
        coefficients: &Block<N>,
        corner: usize,
        weight: f32,
    ) {
        let block = product::<N, FUSED>(
            &product::<N, FUSED>(&self.transposed, coefficients),
            &self.basis,
        );
        let taper = self.taper;
        for (y, row) in block.iter().enumerate() {
            let first = corner + y * self.stride;
            let shares = taper.map(|across| weight * taper[y] * across);
            let sums = &mut self.sums[first..][..N];
            let added: [f32; N] =
                std::array::from_fn(|x| mul_add::<FUSED>(shares[x], row[x], sums[x]));
            sums.copy_from_slice(&added);
            let totals = &mut self.totals[first..][..N];
            let added: [f32; N] = std::array::from_fn(|x| shares[x] + totals[x]);
            totals.copy_from_slice(&added);
            row_by_row();
        }
    }

    /// Without `border` pixels on every side.
    pub(super) fn average(&self, border: usize) -> Vec<f32> {
        let rows = border..self.sums.len() / self.stride - border;
        let inside = rows.flat_map(|y| y * self.stride + border..(y + 1) * self.stride - border);
        inside.map(|at| self.sums[at] / self.totals[at]).collect()
    }
}

#[inline(always)]
fn product<const N: usize, const FUSED: bool>(left: &Block<N>, right: &Block<N>) -> Block<N> {
    let mut result = [[0.0; N]; N];
    for (result, left) in result.iter_mut().zip(left) {
        let mut sums = [0.0; N];
        for (factor, right) in left.iter().zip(right) {
            for lane in 0..N {
                sums[lane] = mul_add::<FUSED>(*factor, right[lane], sums[lane]);
            }
        }
        *result = sums;
        row_by_row();
    }
    result
}

#[inline(always)]
pub(super) fn block_at<const N: usize>(values: &[f32], corner: usize, stride: usize) -> Block<N> {
    let mut block = [[0.0; N]; N];
    for (y, row) in block.iter_mut().enumerate() {
        row.copy_from_slice(&values[corner + y * stride..][..N]);
    }
    block
}

#[inline(always)]
pub(super) fn sum_of<const N: usize>(block: &Block<N>) -> f32 {
    let mut sums = [0.0; N];
    for row in block {
        for lane in 0..N {
            sums[lane] += row[lane];
        }
    }
    std::hint::black_box(sums).iter().sum()
}
