//! The best elements that the configured sources have given.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use chrono::{DateTime, TimeDelta, Utc};

use super::age::{FRESH_DAYS, is_fresh};
use super::cache::Cache;
use super::formats::{self, Listing};
use super::policy::{self, Attempt, MIN_INTERVAL, Outcome};
use super::{Fetch, FetchError, SIZE_LIMIT_MB};
use crate::config::{Config, ElementSource, ElementSources, NORAD_PLACEHOLDER, read_limited};
use crate::orbit::Elements;

/// How often files, and downloads by other processes, are looked at.
const REREAD: TimeDelta = TimeDelta::minutes(10);
/// Elements dated further ahead are a mistake, and would outrank every later set.
const MAX_LEAD: TimeDelta = TimeDelta::days(30);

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
    pub fn visit(config: &Config) -> Self {
        Self {
            copies_files: false,
            ..Self::open(&config.elements, &config.output.state_directory())
        }
    }

    /// The newest set, unless the first source that has one is a file that is not far behind.
    pub fn get(&self, norad_id: u32) -> Option<&Elements> {
        let sources = self.settings.sources.iter();
        let offers = sources.filter_map(|source| Some((source, self.newest(source, norad_id)?)));
        let (first_source, first) = offers.clone().next()?;
        let (_, newest) = offers.rev().max_by_key(|(_, elements)| elements.epoch())?;
        let is_close = (newest.epoch() - first.epoch()).num_days() < FRESH_DAYS;
        let is_file = matches!(first_source, ElementSource::File(_));
        Some(if is_file && is_close { first } else { newest })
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
        self.get(norad_id).is_none() && self.settings.sources.iter().all(is_read)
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
        let chosen =
            |store: &Self| -> Vec<_> { wanted.iter().map(|id| store.get(*id).cloned()).collect() };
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
                    ElementSource::File(path) => self.consult_file(path, norad_id, &mut report),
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
                let newest = self.newest(&source, norad_id);
                !(works && newest.is_some_and(|elements| is_fresh(elements, now)))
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

    fn newest(&self, source: &ElementSource, norad_id: u32) -> Option<&Elements> {
        let offers = self.offers(source, norad_id);
        offers.into_iter().max_by_key(|elements| elements.epoch())
    }

    /// Returns whether the file has the satellite now.
    fn consult_file(&mut self, path: &Path, norad_id: u32, report: &mut Refresh) -> bool {
        let name = path.to_string_lossy();
        let listed = sets_of(self.listed(path), norad_id);
        let listed = listed
            .into_iter()
            .max_by_key(|elements| elements.epoch())
            .cloned();
        let copy = sets_of(self.cached(&name), norad_id)
            .pop()
            .filter(|_| self.copies_files);
        let Some(listed) = listed else {
            match self.files.get(path) {
                Some(
                    Err(why)
                    | Ok(Listing {
                        damage: Some(why), ..
                    }),
                ) => report.add(format!("{name}: {why}")),
                _ if copy.is_some() => {
                    report.add(format!("{name}: NORAD number {norad_id} has gone from it"))
                }
                _ => {}
            }
            return false;
        };
        if self.copies_files && copy.is_none_or(|copy| copy.epoch() != listed.epoch()) {
            let lock = self.cache.lock();
            let copies = &mut self.cache.edit(&name).elements;
            copies.retain(|copy| copy.norad_id() != norad_id);
            copies.push(listed);
            if let Err(error) = lock.and_then(|lock| self.cache.save(&lock)) {
                tracing::warn!("cannot write {}: {error}", self.cache.file().display());
            }
        }
        true
    }

    /// When the request may be sent; `None` if the address has never been asked.
    fn due(&self, request: &Request) -> Option<DateTime<Utc>> {
        let own = self.attempt(&request.address());
        let own = own.map(|last| last.due(request.now, self.settings.refresh));
        let addresses = request.addresses();
        let attempts = addresses.iter().filter_map(|address| self.attempt(address));
        own.max(policy::paused_until(attempts, request.now))
    }

    fn download_if_due(&mut self, request: &Request, fetch: &mut dyn Fetch, report: &mut Refresh) {
        let (address, now) = (request.address(), request.now);
        self.notice_rewind(request);
        if self.due(request) > Some(now) && !self.is_under_way(&address) {
            return;
        }
        let lock = self.cache.lock();
        if self.due(request) > Some(now) {
            return;
        }
        let save = |cache: &mut Cache| match &lock {
            Ok(lock) => cache.save(lock).map_err(|error| error.to_string()),
            Err(error) => Err(error.to_string()),
        };
        // Recorded before it is sent, so that a crash loop cannot repeat it.
        let previous = self.attempt(&address).cloned();
        let attempt = |outcome| Some(Attempt::after(previous.as_ref(), now, outcome));
        self.cache.edit(&address).attempt = attempt(Outcome::Failed(UNFINISHED.into()));
        match save(&mut self.cache) {
            Ok(()) => self.unwritable_since = None,
            // A process that has itself lived through the interval needs no record to keep it.
            Err(_) if now - *self.unwritable_since.get_or_insert(now) >= MIN_INTERVAL => {}
            Err(error) => {
                self.cache.edit(&address).attempt = previous;
                return report.add(format!(
                    "downloads are put off, as they cannot be recorded in {}: {error}; run \
                     with sudo or as the daemon's user, or make room on the disk",
                    self.cache.file().display()
                ));
            }
        }
        let reply = fetch.fetch(&address);
        let entry = self.cache.edit(&address);
        entry.attempt = attempt(take_reply(reply, request, &mut entry.elements));
        if let Err(error) = save(&mut self.cache) {
            report.add(format!(
                "cannot write {}: {error}",
                self.cache.file().display()
            ));
        }
    }

    /// Whether another process may be downloading it, so that its result is worth waiting for.
    fn is_under_way(&self, address: &str) -> bool {
        let last = self.attempt(address);
        last.is_some_and(|last| matches!(&last.outcome, Outcome::Failed(why) if why == UNFINISHED))
    }

    fn notice_rewind(&mut self, request: &Request) {
        let (address, now) = (request.address(), request.now);
        let last = self.attempt(&address).cloned();
        if last.is_some_and(|mut last| last.notice_rewind(now)) {
            let lock = self.cache.lock();
            if let Some(last) = &mut self.cache.edit(&address).attempt {
                last.notice_rewind(now);
            }
            // Unsaved, it only makes the wait start again with the next process.
            let _ = lock.and_then(|lock| self.cache.save(&lock));
        }
    }

    /// Returns whether the last request went well.
    fn judge_download(&self, request: &Request, report: &mut Refresh) -> bool {
        let due = self.due(request).filter(|due| *due > request.now);
        report.next = report.next.min(due.unwrap_or(report.next));
        let why = match self.attempt(&request.address()).map(|last| &last.outcome) {
            Some(Outcome::Good) => return true,
            Some(Outcome::Absent) | None => return false,
            Some(Outcome::Failed(why) | Outcome::Unreachable(why)) => why.clone(),
            Some(Outcome::Refused(status @ 300..400)) => {
                format!("it has moved (HTTP {status}); put its new address in [elements]")
            }
            Some(Outcome::Refused(status)) => format!("it answered HTTP {status}"),
        };
        let again = due.map(|due| due.format("; next try at %F %R UTC").to_string());
        report.add(format!(
            "{}: {why}{}",
            request.label(),
            again.unwrap_or_default()
        ));
        false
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

const UNFINISHED: &str = "the last download was interrupted";

/// One satellite, wanted from one source on the web.
struct Request<'a> {
    template: &'a str,
    wanted: &'a [u32],
    norad_id: u32,
    now: DateTime<Utc>,
}

impl Request<'_> {
    fn address(&self) -> String {
        address(self.template, self.norad_id)
    }

    /// Those of all wanted satellites at this source.
    fn addresses(&self) -> std::collections::BTreeSet<String> {
        self.wanted
            .iter()
            .map(|id| address(self.template, *id))
            .collect()
    }

    /// The address without password and query, either of which may be secret.
    fn label(&self) -> String {
        let Ok(url) = url::Url::parse(&self.address()) else {
            return "a malformed address".into();
        };
        format!("{}{}", url.origin().ascii_serialization(), url.path())
    }
}

fn address(template: &str, norad_id: u32) -> String {
    template.replace(NORAD_PLACEHOLDER, &norad_id.to_string())
}

fn sets_of(all: &[Elements], norad_id: u32) -> Vec<&Elements> {
    all.iter()
        .filter(|set| set.norad_id() == norad_id)
        .collect()
}

/// Adds a reply's newer sets to `kept`. Nothing is ever taken away.
fn take_reply(
    reply: Result<Vec<u8>, FetchError>,
    request: &Request,
    kept: &mut Vec<Elements>,
) -> Outcome {
    let is_per_satellite = request.template.contains(NORAD_PLACEHOLDER);
    let listing = match reply.map(|body| formats::parse(&body)) {
        Ok(Ok(listing)) => listing,
        Ok(Err(why)) => return Outcome::Failed(format!("its reply is of no use: {why}")),
        Err(FetchError::Status(404)) if is_per_satellite => return Outcome::Absent,
        Err(FetchError::Status(status)) => return Outcome::Refused(status),
        Err(FetchError::Network(why)) => return Outcome::Failed(why),
        Err(FetchError::Unreachable(why)) => return Outcome::Unreachable(why),
    };
    let is_plausible = |set: &Elements| set.epoch() - request.now < MAX_LEAD;
    if listing.elements.is_empty() {
        return Outcome::Absent;
    } else if !listing.elements.iter().any(is_plausible) {
        return Outcome::Failed("its elements are dated in the future; check the clock".into());
    }
    kept.extend(listing.elements.into_iter().filter(is_plausible));
    kept.sort_by_key(|set| (set.norad_id(), std::cmp::Reverse(set.epoch())));
    kept.dedup_by_key(|set| set.norad_id());
    match listing.damage {
        Some(why) if sets_of(kept, request.norad_id).is_empty() => {
            Outcome::Failed(format!("its reply is damaged: {why}"))
        }
        _ => Outcome::Good,
    }
}
