//! The picture in progress, kept on disk in case it never gets saved.
//!
//! An empty checkpoint stands for a picture that the disk had no room for: making one takes none.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};

use super::atomic::{self, cannot_write};
use super::measured;
use super::picture::{self, Origin, PictureRecord};
use sstv::Measurements;

const PREFIX: &str = ".checkpoint_";
const SAME_START_S: f64 = 2.0;

/// Its file's name, which stays the same throughout a picture.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CheckpointName(pub(super) String);

impl CheckpointName {
    /// No two pictures of one process have the same `number`.
    pub fn new(origin: &Origin, number: u64) -> Self {
        let input_s = origin.time_zero.unwrap_or_default().timestamp();
        let frequency_hz = origin.frequency_hz.unwrap_or(0);
        Self(format!("{PREFIX}{frequency_hz}_{input_s}_{number}"))
    }

    pub(super) fn parse(name: &str) -> Option<Self> {
        let parts: Vec<&str> = name.strip_prefix(PREFIX)?.split('_').collect();
        let is_ours = parts.len() == 3 && parts.iter().all(|part| part.parse::<i64>().is_ok());
        is_ours.then(|| Self(name.to_owned()))
    }

    /// Leaves an empty one, unless there is a better.
    pub fn mark(&self, folder: &Path) {
        _ = File::create_new(folder.join(&self.0));
    }

    pub fn remove(&self, folder: &Path) -> Result<()> {
        atomic::remove(&folder.join(&self.0))
    }
}

/// A picture's record and measurements, packed.
pub struct Checkpoint(Vec<u8>);

impl Checkpoint {
    pub fn new(record: &PictureRecord, measurements: &Measurements) -> Result<Self> {
        measured::encode_fast(record, measurements).map(Self)
    }

    pub fn write(&self, folder: &Path, name: &CheckpointName) -> Result<()> {
        let path = folder.join(&name.0);
        let written = atomic::write_atomically(&path, &self.0).inspect_err(|_| name.mark(folder));
        written.with_context(|| cannot_write(&path))
    }
}

/// Whether a crash came between saving this checkpoint's picture and deleting the checkpoint.
pub(super) fn is_saved(folder: &Path, record: &PictureRecord) -> bool {
    let is_same = |saved: &PictureRecord| {
        let later_s = (saved.start? - record.start?).as_seconds_f64();
        // After a restart, the rest of a transmission is a picture of its own, with another offset.
        let differences_s = [later_s, saved.offset_s - record.offset_s];
        Some(
            saved.frequency_hz == record.frequency_hz
                && differences_s.iter().all(|s| s.abs() <= SAME_START_S),
        )
    };
    picture::all_in(folder).any(|saved| is_same(&saved.record) == Some(true))
}
