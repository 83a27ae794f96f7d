//! The coming passes, and which past ones still lack a record.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};

use crate::archive::{PassRecord, TrackPoint};
use crate::config::{Config, Downlink, Horizon, Receiver, Satellite};
use crate::elements::age_warning;
use crate::station::status::{self, SkyPoint};
use orbit::{Elements, Ephemeris, Observer, Predictor};

/// Two predictions whose middles are this close are one pass: no orbit is under 85 minutes.
const SAME_PASS: TimeDelta = TimeDelta::minutes(20);
const PLANNED_AHEAD: TimeDelta = TimeDelta::hours(8);
const REPLANNED_AFTER: TimeDelta = TimeDelta::hours(6);
/// How far back passes get their record after an absence.
const LONGEST_CATCH_UP: TimeDelta = TimeDelta::days(30);
/// Elements from this far in the future show that the clock has not been set.
const UNSET_CLOCK: TimeDelta = TimeDelta::days(30);
/// This long after their epoch, elements (or the clock) are too wrong to tell what was missed.
const MEANINGLESS_AGE: TimeDelta = TimeDelta::days(365);

/// One pass, with all that is needed to receive it.
#[derive(Clone, Debug)]
pub struct Prediction {
    pub satellite: Arc<Satellite>,
    pub predictor: Arc<Predictor>,
    pub elements: Arc<Elements>,
    pub aos: DateTime<Utc>,
    pub los: DateTime<Utc>,
    pub max_elevation_deg: f64,
    pub is_behind_horizon: bool,
}

impl Prediction {
    fn middle(&self) -> DateTime<Utc> {
        self.aos + (self.los - self.aos) / 2
    }

    /// Whether both predict the same pass, perhaps from different elements.
    pub fn is_same_pass(&self, other: &Self) -> bool {
        let overlaps = self.aos < other.los && other.aos < self.los;
        self.satellite.id == other.satellite.id
            && (overlaps || (self.middle() - other.middle()).abs() < SAME_PASS)
    }

    /// A shared receiver is taken only for some passes.
    pub fn may_use(&self, receiver: &Receiver) -> bool {
        receiver.admits(self.aos, self.los, self.max_elevation_deg)
    }

    /// The first that this receiver can and may receive.
    pub fn downlink_for(&self, receiver: &Receiver) -> Option<&Downlink> {
        let mut downlinks = self.satellite.downlinks.iter();
        downlinks.find(|link| self.may_use(receiver) && receiver.covers(link.frequency_hz))
    }

    fn track(&self) -> Vec<TrackPoint> {
        TrackPoint::along(&self.predictor, self.aos, self.los)
    }

    /// With nothing heard yet.
    pub fn record(&self) -> PassRecord {
        let Satellite {
            id, name, norad_id, ..
        } = &*self.satellite;
        let old_elements = age_warning(&self.elements, self.aos);
        PassRecord {
            norad_id: Some(*norad_id),
            elements_epoch: Some(self.elements.epoch()),
            track: self.track(),
            warnings: old_elements.iter().map(ToString::to_string).collect(),
            ..PassRecord::new(id, name, self.aos, self.los, self.max_elevation_deg)
        }
    }

    pub fn describe(&self) -> status::Pass {
        let point = |TrackPoint {
                         time,
                         azimuth,
                         elevation,
                     }| SkyPoint {
            time,
            azimuth,
            elevation,
        };
        let downlinks = self.satellite.downlinks.iter();
        status::Pass {
            satellite: self.satellite.id.clone(),
            name: self.satellite.name.clone(),
            aos: self.aos,
            los: self.los,
            max_elevation: self.max_elevation_deg,
            behind_horizon: self.is_behind_horizon,
            frequencies_hz: downlinks.map(|downlink| downlink.frequency_hz).collect(),
            track: self.track().into_iter().map(point).collect(),
        }
    }
}

/// Whether these elements show that the clock is far behind.
pub fn is_clock_unset(ephemeris: &Ephemeris, now: DateTime<Utc>) -> bool {
    ephemeris.nearest(now).epoch() - now > UNSET_CLOCK
}

struct Target {
    satellite: Arc<Satellite>,
    observer: Observer,
    horizon: Horizon,
    receivers: Vec<Receiver>,
    ephemeris: Option<Ephemeris>,
    watched_since: DateTime<Utc>,
}

impl Target {
    fn can_predict(&self, now: DateTime<Utc>) -> bool {
        (self.ephemeris.as_ref()).is_some_and(|ephemeris| !is_clock_unset(ephemeris, now))
    }

    fn passes(&self, from: DateTime<Utc>, until: DateTime<Utc>) -> Vec<Prediction> {
        let Some(ephemeris) = &self.ephemeris else {
            return Vec::new();
        };
        let passes = ephemeris.passes(self.observer, from, until, self.satellite.min_elevation_deg);
        (passes.into_iter())
            .filter(|(pass, _)| self.satellite.is_wanted(pass, &self.receivers))
            .map(|(pass, elements)| (Predictor::new(elements, self.observer), pass, elements))
            .map(|(predictor, pass, elements)| Prediction {
                satellite: self.satellite.clone(),
                is_behind_horizon: self.horizon.hides_pass(&predictor, &pass),
                predictor: Arc::new(predictor),
                elements: Arc::new(elements.clone()),
                aos: pass.aos,
                los: pass.los,
                max_elevation_deg: pass.max_elevation_deg,
            })
            .collect()
    }
}

/// For each satellite: the passes whose middle is before this time have their record.
pub type Settled = BTreeMap<String, DateTime<Utc>>;

pub struct PassPlan {
    targets: Vec<Target>,
    /// Not yet handed out, by rise time.
    planned: Vec<Prediction>,
    planned_at: Option<DateTime<Utc>>,
    settled: Settled,
}

impl PassPlan {
    pub fn new(settled: Settled) -> Self {
        Self {
            targets: Vec::new(),
            planned: Vec::new(),
            planned_at: None,
            settled,
        }
    }

    pub fn settled(&self) -> &Settled {
        &self.settled
    }

    pub fn configure(
        &mut self,
        config: &Config,
        elements: &BTreeMap<u32, Ephemeris>,
        now: DateTime<Utc>,
    ) {
        let target = |satellite: &Satellite| {
            let before = self.targets.iter().find(|t| t.satellite.id == satellite.id);
            Some(Target {
                satellite: Arc::new(satellite.clone()),
                observer: config.station?,
                receivers: config.receivers.clone(),
                horizon: config.horizon.clone(),
                ephemeris: elements.get(&satellite.norad_id).cloned(),
                watched_since: before.map_or(now, |target| target.watched_since),
            })
        };
        self.targets = config.enabled_satellites().filter_map(target).collect();
        // A satellite that is switched on again has missed nothing.
        (self.settled).retain(|id, _| self.targets.iter().any(|t| t.satellite.id == *id));
        self.planned_at = None;
    }

    pub fn clock_stepped(&mut self, by: TimeDelta) {
        // A new station whose clock gets set has not been waiting since the wrong date.
        for target in &mut self.targets {
            target.watched_since += by;
        }
        self.planned_at = None;
    }

    /// Predicts anew if that is due, and says whether it did.
    pub fn replan(&mut self, now: DateTime<Utc>) -> bool {
        if (self.planned_at).is_some_and(|at| (at..at + REPLANNED_AFTER).contains(&now)) {
            return false;
        }
        self.planned.clear();
        for target in self.targets.iter().filter(|target| target.can_predict(now)) {
            let entry = self.settled.entry(target.satellite.id.clone());
            let settled = *entry.or_insert(target.watched_since);
            let from = settled.clamp(now - LONGEST_CATCH_UP, now - SAME_PASS);
            let is_owed = |pass: &Prediction| {
                pass.middle() > settled && pass.los - pass.elements.epoch() < MEANINGLESS_AGE
            };
            // A pass that is up is always received: its record may date from a wrong clock.
            let passes = target.passes(from, now + PLANNED_AHEAD).into_iter();
            (self.planned).extend(passes.filter(|pass| pass.los > now || is_owed(pass)));
        }
        self.planned.sort_by_key(|pass| pass.aos);
        self.planned_at = Some(now);
        true
    }

    /// Takes the new prediction of a pass that is already being received out of the plan.
    pub fn take_same(&mut self, pass: &Prediction, by: DateTime<Utc>) -> Option<Prediction> {
        let is_same = |new: &Prediction| new.is_same_pass(pass) && new.aos < by + SAME_PASS;
        let index = self.planned.iter().position(is_same)?;
        Some(self.planned.remove(index))
    }

    /// Hands out the passes that rise by `until`. The caller owes each a record.
    pub fn take_due(&mut self, now: DateTime<Utc>, until: DateTime<Utc>) -> Vec<Prediction> {
        let count = self.planned.partition_point(|pass| pass.aos <= until);
        let due: Vec<_> = self.planned.drain(..count).collect();
        for pass in &due {
            let settled = pass.los.max(pass.middle() + SAME_PASS);
            self.settled.insert(pass.satellite.id.clone(), settled);
        }
        // New elements may yet move a pass into the recent past, so that stays unsettled.
        for target in self.targets.iter().filter(|target| target.can_predict(now)) {
            if let Some(settled) = self.settled.get_mut(&target.satellite.id) {
                *settled = (now - SAME_PASS).max(*settled);
            }
        }
        due
    }

    pub fn planned(&self) -> &[Prediction] {
        &self.planned
    }

    /// Every pass that touches the interval, by rise time.
    pub fn forecast(&self, from: DateTime<Utc>, until: DateTime<Utc>) -> Vec<Prediction> {
        let targets = self
            .targets
            .iter()
            .filter(|target| target.can_predict(from));
        let mut passes: Vec<_> = targets.flat_map(|t| t.passes(from, until)).collect();
        passes.sort_by_key(|pass| pass.aos);
        passes
    }
}
