//! Sliding-window DCT denoising, by as much as the measured noise calls for.
//!
//! Overlapping blocks are shrunk in the cosine domain, first by a hard threshold and then by Wiener
//! gains S / (S + N) from that first result. Unreliable pixels are pulled towards the estimate so far
//! before each round, which fills fades and clicks from the pixels around them.
//! The constants were tuned on the `signals` benchmark's simulated pictures.

mod alike;
mod blocks;
mod cosine;
mod fill;
mod noise;

use self::blocks::{Blocks, Shrinkage};
use self::noise::Noise;
use super::chroma::Siting;
use super::colour::{ColourRange, NEUTRAL};
use super::measurements::{Measurements, Plane};
use super::modes::Colours;

/// The error, in levels², of a guess from the rows around, before and after denoising.
const FIRST_GUESS_VARIANCE: f32 = 150.0;
const LATER_GUESS_VARIANCE: f32 = 50.0;
/// Standard deviations below which a coefficient is taken for noise.
const THRESHOLD: f32 = 3.2;
/// Small blocks ring less around lettering; large ones keep the sky smooth.
const SMALL_BLOCKS_SHARE: f32 = 0.75;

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
    let rgb = mode.spec().colours == Colours::Rgb;
    // Brightness and colour differ in how much detail they have, so they are treated apart.
    let mut planes = match rgb {
        true => to_luma_chroma(measurements.planes),
        false => measurements.planes,
    };
    planes[0] = plane(&planes[0], None, rounds);
    for index in 1..planes.len() {
        let luma = Siting::of(mode, &planes, index).reduce(&planes[0].level);
        planes[index] = plane(&planes[index], Some(&luma), rounds);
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

/// Each colour's gaps are filled first, since a fade strikes one scan at a time.
fn to_luma_chroma(rgb: Vec<Plane>) -> Vec<Plane> {
    let evened: Vec<(Vec<f32>, Vec<f32>)> = rgb
        .iter()
        .map(|plane| {
            let plane = &fill::without_clicks(plane);
            fill::even_out(
                plane,
                &fill::from_neighbours(plane),
                noise::scale(plane),
                FIRST_GUESS_VARIANCE,
            )
        })
        .collect();
    let mut planes = vec![rgb[0].clone(); 3];
    for at in 0..rgb[0].level.len() {
        let levels =
            ColourRange::Full.levels(Colours::LumaChroma, [0, 1, 2].map(|n| evened[n].0[at]));
        let received = rgb
            .iter()
            .map(|plane| plane.weight[at])
            .filter(|weight| *weight > 0.0);
        let variance: f32 = received.clone().map(f32::recip).sum();
        for (plane, level) in planes.iter_mut().zip(levels) {
            plane.level[at] = level;
            plane.weight[at] = if received.clone().count() == 3 {
                3.0 / variance
            } else {
                0.0
            };
        }
    }
    planes
}

/// Chroma is given the denoised `luma`, whose edges it mostly shares.
fn plane(measured: &Plane, luma: Option<&[f32]>, rounds: &[Round]) -> Plane {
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
    let scale = noise::scale(measured);
    let mut level = fill::from_neighbours(measured);
    let mut noise = None;
    for (round, &Round { step, in_groups }) in rounds.iter().enumerate() {
        let guess_variance = if round == 0 {
            FIRST_GUESS_VARIANCE
        } else {
            LATER_GUESS_VARIANCE
        };
        let (mut evened, variance) = fill::even_out(measured, &level, scale, guess_variance);
        let noise = match &noise {
            Some(noise) => {
                Noise::cut(noise, &mut evened, width);
                noise
            }
            None => noise.insert(Noise::measure_and_cut(&mut evened, &variance, width)),
        };
        if in_groups && luma.is_none() {
            level = alike::shrink(&evened, &variance, &level, &noise.small, width);
            continue;
        }
        let shrinkage = if round == 0 {
            Shrinkage::Threshold(THRESHOLD)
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
