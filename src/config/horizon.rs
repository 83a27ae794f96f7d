//! The hills and houses that hide part of the sky.

use chrono::TimeDelta;
use orbit::{Pass, Predictor};

use super::reader::{Result, Value};

/// One for each half degree is finer than any survey.
const MOST_POINTS: usize = 720;
/// Under ten seconds in a low orbit's pass.
const PASS_STEPS: i32 = 100;
const EXAMPLE: &str = "write pairs of azimuth and elevation, such as [[0, 5], [90, 20], [180, 5]]";

/// The elevation of the skyline, in straight lines between its points and round through north.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Horizon {
    /// Azimuth and elevation, by azimuth. Two at one azimuth make a step.
    points_deg: Vec<(f64, f64)>,
}

impl Horizon {
    pub fn new(mut points_deg: Vec<(f64, f64)>) -> Self {
        points_deg.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { points_deg }
    }

    pub fn points_deg(&self) -> &[(f64, f64)] {
        &self.points_deg
    }

    pub fn hides(&self, azimuth_deg: f64, elevation_deg: f64) -> bool {
        (self.elevation_deg(azimuth_deg)).is_some_and(|skyline_deg| elevation_deg < skyline_deg)
    }

    /// Whether it stays behind the skyline from its rise to its set.
    pub fn hides_pass(&self, predictor: &Predictor, pass: &Pass) -> bool {
        let step: TimeDelta = (pass.los - pass.aos) / PASS_STEPS;
        let mut looks = (1..PASS_STEPS).map(|n| predictor.look(pass.aos + step * n));
        looks.all(|look| look.is_some_and(|look| self.hides(look.azimuth_deg, look.elevation_deg)))
    }

    fn elevation_deg(&self, azimuth_deg: f64) -> Option<f64> {
        let (first, last) = (self.points_deg.first()?, self.points_deg.last()?);
        let azimuth_deg = azimuth_deg.rem_euclid(360.0);
        let next = (self.points_deg).partition_point(|point| point.0 <= azimuth_deg);
        let before = match next {
            0 => (last.0 - 360.0, last.1),
            _ => self.points_deg[next - 1],
        };
        let after = (self.points_deg.get(next).copied()).unwrap_or((first.0 + 360.0, first.1));
        let share = (azimuth_deg - before.0) / (after.0 - before.0).max(f64::EPSILON);
        // Where nothing is in the way, a satellite's own `min_elevation` decides.
        Some(before.1 + share * (after.1 - before.1)).filter(|&skyline_deg| skyline_deg > 0.0)
    }
}

pub(super) fn read(value: &Value) -> Result<Horizon> {
    let points = value.list();
    if points.len() > MOST_POINTS {
        let fix = format!("keep to {MOST_POINTS}");
        return Err(value.error("the horizon has too many points", fix));
    }
    let point = |point: &Value| match &point.list()[..] {
        [azimuth, elevation] => Ok((azimuth.number(0.0..=360.0)?, elevation.number(0.0..=90.0)?)),
        _ => Err(point.error("this is no point of the horizon", EXAMPLE)),
    };
    (points.iter().map(point).collect::<Result<_>>()).map(Horizon::new)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_skyline_runs_straight_between_points_and_through_north() {
        let horizon = Horizon::new(vec![(350.0, 10.0), (10.0, 30.0), (180.0, 0.0)]);
        let at = |azimuth_deg| horizon.elevation_deg(azimuth_deg);
        assert_eq!(
            [0.0, 355.0, 360.0, 95.0, 180.0].map(at),
            [Some(20.0), Some(15.0), Some(20.0), Some(15.0), None]
        );
        assert!(horizon.hides(0.0, 19.0) && !horizon.hides(0.0, 21.0));
        assert!(!Horizon::default().hides(0.0, -3.0));
    }

    #[test]
    fn one_point_is_a_level_skyline_and_two_at_one_azimuth_are_a_wall() {
        assert_eq!(
            Horizon::new(vec![(40.0, 8.0)]).elevation_deg(300.0),
            Some(8.0)
        );
        let wall = Horizon::new(vec![(80.0, 0.0), (80.0, 40.0), (120.0, 40.0), (120.0, 0.0)]);
        let hidden = [79.0, 81.0, 119.0, 121.0].map(|azimuth_deg| wall.hides(azimuth_deg, 20.0));
        assert_eq!(hidden, [false, true, true, false]);
    }
}
