//! Decides whether a signal came from the satellite, by a Hough transform over its detections.
//!
//! A signal from orbit lies at f = Doppler + c, and one from the ground at f = c. Each such curve
//! scores a point for each step of Doppler in which it has a detection. Time scores nothing: near
//! the horizon Doppler stands still for minutes, and the two cannot be told apart there.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use super::BeaconRow;
use super::detection::{Detection, detect};
use super::periodogram::Spectrum;
use crate::filter::{median, quantile};

const STEP_HZ: f64 = 250.0;
/// What lopsided modulation and the width of a bin add to a detection's scatter.
const LEAST_SCATTER_HZ: f64 = 120.0;
/// A detection scores within this many standard deviations of a curve.
const REACH_SIGMAS: f64 = 3.0;
/// Radios on one channel differ by less, so several of them cannot line up over more.
const LEAST_SPAN_PPM: f64 = 8.0;
/// The score that a curve needs beyond that span: three detections.
const LEAST_SCORE: f64 = 2.5;
/// The score must lie this far above that of the curves beside it, taken as a Poisson count.
const CHANCE_SIGMAS: f64 = 7.0;
/// Old elements put the satellite seconds ahead or behind.
const LEADS_S: [f64; 9] = [0.0, 2.0, -2.0, 4.0, -4.0, 7.0, -7.0, 10.0, -10.0];
/// A lead can stand in for an offset, so it is believed only if it scores this much more.
const LEAD_GAIN: f64 = 1.1;
const MOST_GROUND_SIGNALS: usize = 8;

/// A whistle of the dongle or the house stays in its bin over this many such steps of Doppler.
const WHISTLE_STEP_HZ: f64 = 600.0;
const LEAST_WHISTLE_STEPS: usize = 5;
/// It stands this far above the bins beside it, in units of noise.
const LEAST_WHISTLE_EXCESS: f32 = 0.5;
const WHISTLE_CONTEXT_BINS: usize = 6;

/// A signal that followed the satellite's Doppler curve.
#[derive(Clone, Debug, PartialEq)]
pub struct DopplerFit {
    /// From the nominal frequency, once Doppler is taken out.
    pub offset_hz: f64,
    /// For each row, its CNR in 15 kHz if it was there.
    pub cnr_db: Vec<Option<f32>>,
}

#[derive(Clone, Copy)]
struct Point {
    row: usize,
    doppler_hz: f64,
    doppler_hz_per_s: f64,
    detection: Detection,
    sigma_hz: f64,
}

impl Point {
    /// The offset of the curve through it. Without a lead, that is a curve from the ground.
    fn offset_hz(&self, lead_s: Option<f64>) -> f64 {
        self.detection.hz - lead_s.map_or(0.0, |s| self.doppler_hz + s * self.doppler_hz_per_s)
    }
}

#[derive(Clone, Copy)]
struct Curve {
    lead_s: Option<f64>,
    offset_hz: f64,
}

impl Curve {
    fn sigmas(&self, point: &Point) -> f64 {
        (point.offset_hz(self.lead_s) - self.offset_hz).abs() / point.sigma_hz
    }

    fn passes(&self, point: &Point) -> bool {
        self.sigmas(point) < REACH_SIGMAS
    }

    /// By step of Doppler.
    fn scores(&self, points: &[Point]) -> BTreeMap<i64, f64> {
        let mut scores = BTreeMap::new();
        for point in points.iter().filter(|point| self.passes(point)) {
            let score = scores
                .entry((point.doppler_hz / STEP_HZ).round() as i64)
                .or_insert(0f64);
            *score = score.max(1.0 - (self.sigmas(point) / REACH_SIGMAS).powi(2));
        }
        scores
    }

    fn score(&self, points: &[Point]) -> f64 {
        self.scores(points).values().sum()
    }

    fn best(
        points: &[Point],
        lead_s: Option<f64>,
        search_hz: &RangeInclusive<f64>,
    ) -> Option<(Self, f64)> {
        let offsets_hz = points.iter().map(|point| point.offset_hz(lead_s));
        let tried: BTreeSet<i64> = (offsets_hz.filter(|hz| search_hz.contains(hz)))
            .map(|hz| (hz / LEAST_SCATTER_HZ).round() as i64)
            .collect();
        let curves = tried.into_iter().map(|step| Self {
            lead_s,
            offset_hz: step as f64 * LEAST_SCATTER_HZ,
        });
        (curves.map(|curve| (curve, curve.score(points)))).max_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn best_from_orbit(points: &[Point], search_hz: &RangeInclusive<f64>) -> Option<(Self, f64)> {
        let curves =
            (LEADS_S.iter()).filter_map(|&lead_s| Self::best(points, Some(lead_s), search_hz));
        curves.reduce(|best, next| {
            if next.1 > LEAD_GAIN * best.1 + 1.0 {
                next
            } else {
                best
            }
        })
    }
}

/// The signal within `search_hz` of `frequency_hz` that followed the rows' Doppler, if there is one.
pub fn fit_doppler(
    rows: &[BeaconRow],
    frequency_hz: f64,
    search_hz: &RangeInclusive<f64>,
) -> Option<DopplerFit> {
    let mut points = points(rows);
    for _ in 0..MOST_GROUND_SIGNALS {
        let (orbit, score) = Curve::best_from_orbit(&points, search_hz)?;
        match Curve::best(&points, None, &(f64::MIN..=f64::MAX)) {
            Some((ground, rival)) if rival >= score => {
                points.retain(|point| ground.sigmas(point) > 2.0 * REACH_SIGMAS);
            }
            _ => {
                return is_convincing(orbit, &points, frequency_hz)
                    .then(|| measure(orbit, &points, rows.len()));
            }
        }
    }
    None
}

fn is_convincing(curve: Curve, points: &[Point], frequency_hz: f64) -> bool {
    let own = points.iter().filter(|point| curve.passes(point));
    let sigma_hz = median(own.map(|point| point.sigma_hz as f32)).map_or(0.0, f64::from);
    let width_hz = 2.0 * REACH_SIGMAS * sigma_hz;
    let span = ((1e-6 * LEAST_SPAN_PPM * frequency_hz).max(width_hz) / STEP_HZ).ceil() as i64;
    let scores = curve.scores(points);
    let score: f64 = scores.values().sum();
    let within_span = |&from: &i64| {
        scores
            .range(from..from + span)
            .map(|(_, score)| score)
            .sum()
    };
    let explained = scores.keys().map(within_span).fold(0.0, f64::max);
    // Detections that are strewn about score as well beside the curve as on it.
    let beside = |widths: i32| {
        let offset_hz = curve.offset_hz + f64::from(widths) * width_hz;
        Curve { offset_hz, ..curve }.score(points)
    };
    let chance = (1..=4).map(|n| beside(n) + beside(-n)).sum::<f64>() / 8.0;
    score - explained >= LEAST_SCORE
        && score > 2.0 * beside(1).max(beside(-1))
        && score > chance + CHANCE_SIGMAS * chance.sqrt()
}

fn measure(curve: Curve, points: &[Point], rows: usize) -> DopplerFit {
    let mut cnr_db = vec![None; rows];
    let (mut sum_hz, mut weights) = (0.0, 0.0);
    for point in points.iter().filter(|point| curve.passes(point)) {
        cnr_db[point.row] = Some(point.detection.cnr_db());
        let weight = point.sigma_hz.powi(-2);
        (sum_hz, weights) = (
            sum_hz + weight * point.offset_hz(curve.lead_s),
            weights + weight,
        );
    }
    DopplerFit {
        offset_hz: sum_hz / weights,
        cnr_db,
    }
}

fn points(rows: &[BeaconRow]) -> Vec<Point> {
    let whistles_hz = whistles_hz(rows);
    let of_row = |(index, row): (usize, &BeaconRow)| {
        let (doppler_hz, doppler_hz_per_s) = (row.doppler_hz, row.doppler_hz_per_s);
        let detections = detect(&without(&row.spectrum, &whistles_hz)).into_iter();
        detections.map(move |detection| Point {
            row: index,
            doppler_hz,
            doppler_hz_per_s,
            detection,
            sigma_hz: detection.scatter_hz.hypot(LEAST_SCATTER_HZ),
        })
    };
    rows.iter().enumerate().flat_map(of_row).collect()
}

/// Narrow lines that stay put. One inside the beacon's channel would pull its centroid.
fn whistles_hz(rows: &[BeaconRow]) -> Vec<f64> {
    let Some(grid) = rows.first().map(|row| &row.spectrum) else {
        return Vec::new();
    };
    let mut steps = BTreeMap::<i64, (Vec<f32>, f32)>::new();
    for row in rows.iter().filter(|row| row.spectrum.bin_hz == grid.bin_hz) {
        let step = steps.entry((row.doppler_hz / WHISTLE_STEP_HZ).round() as i64);
        let (sums, count) = step.or_insert_with(|| (vec![0.0; grid.excess.len()], 0.0));
        (sums.iter_mut().zip(&row.spectrum.excess)).for_each(|(sum, excess)| *sum += excess);
        *count += 1.0;
    }
    if steps.len() < LEAST_WHISTLE_STEPS {
        return Vec::new();
    }
    let is_whistle = |&bin: &usize| {
        let around = bin.saturating_sub(WHISTLE_CONTEXT_BINS)
            ..(bin + WHISTLE_CONTEXT_BINS + 1).min(grid.excess.len());
        let height = |(sums, count): &(Vec<f32>, f32)| {
            let beside = median(sums[around.clone()].iter().copied()).unwrap_or(0.0);
            (sums[bin] - beside) / (count + beside.max(0.0))
        };
        quantile(&mut Vec::from_iter(steps.values().map(height)), 0.4) > LEAST_WHISTLE_EXCESS
    };
    (0..grid.excess.len())
        .filter(is_whistle)
        .map(|bin| grid.hz(bin))
        .collect()
}

/// Each whistle's bins, and those that it leaks into, take the level of the bins beside them.
fn without(spectrum: &Spectrum, whistles_hz: &[f64]) -> Spectrum {
    let mut is_hidden = vec![false; spectrum.excess.len()];
    for hz in whistles_hz {
        let bin = ((hz - spectrum.first_hz) / spectrum.bin_hz).round() as usize;
        (is_hidden
            .iter_mut()
            .take(bin + 2)
            .skip(bin.saturating_sub(1)))
        .for_each(|bin| *bin = true);
    }
    let mut cleaned = spectrum.clone();
    let mut start = 0;
    for run in is_hidden.chunk_by(|a, b| a == b) {
        let end = start + run.len();
        if run[0] {
            let beside = |bin: usize| spectrum.excess.get(bin).copied().unwrap_or(0.0);
            cleaned.excess[start..end].fill((beside(start.wrapping_sub(1)) + beside(end)) / 2.0);
        }
        start = end;
    }
    cleaned
}
