//! Whether copies a whole number of loops apart are more alike than others, for each length of loop.
//!
//! This is Mantel's test, with Wilson and Hilferty's cube root to make its skewed tail normal.

use std::ops::Range;

use super::rhythm::{Link, Slot};

pub(super) const LENGTHS: Range<usize> = 2..25;
const MIN_PAIRS: f32 = 5.0;
/// About the independent values that make up a likeness.
const FREEDOM: f32 = 16.0;

/// For each length, in standard deviations.
pub(super) type Proofs = [f32; LENGTHS.end];

/// The pairs of copies between which the slots could be counted.
pub(super) struct Pairs(Vec<Pair>);

struct Pair {
    copies: (usize, usize),
    /// A bit for each length that puts both in one place.
    lengths: u32,
    is_overnight: bool,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    count: f32,
    sum: f32,
    squares: f32,
    /// For each length, the count and the sum of the pairs in one place.
    repeats: [(f32, f32); LENGTHS.end],
}

impl Pairs {
    pub fn of(slots: &[Slot]) -> Self {
        let mut pairs = Vec::new();
        for later in 0..slots.len() {
            let mut is_overnight = false;
            let linked = (0..later)
                .rev()
                .take_while(|at| slots[at + 1].link > Link::Broken);
            for earlier in linked {
                is_overnight |= slots[earlier + 1].link == Link::Overnight;
                let apart = slots[later].number - slots[earlier].number;
                let lengths = LENGTHS.filter(|&length| apart.is_multiple_of(length));
                // Two stations' copies of one transmission say nothing of the loop.
                pairs.extend((apart > 0).then(|| Pair {
                    copies: (earlier, later),
                    lengths: lengths.map(|length| 1 << length).sum(),
                    is_overnight,
                }));
            }
        }
        Self(pairs)
    }

    pub fn among(mut self, wanted: impl Fn(usize) -> bool) -> Self {
        (self.0).retain(|pair| wanted(pair.copies.0) && wanted(pair.copies.1));
        self
    }

    pub fn proofs(&self, likeness: impl Fn(usize, usize) -> Option<f32>) -> Proofs {
        // Nights add many pairs, unless the transmitter is restarted every morning.
        let (mut all, mut by_day) = (Sums::default(), Sums::default());
        for pair in &self.0 {
            if let Some(likeness) = likeness(pair.copies.0, pair.copies.1) {
                all.add(pair, likeness);
                if !pair.is_overnight {
                    by_day.add(pair, likeness);
                }
            }
        }
        std::array::from_fn(|length| all.proof(length).max(by_day.proof(length)))
    }
}

impl Sums {
    fn add(&mut self, pair: &Pair, likeness: f32) {
        self.count += 1.0;
        self.sum += likeness;
        self.squares += likeness * likeness;
        let mut lengths = pair.lengths;
        while lengths != 0 {
            let (count, sum) = &mut self.repeats[lengths.trailing_zeros() as usize];
            (*count, *sum) = (*count + 1.0, *sum + likeness);
            lengths &= lengths - 1;
        }
    }

    fn proof(&self, length: usize) -> f32 {
        let (count, sum) = self.repeats[length];
        let (others, mean) = (self.count - count, self.sum / self.count);
        let variance = self.squares / self.count - mean * mean;
        if count.min(others) < MIN_PAIRS || variance < 1e-4 {
            return 0.0;
        }
        let deviate = (sum - count * mean) / (variance * count * others / self.count).sqrt();
        let scale = (2.0 / (FREEDOM * (length - 1) as f32)).sqrt() / 3.0;
        ((1.0 + 3.0 * scale * deviate).cbrt() - 1.0) / scale + scale
    }
}
