//! The best elements that the configured sources have given.

mod download;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use chrono::{DateTime, TimeDelta, Utc};

use self::download::Request;
use super::age::{FRESH_DAYS, is_fresh};
use super::cache::Cache;
use super::formats::{self, Listing};
use super::policy::{Attempt, Outcome};
use super::{Fetch, SIZE_LIMIT_MB};
use crate::config::{ElementSource, ElementSources, NORAD_PLACEHOLDER, read_limited};
use orbit::{Elements, Ephemeris};

/// How often files, and downloads by other processes, are looked at.
const REREAD: TimeDelta = TimeDelta::minutes(10);

/// What came of [`Store::refresh`].
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Refresh {
    /// Whether a wanted satellite has other elements than before.
    pub changed: bool,
    /// What is wrong now with each source that was needed.
    pub problems: Vec<String>,
    /// When to call again.
    pub next: DateTime<Utc>,
}

/// The elements in hand, and what is wrong with their sources.
#[derive(Default)]
pub(crate) struct Orbits {
    pub elements: BTreeMap<u32, Ephemeris>,
    /// The satellites that every source has been found not to have.
    pub lacking: Vec<u32>,
    pub problems: Vec<String>,
}

impl Orbits {
    pub fn nearest(&self, norad_id: u32, time: DateTime<Utc>) -> Option<&Elements> {
        Some(self.elements.get(&norad_id)?.nearest(time))
    }
}

#[derive(Clone)]
pub(crate) struct Store {
    settings: ElementSources,
    cache: Cache,
    files: BTreeMap<PathBuf, Result<Listing, String>>,
    /// The daemon copies what files hold, and lives on the copy if a file goes bad.
    copies_files: bool,
    /// Since when requests could not be recorded.
    unwritable_since: Option<DateTime<Utc>>,
}

impl Store {
    /// The daemon's store, holding what files and the cache have. It uses no network.
    pub fn open(settings: &ElementSources, state_directory: &Path) -> Self {
        let mut store = Self {
            settings: settings.clone(),
            cache: Cache::new(state_directory),
            files: BTreeMap::new(),
            copies_files: true,
            unwritable_since: None,
        };
        // The first refresh reports it.
        let _ = store.reread();
        store
    }

    /// A command's store. It shares the daemon's downloads, but takes files as they are now.
    pub fn for_command(settings: &ElementSources, state_directory: &Path) -> Self {
        Self {
            copies_files: false,
            ..Self::open(settings, state_directory)
        }
    }

    /// The sets of all sources, unless the first that has any is a file that is about as fresh.
    pub fn ephemeris(&self, norad_id: u32, now: DateTime<Utc>) -> Option<Ephemeris> {
        let offered = |source| self.offers(source, norad_id).into_iter().cloned();
        let sources = self.settings.sources.iter();
        let all = Ephemeris::new(sources.clone().flat_map(offered))?;
        let (source, first) = (sources.clone())
            .find_map(|source| Some((source, Ephemeris::new(offered(source))?)))?;
        let age = |sets: &Ephemeris| (sets.nearest(now).epoch() - now).abs();
        let is_close = (age(&first) - age(&all)).num_days() < FRESH_DAYS;
        let is_file = matches!(source, ElementSource::File(_));
        Some(if is_file && is_close { first } else { all })
    }

    pub fn orbits(&self, wanted: &[u32], now: DateTime<Utc>, problems: Vec<String>) -> Orbits {
        let entry = |&id: &u32| Some((id, self.ephemeris(id, now)?));
        Orbits {
            elements: wanted.iter().filter_map(entry).collect(),
            lacking: wanted
                .iter()
                .copied()
                .filter(|&id| self.lacks(id))
                .collect(),
            problems,
        }
    }

    /// The set whose epoch is closest to `time`.
    pub fn nearest(&self, norad_id: u32, time: DateTime<Utc>) -> Option<&Elements> {
        let sources = self.settings.sources.iter();
        let offers = sources.flat_map(|source| self.offers(source, norad_id));
        offers.min_by_key(|elements| (elements.epoch() - time).abs())
    }

    /// Whether every source has been read whole, and none has this satellite.
    pub fn lacks(&self, norad_id: u32) -> bool {
        let is_read = |source: &ElementSource| match source {
            ElementSource::File(path) => {
                matches!(self.files.get(path), Some(Ok(Listing { damage: None, .. })))
            }
            ElementSource::Url(template) => self
                .attempt(&address(template, norad_id))
                .is_some_and(|last| matches!(last.outcome, Outcome::Good | Outcome::Absent)),
        };
        self.nearest(norad_id, DateTime::UNIX_EPOCH).is_none()
            && self.settings.sources.iter().all(is_read)
    }

    /// Goes down the sources until each satellite has fresh elements, and downloads what is due.
    pub fn refresh(
        &mut self,
        wanted: &[u32],
        now: DateTime<Utc>,
        fetch: &mut dyn Fetch,
    ) -> Refresh {
        self.update(wanted, now, Some(fetch))
    }

    /// The same without any download.
    pub fn review(&mut self, wanted: &[u32], now: DateTime<Utc>) -> Refresh {
        self.update(wanted, now, None)
    }

    fn update(
        &mut self,
        wanted: &[u32],
        now: DateTime<Utc>,
        mut fetch: Option<&mut dyn Fetch>,
    ) -> Refresh {
        let chosen = |store: &Self| -> Vec<_> {
            wanted.iter().map(|id| store.ephemeris(*id, now)).collect()
        };
        let before = chosen(self);
        let mut report = Refresh {
            changed: false,
            problems: Vec::new(),
            next: now + REREAD,
        };
        if let Err(error) = self.reread() {
            report.add(format!(
                "cannot read {}: {error}",
                self.cache.file().display()
            ));
        }
        let mut needy = wanted.to_vec();
        for source in self.settings.sources.clone() {
            needy.retain(|&norad_id| {
                let works = match &source {
                    ElementSource::File(path) => {
                        self.consult_file(path, norad_id, now, &mut report)
                    }
                    ElementSource::Url(template) => {
                        let request = Request {
                            template,
                            wanted,
                            norad_id,
                            now,
                        };
                        if let Some(fetch) = &mut fetch {
                            self.download_if_due(&request, *fetch, &mut report);
                        }
                        self.judge_download(&request, &mut report)
                    }
                };
                let offers = self.offers(&source, norad_id);
                !(works && offers.iter().any(|elements| is_fresh(elements, now)))
            });
        }
        report.changed = before != chosen(self);
        report
    }

    fn reread(&mut self) -> io::Result<()> {
        for source in &self.settings.sources {
            if let ElementSource::File(path) = source {
                let bytes =
                    read_limited(path, SIZE_LIMIT_MB).map_err(|e| format!("cannot read it: {e}"));
                self.files
                    .insert(path.clone(), bytes.and_then(|bytes| formats::parse(&bytes)));
            }
        }
        self.cache.reload()
    }

    fn listed(&self, path: &Path) -> &[Elements] {
        let listing = self.files.get(path).and_then(|read| read.as_ref().ok());
        listing.map_or(&[], |listing| &listing.elements)
    }

    fn cached(&self, address: &str) -> &[Elements] {
        self.cache.get(address).map_or(&[], |entry| &entry.elements)
    }

    fn attempt(&self, address: &str) -> Option<&Attempt> {
        self.cache.get(address)?.attempt.as_ref()
    }

    fn offers(&self, source: &ElementSource, norad_id: u32) -> Vec<&Elements> {
        match source {
            ElementSource::Url(template) => {
                sets_of(self.cached(&address(template, norad_id)), norad_id)
            }
            ElementSource::File(path) => match sets_of(self.listed(path), norad_id) {
                none if none.is_empty() && self.copies_files => {
                    sets_of(self.cached(&path.to_string_lossy()), norad_id)
                }
                listed => listed,
            },
        }
    }

    /// Returns whether the file has the satellite now.
    fn consult_file(
        &mut self,
        path: &Path,
        norad_id: u32,
        now: DateTime<Utc>,
        report: &mut Refresh,
    ) -> bool {
        let name = path.to_string_lossy();
        let mut listed: Vec<Elements> = sets_of(self.listed(path), norad_id)
            .into_iter()
            .cloned()
            .collect();
        drop_superseded(&mut listed, now);
        let copy = sets_of(self.cached(&name), norad_id);
        if listed.is_empty() {
            match self.files.get(path) {
                Some(
                    Err(why)
                    | Ok(Listing {
                        damage: Some(why), ..
                    }),
                ) => report.add(format!("{name}: {why}")),
                _ if self.copies_files && !copy.is_empty() => {
                    report.add(format!("{name}: NORAD number {norad_id} has gone from it"))
                }
                _ => {}
            }
            return false;
        }
        if self.copies_files
            && !copy
                .iter()
                .map(|set| set.epoch())
                .eq(listed.iter().map(Elements::epoch))
        {
            let lock = self.cache.lock();
            let copies = &mut self.cache.edit(&name).elements;
            copies.retain(|copy| copy.norad_id() != norad_id);
            copies.extend(listed);
            if let Err(error) = lock.and_then(|lock| self.cache.save(&lock)) {
                tracing::warn!("cannot write {}: {error}", self.cache.file().display());
            }
        }
        true
    }
}

impl Refresh {
    fn add(&mut self, problem: String) {
        let problem = problem.replace(char::is_control, " ");
        if !self.problems.contains(&problem) {
            self.problems.push(problem);
        }
    }
}

fn address(template: &str, norad_id: u32) -> String {
    template.replace(NORAD_PLACEHOLDER, &norad_id.to_string())
}

/// Of each satellite, leaves the last set up to `now` and those ahead of it, the latest first.
fn drop_superseded(sets: &mut Vec<Elements>, now: DateTime<Utc>) {
    sets.sort_by_key(|set| (set.norad_id(), std::cmp::Reverse(set.epoch())));
    sets.dedup_by(|earlier, later| {
        earlier.norad_id() == later.norad_id() && later.epoch() <= now.max(earlier.epoch())
    });
}

fn sets_of(all: &[Elements], norad_id: u32) -> Vec<&Elements> {
    all.iter()
        .filter(|set| set.norad_id() == norad_id)
        .collect()
}
