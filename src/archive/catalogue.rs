//! Paged listings of an archive, for readers that hold no lock.
//!
//! Only names are cached; records are read for the page that is asked for.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::layout::{self, OPEN_MARKER, PASS_FILE};
use super::{Pass, Picture, picture, read_json};

/// The daemon writes to the newest passes, so these are checked on every request.
const NEWEST_CHECKED: usize = 64;
/// Older folders change only by hand or by retention, and take turns to be checked.
const OLDER_CHECKED: usize = 500;
/// File times are coarse (2 s on FAT): a folder changed this lately may change again unnoticed.
const SETTLED_AFTER: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub struct Page<T> {
    /// Of all pages together.
    pub total: usize,
    pub items: Vec<T>,
}

impl<T> Page<T> {
    /// What `read` cannot read is left out of its page.
    pub(super) fn of<N>(
        names: impl ExactSizeIterator<Item = N>,
        offset: usize,
        limit: usize,
        read: impl FnMut(N) -> Option<T>,
    ) -> Self {
        Self {
            total: names.len(),
            items: names.skip(offset).take(limit).filter_map(read).collect(),
        }
    }
}

/// Ordered by time: a pass's name comes first. Loose pictures lie where it, or both, are empty.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    pass: String,
    satellite: String,
}

impl Place {
    fn path(&self) -> PathBuf {
        let parts = [&self.satellite, &self.pass].into_iter();
        parts.filter(|part| !part.is_empty()).collect()
    }
}

#[derive(Default)]
struct Contents {
    /// The folder's time when it was listed, if it had settled.
    modified: Option<SystemTime>,
    has_record: bool,
    is_open: bool,
    pictures: Vec<String>,
    folders: Vec<String>,
}

pub struct Catalogue {
    root: PathBuf,
    places: BTreeMap<Place, Contents>,
    turn: usize,
}

impl Catalogue {
    pub fn new(root: &Path) -> Self {
        Self {
            root: root.to_owned(),
            places: BTreeMap::new(),
            turn: 0,
        }
    }

    /// Catches up with the disk. The first call lists every folder; each listing calls it too.
    pub fn refresh(&mut self) {
        let top = Place {
            pass: String::new(),
            satellite: String::new(),
        };
        self.check(&top);
        let count = self.places.len();
        let due = |at: usize| {
            at + NEWEST_CHECKED >= count || (at + count - self.turn % count) % count < OLDER_CHECKED
        };
        let places = self.places.iter().enumerate();
        let due: Vec<Place> = places
            .filter(|(at, (place, contents))| due(*at) || place.pass.is_empty() || contents.is_open)
            .map(|(_, (place, _))| place.clone())
            .collect();
        self.turn = (self.turn + OLDER_CHECKED) % count;
        for place in due {
            if self.places.contains_key(&place) {
                self.check(&place);
            }
        }
    }

    /// Newest first, with folders relative to the archive.
    pub fn passes(&mut self, satellite: Option<&str>, offset: usize, limit: usize) -> Page<Pass> {
        self.refresh();
        let passes = self
            .of(satellite)
            .filter(|(_, contents)| contents.has_record);
        let places: Vec<&Place> = passes.map(|(place, _)| place).collect();
        Page::of(places.into_iter().rev(), offset, limit, |place| {
            self.read_pass(place)
        })
    }

    /// Newest first, with paths relative to the archive.
    pub fn pictures(
        &mut self,
        satellite: Option<&str>,
        offset: usize,
        limit: usize,
    ) -> Page<Picture> {
        self.refresh();
        let mut pictures: Vec<(&String, &Place)> = self
            .of(satellite)
            .flat_map(|(place, contents)| contents.pictures.iter().map(move |name| (name, place)))
            .collect();
        // Pictures with no time in their names come last.
        pictures.sort_by_key(|&(name, _)| {
            (name.starts_with(|first: char| first.is_ascii_digit()), name)
        });
        Page::of(
            pictures.into_iter().rev(),
            offset,
            limit,
            |(name, place)| self.read_picture(place, name),
        )
    }

    /// One pass and its pictures, earliest first. Any text may be given for the folders' names.
    pub fn pass(&mut self, satellite: &str, pass: &str) -> Option<(Pass, Vec<Picture>)> {
        self.refresh();
        let place = Place {
            pass: pass.to_owned(),
            satellite: satellite.to_owned(),
        };
        self.places.get(&place)?;
        self.check(&place);
        let pass = self.read_pass(&place)?;
        let pictures = self.pictures_of(&pass);
        Some((pass, pictures))
    }

    /// The pictures of a pass that was just listed, earliest first.
    pub fn pictures_of(&self, pass: &Pass) -> Vec<Picture> {
        let folder = self.root.join(&pass.folder);
        let relative = |mut picture: Picture| {
            picture.path = pass.folder.join(picture.name()?);
            Some(picture)
        };
        picture::all_in(&folder).filter_map(relative).collect()
    }

    fn of(&self, satellite: Option<&str>) -> impl Iterator<Item = (&Place, &Contents)> {
        let wanted = satellite.map(layout::satellite_folder);
        let is_wanted =
            move |place: &Place| wanted.as_ref().is_none_or(|id| *id == place.satellite);
        self.places
            .iter()
            .filter(move |(place, _)| is_wanted(place))
    }

    fn read_pass(&self, place: &Place) -> Option<Pass> {
        let folder = place.path();
        let record = read_json(&self.root.join(&folder).join(PASS_FILE)).ok()?;
        Some(Pass { folder, record })
    }

    fn read_picture(&self, place: &Place, name: &str) -> Option<Picture> {
        let path = place.path().join(name);
        let record = read_json(&self.root.join(&path).with_extension("json")).ok()?;
        Some(Picture { path, record })
    }

    /// Lists a folder again if it has changed, and follows up folders that came or went.
    fn check(&mut self, place: &Place) {
        let folder = self.root.join(place.path());
        let modified = folder.metadata().and_then(|about| about.modified()).ok();
        let known = self
            .places
            .get(place)
            .and_then(|contents| contents.modified);
        if modified.is_some() && modified == known {
            return;
        }
        let files = layout::files(&folder);
        let has = |name: &str| files.iter().any(|file| file == name);
        let folders = match place.pass.is_empty() {
            true => layout::folders(&folder),
            false => Vec::new(),
        };
        let settled = |time: &SystemTime| !time.elapsed().is_ok_and(|age| age < SETTLED_AFTER);
        let contents = Contents {
            modified: modified.filter(settled),
            has_record: has(PASS_FILE) && !place.pass.is_empty(),
            is_open: has(OPEN_MARKER),
            pictures: layout::pictures(&files).cloned().collect(),
            folders: folders.clone(),
        };
        let before = self
            .places
            .insert(place.clone(), contents)
            .unwrap_or_default()
            .folders;
        let child = |name: &String| match place.satellite.is_empty() {
            true => Place {
                pass: String::new(),
                satellite: name.clone(),
            },
            false => Place {
                pass: name.clone(),
                satellite: place.satellite.clone(),
            },
        };
        for gone in before
            .iter()
            .filter(|name| folders.binary_search(name).is_err())
        {
            let gone = child(gone);
            self.places.remove(&gone);
            if gone.pass.is_empty() {
                self.places
                    .retain(|place, _| place.satellite != gone.satellite);
            }
        }
        for new in folders
            .iter()
            .filter(|name| before.binary_search(name).is_err())
        {
            self.check(&child(new));
        }
    }
}
