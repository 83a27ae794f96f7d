//! Pictures, passes and archives for tests to work on.

mod cleaning;
mod crashes;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub mod file_systems;
mod passes;
mod pictures;
mod properties;

use std::fs;

use chrono::TimeDelta;
use num_complex::Complex32;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tempfile::{TempDir, tempdir};

use super::retention::{Item, Kind};
use super::*;
use sstv::{ColourRange, Measurements, Placement, Reception};

pub fn reception(measurements: Measurements, offset_s: f64) -> Reception {
    let plane = &measurements.planes[0];
    let rows = plane
        .weight
        .chunks(plane.width)
        .filter(|row| row[row.len() / 2] > 0.0)
        .count();
    Reception {
        complete: rows == plane.height,
        rows_received: rows as u32,
        measurements,
        offset_s,
        colour_range: ColourRange::Studio,
        placement: Placement::Header,
        clock_error_ppm: 0.0,
        slips: Vec::new(),
        tone_offset_hz: 0.0,
        fsk_id: None,
        signal: None,
    }
}

pub fn save_picture(
    folder: &Path,
    reception: &Reception,
    origin: &Origin,
    rendering: Rendering,
) -> Result<Picture> {
    Rendered::new(
        PictureRecord::new(reception, origin, rendering),
        &reception.measurements,
    )?
    .write(folder)
}

/// A pass that was listened to from end to end.
pub fn listened(heard_signal: bool) -> Evidence {
    Evidence {
        listening_s: 600.0,
        heard_signal,
        ..Evidence::default()
    }
}

pub fn at(seconds: i64) -> DateTime<Utc> {
    "2026-11-12T10:00:00Z".parse::<DateTime<Utc>>().unwrap() + TimeDelta::seconds(seconds)
}

pub fn from_iss(seconds: i64) -> Origin {
    Origin {
        time_zero: Some(at(seconds)),
        satellite: Some("iss".into()),
        frequency_hz: Some(437_550_000),
        ..Origin::default()
    }
}

/// The top `rows` of a ramp.
fn ramp(rows: usize, offset_s: f64) -> Reception {
    let mut measurements = Measurements::blank("robot8bw".parse().unwrap());
    let plane = &mut measurements.planes[0];
    for at in 0..rows * plane.width {
        (plane.level[at], plane.weight[at]) = ((at % plane.width) as f32, 1.0);
    }
    reception(measurements, offset_s)
}

pub fn rendered(reception: &Reception, origin: &Origin) -> Rendered {
    let record = PictureRecord::new(reception, origin, Rendering::default());
    Rendered::new(record, &reception.measurements).unwrap()
}

/// Of the pass's picture with this number.
fn checkpoint(pass: &OpenPass, number: u64, reception: &Reception) -> CheckpointName {
    let record = PictureRecord::new(reception, &from_iss(0), Rendering::default());
    let (name, checkpoint) = (
        CheckpointName::new(&from_iss(0), number),
        Checkpoint::new(&record, &reception.measurements),
    );
    checkpoint.unwrap().write(pass.folder(), &name).unwrap();
    name
}

fn pass_at(seconds: i64) -> PassRecord {
    PassRecord::new("iss", "ISS", at(seconds), at(seconds + 600), 45.0)
}

fn fresh() -> (TempDir, Archive) {
    let folder = tempdir().unwrap();
    let archive = Archive::open(folder.path()).unwrap();
    (folder, archive)
}

/// Opens the archive again as after a crash, and returns the pass's folder and record.
fn crash(archive: Archive, pass: OpenPass) -> (PathBuf, PassRecord) {
    let (root, folder) = (archive.root().to_owned(), pass.folder().to_owned());
    drop((archive, pass));
    Archive::open(&root).unwrap();
    assert_eq!(
        layout::files(&folder)
            .iter()
            .find(|name| name.starts_with('.')),
        None
    );
    let record = read_json(&folder.join("pass.json")).unwrap();
    (folder, record)
}

fn delete_all(archive: &Archive) -> Cleanup {
    let limits = Limits {
        max_bytes: Some(0),
        ..Limits::default()
    };
    archive.enforce(&limits, &Circumstances::default()).unwrap()
}

fn with_room(free_bytes: u64) -> Circumstances {
    Circumstances {
        free_bytes: Some(free_bytes),
        ..Circumstances::default()
    }
}

fn quick() -> Config {
    Config {
        cases: 128,
        failure_persistence: None,
        rng_seed: RngSeed::Fixed(6),
        ..Config::default()
    }
}

fn ramp_file() -> Vec<u8> {
    let sent = ramp(120, 0.0);
    let record = PictureRecord::new(&sent, &from_iss(0), Rendering::default());
    measured::encode(&record, &sent.measurements).unwrap()
}

/// A pass a day: pictures on even days, and a recording on each.
fn fill(archive: &Archive, days: i64) -> Vec<PathBuf> {
    let day = |day: i64| {
        let mut pass = archive.begin_pass(pass_at(day * 86_400)).unwrap();
        let mut audio = pass.keep_audio(1, 8000.0, at(0)).unwrap();
        audio
            .write(&[0.0; 50_000])
            .and_then(|()| audio.finish())
            .unwrap();
        if day % 2 == 0 {
            pass.save_picture(&rendered(&ramp(120, 0.0), &from_iss(day * 86_400)))
                .unwrap();
        }
        let folder = pass.folder().to_owned();
        pass.finish(listened(false), &[].into()).unwrap();
        folder
    };
    (0..days).map(day).collect()
}
