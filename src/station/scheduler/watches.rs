//! Watches get what the passes leave: a free receiver, or room beside a downlink.

use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};

use super::Scheduler;
use super::allocation::{Demand, Offer, allocate};
use super::link::{Hold, Link};
use super::messages::{Action, Assignment, Event, Role, Subject};
use crate::archive::PassId;
use crate::config::Watch;
use crate::pipeline::{ChannelId, PictureState};

/// A channel tells the time by counting samples, which drifts by under a second in this long.
const RENEWED_AFTER: TimeDelta = TimeDelta::hours(2);

pub struct ActiveWatch {
    pub id: PassId,
    pub watch: Arc<Watch>,
    pub link: Link,
    /// When its latest channel started.
    since: Option<DateTime<Utc>>,
    late_start: &'static str,
}

impl ActiveWatch {
    pub fn stop(&mut self) -> Option<Action> {
        self.link.channel.take().map(|hold| Action::Stop(hold.id))
    }

    pub fn note_channel(&mut self, id: ChannelId, event: &Event, now: DateTime<Utc>) {
        match (
            event,
            self.link.channel.as_mut().filter(|hold| hold.id == id),
        ) {
            (Event::Carrier(_, is_heard), Some(hold)) => hold.set_carrier(*is_heard, now),
            (Event::ChannelFailed(..), Some(_)) => {
                self.link.fail(now);
                self.late_start = "its receive chain had failed";
            }
            _ => {}
        }
    }

    pub fn note_picture(&mut self, picture: &PictureState, now: DateTime<Utc>) {
        let is_its = |hold: &&mut Hold| hold.id == picture.source.channel;
        if let Some(hold) = self.link.channel.as_mut().filter(is_its) {
            hold.note_picture(picture, now);
        }
    }

    fn is_due_for_renewal(&self, now: DateTime<Utc>) -> bool {
        let is_quiet = (self.link.channel.as_ref()).is_some_and(|hold| !hold.holds(now, false));
        is_quiet && self.since.is_some_and(|since| now - since > RENEWED_AFTER)
    }
}

impl Scheduler {
    /// In the order of their claims.
    pub fn watches(&self) -> &[ActiveWatch] {
        &self.watches
    }

    /// While they are paused, watches get no receiver.
    pub fn pause_watches(&mut self, is_paused: bool) {
        self.are_watches_paused = is_paused;
    }

    /// Takes changed watches once no picture is arriving on one.
    pub(super) fn replace_watches(&mut self, now: DateTime<Utc>) {
        let is_quiet = |_: &mut _| !self.watches.iter().any(|one| one.link.has_picture(now));
        let Some(watches) = self.next_watches.take_if(is_quiet) else {
            return;
        };
        let mut old = std::mem::take(&mut self.watches);
        (self.actions).extend(old.iter_mut().filter_map(ActiveWatch::stop));
        for watch in watches {
            let same = old.iter().find(|old| old.watch.id == watch.id);
            self.last_id += 1;
            self.watches.push(ActiveWatch {
                id: same.map_or(PassId(self.last_id), |same| same.id),
                link: Link::new(&watch.downlink),
                watch: Arc::new(watch),
                since: None,
                late_start: "sstvd had only just begun to listen",
            });
        }
    }

    pub(super) fn watches_hz(&self) -> Vec<f64> {
        let watches = self.watches.iter().filter(|_| !self.are_watches_paused);
        watches.map(|one| one.link.downlink.frequency_hz).collect()
    }

    /// Takes the centres that the passes need, and returns those of all receivers.
    pub(super) fn assign_watches(
        &mut self,
        passes_hz: &[Option<f64>],
        now: DateTime<Utc>,
    ) -> Vec<Option<f64>> {
        let mut order =
            Vec::from_iter((0..self.watches.len()).filter(|_| !self.are_watches_paused));
        order.sort_by_key(|&index| !self.watches[index].link.has_picture(now));
        let is_shared = |index: &usize| self.slots[*index].receiver.sharing.is_some();
        let demand = |&index: &usize| {
            let link = &self.watches[index].link;
            let is_free = link
                .receiver
                .is_some_and(|index| passes_hz[index].is_none());
            Demand {
                frequency_hz: link.downlink.frequency_hz,
                served_by: link.receiver,
                is_held: is_free && link.has_picture(now),
                barred: (0..self.slots.len()).filter(is_shared).collect(),
            }
        };
        let demands: Vec<_> = order.iter().map(demand).collect();
        let offer = |index: usize| Offer {
            receiver: &self.slots[index].receiver,
            centre_hz: passes_hz[index].or(self.slots[index].centre_hz),
            idle_centre_hz: None,
            is_held: passes_hz[index].is_some()
                || (demands.iter()).any(|one| one.is_held && one.served_by == Some(index)),
            is_down: self.slots[index].fault.is_some(),
        };
        let offers: Vec<_> = (0..self.slots.len()).map(offer).collect();
        // So that the next pass need not retune, and cut a picture short.
        let next = self.plan.planned().iter().take(1);
        let next_hz = next
            .flat_map(|pass| &pass.satellite.downlinks)
            .map(|link| link.frequency_hz);
        let allocation = allocate(&offers, &demands, &[next_hz.collect()]);

        for (index, watch) in self.watches.iter_mut().enumerate() {
            let place = order.iter().position(|&n| n == index);
            let receiver = place.and_then(|place| allocation.served_by[place]);
            if std::mem::replace(&mut watch.link.receiver, receiver) != receiver {
                self.actions.extend(watch.stop());
            }
            if receiver.is_none() {
                watch.late_start = "the receiver was not free for this frequency";
            }
        }
        let both = passes_hz.iter().zip(allocation.centres_hz);
        both.map(|(pass_hz, watch_hz)| pass_hz.or(watch_hz))
            .collect()
    }

    pub(super) fn start_watches(&mut self, now: DateTime<Utc>) {
        for watch in &mut self.watches {
            if watch.is_due_for_renewal(now) {
                self.actions.extend(watch.stop());
            }
            let Some(receiver) = watch.link.receiver.filter(|_| watch.link.is_due(now)) else {
                continue;
            };
            self.last_id += 1;
            let channel = ChannelId(self.last_id);
            watch.link.start(channel);
            watch.since = Some(now);
            self.actions.push(Action::Listen(Assignment {
                channel,
                pass_id: watch.id,
                subject: Subject::Watch(watch.watch.clone()),
                downlink: watch.link.downlink.clone(),
                receiver: self.slots[receiver].receiver.name.clone(),
                late_start: std::mem::replace(
                    &mut watch.late_start,
                    "the receiver was being tuned anew",
                ),
                role: Role::Downlink,
            }));
        }
    }
}
