//! How long one more picture takes to stack, and how much memory, as the archive grows.
//!
//! The pictures are synthetic Robot 36 measurements, written as `docs/formats.md` describes them.
//! Three in four repeat one of twelve slides that share 80 % of their area; the rest are one-offs.
//! All are of one campaign, so each update also checks the newest of them against their loop.
//! First, 1,000 weak copies of twelve that differ only in a small mark are sorted afresh.
//! `SSTVD` names another program to measure.

#[path = "common/memory.rs"]
mod memory;

use std::fs;
use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use flate2::Compression;
use flate2::write::ZlibEncoder;

const SIZES: [u64; 3] = [125, 500, 2000];
const SLIDES: u64 = 12;
const PLANES: [(usize, usize); 3] = [(320, 240), (160, 120), (160, 120)];
const USUAL: Slides = Slides {
    noise_levels: 30.0,
    own_tiles: [10..30, 9..21],
};
const WEAK_LOOK_ALIKES: Slides = Slides {
    noise_levels: 130.0,
    own_tiles: [30..32, 26..28],
};
const WEAK_COPIES: u64 = 1000;
const MAX_SECONDS: f64 = 2.0;

struct Slides {
    noise_levels: f32,
    /// The columns and rows in which each of the twelve differs from the others.
    own_tiles: [Range<usize>; 2],
}

fn main() -> Result<()> {
    sort_weak_copies()?;
    add_one_more()
}

fn sort_weak_copies() -> Result<()> {
    let archive = tempfile::tempdir()?;
    for number in 0..WEAK_COPIES {
        let slide = slot(number) % SLIDES;
        write_picture(archive.path(), number, slide, "header", &WEAK_LOOK_ALIKES)?;
    }
    let (seconds, peak_mb) = update(archive.path())?;
    let stacks = stack_sizes(archive.path())?;
    println!(
        "{WEAK_COPIES} weak copies: {} in {} stacks, in {seconds:.0} s and {peak_mb:.0} MB",
        stacks.iter().sum::<usize>(),
        stacks.len()
    );
    Ok(())
}

/// How many copies each stack holds.
fn stack_sizes(archive: &Path) -> Result<Vec<usize>> {
    let files = fs::read_dir(archive.join("stacks"))?.flatten();
    let records = files.filter(|file| file.path().extension().is_some_and(|end| end == "json"));
    let size = |file: fs::DirEntry| {
        let record: serde_json::Value = serde_json::from_slice(&fs::read(file.path())?)?;
        Ok(record["sources"].as_array().map_or(0, Vec::len))
    };
    records.map(size).collect()
}

/// Passes of four pictures, in each of which the loop of twelve has gone on by three.
fn slot(number: u64) -> u64 {
    number / 4 * 39 + number % 4
}

fn add_one_more() -> Result<()> {
    let archive = tempfile::tempdir()?;
    let archive = archive.path();
    println!("pictures  stacks  one more: repeat  with no header  new slide  peak memory");
    let mut count = 0;
    for size in SIZES {
        for number in count..size {
            let slide = if number % 4 == 3 {
                SLIDES + number
            } else {
                (number - number / 4) % SLIDES
            };
            write_picture(archive, number, slide, "header", &USUAL)?;
        }
        update(archive)?;
        let mut costs = Vec::new();
        count = size;
        for (slide, placement) in [(0, "header"), (1, "unknown"), (SLIDES + size + 2, "header")] {
            write_picture(archive, count, slide, placement, &USUAL)?;
            count += 1;
            costs.push(update(archive)?);
        }
        let stacks = stack_sizes(archive)?.len();
        let peak_mb = costs.iter().map(|cost| cost.1).fold(0.0, f64::max);
        println!(
            "{size:8} {stacks:7} {:15.2} s {:13.2} s {:8.2} s {peak_mb:9.1} MB",
            costs[0].0, costs[1].0, costs[2].0
        );
        ensure!(stacks as u64 == SLIDES, "there should be {SLIDES} stacks");
        ensure!(
            costs.iter().all(|cost| cost.0 < MAX_SECONDS),
            "over {MAX_SECONDS} s"
        );
    }
    Ok(())
}

/// Seconds, and megabytes resident.
fn update(archive: &Path) -> Result<(f64, f64)> {
    let began = Instant::now();
    let program = std::env::var_os("SSTVD").unwrap_or(env!("CARGO_BIN_EXE_sstvd").into());
    let mut child = Command::new(program)
        .args(["stack", "--update"])
        .arg(archive)
        .env("SSTVD_LOG", "error")
        .stdout(Stdio::null())
        .spawn()?;
    let mut peak_mb = 0.0;
    while child.try_wait()?.is_none() {
        peak_mb = memory::megabytes(child.id(), "VmHWM").unwrap_or(peak_mb);
        std::thread::sleep(Duration::from_millis(5));
    }
    ensure!(child.wait()?.success(), "sstvd stack failed");
    Ok((began.elapsed().as_secs_f64(), peak_mb))
}

/// Brightnesses from 0 to 1: 40 by 30 for each plane. Forked, as nearby seeds give similar numbers.
fn tiles(seed: u64) -> Vec<f32> {
    let mut random = fastrand::Rng::with_seed(seed).fork();
    (0..PLANES.len() * 1200).map(|_| random.f32()).collect()
}

fn write_picture(
    archive: &Path,
    number: u64,
    slide: u64,
    placement: &str,
    slides: &Slides,
) -> Result<()> {
    let Slides {
        noise_levels,
        own_tiles: [columns, rows],
    } = slides;
    let start = chrono::DateTime::from_timestamp(1_794_477_600 + 156 * slot(number) as i64, 0);
    let record = serde_json::to_vec(&serde_json::json!({
        "format": 1, "mode": "robot36", "width": 320, "height": 240, "offset_s": 0, "satellite": "iss",
        "start": start,
        "rows_received": 240, "complete": true, "placement": placement, "clock_error_ppm": 0,
        "tone_offset_hz": 0, "colour_range": "studio", "denoise": "auto", "recovered": false,
    }))?;
    let length = (record.len() as u32).to_le_bytes();
    let mut packer = ZlibEncoder::new(
        [b"SSTVMEAS\x01\0\0\0", &length[..], &record].concat(),
        Compression::fast(),
    );
    let mut random = fastrand::Rng::with_seed(number);
    let (frame, own) = (tiles(0), tiles(slide + 1));
    for (plane, (width, height)) in PLANES.into_iter().enumerate() {
        let mut before = 0.0;
        let level = |at: usize| {
            let (x, y) = (at % width * 40 / width, at / width * 30 / height);
            let is_shared = slide < SLIDES && !(columns.contains(&x) && rows.contains(&y));
            let tile = if is_shared { &frame } else { &own }[plane * 1200 + y * 40 + x];
            let white = (random.f32() - 0.5) * noise_levels * 6f32.sqrt();
            let blue = white - std::mem::replace(&mut before, white);
            ((40.0 + 176.0 * tile + blue) as i16).to_le_bytes()
        };
        let levels: Vec<[u8; 2]> = (0..width * height).map(level).collect();
        packer.write_all(&[width as u16, height as u16].map(u16::to_le_bytes).concat())?;
        packer.write_all(&(12.0 / noise_levels.powi(2)).to_le_bytes())?;
        for byte in 0..2 {
            packer.write_all(&levels.iter().map(|level| level[byte]).collect::<Vec<u8>>())?;
        }
        packer.write_all(&vec![255; levels.len()])?;
    }
    let folder = archive.join(format!("iss/pass{:04}", number / 3));
    fs::create_dir_all(&folder)?;
    let path = folder.join(format!("picture{number:04}"));
    fs::write(path.with_extension("measured"), packer.finish()?)?;
    // Stacking never opens a reception's PNG.
    fs::write(path.with_extension("png"), [])?;
    Ok(fs::write(path.with_extension("json"), record)?)
}
