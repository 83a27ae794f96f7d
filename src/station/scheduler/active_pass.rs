//! A pass that is under way, and the search for its active downlink.

use chrono::{DateTime, TimeDelta, Utc};

use super::link::{Link, Monitor};
use super::messages::Event;
use super::plan::Prediction;
use crate::archive::{Evidence, PassId};
use crate::config::{Downlink, Receiver};
use crate::pipeline::{ChannelId, PictureState, Stage};
use crate::station::status::Heard;

/// Time on each band while nothing is known. A carrier is noticed within about 3 s and its picture
/// within 12 s. The shortest from orbit lasts 36 s, so with two bands none comes and goes unnoticed.
const DWELL_S: f64 = 12.0;
/// Time on a downlink with a campaign running: more than one cycle of picture and pause.
const CAMPAIGN_DWELL_S: f64 = 300.0;
/// A campaign is taken to be running for this long after its last picture.
pub const CAMPAIGN: TimeDelta = TimeDelta::hours(36);
/// A beacon is decoded for this long after it last looked like SSTV: time to find the picture.
const TRIAL: TimeDelta = TimeDelta::seconds(12);
/// A downlink that is moved by less is still the same one.
const SAME_LINK_HZ: f64 = 10_000.0;

pub struct ActivePass {
    pub id: PassId,
    opened: DateTime<Utc>,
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
            opened: now,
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
    /// A link with a picture stays as it is until that has ended.
    pub fn relink(&mut self, receivers: &[&Receiver], now: DateTime<Utc>) -> Vec<ChannelId> {
        let (satellite, beacons) = (self.pass.satellite.clone(), self.decoded_beacons(now));
        let target_hz = (self.links.get(self.target)).map(|link| link.downlink.frequency_hz);
        let mut old = std::mem::take(&mut self.links);
        for (index, downlink) in satellite.downlinks.iter().chain(&beacons).enumerate() {
            let reaches = |r: &&Receiver| self.pass.may_use(r) && r.covers(downlink.frequency_hz);
            if receivers.iter().any(reaches) {
                let is_same = |link: &Link| {
                    let apart_hz = (link.downlink.frequency_hz - downlink.frequency_hz).abs();
                    link.downlink == *downlink || (link.has_picture(now) && apart_hz < SAME_LINK_HZ)
                };
                let same = old.iter().position(is_same);
                let mut link = same.map_or_else(|| Link::new(downlink), |i| old.remove(i));
                link.is_beacon = index >= satellite.downlinks.len();
                self.links.push(link);
            }
        }
        self.links
            .extend(old.extract_if(.., |link| link.has_picture(now)));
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

    fn decoded_beacons(&self, now: DateTime<Utc>) -> Vec<Downlink> {
        let is_decoded = |beacon: &&Downlink| {
            let hz = beacon.frequency_hz;
            let is_on_trial = self.monitors.iter().any(|monitor| {
                monitor.frequency_hz == hz
                    && (monitor.like_sstv).is_some_and(|at| (at..at + TRIAL).contains(&now))
            });
            let is_sending = self.is_sending && self.find(hz) == Some(self.target);
            is_sending || is_on_trial || self.campaign_hz == Some(hz)
        };
        let beacons = self.pass.satellite.separate_beacons();
        beacons.filter(is_decoded).cloned().collect()
    }

    pub fn note_channel(&mut self, id: ChannelId, event: &Event, now: DateTime<Utc>) {
        for monitor in self.monitors.iter_mut().filter(|m| m.channel == id) {
            match event {
                Event::LikeSstv(_) => monitor.like_sstv = Some(now),
                Event::ChannelFailed(..) => monitor.has_failed = true,
                _ => {}
            }
        }
        let sending = Some(self.target).filter(|_| self.is_sending);
        let campaign = sending.or(self.campaign_hz.and_then(|hz| self.find(hz)));
        let has_campaign = campaign.is_some_and(|index| !self.links[index].is_beacon);
        let is_its = |link: &&mut Link| link.channel.as_ref().is_some_and(|hold| hold.id == id);
        let Some(link) = self.links.iter_mut().find(is_its) else {
            return;
        };
        match (event, &mut link.channel) {
            (Event::Carrier(_, is_heard), Some(hold)) if !(link.is_beacon && has_campaign) => {
                hold.set_carrier(*is_heard, now);
                self.evidence.heard_signal |= *is_heard && !link.is_beacon;
            }
            (Event::ChannelFailed(_, reason), _) => {
                self.evidence.decoder_fault = Some(reason.clone());
                link.fail(now);
            }
            _ => {}
        }
    }

    pub fn note_picture(&mut self, picture: &PictureState, now: DateTime<Utc>) {
        self.evidence.heard_signal |= matches!(picture.stage, Stage::Confirmed(_));
        let holds = self
            .links
            .iter_mut()
            .filter_map(|link| link.channel.as_mut());
        for hold in holds.filter(|hold| hold.id == picture.source.channel) {
            hold.note_picture(picture, now);
        }
    }

    /// Why nothing has been heard on this link until now.
    pub fn late_start(&self, link: &Link, now: DateTime<Utc>) -> &'static str {
        if link.retry_at.is_some() {
            "its receive chain had failed"
        } else if now == self.opened && self.pass.aos < now {
            "sstvd had only just started"
        } else if now == self.opened {
            "the satellite had only just risen"
        } else if link.is_beacon {
            "it took some seconds to notice SSTV on a beacon"
        } else if !self.evidence.lost_to.is_empty() {
            "the receiver was busy with another satellite"
        } else if self.links.len() > 1 {
            "the receiver was searching another band"
        } else {
            "the receiver was being tuned anew"
        }
    }

    /// The link on this frequency, or else just beside it.
    pub fn find(&self, frequency_hz: f64) -> Option<usize> {
        let apart_hz =
            |&index: &usize| (self.links[index].downlink.frequency_hz - frequency_hz).abs();
        let near = (0..self.links.len()).filter(|index| apart_hz(index) < SAME_LINK_HZ);
        near.min_by_key(|index| apart_hz(index) as u64)
    }

    pub fn has_picture(&self, now: DateTime<Utc>) -> bool {
        self.links.iter().any(|link| link.has_picture(now))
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
