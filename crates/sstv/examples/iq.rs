//! Receives a picture from IQ in which the noise is stronger than the signal.

use std::f32::consts::TAU;

use sstvd_sstv::{Decoder, Encoder, Mode};

const RATE_HZ: u32 = 96_000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // A transmitter stands in for a receiver: FM at 20 kHz above the centre, and noise.
    let mode: Mode = "robot8bw".parse()?;
    let grey = vec![200; 3 * (mode.width() * mode.height()) as usize];
    let (mut turns, mut random) = (0.0, fastrand::Rng::with_seed(1));
    let mut noise = || random.f32() - 0.5;
    let iq = Vec::from_iter(Encoder::new(mode, &grey, RATE_HZ)?.map(|audio| {
        turns = (turns + (20_000.0 + 4_000.0 * audio) / RATE_HZ as f32) % 1.0;
        let (sine, cosine) = (TAU * turns).sin_cos();
        [0.12 * cosine + noise(), 0.12 * sine + noise()]
    }));

    let mut decoder = Decoder::builder().iq(RATE_HZ, 10e3..=25e3)?;
    let mut pictures = Vec::new();
    for piece in iq.chunks(16_384) {
        pictures.extend(decoder.push(piece));
    }
    pictures.extend(decoder.finish());

    let picture = pictures.first().ok_or("no picture")?;
    let cnr_db = picture.cnr_db.ok_or("no carrier")?;
    let level = picture.rgb[3 * (160 * 60 + 80)];
    println!("{} at {cnr_db} dB, with a grey of {level}", picture.mode);
    assert!(picture.complete && cnr_db < 0.0 && level.abs_diff(200) <= 10);
    Ok(())
}
