//! Opens and closes passes, receivers and channels as the scheduler says.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use chrono::{DateTime, Utc};
use tracing::{debug, error, info, warn};

use super::channel::Channel;
use super::{Message, OpenPass, Station, callback};
use crate::archive::{PassId, Rendering, WatchRecord};
use crate::config::Receiver;
use crate::pipeline::ChannelId;
use crate::pipeline::writer::{Job, Note};
use crate::radio::{Health, LOSING_SAMPLES, Rig, State, TuningDoubt};
use crate::station::scheduler::{Action, Assignment, Event, Prediction, Role, Subject};
use crate::station::status::{ProblemKind, Severity};
use blocks::Taps;

/// A receiver that is down still delivers silence, so a flowgraph is never this long without news.
const STUCK_AFTER: Duration = Duration::from_secs(45);
/// No single picture takes this long, even on a slow computer.
const LONGEST_JOB: Duration = Duration::from_secs(300);
/// A tick that is this late shows that the whole process stood still, and not one flowgraph.
const PAUSED_AFTER: Duration = Duration::from_secs(10);
/// The decoder mends smaller losses, and every network has some.
const HARMLESS_OVERRUN_S: f64 = 1.0;

impl Station {
    pub(super) fn carry_out(&mut self, actions: Vec<Action>) {
        // First, as a receiver that is released takes its rig along.
        self.judge_rigs();
        for action in actions {
            match action {
                Action::Open(id, pass) => {
                    info!(
                        "{}: pass until {} UTC, {}",
                        pass.satellite.id,
                        pass.los.format("%H:%M:%S"),
                        pass.describe().height()
                    );
                    self.write(Job::Open(id, pass.record()));
                    let pass = OpenPass {
                        prediction: pass,
                        pictures: 0,
                        overrun_s: 0.0,
                        problems: BTreeSet::new(),
                        evidence: None,
                        is_closed: false,
                    };
                    self.passes.insert(id, pass);
                    self.upkeep.has_state_to_save = true;
                    self.note_archive_change();
                }
                Action::Close(id, evidence) => {
                    self.passes
                        .entry(id)
                        .and_modify(|pass| pass.evidence = Some(evidence));
                }
                Action::Missed(pass, absence) => {
                    self.write(Job::Missed(pass.record(), absence));
                    self.upkeep.has_state_to_save = true;
                }
                Action::Tune(receiver, centre_hz) => self.tune(receiver, centre_hz),
                Action::Release(name) => self.tuners.release(&name),
                Action::Listen(assignment) => {
                    let id = assignment.channel;
                    if let Err(error) = self.listen(assignment) {
                        self.fail_channel(id, format!("{error:#}"));
                    }
                }
                Action::Stop(id) => self.stop_channel(id),
            }
        }
    }

    fn tune(&mut self, receiver: Receiver, centre_hz: f64) {
        let name = receiver.name.clone();
        debug!("{name}: tuning to {centre_hz} Hz");
        let report = callback(&self.sender, Message::Health);
        if let Err(error) = self.tuners.tune(receiver, centre_hz, report) {
            self.set_receiver_fault(&name, Some(format!("{error:#}")));
        }
    }

    fn listen(&mut self, assignment: Assignment) -> Result<()> {
        let tuner =
            (self.tuners.open.get(&assignment.receiver)).context("the receiver is not open")?;
        let id = assignment.channel;
        let channel = Channel::new(assignment, tuner.receiver.clone());
        let disk_faults = [
            ProblemKind::LowDisk,
            ProblemKind::Archive,
            ProblemKind::ArchiveStalled,
        ];
        // A watch would fill the disk within days.
        let may_record =
            !channel.is_watch() && !disk_faults.into_iter().any(|kind| self.problems.has(kind));
        if let Subject::Watch(watch) = &channel.assignment.subject {
            let record = WatchRecord::new(&watch.id, &watch.name);
            self.write(Job::Watch(channel.assignment.pass_id, record));
        }
        let output = &self.config.output;
        let taps = Taps {
            level: true,
            waterfall: true,
            preview_s: None,
            iq: output.keep_iq && may_record,
            audio: output.keep_audio && may_record,
        };
        let rendering = Rendering {
            colour_range: output.colour_range,
            denoise: output.denoise,
        };
        // A false error would have one beacon taken for another again and again.
        let error_ppm = match channel.assignment.role {
            Role::Downlink => self.state.error_ppm(&tuner.receiver),
            _ => self.state.sure_error_ppm(&tuner.receiver),
        };
        let error_ppm = error_ppm.unwrap_or(0.0);
        let source = channel.source(self.config.station.map(|place| place.locator()), rendering);
        let watcher = callback(&self.sender, move |progress| {
            Message::Progress(id, progress)
        });
        tuner.attach(
            id,
            channel.listener(self.pipeline.clone(), source, error_ppm, taps, watcher),
        );
        if let Some(rig) = &tuner.rig {
            rig.follow(channel.tuning());
        }
        self.channels.insert(id, channel);
        Ok(())
    }

    fn stop_channel(&mut self, id: ChannelId) {
        if let Some(channel) = self.channels.get_mut(&id) {
            channel.is_stopped = true;
            if let Some(tuner) = self.tuners.open.get(&channel.receiver.name) {
                tuner.detach(id);
            }
        }
    }

    /// The scheduler starts another in its place.
    pub(super) fn fail_channel(&mut self, id: ChannelId, reason: String) {
        self.totals.decoder_faults += 1;
        let message = format!("a receive chain failed, and is started again: {reason}");
        (self.problems).set(ProblemKind::Decoder, "", Some((Severity::Error, message)));
        self.upkeep.note_decoder_fault();
        self.stop_channel(id);
        self.tell_scheduler(Event::ChannelFailed(id, reason));
    }

    pub(super) fn note_health(&mut self, serial: u64, health: Health) {
        let Some(tuner) = self.tuners.open.values_mut().find(|t| t.serial == serial) else {
            return;
        };
        let name = tuner.receiver.name.clone();
        let before = std::mem::replace(&mut tuner.health, health.clone());
        let named = |cause: &dyn Display| format!("{name}: {cause}");
        let input_fault = (health.input_fault(&tuner.receiver.source)).map(|fault| named(&fault));
        // A picture or a beacon has shown that its library tunes it.
        let has_worked = self.state.error_ppm(&tuner.receiver).is_some();
        let doubt = (health.tuning_doubt)
            .filter(|doubt| !(has_worked && *doubt == TuningDoubt::BlogV4))
            .map(|doubt| named(&doubt));
        if health.has_fallen_behind && !before.has_fallen_behind {
            warn!("{}", named(&LOSING_SAMPLES));
        }
        for pass in self.passes_served_by(&name) {
            let lost_s = health.lost_s - before.lost_s;
            if lost_s > 0.0 {
                self.write(Job::Note(pass, Note::LostSeconds(lost_s)));
            }
            if health.overruns > before.overruns {
                let overrun_s = self.passes.get_mut(&pass).map_or(lost_s, |open| {
                    open.overrun_s += lost_s;
                    open.overrun_s
                });
                if overrun_s > HARMLESS_OVERRUN_S {
                    self.note_too_slow(pass);
                }
            }
            for fault in input_fault.iter().chain(&doubt) {
                self.write(Job::Note(pass, Note::Warning(fault.clone())));
            }
        }
        if health.leaders > before.leaders {
            self.hold_for_picture(&name);
        }
        // Before it has measured a level, a receiver has nothing to say about its input.
        if health.level.is_some() {
            for (kind, message) in [
                (ProblemKind::ReceiverInput, input_fault),
                (ProblemKind::ReceiverTuning, doubt),
            ] {
                let state = message.map(|message| (Severity::Warning, message));
                self.problems.set(kind, &name, state);
            }
        }
        match &health.state {
            State::Fault(cause) => {
                self.set_receiver_fault(&name, Some(cause.clone()));
            }
            State::Streaming if health.is_measured() => self.set_receiver_fault(&name, None),
            // A pass can use it already. One that is only being checked would be closed on this.
            State::Streaming if !self.channels.is_empty() => {
                self.tell_scheduler(Event::Receiver(name, None));
            }
            State::Streaming | State::Opening => {}
        }
    }

    /// What a closed receiver's rig last said stands until it is opened again.
    fn judge_rigs(&mut self) {
        for (name, tuner) in &self.tuners.open {
            let Some(outcome) = tuner.rig.as_ref().map_or(Some(Ok(())), Rig::outcome) else {
                continue;
            };
            let is_untunable = outcome.as_ref().is_err_and(|fault| fault.is_out_of_reach);
            self.scheduler.set_untunable(name, is_untunable);
            let fault = outcome.err().map(|cause| format!("{name}: {cause}"));
            if let Some(fault) = &fault {
                for pass in self.passes_served_by(name) {
                    self.write(Job::Note(pass, Note::Warning(fault.clone())));
                }
            }
            let state = fault.map(|message| (Severity::Warning, message));
            self.problems.set(ProblemKind::RadioControl, name, state);
        }
    }

    /// A leader tone keeps the search on its downlink, as a carrier that came and went would.
    fn hold_for_picture(&mut self, receiver: &str) {
        let channel = self.channels_on(receiver).next();
        if let Some(id) = channel.map(|channel| channel.assignment.channel) {
            self.tell_scheduler(Event::Carrier(id, true));
            self.tell_scheduler(Event::Carrier(id, false));
        }
    }

    fn channels_on(&self, receiver: &str) -> impl Iterator<Item = &Channel> {
        (self.channels.values()).filter(move |c| c.receiver.name == receiver && !c.is_stopped)
    }

    fn passes_served_by(&self, receiver: &str) -> BTreeSet<PassId> {
        self.channels_on(receiver)
            .map(|channel| channel.assignment.pass_id)
            .collect()
    }

    fn set_receiver_fault(&mut self, name: &str, fault: Option<String>) {
        self.tell_scheduler(Event::Receiver(name.to_owned(), fault));
        self.judge_receivers();
    }

    pub(super) fn give_up_on_the_stuck(&mut self, now: Instant) {
        let crashed = self
            .tuners
            .open
            .values()
            .filter(|tuner| tuner.has_crashed());
        let crashed: Vec<_> = crashed.map(|t| (t.receiver.clone(), t.centre_hz)).collect();
        for (receiver, centre_hz) in crashed {
            error!(
                "{}: its thread crashed, and is started again",
                receiver.name
            );
            self.tuners.release(&receiver.name);
            self.tune(receiver, centre_hz);
        }
        let was_paused = Instant::now() > self.next_tick + PAUSED_AFTER;
        let mut stuck = Vec::new();
        for (id, channel) in &mut self.channels {
            if was_paused {
                channel.last_event = now;
            } else if !channel.is_stuck && now - channel.last_event > STUCK_AFTER {
                channel.is_stuck = true;
                stuck.push(*id);
            }
        }
        for id in stuck {
            self.fail_channel(id, "it stopped making progress".into());
        }
    }

    /// A thread cannot be killed, so one that hangs is left to systemd's watchdog. A disk that hangs
    /// is not: a restart would hang on it too, and lose the pictures that wait for it.
    pub(super) fn is_making_progress(&self, now: Instant) -> bool {
        let is_disk_stalled = self.pipeline.writer().is_stalled(now);
        self.pipeline.rendering_for(now) < LONGEST_JOB
            && (self.element_updater.busy_for(now) < 12 * LONGEST_JOB || is_disk_stalled)
            && self.channels.values().all(|channel| !channel.is_stuck)
    }

    /// Follows the pass, waits where it will rise, or parks once it is over.
    pub(super) fn point_antenna(&mut self, pass: Option<Prediction>, now: DateTime<Utc>) {
        let (Some(rotator), Some(settings)) = (&self.rotator, &self.config.rotator) else {
            return self.problems.set(ProblemKind::Rotator, "", None);
        };
        let look = pass.and_then(|pass| pass.predictor.look(now.max(pass.aos)));
        let was_tracking = std::mem::replace(&mut self.upkeep.is_tracking, look.is_some());
        match (look, settings.park_deg) {
            (Some(look), _) => rotator.point(look.azimuth_deg, look.elevation_deg.max(0.0)),
            (None, Some((azimuth, elevation))) if was_tracking => rotator.park(azimuth, elevation),
            (None, _) => {}
        }
        let fault =
            (rotator.fault()).map(|cause| format!("rotator at {}: {cause}", settings.address));
        if let Some(fault) = &fault {
            let served = self
                .channels
                .values()
                .filter(|c| c.receiver.name == settings.receiver);
            for channel in served {
                let note = Note::Warning(fault.clone());
                self.write(Job::Note(channel.assignment.pass_id, note));
            }
        }
        let state = fault.map(|message| (Severity::Warning, message));
        self.problems.set(ProblemKind::Rotator, "", state);
    }
}
