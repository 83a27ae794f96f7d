//! Several element sets of one satellite, each used for the time that it is nearest to.

use chrono::{DateTime, TimeDelta, Utc};

use super::{Elements, Observer, Pass, Predictor};

/// Two predictions that culminate this close together are one pass: no orbit is under 85 minutes.
const SAME_PASS: TimeDelta = TimeDelta::minutes(20);
/// Sets dated further ahead are a mistake. CelesTrak's for the ISS reach about 15 days.
pub const LONGEST_FORECAST: TimeDelta = TimeDelta::days(30);

/// Never empty, and in the order of their epochs.
#[derive(Clone, Debug, PartialEq)]
pub struct Ephemeris(Vec<Elements>);

impl From<Elements> for Ephemeris {
    fn from(elements: Elements) -> Self {
        Self(vec![elements])
    }
}

impl Ephemeris {
    /// Of sets with one epoch, the first counts.
    pub fn new(sets: impl IntoIterator<Item = Elements>) -> Option<Self> {
        let mut sets: Vec<Elements> = sets.into_iter().collect();
        sets.sort_by_key(Elements::epoch);
        sets.dedup_by_key(|set| set.epoch());
        (!sets.is_empty()).then_some(Self(sets))
    }

    pub fn nearest(&self, time: DateTime<Utc>) -> &Elements {
        let nearest = self.0.iter().min_by_key(|set| (set.epoch() - time).abs());
        nearest.unwrap_or(&self.0[0])
    }

    /// A date that has surely come, even if the later sets are forecasts.
    pub fn issued(&self) -> DateTime<Utc> {
        let (first, last) = (&self.0[0], &self.0[self.0.len() - 1]);
        first.epoch().max(last.epoch() - LONGEST_FORECAST)
    }

    /// As [`Predictor::passes`], each from the set nearest to it.
    pub fn passes(
        &self,
        observer: Observer,
        from: DateTime<Utc>,
        until: DateTime<Utc>,
        min_elevation_deg: f64,
    ) -> Vec<(Pass, &Elements)> {
        let halfway = |later: usize| {
            let (a, b) = (self.0.get(later.checked_sub(1)?)?, self.0.get(later)?);
            Some(a.epoch() + (b.epoch() - a.epoch()) / 2)
        };
        let mut passes = Vec::new();
        for (index, set) in self.0.iter().enumerate() {
            // With a margin, or each of two sets might put a pass in the other's time.
            let start = halfway(index).map_or(from, |time| time.max(from)) - SAME_PASS;
            let end = halfway(index + 1).map_or(until, |time| time.min(until)) + SAME_PASS;
            if start < end {
                let own = Predictor::new(set, observer).passes(start, end, min_elevation_deg);
                passes.extend(own.into_iter().map(|pass| (pass, set)));
            }
        }
        passes.sort_by_key(|(pass, _)| pass.aos);
        let distance = |(pass, set): &(Pass, &Elements)| (pass.culmination - set.epoch()).abs();
        passes.dedup_by(|later, kept| {
            let is_close = (later.0.culmination - kept.0.culmination).abs() < SAME_PASS;
            let is_same = later.1 != kept.1 && (is_close || later.0.aos < kept.0.los);
            if is_same && distance(later) < distance(kept) {
                std::mem::swap(later, kept);
            }
            is_same
        });
        passes.retain(|(pass, _)| from < pass.los && pass.aos < until);
        passes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::MeanElements;

    /// The same orbit for any `day`, within some seconds, but `ahead_deg` further along it.
    fn set(day: f64, ahead_deg: f64) -> Elements {
        let mean = MeanElements {
            norad_id: 1,
            epoch: at(day),
            revolutions_per_day: 15.5,
            eccentricity: 1e-6,
            inclination_deg: 0.01,
            ascending_node_deg: 0.0,
            argument_of_perigee_deg: 0.0,
            mean_anomaly_deg: (day * 15.5 * 1.001_43 * 360.0 + ahead_deg).rem_euclid(360.0),
            bstar: 0.0,
        };
        Elements::new(mean).unwrap()
    }

    fn at(day: f64) -> DateTime<Utc> {
        DateTime::from_timestamp(1_790_000_000 + (day * 86_400.0) as i64, 0).unwrap()
    }

    #[test]
    fn each_pass_comes_once_from_the_nearest_set_wherever_the_sets_meet() {
        let observer = Observer::new(0.0, 0.0, 0.0);
        let alone = Predictor::new(&set(0.0, 0.0), observer).passes(at(0.0), at(1.0), 0.0);
        let (from, until) = (alone[1].aos - SAME_PASS, alone[12].los + SAME_PASS);
        // The later set is four minutes early or late, and takes over at every phase of an orbit.
        for step in 0..100 {
            for ahead_deg in [-15.0, 15.0] {
                let sets = [
                    set(0.0, 0.0),
                    set(0.8 + 0.0015 * f64::from(step), ahead_deg),
                ];
                let ephemeris = Ephemeris::new(sets).unwrap();
                let passes = ephemeris.passes(observer, from, until, 0.0);
                assert_eq!(passes.len(), 12, "step {step}");
                assert_eq!(passes[0].0, alone[1]);
                for (pass, set) in passes {
                    let around = [pass.aos, pass.los].map(|time| ephemeris.nearest(time));
                    assert!(around.contains(&set), "step {step}");
                }
            }
        }
    }

    #[test]
    fn forecasts_do_not_prove_their_date() {
        let ephemeris = Ephemeris::new((0..60).map(|n| set(f64::from(n) / 4.0, 0.0))).unwrap();
        assert_eq!(ephemeris.issued(), at(0.0));
        assert_eq!(ephemeris.nearest(at(1.1)).epoch(), at(1.0));
    }
}
