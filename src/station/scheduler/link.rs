//! The frequencies of a pass that are decoded or monitored.

use chrono::{DateTime, TimeDelta, Utc};

use crate::config::Downlink;
use crate::pipeline::{ChannelId, PictureId, PictureState, Stage};

/// A new carrier keeps the receiver for this long, as its picture may not have been noticed yet.
const CARRIER_HOLD: TimeDelta = TimeDelta::seconds(12);
/// A carrier that comes and goes gets that only this often.
const CARRIER_HOLD_INTERVAL: TimeDelta = TimeDelta::seconds(30);
/// A picture that has not ended this long after it should no longer keeps the receiver.
const PICTURE_GRACE: TimeDelta = TimeDelta::seconds(30);
const LONGEST_RETRY_S: i64 = 30;

/// A running flowgraph's claim on its receiver.
pub struct Hold {
    pub id: ChannelId,
    has_carrier: bool,
    carrier_noticed: Option<DateTime<Utc>>,
    /// The one that is arriving, and when it should be long over.
    picture: Option<(PictureId, DateTime<Utc>)>,
}

impl Hold {
    pub fn new(id: ChannelId) -> Self {
        Self {
            id,
            has_carrier: false,
            carrier_noticed: None,
            picture: None,
        }
    }

    pub fn set_carrier(&mut self, is_heard: bool, now: DateTime<Utc>) {
        let is_new = (self.carrier_noticed).is_none_or(|at| now - at > CARRIER_HOLD_INTERVAL);
        if is_heard && !self.has_carrier && is_new {
            self.carrier_noticed = Some(now);
        }
        self.has_carrier = is_heard;
    }

    pub fn note_picture(&mut self, picture: &PictureState, now: DateTime<Utc>) {
        if matches!(picture.stage, Stage::Started) {
            let length = TimeDelta::seconds(picture.mode.duration_s() as i64);
            self.picture = Some((picture.id, now + length + PICTURE_GRACE));
        }
        (self.picture).take_if(|(id, _)| *id == picture.id && !picture.stage.is_arriving());
    }

    fn has_picture(&self, now: DateTime<Utc>) -> bool {
        self.picture.is_some_and(|(_, due)| now < due)
    }

    /// Whether the receiver must stay as it is. After the set, that takes a signal.
    pub fn holds(&self, now: DateTime<Utc>, has_set: bool) -> bool {
        if has_set {
            return self.has_picture(now) && self.has_carrier;
        }
        self.has_picture(now) || (self.carrier_noticed).is_some_and(|at| now - at < CARRIER_HOLD)
    }
}

/// One downlink of a pass, a watch, or a beacon that seems to carry SSTV.
pub struct Link {
    pub downlink: Downlink,
    pub is_beacon: bool,
    /// The index of the receiver that is tuned for it.
    pub receiver: Option<usize>,
    pub channel: Option<Hold>,
    failures: u32,
    pub retry_at: Option<DateTime<Utc>>,
}

impl Link {
    pub fn new(downlink: &Downlink) -> Self {
        Self {
            is_beacon: false,
            downlink: downlink.clone(),
            receiver: None,
            channel: None,
            failures: 0,
            retry_at: None,
        }
    }

    pub fn has_picture(&self, now: DateTime<Utc>) -> bool {
        self.channel
            .as_ref()
            .is_some_and(|hold| hold.has_picture(now))
    }

    /// Whether it should get a channel, if it has a receiver.
    pub fn is_due(&self, now: DateTime<Utc>) -> bool {
        self.channel.is_none() && self.retry_at.is_none_or(|at| now >= at)
    }

    pub fn start(&mut self, channel: ChannelId) {
        (self.channel, self.retry_at) = (Some(Hold::new(channel)), None);
    }

    pub fn fail(&mut self, now: DateTime<Utc>) {
        let wait_s = (1 << self.failures.min(5)).min(LONGEST_RETRY_S);
        self.retry_at = Some(now + TimeDelta::seconds(wait_s));
        self.failures += 1;
        self.channel = None;
    }
}

pub struct Monitor {
    pub channel: ChannelId,
    /// It is then gone, and is not started again until the receiver is retuned.
    pub has_failed: bool,
    pub frequency_hz: f64,
    /// An index of the scheduler's receivers.
    pub receiver: usize,
    pub like_sstv: Option<DateTime<Utc>>,
}

impl Monitor {
    pub fn running(&self) -> Option<ChannelId> {
        (!self.has_failed).then_some(self.channel)
    }
}
