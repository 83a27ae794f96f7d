//! When each line came. `path.rs` finds the pulses roughly, `sync.rs` dates each exactly, and
//! `model.rs` explains them by a clock that drifts and slips.

mod model;
mod path;

use std::ops::Range;

use self::model::{Knot, Observation, Rates};
use super::history::{History, to_ms};
use super::layout::Pulse;
use super::sync::{SyncShares, WINDOW_MS, pulse_end_s};
use super::tuning::Tuning;
use crate::tuned::*;
use dsp::filter::{mean, median};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Line {
    /// When its sync pulse ends.
    pub pulse_s: f64,
    /// How long it would be until the next pulse if nothing slipped.
    pub period_s: f64,
    /// How much later it came than the line before led to expect. Exactly zero if nothing slipped.
    pub slip_s: f64,
    pub score: f32,
    /// Whether its own pulse bears out its time.
    pub is_timed: bool,
    /// Whether the transmission was being received, which a short fade does not change.
    pub present: bool,
}

impl Line {
    /// A line that nothing was heard of, on this one's clock.
    pub(super) fn later(self, lines: f64) -> Self {
        Self {
            pulse_s: self.pulse_s + lines * self.period_s,
            period_s: self.period_s,
            ..Self::default()
        }
    }

    pub(super) fn has_slipped(&self) -> bool {
        self.slip_s != 0.0
    }

    pub(super) fn is_in_step(&self) -> bool {
        self.is_timed && !self.has_slipped()
    }
}

#[derive(Clone, Debug)]
pub(super) struct Clock {
    pub lines: Vec<Line>,
    /// The mean over the lines that are timed.
    pub period_s: f64,
    pub is_faint: bool,
    /// Those of a clock that has not slipped, from which the next fit can start.
    pub rates: Option<Rates>,
}

/// What a clock is fitted to.
pub(super) struct Pulses<'a> {
    pub history: &'a History,
    pub shares: &'a SyncShares,
    pub pulse: Pulse,
    pub tuning: Tuning,
    /// An earlier fit. A hertz off moves a pulse by 20 µs, so a pitch that wanders with the clock matters.
    pub known: &'a [Line],
    /// That fit's, or None to search them afresh.
    pub rates: Option<Rates>,
    pub line_s: f64,
}

impl Clock {
    /// Every line whose pulse ends within `span_s`, given about the period.
    pub(super) fn fit(pulses: &Pulses, span_s: Range<f64>, period_s: f64) -> Option<Self> {
        let first_ms = to_ms(span_s.start);
        let scores = pulses
            .shares
            .pulse_scores(pulses.pulse.width_s, first_ms..to_ms(span_s.end));
        let is_faint = pulses.history.is_faint(span_s.clone());
        let steadiness = if is_faint {
            &FAINT_STEADINESS
        } else {
            &STEADINESS
        };
        let observations = pulses.observe(&scores, first_ms, period_s, steadiness);
        let least_noise_s = LEAST_PULSE_NOISE_S[usize::from(pulses.pulse.porch_s > 0.0)];
        let (knots, rates) = model::fit(
            &observations,
            period_s,
            least_noise_s,
            steadiness,
            pulses.rates,
        );
        let [first, _, .., last] = knots[..] else {
            return None;
        };
        let mut lines = lines_through(&knots, &span_s);
        for line in &mut lines {
            let at = (to_ms(line.pulse_s) - first_ms) as usize;
            line.score = scores.get(at).copied().unwrap_or(0.0);
        }
        let is_faint = pulses.history.is_faint(first.time_s..last.time_s);
        mark_present(&mut lines, |line| {
            is_faint
                && line.score < PRESENCE_SCORE
                && pulses.history.is_faint(line.pulse_s..line.pulse_s)
        });
        Some(Self {
            lines,
            period_s: knots.iter().map(|knot| knot.period_s).sum::<f64>() / knots.len() as f64,
            is_faint,
            rates: knots.iter().all(|knot| !knot.has_slipped).then_some(rates),
        })
    }

    /// Those whose pulse's pitch can be measured.
    pub(super) fn clear_lines(&self) -> Vec<Line> {
        let clear = self
            .lines
            .iter()
            .filter(|line| line.present && line.score > 0.2);
        clear.copied().collect()
    }

    /// From the first line that is present to the last.
    pub(super) fn received(&self) -> Option<Range<usize>> {
        let first = self.lines.iter().position(|line| line.present)?;
        Some(first..self.lines.iter().rposition(|line| line.present)? + 1)
    }
}

impl Pulses<'_> {
    fn observe(
        &self,
        scores: &[f32],
        first_ms: i64,
        period_s: f64,
        steadiness: &Steadiness,
    ) -> Vec<Observation> {
        let path = path::follow(
            scores,
            period_s * 1000.0,
            to_ms(self.pulse.width_s) as usize,
            steadiness,
        );
        let observe = |(at, nats): (usize, f32)| {
            let rough_s = (first_ms + at as i64) as f64 / 1000.0;
            let next = self
                .known
                .partition_point(|line| line.pulse_s < rough_s - period_s / 2.0);
            let around = &self.known[next.saturating_sub(1)..self.known.len().min(next + 1)];
            let tuning = self.tuning.at(around, self.line_s);
            let time_s = pulse_end_s(self.history, rough_s, self.pulse, tuning);
            let edge = self.history.slices(to_ms(time_s) - 2..to_ms(time_s) + 1);
            let variance = mean(edge.iter().map(|slice| slice.precision().recip()));
            variance.is_finite().then(|| Observation {
                tone_variance: variance,
                time_s,
                variance: f64::from(variance.sqrt() / scores[at].min(1.0).powi(2)),
                nats: f64::from(PULSE_ODDS_SHARE * nats),
            })
        };
        let useful = path
            .into_iter()
            .filter(|&(at, _)| scores[at] > LEAST_USEFUL_SCORE);
        let mut pulses: Vec<Observation> = useful.filter_map(observe).collect();
        let usual = median(pulses.iter().map(|pulse| pulse.variance as f32)).unwrap_or(1.0);
        for pulse in &mut pulses {
            pulse.variance = (pulse.variance / f64::from(usual)).max(0.5);
        }
        pulses
    }
}

/// The knots' lines, those between them, and those before and after them within `span_s`.
fn lines_through(knots: &[Knot], span_s: &Range<f64>) -> Vec<Line> {
    let timed = |knot: &Knot| Line {
        pulse_s: knot.time_s,
        period_s: knot.period_s,
        is_timed: true,
        ..Line::default()
    };
    let (first, last) = (timed(&knots[0]), timed(&knots[knots.len() - 1]));
    let before = ((first.pulse_s - span_s.start) / first.period_s) as i32;
    let mut lines: Vec<Line> = (-before..0).map(|n| first.later(n.into())).collect();
    let mut slip_s = 0.0;
    for pair in knots.windows(2) {
        let (count, gap_s) = (pair[1].lines, pair[1].time_s - pair[0].time_s);
        let mut line = Line {
            slip_s,
            ..timed(&pair[0])
        };
        let step_s = match pair[1].has_slipped {
            true => gap_s - count as f64 * line.period_s,
            false => 0.0,
        };
        line.period_s = (gap_s - step_s) / count as f64;
        for n in 1..=count {
            lines.push(line);
            // Only the picture can tell where between them it slipped.
            slip_s = if n == count.div_ceil(2) { step_s } else { 0.0 };
            line = line.later(1.0);
            (line.pulse_s, line.slip_s) = (line.pulse_s + slip_s, slip_s);
        }
    }
    lines.push(Line { slip_s, ..last });
    let after = ((span_s.end - last.pulse_s) / last.period_s) as i32;
    lines.extend((1..=after).map(|n| last.later(n.into())));
    lines
}

/// The likeliest runs of present and absent lines.
fn mark_present(lines: &mut [Line], is_faint: impl Fn(&Line) -> bool) {
    // The best totals so far that end absent and present, and for each line whether they changed there.
    let mut totals = [0.0, -0.5 * PRESENCE_CHANGE_SCORE];
    let changes: Vec<[bool; 2]> = lines
        .iter()
        .map(|line| {
            let changed =
                [0, 1].map(|state| totals[1 - state] - PRESENCE_CHANGE_SCORE > totals[state]);
            totals =
                [0, 1].map(|state| totals[state].max(totals[1 - state] - PRESENCE_CHANGE_SCORE));
            totals[1] += match is_faint(line) {
                true => -FAINT_ABSENCE_SCORE,
                false => (line.score - PRESENCE_SCORE).clamp(-PRESENCE_SCORE, 0.3),
            };
            changed
        })
        .collect();
    let mut present = totals[1] - 0.25 * PRESENCE_CHANGE_SCORE > totals[0];
    for (line, changed) in lines.iter_mut().zip(changes).rev() {
        line.present = present;
        present ^= changed[usize::from(present)];
    }
}
