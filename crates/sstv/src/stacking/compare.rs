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
/// The squared deviations in a patch the size of a letter. A speck two rows high stays below it.
const MAX_FINE: f32 = 96.0;
/// A search of a whole picture passes those limits by chance now and then, but not by this factor.
const BEYOND_CHANCE: f32 = 1.2;
const KINDS: usize = 5;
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

#[derive(Clone, Copy, Debug, Default)]
pub struct Comparison {
    /// The most significant difference, in standard deviations.
    worst: f32,
    /// Where it is, in parts of the width and the height.
    pub centre: (f32, f32),
    diffuse: f32,
    finest: f32,
    /// Parts of the area: legible in both, and legible in just one (the lesser of the two).
    overlap: f32,
    extension: f32,
    shared_detail: f32,
}

impl Comparison {
    pub fn of(a: &Measurements, b: &Measurements) -> Self {
        let (mut comparison, mut finest_centre) = (Self::default(), (0.0, 0.0));
        for plane in 0..a.planes.len() {
            let mut pair = [a, b].map(|copy| Cells::of(&copy.planes[plane], 0));
            let unit = noise_unit(a, b, plane);
            for halvings in 1..=MAX_HALVINGS {
                pair = pair.map(|cells| cells.halved());
                let scores = Scores::of(&pair, halvings, unit);
                let (worst, x, top, height) = scores.worst();
                if worst > comparison.worst {
                    comparison.worst = worst;
                    comparison.centre = scores.centre(x, top + height / 2);
                }
                if halvings == 1 && std::ptr::eq(&a.planes[plane], cells::brightness(a)) {
                    (comparison.finest, finest_centre) = scores.finest();
                }
                if halvings == MAX_HALVINGS {
                    comparison.diffuse = comparison.diffuse.max(scores.diffuse());
                }
            }
        }
        if comparison.worst <= SIGNIFICANT && comparison.finest > MAX_FINE {
            comparison.centre = finest_centre;
        }
        comparison.measure_overlap(a, b);
        comparison
    }

    pub fn differs(&self) -> bool {
        self.worst > SIGNIFICANT || self.diffuse > MAX_DIFFUSE || self.finest > MAX_FINE
    }

    pub fn surely_differs(&self) -> bool {
        self.worst > BEYOND_CHANCE * SIGNIFICANT
            || self.diffuse > MAX_DIFFUSE
            || self.finest > BEYOND_CHANCE * MAX_FINE
    }

    /// No sure difference, and enough in common that one would have shown.
    ///
    /// Two parts that each add to the other need more: they might be halves of two slides.
    pub fn is_same(&self) -> bool {
        let extends = self.extension > NEGLIGIBLE_AREA;
        let needed = if extends {
            MIN_OVERLAP_TO_EXTEND
        } else {
            MIN_OVERLAP
        };
        !self.surely_differs() && self.overlap >= needed && self.shared_detail >= MIN_SHARED_DETAIL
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

/// Whether two aligned copies differ by far less than their noise, as decodings of one reception do.
pub fn shares_noise(a: &Measurements, b: &Measurements) -> bool {
    let [a, b] = [a, b].map(|copy| Cells::of(cells::brightness(copy), 0));
    let own = a.least_scale().min(b.least_scale()).min(1.0);
    a.minus(&b).least_scale() < 0.25 * own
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
    /// For each row, the most that one cell can prove.
    limits: Vec<f32>,
    clean: Vec<Option<CleanCell>>,
}

/// A cell in which both copies are far above the threshold.
#[derive(Clone, Copy)]
struct CleanCell {
    /// The squared difference, in units of the noise.
    energy: f32,
    /// Shared by cells of about one level and steepness.
    kind: usize,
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
        let mut clean = vec![None; count];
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
                let step = |value: f32| (value as usize).min(KINDS - 1);
                clean[at] = (blotch < SLACK_LEVELS / 2.0).then(|| CleanCell {
                    energy: difference.level[at].powi(2)
                        / (noise + (SLACK_LEVELS / 2.0 + SLACK_AT_EDGES / 4.0 * edge).powi(2)),
                    kind: KINDS * step(means[at] / 52.0) + step(edge.sqrt() / 3.0),
                });
                precision[at] = variance.sqrt().recip();
                score[at] = difference.level[at] * precision[at];
            }
        }
        let limits: Vec<f32> = (0..a.height)
            .map(|y| most_per_row(&score, width, y))
            .collect();
        for (row, &limit) in score.chunks_exact_mut(width).zip(&limits) {
            row.iter_mut()
                .for_each(|score| *score = score.clamp(-limit, limit));
        }
        Self {
            width,
            height: a.height,
            score,
            precision,
            limits,
            clean,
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
        worst
    }

    /// The most that any letter's worth of clean cells differs, and where its middle is.
    ///
    /// A 6 and an 8 differ up in one row and down in the next, by less than receivers may. But the
    /// other edges show how well these two receivers agree, and so what is left to explain.
    fn finest(&self) -> (f32, (f32, f32)) {
        const LETTER: (usize, usize) = (3, 8);
        let mut usual = [(1.0, 1.0); KINDS * KINDS];
        for cell in self.clean.iter().flatten() {
            let (sum, count) = usual[cell.kind];
            usual[cell.kind] = (sum + cell.energy.min(MAX_PER_ROW.powi(2)), count + 1.0);
        }
        let usual = usual.map(|(sum, count): (f32, f32)| (sum / count).max(0.5));
        let energy =
            |cell: &Option<CleanCell>| cell.map_or(0.0, |cell| cell.energy / usual[cell.kind]);
        let energies: Vec<f32> = self.clean.iter().map(energy).collect();
        let row = |(at, cells): (usize, &[f32])| {
            cells
                .iter()
                .sum::<f32>()
                .min(self.limits[at / self.width].powi(2))
        };
        let rows: Vec<f32> = energies.windows(LETTER.0).enumerate().map(row).collect();
        let tops = 0..rows.len().saturating_sub((LETTER.1 - 1) * self.width);
        let letter = |at: usize| {
            (
                (0..LETTER.1)
                    .map(|y| rows[at + y * self.width])
                    .sum::<f32>(),
                at,
            )
        };
        let (most, at) = tops
            .map(letter)
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap_or_default();
        (
            most,
            self.centre(
                at % self.width + LETTER.0 / 2,
                at / self.width + LETTER.1 / 2,
            ),
        )
    }

    fn centre(&self, x: usize, y: usize) -> (f32, f32) {
        (
            (x as f32 + 0.5) / self.width as f32,
            y as f32 / self.height as f32,
        )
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
