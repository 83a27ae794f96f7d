//! A half-band FIR decimator: the shortest that keeps aliases out of a given band.
//!
//! H(ω) = 1/2 + 2 Σ h[n] cos((2n + 1) ω), so H(ω) + H(π - ω) = 1. The taps interpolate H = 1 at
//! Chebyshev's nodes.

use std::f64::consts::{PI, TAU};

use super::lanes::Row;
use super::vector::{LANES, mul_add, row_by_row, vectorised};

/// The gain that an alias may have: -64 dB.
const MOST_ERROR: f64 = 6e-4;
const MOST_TAP_PAIRS: usize = 12;
/// Outputs summed at a time: enough to keep the adders busy, and few enough for NEON's registers.
const RUN: usize = 4;

/// Has a gain of two, which makes its centre tap one. Its other even taps are zero.
pub(super) struct HalfBandDecimator {
    /// The odd taps of one side, outermost first.
    taps: Vec<f32>,
    /// The last samples of the block before.
    tail: Vec<[f32; 2]>,
}

impl HalfBandDecimator {
    /// `kept` is the band's half width over the input rate.
    pub(super) fn new(kept: f64) -> Self {
        let edge = TAU * kept.max(0.002);
        let is_enough = |taps: &Vec<f64>| {
            (0..=32).all(|n| (gain(taps, edge * f64::from(n) / 32.0) - 1.0).abs() < MOST_ERROR)
        };
        let taps = (1..MOST_TAP_PAIRS)
            .map(|count| design(count, edge))
            .find(is_enough);
        let taps = taps.unwrap_or_else(|| design(MOST_TAP_PAIRS, edge));
        Self {
            taps: taps.iter().rev().map(|&tap| 2.0 * tap as f32).collect(),
            tail: vec![[0.0; 2]; 4 * taps.len() - 2],
        }
    }

    /// The earlier samples that it needs: twice its delay.
    pub(super) fn history(&self) -> usize {
        self.tail.len()
    }

    /// `rows` has room for the history, and then a block. The output replaces its start.
    pub(super) fn filter(&mut self, rows: &mut [Row]) {
        half_band(&self.taps, &mut self.tail, rows);
    }
}

/// At `angle` radians per sample. The gain for that frequency's alias is one minus this.
fn gain(taps: &[f64], angle: f64) -> f64 {
    0.5 + taps
        .iter()
        .zip(0..)
        .map(|(tap, n)| tap * wave(n, angle))
        .sum::<f64>()
}

fn wave(tap: u32, angle: f64) -> f64 {
    2.0 * (f64::from(2 * tap + 1) * angle).cos()
}

/// Taps, innermost first, with a gain of exactly one at Chebyshev's nodes up to `edge`: all but equiripple.
fn design(count: usize, edge: f64) -> Vec<f64> {
    let equation = |node: usize| {
        let angle = (edge.sin() * (PI * (node as f64 + 0.5) / (2 * count) as f64).cos()).asin();
        (0..count as u32)
            .map(|tap| wave(tap, angle))
            .chain([0.5])
            .collect()
    };
    let mut rows: Vec<Vec<f64>> = (0..count).rev().map(equation).collect();
    for pivot in 0..count {
        let unit: Vec<f64> = rows[pivot]
            .iter()
            .map(|value| value / rows[pivot][pivot])
            .collect();
        for row in &mut rows {
            let factor = row[pivot];
            row.iter_mut()
                .zip(&unit)
                .for_each(|(value, unit)| *value -= factor * unit);
        }
        rows[pivot] = unit;
    }
    rows.iter().map(|row| row[count]).collect()
}

vectorised! {
    fn half_band(taps: &[f32], tail: &mut [[f32; 2]], rows: &mut [Row]) {
        // What came before each lane is the end of the one beside it.
        let values: &mut [f32] = bytemuck::cast_slice_mut(rows);
        let (end, history) = (values.len(), tail.len() * LANES);
        values.copy_within(end - history..end - 2, 2);
        for (n, tail) in tail.iter_mut().enumerate() {
            values[n * LANES..][..2].copy_from_slice(tail);
            tail.copy_from_slice(&values[end - history + (n + 1) * LANES - 2..][..2]);
            row_by_row();
        }
        // The first halvings do most of the work, and are quicker for knowing their length.
        match taps.len() {
            2 => sum_under::<FUSED>(&taps[..2], rows),
            3 => sum_under::<FUSED>(&taps[..3], rows),
            _ => sum_under::<FUSED>(taps, rows),
        }
    }
}

#[inline(always)]
fn sum_under<const FUSED: bool>(taps: &[f32], rows: &mut [Row]) {
    let history = 4 * taps.len() - 2;
    for first in (0..(rows.len() - history) / 2).step_by(RUN) {
        let under = &rows[2 * first..][..history + 2 * RUN];
        let centre = &under[history / 2..][..2 * RUN];
        let mut sums: [Row; RUN] = std::array::from_fn(|n| centre[2 * n]);
        for (pair, &tap) in taps.iter().enumerate() {
            let early = &under[2 * pair..][..2 * RUN];
            let late = &under[history - 2 * pair..][..2 * RUN];
            for (n, Row(sums)) in sums.iter_mut().enumerate() {
                for ((sum, early), late) in sums.iter_mut().zip(&early[2 * n].0).zip(&late[2 * n].0)
                {
                    *sum = mul_add::<FUSED>(tap, early + late, *sum);
                }
                row_by_row();
            }
        }
        rows[first..first + RUN].copy_from_slice(&sums);
    }
}
