//! Keeps the archive within its limits. Only files that a pass's record names are ever deleted.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use chrono::{DateTime, Utc};
use serde::Deserialize;
use tracing::warn;

use super::PassRecord;
use super::atomic::{self, read_json};
use super::layout::{self, MEASURED_EXTENSION, OPEN_MARKER, PASS_FILE, STACKS_FOLDER};

const SECONDS_PER_DAY: f64 = 86_400.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limits {
    pub max_age_days: Option<f64>,
    pub max_bytes: Option<u64>,
    pub min_free_bytes: Option<u64>,
    /// Whether passes with pictures may go too.
    pub delete_pictures: bool,
}

/// What enforcing the limits did.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cleanup {
    /// Passes deleted, and passes whose recordings were.
    pub deleted: usize,
    pub freed_bytes: u64,
    pub used_bytes: u64,
    pub free_bytes: u64,
    /// False if nothing more may be deleted and a limit is still passed.
    pub within_limits: bool,
}

/// In the order in which they go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Recordings,
    SilentPass,
    PassWithPictures,
}

#[derive(Clone, Debug)]
pub(super) struct Item {
    pub kind: Kind,
    pub time: DateTime<Utc>,
    pub bytes: u64,
    pub folder: PathBuf,
}

/// Of a pass's record, only what says which files are ours.
#[derive(Deserialize)]
struct Owned {
    los: DateTime<Utc>,
    pictures: Vec<String>,
    waterfalls: Vec<String>,
    recordings: Vec<String>,
}

impl Owned {
    /// The record comes last, so that a deletion cut short is taken up again.
    fn files(&self, folder: &Path, recordings: bool) -> Vec<PathBuf> {
        let paths = |names: &[String]| -> Vec<PathBuf> {
            let plain = names.iter().filter(|name| layout::is_plain_name(name));
            plain.map(|name| folder.join(name)).collect()
        };
        if recordings {
            return paths(&self.recordings);
        }
        let mut files = paths(&self.waterfalls);
        for picture in paths(&self.pictures) {
            files
                .extend(["json", "png", MEASURED_EXTENSION].map(|end| picture.with_extension(end)));
        }
        files.push(folder.join(PASS_FILE));
        files
    }
}

/// What to delete, in order.
pub(super) fn plan(
    mut items: Vec<Item>,
    used_bytes: u64,
    free_bytes: u64,
    limits: &Limits,
    now: DateTime<Utc>,
) -> Vec<Item> {
    items.retain(|item| limits.delete_pictures || item.kind != Kind::PassWithPictures);
    let expired = |item: &Item| {
        let age_days = (now - item.time).as_seconds_f64() / SECONDS_PER_DAY;
        limits
            .max_age_days
            .is_some_and(|max_days| age_days > max_days)
    };
    items.sort_by_key(|item| (!expired(item), item.kind, item.time));
    let mut excess_bytes = excess_bytes(used_bytes, free_bytes, limits);
    let doomed = items.into_iter().take_while(|item| {
        let wanted = excess_bytes > 0 || expired(item);
        excess_bytes = excess_bytes.saturating_sub(item.bytes);
        wanted
    });
    doomed.collect()
}

pub(super) fn enforce(
    root: &Path,
    limits: &Limits,
    now: DateTime<Utc>,
    free_bytes: u64,
) -> Cleanup {
    let (items, used_bytes) = inventory(root);
    let mut cleanup = Cleanup::default();
    for item in plan(items, used_bytes, free_bytes, limits, now) {
        match delete(&item) {
            Ok(()) => {
                cleanup.deleted += 1;
                cleanup.freed_bytes += item.bytes;
            }
            Err(error) => warn!("{error:#}"),
        }
    }
    cleanup.used_bytes = used_bytes - cleanup.freed_bytes;
    cleanup.free_bytes = free_bytes.saturating_add(cleanup.freed_bytes);
    cleanup.within_limits = excess_bytes(cleanup.used_bytes, cleanup.free_bytes, limits) == 0;
    cleanup
}

fn excess_bytes(used_bytes: u64, free_bytes: u64, limits: &Limits) -> u64 {
    let over = used_bytes.saturating_sub(limits.max_bytes.unwrap_or(u64::MAX));
    over.max(
        limits
            .min_free_bytes
            .unwrap_or(0)
            .saturating_sub(free_bytes),
    )
}

/// What could be deleted, and the size of all our passes and stacks.
fn inventory(root: &Path) -> (Vec<Item>, u64) {
    let stacks = root.join(STACKS_FOLDER);
    let mut used_bytes = folder_bytes(&stacks) + folder_bytes(&stacks.join(layout::STATE_FOLDER));
    let mut items = Vec::new();
    for folder in layout::pass_folders(root) {
        if folder.join(OPEN_MARKER).exists() {
            used_bytes += folder_bytes(&folder);
            continue;
        }
        let Ok(owned) = read_json::<Owned>(&folder.join(PASS_FILE)) else {
            continue;
        };
        // Pictures that the user decoded into the folder keep their pass too.
        let silent =
            owned.pictures.is_empty() && layout::pictures(&layout::files(&folder)).count() == 0;
        let pass = if silent {
            Kind::SilentPass
        } else {
            Kind::PassWithPictures
        };
        for kind in [Kind::Recordings, pass] {
            let files = owned.files(&folder, kind == Kind::Recordings);
            let bytes = files.iter().map(|path| file_bytes(path)).sum();
            used_bytes += bytes;
            if !files.is_empty() {
                items.push(Item {
                    kind,
                    time: owned.los,
                    bytes,
                    folder: folder.clone(),
                });
            }
        }
    }
    (items, used_bytes)
}

fn delete(item: &Item) -> Result<()> {
    let path = item.folder.join(PASS_FILE);
    anyhow::ensure!(
        !item.folder.join(OPEN_MARKER).exists(),
        "{} is being received again, and stays",
        item.folder.display()
    );
    let owned: Owned = read_json(&path)?;
    for file in owned.files(&item.folder, true) {
        atomic::remove(&file)?;
    }
    if item.kind == Kind::Recordings {
        let mut record: PassRecord = read_json(&path)?;
        record.recordings.clear();
        return atomic::write_json(&path, &record);
    }
    for file in owned.files(&item.folder, false) {
        atomic::remove(&file)?;
    }
    // Stays if anything of the user's is in it.
    let _ = fs::remove_dir(&item.folder);
    Ok(())
}

fn folder_bytes(folder: &Path) -> u64 {
    let names = layout::files(folder);
    names
        .iter()
        .map(|name| file_bytes(&folder.join(name)))
        .sum()
}

fn file_bytes(path: &Path) -> u64 {
    path.symlink_metadata().map_or(0, |about| about.len())
}
