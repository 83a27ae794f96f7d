//! A watch's folder: `watch.json`, any checkpoints, and a folder of pictures for each UTC day.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use chrono::NaiveDate;
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::layout::{self, MEASURED_EXTENSION};
use super::{CheckpointName, FORMAT, Picture, PictureRecord, Rendered, atomic, recovery};

pub(super) const WATCH_FILE: &str = "watch.json";
const DAY: &str = "%Y%m%d";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WatchRecord {
    format: u32,
    pub id: String,
    pub name: String,
}

impl WatchRecord {
    pub fn new(id: &str, name: &str) -> Self {
        Self {
            format: FORMAT,
            id: id.to_owned(),
            name: name.to_owned(),
        }
    }

    pub(super) fn read(folder: &Path) -> Option<Self> {
        atomic::read_json(&folder.join(WATCH_FILE)).ok()
    }

    /// Makes its folder if need be, and returns that.
    pub fn open(&self, root: &Path) -> Result<PathBuf> {
        let folder = root.join(layout::satellite_folder(&self.id));
        let path = folder.join(WATCH_FILE);
        match atomic::read_json::<Self>(&path) {
            Ok(written) if written == *self => {}
            Err(error) if error.is::<atomic::NewerFormat>() => {}
            _ => {
                atomic::create_folder(&folder)
                    .with_context(|| format!("cannot create {}", folder.display()))?;
                atomic::write_json(&path, self)?;
            }
        }
        Ok(folder)
    }

    pub fn save(&self, root: &Path, picture: &Rendered) -> Result<Picture> {
        picture.write(&day_folder(&self.open(root)?, picture.record()))
    }
}

pub(super) fn day_folder(watch: &Path, record: &PictureRecord) -> PathBuf {
    watch.join(record.start.unwrap_or_default().format(DAY).to_string())
}

pub(super) fn is_day(name: &str) -> bool {
    name.len() == 8 && NaiveDate::parse_from_str(name, DAY).is_ok()
}

/// Whether this is a watch's folder for some day.
pub fn is_watch_day(folder: &Path) -> bool {
    let name = folder.file_name().and_then(|name| name.to_str());
    name.is_some_and(is_day) && folder.with_file_name(WATCH_FILE).exists()
}

/// Makes pictures of what a crash left in any watch's folder. None may be in progress.
pub(super) fn recover_all(root: &Path) {
    let folders = layout::folders(root)
        .into_iter()
        .map(|name| root.join(name));
    for folder in folders.filter(|folder| folder.join(WATCH_FILE).exists()) {
        atomic::remove_temporaries(&folder, Duration::ZERO);
        for name in layout::files(&folder) {
            if let Some(name) = CheckpointName::parse(&name) {
                _ = rescue_watch_picture(&folder, &name).inspect_err(|error| warn!("{error:#}"));
            }
        }
    }
}

/// Makes a picture of a checkpoint, unless the save that was cut short can be finished.
pub fn rescue_watch_picture(watch: &Path, name: &CheckpointName) -> Result<()> {
    recovery::rescue(watch, name, |record| {
        let day = day_folder(watch, record);
        atomic::remove_temporaries(&day, Duration::ZERO);
        for path in layout::files(&day).iter().map(|name| day.join(name)) {
            let is_measured = path
                .extension()
                .is_some_and(|end| end == MEASURED_EXTENSION);
            if is_measured && !path.with_extension("json").exists() {
                _ = Rendered::complete(&path).inspect_err(|error| warn!("{error:#}"));
            }
        }
        day
    })
}
