//! Turns a direction in the sky into a position that the rotator can reach.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Bearing {
    pub azimuth_deg: f64,
    pub elevation_deg: f64,
}

impl Bearing {
    /// The angle across the sky. Near the zenith a large turn in azimuth is a small one.
    pub fn separation_deg(self, other: Self) -> f64 {
        let (sin_a, cos_a) = self.elevation_deg.to_radians().sin_cos();
        let (sin_b, cos_b) = other.elevation_deg.to_radians().sin_cos();
        let turn = (self.azimuth_deg - other.azimuth_deg).to_radians();
        let cosine = sin_a * sin_b + cos_a * cos_b * turn.cos();
        cosine.clamp(-1.0, 1.0).acos().to_degrees()
    }
}

/// A rotator's end stops.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Range {
    pub min_azimuth_deg: f64,
    pub max_azimuth_deg: f64,
    pub min_elevation_deg: f64,
    pub max_elevation_deg: f64,
}

impl Range {
    pub const USUAL: Self = Self {
        min_azimuth_deg: 0.0,
        max_azimuth_deg: 360.0,
        min_elevation_deg: 0.0,
        max_elevation_deg: 90.0,
    };

    /// The position that points most nearly at `wanted`. Where the range overlaps itself, it is
    /// the one nearest to `from`, so that crossing north costs no full turn.
    pub fn reach(self, wanted: Bearing, from: Option<Bearing>) -> Bearing {
        let azimuth_deg = wanted.azimuth_deg.rem_euclid(360.0);
        let from_deg = from.map_or(azimuth_deg, |from| from.azimuth_deg);
        let within = |deg: f64| deg.max(self.min_azimuth_deg).min(self.max_azimuth_deg);
        let cost = |deg: f64| ((within(deg) - deg).abs(), (deg - from_deg).abs());
        let best_deg = [azimuth_deg - 360.0, azimuth_deg + 360.0]
            .into_iter()
            .fold(azimuth_deg, |a, b| if cost(b) < cost(a) { b } else { a });
        let elevation_deg = wanted.elevation_deg.max(self.min_elevation_deg.max(0.0));
        Bearing {
            azimuth_deg: within(best_deg),
            elevation_deg: elevation_deg.min(self.max_elevation_deg),
        }
    }
}
