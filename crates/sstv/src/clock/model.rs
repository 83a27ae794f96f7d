//! The times of the lines as a hidden path that drifts and jumps: a switching Kalman smoother.
//!
//! The state is a line's time and the period. From line to line the time jitters, the period
//! drifts, and now and then samples slip. Each pulse is on the path, with its own variance, or is
//! the first after a slip, or is false. The few likeliest explanations are kept as the pulses are
//! read, and the four rates are those under which the best is likeliest. So a steady sender gets
//! one straight line, however weak, and an unsteady one is followed pulse by pulse.

use std::f64::consts::TAU;

use crate::tuned::*;
use dsp::filter::{best_by, median, quantile};

/// A false pulse lies anywhere in this much time around its rough place.
const FALSE_PULSE_SPAN_S: f64 = 0.006;
/// Slips of every size from this to half a line are alike in chance, by their logarithm.
const LEAST_SLIP_S: f64 = 0.000_25;
const SLIP_SIZES_NATS: f64 = 2.6;

#[derive(Clone, Copy, Debug)]
pub(super) struct Observation {
    pub time_s: f64,
    /// As a multiple of a usual pulse's.
    pub variance: f64,
    /// Of the tone's pitch around it, in Hz².
    pub tone_variance: f32,
    /// The odds that it is a pulse at all.
    pub nats: f64,
}

/// A line whose pulse is on the path.
#[derive(Clone, Copy, Debug)]
pub(super) struct Knot {
    /// Since the knot before.
    pub lines: usize,
    pub has_slipped: bool,
    pub time_s: f64,
    pub period_s: f64,
    /// The variance of the time, the covariance, and the variance of the period.
    spread: [f64; 3],
}

/// Standard deviations in seconds, and a chance, all for one line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rates {
    pulse_noise_s: f64,
    jitter_s: f64,
    drift_s: f64,
    slip_chance: f64,
}

/// The likeliest path through `pulses`, which are in order, and its rates. Rates that are `known`
/// from most of the same pulses move by a step at most, which takes a sixth of the time.
pub(super) fn fit(
    pulses: &[Observation],
    rough_period_s: f64,
    least_noise_s: f64,
    steadiness: &Steadiness,
    known: Option<Rates>,
) -> (Vec<Knot>, Rates) {
    let bends = pulses
        .windows(3)
        .map(|three| (three[0].time_s - 2.0 * three[1].time_s + three[2].time_s).abs() as f32);
    let usual_bend_s = quantile(&mut bends.collect::<Vec<_>>(), 0.25);
    let noise_hz = median(pulses.iter().map(|pulse| pulse.tone_variance))
        .unwrap_or(0.0)
        .sqrt();
    let most_noise_s = 2.0 * least_noise_s + PULSE_NOISE_S_PER_HZ * f64::from(noise_hz);
    let mut rates = known.unwrap_or(Rates {
        pulse_noise_s: f64::from(usual_bend_s).clamp(least_noise_s, most_noise_s),
        jitter_s: 0.0,
        drift_s: 0.0,
        slip_chance: LEAST_SLIP_CHANCE,
    });
    // Each rate, with the least value that it may take, the step and the number of steps.
    type Search = (fn(&mut Rates) -> &mut f64, f64, f64, i32);
    let searches: [Search; 4] = [
        (|rates| &mut rates.drift_s, 1e-8 * rough_period_s, 3.5, 12),
        (|rates| &mut rates.slip_chance, LEAST_SLIP_CHANCE, 4.0, 8),
        (|rates| &mut rates.jitter_s, 3e-7, 3.5, 8),
        (|rates| &mut rates.pulse_noise_s, least_noise_s, 1.8, 9),
    ];
    let (rounds, reach) = if known.is_some() { (1, 1) } else { (2, 99) };
    for (rate, least, ratio, steps) in searches.repeat(rounds) {
        let now = (*rate(&mut rates) / least).log(ratio).round().max(0.0) as i32;
        let near = (now - reach).max(0)..(now + reach + 1).min(steps);
        let with = |step: i32| {
            let mut tried = rates;
            *rate(&mut tried) = least * ratio.powi(step);
            tried.pulse_noise_s = tried.pulse_noise_s.min(most_noise_s);
            tried
        };
        let nats = |&step: &i32| {
            explain(pulses, rough_period_s, with(step)).0 as f32
                - steadiness.rate_nats * step.min(1) as f32
        };
        rates = best_by(near, nats).map_or(rates, |best| with(best.0));
    }
    let mut knots = explain(pulses, rough_period_s, rates).1;
    for n in (1..knots.len()).rev() {
        knots[n - 1] = knots[n - 1].smoothed(&knots[n], rates);
    }
    (knots, rates)
}

/// How much likelier the best path is than that all pulses are false, and its knots.
fn explain(pulses: &[Observation], period_s: f64, rates: Rates) -> (f64, Vec<Knot>) {
    // Every knot of every path with the one before it, and each surviving path's total and last knot.
    let mut knots: Vec<(Knot, Option<usize>)> = Vec::with_capacity(SURVIVORS * pulses.len());
    let mut paths: Vec<(f64, usize)> = Vec::new();
    let (steady_nats, start_nats) = (
        (1.0 - rates.slip_chance).ln(),
        (FALSE_PULSE_SPAN_S / period_s).ln(),
    );
    for pulse in pulses {
        let variance = rates.pulse_noise_s.powi(2) * pulse.variance;
        let mut restart = (
            start_nats,
            Knot::first(pulse.time_s, variance, period_s),
            None,
        );
        for (rank, (total, last)) in paths.iter_mut().enumerate() {
            let lines = (pulse.time_s - knots[*last].0.time_s) / knots[*last].0.period_s;
            let due = knots[*last]
                .0
                .advanced(((lines + 1.0 - MOST_ADDED_LINES) as usize).max(1), rates);
            let (error_s, doubt) = (pulse.time_s - due.time_s, due.spread[0] + variance);
            if rank == 0 {
                let chance = (rates.slip_chance * due.lines as f64).min(1.0) * FALSE_PULSE_SPAN_S
                    / error_s.abs().max(LEAST_SLIP_S);
                let nats = *total + chance.ln() - SLIP_SIZES_NATS;
                if nats > restart.0 {
                    restart = (nats, due.slipped_to(pulse.time_s, variance), Some(*last));
                }
            }
            let gain = pulse.nats + steady_nats
                - 0.5
                    * (error_s * error_s / doubt + (TAU * doubt / FALSE_PULSE_SPAN_S.powi(2)).ln());
            if gain > 0.0 {
                knots.push((due.corrected(error_s, doubt), Some(*last)));
                (*total, *last) = (*total + gain, knots.len() - 1);
            }
        }
        paths.push((restart.0 + pulse.nats, knots.len()));
        knots.push((restart.1, restart.2));
        paths.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        paths.truncate(SURVIVORS);
    }
    let backwards = std::iter::successors(paths.first().map(|best| best.1), |&n| knots[n].1);
    let mut path: Vec<Knot> = backwards.map(|n| knots[n].0).collect();
    path.reverse();
    (paths.first().map_or(0.0, |best| best.0), path)
}

impl Knot {
    fn first(time_s: f64, variance: f64, period_s: f64) -> Self {
        Self {
            lines: 0,
            has_slipped: false,
            time_s,
            period_s,
            spread: [variance, 0.0, (PERIOD_DOUBT * period_s).powi(2)],
        }
    }

    fn advanced(self, lines: usize, rates: Rates) -> Self {
        let (n, [time, both, period]) = (lines as f64, self.spread);
        let (jitter, drift) = (n * rates.jitter_s.powi(2), n * rates.drift_s.powi(2));
        Self {
            lines,
            has_slipped: false,
            time_s: self.time_s + n * self.period_s,
            period_s: self.period_s,
            spread: [
                time + n * (2.0 * both + n * period) + jitter + drift * n * n / 3.0,
                both + n * period + drift * n / 2.0,
                period + drift,
            ],
        }
    }

    /// `doubt` is the variance of `error_s`.
    fn corrected(self, error_s: f64, doubt: f64) -> Self {
        let [time, both, period] = self.spread;
        let gains = [time / doubt, both / doubt];
        Self {
            time_s: self.time_s + gains[0] * error_s,
            period_s: self.period_s + gains[1] * error_s,
            spread: [
                time - gains[0] * time,
                both - gains[0] * both,
                period - gains[1] * both,
            ],
            ..self
        }
    }

    fn slipped_to(self, time_s: f64, variance: f64) -> Self {
        Self {
            has_slipped: true,
            time_s,
            spread: [variance, 0.0, self.spread[2]],
            ..self
        }
    }

    /// Rauch, Tung and Striebel's step back from the `next` knot. A slip hands on only the period.
    fn smoothed(self, next: &Self, rates: Rates) -> Self {
        let due = self.advanced(next.lines, rates);
        let [time, both, period] = due.spread;
        let (late_s, longer_s) = (next.time_s - due.time_s, next.period_s - due.period_s);
        let determinant = time * period - both * both;
        let [by_time, by_period] = match next.has_slipped {
            true => [0.0, longer_s / period],
            false => [
                period * late_s - both * longer_s,
                time * longer_s - both * late_s,
            ]
            .map(|pull| pull / determinant),
        };
        let by_period = by_period + next.lines as f64 * by_time;
        Self {
            time_s: self.time_s + self.spread[0] * by_time + self.spread[1] * by_period,
            period_s: self.period_s + self.spread[1] * by_time + self.spread[2] * by_period,
            ..self
        }
    }
}
