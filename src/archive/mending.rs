//! What the owner may do to a saved picture: draw it again, remove it, and put it back.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use sstv::Measurements;
use sstv::stacking::compare::{self, Comparison};
use sstv::stacking::sort::SAME_START_S;

use super::atomic::{self, cannot_write, read_json};
use super::layout::{self, MEASURED_EXTENSION, PASS_FILE, STACKS_FOLDER, STATE_FOLDER};
use super::{PassRecord, PictureRecord, measured, picture};

/// Removed pictures wait here, under the paths that they had. No limit deletes them.
const REMOVED_FOLDER: &str = ".removed";

/// A picture, which need not exist, and the archive that it belongs to.
pub struct Located {
    pub root: PathBuf,
    /// Of the PNG, relative to `root`.
    pub path: PathBuf,
}

impl Located {
    /// Takes any of a picture's files. Its archive is the nearest folder that sstvd keeps state in.
    pub fn of(file: &Path) -> Result<Self> {
        let file = std::path::absolute(file.with_extension("png"))?;
        let folder = file.parent().unwrap_or(&file);
        let existing = folder.ancestors().find(|folder| folder.is_dir());
        let existing = existing.context("its folder does not exist")?;
        let file = existing.canonicalize()?.join(file.strip_prefix(existing)?);
        let folders = || file.ancestors().skip(1).take(layout::MAX_DEPTH + 1);
        let has_state = |folder: &&Path| {
            let places = [
                folder.join(STATE_FOLDER),
                folder.join(STACKS_FOLDER).join(STATE_FOLDER),
            ];
            !folder.ends_with(STACKS_FOLDER) && places.iter().any(|place| place.is_dir())
        };
        let root = folders().find(has_state).or(folders().next());
        let root = root.context("it is not in a folder")?;
        Ok(Self {
            path: file.strip_prefix(root)?.to_owned(),
            root: root.to_owned(),
        })
    }

    pub fn file(&self) -> PathBuf {
        self.root.join(&self.path)
    }

    pub fn is_stack(&self) -> bool {
        self.path.parent() == Some(Path::new(STACKS_FOLDER))
    }

    /// Takes it out of the archive and of its pass's record. Gives the folder that it is now in.
    pub fn remove(&self) -> Result<PathBuf> {
        let (file, removed) = (self.file(), self.removed());
        read_json::<PictureRecord>(&file.with_extension("json"))
            .context("it is not a picture of sstvd's")?;
        let stem = removed.file_stem().unwrap_or_default().to_string_lossy();
        let mut names = layout::numbered(&stem).map(|stem| removed.with_file_name(stem + ".json"));
        // One that was removed from this place before makes way.
        if let Some(free) = names.find(|name| !name.exists()) {
            move_files(&removed, &free.with_extension("png"))?;
        }
        move_files(&file, &removed)?;
        list_in_pass(&file)?;
        Ok(self.root.join(REMOVED_FOLDER))
    }

    pub fn restore(&self) -> Result<()> {
        let (file, removed) = (self.file(), self.removed());
        ensure!(
            removed.with_extension("json").exists(),
            "no picture was removed from there; give the path that `sstvd remove` was given"
        );
        ensure!(
            !file.with_extension("json").exists(),
            "another picture has taken its place; move that one away first"
        );
        move_files(&removed, &file)?;
        list_in_pass(&file)
    }

    fn removed(&self) -> PathBuf {
        self.root.join(REMOVED_FOLDER).join(&self.path)
    }
}

/// The record goes last, so that a move that was cut short can be repeated.
fn move_files(from: &Path, to: &Path) -> Result<()> {
    for extension in ["png", MEASURED_EXTENSION, "json"] {
        let (from, to) = (from.with_extension(extension), to.with_extension(extension));
        if from != to && from.exists() {
            let folder = to.parent().unwrap_or(&to);
            let moved = atomic::create_folder(folder).and_then(|()| atomic::rename(&from, &to));
            moved.with_context(|| {
                format!(
                    "{}; run this as the user who owns the archive",
                    cannot_write(&to)
                )
            })?;
        }
    }
    Ok(())
}

/// Brings the record of the picture's pass, if it has one, into line with its folder.
pub fn list_in_pass(picture: &Path) -> Result<()> {
    let (path, folder) = (
        picture.with_file_name(PASS_FILE),
        picture.with_file_name(""),
    );
    if path.exists() {
        let mut record: PassRecord = read_json(&path)?;
        record.pictures = picture::all_in(&folder)
            .filter_map(|picture| picture.name())
            .collect();
        atomic::write_json(&path, &record)?;
    }
    Ok(())
}

/// The picture in or below `folder` that is of the same reception, however it was decoded.
/// The `others` are known not to be.
pub fn same_reception(
    folder: &Path,
    record: &PictureRecord,
    measurements: &Measurements,
    others: &[PathBuf],
) -> Option<(PathBuf, PictureRecord, Measurements)> {
    let is_near = |time: Option<chrono::DateTime<chrono::Utc>>, within_s: f64| {
        let times = record.start.zip(time);
        times.map(|(own, other)| (own - other).as_seconds_f64().abs() <= within_s)
    };
    let mut paths = layout::pictures_below(folder);
    paths.retain(|path| !others.contains(path));
    let same = paths.into_iter().filter_map(|path| {
        // Names give whole seconds, and spare most records from being read.
        let name = path.file_name()?.to_str()?;
        if is_near(layout::stamped_time(name), SAME_START_S + 1.0) == Some(false) {
            return None;
        }
        let other: PictureRecord = read_json(&path.with_extension("json")).ok()?;
        let is_from_there = other.recording == record.recording
            && (other.offset_s - record.offset_s).abs() <= SAME_START_S;
        if other.mode != record.mode || !is_near(other.start, SAME_START_S).unwrap_or(is_from_there)
        {
            return None;
        }
        let (_, theirs) = measured::read(&path.with_extension(MEASURED_EXTENSION)).ok()?;
        let is_equal = measured::fingerprint(&theirs) == measured::fingerprint(measurements);
        let is_same = is_equal
            || compare::shares_noise(&theirs, measurements)
                && !Comparison::of(&theirs, measurements).differs();
        is_same.then_some((is_equal, (path, other, theirs)))
    });
    Some(same.max_by_key(|(is_equal, _)| *is_equal)?.1)
}
