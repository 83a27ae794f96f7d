//! The denoiser against the common recipe, on the same receptions.

use anyhow::{Result, ensure};
use image::{Rgb, RgbImage};

use crate::kit::{Bench, Transmission, psnr};
use dsp::simulation::Transmitter;

const RUNGS_DB: [f32; 7] = [-6.0, 0.0, 6.0, 12.0, 18.0, 30.0, 50.0];
/// The recipe is given whichever of these suits each picture best.
const SMOOTHINGS: [f32; 5] = [0.15, 0.25, 0.4, 0.6, 1.0];
const SATURATION: f32 = 0.7;

pub fn table(bench: &Bench) -> Result<()> {
    let sent = Transmission {
        mode: "robot36".parse()?,
        slide: 1,
        transmitter: Transmitter::default(),
        fault: None,
    };
    println!("Robot 36: PSNR in dB\nCNR dB    off  recipe  sstvd");
    for cnr_db in RUNGS_DB {
        bench.transmit(&sent, cnr_db)?;
        let (picture, plain) = (
            sent.picture(),
            bench.receive(sent.mode, &["--denoise", "off"])?,
        );
        let recipe = SMOOTHINGS
            .map(|share| psnr(&picture, &recipe(&plain, share)))
            .into_iter()
            .fold(0.0, f64::max);
        let ours = psnr(&picture, &bench.receive(sent.mode, &[])?);
        println!(
            "{cnr_db:6} {:6.1} {recipe:7.1} {ours:6.1}",
            psnr(&picture, &plain)
        );
        ensure!(ours > recipe, "the recipe did better");
    }
    Ok(())
}

/// Along each row: an exponential average forward and backward, a median of five on chroma, and less saturation.
fn recipe(picture: &RgbImage, share: f32) -> RgbImage {
    let mut result = picture.clone();
    for row in result.rows_mut() {
        let mut pixels: Vec<&mut Rgb<u8>> = row.collect();
        let parts = |pixel: &&mut Rgb<u8>| {
            let [red, green, blue] = pixel.0.map(f32::from);
            let luma = 0.299 * red + 0.587 * green + 0.114 * blue;
            [luma, red - luma, blue - luma]
        };
        let mut levels: Vec<[f32; 3]> = pixels.iter().map(parts).collect();
        for _ in 0..2 {
            for x in 1..levels.len() {
                levels[x] = [0, 1, 2]
                    .map(|part| share * levels[x][part] + (1.0 - share) * levels[x - 1][part]);
            }
            levels.reverse();
        }
        for (x, pixel) in pixels.iter_mut().enumerate() {
            let [red, blue] = [1, 2].map(|part| {
                let mut around = [0, 1, 2, 3, 4]
                    .map(|n| levels[(x + n).saturating_sub(2).min(levels.len() - 1)][part]);
                around.sort_by(f32::total_cmp);
                SATURATION * around[2]
            });
            pixel.0 = [red, -(0.299 * red + 0.114 * blue) / 0.587, blue]
                .map(|part| (levels[x][0] + part).round() as u8);
        }
    }
    result
}
