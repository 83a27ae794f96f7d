//! What has to be seen to now and then: elements, the disk, the memory file, the rotator.

use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use tracing::info;

use super::{Station, report};
use crate::archive::{self, Cleanup, Outcome};
use crate::config::Satellite;
use crate::elements::{self, Staleness};
use crate::station::clerk::{Job, Report};
use crate::station::heap;
use crate::station::scheduler::is_clock_unset;
use crate::station::status::{DiskStatus, ProblemKind, Severity};
use crate::station::workers::{Chores, Orbits};

const FLUSH_INTERVAL: Duration = Duration::from_secs(30);
/// Passes start the chores too, so this matters only to a station with none.
const CHORES_INTERVAL: Duration = Duration::from_secs(6 * 3600);
/// A failed flowgraph counts as a problem until this much listening has gone well.
const DECODER_PROBATION_S: f64 = 10.0;

pub struct Upkeep {
    pub has_chores: bool,
    pub has_news_to_remember: bool,
    pub is_tracking: bool,
    pub disk: Option<DiskStatus>,
    has_new_pictures: bool,
    last_flush: Instant,
    last_chores: Instant,
    last_decoder_fault: Option<Instant>,
}

impl Upkeep {
    pub fn new() -> Self {
        Self {
            has_chores: true,
            has_news_to_remember: false,
            is_tracking: false,
            disk: None,
            // The last run may have stopped before it got to them.
            has_new_pictures: true,
            last_flush: Instant::now(),
            last_chores: Instant::now(),
            last_decoder_fault: None,
        }
    }

    pub fn note_decoder_fault(&mut self) {
        self.last_decoder_fault = Some(Instant::now());
    }
}

impl Station {
    pub(super) fn keep_up(&mut self, now: DateTime<Utc>) {
        let rotator = self.config.rotator.as_ref();
        let pass = rotator.and_then(|rotator| self.scheduler.aim(&rotator.receiver, now));
        self.point_antenna(pass.cloned(), now);
        self.judge_elements(now);
        self.judge_decoder();
        if std::mem::take(&mut self.upkeep.has_news_to_remember) {
            self.remember();
        }
        if self.upkeep.last_flush.elapsed() >= FLUSH_INTERVAL {
            self.upkeep.last_flush = Instant::now();
            self.flush();
            self.measure_disk();
            heap::release_unused();
        }
        if self.upkeep.has_chores || self.upkeep.last_chores.elapsed() >= CHORES_INTERVAL {
            (self.upkeep.has_chores, self.upkeep.last_chores) = (false, Instant::now());
            self.housekeeper.send(Chores {
                output: self.config.output.clone(),
                has_new_pictures: std::mem::take(&mut self.upkeep.has_new_pictures),
            });
        }
    }

    pub(super) fn remember(&mut self) {
        self.memory.settled.clone_from(self.scheduler.settled());
        self.memory.heard.clone_from(self.scheduler.heard());
        self.clerk.send(Job::Remember(self.memory.clone()));
    }

    fn flush(&mut self) {
        for channel in self.channels.values_mut().filter(|c| !c.has_finished) {
            if let Some(note) = channel.listened() {
                self.clerk.send(Job::Note(channel.assignment.pass_id, note));
            }
        }
        if !self.passes.is_empty() || self.problems.has(ProblemKind::Archive) {
            self.clerk.send(Job::Flush);
        }
    }

    /// Recordings and other programs fill the disk between chores, and people empty it.
    fn measure_disk(&mut self) {
        let output = &self.config.output;
        let (Some(disk), Ok(free_bytes)) = (
            &mut self.upkeep.disk,
            archive::free_bytes(&output.directory),
        ) else {
            return;
        };
        let is_low = |bytes| bytes < output.limits.min_free_bytes;
        self.upkeep.has_chores |= is_low(free_bytes) != is_low(disk.free_bytes);
        disk.free_bytes = free_bytes;
    }

    pub(super) fn note_archive_change(&self) {
        (self.publisher.archive_revision).send_modify(|revision| *revision += 1);
    }

    pub(super) fn note_report(&mut self, report: Report) {
        report::announce(&self.publisher, &report);
        match report {
            Report::Saved(_) => self.totals.pictures += 1,
            Report::Recorded(record) => {
                self.totals.passes += 1;
                self.totals.passes_missed += u64::from(
                    record.outcome < Outcome::NothingHeard
                        || record.outcome == Outcome::DecoderFault,
                );
                self.upkeep.has_new_pictures |= !record.pictures.is_empty();
                self.upkeep.has_chores = true;
            }
            Report::Fault(fault) => {
                self.upkeep.has_chores |= !self.problems.has(ProblemKind::Archive);
                let state = fault.map(|cause| (Severity::Error, cause));
                // The cause names a different file each time, which is not worth a log line each.
                if state.is_none() || !self.problems.has(ProblemKind::Archive) {
                    self.problems.set(ProblemKind::Archive, "", state);
                }
                return;
            }
        }
        self.note_archive_change();
    }

    pub(super) fn note_cleanup(&mut self, cleanup: Cleanup) {
        self.upkeep.disk = Some(DiskStatus {
            archive_bytes: cleanup.used_bytes,
            free_bytes: cleanup.free_bytes,
        });
        if cleanup.deleted > 0 {
            info!(
                "freed {:.1} MB to keep the disk limits",
                cleanup.freed_bytes as f64 / 1e6
            );
            self.note_archive_change();
            self.flush();
        }
        let output = &self.config.output;
        let state = (!cleanup.within_limits).then(|| {
            let cause = match cleanup.free_bytes < output.limits.min_free_bytes {
                true => "the disk has less room than min_free_gb",
                false => "the archive is larger than max_size_gb",
            };
            let fix = match output.limits.delete_pictures {
                true => "make room",
                false => "make room, or set delete_pictures = true",
            };
            let folder = output.directory.display();
            let message = format!("{cause}, and nothing more in {folder} may be deleted; {fix}");
            (Severity::Warning, message)
        });
        self.problems.set(ProblemKind::LowDisk, "", state);
        self.next_tick = Instant::now();
    }

    pub(super) fn note_orbits(&mut self, orbits: Orbits) {
        for problem in (orbits.problems.iter()).filter(|p| !self.orbits.problems.contains(p)) {
            tracing::warn!("{problem}");
        }
        let has_changed = orbits.elements != self.orbits.elements;
        self.orbits = orbits;
        self.next_tick = Instant::now();
        if has_changed {
            self.replan();
        }
    }

    fn judge_elements(&mut self, now: DateTime<Utc>) {
        let config = self.config.clone();
        let causes = match self.orbits.problems.is_empty() {
            true => String::new(),
            false => format!(" ({})", self.orbits.problems.join("; ")),
        };
        for Satellite { id, norad_id, .. } in config.enabled_satellites() {
            let elements = self.orbits.elements.get(norad_id);
            let missing = elements.is_none().then(|| {
                let message = format!("{id}: waiting for orbital elements{causes}");
                (Severity::Error, message)
            });
            let warning = elements.and_then(|elements| elements::age_warning(elements, now));
            let stale = warning.map(|warning| {
                let severity = match warning.level {
                    Staleness::Ageing => Severity::Warning,
                    Staleness::Stale | Staleness::Useless => Severity::Error,
                };
                (severity, format!("{id}: {warning}{causes}"))
            });
            let has_decayed = elements.is_some_and(|elements| {
                crate::orbit::Predictor::new(elements, config.station)
                    .look(now)
                    .is_none()
            });
            let decayed = has_decayed.then(|| {
                let message =
                    format!("{id}: by its elements it has decayed; set `enabled = false`");
                (Severity::Warning, message)
            });
            self.problems.set(ProblemKind::NoElements, id, missing);
            self.problems
                .set(ProblemKind::StaleElements, id, stale.or(decayed));
        }
        let is_unset = (self.orbits.elements.values()).any(|e| is_clock_unset(e.epoch(), now));
        let unset = is_unset.then(|| {
            let message = "the clock is far behind the orbital elements; waiting for it to be set";
            (Severity::Error, message.to_owned())
        });
        self.problems.set(ProblemKind::Clock, "", unset);
    }

    fn judge_decoder(&mut self) {
        let Some(fault) = self.upkeep.last_decoder_fault else {
            return;
        };
        let works = |heard_s: f64| heard_s.min(fault.elapsed().as_secs_f64()) > DECODER_PROBATION_S;
        let mut running = self.channels.values().filter(|channel| !channel.is_stopped);
        if running.any(|channel| works(channel.heard_s())) {
            self.upkeep.last_decoder_fault = None;
            self.problems.set(ProblemKind::Decoder, "", None);
        }
    }
}
