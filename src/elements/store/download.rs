//! Downloads, as the policy allows them.

use chrono::{DateTime, Utc};

use super::{Refresh, Store, address, drop_superseded, sets_of};
use crate::config::NORAD_PLACEHOLDER;
use crate::elements::cache::Cache;
use crate::elements::policy::{self, Attempt, MIN_INTERVAL, Outcome};
use crate::elements::{Fetch, FetchError, formats};
use orbit::{Elements, LONGEST_FORECAST};

const UNFINISHED: &str = "the last download was interrupted";

/// One satellite, wanted from one source on the web.
pub(super) struct Request<'a> {
    pub template: &'a str,
    pub wanted: &'a [u32],
    pub norad_id: u32,
    pub now: DateTime<Utc>,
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

impl Store {
    /// When the request may be sent; `None` if the address has never been asked.
    fn due(&self, request: &Request) -> Option<DateTime<Utc>> {
        let own = self.attempt(&request.address());
        let own = own.map(|last| last.due(request.now, self.settings.refresh));
        let addresses = request.addresses();
        let attempts = addresses.iter().filter_map(|address| self.attempt(address));
        own.max(policy::paused_until(attempts, request.now))
    }

    pub(super) fn download_if_due(
        &mut self,
        request: &Request,
        fetch: &mut dyn Fetch,
        report: &mut Refresh,
    ) {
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
    pub(super) fn judge_download(&self, request: &Request, report: &mut Refresh) -> bool {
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
        let again = due.map(|due| due.format(" (next try at %F %R UTC)").to_string());
        report.add(format!(
            "{}: {why}{}",
            request.label(),
            again.unwrap_or_default()
        ));
        false
    }
}

/// Adds a reply's sets to `kept`. An old set goes only for a new one that is as late.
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
    let is_plausible = |set: &Elements| set.epoch() - request.now < LONGEST_FORECAST;
    if listing.elements.is_empty() {
        return Outcome::Absent;
    } else if !listing.elements.iter().any(is_plausible) {
        return Outcome::Failed("its elements are dated in the future; check the clock".into());
    }
    let mut new: Vec<Elements> = listing.elements.into_iter().filter(is_plausible).collect();
    drop_superseded(&mut new, request.now);
    // A forecast from before a manoeuvre was planned must not stay among those from after it.
    kept.retain(|old| {
        let latest = new.get(new.partition_point(|set| set.norad_id() < old.norad_id()));
        latest.is_none_or(|set| set.norad_id() != old.norad_id() || set.epoch() < old.epoch())
    });
    kept.append(&mut new);
    drop_superseded(kept, request.now);
    match listing.damage {
        Some(why) if sets_of(kept, request.norad_id).is_empty() => {
            Outcome::Failed(format!("its reply is damaged: {why}"))
        }
        _ => Outcome::Good,
    }
}
