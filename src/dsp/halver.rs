//! Halves a sample rate with the shortest half-band filter that keeps aliases out of a given band.

use std::f64::consts::{PI, TAU};

use super::vector::vectorised;

/// The gain that an alias may have: -64 dB.
const MOST_ERROR: f64 = 6e-4;
const MOST_TAP_PAIRS: usize = 12;
const RUN: usize = 64;

/// Filters I or Q. A half-band filter's even taps are zero but for the centre, so its input is kept as two streams.
#[derive(Clone)]
pub(super) struct Halver {
    /// The odd taps of one side, outermost first.
    taps: Vec<f32>,
    /// Each has room for `history` samples, the new ones, and a run's overshoot.
    even: Vec<f32>,
    odd: Vec<f32>,
    pairs: usize,
}

impl Halver {
    /// Takes `pairs` pairs of samples at a time. `kept` is the band's half width over the input rate.
    pub(super) fn new(kept: f64, pairs: usize) -> Self {
        let edge = TAU * kept.max(0.002);
        let is_enough = |taps: &Vec<f64>| {
            (0..=32).all(|n| (gain(taps, edge * f64::from(n) / 32.0) - 1.0).abs() < MOST_ERROR)
        };
        let taps = (1..MOST_TAP_PAIRS)
            .map(|count| design(count, edge))
            .find(is_enough);
        let taps = taps.unwrap_or_else(|| design(MOST_TAP_PAIRS, edge));
        let stream = vec![0.0; 2 * taps.len() + pairs + RUN];
        Self {
            taps: taps.iter().rev().map(|&tap| tap as f32).collect(),
            even: stream.clone(),
            odd: stream,
            pairs,
        }
    }

    /// Both the samples of each stream that are kept between calls, and the delay in input samples.
    pub(super) fn history(&self) -> usize {
        2 * self.taps.len() - 1
    }

    /// Where the even and the odd samples are to be put.
    pub(super) fn inputs(&mut self) -> [&mut [f32]; 2] {
        let new = self.history()..self.history() + self.pairs;
        [&mut self.even[new.clone()], &mut self.odd[new]]
    }

    /// `output` needs room for a whole number of runs.
    pub(super) fn filter(&mut self, output: &mut [f32]) {
        let output = &mut output[..self.pairs.next_multiple_of(RUN)];
        half_band(
            &self.taps,
            &self.even,
            &self.odd[self.taps.len() - 1..],
            output,
        );
        let kept = self.pairs..self.pairs + self.history();
        self.even.copy_within(kept.clone(), 0);
        self.odd.copy_within(kept, 0);
    }

    pub(super) fn take(&mut self, samples: &[f32]) {
        let [even, odd] = self.inputs();
        deinterleave(samples, even, odd);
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
    fn deinterleave(samples: &[f32], even: &mut [f32], odd: &mut [f32]) {
        for ((pair, even), odd) in samples.as_chunks::<2>().0.iter().zip(even).zip(odd) {
            [*even, *odd] = *pair;
        }
    }
}

vectorised! {
    fn half_band(taps: &[f32], under_taps: &[f32], under_centre: &[f32], output: &mut [f32]) {
        for (run, output) in output.as_chunks_mut::<RUN>().0.iter_mut().enumerate() {
            let centre = &under_centre[run * RUN..][..RUN];
            let mut sums = [0.0; RUN];
            for lane in 0..RUN {
                sums[lane] = 0.5 * centre[lane];
            }
            for (n, tap) in taps.iter().enumerate() {
                let early = &under_taps[run * RUN + n..][..RUN];
                let late = &under_taps[run * RUN + 2 * taps.len() - 1 - n..][..RUN];
                for lane in 0..RUN {
                    sums[lane] += tap * (early[lane] + late[lane]);
                }
            }
            *output = sums;
        }
    }
}
