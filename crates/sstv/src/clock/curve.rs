//! Robust regression of the sync pulses' times: Legendre polynomials by iteratively reweighted
//! least squares, with steps found by dynamic programming. The costs are empirical.

use dsp::filter::{self, best_by};

/// A straight line, and the bends that a satellite's changing distance adds: several pixels in PD120.
const MOST_TERMS: usize = 3;
const FEWEST_POINTS: usize = 3;
const FEWEST_POINTS_PER_BEND: usize = 30;
/// How much of the squared error, in variances, a bend must explain to be believed.
const LEAST_BEND_GAIN: f64 = 20.0;
/// A step must explain about five points that would otherwise be outliers.
const STEP_COST: f32 = 22.0;
const OUTLIER_COST: f32 = 4.5;
/// Scatter is taken to be at least this, so that a hair's breadth is neither a step nor a bend.
const LEAST_STEP_SCATTER_S: f64 = 0.000_1;
const LEAST_SCATTER_S: f64 = 0.000_02;

#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub line: i64,
    pub time_s: f64,
    pub weight: f64,
    pub segment: usize,
}

#[derive(Clone)]
pub(super) struct Curve {
    pub period_s: f64,
    middle_line: f64,
    half_span_lines: f64,
    /// The second and third Legendre polynomials' coefficients.
    bends_s: [f64; MOST_TERMS - 1],
    /// Each segment's time at the middle line.
    origins_s: Vec<f64>,
}

impl Curve {
    /// Also sorts the points, which are in order, into segments.
    pub(super) fn fit(points: &mut [Point], rough_period_s: f64) -> Option<Self> {
        if points.len() < FEWEST_POINTS {
            return None;
        }
        let (first, last) = (points[0], points[points.len() - 1]);
        let lag = (points.len() / 4).clamp(1, 12);
        let slope = |pair: &[Point]| {
            (pair[lag].time_s - pair[0].time_s) / (pair[lag].line - pair[0].line) as f64
        };
        let period_s = rough_period_s
            + median(
                points
                    .windows(lag + 1)
                    .map(|pair| slope(pair) - rough_period_s),
            );
        let half_span_lines = (last.line - first.line) as f64 / 2.0;
        let mut curve = Self {
            period_s,
            middle_line: first.line as f64 + half_span_lines,
            half_span_lines,
            bends_s: [0.0; MOST_TERMS - 1],
            origins_s: vec![first.time_s + half_span_lines * period_s],
        };
        for _ in 0..3 {
            let scatter_s = curve.split(points);
            curve.refine(points, scatter_s);
        }
        ((curve.period_s / rough_period_s - 1.0).abs() < 0.01).then_some(curve)
    }

    pub(super) fn time_s(&self, line: i64, segment: usize) -> f64 {
        let [_, bend, twist] = self.terms(line);
        let straight_s = (line as f64 - self.middle_line) * self.period_s;
        self.origins_s[segment] + straight_s + bend * self.bends_s[0] + twist * self.bends_s[1]
    }

    fn terms(&self, line: i64) -> [f64; MOST_TERMS] {
        let along = (line as f64 - self.middle_line) / self.half_span_lines;
        // Beyond the points, nothing says how it bends.
        let x = along.clamp(-1.0, 1.0);
        [along, 1.5 * x * x - 0.5, 2.5 * x * x * x - 1.5 * x]
    }

    fn error_s(&self, point: &Point) -> f64 {
        point.time_s - self.time_s(point.line, point.segment)
    }

    /// Finds the steps, by dynamic programming over levels that the points themselves suggest.
    /// Returns the points' scatter.
    fn split(&mut self, points: &mut [Point]) -> f64 {
        let levels: Vec<f32> = points
            .iter()
            .map(|point| {
                self.error_s(&Point {
                    segment: 0,
                    ..*point
                }) as f32
            })
            .collect();
        let scatter_s = 1.05
            * median(
                levels
                    .windows(2)
                    .map(|pair| f64::from(pair[1] - pair[0]).abs()),
            );
        let sharpness = 0.5 / (1.3 * scatter_s).max(LEAST_STEP_SCATTER_S).powi(2) as f32;
        let usual_weight = median(points.iter().map(|point| point.weight));
        let (mut costs, mut entered) = (vec![0.0; levels.len()], vec![0; levels.len()]);
        // For each point, the best level to end on there and where that level's run began.
        let mut endings: Vec<(usize, usize)> = Vec::with_capacity(points.len());
        let mut after_step = STEP_COST;
        for (n, (point, own)) in points.iter().zip(&levels).enumerate() {
            let weight = (point.weight / usual_weight).min(1.0) as f32;
            for ((cost, entered), level) in costs.iter_mut().zip(&mut entered).zip(&levels) {
                if after_step < *cost {
                    (*cost, *entered) = (after_step, n);
                }
                *cost += weight * (sharpness * (own - level).powi(2)).min(OUTLIER_COST);
            }
            let best = best_by(0..levels.len(), |&level| -costs[level]).map_or(0, |best| best.0);
            after_step = costs[best] + STEP_COST;
            endings.push((best, entered[best]));
        }
        let (mut runs, mut end) = (Vec::new(), points.len());
        while end > 0 {
            let (level, start) = endings[end - 1];
            runs.push((start..end, self.origins_s[0] + f64::from(levels[level])));
            end = start;
        }
        self.origins_s.clear();
        for (segment, (run, origin_s)) in runs.into_iter().rev().enumerate() {
            points[run]
                .iter_mut()
                .for_each(|point| point.segment = segment);
            self.origins_s.push(origin_s);
        }
        scatter_s.max(LEAST_SCATTER_S)
    }

    /// Least squares with Tukey's weights, keeping only the bends that the points call for.
    fn refine(&mut self, points: &[Point], scatter_s: f64) {
        let total_weight: f64 = points.iter().map(|point| point.weight).sum();
        let variance = scatter_s * scatter_s * total_weight / points.len() as f64;
        for reach in [8.0, 5.0, 4.0] {
            let reach_s = (reach * scatter_s).max(3.0 * LEAST_STEP_SCATTER_S);
            let trust = |point: &Point| {
                point.weight
                    * (1.0 - (self.error_s(point) / reach_s).powi(2))
                        .max(1e-4)
                        .powi(2)
            };
            let weights: Vec<f64> = points.iter().map(trust).collect();
            self.bends_s = [0.0; MOST_TERMS - 1];
            let inner = |a: &[f64], b: &[f64]| {
                a.iter()
                    .zip(b)
                    .zip(&weights)
                    .map(|((a, b), w)| a * b * w)
                    .sum::<f64>()
            };
            let errors = centred(points, &weights, |point| self.error_s(point)).0;
            // Gram-Schmidt: each new direction, with the mix of terms that makes it.
            let mut directions: Vec<(Vec<f64>, [f64; MOST_TERMS])> = Vec::new();
            let mut change = [0.0; MOST_TERMS];
            for term in 0..MOST_TERMS.min(1 + points.len() / FEWEST_POINTS_PER_BEND) {
                let mut values = centred(points, &weights, |point| self.terms(point.line)[term]).0;
                let mut mix: [f64; MOST_TERMS] = std::array::from_fn(|n| f64::from(n == term));
                for (earlier, earlier_mix) in &directions {
                    let overlap = inner(&values, earlier) / inner(earlier, earlier).max(1e-12);
                    values
                        .iter_mut()
                        .zip(earlier)
                        .for_each(|(value, earlier)| *value -= overlap * earlier);
                    mix.iter_mut()
                        .zip(earlier_mix)
                        .for_each(|(share, earlier)| *share -= overlap * earlier);
                }
                let length = inner(&values, &values).max(1e-12);
                let amount = inner(&values, &errors) / length;
                if term == 0 || amount * amount * length > LEAST_BEND_GAIN * variance {
                    change
                        .iter_mut()
                        .zip(mix)
                        .for_each(|(change, share)| *change += amount * share);
                }
                directions.push((values, mix));
            }
            self.period_s += change[0] / self.half_span_lines;
            self.bends_s = [change[1], change[2]];
            let shifts_s = centred(points, &weights, |point| self.error_s(point)).1;
            self.origins_s
                .iter_mut()
                .zip(shifts_s)
                .for_each(|(origin_s, shift_s)| *origin_s += shift_s);
        }
    }
}

/// Each point's value less its segment's weighted mean, and those means.
fn centred(
    points: &[Point],
    weights: &[f64],
    value: impl Fn(&Point) -> f64,
) -> (Vec<f64>, Vec<f64>) {
    let mut sums = vec![(0.0, 0.0); points.last().map_or(0, |last| last.segment + 1)];
    for (point, weight) in points.iter().zip(weights) {
        sums[point.segment].0 += weight * value(point);
        sums[point.segment].1 += weight;
    }
    let means: Vec<f64> = sums.iter().map(|(sum, weight)| sum / weight).collect();
    (
        points
            .iter()
            .map(|point| value(point) - means[point.segment])
            .collect(),
        means,
    )
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    filter::median(values.map(|value| value as f32)).map_or(0.0, f64::from)
}
