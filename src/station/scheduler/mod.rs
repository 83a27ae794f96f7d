//! Decides what each receiver does. It is handed the time and events, and returns actions.

mod active_pass;
mod allocation;
mod beacons;
mod link;
mod messages;
mod plan;
mod receivers;
mod slot;
#[cfg(test)]
mod tests;
mod tuning;
mod watches;

use std::collections::BTreeMap;

use chrono::{DateTime, TimeDelta, Utc};

pub use messages::{Action, Assignment, Event, Role, Subject};
pub use plan::{Prediction, Settled, is_clock_unset};
pub use slot::Slot;
pub use tuning::fits_beside;

use self::active_pass::{ActivePass, CAMPAIGN};
use self::plan::PassPlan;
use self::watches::ActiveWatch;
use super::status::Heard;
use crate::archive::{Absence, PassId};
use crate::config::{Config, Horizon, Receiver, Watch};
use crate::pipeline::{PictureState, Stage};
use orbit::Ephemeris;

/// A receiver is opened this long before the rise, to be running by then.
const LEAD: TimeDelta = TimeDelta::seconds(3);
/// A rotator needs this long to swing round.
const ROTATOR_LEAD: TimeDelta = TimeDelta::seconds(90);
/// The carrier search absorbs the Doppler error of a smaller step, so a picture may finish first.
const SMALL_CLOCK_STEP: TimeDelta = TimeDelta::seconds(20);

pub struct Scheduler {
    plan: PassPlan,
    horizon: Horizon,
    active_passes: Vec<ActivePass>,
    watches: Vec<ActiveWatch>,
    are_watches_paused: bool,
    slots: Vec<Slot>,
    /// Changed receivers and watches, which wait for the pictures in progress.
    next_receivers: Option<Vec<Receiver>>,
    next_watches: Option<Vec<Watch>>,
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
            watches: Vec::new(),
            are_watches_paused: false,
            slots: Vec::new(),
            next_watches: None,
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
        self.plan.configure(config, elements, now);
        self.horizon.clone_from(&config.horizon);
        let receivers = &config.receivers;
        let is_same = self.slots.iter().map(|s| &s.receiver).eq(receivers);
        self.next_receivers = (!is_same).then(|| receivers.to_vec());
        let is_same = self
            .watches
            .iter()
            .map(|one| &*one.watch)
            .eq(&config.watches);
        self.next_watches = (!is_same).then(|| config.watches.clone());
    }

    /// Takes note of an event; the next step acts on it.
    pub fn handle(&mut self, event: Event, now: DateTime<Utc>) {
        if let Event::ClockStepped(by) = event {
            self.counted += by;
        }
        self.count_time(now);
        match event {
            Event::Receiver(name, fault) => self.note_receiver(&name, fault, now),
            Event::ClockStepped(by) => self.note_clock_step(by),
            Event::Picture(picture) => self.note_picture(&picture, now),
            Event::Carrier(id, _) | Event::LikeSstv(id) | Event::ChannelFailed(id, _) => {
                (self.active_passes.iter_mut())
                    .for_each(|active| active.note_channel(id, &event, now));
                (self.watches.iter_mut()).for_each(|watch| watch.note_channel(id, &event, now));
            }
        }
    }

    /// What to do now. Call it after each event, and by [`Self::next_step`].
    pub fn step(&mut self, now: DateTime<Utc>) -> Vec<Action> {
        self.count_time(now);
        self.replace_receivers(now);
        self.replace_watches(now);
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
        let checks = (self.slots.iter()).filter_map(|slot| slot.next_check(self.plan.planned()));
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
        // Turning away would cost a picture as surely as tuning away.
        let users = self
            .active_passes
            .iter()
            .filter(|active| active.uses(index));
        let current = users.min_by_key(|active| !active.has_picture(now));
        current.map(|active| &active.pass).or_else(|| {
            (self.plan.planned().iter())
                .take_while(|pass| pass.aos - now < ROTATOR_LEAD)
                .find(|pass| pass.downlink_for(&self.slots[index].receiver).is_some())
        })
    }

    /// A picture keeps its receiver while it arrives, but shows a campaign only once it has ended.
    fn note_picture(&mut self, picture: &PictureState, now: DateTime<Utc>) {
        let (source, origin) = (&picture.source, &picture.source.origin);
        if origin.is_watch {
            return (self.watches.iter_mut()).for_each(|watch| watch.note_picture(picture, now));
        }
        let satellite = origin.satellite.clone().unwrap_or_default();
        let frequency_hz = origin.frequency_hz.unwrap_or_default() as f64;
        let has_other_campaign = (self.heard.get(&satellite))
            .is_some_and(|heard| now - heard.time < CAMPAIGN && heard.frequency_hz != frequency_hz);
        // Anyone can send a picture through a repeater, and that must not end the search for a campaign's.
        let is_aside = source.is_beacon && (has_other_campaign || picture.has_doubtful_sender);
        let shows_campaign = matches!(picture.stage, Stage::Ended) && !is_aside;
        if shows_campaign {
            self.heard.insert(
                satellite,
                Heard {
                    time: now,
                    frequency_hz,
                },
            );
        }
        if let Some(active) = self.active_passes.iter_mut().find(|a| a.id == source.pass) {
            active.note_picture(picture, now);
            if let Some(link) = active.find(frequency_hz).filter(|_| shows_campaign) {
                (active.target, active.is_sending) = (link, true);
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
        for link in receivers::links(&mut self.active_passes, &mut self.watches) {
            link.retry_at = None;
        }
        for active in &mut self.active_passes {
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
            self.actions.push(Action::Close(active.id, active.evidence));
        }
    }
}
