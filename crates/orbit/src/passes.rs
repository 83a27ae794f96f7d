//! The search for passes.

use chrono::{DateTime, TimeDelta, Utc};

use super::Predictor;

/// Elevation has at most one peak in two steps: the lowest orbits take 85 minutes.
const STEP_S: f64 = 60.0;
const TOLERANCE_S: f64 = 0.001;
const DAY_S: f64 = 86_400.0;

/// One crossing of the sky.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pass {
    /// When the satellite rises through the minimum elevation.
    pub aos: DateTime<Utc>,
    /// When it sets through it.
    pub los: DateTime<Utc>,
    /// When it is highest.
    pub culmination: DateTime<Utc>,
    /// How high it is then.
    pub max_elevation_deg: f64,
    /// Where it rises, from north through east.
    pub aos_azimuth_deg: f64,
    /// Where it sets.
    pub los_azimuth_deg: f64,
}

impl Predictor {
    /// The passes above `min_elevation_deg` that overlap `from..until`, in order.
    ///
    /// Each is whole, so the first may rise before `from`, and its times do not depend on the
    /// interval asked for. A satellite that stays up for a whole UTC day gets one pass for that day.
    /// A decayed one has none.
    pub fn passes(
        &self,
        from: DateTime<Utc>,
        until: DateTime<Utc>,
        min_elevation_deg: f64,
    ) -> Vec<Pass> {
        let search = Search {
            predictor: self,
            min_elevation_deg,
            origin: self
                .epoch()
                .date_naive()
                .and_time(Default::default())
                .and_utc(),
        };
        let seconds = |time: DateTime<Utc>| (time - search.origin).as_seconds_f64();
        search
            .spans(seconds(from), seconds(until))
            .into_iter()
            .filter_map(|(rise_s, set_s)| search.describe(rise_s, set_s))
            .filter(|pass| pass.aos < pass.los && from < pass.los && pass.aos < until)
            .collect()
    }
}

/// Times are seconds from `origin`, a midnight, and samples lie on whole steps from it.
struct Search<'a> {
    predictor: &'a Predictor,
    min_elevation_deg: f64,
    origin: DateTime<Utc>,
}

impl Search<'_> {
    fn look(&self, time_s: f64) -> Option<super::Look> {
        let epoch_s = (self.predictor.epoch() - self.origin).as_seconds_f64();
        self.predictor.look_after(time_s - epoch_s)
    }

    /// Degrees above the minimum elevation.
    fn height(&self, time_s: f64) -> f64 {
        self.look(time_s)
            .map_or(-180.0, |look| look.elevation_deg - self.min_elevation_deg)
    }

    /// Rise and set of every pass that touches the interval, and perhaps of a neighbour.
    fn spans(&self, from_s: f64, until_s: f64) -> Vec<(f64, f64)> {
        let mut time_s = ((from_s / STEP_S).floor() - 1.0) * STEP_S;
        while self.height(time_s) >= 0.0 && !self.is_cut(time_s) {
            time_s -= STEP_S;
        }
        let (mut before, mut here) = (self.height(time_s - STEP_S), self.height(time_s));
        let mut rise_s = (here >= 0.0).then_some(time_s);
        let mut spans = Vec::new();
        while time_s <= until_s + STEP_S || rise_s.is_some() {
            let next_s = time_s + STEP_S;
            let next = self.height(next_s);
            match rise_s {
                None if next >= 0.0 => rise_s = Some(self.crossing(time_s, next_s)),
                None if before < here && here >= next => spans.extend(self.graze(time_s)),
                Some(start_s) if next < 0.0 => {
                    spans.push((start_s, self.crossing(next_s, time_s)));
                    rise_s = None;
                }
                Some(start_s) if self.is_cut(next_s) => {
                    spans.push((start_s, next_s));
                    if next_s >= until_s {
                        break;
                    }
                    rise_s = Some(next_s);
                }
                _ => {}
            }
            (time_s, before, here) = (next_s, here, next);
        }
        spans
    }

    /// Whether this is a midnight next to a whole day in view.
    fn is_cut(&self, time_s: f64) -> bool {
        let steps = (DAY_S / STEP_S) as u32;
        let is_up_all_day = |step_s: f64| {
            (0..=steps).all(|step| self.height(time_s + f64::from(step) * step_s) >= 0.0)
        };
        time_s % DAY_S == 0.0 && (is_up_all_day(STEP_S) || is_up_all_day(-STEP_S))
    }

    /// A pass so short that it falls between the samples around `time_s`.
    fn graze(&self, time_s: f64) -> Option<(f64, f64)> {
        let (early_s, late_s) = (time_s - STEP_S, time_s + STEP_S);
        let peak_s = self.peak(early_s, late_s);
        (self.height(peak_s) > 0.0).then(|| {
            (
                self.crossing(early_s, peak_s),
                self.crossing(late_s, peak_s),
            )
        })
    }

    /// Bisects to the edge of a pass, and stays inside it.
    fn crossing(&self, mut below_s: f64, mut above_s: f64) -> f64 {
        while (above_s - below_s).abs() > TOLERANCE_S {
            let middle_s = below_s.midpoint(above_s);
            if self.height(middle_s) >= 0.0 {
                above_s = middle_s;
            } else {
                below_s = middle_s;
            }
        }
        above_s
    }

    fn peak(&self, mut early_s: f64, mut late_s: f64) -> f64 {
        while late_s - early_s > 10.0 * TOLERANCE_S {
            let middle_s = early_s.midpoint(late_s);
            if self.height(middle_s - TOLERANCE_S) < self.height(middle_s + TOLERANCE_S) {
                early_s = middle_s;
            } else {
                late_s = middle_s;
            }
        }
        early_s.midpoint(late_s)
    }

    fn describe(&self, rise_s: f64, set_s: f64) -> Option<Pass> {
        // A high orbit can peak twice in one pass.
        let (highest_s, _) = (0..=((set_s - rise_s) / STEP_S) as u32)
            .map(|step| rise_s + f64::from(step) * STEP_S)
            .map(|time_s| (time_s, self.height(time_s)))
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        let peak_s = self.peak(
            rise_s.max(highest_s - STEP_S),
            set_s.min(highest_s + STEP_S),
        );
        let time = |time_s: f64| {
            let since = TimeDelta::try_milliseconds((time_s * 1e3).round() as i64)?;
            self.origin.checked_add_signed(since)
        };
        Some(Pass {
            aos: time(rise_s)?,
            los: time(set_s)?,
            culmination: time(peak_s)?,
            max_elevation_deg: self.look(peak_s)?.elevation_deg,
            aos_azimuth_deg: self.look(rise_s)?.azimuth_deg,
            los_azimuth_deg: self.look(set_s)?.azimuth_deg,
        })
    }
}
