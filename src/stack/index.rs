//! What is remembered between updates, in `stacks/.sstvd/`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::cache::Facts;
use crate::archive::atomic::{self, NewerFormat, cannot_write};
use crate::archive::{FORMAT, Lock, STACKS_FOLDER, STATE_FOLDER, layout};
use sstv::{ColourRange, Measurements, Mode, Placement};

const INDEX_FILE: &str = "index.json";
/// Of groups, which earlier versions kept.
const SKETCH: &str = "sketch";
const SUM: &str = "sum";
const MAX_CACHE_BYTES: u64 = 16 << 20;
/// Finer than a reception's levels, as a hundredth copy moves them by very little.
const STEPS_PER_LEVEL: f32 = 16.0;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Index {
    format: u32,
    /// Names the sums. None is written twice, so that saving the index commits them.
    pub last_serial: u64,
    pub groups: Vec<Group>,
    /// Pictures that fit more than one slide, could not be read, or are `repeats`.
    pub set_aside: Vec<PathBuf>,
    /// Pictures of a reception that is there already.
    #[serde(default)]
    pub repeats: Vec<PathBuf>,
    /// Groups as they were when they lost a copy, whose sums cannot be made again.
    #[serde(default)]
    pub outlived: Vec<Group>,
    /// Pictures that would be one slide, but for the satellites that they are credited to.
    #[serde(default)]
    pub parted_by_label: Vec<[PathBuf; 2]>,
}

/// The receptions of one slide.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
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
    /// Of one that is `outlived`: false while it holds a copy that the owner does not want in it.
    #[serde(default)]
    pub is_used: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Member {
    /// Of the PNG: relative to the archive, or absolute.
    pub path: PathBuf,
    /// Of its measurements; 0 from earlier versions.
    #[serde(default)]
    pub id: u64,
    pub start: Option<DateTime<Utc>>,
    pub placement: Placement,
    pub roughness: f32,
    pub rows: i32,
    pub pixels: f32,
    pub share: f32,
    /// In its campaign's loop, if that is known.
    #[serde(default)]
    pub place: Option<usize>,
    #[serde(default)]
    pub loop_length: Option<usize>,
    /// Whether neither its picture nor its time rules out another slide that looks the same.
    #[serde(default)]
    pub doubtful: bool,
}

impl Group {
    pub fn new(best: &Facts, members: Vec<Member>) -> Self {
        Self {
            serial: 0,
            satellite: best.satellite.clone(),
            satellite_name: best.satellite_name.clone(),
            mode: best.mode,
            colour_range: best.colour_range,
            name: None,
            published: false,
            members,
            sum_roughness: None,
            is_used: false,
        }
    }

    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.members.iter().map(|member| &member.path)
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
        let weights = self.members.iter().map(|member| member.roughness.powi(-2));
        (self.sum_roughness).unwrap_or_else(|| weights.sum::<f32>().sqrt().recip())
    }
}

impl Index {
    pub fn empty() -> Self {
        Self {
            format: FORMAT,
            last_serial: 0,
            groups: Vec::new(),
            set_aside: Vec::new(),
            repeats: Vec::new(),
            outlived: Vec::new(),
            parted_by_label: Vec::new(),
        }
    }

    pub fn successor(&self) -> Self {
        Self {
            last_serial: self.last_serial,
            ..Self::empty()
        }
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
    pub fn of(root: &Path) -> Self {
        let folder = root.join(STACKS_FOLDER).join(STATE_FOLDER);
        Self { folder }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn sum_file(&self, serial: u64) -> PathBuf {
        self.file(&format!("{serial}.{SUM}"))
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

    /// Saves the index, then deletes the sums that it no longer names.
    pub fn commit(&self, index: &Index) -> Result<()> {
        let path = self.folder.join(INDEX_FILE);
        atomic::write_atomically(&path, &serde_json::to_vec(index)?)
            .with_context(|| cannot_write(&path))?;
        let groups = index.groups.iter().chain(&index.outlived);
        let serials: HashSet<u64> = groups.map(|group| group.serial).collect();
        self.remove_unless(SUM, |serial| serials.contains(&serial))?;
        self.remove_unless(SKETCH, |_| false)?;
        atomic::remove_temporaries(&self.folder, Duration::ZERO);
        Ok(())
    }

    pub fn remove_unless(&self, kind: &str, is_needed: impl Fn(u64) -> bool) -> Result<()> {
        for name in layout::files(&self.folder) {
            let number = name.split_once('.').filter(|(_, own)| *own == kind);
            if number.is_some_and(|(number, _)| number.parse().is_ok_and(|own| !is_needed(own))) {
                atomic::remove(&self.folder.join(name))?;
            }
        }
        Ok(())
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
        let (path, bytes) = (self.sum_file(serial), Vec::from_iter(bytes));
        atomic::write_atomically(&path, &with_checksum(&bytes)).with_context(|| cannot_write(&path))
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

    /// For what can be made again. Its checksum shows if a crash has spoilt it.
    pub fn write_unsynced(&self, key: u64, kind: &str, bytes: &[u8]) -> std::io::Result<()> {
        let path = self.file(&format!("{key}.{kind}"));
        std::fs::write(&path, with_checksum(bytes)).inspect_err(|_| _ = std::fs::remove_file(&path))
    }

    pub fn read(&self, serial: u64, kind: &str) -> Result<Vec<u8>> {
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

fn with_checksum(bytes: &[u8]) -> Vec<u8> {
    [bytes, &checksum(bytes)].concat()
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}
