//! Beacons are monitored wherever a receiver's tuning happens to hold them, and claim nothing.
//!
//! Only while one seems to carry SSTV does it become a link, like a downlink.

use chrono::{DateTime, TimeDelta, Utc};

use super::active_pass::ActivePass;
use super::tuning::Passband;
use super::{Action, Assignment, ChannelId, Event, Role, Scheduler};
use crate::config::{Downlink, Receiver, Satellite};

/// A beacon is decoded for this long after it last looked like SSTV: time to find the picture.
const TRIAL: TimeDelta = TimeDelta::seconds(12);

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

/// Whether one tuning of some receiver can hold both a downlink and this beacon.
pub fn fits_beside(receivers: &[Receiver], satellite: &Satellite, beacon_hz: f64) -> bool {
    let fits = |receiver: &Receiver, downlink: &Downlink| {
        let both_hz = [downlink.frequency_hz, beacon_hz];
        both_hz.iter().all(|&hz| receiver.covers(hz))
            && Passband::of(receiver)
                .is_some_and(|passband| passband.centre_for(&both_hz, &[], &[]).is_some())
    };
    (receivers.iter()).any(|receiver| {
        satellite
            .downlinks
            .iter()
            .any(|downlink| fits(receiver, downlink))
    })
}

impl ActivePass {
    pub(super) fn decoded_beacons(&self, now: DateTime<Utc>) -> Vec<Downlink> {
        let is_decoded = |beacon: &&Downlink| {
            let hz = beacon.frequency_hz;
            let is_busy = self.find(hz).is_some_and(|index| {
                (self.is_sending && index == self.target)
                    || (self.links[index].channel.as_ref()).is_some_and(|c| c.has_picture(now))
            });
            let is_on_trial = self.monitors.iter().any(|monitor| {
                monitor.frequency_hz == hz
                    && (monitor.like_sstv).is_some_and(|at| (at..at + TRIAL).contains(&now))
            });
            is_busy || is_on_trial || self.campaign_hz == Some(hz)
        };
        self.pass
            .satellite
            .separate_beacons()
            .filter(is_decoded)
            .cloned()
            .collect()
    }

    pub(super) fn note_monitor(&mut self, id: ChannelId, event: &Event, now: DateTime<Utc>) {
        for monitor in self.monitors.iter_mut().filter(|m| m.channel == id) {
            match event {
                Event::LikeSstv(_) => monitor.like_sstv = Some(now),
                Event::ChannelFailed(..) => monitor.has_failed = true,
                _ => {}
            }
        }
    }
}

impl Scheduler {
    /// The beacons of the passes under way.
    pub(super) fn beacons_hz(&self) -> Vec<f64> {
        (self.active_passes.iter())
            .flat_map(|active| &active.pass.satellite.beacons)
            .map(|beacon| beacon.downlink.frequency_hz)
            .collect()
    }

    pub(super) fn start_monitors(&mut self, now: DateTime<Utc>) {
        let mut tuned = Vec::new();
        for (index, (receiver, centre_hz, _)) in self.receivers().enumerate() {
            let is_used = self.active_passes.iter().any(|active| active.uses(index));
            tuned.extend(
                centre_hz
                    .filter(|_| is_used)
                    .map(|hz| (index, receiver.clone(), hz)),
            );
        }
        for active in (self.active_passes.iter_mut()).filter(|active| now < active.pass.los) {
            for beacon in &active.pass.satellite.beacons {
                let frequency_hz = beacon.downlink.frequency_hz;
                let holds = |(_, receiver, centre_hz): &&(usize, Receiver, f64)| {
                    receiver.covers(frequency_hz)
                        && Passband::of(receiver)
                            .is_some_and(|band| band.holds(*centre_hz, frequency_hz))
                };
                let is_monitored = active
                    .monitors
                    .iter()
                    .any(|m| m.frequency_hz == frequency_hz);
                let Some((index, receiver, _)) = tuned.iter().find(holds).filter(|_| !is_monitored)
                else {
                    continue;
                };
                self.last_id += 1;
                let channel = ChannelId(self.last_id);
                active.monitors.push(Monitor {
                    channel,
                    frequency_hz,
                    receiver: *index,
                    like_sstv: None,
                    has_failed: false,
                });
                self.actions.push(Action::Listen(Assignment {
                    channel,
                    pass_id: active.id,
                    pass: active.pass.clone(),
                    downlink: beacon.downlink.clone(),
                    receiver: receiver.name.clone(),
                    role: Role::BeaconMonitor(beacon.name.clone()),
                }));
            }
        }
    }
}
