//! Whether two aligned copies show the same slide.
//!
//! If they do, their difference is noise, which is independent from row to row. Anything that one
//! shows and the other does not, however small, runs on over several rows.

use super::cells::{self, Cells};
use crate::Measurements;

/// Differences are looked for in cells of 2, 4, 8 and 16 pixels, over each of these numbers of rows.
const MAX_HALVINGS: u32 = 4;
const HEIGHTS: [usize; 3] = [4, 8, 16];
/// In standard deviations. Two rows cannot reach `SIGNIFICANT`, so clicks prove nothing.
const MAX_PER_ROW: f32 = 4.5;
const SIGNIFICANT: f32 = 6.5;
/// The correlation between rows of the difference, over the whole picture, that says "not the same".
const MAX_DIFFUSE: f32 = 0.3;
/// What receivers make of one picture differs by a few levels, and by more at edges.
const SLACK_LEVELS: f32 = 4.0;
const SLACK_AT_EDGES: f32 = 0.08;
/// Near its threshold a demodulator stops being honest. First it makes blotches, several rows high;
/// then it drags all levels towards grey. These are the noise, in cells of 1.1 ms, at which it does.
const BLOTCHED_AT_LEVELS: f32 = 10.0;
const GREYED_AT_LEVELS: f32 = 60.0;
const NOISE_CELL_S: f32 = 0.0011;
/// The error of a blotch at its onset, and the most that one adds up to along a row.
const BLOTCH_LEVELS: f32 = 10.0;
const BLOTCH_LEVEL_PIXELS: f32 = 560.0;
/// With more noise than this in a cell of eight pixels, a row shows no more than large shapes.
const LEGIBLE_VARIANCE: f32 = 30.0 * 30.0;
/// Parts of the picture's area.
const MIN_OVERLAP: f32 = 0.15;
const MIN_OVERLAP_TO_EXTEND: f32 = 0.4;
const NEGLIGIBLE_AREA: f32 = 0.1;
/// The detail that the two must have in common, as a variance along their rows.
const MIN_SHARED_DETAIL: f32 = 6.0 * 6.0;

/// A small patch of one plane.
#[derive(Clone, Copy, Debug, Default)]
pub struct Patch {
    plane: usize,
    halvings: u32,
    x: usize,
    top: usize,
    height: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Comparison {
    /// The most significant difference, in standard deviations, and where it is.
    worst: f32,
    pub patch: Patch,
    diffuse: f32,
    /// Parts of the area: legible in both, and legible in just one (the lesser of the two).
    pub overlap: f32,
    extension: f32,
    shared_detail: f32,
}

impl Comparison {
    pub fn of(a: &Measurements, b: &Measurements) -> Self {
        let mut comparison = Self::default();
        for plane in 0..a.planes.len() {
            let mut pair = [a, b].map(|copy| Cells::of(&copy.planes[plane], 0));
            let unit = noise_unit(a, b, plane);
            for halvings in 1..=MAX_HALVINGS {
                pair = pair.map(|cells| cells.halved());
                let scores = Scores::of(&pair, halvings, unit);
                let (worst, x, top, height) = scores.worst();
                if worst > comparison.worst {
                    comparison.worst = worst;
                    comparison.patch = Patch {
                        plane,
                        halvings,
                        x,
                        top,
                        height,
                    };
                }
                if halvings == MAX_HALVINGS {
                    comparison.diffuse = comparison.diffuse.max(scores.diffuse());
                }
            }
        }
        comparison.measure_overlap(a, b);
        comparison
    }

    pub fn differs(&self) -> bool {
        self.worst > SIGNIFICANT || self.diffuse > MAX_DIFFUSE
    }

    /// No difference, and enough in common that one would have shown.
    ///
    /// Two parts that each add to the other need more: they might be halves of two slides.
    pub fn is_same(&self) -> bool {
        let extends = self.extension > NEGLIGIBLE_AREA;
        let needed = if extends {
            MIN_OVERLAP_TO_EXTEND
        } else {
            MIN_OVERLAP
        };
        !self.differs() && self.overlap >= needed && self.shared_detail >= MIN_SHARED_DETAIL
    }

    fn measure_overlap(&mut self, a: &Measurements, b: &Measurements) {
        let [a, b] = [a, b].map(|copy| Cells::of(cells::brightness(copy), 3).calibrated());
        let (mut both, mut only_a, mut only_b, mut detail) = (0.0, 0.0f32, 0.0, 0.0);
        for y in 0..a.height {
            let [in_a, in_b] = [&a, &b].map(|cells| {
                let legible = cells
                    .variance_row(y)
                    .iter()
                    .filter(|&&variance| variance < LEGIBLE_VARIANCE);
                2 * legible.count() > cells.width
            });
            match (in_a, in_b) {
                (true, true) => {
                    both += 1.0;
                    detail += covariance(
                        &a.level_row(y)[1..a.width - 1],
                        &b.level_row(y)[1..b.width - 1],
                    );
                }
                (true, false) => only_a += 1.0,
                (false, true) => only_b += 1.0,
                (false, false) => {}
            }
        }
        self.overlap = both / a.height as f32;
        self.extension = only_a.min(only_b) / a.height as f32;
        self.shared_detail = detail / f32::max(both, 1.0);
    }
}

/// Whether `copy` clearly sides with `slide` in the patch where that differs from `rival`.
///
/// Knowing where to look, this tells slides apart in copies too weak for the blind search.
pub fn sides_with(
    copy: &Measurements,
    slide: &Measurements,
    rival: &Measurements,
    patch: Patch,
) -> bool {
    const CLEAR: f32 = 3.5;
    let distance = |other: &Measurements| {
        let pair = [copy, other].map(|copy| Cells::of(&copy.planes[patch.plane], patch.halvings));
        Scores::of(&pair, patch.halvings, noise_unit(copy, other, patch.plane)).of_column(
            patch.x,
            patch.top,
            patch.height,
        )
    };
    let from_rival = distance(rival);
    from_rival > CLEAR && distance(slide) < from_rival / 2.0
}

/// What turns the decoder's variances into those of cells of `NOISE_CELL_S`.
fn noise_unit(a: &Measurements, b: &Measurements, plane: usize) -> f32 {
    let [a_cells, b_cells] = [a, b].map(|copy| Cells::of(&copy.planes[plane], 2));
    // The variance of blue noise falls with the cube of the time that it is averaged over.
    let cell_s = 4.0 * a.pixel_s(plane) as f32;
    a_cells.minus(&b_cells).least_scale() * (cell_s / NOISE_CELL_S).min(1.5).powi(3)
}

/// Each cell's difference in units of what chance and receivers explain, and how much it counts.
struct Scores {
    width: usize,
    height: usize,
    score: Vec<f32>,
    precision: Vec<f32>,
    /// Whether both copies are far above the threshold there.
    is_clean: Vec<bool>,
}

impl Scores {
    fn of([a, b]: &[Cells; 2], halvings: u32, noise_unit: f32) -> Self {
        let difference = a.minus(b).calibrated();
        let (width, count) = (a.width, a.level.len());
        let mean = |at: usize| {
            let share_a = b.variance[at] / (a.variance[at] + b.variance[at]);
            b.level[at] + share_a * (a.level[at] - b.level[at])
        };
        let means: Vec<f32> = (0..count).map(mean).collect();
        let (mut score, mut precision) = (vec![0.0; count], vec![0.0; count]);
        let mut is_clean = vec![false; count];
        // The cells at a row's ends hold the ringing of its sync pulses.
        let margin = (width / 64).max(1);
        for at in (0..a.height).flat_map(|y| y * width + margin..(y + 1) * width - margin) {
            let noise = difference.variance[at];
            let edge = (means[at] - means[at - 1]).abs() + (means[at] - means[at + 1]).abs();
            let poorer = |at: usize| {
                Some(a.variance.get(at)?.max(b.variance[at]))
                    .filter(|variance| variance.is_finite())
            };
            let near = [at.wrapping_sub(width), at, at + width]
                .into_iter()
                .filter_map(poorer);
            let poorest = noise_unit * near.fold(0.0, f32::max);
            let blotch = BLOTCH_LEVELS * (poorest / BLOTCHED_AT_LEVELS.powi(2)).powi(2);
            let blotch = blotch.min(BLOTCH_LEVEL_PIXELS / (1 << halvings) as f32);
            let greying = (poorest / GREYED_AT_LEVELS.powi(2)).min(1.0) * (means[at] - 128.0).abs();
            let variance =
                noise + (SLACK_LEVELS + SLACK_AT_EDGES * edge + blotch + greying).powi(2);
            if variance.is_finite() {
                is_clean[at] = blotch < SLACK_LEVELS / 2.0;
                precision[at] = variance.sqrt().recip();
                score[at] = difference.level[at] * precision[at];
            }
        }
        let limits: Vec<f32> = (0..a.height)
            .map(|y| most_per_row(&score, width, y))
            .collect();
        for (row, limit) in score.chunks_exact_mut(width).zip(limits) {
            row.iter_mut()
                .for_each(|score| *score = score.clamp(-limit, limit));
        }
        Self {
            width,
            height: a.height,
            score,
            precision,
            is_clean,
        }
    }

    fn of_column(&self, x: usize, top: usize, height: usize) -> f32 {
        let (mut sum, mut energy) = (0.0, f32::MIN_POSITIVE);
        for at in (top..top + height).map(|y| y * self.width + x) {
            sum += self.score[at] * self.precision[at];
            energy += self.precision[at] * self.precision[at];
        }
        sum.abs() / energy.sqrt()
    }

    /// The highest score of any column of cells, with its x, top and height.
    fn worst(&self) -> (f32, usize, usize, usize) {
        let mut worst = (0.0, 0, 0, 0);
        for height in HEIGHTS {
            for top in (0..=self.height.saturating_sub(height)).step_by(height / 4) {
                for x in 0..self.width {
                    let score = self.of_column(x, top, height);
                    if score > worst.0 {
                        worst = (score, x, top, height);
                    }
                }
            }
        }
        match self.lone_pair() {
            Some((x, top)) if worst.0 <= SIGNIFICANT => (2.0 * MAX_PER_ROW, x, top, 2),
            _ => worst,
        }
    }

    /// Two outliers, one above the other, are all that tells a 6 from an 8. Where clicks are rare,
    /// that is no coincidence. At the fringe of a fade it is, though the weights show no fade yet.
    fn lone_pair(&self) -> Option<(usize, usize)> {
        const MAX_OUTLIERS: usize = 60;
        const NEAR: usize = 5;
        const FRINGE_ROWS: usize = 2;
        let outliers = (0..self.score.len()).filter(|&at| self.score[at].abs() == MAX_PER_ROW);
        let outliers: Vec<(usize, usize)> = outliers
            .map(|at| (at % self.width, at / self.width))
            .collect();
        let is_lone_pair = |&(x, y): &(usize, usize)| {
            let elsewhere =
                |other: &(usize, usize)| other.1.abs_diff(y) <= NEAR && other.0.abs_diff(x) > NEAR;
            let at = y * self.width + x;
            let mut around = y.saturating_sub(FRINGE_ROWS)..(y + 2 + FRINGE_ROWS).min(self.height);
            around.all(|y| self.is_clean[y * self.width + x])
                && self.score.get(at + self.width) == Some(&self.score[at])
                && !outliers.iter().any(elsewhere)
        };
        (outliers.len() <= MAX_OUTLIERS).then(|| outliers.iter().copied().find(is_lone_pair))?
    }

    /// Catches two pictures that differ a little everywhere. Rows two apart share no sync pulse.
    fn diffuse(&self) -> f32 {
        let pairs = self.score.iter().zip(&self.score[2 * self.width..]);
        let products = pairs
            .map(|(above, below)| above * below)
            .filter(|&product| product != 0.0);
        let (sum, count) = products.fold((0.0, 1.0), |(sum, count), product| {
            (sum + product, count + 1.0)
        });
        sum / count
    }
}

/// How much one cell of row `y` can prove, in standard deviations.
///
/// An outlier with none above or below it is a click. At the fringe of a fade they are common,
/// though the rest of the row is clear, and sooner or later a few fall in line. So no outlier
/// counts as rarer than the clicks around it are.
fn most_per_row(scores: &[f32], width: usize, y: usize) -> f32 {
    const CLICK: f32 = 3.5;
    const ECHO: f32 = 1.5;
    let is_click = |&at: &usize| {
        let echo = |other: usize| {
            scores
                .get(other)
                .map_or(0.0, |other| other * scores[at].signum())
        };
        scores[at].abs() > CLICK && echo(at.wrapping_sub(width)).max(echo(at + width)) < ECHO
    };
    let near = y.saturating_sub(1) * width..((y + 2) * width).min(scores.len());
    // One may be chance.
    let clicks = near.clone().filter(is_click).count().saturating_sub(1);
    let share = clicks as f32 / near.len() as f32;
    // Close to the normal deviate that is exceeded so often.
    ((-2.0 * share.ln()).sqrt() - 0.45).min(MAX_PER_ROW)
}

fn covariance(a: &[f32], b: &[f32]) -> f32 {
    let mean = |values: &[f32]| values.iter().sum::<f32>() / values.len() as f32;
    let (mean_a, mean_b) = (mean(a), mean(b));
    let products = a.iter().zip(b).map(|(a, b)| (a - mean_a) * (b - mean_b));
    products.sum::<f32>() / a.len() as f32
}
