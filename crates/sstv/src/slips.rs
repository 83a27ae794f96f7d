//! Finds where between two pulses the samples slipped, and so when each part of the picture was heard.
//!
//! Before a slip a line lies on the clock of the pulse before it, and after the slip on that of the
//! next. The slip is where changing over makes the line most like the lines above and below.
//! Times called "sent" count from the start of row 0 at the mode's own pace.

use std::ops::Range;

use super::capture::Capture;
use super::pace::{Cause, Pace};
use super::pitch::Pitch;
use crate::tuned::*;
use dsp::filter::{best_by, mean};

/// About a pixel. Less is not worth looking for.
const LEAST_SLIP_S: f64 = 0.000_2;
/// Lines are compared in steps of about this long.
const STEP_S: f64 = 0.001;

/// A place where samples were lost or added.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slip {
    /// From the start of the input.
    pub offset_s: f64,
    /// Negative if they were lost.
    pub added_s: f64,
}

/// A part of the picture that was heard in one go, between two pulses.
#[derive(Clone)]
pub(super) struct Piece {
    /// The line whose pulse it is timed by.
    pub line: usize,
    pub sent_s: Range<f64>,
    pub stretch: f64,
    origin_s: f64,
    /// Half the rate at which the stretch grows.
    bend_per_s: f64,
}

impl Piece {
    pub(super) fn heard_s(&self, sent_s: f64) -> f64 {
        let bend_s = self.bend_per_s * (sent_s - self.sent_s.start) * (sent_s - self.sent_s.end);
        self.origin_s + sent_s * self.stretch + bend_s
    }

    pub(super) fn heard_span_s(&self) -> Range<f64> {
        self.heard_s(self.sent_s.start)..self.heard_s(self.sent_s.end)
    }
}

/// The lines from one timed pulse to the next, which came `late_s` after it was due.
struct Run {
    lines: Range<usize>,
    whole: Piece,
    late_s: f64,
}

/// Of the `wanted` lines.
pub(super) fn pieces(
    capture: &Capture,
    pace: Pace,
    wanted: Range<usize>,
) -> (Vec<Piece>, Vec<Slip>) {
    let (lines, line_s) = (&capture.lines, pace.layout.line_s());
    let pulse_s = |line: usize| line as f64 * line_s + pace.layout.pulse().end_s;
    let piece = |line: usize, sent_s: Range<f64>| {
        let stretch = pace.stretch(&lines[line]);
        let origin_s = lines[line].pulse_s - pulse_s(line) * stretch;
        Piece {
            line,
            sent_s,
            stretch,
            origin_s,
            bend_per_s: 0.0,
        }
    };
    let timed: Vec<usize> = wanted.clone().filter(|&n| lines[n].is_timed).collect();
    let run = |pair: &[usize]| {
        let whole = piece(pair[0], pulse_s(pair[0])..pulse_s(pair[1]));
        let late_s = lines[pair[1]].pulse_s - whole.heard_s(whole.sent_s.end);
        (late_s.abs() > LEAST_SLIP_S).then_some(Run {
            lines: pair[0]..pair[1],
            whole,
            late_s,
        })
    };
    let runs: Vec<Run> = timed.windows(2).filter_map(run).collect();
    let steady = wanted
        .clone()
        .filter(|n| !runs.iter().any(|run| run.lines.contains(n)));
    let mut pieces = vec![piece(
        wanted.start,
        wanted.start as f64 * line_s..pulse_s(wanted.start),
    )];
    pieces.extend(steady.map(|n| {
        let [before, after] =
            [n.saturating_sub(1), (n + 1).min(lines.len() - 1)].map(|n| pace.stretch(&lines[n]));
        Piece {
            bend_per_s: (after - before) / (4.0 * line_s),
            ..piece(n, pulse_s(n)..pulse_s(n + 1))
        }
    }));
    let (mut sketch, mut slips) = (None, Vec::new());
    for run in &runs {
        let parts = if pace.cause == Cause::Pause
            && run.late_s.abs() < LONGEST_PAUSE_S * run.lines.len() as f64
        {
            let ends_s: Vec<f64> = run.lines.clone().map(|n| (n + 1) as f64 * line_s).collect();
            run.cut(&ends_s, 0.0)
        } else {
            let sketch = sketch.get_or_insert_with(|| Sketch::new(capture, pace, &pieces));
            let places_s = sketch.place(run);
            // A slip clicks, and its place is known only to a step.
            let parts = run.cut(&places_s, STEP_S);
            parts.iter().for_each(|part| sketch.draw(part));
            let around = run.lines.start.saturating_sub(2)..lines.len().min(run.lines.end + 3);
            let is_sure = mean(lines[around].iter().map(|line| line.score)) > SURE_PULSE_SCORE;
            let found = parts.windows(2).map(|pair| Slip {
                offset_s: pair[0].heard_span_s().end + STEP_S,
                added_s: pair[1].origin_s - pair[0].origin_s,
            });
            slips.extend(found.filter(|slip| is_sure && slip.added_s.abs() > LEAST_TOLD_SLIP_S));
            parts
        };
        for part in parts {
            pieces.extend(run.lines.clone().map(|line| Piece {
                line,
                sent_s: part.sent_s.start.max(pulse_s(line))
                    ..part.sent_s.end.min(pulse_s(line + 1)),
                ..part
            }));
        }
    }
    pieces.retain(|piece| !piece.sent_s.is_empty());
    (pieces, slips)
}

impl Run {
    /// What is left whole by slips at these places.
    fn cut(&self, places_s: &[f64], margin_s: f64) -> Vec<Piece> {
        let added_s = self.late_s / places_s.len() as f64;
        let mut pieces = vec![self.whole.clone()];
        for (n, &at_s) in places_s.iter().enumerate() {
            pieces.push(Piece {
                sent_s: at_s + margin_s - added_s.min(0.0)..self.whole.sent_s.end,
                origin_s: pieces[n].origin_s + added_s,
                ..self.whole
            });
            pieces[n].sent_s.end = at_s - margin_s;
        }
        pieces
    }
}

/// The pitch of each step of the picture as sent; not a number where it is unknown.
struct Sketch<'a> {
    capture: &'a Capture,
    step_s: f64,
    line_steps: usize,
    hz: Vec<f32>,
}

impl<'a> Sketch<'a> {
    fn new(capture: &'a Capture, pace: Pace, known: &[Piece]) -> Self {
        let line_steps = (pace.layout.line_s() / STEP_S) as usize;
        let mut sketch = Self {
            capture,
            step_s: pace.layout.line_s() / line_steps as f64,
            line_steps,
            hz: vec![f32::NAN; line_steps * (capture.lines.len() + 1)],
        };
        known.iter().for_each(|piece| sketch.draw(piece));
        sketch
    }

    fn steps(&self, piece: &Piece) -> Range<usize> {
        (piece.sent_s.start / self.step_s).ceil() as usize
            ..(piece.sent_s.end / self.step_s) as usize
    }

    fn heard_hz(&self, pitch: &Pitch, piece: &Piece, step: usize, late_s: f64) -> f32 {
        let time_s = piece.heard_s((step as f64 + 0.5) * self.step_s) + late_s;
        match pitch.precision(time_s) > 0.0 {
            true => pitch.mean_hz(time_s, self.step_s),
            false => f32::NAN,
        }
    }

    fn draw(&mut self, piece: &Piece) {
        let pitch = Pitch::over(&self.capture.history, piece.heard_span_s());
        for step in self.steps(piece) {
            self.hz[step] = self.heard_hz(&pitch, piece, step, 0.0);
        }
    }

    /// The nearest that is known above and below, in lines of the same kind.
    fn neighbours_hz(&self, step: usize) -> [f32; 2] {
        let stride = self.line_steps << u8::from(self.capture.mode.spec().layout.alternates());
        [-1, 1].map(|side| {
            let near = (1..=3).filter_map(|n| {
                self.hz
                    .get(step.checked_add_signed(side * n * stride as isize)?)
            });
            near.copied().find(|hz| !hz.is_nan()).unwrap_or(f32::NAN)
        })
    }

    /// The sent times of the run's slips.
    fn place(&self, run: &Run) -> Vec<f64> {
        let (whole, steps) = (&run.whole, self.steps(&run.whole));
        let Range {
            start: from_s,
            end: until_s,
        } = whole.heard_span_s();
        let pitch = Pitch::over(
            &self.capture.history,
            from_s + run.late_s.min(0.0)..until_s + run.late_s.max(0.0),
        );
        let neighbours: Vec<[f32; 2]> =
            steps.clone().map(|step| self.neighbours_hz(step)).collect();
        // The cost of reading up to each step so much late. A Cauchy distribution forgives real edges.
        let costs = |late_s: f64| -> Vec<f32> {
            let nats = steps
                .clone()
                .zip(&neighbours)
                .map(|(step, [above, below])| {
                    let hz = self.heard_hz(&pitch, whole, step, late_s);
                    let unlikeness = (hz - above).abs().min((hz - below).abs()) / LIKENESS_HZ;
                    if unlikeness.is_nan() {
                        UNKNOWN_NATS
                    } else {
                        (1.0 + unlikeness * unlikeness).ln()
                    }
                });
            let sums = nats.scan(0.0, |sum, nats| {
                Some(*sum + nats).inspect(|next| *sum = *next)
            });
            std::iter::once(0.0).chain(sums).collect()
        };
        let in_time = costs(0.0);
        let with = |count: usize| {
            let added_s = run.late_s / count as f64;
            let lost = (-added_s / self.step_s).round() as usize;
            // Up to each step: the least cost with so many slips, and where those are.
            let mut best: Vec<f32> = in_time.clone();
            let mut places: Vec<Vec<usize>> = Vec::new();
            for slip in 1..=count {
                let (late, mut entry) = (costs(slip as f64 * added_s), (f32::INFINITY, 0));
                let (totals, entries) = (0..best.len())
                    .map(|n| {
                        if let Some(at) = n.checked_sub(lost) {
                            let nats = best[at] + SLIP_NATS - late[n];
                            entry = if nats <= entry.0 { (nats, at) } else { entry };
                        }
                        (entry.0 + late[n], entry.1)
                    })
                    .unzip();
                best = totals;
                places.push(entries);
            }
            let backwards = places.iter().rev().scan(steps.len(), |end, entries| {
                *end = entries[*end];
                Some((steps.start + *end) as f64 * self.step_s)
            });
            let mut places_s: Vec<f64> = backwards.collect();
            places_s.reverse();
            (places_s, best[steps.len()])
        };
        let counts = 1..=(steps.len() / LEAST_STEPS_PER_SLIP).clamp(1, MOST_SLIPS_PER_RUN);
        best_by(counts.map(with), |(_, nats)| -nats).map_or(Vec::new(), |best| best.0.0)
    }
}
