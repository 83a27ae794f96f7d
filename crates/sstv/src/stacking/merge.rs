//! The inverse-variance weighted mean of a slide's copies, leaving out what only one copy shows.

use super::align::Fit;
use super::cells::{self, Cells};
use crate::{Measurements, Plane};
use dsp::filter::median;

/// Outliers are judged in cells of four pixels.
const HALVINGS: u32 = 2;
/// In standard deviations: a cell that lies this far from the others has its weight halved.
const OUTLIER: f32 = 3.0;
/// As a variance: copies that agree this closely are not questioned.
const SLACK: f32 = 3.0 * 3.0;
const ROUNDS: usize = 2;
/// Small, but where no other copy has the pixel it is still received.
const LEAST_TRUST: f32 = 1e-4;

pub struct Layer {
    pub measurements: Measurements,
    /// How far down it belongs.
    pub rows: i32,
}

/// What became of a layer.
#[derive(Clone, Copy)]
pub struct Part {
    pub pixels: f32,
    pub share: f32,
}

pub struct Merged {
    pub measurements: Measurements,
    /// The layer whose levels the others were matched to.
    pub anchor: usize,
    pub parts: Vec<Part>,
}

/// Takes one or more layers of one mode.
pub fn merge(mut layers: Vec<Layer>) -> Merged {
    let mut order: Vec<(f32, usize)> = layers
        .iter()
        .map(|layer| cells::roughness(&layer.measurements))
        .zip(0..)
        .collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    let anchor = order[0].1;
    let mut fits: Vec<Fit> = layers.iter().map(|layer| Fit::down(layer.rows)).collect();
    // Each is aligned with all the better ones together: alone, the best may not overlap it.
    let mut so_far = fits[anchor].apply(&layers[anchor].measurements);
    for &(_, at) in &order[1..] {
        fits[at] = Fit::find(&so_far, &layers[at].measurements, layers[at].rows);
        if fits[at].timing.wanders() && !is_straightened(&layers[at].measurements, &fits[at]) {
            // It is the better copies that wander, so they take this one's timing.
            let correction = fits[at].timing.take_wander().reversed();
            for &(_, better) in order.iter().take_while(|&&(_, better)| better != at) {
                fits[better].timing.add_wander(&correction);
            }
            let mut fit = Fit::down(0);
            fit.timing = correction;
            so_far = fit.apply(&so_far);
        }
        so_far = mean(&[&so_far, &fits[at].apply(&layers[at].measurements)]);
    }
    centre(&mut fits, &order);
    for (layer, fit) in layers.iter_mut().zip(&fits) {
        layer.measurements = fit.apply(&layer.measurements);
    }
    for plane in 0..so_far.planes.len() {
        let planes = layers
            .iter_mut()
            .map(|layer| &mut layer.measurements.planes[plane]);
        reject_outliers(&mut planes.collect::<Vec<_>>());
    }
    let measurements = mean(
        &layers
            .iter()
            .map(|layer| &layer.measurements)
            .collect::<Vec<_>>(),
    );
    let part = |(layer, fit): (&Layer, &Fit)| Part {
        pixels: fit.timing.pixels,
        share: share(&layer.measurements, &measurements),
    };
    let parts = layers.iter().zip(&fits).map(part).collect();
    Merged {
        measurements,
        anchor,
        parts,
    }
}

/// The part of the picture that was received at all.
pub fn coverage(measurements: &Measurements) -> f32 {
    let weights = &cells::brightness(measurements).weight;
    weights.iter().filter(|&&weight| weight > 0.0).count() as f32 / weights.len() as f32
}

/// Whether the wander in `fit` makes each row of the copy more like those above it.
fn is_straightened(copy: &Measurements, fit: &Fit) -> bool {
    let raggedness = |fit: &Fit| {
        let cells = Cells::of(cells::brightness(&fit.apply(copy)), 1);
        let (level, variance, above) = (&cells.level, &cells.variance, 2 * cells.width);
        let steps = (above..level.len()).map(|at| {
            (level[at] - level[at - above]).powi(2) / (variance[at] + variance[at - above] + SLACK)
        });
        steps.map(f64::from).sum::<f64>()
    };
    let mut steady = fit.clone();
    steady.timing.take_wander();
    raggedness(fit) < raggedness(&steady)
}

/// Each copy's timing errs a little, so the truth is nearest their mean, with the best counting most.
fn centre(fits: &mut [Fit], roughness: &[(f32, usize)]) {
    let (mut pixels, mut slant_pixels, mut total) = (0.0, 0.0, 0.0);
    for &(roughness, at) in roughness {
        let weight = (roughness + 0.1).powi(-2);
        pixels += weight * fits[at].timing.pixels;
        slant_pixels += weight * fits[at].timing.slant_pixels;
        total += weight;
    }
    for fit in fits {
        fit.timing.pixels -= pixels / total;
        fit.timing.slant_pixels -= slant_pixels / total;
    }
}

fn mean(copies: &[&Measurements]) -> Measurements {
    let mut mean = Measurements::blank(copies[0].mode);
    for (index, plane) in mean.planes.iter_mut().enumerate() {
        for copy in copies.iter().map(|copy| &copy.planes[index]) {
            let samples = copy.level.iter().zip(&copy.weight);
            for ((mean, total), (level, &weight)) in
                plane.level.iter_mut().zip(&mut plane.weight).zip(samples)
            {
                *total += weight;
                *mean += (level - *mean) * weight / (*total + f32::MIN_POSITIVE);
            }
        }
    }
    mean
}

fn share(layer: &Measurements, whole: &Measurements) -> f32 {
    let weights = cells::brightness(layer)
        .weight
        .iter()
        .zip(&cells::brightness(whole).weight);
    let shares = weights
        .filter(|(_, whole)| **whole > 0.0)
        .map(|(own, whole)| f64::from(own / whole));
    let (sum, count) = shares.fold((0.0, 0.0), |(sum, count), share| (sum + share, count + 1.0));
    (sum / f64::max(count, 1.0)) as f32
}

/// Lowers the weights where a copy strays from the others by more than its weights allow.
fn reject_outliers(planes: &mut [&mut Plane]) {
    let layers: Vec<Cells> = planes
        .iter()
        .map(|plane| Cells::of(plane, HALVINGS))
        .collect();
    let (width, count) = (layers[0].width, layers[0].level.len());
    let mut trust = vec![vec![1.0; count]; layers.len()];
    for _ in 0..ROUNDS {
        trust = (0..layers.len())
            .map(|own| trust_in(&layers[own], &others(&layers, &trust, own)))
            .collect();
        // Where all stray, as at a sharp edge, nothing says which is right.
        for at in 0..count {
            let received = layers
                .iter()
                .zip(&trust)
                .filter(|(layer, _)| layer.variance[at].is_finite());
            let most = received
                .map(|(_, trust)| trust[at])
                .reduce(f32::max)
                .unwrap_or(1.0);
            trust
                .iter_mut()
                .for_each(|trust| trust[at] = (trust[at] / most).clamp(LEAST_TRUST, 1.0));
        }
    }
    for (plane, trust) in planes.iter_mut().zip(&trust) {
        for (weights, trust) in plane
            .weight
            .chunks_exact_mut(plane.width)
            .zip(trust.chunks_exact(width))
        {
            // Interpolated, for a step in the weights would let the blue noise through.
            for (x, weight) in weights.iter_mut().enumerate() {
                let position = ((x as f32 + 0.5) / (1 << HALVINGS) as f32 - 0.5).max(0.0);
                let [left, right] =
                    [0, 1].map(|side| trust[(position as usize + side).min(width - 1)]);
                let towards_right = position - position as usize as f32;
                *weight *= left * right / (right + towards_right * (left - right));
            }
        }
    }
}

/// The mean of all layers but one.
fn others(layers: &[Cells], trust: &[Vec<f32>], but: usize) -> Cells {
    let count = layers[but].level.len();
    let (mut sums, mut totals) = (vec![0.0; count], vec![0.0f32; count]);
    for index in (0..layers.len()).filter(|&index| index != but) {
        let (layer, trust) = (&layers[index], &trust[index][..count]);
        let (level, variance) = (&layer.level[..count], &layer.variance[..count]);
        for at in 0..count {
            let weight = trust[at] / variance[at];
            sums[at] += weight * level[at];
            totals[at] += weight;
        }
    }
    let means = sums
        .iter()
        .zip(&totals)
        .map(|(sum, total)| sum / (total + f32::MIN_POSITIVE));
    Cells {
        level: means.collect(),
        variance: totals.iter().map(|total| total.recip()).collect(),
        ..layers[but]
    }
}

fn trust_in(own: &Cells, others: &Cells) -> Vec<f32> {
    let difference = own.minus(others);
    // A sample is enough for the scale.
    let pairs = difference.level.iter().zip(&difference.variance).step_by(7);
    let ratios = pairs
        .filter(|(_, variance)| variance.is_finite())
        .map(|(level, variance)| level * level / variance);
    // The median of a squared normal variable is 0.455.
    let scale = median(ratios).unwrap_or(0.0) / 0.455;
    let mut trust = Vec::with_capacity(own.level.len());
    for y in 0..own.height {
        // A copy is blamed only for what the others show neither here nor in the next rows, so
        // that of two copies the one with the click loses, not both.
        let rows = [y.saturating_sub(1), (y + 1).min(own.height - 1)];
        let neighbours = rows.map(|y| (others.level_row(y), others.variance_row(y)));
        let (levels, here, variances) = (
            own.level_row(y),
            others.level_row(y),
            difference.variance_row(y),
        );
        let excess = |x: usize| {
            let (mut low, mut high) = (here[x], here[x]);
            for (level, variance) in neighbours {
                if variance[x].is_finite() {
                    (low, high) = (low.min(level[x]), high.max(level[x]));
                }
            }
            let beyond = (low - levels[x]).max(levels[x] - high).max(0.0);
            // Not a number where no other copy has the cell, which `max` turns into no excess.
            (beyond * beyond / (scale * variances[x] + SLACK)).max(0.0)
        };
        let excesses: Vec<f32> = (0..own.width).map(excess).collect();
        // A row that strays all along is noisier than its weights say.
        let row_excess =
            excesses.iter().map(|excess| excess.min(100.0)).sum::<f32>() / own.width as f32;
        let row_excess = row_excess.max(1.0);
        trust.extend(excesses.iter().map(|excess| {
            let outlying = excess / (row_excess * OUTLIER * OUTLIER);
            (1.0 / (row_excess * (1.0 + outlying * outlying))).max(LEAST_TRUST)
        }));
    }
    trust
}
