//! A place on the Earth.

use std::fmt;

const EQUATORIAL_RADIUS_KM: f64 = 6378.137;
const FLATTENING: f64 = 1.0 / 298.257_223_563;

/// A place on the Earth, in WGS 84 coordinates.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Observer {
    /// North is positive.
    pub latitude_deg: f64,
    /// East is positive.
    pub longitude_deg: f64,
    /// Height above the ellipsoid; that above sea level is close enough.
    pub altitude_m: f64,
}

impl Observer {
    /// North and east are positive.
    pub const fn new(latitude_deg: f64, longitude_deg: f64, altitude_m: f64) -> Self {
        Self {
            latitude_deg,
            longitude_deg,
            altitude_m,
        }
    }
}

/// The place in words: `52.1° N, 4.3° E, JO22`.
impl fmt::Display for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let north = if self.latitude_deg < 0.0 { 'S' } else { 'N' };
        let east = if self.longitude_deg < 0.0 { 'W' } else { 'E' };
        write!(
            f,
            "{:.1}° {north}, {:.1}° {east}, {}",
            self.latitude_deg.abs(),
            self.longitude_deg.abs(),
            &self.locator()[..4]
        )
    }
}

pub(super) type Vector = [f64; 3];

pub(super) fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// An observer's position and horizon, in the frame that turns with the Earth.
#[derive(Clone, Debug)]
pub(super) struct Horizon {
    pub position_km: Vector,
    pub east: Vector,
    pub north: Vector,
    pub up: Vector,
}

impl Horizon {
    pub fn of(observer: Observer) -> Self {
        let (sin_lat, cos_lat) = observer.latitude_deg.to_radians().sin_cos();
        let (sin_lon, cos_lon) = observer.longitude_deg.to_radians().sin_cos();
        let eccentricity_squared = FLATTENING * (2.0 - FLATTENING);
        let normal_km =
            EQUATORIAL_RADIUS_KM / (1.0 - eccentricity_squared * sin_lat * sin_lat).sqrt();
        let altitude_km = observer.altitude_m / 1000.0;
        let from_axis_km = (normal_km + altitude_km) * cos_lat;
        let from_equator_km = (normal_km * (1.0 - eccentricity_squared) + altitude_km) * sin_lat;
        Self {
            position_km: [
                from_axis_km * cos_lon,
                from_axis_km * sin_lon,
                from_equator_km,
            ],
            east: [-sin_lon, cos_lon, 0.0],
            north: [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            up: [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        }
    }
}
