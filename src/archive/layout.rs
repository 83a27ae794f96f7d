//! What files and folders are called, and where they are.

use std::fs::{self, FileType};
use std::path::{Path, PathBuf};

use chrono::{DateTime, NaiveDateTime, Utc};

/// Holds the lock and whatever else the daemon remembers.
pub const STATE_FOLDER: &str = ".sstvd";
pub const STACKS_FOLDER: &str = "stacks";
pub const PASS_FILE: &str = "pass.json";
/// Lies in a pass's folder until the pass has been finished.
pub(super) const OPEN_MARKER: &str = ".receiving";
pub const MEASURED_EXTENSION: &str = "measured";
/// Pictures are looked for this many folders deep.
pub const MAX_DEPTH: usize = 6;
const STAMP: &str = "%Y%m%dT%H%M%SZ";
const STAMP_BYTES: usize = 16;
/// Leaves room for a time, a mode and an extension in a name of 255 bytes.
const MAX_LABEL_BYTES: usize = 120;

pub fn stamp(time: DateTime<Utc>) -> String {
    time.format(STAMP).to_string()
}

/// The time with which a name starts.
pub fn stamped_time(name: &str) -> Option<DateTime<Utc>> {
    let time = NaiveDateTime::parse_from_str(name.get(..STAMP_BYTES)?, STAMP);
    Some(time.ok()?.and_utc())
}

/// Any text as part of a file name: one visible component that FAT, shells and URLs all take.
pub fn label(text: &str) -> String {
    let mut label = String::new();
    for letter in text.chars() {
        let plain = letter.is_alphanumeric() || (letter == '-' && !label.is_empty());
        let letter = if plain { letter } else { '_' };
        if label.len() + letter.len_utf8() > MAX_LABEL_BYTES {
            break;
        }
        label.push(letter);
    }
    if label.is_empty() { "_".into() } else { label }
}

/// No two satellites share a folder, and none takes the stacks'.
pub(super) fn satellite_folder(id: &str) -> String {
    let label = label(id);
    if label == id && !id.eq_ignore_ascii_case(STACKS_FOLDER) {
        return label;
    }
    let mut checksum = flate2::Crc::new();
    checksum.update(id.as_bytes());
    format!("{label}-{:08x}", checksum.sum())
}

/// `stem`, `stem-2`, `stem-3` and so on.
pub fn numbered(stem: &str) -> impl Iterator<Item = String> {
    std::iter::once(stem.to_owned()).chain((2..).map(move |number| format!("{stem}-{number}")))
}

/// Whether a name from a record stays inside its folder.
pub(super) fn is_plain_name(name: &str) -> bool {
    !name.is_empty() && !name.starts_with('.') && !name.contains(['/', '\0'])
}

/// The sorted names of a folder's plain files. Links are never followed.
pub fn files(folder: &Path) -> Vec<String> {
    names(folder, FileType::is_file)
}

/// The sorted names of the visible folders in a folder, apart from the stacks'.
pub fn folders(folder: &Path) -> Vec<String> {
    let mut names = names(folder, FileType::is_dir);
    names.retain(|name| !name.starts_with('.') && name != STACKS_FOLDER);
    names
}

/// Every folder that may hold a pass.
pub(super) fn pass_folders(root: &Path) -> impl Iterator<Item = PathBuf> {
    folders(root).into_iter().flat_map(move |satellite| {
        let satellite = root.join(satellite);
        let passes = folders(&satellite).into_iter();
        passes.map(move |pass| satellite.join(pass))
    })
}

/// Of the sorted names of a folder's files, the PNGs that have a JSON of the same stem.
pub fn pictures(files: &[String]) -> impl Iterator<Item = &String> {
    let has_record = |stem: &str| files.binary_search(&format!("{stem}.json")).is_ok();
    let visible = files.iter().filter(|name| !name.starts_with('.'));
    visible.filter(move |name| name.strip_suffix(".png").is_some_and(has_record))
}

/// The pictures in a folder and in those within it.
pub fn pictures_below(folder: &Path) -> Vec<PathBuf> {
    let (mut found, mut level) = (Vec::new(), vec![folder.to_owned()]);
    for _ in 0..=MAX_DEPTH {
        for folder in std::mem::take(&mut level) {
            found.extend(pictures(&files(&folder)).map(|name| folder.join(name)));
            level.extend(folders(&folder).iter().map(|name| folder.join(name)));
        }
    }
    found
}

fn names(folder: &Path, wanted: fn(&FileType) -> bool) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<String> = entries
        .filter(|entry| entry.file_type().is_ok_and(|kind| wanted(&kind)))
        .filter_map(|entry| entry.file_name().into_string().ok())
        .collect();
    names.sort_unstable();
    names
}
