//! Stands in for unreliable pixels with what lies above and below them.

use crate::dsp::filter::smooth;
use crate::sstv::colour::NEUTRAL;
use crate::sstv::measurements::Plane;

/// A gap of more rows than this is left blank: filling it would be inventing a picture.
const LONGEST_FILLED_GAP_ROWS: usize = 12;
/// How much less each further row counts, in a guess and in the reliability that is usual around a pixel.
const GUESS_FALLOFF: f32 = 0.45;
const USUAL_FALLOFF: f32 = 0.8;
const GUESS_REACH: f32 = 1.0;

/// For each pixel, the sum over its column with weights that fall off geometrically.
fn column_sums(values: &[f32], width: usize, falloff: f32) -> Vec<f32> {
    // Keeps long gaps clear of denormal numbers.
    const FLOOR: f32 = 1e-30;
    let (mut down, mut up) = (values.to_vec(), values.to_vec());
    for at in width..values.len() {
        down[at] += falloff * down[at - width] + FLOOR;
    }
    for at in (width..values.len()).rev() {
        up[at - width] += falloff * up[at] + FLOOR;
    }
    down.iter()
        .zip(up)
        .zip(values)
        .map(|((down, up), own)| down + up - own)
        .collect()
}

/// A smooth guess at every pixel, in which each measurement counts by its weight.
pub(super) fn from_neighbours(plane: &Plane) -> Vec<f32> {
    let along_rows = |values: Vec<f32>| -> Vec<f32> {
        let smoothed: Vec<f32> = values
            .chunks(plane.width)
            .flat_map(|row| smooth(row, GUESS_REACH as usize))
            .collect();
        column_sums(&smoothed, plane.width, GUESS_FALLOFF)
    };
    let sums = along_rows(
        plane
            .level
            .iter()
            .zip(&plane.weight)
            .map(|(level, weight)| (level - NEUTRAL) * weight)
            .collect(),
    );
    let totals = along_rows(plane.weight.clone());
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
            if !run[0] && run.len() <= if enclosed { LONGEST_FILLED_GAP_ROWS } else { 1 } {
                rows.for_each(|y| weights[y * plane.width + x] = 1e-6);
            }
        }
    }
    weights
}
