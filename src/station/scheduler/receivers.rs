//! The scheduler's dealings with its receivers.

use chrono::{DateTime, Utc};

use super::Scheduler;
use super::allocation::{Demand, Offer, allocate};
use super::link::{Hold, Link};
use super::messages::{Action, Assignment, Role};
use super::slot::Slot;
use crate::pipeline::ChannelId;

impl Scheduler {
    pub fn receivers(&self) -> &[Slot] {
        &self.slots
    }

    pub(super) fn note_receiver(&mut self, name: &str, fault: Option<String>, now: DateTime<Utc>) {
        if let Some(slot) = self.slots.iter_mut().find(|s| s.receiver.name == name) {
            slot.last_seen = fault.is_none().then_some(now).or(slot.last_seen);
            (slot.fault, slot.has_reported) = (fault, true);
        }
    }

    pub fn set_untunable(&mut self, name: &str, is_untunable: bool) {
        if let Some(slot) = self.slots.iter_mut().find(|s| s.receiver.name == name) {
            slot.is_untunable = is_untunable;
        }
    }

    /// Books the time since the last count to what each pass was doing.
    pub(super) fn count_time(&mut self, now: DateTime<Utc>) {
        let elapsed_s = (now - self.counted).as_seconds_f64().max(0.0);
        self.counted = now;
        for index in 0..self.active_passes.len() {
            let rivals = match self.active_passes[index]
                .links
                .iter()
                .any(|l| l.receiver.is_some())
            {
                true => Vec::new(),
                false => self.rivals(&self.active_passes[index].links),
            };
            let active = &mut self.active_passes[index];
            let slot = |link: &Link| link.receiver.map(|index| &self.slots[index]);
            let is_fed =
                |link: &Link| slot(link).is_some_and(|s| s.fault.is_none() && s.has_reported);
            let evidence = &mut active.evidence;
            if active.links.get(active.target).is_some_and(is_fed) {
                active.dwelt_s += elapsed_s;
            }
            if active.is_masked {
                evidence.masked_s += elapsed_s;
            } else if active
                .links
                .iter()
                .any(|l| is_fed(l) && l.channel.is_some())
            {
                evidence.listening_s += elapsed_s;
            } else if active.links.iter().any(is_fed) {
                evidence.decoder_down_s += elapsed_s;
            } else if let Some(slot) = active.links.iter().find_map(slot) {
                evidence.receiver_down_s += elapsed_s;
                if let Some(fault) = &slot.fault {
                    evidence.receiver_fault = Some(format!("{}: {fault}", slot.receiver.name));
                }
            } else if active.links.is_empty() {
                evidence.receiver_down_s += elapsed_s;
                evidence.receiver_fault = Some("No receiver's range covers a downlink.".into());
            } else {
                evidence.waiting_s += elapsed_s;
                evidence.lost_to.extend(rivals);
            }
        }
    }

    /// The satellites on the receivers that could have served these links.
    fn rivals(&self, links: &[Link]) -> Vec<String> {
        let could_serve = |index: &usize| {
            let receiver = &self.slots[*index].receiver;
            links
                .iter()
                .any(|link| receiver.covers(link.downlink.frequency_hz))
        };
        (self.active_passes.iter())
            .filter(|active| {
                (0..self.slots.len())
                    .filter(could_serve)
                    .any(|i| active.uses(i))
            })
            .map(|active| active.pass.satellite.id.clone())
            .collect()
    }

    pub(super) fn replace_receivers(&mut self, now: DateTime<Utc>) {
        let is_quiet = |_: &mut _| {
            !self
                .active_passes
                .iter()
                .any(|active| active.has_picture(now))
        };
        let Some(receivers) = self.next_receivers.take_if(is_quiet) else {
            return;
        };
        (0..self.slots.len()).for_each(|index| self.release(index, now));
        for active in &mut self.active_passes {
            active.relink(&receivers.iter().collect::<Vec<_>>(), now);
        }
        self.slots = receivers.into_iter().map(Slot::new).collect();
    }

    pub(super) fn assign_receivers(&mut self, now: DateTime<Utc>) {
        self.active_passes.sort_by_key(|active| active.rank(now));
        let held: Vec<_> = (0..self.slots.len())
            .map(|i| self.is_held(i, now))
            .collect();
        for (index, is_held) in held.iter().enumerate() {
            if self.slots[index].is_misdated && !is_held {
                self.release(index, now);
            }
        }
        self.scan(&held);

        let claims = self.claims();
        let demand = |&(active, link): &(usize, usize)| {
            let (pass, link) = (
                &self.active_passes[active].pass,
                &self.active_passes[active].links[link],
            );
            Demand {
                frequency_hz: link.downlink.frequency_hz,
                served_by: link.receiver,
                is_held: (link.channel.as_ref()).is_some_and(|c| c.holds(now, now >= pass.los)),
            }
        };
        let demands: Vec<_> = claims.iter().map(demand).collect();
        let offers: Vec<_> = (self.slots.iter().zip(held))
            .map(|(slot, is_held)| Offer {
                receiver: &slot.receiver,
                centre_hz: slot.centre_hz,
                is_held,
                is_down: slot.fault.is_some(),
            })
            .collect();
        let allocation = allocate(&offers, &demands, &self.coming_hz(), &self.beacons_hz());

        for (&(active, link), &receiver) in claims.iter().zip(&allocation.served_by) {
            let link = &mut self.active_passes[active].links[link];
            if std::mem::replace(&mut link.receiver, receiver) != receiver {
                self.actions
                    .extend(link.channel.take().map(|c| Action::Stop(c.id)));
            }
        }
        for (index, centre_hz) in allocation.centres_hz.into_iter().enumerate() {
            match centre_hz.or_else(|| self.slots[index].check_centre_hz(self.plan.planned(), now))
            {
                Some(centre_hz) => self.tune(index, centre_hz, now),
                None => self.release(index, now),
            }
        }
        self.start_channels(now);
    }

    fn is_held(&self, receiver: usize, now: DateTime<Utc>) -> bool {
        self.active_passes.iter().any(|active| {
            (active
                .links
                .iter()
                .filter(|link| link.receiver == Some(receiver)))
            .filter_map(|link| link.channel.as_ref())
            .any(|channel| channel.holds(now, now >= active.pass.los))
        })
    }

    /// A search never takes a receiver away from a satellite that is sending. Nor does it go on
    /// with a radio that does not follow, whose pictures would be put down to the wrong downlink.
    fn scan(&mut self, held: &[bool]) {
        for index in 0..self.active_passes.len() {
            let active = &self.active_passes[index];
            let Some(receiver) = active.links.get(active.target).and_then(|l| l.receiver) else {
                continue;
            };
            let is_sending = self
                .active_passes
                .iter()
                .any(|v| v.is_sending && v.uses(receiver));
            if !held[receiver] && !is_sending && !self.slots[receiver].is_untunable {
                let works = |index: usize| self.slots[index].fault.is_none();
                self.active_passes[index].scan(|link| link.receiver.is_some_and(works));
            }
        }
    }

    /// The index of each pass and link, in the order of their claims: all targets, then the rest.
    fn claims(&self) -> Vec<(usize, usize)> {
        let mut claims: Vec<_> = (self.active_passes.iter().enumerate())
            .flat_map(|(index, active)| (0..active.links.len()).map(move |link| (index, link)))
            .collect();
        claims.sort_by_key(|&(active, link)| link != self.active_passes[active].target);
        claims
    }

    /// The downlinks of the passes that overlap those under way.
    fn coming_hz(&self) -> Vec<f64> {
        let end = self
            .active_passes
            .iter()
            .map(|active| active.pass.los)
            .max();
        let coming = (self.plan.planned().iter()).take_while(|pass| Some(pass.aos) < end);
        (coming.chain(self.active_passes.iter().map(|active| &active.pass)))
            .flat_map(|pass| &pass.satellite.downlinks)
            .map(|downlink| downlink.frequency_hz)
            .collect()
    }

    fn tune(&mut self, index: usize, centre_hz: f64, now: DateTime<Utc>) {
        if self.slots[index].centre_hz != Some(centre_hz) {
            self.stop_channels(index);
            let slot = &mut self.slots[index];
            (slot.centre_hz, slot.last_tuned_or_closed) = (Some(centre_hz), Some(now));
            self.actions
                .push(Action::Tune(slot.receiver.clone(), centre_hz));
        }
    }

    pub(super) fn release(&mut self, index: usize, now: DateTime<Utc>) {
        if !self.slots[index].is_open() {
            return;
        }
        self.stop_channels(index);
        for link in self
            .active_passes
            .iter_mut()
            .flat_map(|active| &mut active.links)
        {
            link.receiver.take_if(|receiver| *receiver == index);
        }
        let slot = &mut self.slots[index];
        (slot.centre_hz, slot.last_tuned_or_closed) = (None, Some(now));
        (slot.has_reported, slot.is_misdated) = (false, false);
        self.actions
            .push(Action::Release(slot.receiver.name.clone()));
    }

    pub(super) fn stop_channels(&mut self, receiver: usize) {
        for active in &mut self.active_passes {
            let monitors = active
                .monitors
                .extract_if(.., |monitor| monitor.receiver == receiver);
            self.actions.extend(
                monitors
                    .filter_map(|monitor| monitor.running())
                    .map(Action::Stop),
            );
        }
        for link in self
            .active_passes
            .iter_mut()
            .flat_map(|active| &mut active.links)
        {
            if link.receiver == Some(receiver) {
                self.actions
                    .extend(link.channel.take().map(|c| Action::Stop(c.id)));
            }
        }
    }

    fn start_channels(&mut self, now: DateTime<Utc>) {
        for active in self
            .active_passes
            .iter_mut()
            .filter(|active| now < active.pass.los)
        {
            for index in 0..active.links.len() {
                let late_start = active.late_start(&active.links[index], now);
                let link = &mut active.links[index];
                let is_due = link.channel.is_none() && link.retry_at.is_none_or(|at| now >= at);
                let Some(receiver) = link.receiver.filter(|_| is_due) else {
                    continue;
                };
                self.last_id += 1;
                let channel = ChannelId(self.last_id);
                (link.channel, link.retry_at) = (Some(Hold::new(channel)), None);
                self.actions.push(Action::Listen(Assignment {
                    channel,
                    pass_id: active.id,
                    pass: active.pass.clone(),
                    downlink: link.downlink.clone(),
                    receiver: self.slots[receiver].receiver.name.clone(),
                    late_start,
                    role: match link.is_beacon {
                        true => Role::BeaconDecoder,
                        false => Role::Downlink,
                    },
                }));
            }
        }
    }
}
