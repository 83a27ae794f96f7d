//! A received picture in its folder.

use std::io::Cursor;
use std::path::{Path, PathBuf};

use anyhow::Result;
use image::{ImageFormat, RgbImage};

use super::atomic;
use super::layout;
pub use sstv::stored::{Origin, PictureRecord, Rendering, rounded};

#[derive(Clone, Debug)]
pub struct Picture {
    /// Of the PNG.
    pub path: PathBuf,
    pub record: PictureRecord,
}

impl Picture {
    pub(super) fn name(&self) -> Option<String> {
        Some(self.path.file_name()?.to_str()?.to_owned())
    }
}

/// `20261112T100009Z_iss_robot36`, or without a time `recording_00012s_robot36`.
pub(super) fn stem(record: &PictureRecord) -> String {
    let recording = record.recording.as_deref().map(Path::new);
    let recording = recording.and_then(|name| name.file_stem()?.to_str());
    let source = record.satellite.as_deref().or(recording).map(layout::label);
    let parts = match record.start {
        Some(start) => [Some(layout::stamp(start)), source],
        None => [source, Some(format!("{:05}s", record.offset_s as u64))],
    };
    let parts: Vec<String> = parts.into_iter().flatten().collect();
    format!("{}_{}", parts.join("_"), record.mode.id())
}

/// The pictures in one folder whose records can be read.
pub(super) fn all_in(folder: &Path) -> impl Iterator<Item = Picture> {
    let files = layout::files(folder);
    let paths: Vec<PathBuf> = layout::pictures(&files)
        .map(|name| folder.join(name))
        .collect();
    paths.into_iter().filter_map(|path| {
        let record = atomic::read_json(&path.with_extension("json")).ok()?;
        Some(Picture { path, record })
    })
}

pub fn encode_png(picture: &RgbImage) -> Result<Vec<u8>> {
    let mut png = Cursor::new(Vec::new());
    picture.write_to(&mut png, ImageFormat::Png)?;
    Ok(png.into_inner())
}
