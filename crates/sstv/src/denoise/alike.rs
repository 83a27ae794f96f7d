//! Shrinks blocks together with those that look like them, which keeps what recurs: edges and letters.
//!
//! This is the second stage of BM3D (Dabov, Foi, Katkovnik and Egiazarian, 2007).

use super::cosine::{Block, Mosaic, block_at, sum_of};
use crate::tuned::LUMA_CAUTION;
use dsp::vector::{LANES, mul_add, row_by_row, vectorised};

const N: usize = 8;
/// Blocks in a group: a power of two.
const GROUP: usize = 8;
/// Pixels between the blocks that get a group.
const STEP: usize = 4;
/// Like blocks are sought in this many columns, and this many rows up and down.
const COLUMNS: usize = 2 * LANES;
const REACH_ROWS: usize = 12;

/// `guide` is an earlier estimate, and `spectrum` the noise's, by horizontal frequency.
pub(super) fn shrink(
    levels: &[f32],
    variance: &[f32],
    guide: &[f32],
    spectrum: &[f32; N],
    width: usize,
) -> Vec<f32> {
    let starts = |length: usize| (0..length - N).step_by(STEP).chain([length - N]);
    let mut mosaic = Mosaic::new(levels.len(), width);
    for top in starts(levels.len() / width) {
        for left in starts(width) {
            let corners = most_alike(guide, width, left, top);
            shrink_group(levels, variance, guide, spectrum, &corners, &mut mosaic);
        }
    }
    mosaic.average(0)
}

vectorised! {
    /// The corners of a block and of those nearest to it in looks.
    fn most_alike(guide: &[f32], width: usize, left: usize, top: usize) -> [usize; GROUP] {
        let own = block_at::<N>(guide, top * width + left, width);
        let mut best = [(f32::INFINITY, top * width + left); GROUP];
        let first_x = left.saturating_sub(COLUMNS / 2).min(width - N + 1 - COLUMNS);
        for y in top.saturating_sub(REACH_ROWS)..=(top + REACH_ROWS).min(guide.len() / width - N) {
            let mut distances = [0.0; COLUMNS];
            for (down, own) in own.iter().enumerate() {
                let row = &guide[(y + down) * width + first_x..][..COLUMNS + N - 1];
                for (across, own) in own.iter().enumerate() {
                    for (distance, other) in distances.iter_mut().zip(&row[across..][..COLUMNS]) {
                        *distance = mul_add::<FUSED>(other - own, other - own, *distance);
                    }
                    row_by_row();
                }
            }
            for (x, &distance) in (first_x..).zip(&distances) {
                let distance = if (x, y) == (left, top) { -1.0 } else { distance };
                if distance < best[GROUP - 1].0 {
                    let rank = best.partition_point(|other| other.0 <= distance);
                    best.copy_within(rank..GROUP - 1, rank + 1);
                    best[rank] = (distance, y * width + x);
                }
            }
        }
        best.map(|(_, corner)| corner)
    }
}

/// Hadamard's transform from block to block, which is its own inverse but for a factor of `GROUP`.
#[inline(always)]
fn across_group(blocks: &mut [Block<N>; GROUP]) {
    for distance in (0..GROUP.ilog2()).map(|stage| 1 << stage) {
        for both in blocks.chunks_exact_mut(2 * distance) {
            let (first, second) = both
                .as_flattened_mut()
                .as_flattened_mut()
                .split_at_mut(distance * N * N);
            for (a, b) in first.iter_mut().zip(second) {
                (*a, *b) = (*a + *b, *a - *b);
            }
        }
    }
}

vectorised! {
    fn shrink_group(
        levels: &[f32],
        variance: &[f32],
        guide: &[f32],
        spectrum: &[f32; N],
        corners: &[usize; GROUP],
        mosaic: &mut Mosaic<N>,
    ) {
        let (mut measured, mut signal, mut group_variance) = ([[[0.0; N]; N]; GROUP], [[[0.0; N]; N]; GROUP], 0.0);
        for (n, &corner) in corners.iter().enumerate() {
            measured[n] = mosaic.transform::<FUSED>(levels, corner);
            signal[n] = mosaic.transform::<FUSED>(guide, corner);
            group_variance += mosaic.mean(variance, corner);
        }
        across_group(&mut measured);
        across_group(&mut signal);
        let noise = [spectrum.map(|power| LUMA_CAUTION * power * group_variance + 1e-6); N];
        let (mean, mut kept) = (measured[0][0][0], [[0.0; N]; N]);
        for (measured, signal) in measured.iter_mut().zip(&signal) {
            for n in 0..N * N {
                let power = signal.as_flattened()[n].powi(2);
                let gain = power / (power + noise.as_flattened()[n]);
                measured.as_flattened_mut()[n] *= gain / GROUP as f32;
                kept.as_flattened_mut()[n] += gain * gain;
            }
            row_by_row();
        }
        measured[0][0][0] = mean / GROUP as f32;
        across_group(&mut measured);
        let weight = 1.0 / (1.0 + sum_of(&kept));
        for (coefficients, &corner) in measured.iter().zip(corners) {
            mosaic.put_back::<FUSED>(coefficients, corner, weight);
        }
    }
}
