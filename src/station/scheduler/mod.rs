//! Decides what each receiver does. It is handed the time and events, and returns actions.

mod active_pass;
mod allocation;
mod beacons;
mod plan;
mod receivers;
#[cfg(test)]
mod tests;
mod tuning;

use std::collections::BTreeMap;

use chrono::{DateTime, TimeDelta, Utc};

pub use crate::pipeline::{ChannelId, PassId};
pub use beacons::fits_beside;
pub use plan::{Prediction, Settled, is_clock_unset};

use self::active_pass::ActivePass;
use self::plan::PassPlan;
use self::receivers::Slot;
use super::status::Heard;
use crate::archive::{Absence, Evidence};
use crate::config::{Config, Downlink, Horizon, Receiver};
use orbit::Ephemeris;
use sstv::Mode;

/// A receiver is opened this long before the rise, to be running by then.
const LEAD: TimeDelta = TimeDelta::seconds(3);
/// A rotator needs this long to swing round.
const ROTATOR_LEAD: TimeDelta = TimeDelta::seconds(90);
/// The carrier search absorbs the Doppler error of a smaller step, so a picture may finish first.
const SMALL_CLOCK_STEP: TimeDelta = TimeDelta::seconds(20);

#[derive(Clone, Debug)]
pub enum Event {
    Carrier(ChannelId, bool),
    PictureStarted(ChannelId, Mode),
    PictureEnded(ChannelId),
    /// From a beacon's monitor.
    LikeSstv(ChannelId),
    /// The channel is gone, and needs no `Stop`.
    ChannelFailed(ChannelId, String),
    /// The receiver of this name delivers samples (`None`), or has this fault.
    Receiver(String, Option<String>),
    /// The clock was set, or the machine slept.
    ClockStepped(TimeDelta),
}

/// To be carried out in order.
#[derive(Clone, Debug)]
pub enum Action {
    Open(PassId, Prediction),
    /// Its channels have been stopped.
    Close(PassId, Evidence),
    /// A pass went by before it could be opened.
    Missed(Prediction, Absence),
    /// Opens the receiver if need be. Its channels have been stopped.
    Tune(Receiver, f64),
    /// Closes the receiver of this name.
    Release(String),
    Listen(Assignment),
    Stop(ChannelId),
}

#[derive(Clone, Debug)]
pub struct Assignment {
    pub channel: ChannelId,
    pub pass_id: PassId,
    pub pass: Prediction,
    pub downlink: Downlink,
    pub receiver: String,
    pub role: Role,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Role {
    Downlink,
    /// With the beacon's name. It has no flowgraph.
    BeaconMonitor(Option<String>),
    /// It starts in the recent past, when the monitor noticed something.
    BeaconDecoder,
}

pub struct Scheduler {
    plan: PassPlan,
    horizon: Horizon,
    active_passes: Vec<ActivePass>,
    slots: Vec<Slot>,
    /// Changed receivers, which wait for the pictures in progress.
    next_receivers: Option<Vec<Receiver>>,
    heard: BTreeMap<String, Heard>,
    started: DateTime<Utc>,
    last_step: DateTime<Utc>,
    /// The time up to which the active passes' time is counted.
    counted: DateTime<Utc>,
    last_id: u64,
    actions: Vec<Action>,
}

impl Scheduler {
    /// `settled` and `heard` are what the last run left.
    pub fn new(now: DateTime<Utc>, settled: Settled, heard: BTreeMap<String, Heard>) -> Self {
        Self {
            plan: PassPlan::new(settled),
            horizon: Horizon::default(),
            active_passes: Vec::new(),
            slots: Vec::new(),
            next_receivers: None,
            heard,
            started: now,
            last_step: now,
            counted: now,
            last_id: 0,
            actions: Vec::new(),
        }
    }

    /// Takes a new configuration or new elements. Passes under way carry on.
    pub fn configure(
        &mut self,
        config: &Config,
        elements: &BTreeMap<u32, Ephemeris>,
        now: DateTime<Utc>,
    ) {
        self.plan
            .configure(config.station, &config.satellites, elements, now);
        self.horizon.clone_from(&config.horizon);
        let receivers = &config.receivers;
        let is_same = self.slots.iter().map(|s| &s.receiver).eq(receivers);
        self.next_receivers = (!is_same).then(|| receivers.to_vec());
    }

    /// Takes note of an event; the next step acts on it.
    pub fn handle(&mut self, event: Event, now: DateTime<Utc>) {
        if let Event::ClockStepped(by) = event {
            self.counted += by;
        }
        self.count_time(now);
        match event {
            Event::Receiver(name, fault) => self.note_receiver(&name, fault),
            Event::ClockStepped(by) => self.note_clock_step(by),
            Event::Carrier(id, _)
            | Event::PictureStarted(id, _)
            | Event::PictureEnded(id)
            | Event::LikeSstv(id)
            | Event::ChannelFailed(id, _) => self.note_channel(id, event, now),
        }
    }

    /// What to do now. Call it after each event, and by [`Self::next_step`].
    pub fn step(&mut self, now: DateTime<Utc>) -> Vec<Action> {
        self.count_time(now);
        self.replace_receivers(now);
        if self.plan.replan(now) {
            self.follow_plan(now);
        }
        self.close(|active| now >= active.pass.los && !active.has_picture(now));
        self.open_due(now);
        self.update_passes(now);
        self.assign_receivers(now);
        self.start_monitors(now);
        self.last_step = now;
        std::mem::take(&mut self.actions)
    }

    /// When a step is next needed if nothing happens; `None` while there is anything to attend to.
    pub fn next_step(&self) -> Option<DateTime<Utc>> {
        if !self.active_passes.is_empty() || self.slots.iter().any(Slot::is_open) {
            return None;
        }
        let rise = self.plan.planned().first().map(|pass| pass.aos - LEAD);
        let checks = self.slots.iter().filter_map(Slot::next_check);
        (checks
            .chain(rise)
            .chain([self.last_step + TimeDelta::hours(1)]))
        .min()
    }

    /// Ends everything, for a shutdown.
    pub fn stop(&mut self, now: DateTime<Utc>) -> Vec<Action> {
        self.count_time(now);
        for active in self.active_passes.iter_mut().filter(|v| now < v.pass.los) {
            (active.evidence.interruptions).insert("sstvd was stopped during the pass.");
        }
        self.close(|_| true);
        (0..self.slots.len()).for_each(|index| self.release(index, now));
        std::mem::take(&mut self.actions)
    }

    pub fn settled(&self) -> &Settled {
        self.plan.settled()
    }

    pub fn heard(&self) -> &BTreeMap<String, Heard> {
        &self.heard
    }

    pub fn forecast(&self, from: DateTime<Utc>, until: DateTime<Utc>) -> Vec<Prediction> {
        self.plan.forecast(from, until)
    }

    /// The passes under way, the most important first.
    pub fn active_passes(&self) -> impl Iterator<Item = (PassId, &Prediction)> {
        self.active_passes
            .iter()
            .map(|active| (active.id, &active.pass))
    }

    /// The pass that this receiver's antenna should follow, or get ready for.
    pub fn pass_to_track(&self, receiver: &str, now: DateTime<Utc>) -> Option<&Prediction> {
        let index = self
            .slots
            .iter()
            .position(|s| s.receiver.name == receiver)?;
        let is_reached =
            |downlink: &Downlink| self.slots[index].receiver.covers(downlink.frequency_hz);
        // Turning away would cost a picture as surely as tuning away.
        let users = self
            .active_passes
            .iter()
            .filter(|active| active.uses(index));
        let current = users.min_by_key(|active| !active.has_picture(now));
        current.map(|active| &active.pass).or_else(|| {
            (self.plan.planned().iter())
                .take_while(|pass| pass.aos - now < ROTATOR_LEAD)
                .find(|pass| pass.satellite.downlinks.iter().any(is_reached))
        })
    }

    fn note_channel(&mut self, id: ChannelId, event: Event, now: DateTime<Utc>) {
        for active in &mut self.active_passes {
            active.note_monitor(id, &event, now);
            if let Some(frequency_hz) = active.note_channel(id, &event, now) {
                let heard = Heard {
                    time: now,
                    frequency_hz,
                };
                self.heard.insert(active.pass.satellite.id.clone(), heard);
            }
        }
    }

    /// Follows each pass behind the horizon mask, and any change in what it should decode.
    fn update_passes(&mut self, now: DateTime<Utc>) {
        let receivers: Vec<_> = self.slots.iter().map(|slot| &slot.receiver).collect();
        for active in &mut self.active_passes {
            let look = active.pass.predictor.look(now);
            active.is_masked =
                look.is_some_and(|look| self.horizon.hides(look.azimuth_deg, look.elevation_deg));
            (self.actions).extend(active.relink(&receivers, now).into_iter().map(Action::Stop));
        }
    }

    /// Each receiver's samples were dated by the old clock, so it has to start again.
    fn note_clock_step(&mut self, by: TimeDelta) {
        self.plan.clock_stepped(by);
        for index in 0..self.slots.len() {
            self.slots[index].clock_stepped(by);
            if by.abs() > SMALL_CLOCK_STEP {
                self.stop_channels(index);
            }
        }
        for active in &mut self.active_passes {
            (active.links.iter_mut()).for_each(|link| link.retry_at = None);
            if by.abs() > SMALL_CLOCK_STEP {
                let absence = "The clock jumped, or the computer slept, during the pass.";
                active.evidence.interruptions.insert(absence);
            }
        }
    }

    /// Gives the passes under way their new predictions.
    fn follow_plan(&mut self, now: DateTime<Utc>) {
        for active in &mut self.active_passes {
            match self.plan.take_same(&active.pass, now) {
                Some(pass) => active.pass = pass,
                None => active.pass.los = active.pass.los.min(now),
            }
        }
    }

    fn open_due(&mut self, now: DateTime<Utc>) {
        for pass in self.plan.take_due(now, now + LEAD) {
            if pass.los <= now {
                let absence = self.why_missed(&pass);
                self.actions.push(Action::Missed(pass, absence));
                continue;
            }
            self.last_id += 1;
            let id = PassId(self.last_id);
            self.actions.push(Action::Open(id, pass.clone()));
            let receivers: Vec<_> = self.slots.iter().map(|slot| &slot.receiver).collect();
            let heard = self.heard.get(&pass.satellite.id);
            let mut active = ActivePass::new(id, pass, &receivers, heard, now);
            active.evidence.joined = Some(now).filter(|_| active.pass.aos < now);
            if active.pass.aos < self.started {
                (active.evidence.interruptions).insert("sstvd was started during the pass.");
            }
            self.active_passes.push(active);
        }
    }

    fn why_missed(&self, pass: &Prediction) -> Absence {
        if pass.los > self.last_step {
            Absence::ClockStepped
        } else if pass.los <= self.started {
            Absence::NotRunning
        } else {
            Absence::NoElements
        }
    }

    fn close(&mut self, is_over: impl Fn(&ActivePass) -> bool) {
        for active in self.active_passes.extract_if(.., |active| is_over(active)) {
            let channels = active.links.iter().filter_map(|link| link.channel.as_ref());
            let monitors = active
                .monitors
                .iter()
                .filter_map(|monitor| monitor.running());
            (self.actions).extend(
                channels
                    .map(|channel| channel.id)
                    .chain(monitors)
                    .map(Action::Stop),
            );
            let pass_s = (active.pass.los - active.pass.aos).as_seconds_f64();
            (self.actions).push(Action::Close(
                active.id,
                Evidence {
                    pass_s,
                    ..active.evidence
                },
            ));
        }
    }
}
