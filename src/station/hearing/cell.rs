//! The parts into which the sky is divided.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::archive::TrackPoint;

/// Each ring's lowest and highest elevation, and its cells' width in azimuth. Few passes go high.
const RINGS_DEG: [(u16, u16, u16); 5] = [
    (0, 10, 30),
    (10, 20, 30),
    (20, 40, 30),
    (40, 65, 60),
    (65, 90, 360),
];

/// What one pass showed of one part of the sky.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Cell {
    /// Its lower edges, in degrees.
    pub azimuth: u16,
    pub elevation: u16,
    pub heard: bool,
    pub cnr_db: Option<f32>,
}

pub(super) fn ring(elevation_deg: f64) -> (u16, u16, u16) {
    let mut rings = RINGS_DEG.into_iter();
    (rings.rfind(|ring| f64::from(ring.0) <= elevation_deg)).unwrap_or(RINGS_DEG[0])
}

impl Cell {
    pub fn at(azimuth_deg: f64, elevation_deg: f64, heard: bool, cnr_db: Option<f32>) -> Self {
        let (elevation, _, width) = ring(elevation_deg);
        Self {
            azimuth: azimuth_deg.rem_euclid(360.0) as u16 % 360 / width * width,
            elevation,
            heard,
            cnr_db,
        }
    }

    /// Each part of the sky keeps its best.
    pub fn add_to(self, cells: &mut Vec<Self>) {
        let is_same =
            |old: &&mut Self| (old.azimuth, old.elevation) == (self.azimuth, self.elevation);
        match cells.iter_mut().find(is_same) {
            Some(old) if (self.heard, self.cnr_db) > (old.heard, old.cnr_db) => *old = self,
            Some(_) => {}
            None => cells.push(self),
        }
    }
}

/// Azimuth and elevation at `time`, from the track's points on either side.
pub(super) fn direction(track: &[TrackPoint], time: DateTime<Utc>) -> Option<(f64, f64)> {
    let next = track
        .partition_point(|point| point.time <= time)
        .min(track.len().checked_sub(1)?);
    let (before, after) = (track[next.saturating_sub(1)], track[next]);
    let step_s = (after.time - before.time).as_seconds_f64().max(1.0);
    let share = ((time - before.time).as_seconds_f64() / step_s).clamp(0.0, 1.0);
    let turn_deg = (after.azimuth - before.azimuth + 540.0).rem_euclid(360.0) - 180.0;
    Some((
        before.azimuth + share * turn_deg,
        before.elevation + share * (after.elevation - before.elevation),
    ))
}
