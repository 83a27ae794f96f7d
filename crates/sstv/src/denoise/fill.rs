//! Inpainting by normalised convolution: unreliable pixels take from those above and below them.

use crate::colour::NEUTRAL;
use crate::measurements::Plane;
use crate::tuned::*;
use dsp::filter::convolve;

/// A gap of more rows than this, or than a twelfth of the height, is left blank: filling it would be inventing a picture.
const LONGEST_FILLED_GAP_ROWS: usize = 24;

/// For each pixel, the sums over the pixels above it and over those below, with weights that fall off geometrically.
fn sums_above_and_below(values: &[f32], width: usize, falloff: f32) -> [Vec<f32>; 2] {
    // Keeps long gaps clear of denormal numbers.
    const FLOOR: f32 = 1e-30;
    let sweep = |rows: &mut dyn Iterator<Item = (&mut [f32], &[f32])>| {
        let mut sums = vec![0.0; width];
        for (output, row) in rows {
            output.copy_from_slice(&sums);
            sums.iter_mut()
                .zip(row)
                .for_each(|(sum, value)| *sum = falloff * (*sum + value) + FLOOR);
        }
    };
    let (mut above, mut below) = (values.to_vec(), values.to_vec());
    sweep(&mut above.chunks_mut(width).zip(values.chunks(width)));
    sweep(&mut below.chunks_mut(width).zip(values.chunks(width)).rev());
    [above, below]
}

fn column_sums(values: &[f32], width: usize, falloff: f32) -> Vec<f32> {
    let [above, below] = sums_above_and_below(values, width, falloff);
    above
        .iter()
        .zip(below)
        .zip(values)
        .map(|((above, below), own)| above + below + own)
        .collect()
}

/// Averages over about seven pixels of each row, in which most of the noise cancels.
fn along_rows(values: &[f32], width: usize) -> Vec<f32> {
    const TAPS: [f32; 7] = [0.04, 0.12, 0.21, 0.26, 0.21, 0.12, 0.04];
    let ends = convolve(&vec![1.0; width], &TAPS, 1);
    let mut smoothed = Vec::with_capacity(values.len());
    for row in values.chunks(width) {
        smoothed.extend(
            convolve(row, &TAPS, 1)
                .iter()
                .zip(&ends)
                .map(|(sum, share)| sum / share),
        );
    }
    smoothed
}

/// The plane with little weight on its clicks: short streaks far outside both the row above and the row below.
/// Fine lettering looks the same, so only pixels whose signal was weak are suspected.
pub(super) fn without_clicks(plane: &Plane) -> Plane {
    let levels = along_rows(&plane.level, plane.width);
    let weighted: Vec<f32> = levels
        .iter()
        .zip(&plane.weight)
        .map(|(level, weight)| level * weight)
        .collect();
    let sums = sums_above_and_below(&weighted, plane.width, CLICK_FALLOFF);
    let totals = sums_above_and_below(&plane.weight, plane.width, CLICK_FALLOFF);
    let suspicion = |at: usize| {
        let [above, below] = [0, 1].map(|side| sums[side][at] / (totals[side][at] + 1e-25));
        let outside = (levels[at] - above.max(below))
            .max(above.min(below) - levels[at])
            .max(0.0);
        (outside / CLICK_LEVELS).powi(4) / (1.0 + (plane.weight[at] * CLICK_VARIANCE).powi(2))
    };
    let suspicions = along_rows(
        &(0..levels.len()).map(suspicion).collect::<Vec<_>>(),
        plane.width,
    );
    let weight = plane
        .weight
        .iter()
        .zip(suspicions)
        .map(|(weight, suspicion)| weight / (1.0 + suspicion))
        .collect();
    Plane {
        weight,
        ..plane.clone()
    }
}

fn weighted_levels(plane: &Plane) -> Vec<f32> {
    let pixels = plane.level.iter().zip(&plane.weight);
    pixels
        .map(|(level, weight)| (level - NEUTRAL) * weight)
        .collect()
}

/// A guess at every pixel from those above and below it, each of which counts by its weight.
pub(super) fn between_rows(plane: &Plane) -> Vec<f32> {
    let around = |values: &[f32]| {
        let [above, below] = sums_above_and_below(values, plane.width, BETWEEN_FALLOFF);
        above
            .into_iter()
            .zip(below)
            .map(|(above, below)| above + below)
    };
    let weighted = weighted_levels(plane);
    let half_weight = SHARP_GUESS_WEIGHT * BETWEEN_FALLOFF;
    let sharp = around(&weighted)
        .zip(around(&plane.weight))
        .zip(from_neighbours(plane));
    sharp
        .map(|((sum, total), smooth)| {
            NEUTRAL + (sum + half_weight * (smooth - NEUTRAL)) / (total + half_weight)
        })
        .collect()
}

/// A smooth guess at every pixel, in which each measurement counts by its weight.
pub(super) fn from_neighbours(plane: &Plane) -> Vec<f32> {
    let around =
        |values: &[f32]| column_sums(&along_rows(values, plane.width), plane.width, GUESS_FALLOFF);
    let weighted = weighted_levels(plane);
    let (sums, totals) = (around(&weighted), around(&plane.weight));
    sums.iter()
        .zip(totals)
        .map(|(sum, total)| NEUTRAL + sum / (total + 1e-25))
        .collect()
}

/// Pulls each pixel towards `guess` by as much as it is noisier than those around it.
/// Returns the levels, and the variance that is left, in the units of the weights.
pub(super) fn even_out(
    plane: &Plane,
    guess: &[f32],
    noise_scale: f32,
    guess_variance: f32,
) -> (Vec<f32>, Vec<f32>) {
    let totals = column_sums(&plane.weight, plane.width, USUAL_FALLOFF);
    let received: Vec<f32> = plane
        .weight
        .iter()
        .map(|weight| f32::from(*weight > 0.0))
        .collect();
    let counts = column_sums(&received, plane.width, USUAL_FALLOFF);
    let slack = guess_variance / noise_scale;
    (0..guess.len())
        .map(|at| {
            if plane.weight[at] == 0.0 {
                return (guess[at], 0.0);
            }
            let (own, usual) = (1.0 / plane.weight[at], counts[at] / totals[at]);
            let kept = ((usual + slack) / (own + slack)).min(1.0);
            (
                guess[at] + kept * (plane.level[at] - guess[at]),
                kept * kept * own,
            )
        })
        .unzip()
}

/// The weights, with a small one in the gaps that are short enough to fill.
pub(super) fn weights_after_filling(plane: &Plane) -> Vec<f32> {
    let mut weights = plane.weight.clone();
    for x in 0..plane.width {
        let received: Vec<bool> = (0..plane.height)
            .map(|y| plane.weight[y * plane.width + x] > 0.0)
            .collect();
        let mut top = 0;
        for run in received.chunk_by(|a, b| a == b) {
            let rows = top..top + run.len();
            top = rows.end;
            let enclosed = rows.start > 0 && rows.end < plane.height;
            if !run[0]
                && run.len()
                    <= if enclosed {
                        LONGEST_FILLED_GAP_ROWS.min(plane.height / 12)
                    } else {
                        2
                    }
            {
                rows.for_each(|y| weights[y * plane.width + x] = 1e-6);
            }
        }
    }
    weights
}
