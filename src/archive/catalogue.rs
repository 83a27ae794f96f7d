//! Paged listings of an archive, for readers that hold no lock.
//!
//! Names are cached, and the satellite of each picture that lies outside a pass. Other records are
//! read for the page that is asked for.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use chrono::{DateTime, Utc};

use super::layout::{self, OPEN_MARKER, PASS_FILE};
use super::{Pass, PassRecord, Picture, WatchRecord, picture, read_json, watch};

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

/// What a listing is narrowed to: a satellite's ID, or that and a period.
pub struct Selection<'a> {
    satellite: Option<&'a str>,
    period: Option<Range<DateTime<Utc>>>,
}

impl<'a> From<Option<&'a str>> for Selection<'a> {
    fn from(satellite: Option<&'a str>) -> Self {
        (satellite, None).into()
    }
}

impl<'a> From<(Option<&'a str>, Option<Range<DateTime<Utc>>>)> for Selection<'a> {
    fn from((satellite, period): (Option<&'a str>, Option<Range<DateTime<Utc>>>)) -> Self {
        Self { satellite, period }
    }
}

impl Selection<'_> {
    /// Goes by the time in a name, so that no record need be read.
    fn covers(&self, name: &str) -> bool {
        self.period.as_ref().is_none_or(|period| {
            layout::stamped_time(name).is_some_and(|time| period.contains(&time))
        })
    }
}

/// A picture, and the paths of those beside it in a listing.
pub struct Found {
    pub picture: Picture,
    pub newer: Option<PathBuf>,
    pub older: Option<PathBuf>,
}

/// Ordered by time: a pass's name comes first. Loose pictures lie where it, or both, are empty; or
/// deeper, where it has several parts.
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

    fn of(folder: &str) -> Self {
        let (satellite, pass) = folder.split_once('/').unwrap_or((folder, ""));
        Self {
            pass: pass.to_owned(),
            satellite: satellite.to_owned(),
        }
    }

    fn child(&self, name: &str) -> Self {
        Self::of(&self.path().join(name).to_string_lossy())
    }
}

#[derive(Default)]
struct Contents {
    /// The folder's time when it was listed, if it had settled.
    modified: Option<SystemTime>,
    has_record: bool,
    is_open: bool,
    pictures: Vec<String>,
    /// The ID and name of each picture's satellite, where no pass gives them.
    labels: BTreeMap<String, (String, String)>,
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
    pub fn passes<'a>(
        &mut self,
        selection: impl Into<Selection<'a>>,
        offset: usize,
        limit: usize,
    ) -> Page<Pass> {
        self.refresh();
        let selection = selection.into();
        let passes = self
            .of(selection.satellite)
            .filter(|(place, contents)| contents.has_record && selection.covers(&place.pass));
        let places: Vec<&Place> = passes.map(|(place, _)| place).collect();
        Page::of(places.into_iter().rev(), offset, limit, |place| {
            self.read_pass(place)
        })
    }

    /// Each satellite's newest pass, in the order of their folders.
    pub fn last_passes(&mut self) -> Vec<Pass> {
        self.refresh();
        let mut last = BTreeMap::new();
        for (place, contents) in self.places.iter().rev() {
            if contents.has_record && !last.contains_key(&place.satellite) {
                last.extend(self.read_pass(place).map(|pass| (&place.satellite, pass)));
            }
        }
        last.into_values().collect()
    }

    /// The name of each satellite that has a pass or a picture, by its ID.
    pub fn satellites(&mut self) -> BTreeMap<String, String> {
        let passes = self.last_passes().into_iter();
        let passes = passes.map(|pass| (pass.record.satellite, pass.record.satellite_name));
        let labels = self
            .places
            .values()
            .flat_map(|contents| contents.labels.values());
        labels.cloned().chain(passes).collect()
    }

    /// Newest first, with paths relative to the archive.
    pub fn pictures<'a>(
        &mut self,
        selection: impl Into<Selection<'a>>,
        offset: usize,
        limit: usize,
    ) -> Page<Picture> {
        self.refresh();
        let names = self.picture_names(&selection.into());
        Page::of(names.into_iter(), offset, limit, |(name, place)| {
            self.read_picture(place, name)
        })
    }

    /// Any text may be given for the path. A picture outside the selection has no neighbours.
    pub fn picture<'a>(
        &mut self,
        selection: impl Into<Selection<'a>>,
        path: &str,
    ) -> Option<Found> {
        self.refresh();
        let (folder, name) = path.rsplit_once('/').unwrap_or(("", path));
        let Place { satellite, pass } = Place::of(folder);
        let place = self
            .check_known(&satellite, &pass)
            .filter(|place| place.path().as_os_str() == folder)?;
        let listed = &self.places.get(&place)?.pictures;
        let name = listed.iter().find(|known| *known == name)?;
        let names = self.picture_names(&selection.into());
        let at = names.iter().position(|known| *known == (name, &place));
        let beside = |step| {
            let (name, place) = names.get(at?.checked_add_signed(step)?)?;
            Some(place.path().join(name))
        };
        Some(Found {
            picture: self.read_picture(&place, name)?,
            newer: beside(-1),
            older: beside(1),
        })
    }

    /// One pass and its pictures, earliest first. Any text may be given for the folders' names.
    pub fn pass(&mut self, satellite: &str, pass: &str) -> Option<(Pass, Vec<Picture>)> {
        self.refresh();
        let place = self.check_known(satellite, pass)?;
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

    /// Newest first; those with no time in their names come last.
    fn picture_names(&self, selection: &Selection) -> Vec<(&String, &Place)> {
        let wanted = selection
            .satellite
            .map(|id| (id, layout::satellite_folder(id)));
        let is_wanted = |place: &Place, contents: &Contents, name: &String| {
            wanted
                .as_ref()
                .is_none_or(|(id, folder)| match contents.has_record {
                    true => *folder == place.satellite,
                    false => contents.labels.get(name).is_some_and(|(own, _)| own == id),
                })
        };
        let mut names: Vec<(&String, &Place)> = self
            .places
            .iter()
            .flat_map(|(place, contents)| {
                let names = contents
                    .pictures
                    .iter()
                    .filter(move |name| is_wanted(place, contents, name));
                names.map(move |name| (name, place))
            })
            .filter(|(name, _)| selection.covers(name))
            .collect();
        names.sort_by_key(|&(name, _)| {
            (name.starts_with(|first: char| first.is_ascii_digit()), name)
        });
        names.reverse();
        names
    }

    /// Only a folder that a listing has found is looked into, so no name leads out of the archive.
    fn check_known(&mut self, satellite: &str, pass: &str) -> Option<Place> {
        let place = Place {
            pass: pass.to_owned(),
            satellite: satellite.to_owned(),
        };
        self.places.get(&place)?;
        self.check(&place);
        Some(place)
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
        let mut record: PassRecord = read_json(&self.root.join(&folder).join(PASS_FILE)).ok()?;
        // The owner may have deleted some.
        for names in [
            &mut record.pictures,
            &mut record.waterfalls,
            &mut record.recordings,
        ] {
            names.retain(|name| self.root.join(&folder).join(name).exists());
        }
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
        let folders = match place.path().iter().count() < layout::MAX_DEPTH {
            true => layout::folders(&folder),
            false => Vec::new(),
        };
        let settled = |time: &SystemTime| !time.elapsed().is_ok_and(|age| age < SETTLED_AFTER);
        let has_record = has(PASS_FILE) && place.path().iter().count() == 2;
        let loose = layout::pictures(&files).filter(|_| !has_record);
        // A watch has too many pictures to read each one's record.
        let watch =
            (folder.parent().filter(|_| watch::is_day(&place.pass))).and_then(WatchRecord::read);
        let labels = loose.filter_map(|name| {
            if let Some(watch) = &watch {
                return Some((name.clone(), (watch.id.clone(), watch.name.clone())));
            }
            let record = self.read_picture(place, name)?.record;
            let id = record.satellite?;
            Some((
                name.clone(),
                (id.clone(), record.satellite_name.unwrap_or(id)),
            ))
        });
        let contents = Contents {
            labels: labels.collect(),
            modified: modified.filter(settled),
            has_record,
            is_open: has(OPEN_MARKER),
            pictures: layout::pictures(&files).cloned().collect(),
            folders: folders.clone(),
        };
        let before = self
            .places
            .insert(place.clone(), contents)
            .unwrap_or_default()
            .folders;
        for gone in before
            .iter()
            .filter(|name| folders.binary_search(name).is_err())
        {
            let gone = place.child(gone).path();
            self.places
                .retain(|place, _| !place.path().starts_with(&gone));
        }
        for new in folders
            .iter()
            .filter(|name| before.binary_search(name).is_err())
        {
            self.check(&place.child(new));
        }
    }
}
