//! Picture quality against signal strength, beside a discriminator.

use anyhow::{Result, ensure};
use image::{Rgb, RgbImage, imageops};

use crate::kit::{Bench, DISCRIMINATOR, FADING, PLAIN_DISCRIMINATOR, Transmission, psnr};
use dsp::simulation::Transmitter;

const RUNGS_DB: [f32; 9] = [-12.0, -9.0, -6.0, -3.0, 0.0, 3.0, 6.0, 12.0, 30.0];
const TRANSMITTERS: [(f64, bool, f64); 3] = [
    (4000.0, false, 0.0),
    (3000.0, false, 0.5),
    (4600.0, true, 0.0),
];

pub fn table(bench: &Bench) -> Result<()> {
    let mode = "robot36".parse()?;
    for fading in [false, true] {
        println!(
            "Robot 36, {}: PSNR in dB, the mean of three transmitters",
            if fading { "fading" } else { "steady" }
        );
        println!("CNR dB  discriminator  denoised  sstvd");
        for cnr_db in RUNGS_DB {
            let mut means = [0.0; 3];
            for (slide, (deviation_hz, pre_emphasis, overdrive)) in (1..).zip(TRANSMITTERS) {
                let sent = Transmission {
                    mode,
                    slide,
                    transmitter: Transmitter {
                        deviation_hz,
                        pre_emphasis,
                        overdrive,
                    },
                    fault: fading.then_some(FADING),
                };
                bench.transmit(&sent, cnr_db)?;
                for (mean, options) in
                    means
                        .iter_mut()
                        .zip([&PLAIN_DISCRIMINATOR[..], &DISCRIMINATOR, &[]])
                {
                    *mean += psnr(&sent.picture(), &bench.receive(mode, options)?)
                        / TRANSMITTERS.len() as f64;
                }
            }
            let [plain, denoised, ours] = means;
            println!("{cnr_db:6} {plain:14.1} {denoised:9.1} {ours:6.1}");
            ensure!(ours > denoised - 0.05, "the discriminator did better");
        }
    }
    Ok(())
}

/// Draws docs/images/weak-signal.png: the discriminator on the left, sstvd on the right.
pub fn figure(bench: &Bench) -> Result<()> {
    const CNR_DB: f32 = -2.0;
    const GAP: u32 = 8;
    let sent = Transmission {
        mode: "robot36".parse()?,
        slide: 1,
        transmitter: Transmitter::default(),
        fault: None,
    };
    bench.transmit(&sent, CNR_DB)?;
    let mut figure = RgbImage::from_pixel(
        2 * sent.mode.width() + GAP,
        sent.mode.height(),
        Rgb([255; 3]),
    );
    for (left, options) in [
        (0, &PLAIN_DISCRIMINATOR[..]),
        (sent.mode.width() + GAP, &[]),
    ] {
        imageops::replace(
            &mut figure,
            &bench.receive(sent.mode, options)?,
            left.into(),
            0,
        );
    }
    Ok(figure.save(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/docs/images/weak-signal.png"
    ))?)
}
