//! The demo's satellite: an orbit like the ISS's, placed so that it passes when we want it to.

use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use serde_json::json;

use crate::config::Horizon;
use crate::pipeline::{after, doppler};
use orbit::{Elements, MeanElements, Observer, Pass, Predictor};
use sstv::simulation::{Programme, Scene, SimulatedPass};

/// Not `iss`, so that simulated pictures are never merged with real ones or taken for them.
pub(super) const SATELLITE_ID: &str = "demo";
pub(super) const SATELLITE_NAME: &str = "ISS (simulated)";
pub(super) const NORAD_ID: u32 = 25544;
pub(super) const DOWNLINK_HZ: f64 = 437_550_000.0;
pub(super) const REPEATER_HZ: f64 = 437_800_000.0;
pub(super) const REPEATER_NAME: &str = "simulated repeater";
pub(super) const RECEIVER_NAME: &str = "simulated";
pub(super) const LATITUDE_DEG: f64 = 52.1;
pub(super) const LONGITUDE_DEG: f64 = 4.3;
pub(super) const MIN_ELEVATION_DEG: f64 = 10.0;
/// A house in the east, and trees in the north-west.
pub(super) const HORIZON_DEG: [[f64; 2]; 7] = [
    [75.0, 5.0],
    [75.0, 24.0],
    [125.0, 24.0],
    [125.0, 5.0],
    [275.0, 5.0],
    [320.0, 18.0],
    [350.0, 8.0],
];

const INCLINATION_DEG: f64 = 51.64;
/// This far along from the equator, the orbit runs some 300 km south of the observer.
const PAST_NODE_DEG: f64 = 75.0;
/// The simulated dongle's crystal is 4 ppm off.
pub(super) const TUNING_ERROR: f64 = 4e-6;
const CNR_AT_1000_KM_DB: f64 = 16.0;
/// What a modest antenna loses, so that some slides gain from more copies.
const GARDEN_LOSS_DB: f64 = 4.0;
const INAUDIBLE_DB: f64 = -100.0;

pub(super) fn observer() -> Observer {
    Observer::new(LATITUDE_DEG, LONGITUDE_DEG, 0.0)
}

#[derive(Clone)]
pub(super) struct Sky {
    elements: Elements,
    pub predictor: Predictor,
    horizon: Horizon,
    loss_db: f64,
}

impl Sky {
    pub fn culminating_at(time: DateTime<Utc>) -> anyhow::Result<Self> {
        let epoch = time.trunc_subsecs(0);
        let meridian_deg =
            orbit::sidereal_time_rad(epoch.timestamp() as f64).to_degrees() + LONGITUDE_DEG;
        let (sin, cos) = PAST_NODE_DEG.to_radians().sin_cos();
        let east_of_node_deg = (INCLINATION_DEG.to_radians().cos() * sin)
            .atan2(cos)
            .to_degrees();
        let elements = Elements::new(MeanElements {
            norad_id: NORAD_ID,
            epoch,
            revolutions_per_day: 15.5,
            eccentricity: 0.0005,
            inclination_deg: INCLINATION_DEG,
            ascending_node_deg: (meridian_deg - east_of_node_deg).rem_euclid(360.0),
            argument_of_perigee_deg: 0.0,
            mean_anomaly_deg: PAST_NODE_DEG,
            bstar: 0.0,
        })?;
        let predictor = Predictor::new(&elements, observer());
        Ok(Self {
            elements,
            predictor,
            horizon: Horizon::default(),
            loss_db: 0.0,
        })
    }

    /// The same orbit, heard with a modest antenna and not at all behind the horizon.
    pub fn in_a_garden(self) -> Self {
        Self {
            horizon: Horizon::new(HORIZON_DEG.map(Into::into).into()),
            loss_db: GARDEN_LOSS_DB,
            ..self
        }
    }

    /// `None` while the satellite is hidden.
    pub fn cnr_db(&self, time: DateTime<Utc>) -> Option<f64> {
        let look = self.predictor.look(time)?;
        let is_hidden = self.horizon.hides(look.azimuth_deg, look.elevation_deg);
        let cnr_db = CNR_AT_1000_KM_DB - self.loss_db - 20.0 * (look.range_km / 1000.0).log10();
        (look.elevation_deg > 0.0 && !is_hidden).then_some(cnr_db)
    }

    /// Earliest first.
    pub fn passes_before(&self, time: DateTime<Utc>, days: i64) -> Vec<Pass> {
        self.predictor
            .passes(time - TimeDelta::days(days), time, MIN_ELEVATION_DEG)
    }

    /// The elements as a file that the station can read.
    pub fn omm_json(&self) -> String {
        let mean = self.elements.mean();
        let omm = json!([{
            "NORAD_CAT_ID": mean.norad_id,
            "EPOCH": mean.epoch.naive_utc(),
            "MEAN_MOTION": mean.revolutions_per_day,
            "ECCENTRICITY": mean.eccentricity,
            "INCLINATION": mean.inclination_deg,
            "RA_OF_ASC_NODE": mean.ascending_node_deg,
            "ARG_OF_PERICENTER": mean.argument_of_perigee_deg,
            "MEAN_ANOMALY": mean.mean_anomaly_deg,
            "BSTAR": mean.bstar,
        }]);
        omm.to_string()
    }

    /// What a dongle tuned to `centre_hz` delivers from `start` on.
    pub fn signal(
        &self,
        programme: Programme,
        start: DateTime<Utc>,
        (centre_hz, rate_hz): (f64, f64),
        seed: u64,
    ) -> SimulatedPass {
        let offset_hz = DOWNLINK_HZ * (1.0 + TUNING_ERROR) - centre_hz;
        let doppler_hz = doppler(self.predictor.clone().into(), DOWNLINK_HZ, start).shift_hz;
        let (sky, is_in_band) = (self.clone(), offset_hz.abs() < rate_hz / 2.0);
        let cnr_db = move |time_s| {
            let cnr_db = sky.cnr_db(after(start, time_s));
            cnr_db.filter(|_| is_in_band).unwrap_or(INAUDIBLE_DB)
        };
        SimulatedPass::new(Scene {
            programme,
            rate_hz,
            carrier_hz: Box::new(move |time_s| offset_hz + doppler_hz(time_s)),
            cnr_db: Box::new(cnr_db),
            seed,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_satellite_is_high_at_whatever_time_was_asked_for() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20 {
            let time = DateTime::from_timestamp(random.i64(0..4_000_000_000), 0).unwrap();
            let passes = Sky::culminating_at(time).unwrap().passes_before(time, 1);
            let pass = passes.last().unwrap();
            assert!(
                (pass.culmination - time).num_seconds().abs() < 20,
                "{pass:?}"
            );
            assert!((45.0..65.0).contains(&pass.max_elevation_deg), "{pass:?}");
            assert!(passes.len() >= 3);
        }
    }
}
