//! What the index knows of one slide, for showing it and for exports.

use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::index::{Group, Member};
use crate::archive::{self, PictureRecord};
use sstv::Mode;

/// With more noise than this, in levels, another copy makes a difference that can be seen.
const VISIBLE_ROUGHNESS: f32 = 5.5;
/// The same, for a picture whose noise has not been measured.
const CLEAN_CNR_DB: f64 = 12.0;

/// Its paths are those of PNGs, relative to the archive.
#[derive(Clone, Debug, Serialize)]
pub struct Slide {
    /// `None` for a single copy, or until the stack is written.
    pub stack: Option<PathBuf>,
    /// The best single reception. `None` if only the stack is left.
    pub best: Option<PathBuf>,
    pub best_start: Option<DateTime<Utc>>,
    pub mode: Mode,
    /// In all, with those of other campaigns and pooled archives.
    pub copies: usize,
    /// Whether some single reception is whole.
    pub complete: bool,
    /// Whether more copies would visibly help.
    pub wants_more: bool,
    /// Whether its copies may be of more than one slide.
    pub doubtful: bool,
    /// False for a picture that has not been compared with the others, and so may repeat one.
    pub sorted: bool,
    /// Its place in the loop, from 1, if that is known.
    pub number: Option<usize>,
    /// How many of its copies are from other campaigns or archives.
    pub copies_from_elsewhere: usize,
    /// Of `best`.
    #[serde(skip)]
    pub record: Option<PictureRecord>,
}

impl Slide {
    /// `None` if it has neither a stack nor a `usable` reception among the `candidates`.
    pub(super) fn of<'a>(
        root: &Path,
        group: &Group,
        candidates: impl IntoIterator<Item = &'a Member>,
        usable: &dyn Fn(&Path, &PictureRecord) -> bool,
    ) -> Option<Self> {
        // An award is for one's own receptions, so those of pooled archives do not count.
        let own = candidates.into_iter();
        let mut own: Vec<_> = own.filter(|member| member.path.is_relative()).collect();
        own.sort_by(|a, b| a.roughness.total_cmp(&b.roughness));
        let mut left = own.iter().filter_map(|member| {
            let record = read_record(root, &member.path)?;
            usable(&member.path, &record).then(|| (member.path.clone(), record))
        });
        let (best, record) = left.next().unzip();
        let stack = group.png().filter(|path| root.join(path).exists());
        let is_complete = record.as_ref().is_some_and(|record| record.complete);
        (best.is_some() || stack.is_some()).then(|| Self {
            stack,
            best,
            best_start: record.as_ref().and_then(|record| record.start),
            mode: group.mode,
            copies: group.members.len(),
            complete: is_complete || left.any(|(_, record)| record.complete),
            wants_more: group.roughness() > VISIBLE_ROUGHNESS,
            doubtful: group.is_doubtful(),
            sorted: true,
            number: own.iter().find_map(|member| Some(member.place? + 1)),
            copies_from_elsewhere: group.members.len() - own.len(),
            record,
        })
    }

    /// The best single one, if any is left.
    pub fn reception(&self) -> Option<(&PathBuf, &PictureRecord)> {
        self.best.as_ref().zip(self.record.as_ref())
    }

    pub(super) fn unsorted(best: PathBuf, record: PictureRecord) -> Self {
        let is_weak = record.cnr_db.is_some_and(|cnr_db| cnr_db < CLEAN_CNR_DB);
        Self {
            stack: None,
            best: Some(best),
            best_start: record.start,
            mode: record.mode,
            copies: 1,
            complete: record.complete,
            wants_more: is_weak || !record.complete,
            doubtful: false,
            sorted: false,
            number: None,
            copies_from_elsewhere: 0,
            record: Some(record),
        }
    }
}

/// `None` if the picture or its record is gone.
pub(super) fn read_record(root: &Path, picture: &Path) -> Option<PictureRecord> {
    let path = root.join(picture);
    let record = archive::read_json(&path.with_extension("json")).ok()?;
    path.exists().then_some(record)
}
