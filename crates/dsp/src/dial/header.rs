//! Finds a header at any frequency: 0.6 s of one tone, then 0.3 s of tones about 700 Hz lower.

use std::collections::VecDeque;

use super::{BIN_HZ, FRAME_RATE_HZ};
use crate::tuned::dial::{BITS_RATIO, LEADER_RATIO, LEAST_BALANCE};

pub const LEADER_HZ: f64 = 1900.0;
const BITS_BELOW_BINS: usize = (700.0 / BIN_HZ) as usize;
const FRAMES_PER_CELL: usize = 16;
/// Of 50 ms. The one between the leader and the bits may hold both, and is left out.
const CELLS: usize = 17;
const LEADER_CELLS: usize = 11;
pub const LENGTH_S: f64 = (CELLS * FRAMES_PER_CELL) as f64 / FRAME_RATE_HZ;

pub struct Header {
    /// With a fraction.
    pub leader_bin: f64,
    pub strength: f32,
}

#[derive(Default)]
pub struct HeaderSearch {
    /// The power in each bin, oldest first. The last is being filled.
    cells: VecDeque<Vec<f32>>,
    frames: usize,
}

impl HeaderSearch {
    /// Those that end with this frame.
    pub fn push(&mut self, power: &[f32]) -> Vec<Header> {
        match self.cells.back_mut().filter(|_| self.frames > 0) {
            Some(cell) => (cell.iter_mut().zip(power)).for_each(|(sum, power)| *sum += power),
            None => self.cells.push_back(power.to_vec()),
        }
        self.frames = (self.frames + 1) % FRAMES_PER_CELL;
        if self.frames > 0 || self.cells.len() < CELLS {
            return Vec::new();
        }
        let headers = self.find(power.len());
        self.cells.pop_front();
        headers
    }

    fn find(&self, bins: usize) -> Vec<Header> {
        let mean = |from: usize, to: usize| {
            let sum = |bin: usize| {
                self.cells
                    .range(from..to)
                    .map(|cell| cell[bin])
                    .sum::<f32>()
            };
            Vec::from_iter((0..bins).map(|bin| sum(bin) / (to - from) as f32))
        };
        let (first, second) = (
            mean(0, LEADER_CELLS / 2),
            mean(LEADER_CELLS / 2, LEADER_CELLS),
        );
        let (leader, bits) = (mean(0, LEADER_CELLS), mean(LEADER_CELLS + 1, CELLS));
        let excess = |bin: usize| leader[bin] - bits[bin];
        let header = |bin: usize| {
            let (low, own) = (bin - BITS_BELOW_BINS, excess(bin));
            let (before, after) = (excess(bin - 1), excess(bin + 1));
            let is_balanced = |a: f32, b: f32| a.min(b) > LEAST_BALANCE * a.max(b);
            let is_header = (own > before && own >= after)
                && leader[bin] > LEADER_RATIO * bits[bin]
                && bits[low] > BITS_RATIO * leader[low]
                && is_balanced(own, -excess(low))
                && is_balanced(first[bin], second[bin]);
            let fraction = 0.5 * (after - before) / (2.0 * own - before - after);
            is_header.then(|| Header {
                leader_bin: bin as f64 + f64::from(fraction),
                strength: own - excess(low),
            })
        };
        (BITS_BELOW_BINS..bins - 1).filter_map(header).collect()
    }
}
