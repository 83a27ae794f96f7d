//! Memory and time for hours of piped audio: `cargo bench --bench long_audio -- [HOURS]`.
//!
//! Every ten minutes hold one PD120 picture and then noise. It fails if a picture is missed, if
//! memory passes the limit, or if the last hour costs much more than the first.

#[path = "common/memory.rs"]
mod memory;

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use image::{Rgb, RgbImage};

const SSTVD: &str = env!("CARGO_BIN_EXE_sstvd");
const RATE_HZ: usize = 24_000;
const ROUNDS_PER_HOUR: usize = 6;
const WAV_HEADER_BYTES: usize = 44;
const MOST_MEMORY_MB: f64 = 100.0;

fn main() -> Result<()> {
    let hours = std::env::args()
        .find_map(|word| word.parse().ok())
        .unwrap_or(10_usize);
    let folder = tempfile::tempdir()?;
    let round = ten_minutes(folder.path())?;
    let mut decoder = Command::new(SSTVD)
        .args(["decode", "-", "--rate", &RATE_HZ.to_string(), "--out"])
        .arg(folder.path().join("pictures"))
        .env("SSTVD_LOG", "warn")
        .stdin(Stdio::piped())
        .stdout(std::fs::File::create(folder.path().join("saved.txt"))?)
        .spawn()?;
    let mut pipe = decoder.stdin.take().context("no pipe")?;

    println!("hour  CPU s  peak MB");
    let (mut costs_s, mut peak_mb) = (Vec::new(), 0.0);
    for hour in 1..=hours {
        (0..ROUNDS_PER_HOUR).try_for_each(|_| pipe.write_all(&round))?;
        let cost_s = cpu_s(decoder.id())? - costs_s.iter().sum::<f64>();
        peak_mb = peak_memory_mb(decoder.id())?;
        println!("{hour:4} {cost_s:6.1} {peak_mb:8.1}");
        costs_s.push(cost_s);
    }
    drop(pipe);

    ensure!(decoder.wait()?.success(), "sstvd decode failed");
    let pictures = std::fs::read_to_string(folder.path().join("saved.txt"))?
        .lines()
        .count();
    println!("{pictures} pictures of {} sent", hours * ROUNDS_PER_HOUR);
    ensure!(
        pictures == hours * ROUNDS_PER_HOUR,
        "pictures are missing or false"
    );
    ensure!(
        peak_mb < MOST_MEMORY_MB,
        "memory is over {MOST_MEMORY_MB} MB"
    );
    let growth = costs_s
        .last()
        .zip(costs_s.first())
        .map(|(last, first)| last / first);
    ensure!(growth < Some(1.5), "time is not linear");
    Ok(())
}

/// As rtl_fm gives it: signed 16 bits, no header.
fn ten_minutes(folder: &Path) -> Result<Vec<u8>> {
    let picture = folder.join("sent.png");
    RgbImage::from_fn(640, 496, |x, y| Rgb([x as u8, y as u8, (x ^ y) as u8])).save(&picture)?;
    let wav = Command::new(SSTVD)
        .args([
            "encode",
            "--mode",
            "pd120",
            "--out",
            "-",
            "--rate",
            &RATE_HZ.to_string(),
        ])
        .arg(picture)
        .output()?;
    ensure!(wav.status.success(), "sstvd encode failed");
    let sound = wav.stdout[WAV_HEADER_BYTES..].as_chunks().0.iter();
    let sound = sound
        .map(|bytes| i16::from_le_bytes(*bytes))
        .chain(std::iter::repeat(0));
    let mut random = fastrand::Rng::with_seed(1);
    let noisy = sound.map(|sample| sample / 2 + random.i16(-8_000..8_000));
    Ok(noisy
        .take(3_600 / ROUNDS_PER_HOUR * RATE_HZ)
        .flat_map(i16::to_le_bytes)
        .collect())
}

fn cpu_s(process: u32) -> Result<f64> {
    const TICKS_PER_S: f64 = 100.0;
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat"))?;
    let user_and_system = stat.split(' ').skip(13).take(2).map(str::parse::<f64>);
    Ok(user_and_system.sum::<Result<f64, _>>()? / TICKS_PER_S)
}

fn peak_memory_mb(process: u32) -> Result<f64> {
    memory::megabytes(process, "VmHWM").context("sstvd has ended early")
}
