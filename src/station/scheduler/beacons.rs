//! Beacons are monitored wherever a receiver's tuning happens to hold them, and claim nothing.
//!
//! Only while one seems to carry SSTV does it become a link, like a downlink.

use chrono::{DateTime, Utc};

use super::Scheduler;
use super::link::Monitor;
use super::messages::{Action, Assignment, Role, Subject};
use super::tuning::Passband;
use crate::config::Receiver;
use crate::pipeline::ChannelId;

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
        for (index, slot) in self.slots.iter().enumerate() {
            let is_used = self.active_passes.iter().any(|active| active.uses(index));
            let centre_hz = slot.centre_hz.filter(|_| is_used);
            tuned.extend(centre_hz.map(|hz| (index, slot.receiver.clone(), hz)));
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
                    subject: Subject::Pass(active.pass.clone()),
                    downlink: beacon.downlink.clone(),
                    receiver: receiver.name.clone(),
                    role: Role::BeaconMonitor(beacon.name.clone()),
                    late_start: "",
                }));
            }
        }
    }
}
