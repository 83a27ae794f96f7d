//! A few kilobytes that stand for a picture, to find the slides worth comparing it with.

use serde::{Deserialize, Serialize};

use super::cells::{self, Cells};
use super::dot::dot;
use crate::Measurements;

const COLUMNS: usize = 16;
pub const ROWS_PER_LINE: usize = 2;
/// What two good copies may differ by, before they are aligned, as a variance.
const SLACK: f32 = 5.0 * 5.0;
/// A line with more noise than this counts as lost.
const MAX_VARIANCE: f32 = 40.0 * 40.0;
/// Fewer lines in common than one in this many say nothing.
const LEAST_OVERLAP: usize = 10;

#[derive(Clone, Copy)]
struct Line {
    level: [f32; COLUMNS],
    sum: f32,
    energy: f32,
    variance: f32,
}

#[derive(Clone)]
pub struct Sketch {
    lines: Vec<Option<Line>>,
}

/// How well two sketches agree when the second is moved down by `rows`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Likeness {
    pub rows: i32,
    pub correlation: f32,
    /// What is left unexplained, in units of the noise.
    pub misfit: f32,
    #[serde(skip)]
    evidence: f32,
}

impl Line {
    fn new(level: [f32; COLUMNS], variance: f32) -> Self {
        Self {
            level,
            sum: level.iter().sum(),
            energy: level.iter().map(|level| level * level).sum(),
            variance,
        }
    }
}

impl Sketch {
    pub fn of(measurements: &Measurements) -> Self {
        let plane = cells::brightness(measurements);
        let cells = Cells::of(plane, (plane.width / COLUMNS).max(1).ilog2() - 1).calibrated();
        let line = |line: usize| {
            let (mut level, mut variance) = ([0.0; COLUMNS], 0.0);
            for (column, level) in level.iter_mut().enumerate() {
                let (mut sum, mut weight) = (0.0, 0.0);
                for y in line * ROWS_PER_LINE..(line + 1) * ROWS_PER_LINE {
                    for x in column * cells.width / COLUMNS..(column + 1) * cells.width / COLUMNS {
                        let own = 1.0 / (cells.variance_row(y)[x] + SLACK);
                        sum += own * cells.level_row(y)[x];
                        weight += own;
                    }
                }
                *level = sum / weight - 128.0;
                variance += 1.0 / (weight * COLUMNS as f32);
            }
            (variance < MAX_VARIANCE).then(|| Line::new(level, variance))
        };
        Self {
            lines: (0..plane.height / ROWS_PER_LINE).map(line).collect(),
        }
    }

    /// A byte of noise (0 for a lost line) and a byte for each column, line after line.
    pub fn to_bytes(&self) -> Vec<u8> {
        let bytes = |line: &Option<Line>| {
            let noise = line.map_or(0, |line| (4.0 * line.variance.sqrt()).max(1.0) as u8);
            let levels = line.map_or([0; COLUMNS], |line| {
                line.level.map(|level| (level + 128.5) as u8)
            });
            std::iter::once(noise).chain(levels)
        };
        self.lines.iter().flat_map(bytes).collect()
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        let line = |bytes: &[u8]| {
            let level = std::array::from_fn(|column| f32::from(bytes[1 + column]) - 128.0);
            (bytes[0] > 0).then(|| Line::new(level, (f32::from(bytes[0]) / 4.0).powi(2)))
        };
        Self {
            lines: bytes.chunks_exact(1 + COLUMNS).map(line).collect(),
        }
    }

    /// The part of the picture that shows anything.
    pub fn received_part(&self) -> f32 {
        self.part_below(f32::INFINITY)
    }

    /// The part that was received well.
    pub fn clear_part(&self) -> f32 {
        self.part_below(15.0 * 15.0)
    }

    /// The best of all heights at which `other` might lie.
    pub fn search(&self, other: &Self) -> Option<Likeness> {
        let reach = self.lines.len() as i32;
        let all =
            (-reach..reach).filter_map(|lines| self.likeness(other, lines * ROWS_PER_LINE as i32));
        all.max_by(|a, b| a.evidence.total_cmp(&b.evidence))
    }

    pub fn likeness(&self, other: &Self, rows: i32) -> Option<Likeness> {
        let lines = rows / ROWS_PER_LINE as i32;
        let own = self.lines.get(lines.max(0) as usize..)?;
        let others = other.lines.get((-lines).max(0) as usize..)?;
        let mut sums = [0.0f32; 6];
        let mut count = 0;
        for pair in own.iter().zip(others) {
            let (Some(a), Some(b)) = pair else { continue };
            let weight = 1.0 / (a.variance + b.variance + SLACK);
            let terms = [
                COLUMNS as f32,
                a.sum,
                b.sum,
                a.energy,
                b.energy,
                dot(&a.level, &b.level),
            ];
            sums = std::array::from_fn(|term| sums[term] + weight * terms[term]);
            count += 1;
        }
        if count * LEAST_OVERLAP <= self.lines.len() {
            return None;
        }
        let [weight, a, b, aa, bb, ab] = sums;
        let (aa, bb, ab) = (
            aa - a * a / weight,
            bb - b * b / weight,
            ab - a * b / weight,
        );
        let correlation = ab / (aa * bb).sqrt();
        let samples = (count * COLUMNS) as f32;
        let unexplained = (1.0 - correlation * correlation).max(0.0);
        (correlation > 0.0 && correlation.is_finite()).then(|| Likeness {
            rows,
            correlation,
            misfit: unexplained * aa.min(bb) / samples,
            // A close fit of few lines must beat a loose fit of many, such as two slides' frames.
            evidence: samples.sqrt() * correlation.powi(2) / (unexplained + 0.002),
        })
    }

    fn part_below(&self, variance: f32) -> f32 {
        let lines = self.lines.iter().flatten();
        lines.filter(|line| line.variance < variance).count() as f32 / self.lines.len() as f32
    }
}

impl Likeness {
    /// Whether the two may differ in small details only. Deep fades add to the misfit.
    pub fn is_close(&self) -> bool {
        (self.correlation > 0.6 && self.misfit < 3.0)
            || (self.correlation > 0.95 && self.misfit < 5.0)
    }
}
