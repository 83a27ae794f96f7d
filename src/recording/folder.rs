//! The recordings in a folder.

use std::path::{Path, PathBuf};

use super::names;

#[rustfmt::skip]
const EXTENSIONS: [&str; 21] = [
    "wav", "rf64", "w64", "aif", "aiff", "aifc", "au", "snd", "caf", "flac", "mp3", "aac", "m4a", "mp4",
    "ogg", "oga", "opus", "mka", "mkv", "webm", "sigmf-meta",
];

/// By name, leaving out hidden files and the folders within. Where there are none, `path` itself.
pub(crate) fn recordings_in(path: &Path) -> Vec<PathBuf> {
    let listing = path
        .read_dir()
        .ok()
        .filter(|_| !super::is_standard_input(path));
    let is_recording = |file: &PathBuf| {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let is_named_so = EXTENSIONS.contains(&names::extension(&name).as_str())
            || names::read(&name, &chrono::Utc).format.is_some();
        is_named_so && !name.starts_with('.') && file.is_file()
    };
    let files = listing
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    let mut found: Vec<PathBuf> = files.filter(is_recording).collect();
    found.sort();
    if found.is_empty() {
        vec![path.into()]
    } else {
        found
    }
}
