//! When watches must stand back, what troubles them, and how they are doing.

use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::Station;
use crate::archive::PassId;
use crate::radio;
use crate::station::status::{ProblemKind, WatchStatus};

/// A watch has no next pass to show that the computer keeps up again.
const SLOW_FOR: Duration = Duration::from_secs(3600);

impl Station {
    /// Why they would cost a satellite's picture, to follow "because".
    pub(super) fn why_watches_pause(&self) -> Option<&'static str> {
        let is_slow = (self.passes.values())
            .any(|pass| !pass.is_closed && pass.problems.contains(&ProblemKind::TooSlow));
        let least_bytes = self.config.output.limits.min_free_bytes;
        let is_full = self.problems.has(ProblemKind::LowDisk)
            && (self.upkeep.disk).is_some_and(|disk| disk.free_bytes < least_bytes);
        if is_slow {
            Some("the computer needs all its time for a pass")
        } else if is_full && self.config.has_satellites() {
            Some("the room that is left on the disk is kept for passes")
        } else {
            None
        }
    }

    pub(super) fn watch_id(&self, id: PassId) -> Option<String> {
        let watch = self.scheduler.watches().iter().find(|one| one.id == id)?;
        Some(watch.watch.id.clone())
    }

    pub(super) fn judge_watches(&mut self, now: Instant) {
        let has_recovered = |_: &String, last: &mut Instant| now - *last > SLOW_FOR;
        for (id, _) in self.upkeep.slow_watches.extract_if(.., has_recovered) {
            self.problems.set(ProblemKind::TooSlow, &id, None);
        }
    }

    pub(super) fn watch_statuses(&self, now: DateTime<Utc>) -> Vec<WatchStatus> {
        let statuses = self.scheduler.watches().iter().map(|active| {
            let (watch, link) = (&active.watch, &active.link);
            let channel = (link.channel.as_ref()).and_then(|hold| self.channels.get(&hold.id));
            let channel =
                channel.filter(|channel| self.tuners.is_streaming(&channel.receiver.name));
            let slot = link
                .receiver
                .map(|index| &self.scheduler.receivers()[index]);
            let waiting = match slot {
                _ if channel.is_some() => None,
                Some(slot) if slot.fault.is_some() => Some("its receiver is down"),
                Some(_) => Some("its receiver is starting"),
                None if self.scheduler.active_passes().next().is_some() => self
                    .why_watches_pause()
                    .or(Some("a pass needs the receiver")),
                None => self
                    .why_watches_pause()
                    .or(Some("another watch has the receiver")),
            };
            WatchStatus {
                id: watch.id.clone(),
                name: watch.name.clone(),
                frequency_hz: watch.downlink.frequency_hz,
                modulation: radio::modulation(&watch.downlink.flowgraph).to_owned(),
                channel: channel.map(|channel| channel.status(self.pictures.values(), now)),
                waiting: waiting.map(str::to_owned),
            }
        });
        statuses.collect()
    }
}
