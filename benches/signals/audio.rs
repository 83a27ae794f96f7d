//! CPU and memory on recordings of sound, clean and through a room, short and ten times as long.

use std::fs;

use anyhow::{Result, ensure};
use sstvd::{Encoder, Mode};

use crate::kit::{Bench, psnr};
use dsp::simulation::{Noise, Room};
use sstv::test_slide;

const RATE_HZ: u32 = 48_000;
const PAUSE_S: usize = 4;
const PICTURES: [usize; 2] = [3, 30];
/// About 40 dB below the tone, in 3 kHz.
const NOISE_AMPLITUDE: f32 = 0.015;
const ROOM: Room = Room {
    reverberation_s: 0.35,
    direct_db: 8.0,
    seed: 1,
};

pub fn table(bench: &Bench) -> Result<()> {
    let (mode, sent): (Mode, _) = ("robot36".parse()?, test_slide(320, 240, 1));
    let pause = std::iter::repeat_n(0.0, PAUSE_S * RATE_HZ as usize);
    let clean: Vec<f32> = Encoder::new(mode, &sent, RATE_HZ)?.chain(pause).collect();
    let echoing = ROOM.hear(&clean, RATE_HZ.into());

    println!("         seconds  PSNR  % of a core  limit  peak MB");
    for (name, sound, limit) in [("Clean", clean, 0.5), ("Echoing", echoing, 20.0)] {
        let mut costs = Vec::new();
        for count in PICTURES {
            let mut noise = Noise::new(1, RATE_HZ.into());
            let samples = sound.iter().cycle().take(count * sound.len());
            let noisy = samples.map(|x| 8000.0 * (x + NOISE_AMPLITUDE * noise.sample().re));
            let bytes: Vec<u8> = noisy.flat_map(|x| (x as i16).to_le_bytes()).collect();
            fs::write(bench.path("sound"), bytes)?;

            let rate = RATE_HZ.to_string();
            let (cpu_s, peak_mb) = bench.cost(&["sound", "--format", "s16", "--rate", &rate])?;
            let pictures = bench.take_pictures()?;
            ensure!(pictures.len() == count, "the wrong number of pictures");
            let seconds = (count * sound.len()) as f64 / f64::from(RATE_HZ);
            let (share, psnr) = (100.0 * cpu_s / seconds, psnr(&sent, &pictures[0]));
            println!("{name:8} {seconds:7.0} {psnr:5.1} {share:12.2} {limit:6.1} {peak_mb:8.0}");
            ensure!(share <= limit, "over the limit");
            costs.push((share, peak_mb));
        }
        ensure!(costs[1].0 < 1.3 * costs[0].0, "time is not linear");
        ensure!(costs[1].1 < costs[0].1 + 10.0, "memory grows with length");
    }
    Ok(())
}
