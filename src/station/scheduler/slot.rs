//! One receiver as the scheduler knows it, and when it is checked.

use chrono::{DateTime, TimeDelta, Utc};

use super::plan::Prediction;
use super::tuning::Passband;
use crate::config::Receiver;

/// An unused receiver is tried this often, so that a fault shows before a pass needs it. Dongles
/// lock up when they are opened too many times.
const CHECK_INTERVAL: TimeDelta = TimeDelta::hours(6);
/// It is also tried while there is time to act before a pass, unless it has just been open.
const CHECK_BEFORE_RISE: TimeDelta = TimeDelta::minutes(10);
const JUST_OPEN: TimeDelta = TimeDelta::minutes(5);
const CHECK_INTERVAL_WHILE_DOWN: TimeDelta = TimeDelta::seconds(30);
/// A radio may well be switched off for weeks.
const CHECK_INTERVAL_WHILE_UNTUNABLE: TimeDelta = TimeDelta::minutes(5);
const LONGEST_CHECK: TimeDelta = TimeDelta::seconds(15);
const CHECK_FREQUENCY_HZ: f64 = 437e6;

pub struct Slot {
    pub receiver: Receiver,
    pub centre_hz: Option<f64>,
    pub fault: Option<String>,
    /// Its radio is out of reach, which keeps no pass from using it.
    pub is_untunable: bool,
    /// It has said how it is since it was opened.
    pub has_reported: bool,
    /// It was opened before the clock stepped.
    pub is_misdated: bool,
    pub last_tuned_or_closed: Option<DateTime<Utc>>,
    /// When it last delivered samples.
    pub last_seen: Option<DateTime<Utc>>,
}

impl Slot {
    pub fn new(receiver: Receiver) -> Self {
        Self {
            receiver,
            centre_hz: None,
            fault: None,
            is_untunable: false,
            has_reported: false,
            is_misdated: false,
            last_tuned_or_closed: None,
            last_seen: None,
        }
    }

    pub fn is_open(&self) -> bool {
        self.centre_hz.is_some()
    }

    /// When it is opened next if nothing listens to it; `None` until it has been tried once.
    pub fn next_check(&self, planned: &[Prediction]) -> Option<DateTime<Utc>> {
        let mut own = (planned.iter()).filter(|pass| pass.downlink_for(&self.receiver).is_some());
        if let Some(sharing) = &self.receiver.sharing {
            return own.next().map(|pass| pass.aos - sharing.lead);
        }
        let interval = match self.fault {
            Some(_) => CHECK_INTERVAL_WHILE_DOWN,
            None if self.is_untunable => CHECK_INTERVAL_WHILE_UNTUNABLE,
            None => CHECK_INTERVAL,
        };
        let last = self.last_tuned_or_closed?;
        own.map(|pass| pass.aos - CHECK_BEFORE_RISE)
            .filter(|due| *due > last + JUST_OPEN)
            .chain([last + interval])
            .min()
    }

    pub fn clock_stepped(&mut self, by: TimeDelta) {
        self.is_misdated = self.is_open();
        self.last_tuned_or_closed = self.last_tuned_or_closed.map(|time| time + by);
    }

    /// Where a receiver that no pass needs should be tuned, if it is being checked.
    pub fn check_centre_hz(&self, planned: &[Prediction], now: DateTime<Utc>) -> Option<f64> {
        if self.is_open() {
            let is_late = (self.last_tuned_or_closed).is_none_or(|at| now - at > LONGEST_CHECK);
            return self.centre_hz.filter(|_| !self.has_reported && !is_late);
        }
        let (low_hz, high_hz) = (
            self.receiver.min_frequency_hz,
            self.receiver.max_frequency_hz,
        );
        let is_due = self.next_check(planned).is_none_or(|due| now >= due);
        let usual_hz = CHECK_FREQUENCY_HZ + self.receiver.settings.converter_offset_hz;
        is_due.then(|| (self.receiver.fixed_hz).unwrap_or(usual_hz.max(low_hz).min(high_hz)))
    }

    /// Where a shared receiver should be tuned, from the lead time before a pass until its end.
    pub fn loan_centre_hz<'a>(
        &self,
        passes: impl Iterator<Item = &'a Prediction>,
        now: DateTime<Utc>,
    ) -> Option<f64> {
        let lead = self.receiver.sharing.as_ref()?.lead;
        let mut near = passes.filter(|pass| (pass.aos - lead..pass.los).contains(&now));
        let frequency_hz = near
            .find_map(|pass| pass.downlink_for(&self.receiver))?
            .frequency_hz;
        self.centre_hz.or(match Passband::of(&self.receiver) {
            Some(passband) => passband.centre_for(&[frequency_hz], &[], None),
            None => Some(frequency_hz),
        })
    }
}
