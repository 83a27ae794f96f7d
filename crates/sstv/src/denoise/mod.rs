//! Sliding-window DCT denoising, by as much as the measured noise calls for.
//!
//! Overlapping blocks are shrunk in the cosine domain, first by a hard threshold and then by Wiener
//! gains S / (S + N) from that first result. Unreliable pixels are pulled towards the estimate so far
//! before each round, which fills fades and clicks from the pixels around them.

mod alike;
mod blocks;
mod blur;
mod cosine;
mod fill;
mod noise;

use self::blocks::{Blocks, Shrinkage};
pub(super) use self::blur::blurred;
use self::noise::Noise;
use super::chroma::Siting;
use super::colour::{ColourRange, NEUTRAL};
use super::measurements::{Measurements, Plane};
use super::modes::Colours;
use crate::tuned::*;
use dsp::filter::mean;

/// Each round guides the next.
#[derive(Clone, Copy)]
pub(super) struct Round {
    /// Pixels between large blocks; small ones are twice as dense.
    step: usize,
    /// Luma's blocks are shrunk with those like them. Chroma does better by following luma.
    in_groups: bool,
}

const fn singly(step: usize) -> Round {
    Round {
        step,
        in_groups: false,
    }
}

const fn in_groups(step: usize) -> Round {
    Round {
        step,
        in_groups: true,
    }
}

pub(super) const USUAL: &[Round] = &[singly(8), singly(4)];
pub(super) const THOROUGH: &[Round] = &[singly(4), singly(4), in_groups(4), in_groups(3)];

/// Each plane replaces the one that it was made from, which matters in the largest modes.
pub(super) fn planes(measurements: Measurements, rounds: &[Round]) -> Vec<Plane> {
    let mode = measurements.mode;
    let pixels_s: Vec<f64> = (0..measurements.planes.len())
        .map(|plane| measurements.pixel_s(plane))
        .collect();
    let rgb = mode.spec().colours == Colours::Rgb;
    // Brightness and colour differ in how much detail they have, so they are treated apart.
    let mut planes = match rgb {
        true => to_luma_chroma(measurements.planes, pixels_s[0]),
        false => measurements.planes,
    };
    planes[0] = plane(&planes[0], pixels_s[0], None, rounds);
    for index in 1..planes.len() {
        let luma = Siting::of(mode, &planes, index).reduce(&planes[0].level);
        planes[index] = plane(&planes[index], pixels_s[index], Some(&luma), rounds);
    }
    if rgb {
        for at in 0..planes[0].level.len() {
            let levels =
                ColourRange::Full.rgb(Colours::LumaChroma, [0, 1, 2].map(|n| planes[n].level[at]));
            planes
                .iter_mut()
                .zip(levels)
                .for_each(|(plane, level)| plane.level[at] = level);
        }
    }
    planes
}

/// Each colour's gaps are filled first, since a fade strikes one scan at a time. What sets a row
/// apart from its neighbours in the other colours mostly does so in this one too.
fn to_luma_chroma(mut planes: Vec<Plane>, pixel_s: f64) -> Vec<Plane> {
    let mut guesses: Vec<Vec<f32>> = planes.iter().map(fill::between_rows).collect();
    for at in 0..planes[0].level.len() {
        let surprises = planes
            .iter()
            .zip(&guesses)
            .map(|(plane, guess)| plane.weight[at] * (plane.level[at] - guess[at]));
        let surprise = surprises.sum::<f32>()
            / (planes.iter().map(|plane| plane.weight[at]).sum::<f32>() + SHARP_GUESS_WEIGHT);
        guesses
            .iter_mut()
            .for_each(|guess| guess[at] += SHARED_COLOUR_DETAIL * surprise);
    }
    for (plane, guess) in planes.iter_mut().zip(guesses) {
        let clickless = fill::without_clicks(plane);
        (plane.level, plane.weight) = fill::even_out(
            &clickless,
            &guess,
            noise::scale(pixel_s),
            FIRST_GUESS_VARIANCE,
        );
    }
    for at in 0..planes[0].level.len() {
        let levels =
            ColourRange::Full.levels(Colours::LumaChroma, [0, 1, 2].map(|n| planes[n].level[at]));
        let variance = mean(
            planes
                .iter()
                .map(|plane| plane.weight[at])
                .filter(|variance| *variance > 0.0),
        );
        for (plane, level) in planes.iter_mut().zip(levels) {
            (plane.level[at], plane.weight[at]) = (
                level,
                if variance > 0.0 {
                    (MIXED_COLOUR_VARIANCE_SHARE * variance).recip()
                } else {
                    0.0
                },
            );
        }
    }
    planes
}

/// Chroma is given the denoised `luma`, whose edges it mostly shares.
fn plane(measured: &Plane, pixel_s: f64, luma: Option<&[f32]>, rounds: &[Round]) -> Plane {
    let weight = fill::weights_after_filling(measured);
    if weight.iter().all(|weight| *weight == 0.0) {
        return Plane {
            level: vec![NEUTRAL; weight.len()],
            weight,
            ..*measured
        };
    }
    let measured = &fill::without_clicks(measured);
    let (width, height) = (measured.width, measured.height);
    let scale = noise::scale(pixel_s);
    let mut level = fill::between_rows(measured);
    let mut noise = None;
    for (round, &Round { step, in_groups }) in rounds.iter().enumerate() {
        let guess_variance = if round == 0 {
            FIRST_GUESS_VARIANCE
        } else {
            LATER_GUESS_VARIANCE
        };
        let (mut evened, variance) = fill::even_out(measured, &level, scale, guess_variance);
        let noise = noise.get_or_insert_with(|| Noise::new(&variance, width, pixel_s));
        noise.cut(&mut evened, width);
        if in_groups && luma.is_none() {
            level = alike::shrink(&evened, &variance, &level, &noise.small, width);
            continue;
        }
        let shrinkage = if round == 0 {
            Shrinkage::Threshold(THRESHOLD_DEVIATIONS)
        } else {
            Shrinkage::Wiener(&level)
        };
        let blocks = Blocks {
            width,
            height,
            levels: &evened,
            variance: &variance,
            luma,
            shrinkage,
        };

        let (small, large) = (
            blocks.shrink(&noise.small, step / 2),
            blocks.shrink(&noise.large, step),
        );
        level = small
            .iter()
            .zip(large)
            .map(|(small, large)| large + SMALL_BLOCKS_SHARE * (small - large))
            .collect();
    }
    Plane {
        level,
        weight,
        width,
        height,
    }
}
