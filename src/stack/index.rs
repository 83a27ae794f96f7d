//! What is remembered between updates, in `stacks/.sstvd/`.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::archive::atomic::{self, NewerFormat, cannot_write};
use crate::archive::{FORMAT, Lock, PictureRecord, STACKS_FOLDER, layout};
use sstv::stacking::sketch::{Bands, Sketch};
use sstv::{ColourRange, Measurements, Mode, Placement};

const INDEX_FILE: &str = "index.json";
const SKETCH: &str = "sketch";
const SUM: &str = "sum";
const MAX_CACHE_BYTES: u64 = 16 << 20;
/// Finer than a reception's levels, as a hundredth copy moves them by very little.
const STEPS_PER_LEVEL: f32 = 16.0;

#[derive(Serialize, Deserialize)]
pub(super) struct Index {
    format: u32,
    /// Names the cache files. None is written twice, so that saving the index commits them.
    last_serial: u64,
    pub groups: Vec<Group>,
    /// Pictures that fit more than one slide, or could not be read.
    pub set_aside: Vec<PathBuf>,
    /// When the pictures began that have not been checked against their loop yet.
    #[serde(default)]
    pub unchecked: BTreeSet<DateTime<Utc>>,
}

/// The receptions of one slide.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Group {
    pub serial: u64,
    pub satellite: Option<String>,
    pub satellite_name: Option<String>,
    pub mode: Mode,
    pub colour_range: ColourRange,
    /// The stem of its files in `stacks/`.
    pub name: Option<String>,
    /// Whether those files are up to date.
    pub published: bool,
    pub members: Vec<Member>,
    /// Of their sum. Earlier versions did not store it.
    #[serde(default)]
    pub sum_roughness: Option<f32>,
    /// Whether its place in the loop tells it from a slide that may look the same.
    #[serde(default)]
    pub kept_apart: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Member {
    /// Of the PNG: relative to the archive, or absolute.
    pub path: PathBuf,
    pub start: Option<DateTime<Utc>>,
    pub placement: Placement,
    pub roughness: f32,
    pub clear_bands: Bands,
    pub rows: i32,
    pub pixels: f32,
    pub share: f32,
    /// In its campaign's loop, if that is known.
    #[serde(default)]
    pub place: Option<usize>,
    /// Whether neither its picture nor its time rules out another slide that looks the same.
    #[serde(default)]
    pub doubtful: bool,
}

impl Group {
    /// Slides are never merged across satellites or modes.
    pub fn may_hold(&self, record: &PictureRecord) -> bool {
        self.mode == record.mode && self.satellite == record.satellite
    }

    pub fn is_doubtful(&self) -> bool {
        self.members.len() > 1 && self.members.iter().any(|member| member.doubtful)
    }

    /// Its stack, relative to the archive.
    pub fn png(&self) -> Option<PathBuf> {
        let name = self.name.as_ref().filter(|_| self.members.len() > 1)?;
        Some(Path::new(STACKS_FOLDER).join(format!("{name}.png")))
    }

    pub fn holds(&self, path: &Path) -> bool {
        self.members.iter().any(|member| member.path == path)
    }

    /// The noise of the merged picture, in levels.
    pub fn roughness(&self) -> f32 {
        self.sum_roughness
            .unwrap_or_else(|| roughness_together(&self.members))
    }

    /// How surely its rows are at their true height.
    pub fn certainty(&self) -> u8 {
        self.members
            .iter()
            .map(|member| certainty(member.placement))
            .max()
            .unwrap_or(0)
    }
}

/// With no more noise than this, in levels, a comparison shows another number on a slide.
pub(super) const CLEAR_ROUGHNESS: f32 = 8.0;

/// An estimate of their sum's, which takes each copy's noise to be even.
pub(super) fn roughness_together(members: &[Member]) -> f32 {
    let weights = members.iter().map(|member| member.roughness.powi(-2));
    weights.sum::<f32>().sqrt().recip()
}

pub(super) const CERTAIN: u8 = 2;

pub(super) fn certainty(placement: Placement) -> u8 {
    match placement {
        Placement::Header => CERTAIN,
        Placement::End => 1,
        Placement::Unknown => 0,
    }
}

impl Index {
    pub fn empty() -> Self {
        Self {
            format: FORMAT,
            last_serial: 0,
            groups: Vec::new(),
            set_aside: Vec::new(),
            unchecked: BTreeSet::new(),
        }
    }

    pub fn next_serial(&mut self) -> u64 {
        self.last_serial += 1;
        self.last_serial
    }

    pub fn group_of(&self, path: &Path) -> Option<usize> {
        self.groups.iter().position(|group| group.holds(path))
    }

    pub fn paths(&self) -> HashSet<&Path> {
        let members = self.groups.iter().flat_map(|group| &group.members);
        let paths = members.map(|member| &member.path).chain(&self.set_aside);
        paths.map(PathBuf::as_path).collect()
    }
}

/// The folder of the index and its cache files.
pub(super) struct Store {
    folder: PathBuf,
}

impl Store {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder }
    }

    /// Waits for any other update to end. `None` if told to stop meanwhile.
    pub fn lock(&self, stop: &AtomicBool) -> Result<Option<Lock>> {
        let path = self.folder.join("lock");
        while !stop.load(Ordering::Relaxed) {
            let lock = atomic::create_folder(&self.folder).and_then(|()| Lock::try_take(&path));
            let lock = lock.with_context(|| {
                format!(
                    "cannot write to {}; run this as the user who owns the archive",
                    self.folder.display()
                )
            })?;
            if lock.is_some() {
                return Ok(lock);
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        Ok(None)
    }

    /// A damaged index is started afresh; a later version's is an error.
    pub fn index(&self) -> Result<Index> {
        let path = self.folder.join(INDEX_FILE);
        match atomic::read_json::<Index>(&path) {
            Ok(index) if index.groups.iter().all(|group| !group.members.is_empty()) => Ok(index),
            Err(error) if error.is::<NewerFormat>() => Err(error),
            Err(error) if path.exists() => {
                tracing::warn!("{error:#}; grouping all pictures again");
                Ok(Index::empty())
            }
            _ => Ok(Index::empty()),
        }
    }

    /// Saves the index, then deletes the cache files that it no longer names.
    pub fn commit(&self, index: &Index) -> Result<()> {
        let path = self.folder.join(INDEX_FILE);
        atomic::write_atomically(&path, &serde_json::to_vec(index)?)
            .with_context(|| cannot_write(&path))?;
        let serials: HashSet<u64> = index.groups.iter().map(|group| group.serial).collect();
        for name in layout::files(&self.folder) {
            if let Some((serial, SKETCH | SUM)) = name.split_once('.')
                && serial
                    .parse()
                    .is_ok_and(|serial| !serials.contains(&serial))
            {
                atomic::remove(&self.folder.join(name))?;
            }
        }
        atomic::remove_temporaries(&self.folder, Duration::ZERO);
        Ok(())
    }

    pub fn save_sketch(&self, serial: u64, sketch: &Sketch) -> Result<()> {
        self.write(serial, SKETCH, sketch.to_bytes())
    }

    pub fn sketch(&self, serial: u64) -> Result<Sketch> {
        Ok(Sketch::from_bytes(&self.read(serial, SKETCH)?))
    }

    /// Two bytes of level and the top two bytes of the weight, for each sample.
    pub fn save_sum(&self, serial: u64, sum: &Measurements) -> Result<()> {
        let samples = sum
            .planes
            .iter()
            .flat_map(|plane| plane.level.iter().zip(&plane.weight));
        let bytes = samples.flat_map(|(level, weight)| {
            let level = ((level * STEPS_PER_LEVEL).round() as i16).to_le_bytes();
            let weight = weight.to_bits().saturating_add(0x8000).to_le_bytes();
            [level[0], level[1], weight[2], weight[3]]
        });
        self.write(serial, SUM, bytes.collect())
    }

    pub fn sum(&self, serial: u64, mode: Mode) -> Result<Measurements> {
        let bytes = self.read(serial, SUM)?;
        let mut sum = Measurements::blank(mode);
        let count: usize = sum.planes.iter().map(|plane| plane.level.len()).sum();
        ensure!(
            bytes.len() == 4 * count,
            "a cached stack does not fit its mode"
        );
        let samples = sum
            .planes
            .iter_mut()
            .flat_map(|plane| plane.level.iter_mut().zip(&mut plane.weight));
        for ((level, weight), bytes) in samples.zip(bytes.chunks_exact(4)) {
            *level = f32::from(i16::from_le_bytes([bytes[0], bytes[1]])) / STEPS_PER_LEVEL;
            *weight = f32::from_le_bytes([0, 0, bytes[2], bytes[3]]);
        }
        Ok(sum)
    }

    fn write(&self, serial: u64, kind: &str, mut bytes: Vec<u8>) -> Result<()> {
        let path = self.folder.join(format!("{serial}.{kind}"));
        bytes.extend(checksum(&bytes));
        atomic::write_atomically(&path, &bytes).with_context(|| cannot_write(&path))
    }

    fn read(&self, serial: u64, kind: &str) -> Result<Vec<u8>> {
        let path = self.folder.join(format!("{serial}.{kind}"));
        let read = || {
            let mut bytes = atomic::read_limited(&path, MAX_CACHE_BYTES)?;
            let stated = bytes.split_off(bytes.len().saturating_sub(4));
            ensure!(stated == checksum(&bytes), "it is damaged");
            Ok(bytes)
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}
