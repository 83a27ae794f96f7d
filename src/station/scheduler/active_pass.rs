//! A pass that is under way, and the search for its active downlink.

use chrono::{DateTime, TimeDelta, Utc};

use super::beacons::Monitor;
use super::{ChannelId, Event, PassId, Prediction};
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

/// One downlink of a pass, or a beacon that seems to carry SSTV.
pub struct Link {
    pub downlink: Downlink,
    pub is_beacon: bool,
    /// The index of the receiver that is tuned for it.
    pub receiver: Option<usize>,
    pub channel: Option<Channel>,
    failures: u32,
    pub retry_at: Option<DateTime<Utc>>,
}

impl Link {
    fn new(downlink: &Downlink) -> Self {
        Self {
            is_beacon: false,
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
    pub monitors: Vec<Monitor>,
    pub is_masked: bool,
    pub evidence: Evidence,
}

impl ActivePass {
    pub fn new(
        id: PassId,
        pass: Prediction,
        receivers: &[&Receiver],
        heard: Option<&Heard>,
        now: DateTime<Utc>,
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
            monitors: Vec::new(),
            is_masked: false,
            evidence: Evidence::default(),
        };
        active.relink(receivers, now);
        active.target = heard.and_then(|h| active.find(h.frequency_hz)).unwrap_or(0);
        active
    }

    /// Follows a change of downlinks, beacons or receivers, and returns the channels that must stop.
    pub fn relink(&mut self, receivers: &[&Receiver], now: DateTime<Utc>) -> Vec<ChannelId> {
        let (satellite, beacons) = (self.pass.satellite.clone(), self.decoded_beacons(now));
        let target_hz = (self.links.get(self.target)).map(|link| link.downlink.frequency_hz);
        let mut old = std::mem::take(&mut self.links);
        for (index, downlink) in satellite.downlinks.iter().chain(&beacons).enumerate() {
            if receivers.iter().any(|r| r.covers(downlink.frequency_hz)) {
                // An edit to a flowgraph's file waits for the next channel, and cuts no picture.
                for link in old
                    .iter_mut()
                    .filter(|l| l.downlink.flowgraph_name == downlink.flowgraph_name)
                {
                    link.downlink.flowgraph.clone_from(&downlink.flowgraph);
                }
                let same = old.iter().position(|link| link.downlink == *downlink);
                let mut link = same.map_or_else(|| Link::new(downlink), |i| old.remove(i));
                link.is_beacon = index >= satellite.downlinks.len();
                self.links.push(link);
            }
        }
        let target = target_hz.and_then(|hz| self.find(hz));
        self.is_sending &= target.is_some();
        self.target = target.unwrap_or(0);
        let channels = old.into_iter().filter_map(|link| link.channel);
        let is_gone = |monitor: &mut Monitor| {
            (satellite.beacons.iter()).all(|b| b.downlink.frequency_hz != monitor.frequency_hz)
        };
        let monitors = self
            .monitors
            .extract_if(.., is_gone)
            .filter_map(|monitor| monitor.running());
        channels.map(|channel| channel.id).chain(monitors).collect()
    }

    /// Returns the frequency on which the satellite has turned out to send SSTV, if this shows it.
    pub fn note_channel(
        &mut self,
        id: ChannelId,
        event: &Event,
        now: DateTime<Utc>,
    ) -> Option<f64> {
        let is_its = |link: &Link| {
            link.channel
                .as_ref()
                .is_some_and(|channel| channel.id == id)
        };
        let index = self.links.iter().position(is_its)?;
        // Anyone can send a picture through a repeater, and that must not end the search for a campaign's.
        let is_downlink = |index: usize| !self.links[index].is_beacon;
        let has_campaign = (self.is_sending && is_downlink(self.target))
            || self
                .campaign_hz
                .and_then(|hz| self.find(hz))
                .is_some_and(is_downlink);
        let link = &mut self.links[index];
        let (is_aside, channel) = (link.is_beacon && has_campaign, link.channel.as_mut()?);
        match event {
            Event::Carrier(..) if is_aside => {}
            Event::Carrier(_, is_heard) => {
                channel.set_carrier(*is_heard, now);
                self.evidence.heard_signal |= *is_heard && !link.is_beacon;
            }
            Event::PictureStarted(_, mode) => {
                channel.set_picture(Some(*mode), now);
                self.evidence.heard_signal = true;
                if !is_aside {
                    (self.target, self.is_sending) = (index, true);
                    return Some(link.downlink.frequency_hz);
                }
            }
            Event::PictureEnded(_) => channel.set_picture(None, now),
            Event::ChannelFailed(_, reason) => {
                self.evidence.decoder_fault = Some(reason.clone());
                link.fail(now);
            }
            Event::LikeSstv(_) | Event::Receiver(..) | Event::ClockStepped(_) => {}
        }
        None
    }

    pub fn find(&self, frequency_hz: f64) -> Option<usize> {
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
            self.is_masked,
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
