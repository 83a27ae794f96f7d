//! Where a satellite is in an observer's sky.

use chrono::{DateTime, Utc};

use super::observer::{Horizon, Vector, dot};
use super::{Elements, Observer};

const LIGHT_KM_S: f64 = 299_792.458;
const EARTH_ROTATION_RAD_S: f64 = 7.292_115_146_7e-5;
const JULIAN_YEAR_S: f64 = 365.25 * 86_400.0;
const J2000_UNIX_S: f64 = 946_728_000.0;

/// How far Greenwich has turned from the vernal equinox.
pub fn sidereal_time_rad(unix_s: f64) -> f64 {
    sgp4::iau_epoch_to_sidereal_time((unix_s - J2000_UNIX_S) / JULIAN_YEAR_S)
}

/// A satellite as seen from the ground, without refraction.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Look {
    /// From north through east, 0 to 360.
    pub azimuth_deg: f64,
    /// Negative below the horizon.
    pub elevation_deg: f64,
    /// The distance to the satellite.
    pub range_km: f64,
    /// Positive while the satellite moves away.
    pub range_rate_km_s: f64,
}

impl Look {
    /// How far above `frequency_hz` the satellite's signal arrives.
    pub fn doppler_hz(&self, frequency_hz: f64) -> f64 {
        -frequency_hz * self.range_rate_km_s / LIGHT_KM_S
    }
}

/// Predicts one satellite for one observer, with SGP4.
///
/// UTC stands in for UT1, which moves the observer by at most 0.4 km.
#[derive(Clone, Debug)]
pub struct Predictor {
    elements: Elements,
    horizon: Horizon,
}

impl Predictor {
    /// A predictor for the satellite of `elements`, as seen by `observer`.
    pub fn new(elements: &Elements, observer: Observer) -> Self {
        Self {
            elements: elements.clone(),
            horizon: Horizon::of(observer),
        }
    }

    /// Where the satellite is, or `None` if by these elements it has decayed.
    pub fn look(&self, time: DateTime<Utc>) -> Option<Look> {
        self.look_after((time - self.elements.epoch()).as_seconds_f64())
    }

    /// How far above `frequency_hz` the signal arrives; 0 if the satellite has decayed.
    #[doc(hidden)]
    pub fn doppler_hz(&self, time: DateTime<Utc>, frequency_hz: f64) -> f64 {
        self.look(time)
            .map_or(0.0, |look| look.doppler_hz(frequency_hz))
    }

    pub(super) fn epoch(&self) -> DateTime<Utc> {
        self.elements.epoch()
    }

    pub(super) fn look_after(&self, since_epoch_s: f64) -> Option<Look> {
        let (position, velocity) = self.inertial_state(since_epoch_s)?;
        let unix_s = self.epoch().timestamp_micros() as f64 / 1e6 + since_epoch_s;
        let (sin, cos) = sidereal_time_rad(unix_s).sin_cos();
        let turn = |[x, y, z]: Vector| [cos * x + sin * y, cos * y - sin * x, z];
        let (position, mut velocity) = (turn(position), turn(velocity));
        velocity[0] += EARTH_ROTATION_RAD_S * position[1];
        velocity[1] -= EARTH_ROTATION_RAD_S * position[0];

        let horizon = &self.horizon;
        let line: Vector = std::array::from_fn(|axis| position[axis] - horizon.position_km[axis]);
        let [east, north, up] = [horizon.east, horizon.north, horizon.up].map(|v| dot(line, v));
        let range_km = dot(line, line).sqrt();
        let range_rate_km_s = dot(line, velocity) / range_km;
        range_rate_km_s.is_finite().then(|| Look {
            azimuth_deg: east.atan2(north).to_degrees().rem_euclid(360.0),
            elevation_deg: up.atan2(east.hypot(north)).to_degrees(),
            range_km,
            range_rate_km_s,
        })
    }

    /// Position in km and velocity in km/s, in SGP4's own frame (TEME).
    pub(super) fn inertial_state(&self, since_epoch_s: f64) -> Option<(Vector, Vector)> {
        // The deep-space model walks from the epoch in half days, so a wild time would take long.
        if since_epoch_s.abs() > 100.0 * JULIAN_YEAR_S {
            return None;
        }
        let minutes = sgp4::MinutesSinceEpoch(since_epoch_s / 60.0);
        let state = self.elements.model.propagate(minutes).ok()?;
        // After a decay SGP4's drag polynomial sends the satellite underground, then far out again.
        let mean = self.elements.mean();
        let per_minute = mean.revolutions_per_day * std::f64::consts::TAU / 1440.0;
        let apogee = (sgp4::WGS72.ke / per_minute).powf(2.0 / 3.0) * (1.0 + mean.eccentricity);
        let earth_radii = dot(state.position, state.position).sqrt() / sgp4::WGS72.ae;
        (1.0..1.2 * apogee)
            .contains(&earth_radii)
            .then_some((state.position, state.velocity))
    }
}
