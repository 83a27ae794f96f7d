//! What has to be seen to now and then: elements, the disk, the saved state, the rotator.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use tracing::info;

use super::{Station, report};
use crate::archive::Cleanup;
use crate::config::Satellite;
use crate::elements::{self, Orbits, Staleness};
use crate::pipeline::writer::{Job, Report};
use crate::station::heap;
use crate::station::maintenance::{ProvenTime, Request};
use crate::station::scheduler::is_clock_unset;
use crate::station::status::{DiskStatus, ProblemKind, Severity};
use orbit::{Ephemeris, Predictor};

/// A crash takes no more than this off the time listened.
const FLUSH_INTERVAL: Duration = Duration::from_secs(10);
/// For so long at most, a folder that has replaced the archive is not locked.
const INSPECTION_INTERVAL: Duration = Duration::from_secs(5);
/// Passes start it too, so this matters only to a station with none.
const MAINTENANCE_INTERVAL: Duration = Duration::from_secs(6 * 3600);
/// A watch's pictures may come every minute.
const WATCH_MAINTENANCE_INTERVAL: Duration = Duration::from_secs(600);
/// A failed flowgraph counts as a problem until this much listening has gone well.
const DECODER_PROBATION_S: f64 = 10.0;

pub struct Upkeep {
    pub needs_maintenance: bool,
    pub has_state_to_save: bool,
    pub is_tracking: bool,
    pub disk: Option<DiskStatus>,
    pub has_new_pictures: bool,
    pub has_watch_pictures: bool,
    /// By ID, when each was last too much for the computer.
    pub slow_watches: BTreeMap<String, Instant>,
    pub last_give_back: Option<Instant>,
    proven_time: ProvenTime,
    last_inspection: Instant,
    last_flush: Instant,
    last_maintenance: Instant,
    last_decoder_fault: Option<Instant>,
}

impl Upkeep {
    pub fn new() -> Self {
        Self {
            needs_maintenance: true,
            has_state_to_save: false,
            is_tracking: false,
            disk: None,
            // The last run may have stopped before it got to them.
            has_new_pictures: true,
            has_watch_pictures: false,
            slow_watches: BTreeMap::new(),
            last_give_back: None,
            proven_time: ProvenTime::default(),
            last_inspection: Instant::now(),
            last_flush: Instant::now(),
            last_maintenance: Instant::now(),
            last_decoder_fault: None,
        }
    }

    pub fn note_decoder_fault(&mut self) {
        self.last_decoder_fault = Some(Instant::now());
    }
}

impl Station {
    pub(super) fn keep_up(&mut self, now: DateTime<Utc>, steady_now: Instant) {
        let rotator = self.config.rotator.as_ref();
        let pass = rotator.and_then(|rotator| self.scheduler.pass_to_track(&rotator.receiver, now));
        self.point_antenna(pass.cloned(), now);
        self.judge_elements(now);
        self.judge_decoder();
        self.judge_receivers();
        self.judge_watches(steady_now);
        self.give_back_what_is_owed(steady_now);
        self.judge_disk(steady_now);
        if steady_now - self.upkeep.last_inspection >= INSPECTION_INTERVAL {
            self.upkeep.last_inspection = steady_now;
            self.write(Job::Inspect);
        }
        if std::mem::take(&mut self.upkeep.has_state_to_save) {
            self.save_state();
        }
        self.save_hearing();
        if steady_now - self.upkeep.last_flush >= FLUSH_INTERVAL {
            self.upkeep.last_flush = steady_now;
            self.flush();
            heap::release_unused();
        }
        let interval = match self.upkeep.has_watch_pictures {
            true => WATCH_MAINTENANCE_INTERVAL,
            false => MAINTENANCE_INTERVAL,
        };
        if self.upkeep.needs_maintenance || self.upkeep.last_maintenance.elapsed() >= interval {
            (self.upkeep.needs_maintenance, self.upkeep.last_maintenance) = (false, Instant::now());
            self.judge_hearing();
            let now = self.proven_time(now, steady_now);
            self.upkeep.has_watch_pictures = false;
            self.maintenance.send(Request {
                now,
                output: self.config.output.clone(),
                has_new_pictures: std::mem::take(&mut self.upkeep.has_new_pictures),
            });
        }
    }

    /// Without elements, time is counted from a watch's first picture, by when the clock is set.
    fn proven_time(&mut self, now: DateTime<Utc>, steady_now: Instant) -> Option<DateTime<Utc>> {
        if self.config.has_satellites() {
            let issued = self.orbits.elements.values().map(Ephemeris::issued).max();
            return self.upkeep.proven_time.read(issued, now, steady_now);
        }
        let known = (self.state.proven_time).or(self.upkeep.has_watch_pictures.then_some(now));
        let proven = self.upkeep.proven_time.read(known, now, steady_now);
        self.upkeep.has_state_to_save |= proven > self.state.proven_time;
        self.state.proven_time = proven.max(self.state.proven_time);
        proven
    }

    pub(super) fn save_state(&mut self) {
        self.state.settled.clone_from(self.scheduler.settled());
        self.state.heard.clone_from(self.scheduler.heard());
        self.write(Job::State(Arc::new(self.state.clone())));
    }

    fn flush(&self) {
        if !self.passes.is_empty() || self.problems.has(ProblemKind::Archive) {
            self.write(Job::Flush);
        }
    }

    /// Recordings and other programs fill the disk between passes, and people empty it.
    fn note_free_bytes(&mut self, free_bytes: u64) {
        let output = &self.config.output;
        let Some(disk) = &mut self.upkeep.disk else {
            return;
        };
        let is_low = |bytes| bytes < output.limits.min_free_bytes;
        self.upkeep.needs_maintenance |= is_low(free_bytes) != is_low(disk.free_bytes);
        disk.free_bytes = free_bytes;
    }

    fn judge_disk(&mut self, now: Instant) {
        let state = self.pipeline.writer().is_stalled(now).then(|| {
            let folder = self.config.output.directory.display();
            let message = format!(
                "{folder} does not answer, so pictures wait in memory; check its disk or server"
            );
            (Severity::Error, message)
        });
        self.problems.set(ProblemKind::ArchiveStalled, "", state);
    }

    fn note_replaced_archive(&mut self) {
        let message = format!(
            "{} was unmounted or replaced at {}, and pictures go to the folder that is there now; \
             mount the right disk, collect any that were saved meanwhile, and reload sstvd",
            self.config.output.directory.display(),
            Utc::now().format("%F %R UTC")
        );
        // A reload forgets it, as it does any subject that is not in the configuration.
        let state = Some((Severity::Warning, message));
        self.problems
            .set(ProblemKind::ArchiveReplaced, "archive", state);
        self.reporter.forget_status_file();
        self.hearing.is_unsaved = true;
        let upkeep = &mut self.upkeep;
        (upkeep.has_state_to_save, upkeep.needs_maintenance) = (true, true);
        upkeep.has_new_pictures = true;
        self.next_tick = Instant::now();
    }

    pub(super) fn note_archive_change(&self) {
        (self.publisher.archive_revision).send_modify(|revision| *revision += 1);
    }

    pub(super) fn note_report(&mut self, report: Report) {
        match report {
            Report::Pictures(id, count) => {
                self.passes
                    .entry(id)
                    .and_modify(|pass| pass.pictures = count);
                return;
            }
            Report::Recorded(record) => {
                report::log_outcome(&record);
                self.learn_from_pass(&record);
                self.totals.passes += 1;
                self.totals.passes_missed += u64::from(record.outcome.is_missed());
                self.upkeep.has_new_pictures |= !record.pictures.is_empty();
                self.upkeep.needs_maintenance = true;
                self.next_tick = Instant::now();
            }
            Report::Replaced => self.note_replaced_archive(),
            Report::Evicted(cause) => self.eviction = Some(cause),
            Report::FreeBytes(bytes) => return self.note_free_bytes(bytes),
            Report::Fault(fault) => {
                self.upkeep.needs_maintenance |= !self.problems.has(ProblemKind::Archive);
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

    pub(super) fn note_cleanup(&mut self, cleanup: Cleanup, archive_bytes: u64) {
        self.upkeep.disk = cleanup.free_bytes.map(|free_bytes| DiskStatus {
            archive_bytes,
            free_bytes,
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
            let cause = match cleanup
                .free_bytes
                .is_some_and(|free| free < output.limits.min_free_bytes)
            {
                true => "the disk has less room than min_free_gb",
                false => "the archive is larger than max_size_gb",
            };
            let fix = match output.limits.delete_pictures {
                true => "make room",
                false => "make room, or set delete_pictures = true",
            };
            let folder = output.directory.display();
            let message =
                format!("{cause}, and what may be deleted in {folder} is not enough; {fix}");
            (Severity::Warning, message)
        });
        self.problems.set(ProblemKind::LowDisk, "", state);
        self.next_tick = Instant::now();
    }

    pub(super) fn note_orbits(&mut self, mut orbits: Orbits) {
        let unknown = self.config.unknown_satellite(&orbits.lacking);
        orbits
            .problems
            .extend(unknown.map(|error| error.to_string()));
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
            let elements = self.orbits.nearest(*norad_id, now);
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
            let has_decayed = (elements.zip(config.station)).is_some_and(|(elements, place)| {
                Predictor::new(elements, place).look(now).is_none()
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
        let is_unset = (self.orbits.elements.values()).any(|all| is_clock_unset(all, now));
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
        let mut running = self
            .channels
            .values()
            .filter(|channel| !channel.is_stopped && !channel.is_monitor());
        if running.any(|channel| works(channel.heard_s())) {
            self.upkeep.last_decoder_fault = None;
            self.problems.set(ProblemKind::Decoder, "", None);
        }
    }
}
