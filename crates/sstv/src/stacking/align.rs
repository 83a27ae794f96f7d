//! Lays one copy of a slide over another: height, sideways shift, slant and levels.

use super::cells::{self, Cells};
use super::timing::Timing;
use crate::{Measurements, Plane};

/// Keeps a clean row from outweighing all others, as a variance.
const SLACK: f32 = 6.0 * 6.0;
/// Enough for a mistaken colour range, and for the contrast that a weak signal loses.
const MAX_GAIN: f32 = 1.35;
/// Enough for audio that is mistuned by 60 Hz.
const MAX_OFFSET: f32 = 20.0;
const MID_GREY: f32 = 128.0;

#[derive(Clone, Debug)]
pub struct Fit {
    /// Down.
    pub rows: i32,
    pub timing: Timing,
    /// Gain about mid-grey, and offset, for each plane.
    levels: [(f32, f32); 3],
}

impl Fit {
    pub fn down(rows: i32) -> Self {
        Self {
            rows,
            timing: Timing::default(),
            levels: [(1.0, 0.0); 3],
        }
    }

    /// What lays `moving` over `fixed`, given its height.
    pub fn find(fixed: &Measurements, moving: &Measurements, rows: i32) -> Self {
        let mut fit = Self::down(rows);
        let lowered = fit.apply(moving);
        fit.timing = Timing::between(cells::brightness(fixed), cells::brightness(&lowered));
        // Levels are matched in wide cells, to which a pixel or two matter little.
        let moved = if fit.timing.pixels.abs() < 1.0 {
            lowered
        } else {
            fit.apply(moving)
        };
        for (levels, (fixed, moved)) in fit
            .levels
            .iter_mut()
            .zip(fixed.planes.iter().zip(&moved.planes))
        {
            *levels = match_levels(fixed, moved);
        }
        fit
    }

    pub fn apply(&self, moving: &Measurements) -> Measurements {
        let height = moving.planes[0].height;
        let planes = moving.planes.iter().zip(self.levels).zip(0..).map(
            |((plane, (gain, offset)), index)| {
                // Timing errs by the same time in every plane, whatever the length of its pixels.
                let scale = (moving.pixel_s(0) / moving.pixel_s(index)) as f32;
                let mut moved = Plane {
                    level: vec![0.0; plane.level.len()],
                    weight: vec![0.0; plane.level.len()],
                    ..*plane
                };
                let rows = self.rows as isize / (height / plane.height) as isize;
                for y in 0..plane.height {
                    let Some(source) = y.checked_add_signed(-rows).filter(|&y| y < plane.height)
                    else {
                        continue;
                    };
                    let pixels = self.timing.pixels_at(y, plane.height);
                    shift_row(plane, source, scale * pixels, &mut moved, y);
                }
                for (level, weight) in moved.level.iter_mut().zip(&mut moved.weight) {
                    *level = (*level - MID_GREY) * gain + MID_GREY + offset;
                    *weight /= gain * gain;
                }
                moved
            },
        );
        Measurements {
            mode: moving.mode,
            planes: planes.collect(),
        }
    }
}

/// The height near `about_rows` at which `moving` fits best. Rows that share their colour stay paired.
pub fn exact_rows(fixed: &Measurements, moving: &Measurements, about_rows: i32) -> i32 {
    const REACH_ROWS: i32 = 6;
    let heights = fixed.planes.iter().map(|plane| plane.height);
    let step = (fixed.planes[0].height / heights.min().unwrap_or(1)) as i32;
    let [fixed, moving] =
        [fixed, moving].map(|copy| Cells::of(cells::brightness(copy), 3).calibrated());
    let misfit = |rows: i32| {
        let (skip_fixed, skip_moving) = (rows.max(0) as usize, (-rows).max(0) as usize);
        let fixed = fixed
            .level
            .iter()
            .zip(&fixed.variance)
            .skip(skip_fixed * fixed.width);
        let moving = moving
            .level
            .iter()
            .zip(&moving.variance)
            .skip(skip_moving * moving.width);
        let (mut sum, mut count) = (0.0, 0.0);
        for ((a, variance_a), (b, variance_b)) in fixed.zip(moving) {
            let variance = variance_a + variance_b + SLACK;
            if variance.is_finite() {
                sum += (a - b) * (a - b) / variance;
                count += 1.0;
            }
        }
        if count > 0.0 {
            sum / count
        } else {
            f32::INFINITY
        }
    };
    let near = (about_rows - REACH_ROWS..=about_rows + REACH_ROWS).filter(|rows| rows % step == 0);
    let best = near
        .map(|rows| (misfit(rows), rows))
        .min_by(|a, b| a.0.total_cmp(&b.0));
    best.map_or(about_rows, |(_, rows)| rows)
}

/// Interpolates with a windowed sinc, as anything shorter would blur the stack.
fn shift_row(plane: &Plane, source: usize, pixels: f32, moved: &mut Plane, y: usize) {
    const TAPS: usize = 6;
    let width = plane.width;
    let (level, weight) = (
        &plane.level[source * width..][..width],
        &plane.weight[source * width..][..width],
    );
    let (new_level, new_weight) = (
        &mut moved.level[y * width..][..width],
        &mut moved.weight[y * width..][..width],
    );
    if pixels == 0.0 {
        new_level.copy_from_slice(level);
        return new_weight.copy_from_slice(weight);
    }
    let whole = (-pixels).floor();
    let sinc = |x: f32| if x.abs() < 1e-4 { 1.0 } else { x.sin() / x };
    let taps: [f32; TAPS] = std::array::from_fn(|tap| {
        let distance = std::f32::consts::PI * (tap as f32 - 2.0 - (-pixels - whole));
        sinc(distance) * sinc(distance / 3.0)
    });
    let taps = taps.map(|tap| tap / taps.iter().sum::<f32>());
    let (whole, nearest) = (whole as isize, (-pixels).round() as isize);
    for x in 0..width {
        let Some(near) = x.checked_add_signed(nearest).filter(|&near| near < width) else {
            // Better than a blank edge, but any copy that did see it wins.
            let edge = if nearest < 0 { 0 } else { width - 1 };
            (new_level[x], new_weight[x]) = (level[edge], weight[edge] / 1000.0);
            continue;
        };
        let span = x
            .checked_add_signed(whole - 2)
            .map(|first| first..first + TAPS);
        let span = span.filter(|span| {
            span.end <= width && weight[span.start] > 0.0 && weight[span.end - 1] > 0.0
        });
        new_weight[x] = weight[near];
        new_level[x] = span.map_or(level[near], |span| {
            level[span]
                .iter()
                .zip(taps)
                .map(|(level, tap)| level * tap)
                .sum()
        });
    }
}

/// Gain and offset. Contrast is measured between each row and the next, where noise adds nothing.
fn match_levels(fixed: &Plane, moved: &Plane) -> (f32, f32) {
    /// The evidence that it takes to move the gain halfway from 1 to what is measured.
    const DOUBT: f64 = 400.0;
    let [fixed, moved] = [fixed, moved].map(|plane| Cells::of(plane, 3));
    let variance = fixed.minus(&moved).calibrated().variance;
    let width = fixed.width;
    let mut sums = [0.0f64; 5];
    for at in (width..variance.len()).filter(|at| (1..width - 1).contains(&(at % width))) {
        let variance = variance[at] + variance[at - width] + SLACK;
        // What no gain or offset could explain must not pull at them.
        let explicable = (MAX_GAIN - 1.0) * MID_GREY + 4.0 * variance.sqrt();
        if (fixed.level[at] - moved.level[at]).abs() > explicable {
            continue;
        }
        let weight = f64::from(1.0 / variance);
        let [a, a_above, b, b_above] = [
            fixed.level[at],
            fixed.level[at - width],
            moved.level[at],
            moved.level[at - width],
        ]
        .map(|level| f64::from(level - MID_GREY));
        let terms = [
            1.0,
            (a + a_above) / 2.0,
            (b + b_above) / 2.0,
            a * a_above,
            b * b_above,
        ];
        sums = std::array::from_fn(|term| sums[term] + weight * terms[term]);
    }
    let [weight, a, b, aa, bb] = sums;
    if weight <= 0.0 {
        return (1.0, 0.0);
    }
    let contrast = |sum: f64, products: f64| (products - sum * sum / weight).max(0.0) + DOUBT;
    let gain = ((contrast(a, aa) / contrast(b, bb)).sqrt() as f32).clamp(1.0 / MAX_GAIN, MAX_GAIN);
    let offset = ((a - f64::from(gain) * b) / weight) as f32;
    (gain, offset.clamp(-MAX_OFFSET, MAX_OFFSET))
}
