//! How far to the side each row of one copy lies from the same row of another.

use super::cells::Cells;
use crate::Plane;

/// The line is fitted through this many bands of rows.
const BANDS: usize = 12;
/// The farthest shift, as a part of the width.
const REACH: f32 = 1.0 / 32.0;
/// Keeps a clean row from outweighing all others, as a variance.
const SLACK: f32 = 6.0 * 6.0;
/// Wander is followed in this many steps on either side of the line.
const WANDER_STEPS: usize = 24;
const WANDER_STEP_PIXELS: f32 = 0.25;
/// In units of misfit: the price of a step from one row to the next, and of any jump.
const STEP_COST: f32 = 0.7;
const JUMP_COST: f32 = 10.0;
/// Wander is believed if it explains this part of the misfit. Noise alone gives a few per cent.
const MIN_WANDER_GAIN: f32 = 0.1;

/// Shifts to the right.
#[derive(Clone, Debug, Default)]
pub struct Timing {
    /// At half height.
    pub pixels: f32,
    /// How much further the bottom goes than the top.
    pub slant_pixels: f32,
    /// For each row, what a sound card or resampler with an unsteady clock added. Usually empty.
    wander_pixels: Vec<f32>,
}

impl Timing {
    /// What lays `moving` over `fixed`.
    pub fn between(fixed: &Plane, moving: &Plane) -> Self {
        let misfits = Misfits::of(fixed, moving);
        let mut timing = misfits.line();
        timing.wander_pixels = misfits.wander(&timing).unwrap_or_default();
        timing
    }

    /// For row `y` of a plane of this height.
    pub fn pixels_at(&self, y: usize, height: usize) -> f32 {
        let shared = self.wander_pixels.len() / height;
        let wander: f32 = self.wander_pixels[y * shared..][..shared].iter().sum();
        let from_middle = (y as f32 + 0.5) / height as f32 - 0.5;
        self.pixels + self.slant_pixels * from_middle + wander / shared.max(1) as f32
    }

    pub fn wanders(&self) -> bool {
        !self.wander_pixels.is_empty()
    }

    pub fn take_wander(&mut self) -> Self {
        Self {
            wander_pixels: std::mem::take(&mut self.wander_pixels),
            ..Self::default()
        }
    }

    pub fn add_wander(&mut self, other: &Self) {
        self.wander_pixels.resize(other.wander_pixels.len(), 0.0);
        for (own, other) in self.wander_pixels.iter_mut().zip(&other.wander_pixels) {
            *own += other;
        }
    }

    pub fn reversed(self) -> Self {
        Self {
            pixels: -self.pixels,
            slant_pixels: -self.slant_pixels,
            wander_pixels: self.wander_pixels.iter().map(|pixels| -pixels).collect(),
        }
    }
}

/// The squared difference of each row at each whole shift, in units of its noise.
struct Misfits {
    reach: usize,
    rows: Vec<Vec<f32>>,
}

impl Misfits {
    fn of(fixed: &Plane, moving: &Plane) -> Self {
        let reach = (fixed.width as f32 * REACH).ceil() as usize + 2;
        let noise = [fixed, moving].map(|plane| Cells::of(plane, 1).calibrated());
        let inner = reach + 2..fixed.width - reach - 2;
        let row = |y: usize| {
            let variances = noise
                .iter()
                .flat_map(|noise| &noise.variance_row(y)[inner.start / 2..inner.end / 2]);
            // One weight to a row: weights that followed the picture would pull the fit their way.
            let weight = 1.0 / (variances.sum::<f32>() / (inner.len() / 2) as f32 + SLACK);
            let [fixed, moving] = [fixed, moving]
                .map(|plane| smoothed(&plane.level[y * plane.width..][..plane.width]));
            let misfit = |lag: usize| {
                let shifted = &moving[inner.start + reach - lag..][..inner.len()];
                let mut lanes = [0.0; 8];
                for (a, b) in fixed[inner.clone()]
                    .chunks_exact(8)
                    .zip(shifted.chunks_exact(8))
                {
                    for lane in 0..8 {
                        lanes[lane] += (a[lane] - b[lane]) * (a[lane] - b[lane]);
                    }
                }
                weight * lanes.iter().sum::<f32>()
            };
            (0..=2 * reach).map(misfit).collect()
        };
        Self {
            reach,
            rows: (0..fixed.height).map(row).collect(),
        }
    }

    /// Between whole shifts, by the cubic through the nearest four.
    fn at(&self, misfits: &[f32], pixels: f32) -> f32 {
        let limit = (self.reach - 2) as f32;
        let position = self.reach as f32 + pixels.clamp(-limit, limit);
        let (at, t) = (position as usize, position - position as usize as f32);
        let [a, b, c, d] = [
            misfits[at - 1],
            misfits[at],
            misfits[at + 1],
            misfits[at + 2],
        ];
        b + t
            * (c - a / 3.0 - b / 2.0 - d / 6.0
                + t * ((a + c) / 2.0 - b + t * ((d - a) / 6.0 + (b - c) / 2.0)))
    }

    fn line(&self) -> Timing {
        let mut bands = vec![vec![0.0; 2 * self.reach + 1]; BANDS];
        for (y, row) in self.rows.iter().enumerate() {
            // Only differences matter, and small sums keep their precision.
            for (sum, misfit) in bands[y * BANDS / self.rows.len()].iter_mut().zip(row) {
                *sum += misfit - row[self.reach];
            }
        }
        let cost = |line: &Timing| {
            let misfits = bands
                .iter()
                .enumerate()
                .map(|(band, misfits)| self.at(misfits, line.pixels_at(band, BANDS)));
            // With nothing to go by, the decoder's own timing stands.
            misfits.sum::<f32>() + 2.0 * (line.pixels.powi(2) + line.slant_pixels.powi(2))
        };
        let mut best = Timing::default();
        for (step, count) in [(1.0, self.reach as i32 - 2), (0.2, 5), (0.04, 5)] {
            let steps = move || (-count..=count).map(move |at| at as f32 * step);
            let (pixels, slant_pixels) = (best.pixels, best.slant_pixels);
            let line = move |shift: f32, slant: f32| Timing {
                pixels: pixels + shift,
                slant_pixels: slant_pixels + 2.0 * slant,
                ..Timing::default()
            };
            let grid = steps().flat_map(|shift| steps().map(move |slant| line(shift, slant)));
            let least = grid
                .map(|line| (cost(&line), line))
                .min_by(|a, b| a.0.total_cmp(&b.0));
            best = least.map_or(best, |(_, line)| line);
        }
        best
    }

    /// The cheapest path about `line`, by Viterbi's method, if it fits much better than the line.
    fn wander(&self, line: &Timing) -> Option<Vec<f32>> {
        const STATES: usize = 2 * WANDER_STEPS + 1;
        let pixels = |state: usize| (state as f32 - WANDER_STEPS as f32) * WANDER_STEP_PIXELS;
        let move_cost =
            |from: usize, to: usize| (STEP_COST * from.abs_diff(to) as f32).min(JUMP_COST);
        let least = |costs: &[f32; STATES]| costs.iter().copied().fold(f32::INFINITY, f32::min);
        let (mut costs, mut history, mut on_line) = ([0.0; STATES], Vec::new(), 0.0);
        for (y, row) in self.rows.iter().enumerate() {
            let jump = least(&costs) + JUMP_COST;
            for state in 1..STATES {
                costs[state] = costs[state].min(costs[state - 1] + STEP_COST);
            }
            for state in (1..STATES).rev() {
                costs[state - 1] = costs[state - 1].min(costs[state] + STEP_COST);
            }
            let centre = line.pixels_at(y, self.rows.len());
            for (state, cost) in costs.iter_mut().enumerate() {
                // Rows with nothing to go by drift back to the line.
                let pull = 0.1 * pixels(state).abs();
                *cost = cost.min(jump) + self.at(row, centre + pixels(state)) + pull;
            }
            on_line += self.at(row, centre);
            history.push(costs);
        }
        if on_line - least(&costs) < (MIN_WANDER_GAIN * on_line).max(2.0 * self.rows.len() as f32) {
            return None;
        }
        let mut next = None;
        let path = history.iter().rev().map(|costs| {
            let total =
                |state: usize| costs[state] + next.map_or(0.0, |next| move_cost(state, next));
            next = (0..STATES).min_by(|&a, &b| total(a).total_cmp(&total(b)));
            next.map_or(0.0, pixels)
        });
        let mut path: Vec<f32> = path.collect();
        path.reverse();
        Some(path)
    }
}

fn smoothed(row: &[f32]) -> Vec<f32> {
    let mut smoothed = row.to_vec();
    for (middle, five) in smoothed[2..].iter_mut().zip(row.windows(5)) {
        *middle = (five[0] + five[4] + 4.0 * (five[1] + five[3]) + 6.0 * five[2]) / 16.0;
    }
    smoothed
}
