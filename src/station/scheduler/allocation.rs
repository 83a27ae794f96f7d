//! Which receiver listens to which downlink.

use super::tuning::Passband;
use crate::config::Receiver;

/// A receiver as it stands.
pub struct Offer<'a> {
    pub receiver: &'a Receiver,
    /// `None` if it is closed, or has to be tuned anew.
    pub centre_hz: Option<f64>,
    /// Where it is tuned for something that gives way to these demands.
    pub idle_centre_hz: Option<f64>,
    /// A picture is arriving, so the centre must stay.
    pub is_held: bool,
    pub is_down: bool,
}

/// A downlink that should be listened to.
pub struct Demand {
    pub frequency_hz: f64,
    /// The index of the offer that carries it now.
    pub served_by: Option<usize>,
    /// It must stay on that receiver.
    pub is_held: bool,
    /// The indices of the offers that it may not have.
    pub barred: Vec<usize>,
}

pub struct Allocation {
    /// For each demand, the index of its offer.
    pub served_by: Vec<Option<usize>>,
    /// For each offer; `None` if it is not needed.
    pub centres_hz: Vec<Option<f64>>,
}

/// Grants the demands in order, each wherever it still fits.
///
/// A receiver that has to be tuned also makes room for each list of `wishes_hz` in turn, so that
/// those can join in the middle of a picture.
pub fn allocate(offers: &[Offer], demands: &[Demand], wishes_hz: &[Vec<f64>]) -> Allocation {
    let mut granted_hz = vec![Vec::new(); offers.len()];
    let mut served_by = Vec::with_capacity(demands.len());
    for demand in demands {
        let choice = match demand.served_by {
            Some(index) if demand.is_held => Some(index),
            _ => (0..offers.len())
                .filter(|index| !demand.barred.contains(index))
                .filter(|&index| offers[index].has_room(&granted_hz[index], demand.frequency_hz))
                .min_by_key(|&index| offers[index].cost(index, &granted_hz[index], demand)),
        };
        if let Some(index) = choice {
            granted_hz[index].push(demand.frequency_hz);
        }
        served_by.push(choice);
    }
    let centres = offers.iter().zip(&granted_hz);
    Allocation {
        served_by,
        centres_hz: centres
            .map(|(offer, granted_hz)| offer.centre_for(granted_hz, wishes_hz))
            .collect(),
    }
}

impl Offer<'_> {
    fn holds_as_tuned(&self, frequency_hz: f64) -> bool {
        (self.centre_hz).is_some_and(|centre_hz| match Passband::of(self.receiver) {
            Some(passband) => passband.holds(centre_hz, frequency_hz),
            None => centre_hz == frequency_hz,
        })
    }

    fn has_room(&self, granted_hz: &[f64], frequency_hz: f64) -> bool {
        match Passband::of(self.receiver) {
            _ if !self.receiver.covers(frequency_hz) => false,
            // Not even for a second satellite on the same frequency, whose Doppler differs.
            None => granted_hz.is_empty() && !self.is_held,
            Some(_) if self.is_held => self.holds_as_tuned(frequency_hz),
            Some(passband) => passband.fits(&[granted_hz, &[frequency_hz]].concat()),
        }
    }

    /// Lowest for a working receiver that takes the demand with the least upheaval.
    fn cost(&self, index: usize, granted_hz: &[f64], demand: &Demand) -> impl Ord + use<> {
        let takes_from_another = granted_hz.is_empty() && self.centre_hz.is_some();
        // The receiver with the widest range is kept for what the others cannot reach.
        let range_hz = self.receiver.max_frequency_hz - self.receiver.min_frequency_hz;
        (
            self.is_down,
            demand.served_by != Some(index),
            !self.holds_as_tuned(demand.frequency_hz),
            granted_hz.is_empty(),
            takes_from_another,
            range_hz as u64,
            self.idle_centre_hz.is_some() && self.receiver.sharing.is_none(),
        )
    }

    fn centre_for(&self, granted_hz: &[f64], wishes_hz: &[Vec<f64>]) -> Option<f64> {
        if granted_hz.is_empty() {
            None
        } else if self.is_held || granted_hz.iter().all(|&hz| self.holds_as_tuned(hz)) {
            self.centre_hz
        } else if let Some(passband) = Passband::of(self.receiver) {
            passband.centre_for(granted_hz, wishes_hz, self.idle_centre_hz)
        } else {
            granted_hz.first().copied()
        }
    }
}
