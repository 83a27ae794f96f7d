//! The satellites' true orbits, and the servers that give out their elements.

use std::collections::BTreeMap;

use chrono::{DateTime, TimeDelta, Utc};
use fastrand::Rng;

use crate::elements::{Fetch, FetchError};
use crate::station::testing::at;
use orbit::MeanElements;

/// The satellite's orbit, dated `epoch`. Neighbours were launched together, and overlap often.
pub fn orbit(norad_id: u32, epoch: DateTime<Utc>) -> MeanElements {
    let number = f64::from(norad_id);
    let inclination_deg: f64 = if norad_id == 1 { 51.6 } else { 97.5 };
    let revolutions_per_day = 15.1 + 0.011 * number;
    let turns = revolutions_per_day * (epoch - at(0)).as_seconds_f64() / 86_400.0;
    let radius_km = 42_241.1 / revolutions_per_day.powf(2.0 / 3.0);
    // The Earth's bulge turns the orbit by about this much each time round.
    let drift_deg = 360.0 * 0.75 * 1.082_616e-3 * (6378.135 / radius_km).powi(2) * turns;
    let cos = inclination_deg.to_radians().cos();
    MeanElements {
        norad_id,
        epoch,
        revolutions_per_day,
        eccentricity: 0.0005,
        inclination_deg,
        ascending_node_deg: (9.0 * number - 2.0 * cos * drift_deg).rem_euclid(360.0),
        argument_of_perigee_deg: ((5.0 * cos * cos - 1.0) * drift_deg).rem_euclid(360.0),
        mean_anomaly_deg: (15.0 * number + 360.0 * turns).rem_euclid(360.0),
        bstar: 0.0,
    }
}

/// Two servers that answer badly now and then, and note when they were asked.
pub struct Servers {
    pub random: Rng,
    pub true_time: DateTime<Utc>,
    pub are_unreachable: bool,
    pub asked: BTreeMap<String, Vec<DateTime<Utc>>>,
}

impl Servers {
    fn listing(&mut self, ids: Vec<u32>, epoch: DateTime<Utc>) -> Vec<u8> {
        let set = |id| {
            let mean = orbit(id, epoch);
            serde_json::json!({
                "OBJECT_NAME": "S", "NORAD_CAT_ID": id, "BSTAR": 0.0,
                "EPOCH": epoch.format("%Y-%m-%dT%H:%M:%S%.6f").to_string(),
                "MEAN_MOTION": mean.revolutions_per_day, "ECCENTRICITY": mean.eccentricity,
                "INCLINATION": mean.inclination_deg, "RA_OF_ASC_NODE": mean.ascending_node_deg,
                "ARG_OF_PERICENTER": mean.argument_of_perigee_deg,
                // Each set moves the passes by up to half a minute.
                "MEAN_ANOMALY": (mean.mean_anomaly_deg + 358.0 + 4.0 * self.random.f64()) % 360.0,
            })
        };
        serde_json::to_vec(&ids.into_iter().map(set).collect::<Vec<_>>()).unwrap()
    }
}

impl Fetch for Servers {
    fn fetch(&mut self, url: &str) -> Result<Vec<u8>, FetchError> {
        if self.are_unreachable {
            return Err(FetchError::Unreachable("no network".into()));
        }
        let now = self.true_time;
        self.asked.entry(url.to_owned()).or_default().push(now);
        let one = url.rsplit('/').next().unwrap().parse().ok();
        let ids = one.map_or_else(|| (1..=9).collect(), |id| vec![id]);
        match self.random.u32(..40) {
            0 => Ok(Vec::new()),
            1 => Ok(b"<html><body>Log in to use this network</body></html>".to_vec()),
            2 => Ok(b"No GP data found".to_vec()),
            3 => Ok(self.listing(ids, now)[..90].to_vec()),
            4 => Ok(self.listing(ids, now - TimeDelta::days(20))),
            5 => Err(FetchError::Status(
                [301, 403, 404, 503][self.random.usize(..4)],
            )),
            6 => Err(FetchError::Network("timed out".into())),
            _ => Ok(self.listing(ids, now)),
        }
    }
}
