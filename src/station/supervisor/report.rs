//! Makes the station's state known: to the live view, systemd and the status file.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, DurationRound, TimeDelta, Utc};
use tracing::{info, warn};

use super::Station;
use super::channel::Channel;
use crate::archive::{Outcome, PassId, PassRecord};
use crate::pipeline::writer::Job;
use crate::station::scheduler::{Prediction, Slot};
use crate::station::status::{
    CurrentPass, Pass, ProblemKind, ReceiverState, ReceiverStatus, SatelliteStatus, Status,
};

const FORECAST_AHEAD: TimeDelta = TimeDelta::days(4);
const FORECAST_INTERVAL: Duration = Duration::from_secs(6 * 3600);
/// In a pass the status file is renewed this often. Otherwise only news is worth wearing the card.
const STATUS_FILE_INTERVAL: Duration = Duration::from_secs(10);

pub struct Reporter {
    started: DateTime<Utc>,
    running_since: Instant,
    forecast_made: Option<Instant>,
    filed: Option<(Instant, Arc<Status>)>,
}

impl Reporter {
    pub fn new(started: DateTime<Utc>) -> Self {
        Self {
            started,
            running_since: Instant::now(),
            forecast_made: None,
            filed: None,
        }
    }

    pub fn forget_forecast(&mut self) {
        self.forecast_made = None;
    }

    pub fn forget_status_file(&mut self) {
        self.filed = None;
    }

    pub fn clock_stepped(&mut self) {
        let uptime = TimeDelta::from_std(self.running_since.elapsed()).unwrap_or_default();
        (self.started, self.forecast_made) = (Utc::now() - uptime, None);
    }

    fn should_file(&self, status: &Status) -> bool {
        let archive_bytes = |status: &Status| status.disk.map(|disk| disk.archive_bytes / 100_000);
        // One that is receiving is seen anew each minute.
        let lasting_receivers = |status: &Status| {
            let mut receivers = status.receivers.clone();
            for receiver in &mut receivers {
                (receiver.last_seen).take_if(|_| receiver.state == ReceiverState::Receiving);
            }
            receivers
        };
        self.filed.as_ref().is_none_or(|(time, old)| {
            (old.summary != status.summary || old.problems != status.problems)
                || (lasting_receivers(old) != lasting_receivers(status)
                    || old.satellites != status.satellites)
                || old.verdict != status.verdict
                || waiting(old).ne(waiting(status))
                || (old.totals != status.totals || archive_bytes(old) != archive_bytes(status))
                || (!status.current_passes.is_empty() && time.elapsed() >= STATUS_FILE_INTERVAL)
        })
    }
}

fn waiting(status: &Status) -> impl Iterator<Item = (&String, &Option<String>)> {
    (status.watches.iter()).map(|watch| (&watch.name, &watch.waiting))
}

pub fn log_outcome(record: &PassRecord) {
    let (satellite, aos) = (&record.satellite, record.aos.format("%F %T"));
    let detail = (record.detail.as_ref()).map_or(String::new(), |detail| format!(" {detail}"));
    let line = format!(
        "{satellite}, pass of {aos} UTC: {}{detail}",
        record.explanation
    );
    match record.outcome {
        Outcome::ReceiverFault | Outcome::DecoderFault | Outcome::DiskFault => warn!("{line}"),
        _ => info!("{line}"),
    }
}

impl Station {
    pub(super) fn publish(&mut self, now: DateTime<Utc>) {
        self.publish_forecast(now);
        let status = Arc::new(self.status(now));
        self.systemd.show(&status.summary);
        if self.reporter.should_file(&status) {
            let watched = |status: &Status| {
                Vec::from_iter(status.watches.iter().map(|watch| watch.channel.is_some()))
            };
            let is_news = self.reporter.filed.as_ref().is_none_or(|(_, old)| {
                !old.current_passes.is_empty() || watched(old) < watched(&status)
            });
            if status.current_passes.is_empty() && is_news {
                info!("{}", activity(&status));
            }
            self.reporter.filed = Some((Instant::now(), status.clone()));
            self.write(Job::Status(status.clone()));
        }
        self.publisher.status.send_replace(status);
        self.send_notices();
    }

    pub(super) fn send_notices(&mut self) {
        for notice in self.problems.take_notices(Instant::now()) {
            let _ = self.publisher.notices.send(notice);
        }
    }

    fn publish_forecast(&mut self, now: DateTime<Utc>) {
        if (self.reporter.forecast_made).is_none_or(|made| made.elapsed() >= FORECAST_INTERVAL) {
            self.reporter.forecast_made = Some(Instant::now());
            let passes = self.scheduler.forecast(now, now + FORECAST_AHEAD);
            let passes = passes.iter().map(Prediction::describe).collect();
            self.publisher.passes.send_replace(Arc::new(passes));
        }
        self.publisher.passes.send_if_modified(|passes| {
            let has_ended = passes.iter().any(|pass| pass.los <= now);
            if has_ended {
                Arc::make_mut(passes).retain(|pass| pass.los > now);
            }
            has_ended
        });
    }

    fn status(&self, now: DateTime<Utc>) -> Status {
        let active_passes = self.scheduler.active_passes();
        let current: Vec<_> = active_passes
            .map(|(id, pass)| self.current_pass(id, pass, now))
            .collect();
        let is_coming = |pass: &&Pass| {
            let is_same =
                |c: &CurrentPass| c.pass.satellite == pass.satellite && pass.aos < c.pass.los;
            pass.aos > now && !current.iter().any(is_same)
        };
        let next_pass = self
            .publisher
            .passes
            .borrow()
            .iter()
            .find(is_coming)
            .cloned();
        let satellite = |satellite: &crate::config::Satellite| SatelliteStatus {
            id: satellite.id.clone(),
            name: satellite.name.clone(),
            norad_id: satellite.norad_id,
            elements_epoch: self
                .orbits
                .nearest(satellite.norad_id, now)
                .map(|set| set.epoch()),
            last_heard: self.scheduler.heard().get(&satellite.id).copied(),
        };
        let mut status = Status {
            format: Status::FORMAT,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            started: self.reporter.started,
            updated: now,
            summary: String::new(),
            problems: self.problems.list(),
            receivers: self.receiver_statuses(),
            satellites: self.config.enabled_satellites().map(satellite).collect(),
            current_passes: current,
            next_pass,
            watches: self.watch_statuses(now),
            disk: self.upkeep.disk,
            totals: self.totals.clone(),
            verdict: self.hearing.findings.verdict.clone(),
            sky: self.hearing.findings.sky.clone(),
        };
        status.summary = match status.problems.first() {
            Some(problem) => format!("{}. Problem: {}", activity(&status), problem.message),
            None => activity(&status),
        };
        status
    }

    fn receiver_statuses(&self) -> Vec<ReceiverStatus> {
        let status = |slot: &Slot| {
            let (name, is_shared) = (slot.receiver.name.clone(), slot.receiver.sharing.is_some());
            ReceiverStatus {
                state: match slot.centre_hz {
                    None if is_shared => ReceiverState::Lent,
                    _ if self.problems.has_for(ProblemKind::ReceiverDown, &name) => {
                        ReceiverState::Down
                    }
                    None => ReceiverState::Idle,
                    Some(_) if self.tuners.is_streaming(&name) => ReceiverState::Receiving,
                    Some(_) => ReceiverState::Starting,
                },
                name,
                centre_hz: slot.centre_hz.filter(|_| slot.fault.is_none()),
                error_ppm: self.state.error_ppm(&slot.receiver),
                last_seen: slot
                    .last_seen
                    .and_then(|time| time.duration_trunc(TimeDelta::minutes(1)).ok()),
            }
        };
        self.scheduler.receivers().iter().map(status).collect()
    }

    fn current_pass(&self, id: PassId, pass: &Prediction, now: DateTime<Utc>) -> CurrentPass {
        let look = pass.predictor.look(now);
        let channels = self.channels.values();
        let channels = channels.filter(|c| {
            c.assignment.pass_id == id
                && !c.is_stopped
                && self.tuners.is_streaming(&c.receiver.name)
        });
        let status = |channel: &Channel| channel.status(self.pictures.values(), now);
        let (beacons, channels): (Vec<_>, Vec<_>) =
            channels.partition(|channel| channel.is_monitor());
        CurrentPass {
            pass: pass.describe(),
            azimuth: look.map_or(0.0, |look| look.azimuth_deg),
            elevation: look.map_or(0.0, |look| look.elevation_deg),
            range_km: look.map_or(0.0, |look| look.range_km),
            pictures: self.passes.get(&id).map_or(0, |pass| pass.pictures as u32),
            channels: channels.into_iter().map(status).collect(),
            beacons: beacons.into_iter().map(status).collect(),
        }
    }
}

fn activity(status: &Status) -> String {
    let current = status.current_passes.iter().map(|current| {
        let (name, until) = (&current.pass.name, current.pass.los.format("%H:%M:%S"));
        let has_picture = current.channels.iter().any(|c| c.picture.is_some());
        match (current.channels.is_empty(), has_picture) {
            (true, _) => format!("{name} is up until {until} UTC, waiting for a receiver"),
            (false, true) => format!("Receiving a picture from {name}"),
            (false, false) => format!("Listening to {name} until {until} UTC"),
        }
    });
    let watches = status.watches.iter().filter_map(|watch| {
        let place = format!("{:.3} MHz", watch.frequency_hz / 1e6);
        match (&watch.channel, &watch.waiting) {
            (Some(channel), _) if channel.picture.is_some() => {
                Some(format!("Receiving a picture on {place}"))
            }
            (Some(_), _) => Some(format!("Watching {place}")),
            (None, Some(cause)) if status.satellites.is_empty() => {
                Some(format!("Not watching {place}, because {cause}"))
            }
            (None, _) => None,
        }
    });
    let next = match &status.next_pass {
        Some(pass) => Some(format!(
            "Next pass: {} at {} UTC, {}",
            pass.name,
            pass.aos.format("%Y-%m-%d %H:%M:%S"),
            pass.height()
        )),
        None if status.satellites.is_empty() => None,
        None => Some(format!(
            "No pass is predicted in the next {} days",
            FORECAST_AHEAD.num_days()
        )),
    };
    Vec::from_iter(current.chain(watches).chain(next)).join(". ")
}
