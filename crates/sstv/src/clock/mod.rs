//! One line clock for a whole picture: a smooth curve, with a step wherever samples were lost.

mod curve;
mod path;
mod wander;

use std::ops::Range;

use self::curve::{Curve, Point};
use super::history::{History, to_ms};
use super::layout::Pulse;
use super::sync::{SyncShares, pulse_end_s};
use super::tuning::Tuning;

/// A pulse that scores less tells nothing about the clock.
const LEAST_USEFUL_SCORE: f32 = 0.17;
/// A pulse further from the curve than this was mistimed by a cycle of the tone.
const LARGEST_WANDER_S: f64 = 0.0015;
/// Lines count towards a signal being there by how far they score above this.
const PRESENCE_SCORE: f32 = 0.13;
/// What a line without a pulse counts against it, while the carrier is faint.
const FAINT_ABSENCE_COST: f32 = 0.01;
/// What it costs, in the same units, to believe that the signal came or went.
const PRESENCE_CHANGE_COST: f32 = 0.7;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Line {
    /// When its sync pulse ends.
    pub pulse_s: f64,
    pub score: f32,
    /// Whether the transmission was being received, which a short fade does not change.
    pub present: bool,
    /// Counts the steps in the clock before it.
    pub segment: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Clock {
    pub lines: Vec<Line>,
    pub period_s: f64,
    /// So many of its pulses go unseen that its ends are uncertain.
    pub is_faint: bool,
}

/// What a clock is fitted to.
pub(super) struct Pulses<'a> {
    pub history: &'a History,
    pub shares: &'a SyncShares,
    pub pulse: Pulse,
    pub tuning: Tuning,
}

impl Clock {
    /// Every line whose pulse ends within `span_s`, given about the period and one pulse's time.
    pub(super) fn fit(
        pulses: &Pulses,
        span_s: Range<f64>,
        period_s: f64,
        pulse_s: f64,
    ) -> Option<Self> {
        let first_ms = to_ms(span_s.start);
        let scores = pulses
            .shares
            .pulse_scores(pulses.pulse.width_s, first_ms..to_ms(span_s.end));
        let rough = path::follow(
            &scores,
            period_s * 1000.0,
            pulse_s * 1000.0 - first_ms as f64,
        );
        let mut points: Vec<Point> = Vec::new();
        for at in rough
            .into_iter()
            .filter(|&at| scores[at] > LEAST_USEFUL_SCORE)
        {
            let rough_s = (first_ms + at as i64) as f64 / 1000.0;
            let time_s = pulse_end_s(pulses.history, rough_s, pulses.pulse, pulses.tuning);
            let line = points.last().map_or(0, |last| {
                last.line + lines_between(time_s - last.time_s, period_s)
            });
            if points.last().is_none_or(|last| line > last.line) {
                points.push(Point {
                    line,
                    time_s,
                    weight: f64::from(scores[at].min(1.0).powi(2)),
                    segment: 0,
                });
            }
        }
        let curve = Curve::fit(&mut points, period_s)?;
        let (first, last) = (points.first()?, points.last()?);
        let lines_in = |duration_s: f64| (duration_s / curve.period_s) as i64;
        let numbers = first.line - lines_in(first.time_s - span_s.start)
            ..=last.line + lines_in(span_s.end - last.time_s);
        let line = |number: i64| {
            let after = points.partition_point(|point| point.line < number);
            let neighbours = &points[after.saturating_sub(1)..(after + 1).min(points.len())];
            let segment = neighbours
                .iter()
                .min_by_key(|point| (point.line - number).abs())
                .map_or(0, |point| point.segment);
            let pulse_s = curve.time_s(number, segment);
            let score = scores
                .get((to_ms(pulse_s) - first_ms) as usize)
                .copied()
                .unwrap_or(0.0);
            Line {
                pulse_s,
                score,
                present: false,
                segment,
            }
        };
        let mut lines: Vec<Line> = numbers.clone().map(line).collect();
        let error = |(number, line): (i64, &Line)| {
            let point = points[points
                .binary_search_by_key(&number, |point| point.line)
                .ok()?];
            Some((point.time_s - line.pulse_s, point.weight))
                .filter(|(error_s, _)| error_s.abs() < LARGEST_WANDER_S)
        };
        let errors: Vec<_> = numbers.zip(&lines).map(error).collect();
        for (line, wander_s) in lines
            .iter_mut()
            .zip(wander::follow(&errors).into_iter().flatten())
        {
            line.pulse_s += wander_s;
        }
        let is_faint = |time_s| pulses.history.is_faint_at(time_s);
        let is_faint_overall =
            2 * points.iter().filter(|point| is_faint(point.time_s)).count() > points.len();
        mark_present(&mut lines, |line| {
            is_faint_overall && line.score < PRESENCE_SCORE && is_faint(line.pulse_s)
        });
        Some(Self {
            lines,
            period_s: curve.period_s,
            is_faint: is_faint_overall,
        })
    }

    /// The ends of the pulses whose pitch can be measured.
    pub(super) fn clear_pulses_s(&self) -> Vec<f64> {
        let clear = self
            .lines
            .iter()
            .filter(|line| line.present && line.score > 0.2);
        clear.map(|line| line.pulse_s).collect()
    }

    /// From the first line that is present to the last.
    pub(super) fn received(&self) -> Option<Range<usize>> {
        let first = self.lines.iter().position(|line| line.present)?;
        Some(first..self.lines.iter().rposition(|line| line.present)? + 1)
    }
}

/// Samples get lost far more often than added, so a short gap that is no whole number of lines has lost some.
fn lines_between(gap_s: f64, period_s: f64) -> i64 {
    let lines = gap_s / period_s;
    (lines + if lines < 2.5 { 0.75 } else { 0.5 }).floor() as i64
}

/// The likeliest runs of present and absent lines.
fn mark_present(lines: &mut [Line], is_faint: impl Fn(&Line) -> bool) {
    // The best totals so far that end absent and present, and for each line whether they changed there.
    let mut totals = [0.0, -0.5 * PRESENCE_CHANGE_COST];
    let changes: Vec<[bool; 2]> = lines
        .iter()
        .map(|line| {
            let changed =
                [0, 1].map(|state| totals[1 - state] - PRESENCE_CHANGE_COST > totals[state]);
            totals =
                [0, 1].map(|state| totals[state].max(totals[1 - state] - PRESENCE_CHANGE_COST));
            totals[1] += match is_faint(line) {
                true => -FAINT_ABSENCE_COST,
                false => (line.score - PRESENCE_SCORE).clamp(-PRESENCE_SCORE, 0.3),
            };
            changed
        })
        .collect();
    let mut present = totals[1] - 0.25 * PRESENCE_CHANGE_COST > totals[0];
    for (line, changed) in lines.iter_mut().zip(changes).rev() {
        line.present = present;
        present ^= changed[usize::from(present)];
    }
}
