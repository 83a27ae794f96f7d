//! Keeps the archive within its limits. Only files that a pass's record names, and a watch's
//! own pictures, are ever deleted.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use chrono::{DateTime, Utc};
use serde::Deserialize;
use tracing::warn;

use super::atomic::{self, read_json};
use super::kept::RESERVE_BYTES;
use super::layout::{self, MEASURED_EXTENSION, OPEN_MARKER, PASS_FILE, STACKS_FOLDER};
use super::{PassRecord, PictureRecord, WatchRecord, watch};

const SECONDS_PER_DAY: f64 = 86_400.0;
const MOST_NUMBERED: usize = 9;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limits {
    pub max_age_days: Option<f64>,
    pub max_bytes: Option<u64>,
    pub min_free_bytes: u64,
    /// Whether passes with pictures, and watches' pictures, may go too.
    pub delete_pictures: bool,
}

/// What the limits are judged by, besides the archive's files.
#[derive(Clone, Debug, Default)]
pub struct Circumstances {
    /// A time that has surely come, which the clock alone is not. Without one nothing is too old.
    pub now: Option<DateTime<Utc>>,
    /// `None` if the file system does not say.
    pub free_bytes: Option<u64>,
    /// Pictures that no stack has taken in yet, relative to the archive. Their passes stay.
    pub unstacked: Vec<PathBuf>,
}

/// What enforcing the limits did.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cleanup {
    /// Passes and watches' pictures deleted, and passes whose recordings were.
    pub deleted: usize,
    pub freed_bytes: u64,
    pub used_bytes: u64,
    pub free_bytes: Option<u64>,
    /// False if a limit is still passed.
    pub within_limits: bool,
}

/// In the order in which they go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Recordings,
    SilentPass,
    WatchPicture,
    PassWithPictures,
}

#[derive(Clone, Debug)]
pub(super) struct Item {
    pub kind: Kind,
    pub time: DateTime<Utc>,
    pub bytes: u64,
    /// A pass's folder, or the PNG of a watch's picture.
    pub path: PathBuf,
}

/// Of a pass's record, only what says which files are ours.
#[derive(Deserialize)]
struct Owned {
    satellite: String,
    aos: DateTime<Utc>,
    los: DateTime<Utc>,
    pictures: Vec<String>,
    waterfalls: Vec<String>,
    recordings: Vec<String>,
}

impl Owned {
    /// Anywhere else, the folder is a copy that the user made to keep it.
    fn is_at_home(&self, folder: &Path) -> bool {
        let stamp = layout::stamp(self.aos);
        // It is numbered only if a record that cannot be read has the plain name.
        let record = folder.with_file_name(&stamp).join(PASS_FILE);
        let is_numbered = || {
            let mut names = layout::numbered(&stamp).take(MOST_NUMBERED);
            names.any(|name| folder.ends_with(name))
                && record.exists()
                && read_json::<Self>(&record).is_err()
        };
        let parent = folder.parent().unwrap_or(folder);
        parent.ends_with(layout::satellite_folder(&self.satellite))
            && (folder.ends_with(&stamp) || is_numbered())
    }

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
        files.extend(
            paths(&self.pictures)
                .iter()
                .flat_map(|png| picture_files(png)),
        );
        files.push(folder.join(PASS_FILE));
        files
    }
}

/// What to delete, in order.
pub(super) fn plan(
    mut items: Vec<Item>,
    used_bytes: u64,
    limits: &Limits,
    circumstances: &Circumstances,
) -> Vec<Item> {
    let is_unstacked = |item: &Item| {
        let mut passes = circumstances
            .unstacked
            .iter()
            .filter_map(|path| path.parent());
        passes.any(|pass| pass.iter().count() == 2 && item.path.ends_with(pass))
    };
    items.retain(|item| match item.kind {
        Kind::Recordings | Kind::SilentPass => true,
        Kind::WatchPicture => limits.delete_pictures,
        Kind::PassWithPictures => limits.delete_pictures && !is_unstacked(item),
    });
    let expired = |item: &Item| {
        let age_days = |now: DateTime<Utc>| (now - item.time).as_seconds_f64() / SECONDS_PER_DAY;
        let ages = circumstances.now.map(age_days).zip(limits.max_age_days);
        ages.is_some_and(|(age_days, max_days)| age_days > max_days)
    };
    items.sort_by_key(|item| (!expired(item), item.kind, item.time));

    // No picture goes for a limit that cannot be met. If something else has filled the disk, the
    // rest goes only to leave the next pictures room.
    let deletable_bytes: u64 = items.iter().map(|item| item.bytes).sum();
    let [over, short] = excess_bytes(used_bytes, circumstances.free_bytes, limits);
    let attainable = [over, short]
        .into_iter()
        .filter(|&bytes| bytes <= deletable_bytes);
    let from_any = attainable.max().unwrap_or(0);
    let room = circumstances.free_bytes.unwrap_or(u64::MAX);
    let from_extras = (from_any.max(over)).max(short.min(RESERVE_BYTES.saturating_sub(room)));
    let mut freed_bytes = 0;
    let doomed = items.into_iter().take_while(|item| {
        let wanted_bytes = match item.kind {
            Kind::WatchPicture | Kind::PassWithPictures => from_any,
            Kind::Recordings | Kind::SilentPass => from_extras,
        };
        let is_wanted = freed_bytes < wanted_bytes || expired(item);
        freed_bytes += item.bytes;
        is_wanted
    });
    doomed.collect()
}

pub(super) fn enforce(root: &Path, limits: &Limits, circumstances: &Circumstances) -> Cleanup {
    let (items, used_bytes) = inventory(root);
    let mut cleanup = Cleanup::default();
    for item in plan(items, used_bytes, limits, circumstances) {
        let deleted = match item.kind {
            Kind::WatchPicture => delete_watch_picture(&item.path),
            _ => delete_from_pass(&item.path, item.kind),
        };
        match deleted {
            Ok(()) => {
                cleanup.deleted += 1;
                cleanup.freed_bytes += item.bytes;
            }
            Err(error) => warn!("{error:#}"),
        }
    }
    cleanup.used_bytes = used_bytes - cleanup.freed_bytes;
    cleanup.free_bytes =
        (circumstances.free_bytes).map(|free| free.saturating_add(cleanup.freed_bytes));
    cleanup.within_limits = excess_bytes(cleanup.used_bytes, cleanup.free_bytes, limits) == [0; 2];
    cleanup
}

/// How far the archive is over its size, and the disk short of room.
fn excess_bytes(used_bytes: u64, free_bytes: Option<u64>, limits: &Limits) -> [u64; 2] {
    [
        used_bytes.saturating_sub(limits.max_bytes.unwrap_or(u64::MAX)),
        limits
            .min_free_bytes
            .saturating_sub(free_bytes.unwrap_or(u64::MAX)),
    ]
}

/// What could be deleted, and the size of all our passes and stacks.
fn inventory(root: &Path) -> (Vec<Item>, u64) {
    let stacks = root.join(STACKS_FOLDER);
    let mut used_bytes = folder_bytes(&stacks) + folder_bytes(&stacks.join(layout::STATE_FOLDER));
    let mut items = Vec::new();
    for folder in layout::pass_folders(root) {
        if watch::is_watch_day(&folder) {
            let pictures = watch_pictures(&folder);
            used_bytes += pictures.iter().map(|item| item.bytes).sum::<u64>();
            items.extend(pictures);
            continue;
        }
        if folder.join(OPEN_MARKER).exists() {
            used_bytes += folder_bytes(&folder);
            continue;
        }
        let owned = read_json::<Owned>(&folder.join(PASS_FILE)).ok();
        let Some(owned) = owned.filter(|owned| owned.is_at_home(&folder)) else {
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
                    path: folder.clone(),
                });
            }
        }
    }
    (items, used_bytes)
}

/// Goes by their names, as a watch has too many pictures to read each one's record.
fn watch_pictures(day: &Path) -> Vec<Item> {
    let Some(watch) = day.parent().and_then(WatchRecord::read) else {
        return Vec::new();
    };
    let label = format!("Z_{}_", layout::label(&watch.id));
    let is_at_home =
        (day.parent()).is_some_and(|own| own.ends_with(layout::satellite_folder(&watch.id)));
    let item = |name: &String| {
        let path = day.join(name);
        Some(Item {
            kind: Kind::WatchPicture,
            time: layout::stamped_time(name).filter(|_| is_at_home && name.contains(&label))?,
            bytes: picture_files(&path)
                .iter()
                .map(|file| file_bytes(file))
                .sum(),
            path,
        })
    };
    layout::pictures(&layout::files(day))
        .filter_map(item)
        .collect()
}

fn picture_files(png: &Path) -> [PathBuf; 3] {
    ["json", "png", MEASURED_EXTENSION].map(|end| png.with_extension(end))
}

fn delete_watch_picture(png: &Path) -> Result<()> {
    let record: PictureRecord = read_json(&png.with_extension("json"))?;
    anyhow::ensure!(
        record.watch,
        "{} is not a watch's picture, and stays",
        png.display()
    );
    picture_files(png)
        .iter()
        .try_for_each(|file| atomic::remove(file))?;
    // Stays while anything is in it.
    _ = png.parent().map(fs::remove_dir);
    Ok(())
}

fn delete_from_pass(folder: &Path, kind: Kind) -> Result<()> {
    let path = folder.join(PASS_FILE);
    anyhow::ensure!(
        !folder.join(OPEN_MARKER).exists(),
        "{} is being received again, and stays",
        folder.display()
    );
    let owned: Owned = read_json(&path)?;
    for file in owned.files(folder, true) {
        atomic::remove(&file)?;
    }
    if kind == Kind::Recordings {
        let mut record: PassRecord = read_json(&path)?;
        record.recordings.clear();
        return atomic::write_json(&path, &record);
    }
    for file in owned.files(folder, false) {
        atomic::remove(&file)?;
    }
    // Stays if anything of the user's is in it.
    let _ = fs::remove_dir(folder);
    Ok(())
}

/// Of all files in the archive, also those that the limits do not count as its own.
pub fn size_bytes(root: &Path) -> u64 {
    let (mut folders, mut bytes) = (vec![root.to_owned()], 0);
    while let Some(folder) = folders.pop() {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        for (path, about) in
            entries.filter_map(|entry| Some((entry.path(), entry.metadata().ok()?)))
        {
            match about.is_dir() {
                true => folders.push(path),
                false => bytes += about.len(),
            }
        }
    }
    bytes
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
