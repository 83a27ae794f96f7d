//! The records of merged slides.

use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::layout::{self, STACKS_FOLDER};
use super::{Page, read_json};
use sstv::{ColourRange, Denoise, Mode};

/// The JSON beside a stack. `docs/formats.md` describes each field.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StackRecord {
    pub format: u32,
    pub mode: Mode,
    pub width: u32,
    pub height: u32,
    pub satellite: Option<String>,
    pub satellite_name: Option<String>,
    /// The share of the picture that at least one source received, from 0 to 1.
    pub coverage: f64,
    pub colour_range: ColourRange,
    pub denoise: Denoise,
    /// Whether the owner chose those two with `sstvd render`.
    #[serde(default)]
    pub chosen: bool,
    /// Whether its sources may be of slides that look the same.
    #[serde(default)]
    pub doubtful: bool,
    /// The best comes first.
    pub sources: Vec<StackSource>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StackSource {
    /// The PNG: relative to the archive, or absolute if it lies in another one.
    pub path: PathBuf,
    pub start: Option<DateTime<Utc>>,
    /// Its part of the stack's weight, from 0 to 1.
    pub share: f64,
    /// How far it was moved down and to the right.
    pub shift_rows: i32,
    pub shift_pixels: f64,
}

#[derive(Clone, Debug)]
pub struct Stack {
    /// Of the PNG, relative to the archive.
    pub path: PathBuf,
    pub record: StackRecord,
}

/// A page of an archive's stacks, the newest slide first.
pub fn stacks(root: &Path, offset: usize, limit: usize) -> Page<Stack> {
    let folder = root.join(STACKS_FOLDER);
    let files = layout::files(&folder);
    let names: Vec<&String> = layout::pictures(&files).collect();
    Page::of(names.into_iter().rev(), offset, limit, |name| {
        Some(Stack {
            record: read_json(&folder.join(name).with_extension("json")).ok()?,
            path: Path::new(STACKS_FOLDER).join(name),
        })
    })
}
