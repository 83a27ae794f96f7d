//! What the copies in one place of a loop show, summed, and how likely they are to be one slide.

/// Neighbouring cells share their noise, so each counts for this much.
const INDEPENDENCE: f32 = 0.5;
/// The natural logarithm of the odds against a copy in the place of a slide of another look.
const MISMATCH: f32 = 12.0;

#[derive(Clone)]
pub(super) struct Tally {
    /// Each look, and its number of copies.
    looks: Vec<(usize, f32)>,
    /// The weighted level and the weight of each telling cell.
    cells: Vec<(f32, f32)>,
}

impl Tally {
    pub fn new(cell_count: usize) -> Self {
        Self {
            looks: Vec::new(),
            cells: vec![(0.0, 0.0); cell_count],
        }
    }

    pub fn add(&mut self, look: Option<usize>, cells: &[(f32, f32)]) {
        match self.looks.iter_mut().find(|(own, _)| Some(*own) == look) {
            Some((_, count)) => *count += 1.0,
            None => self.looks.extend(look.map(|look| (look, 1.0))),
        }
        for (sum, (level, weight)) in self.cells.iter_mut().zip(cells) {
            *sum = (sum.0 + level, sum.1 + weight);
        }
    }

    /// The logarithm of how likely the copies of both are as one slide, but for a constant.
    /// `commonness` is the logarithm of each look's share of all copies.
    pub fn score_with(&self, other: &Self, commonness: &[f32]) -> f32 {
        self.score_of_looks(other, commonness) + self.score_of_details(other)
    }

    fn score_of_looks(&self, other: &Self, commonness: &[f32]) -> f32 {
        let both = self.looks.iter().chain(&other.looks);
        let total: f32 = both.map(|(_, count)| count).sum();
        let with_own = other.looks.iter().map(|&(look, count)| {
            let own = self.looks.iter().find(|(own, _)| *own == look);
            (look, count + own.map_or(0.0, |(_, count)| *count))
        });
        // A look that both have comes twice, and its smaller count never wins.
        let counts = self.looks.iter().copied().chain(with_own);
        let scores = counts.map(|(look, count)| commonness[look] - MISMATCH * (total - count));
        scores.reduce(f32::max).unwrap_or(0.0)
    }

    fn score_of_details(&self, other: &Self) -> f32 {
        let cells = self.cells.iter().zip(&other.cells).map(|(own, other)| {
            let (level, weight) = (own.0 + other.0, 1.0 + own.1 + other.1);
            level * level / weight - weight.ln()
        });
        INDEPENDENCE * cells.sum::<f32>() / 2.0
    }
}

/// The logarithm of the odds that two sums of cells are of one slide and not of two. Two slides
/// share about half their cells, so no cell proves much by agreeing; and a click proves nothing.
pub(super) fn odds_of_same(a: &[(f32, f32)], b: &[(f32, f32)]) -> f32 {
    const MOST_AGAINST: f32 = 8.0;
    let score =
        |(level, weight): (f32, f32)| (level * level / (1.0 + weight) - weight.ln_1p()) / 2.0;
    let cells = a.iter().zip(b).map(|(&a, &b)| {
        let against = score(a) + score(b) - score((a.0 + b.0, a.1 + b.1));
        -((1.0 + against.min(MOST_AGAINST).exp()) / 2.0).ln()
    });
    cells.sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_score_is_the_same_however_the_copies_are_shared_out() {
        let commonness = [0.25f32.ln(), 0.75f32.ln()];
        let copies = [(Some(1), 2.0), (Some(0), 3.0), (None, -1.0), (Some(1), 4.0)];
        // One copy of another look; and a level of 8 at a weight of 5, with the prior's.
        let wanted = commonness[1] - MISMATCH + INDEPENDENCE * (64.0 / 5.0 - 5f32.ln()) / 2.0;
        for share in 0..1 << copies.len() {
            let mut tallies = [Tally::new(1), Tally::new(1)];
            for (at, (look, level)) in copies.into_iter().enumerate() {
                tallies[share >> at & 1].add(look, &[(level, 1.0)]);
            }
            let score = tallies[0].score_with(&tallies[1], &commonness);
            assert!((score - wanted).abs() < 1e-4, "{share:04b}: {score}");
        }
    }
}
