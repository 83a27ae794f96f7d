//! The picture in progress, kept on disk in case it never gets saved.
//!
//! Each picture has a checkpoint of its own, for one may begin while the one before is still being
//! rendered. A picture's start moves as more of it is heard, so they are matched by overlap.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use super::atomic::{self, cannot_write};
use super::layout::{self, MEASURED_EXTENSION};
use super::measured;
use super::picture::{self, Origin, PictureRecord, Rendering};
use sstv::Reception;

const PREFIX: &str = ".checkpoint_";
const SLACK_S: i64 = 2;

/// Where a picture lies among all that a pass received.
#[derive(Clone, Copy)]
struct Position {
    frequency_hz: u64,
    /// When its input began. After a restart, the rest of a transmission is a picture of its own.
    input_s: i64,
    offset_s: i64,
}

impl Position {
    fn of(record: &PictureRecord) -> Self {
        let offset_s = record.offset_s as i64;
        Self {
            frequency_hz: record.frequency_hz.unwrap_or(0),
            input_s: record
                .start
                .map_or(0, |start| start.timestamp().saturating_sub(offset_s)),
            offset_s,
        }
    }

    fn name(self) -> String {
        format!(
            "{PREFIX}{}_{}_{}",
            self.frequency_hz, self.input_s, self.offset_s
        )
    }

    fn parse(name: &str) -> Option<Self> {
        let mut parts = name.strip_prefix(PREFIX)?.split('_');
        Some(Self {
            frequency_hz: parts.next()?.parse().ok()?,
            input_s: parts.next()?.parse().ok()?,
            offset_s: parts.next()?.parse().ok()?,
        })
    }

    /// How much later than `record` this begins, if their times overlap.
    fn overlap_s(self, record: &PictureRecord) -> Option<i64> {
        let other = Self::of(record);
        let later_s = self.offset_s.saturating_sub(other.offset_s);
        let overlaps = self.frequency_hz == other.frequency_hz
            && self.input_s.abs_diff(other.input_s) <= SLACK_S as u64
            && later_s.saturating_abs() < record.mode.duration_s() as i64 - SLACK_S;
        overlaps.then_some(later_s)
    }
}

pub(super) fn is_checkpoint(name: &str) -> bool {
    Position::parse(name).is_some()
}

/// A picture's record and measurements, packed.
pub struct Checkpoint {
    record: PictureRecord,
    measured: Vec<u8>,
}

impl Checkpoint {
    pub fn new(reception: &Reception, origin: &Origin, rendering: Rendering) -> Result<Self> {
        let record = PictureRecord::new(reception, origin, rendering);
        let measured = measured::encode_fast(&record, &reception.measurements)?;
        Ok(Self { record, measured })
    }

    /// In place of the picture's earlier ones.
    pub fn write(&self, folder: &Path) -> Result<()> {
        let own_name = Position::of(&self.record).name();
        let path = folder.join(&own_name);
        atomic::write_atomically(&path, &self.measured).with_context(|| cannot_write(&path))?;
        remove_where(folder, &self.record, |name, later_s| {
            later_s >= -SLACK_S && name != own_name
        });
        Ok(())
    }
}

/// Drops the checkpoints of a picture that has been saved.
pub(super) fn drop_for(folder: &Path, saved: &PictureRecord) {
    remove_where(folder, saved, |_, _| true);
}

/// Whether a picture has been saved from this checkpoint, and only its deletion was left to do.
pub(super) fn is_saved(folder: &Path, path: &Path, record: &PictureRecord) -> bool {
    let modified = |path: &Path| path.metadata().and_then(|about| about.modified()).ok();
    picture::all_in(folder).any(|saved| {
        let saved_at = modified(&saved.path.with_extension(MEASURED_EXTENSION));
        let later_s = Position::of(record).overlap_s(&saved.record);
        later_s.is_some_and(|later_s| {
            later_s.abs() <= SLACK_S || (!saved.record.recovered && saved_at > modified(path))
        })
    })
}

fn remove_where(folder: &Path, record: &PictureRecord, superseded: impl Fn(&str, i64) -> bool) {
    for name in layout::files(folder) {
        let later_s = Position::parse(&name).and_then(|position| position.overlap_s(record));
        if later_s.is_some_and(|later_s| superseded(&name, later_s)) {
            let _ = fs::remove_file(folder.join(name));
        }
    }
}
