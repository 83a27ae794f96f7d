//! One satellite's orbit at one moment.

use std::f64::consts::TAU;

use chrono::{DateTime, Datelike, Utc};
use serde::{Deserialize, Serialize};

/// Why a set of orbital elements cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ElementsError(pub(super) String);

/// The numbers of a TLE or an OMM, not yet checked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MeanElements {
    pub norad_id: u32,
    pub epoch: DateTime<Utc>,
    pub revolutions_per_day: f64,
    pub eccentricity: f64,
    pub inclination_deg: f64,
    pub ascending_node_deg: f64,
    pub argument_of_perigee_deg: f64,
    pub mean_anomaly_deg: f64,
    pub bstar: f64,
}

/// Orbital elements that SGP4 accepts.
#[derive(Clone, Debug)]
pub struct Elements {
    mean: MeanElements,
    pub(super) model: Box<sgp4::Constants>,
}

impl Elements {
    /// Reads the two lines of a TLE. Alpha-5 catalogue numbers are understood.
    ///
    /// # Errors
    ///
    /// If a line is malformed, fails its checksum, or describes no orbit.
    pub fn from_tle(line1: &str, line2: &str) -> Result<Self, ElementsError> {
        Self::new(super::tle::parse(line1, line2)?)
    }

    /// The satellite's number in the NORAD catalogue.
    pub fn norad_id(&self) -> u32 {
        self.mean.norad_id
    }

    /// The moment that the elements describe. Predictions worsen with distance from it.
    pub fn epoch(&self) -> DateTime<Utc> {
        self.mean.epoch
    }

    #[doc(hidden)]
    pub fn mean(&self) -> &MeanElements {
        &self.mean
    }

    #[doc(hidden)]
    pub fn new(mean: MeanElements) -> Result<Self, ElementsError> {
        let year = f64::from(mean.epoch.year());
        for (name, value, range) in [
            ("epoch's year", year, 1957.0..=2200.0),
            ("mean motion", mean.revolutions_per_day, 0.01..=18.0),
            ("eccentricity", mean.eccentricity, 0.0..=0.999),
            ("inclination", mean.inclination_deg, 0.0..=180.0),
            ("ascending node", mean.ascending_node_deg, -360.0..=360.0),
            ("perigee", mean.argument_of_perigee_deg, -360.0..=360.0),
            ("mean anomaly", mean.mean_anomaly_deg, -360.0..=360.0),
            ("drag term", mean.bstar, -100.0..=100.0),
        ] {
            if !range.contains(&value) {
                return Err(ElementsError(format!("the {name} cannot be {value}")));
            }
        }
        let refused = |error: &dyn std::error::Error| ElementsError(error.to_string());
        // Published elements are fitted with WGS 72, so they must be propagated with it.
        let orbit = sgp4::Orbit::from_kozai_elements(
            &sgp4::WGS72,
            mean.inclination_deg.to_radians(),
            mean.ascending_node_deg.to_radians(),
            mean.eccentricity,
            mean.argument_of_perigee_deg.to_radians(),
            mean.mean_anomaly_deg.to_radians(),
            mean.revolutions_per_day * TAU / 1440.0,
        )
        .map_err(|error| refused(&error))?;
        let model = sgp4::Constants::new(
            sgp4::WGS72,
            sgp4::iau_epoch_to_sidereal_time,
            sgp4::julian_years_since_j2000(&mean.epoch.naive_utc()),
            mean.bstar,
            orbit,
        )
        .map_err(|error| refused(&error))?;
        let model = Box::new(model);
        Ok(Self { mean, model })
    }
}

impl PartialEq for Elements {
    fn eq(&self, other: &Self) -> bool {
        self.mean == other.mean
    }
}
