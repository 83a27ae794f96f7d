//! A pass that is under way, and the search for its active downlink.

use chrono::{DateTime, TimeDelta, Utc};

use super::{ChannelId, PassId, Prediction};
use crate::archive::Evidence;
use crate::config::{Downlink, Receiver};
use crate::station::status::Heard;
use sstv::Mode;

/// Time on each band while nothing is known. A carrier is noticed within about 3 s and its picture
/// within 12 s. The shortest from orbit lasts 36 s, so with two bands none comes and goes unnoticed.
const DWELL_S: f64 = 12.0;
/// Time on a downlink with a campaign running: more than one cycle of picture and pause.
const CAMPAIGN_DWELL_S: f64 = 300.0;
/// A campaign is taken to be running for this long after its last picture.
const CAMPAIGN: TimeDelta = TimeDelta::hours(36);
/// A new carrier keeps the receiver for this long, as its picture may not have been noticed yet.
const CARRIER_HOLD: TimeDelta = TimeDelta::seconds(12);
/// A carrier that comes and goes gets that only this often.
const CARRIER_HOLD_INTERVAL: TimeDelta = TimeDelta::seconds(30);
/// A picture that has not ended this long after it should no longer keeps the receiver.
const PICTURE_GRACE: TimeDelta = TimeDelta::seconds(30);
const LONGEST_RETRY_S: i64 = 30;

/// A flowgraph that is listening to a downlink.
pub struct Channel {
    pub id: ChannelId,
    has_carrier: bool,
    carrier_noticed: Option<DateTime<Utc>>,
    picture_due: Option<DateTime<Utc>>,
}

impl Channel {
    pub fn new(id: ChannelId) -> Self {
        Self {
            id,
            has_carrier: false,
            carrier_noticed: None,
            picture_due: None,
        }
    }

    pub fn set_carrier(&mut self, is_heard: bool, now: DateTime<Utc>) {
        let is_new = (self.carrier_noticed).is_none_or(|at| now - at > CARRIER_HOLD_INTERVAL);
        if is_heard && !self.has_carrier && is_new {
            self.carrier_noticed = Some(now);
        }
        self.has_carrier = is_heard;
    }

    pub fn set_picture(&mut self, mode: Option<Mode>, now: DateTime<Utc>) {
        let length = |mode: Mode| TimeDelta::seconds(mode.duration_s() as i64);
        self.picture_due = mode.map(|mode| now + length(mode) + PICTURE_GRACE);
    }

    pub fn has_picture(&self, now: DateTime<Utc>) -> bool {
        self.picture_due.is_some_and(|due| now < due)
    }

    /// Whether the receiver must stay as it is. After the set, that takes a signal.
    pub fn holds(&self, now: DateTime<Utc>, has_set: bool) -> bool {
        if has_set {
            return self.has_picture(now) && self.has_carrier;
        }
        self.has_picture(now) || (self.carrier_noticed).is_some_and(|at| now - at < CARRIER_HOLD)
    }
}

/// One downlink of a pass.
pub struct Link {
    pub downlink: Downlink,
    /// The index of the receiver that is tuned for it.
    pub receiver: Option<usize>,
    pub channel: Option<Channel>,
    failures: u32,
    pub retry_at: Option<DateTime<Utc>>,
}

impl Link {
    fn new(downlink: &Downlink) -> Self {
        Self {
            downlink: downlink.clone(),
            receiver: None,
            channel: None,
            failures: 0,
            retry_at: None,
        }
    }

    pub fn fail(&mut self, now: DateTime<Utc>) {
        let wait_s = (1 << self.failures.min(5)).min(LONGEST_RETRY_S);
        self.retry_at = Some(now + TimeDelta::seconds(wait_s));
        self.failures += 1;
        self.channel = None;
    }
}

pub struct ActivePass {
    pub id: PassId,
    pub pass: Prediction,
    /// The downlinks that some receiver can reach.
    pub links: Vec<Link>,
    /// The index of the link that has first claim on a receiver.
    pub target: usize,
    pub dwelt_s: f64,
    /// SSTV was heard in this pass, on the target.
    pub is_sending: bool,
    /// The frequency on which SSTV was heard lately.
    pub campaign_hz: Option<f64>,
    pub evidence: Evidence,
}

impl ActivePass {
    pub fn new(
        id: PassId,
        pass: Prediction,
        receivers: &[&Receiver],
        heard: Option<&Heard>,
    ) -> Self {
        let recent = heard.filter(|heard| pass.aos - heard.time < CAMPAIGN);
        let mut active = Self {
            id,
            pass,
            links: Vec::new(),
            target: 0,
            dwelt_s: 0.0,
            is_sending: false,
            campaign_hz: recent.map(|heard| heard.frequency_hz),
            evidence: Evidence::default(),
        };
        active.relink(receivers);
        active.target = heard.and_then(|h| active.find(h.frequency_hz)).unwrap_or(0);
        active
    }

    /// Follows a change of downlinks or receivers, and returns the channels that must stop.
    pub fn relink(&mut self, receivers: &[&Receiver]) -> Vec<ChannelId> {
        let target_hz = (self.links.get(self.target)).map(|link| link.downlink.frequency_hz);
        let mut old = std::mem::take(&mut self.links);
        for downlink in &self.pass.satellite.downlinks {
            if receivers.iter().any(|r| r.covers(downlink.frequency_hz)) {
                // An edit to a flowgraph's file waits for the next channel, and cuts no picture.
                for link in old
                    .iter_mut()
                    .filter(|l| l.downlink.flowgraph_name == downlink.flowgraph_name)
                {
                    link.downlink.flowgraph.clone_from(&downlink.flowgraph);
                }
                let same = old.iter().position(|link| link.downlink == *downlink);
                (self.links).push(same.map_or_else(|| Link::new(downlink), |i| old.remove(i)));
            }
        }
        let target = target_hz.and_then(|hz| self.find(hz));
        self.is_sending &= target.is_some();
        self.target = target.unwrap_or(0);
        let channels = old.into_iter().filter_map(|link| link.channel);
        channels.map(|channel| channel.id).collect()
    }

    fn find(&self, frequency_hz: f64) -> Option<usize> {
        (self.links.iter()).position(|link| link.downlink.frequency_hz == frequency_hz)
    }

    pub fn has_picture(&self, now: DateTime<Utc>) -> bool {
        let mut channels = self.links.iter().filter_map(|link| link.channel.as_ref());
        channels.any(|channel| channel.has_picture(now))
    }

    pub fn uses(&self, receiver: usize) -> bool {
        self.links
            .iter()
            .any(|link| link.receiver == Some(receiver))
    }

    /// The lowest gets a receiver first.
    pub fn rank(&self, now: DateTime<Utc>) -> impl Ord + use<> {
        (
            now >= self.pass.los,
            std::cmp::Reverse(self.pass.satellite.priority),
            !self.is_sending,
            self.campaign_hz.is_none(),
            self.id,
        )
    }

    /// Once it has dwelt for long enough, turns to the next downlink that nobody listens to.
    pub fn scan(&mut self, is_heard: impl Fn(&Link) -> bool) {
        let dwell_s = match self.campaign_hz.and_then(|hz| self.find(hz)) {
            Some(campaign) if campaign == self.target => CAMPAIGN_DWELL_S,
            _ => DWELL_S,
        };
        if self.is_sending || self.dwelt_s < dwell_s {
            return;
        }
        let count = self.links.len();
        let mut others = (1..count).map(|step| (self.target + step) % count);
        if let Some(next) = others.find(|&index| !is_heard(&self.links[index])) {
            (self.target, self.dwelt_s) = (next, 0.0);
        }
    }
}
