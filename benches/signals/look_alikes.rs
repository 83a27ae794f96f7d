//! How `sstvd stack` sorts twelve slides that differ only in a number nine pixels high.
//!
//! Each slide is received five times through fading. Those 60 pictures are then given the times
//! of seven campaigns in turn, and no times at all.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use dsp::simulation::Transmitter;
use fastrand::Rng;
use font8x8::legacy::BASIC_LEGACY;
use image::{Rgb, RgbImage};
use serde_json::Value;

use crate::kit::{self, Bench, Transmission};

const SLIDES: usize = 12;
const COPIES: usize = 5;
const CNRS_DB: [(f32, f32); 4] = [(12.0, 24.0), (-8.0, 20.0), (-4.0, 4.0), (-10.0, -4.0)];
const SEED: u64 = 100;
const FIRST_PASS_S: f64 = 1_794_477_600.0;

#[derive(Clone, Copy)]
enum Loop {
    Steady,
    Drifting,
    RestartedTwice,
    /// Sends one slide in 250 twice.
    Repeating,
}

const CAMPAIGNS: [Loop; 7] = [
    Loop::Steady,
    Loop::Steady,
    Loop::Drifting,
    Loop::RestartedTwice,
    Loop::RestartedTwice,
    Loop::Repeating,
    Loop::Repeating,
];

#[derive(Default)]
struct Faults {
    copies: usize,
    misplaced: usize,
    /// Misplaced, in a stack that is not called doubtful.
    unmarked: usize,
    left_out: usize,
    split: usize,
}

/// Sorts with each of the `programs`, for comparison.
pub fn table(bench: &Bench, programs: &[&OsStr]) -> Result<()> {
    println!("CNR, dB     times  program  copies  in another stack  unmarked  in none  split");
    for (low_db, high_db) in CNRS_DB {
        let received = receive(bench, low_db, high_db)?;
        for is_timed in [true, false] {
            for (number, program) in programs.iter().enumerate() {
                let mut faults = Faults::default();
                let count = if is_timed { CAMPAIGNS.len() } else { 1 };
                for (seed, kind) in CAMPAIGNS.into_iter().enumerate().take(count) {
                    let archive = tempfile::tempdir()?;
                    let starts_s = starts_s(kind, &mut Rng::with_seed(SEED + seed as u64).fork());
                    for (&(slide, copy), picture) in &received {
                        let start_s = is_timed.then_some(starts_s[slide][copy]);
                        let path = archive.path().join(format!("{slide}_{copy}"));
                        copy_with_time(picture, &path, start_s)?;
                    }
                    faults.add(archive.path(), program, received.len())?;
                }
                println!(
                    "{low_db:3} to {high_db:3} {is_timed:>6} {number:8} {:7} {:17} {:9} {:8} {:6}",
                    faults.copies, faults.misplaced, faults.unmarked, faults.left_out, faults.split
                );
            }
        }
    }
    Ok(())
}

fn numbered(mut picture: RgbImage, number: usize) -> RgbImage {
    for (place, digit) in format!("{number:2}").bytes().enumerate() {
        for (x, y) in (0..8).flat_map(|x| (0..9).map(move |y| (x, y))) {
            let is_ink = BASIC_LEGACY[usize::from(digit)][y * 7 / 9] >> x & 1 == 1;
            let colour = Rgb([if is_ink { 20 } else { 235 }; 3]);
            picture.put_pixel(236 + 8 * place as u32 + x, 222 + y as u32, colour);
        }
    }
    picture
}

/// The picture of each slide and copy that gave one.
fn receive(bench: &Bench, low_db: f32, high_db: f32) -> Result<BTreeMap<(usize, usize), PathBuf>> {
    let sent = Transmission {
        mode: "robot36".parse()?,
        slide: 0,
        transmitter: Transmitter::default(),
        fault: Some(kit::FADING),
    };
    let (mut random, mut received) = (Rng::with_seed(SEED), BTreeMap::new());
    for (slide, copy) in (0..SLIDES).flat_map(|slide| (0..COPIES).map(move |copy| (slide, copy))) {
        let cnr_db = low_db + (high_db - low_db) * random.f32();
        bench.transmit_picture(&sent, &numbered(sent.picture(), slide + 1), cnr_db)?;
        let folder = bench.path(&format!("{low_db}_{slide}_{copy}"));
        bench.receive_into(&folder)?;
        let files = fs::read_dir(&folder).into_iter().flatten().flatten();
        let measured = files.filter(|file| file.path().extension() == Some("measured".as_ref()));
        let largest = measured.max_by_key(|file| file.metadata().map_or(0, |about| about.len()));
        received.extend(largest.map(|file| ((slide, copy), file.path())));
    }
    Ok(received)
}

/// When each slide's copies were heard, in five passes a day.
fn starts_s(kind: Loop, random: &mut Rng) -> Vec<Vec<f64>> {
    let mut starts_s = vec![Vec::new(); SLIDES];
    let (mut now_s, mut slide, mut period_s) = (0.0, 0, 150.0 + 15.0 * random.f64());
    for pass in 0.. {
        let aos_s = f64::from(pass / 5 * 83_500 + pass % 5 * 5800);
        if matches!(kind, Loop::RestartedTwice) && [6, 12].contains(&pass) {
            (now_s, slide) = (now_s + random.f64() * period_s, random.usize(..SLIDES));
        }
        let los_s = aos_s + 450.0 + 200.0 * random.f64();
        while now_s < los_s {
            if now_s >= aos_s {
                starts_s[slide].push(FIRST_PASS_S + now_s + 2.0 * random.f64());
            }
            if matches!(kind, Loop::Drifting) {
                period_s += 0.01 * (2.0 * random.f64() - 1.0);
            }
            let is_repeated = matches!(kind, Loop::Repeating) && random.u8(..250) == 0;
            (now_s, slide) = (
                now_s + period_s,
                (slide + usize::from(!is_repeated)) % SLIDES,
            );
        }
        if starts_s.iter().all(|own| own.len() >= COPIES) {
            break;
        }
    }
    starts_s
}

/// The layout of a `.measured` file is in `docs/formats.md`.
fn copy_with_time(from: &Path, to: &Path, start_s: Option<f64>) -> Result<()> {
    let measured = fs::read(from)?;
    let length = u32::from_le_bytes(measured[12..16].try_into()?) as usize;
    let (record, planes) = measured[16..].split_at(length);
    let mut record: Value = serde_json::from_slice(record)?;
    let start = start_s.and_then(|s| chrono::DateTime::from_timestamp_millis((1e3 * s) as i64));
    record["start"] = serde_json::to_value(start)?;
    let record = serde_json::to_vec(&record)?;
    let length = (record.len() as u32).to_le_bytes();
    let measured = [&measured[..12], &length, &record, planes].concat();
    fs::write(to.with_extension("measured"), measured)?;
    fs::copy(from.with_extension("png"), to.with_extension("png"))?;
    Ok(fs::write(to.with_extension("json"), record)?)
}

impl Faults {
    /// A stack counts as that of the slide of which it has the most copies.
    fn add(&mut self, archive: &Path, program: &OsStr, copies: usize) -> Result<()> {
        let mut command = Command::new(program);
        command.args(["stack", "--denoise", "off"]).arg(archive);
        command.env("SSTVD_LOG", "error").stdout(Stdio::null());
        ensure!(command.status()?.success(), "sstvd stack failed");
        self.copies += copies;
        self.left_out += copies;
        let mut has_stack = [false; SLIDES];
        let mut files = Vec::from_iter(fs::read_dir(archive.join("stacks"))?.flatten());
        files.retain(|file| file.path().extension() == Some("json".as_ref()));
        for file in files {
            let stack: Value = serde_json::from_slice(&fs::read(file.path())?)?;
            let sources = stack["sources"].as_array().context("no sources")?;
            let mut counts = [0; SLIDES];
            for source in sources {
                let name = source["path"].as_str().and_then(|own| own.split_once('_'));
                counts[name.context("no path")?.0.parse::<usize>()?] += 1;
            }
            let slide = (0..SLIDES).max_by_key(|&slide| counts[slide]).unwrap_or(0);
            let misplaced = sources.len() - counts[slide];
            self.misplaced += misplaced;
            self.unmarked += if stack["doubtful"] == true {
                0
            } else {
                misplaced
            };
            self.left_out -= sources.len();
            self.split += usize::from(std::mem::replace(&mut has_stack[slide], true));
        }
        Ok(())
    }
}
