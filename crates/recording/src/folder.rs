//! The recordings in a folder and below it.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::input::Input;
use super::{apple, au, compressed, names, sdriq, sigmf, wav};

#[derive(Default)]
pub struct Listing {
    /// In order of their paths.
    pub recordings: Vec<PathBuf>,
    /// Files of other kinds, and what cannot be read.
    pub skipped: Vec<PathBuf>,
}

/// Hidden files do not count. If `path` is no folder, or holds no recording, it is the recording.
pub fn recordings_in(path: &Path) -> Listing {
    let (mut listing, mut seen) = (Listing::default(), HashSet::new());
    let is_folder = path.is_dir() && !super::is_standard_input(path);
    let mut folders = Vec::from_iter(is_folder.then(|| path.to_owned()));
    while let Some(folder) = folders.pop() {
        // A link may lead back to where it is.
        if !seen.insert(folder.canonicalize().unwrap_or(folder.clone())) {
            continue;
        }
        let Ok(entries) = folder.read_dir() else {
            listing.skipped.push(folder);
            continue;
        };
        let visible = entries
            .flatten()
            .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
        for path in visible.map(|entry| entry.path()) {
            match path {
                _ if path.is_dir() => folders.push(path),
                _ if path.is_file() && is_recording(&path) => listing.recordings.push(path),
                _ if is_our_picture(&path) => {}
                _ => listing.skipped.push(path),
            }
        }
    }
    listing.recordings.sort();
    listing.skipped.sort();
    if listing.recordings.is_empty() {
        listing.recordings.push(path.into());
    }
    listing
}

/// By its first bytes; or by its name, for the kinds that have no header.
fn is_recording(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let extension = names::extension(&name);
    let has_header = |input: Input| {
        let kinds = [
            wav::is_wav,
            wav::is_wave64,
            au::is_au,
            apple::is_aiff,
            compressed::is_sound,
        ];
        kinds.iter().any(|is_kind| is_kind(&input)) || compressed::is_likely(&input, &extension)
    };
    Input::open(path).is_ok_and(has_header)
        || ["wav", sdriq::EXTENSION].contains(&extension.as_str())
        || sigmf::pair(path).is_some()
        || names::read(&name, &chrono::Utc).format.is_some()
}

fn is_our_picture(path: &Path) -> bool {
    let is_one_of_three = ["png", "json", "measured"]
        .iter()
        .any(|end| path.extension() == Some(end.as_ref()));
    is_one_of_three && path.with_extension("measured").exists()
}
