//! The scheduler's dealings with its receivers.

use chrono::{DateTime, Utc};

use super::Scheduler;
use super::active_pass::ActivePass;
use super::allocation::{Demand, Offer, allocate};
use super::link::Link;
use super::messages::{Action, Assignment, Role, Subject};
use super::slot::Slot;
use super::watches::ActiveWatch;
use crate::config::Receiver;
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
        // A pass does not wait for a watch's picture.
        let is_quiet = |_: &mut _| match self.active_passes.is_empty() {
            true => !self.watches.iter().any(|one| one.link.has_picture(now)),
            false => !self.active_passes.iter().any(|one| one.has_picture(now)),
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
                barred: (0..self.slots.len())
                    .filter(|&index| !pass.may_use(&self.slots[index].receiver))
                    .collect(),
            }
        };
        let demands: Vec<_> = claims.iter().map(demand).collect();
        let offer = |index: usize| {
            let slot = &self.slots[index];
            // A watch's tuning, or one from a lead time, has no say in a pass's.
            let is_watched = (self.watches.iter()).any(|one| one.link.receiver == Some(index));
            let is_idle = (is_watched || slot.receiver.sharing.is_some())
                && !self.active_passes.iter().any(|active| active.uses(index));
            Offer {
                receiver: &slot.receiver,
                centre_hz: slot.centre_hz.filter(|_| !is_idle),
                idle_centre_hz: slot.centre_hz.filter(|_| is_idle),
                is_held: held[index],
                is_down: slot.fault.is_some(),
            }
        };
        let offers: Vec<_> = (0..self.slots.len()).map(offer).collect();
        let wishes_hz = [self.coming_hz(), self.beacons_hz(), self.watches_hz()];
        let allocation = allocate(&offers, &demands, &wishes_hz);

        for (&(active, link), &receiver) in claims.iter().zip(&allocation.served_by) {
            let link = &mut self.active_passes[active].links[link];
            if std::mem::replace(&mut link.receiver, receiver) != receiver {
                self.actions
                    .extend(link.channel.take().map(|c| Action::Stop(c.id)));
            }
        }
        let centres_hz = self.assign_watches(&allocation.centres_hz, now);
        for (index, centre_hz) in centres_hz.into_iter().enumerate() {
            match centre_hz.or_else(|| self.unused_centre_hz(index, now)) {
                Some(centre_hz) => self.tune(index, centre_hz, now),
                None => self.release(index, now),
            }
        }
        self.start_channels(now);
        self.start_watches(now);
    }

    /// Where a receiver that nothing listens to should be tuned, if it should be open at all.
    fn unused_centre_hz(&self, index: usize, now: DateTime<Utc>) -> Option<f64> {
        let (slot, planned) = (&self.slots[index], self.plan.planned());
        match slot.receiver.sharing {
            Some(_) => {
                let under_way = self.active_passes.iter().map(|active| &active.pass);
                slot.loan_centre_hz(under_way.chain(planned), now)
            }
            None => slot.check_centre_hz(planned, now),
        }
    }

    /// Whether a satellite has risen that this receiver may be needed for.
    pub fn is_needed(&self, receiver: &Receiver) -> bool {
        (self.active_passes())
            .any(|(_, pass)| pass.aos <= self.last_step && pass.downlink_for(receiver).is_some())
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
        for link in links(&mut self.active_passes, &mut self.watches) {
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
        for link in links(&mut self.active_passes, &mut self.watches) {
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
                let Some(receiver) = link.receiver.filter(|_| link.is_due(now)) else {
                    continue;
                };
                self.last_id += 1;
                let channel = ChannelId(self.last_id);
                link.start(channel);
                self.actions.push(Action::Listen(Assignment {
                    channel,
                    pass_id: active.id,
                    subject: Subject::Pass(active.pass.clone()),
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

pub(super) fn links<'a>(
    passes: &'a mut [ActivePass],
    watches: &'a mut [ActiveWatch],
) -> impl Iterator<Item = &'a mut Link> {
    let of_passes = passes.iter_mut().flat_map(|active| &mut active.links);
    of_passes.chain(watches.iter_mut().map(|watch| &mut watch.link))
}
