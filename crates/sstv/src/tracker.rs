//! Follows one transmission from the moment that its sync train is found.

use std::ops::Range;

use super::capture::Capture;
use super::clock::{Clock, Line, Pulses};
use super::counting::{self, Succession};
use super::framing::{self, Ending};
use super::fsk_id::FSK_ID_S;
use super::header::{self, Header};
use super::history::{History, to_ms};
use super::layout::{Pulse, SYNC_HZ};
use super::modes::Mode;
use super::pace::Pace;
use super::sync::SyncShares;
use super::train::{LONGEST_WINDOW_S, Train};
use super::tuning::{Tones, Tuning};
use crate::tuned::*;
use dsp::filter::{mean, median};

/// Encoders differ by this much, besides a pulse's width, in where the first line starts.
const HEADER_LEEWAY_S: f64 = 0.015;

/// How far before a train's first pulse a header may be and still cut another picture short.
const HEADER_REACH_S: f64 = 5.0;

/// Where a picture ends, and the pulses of the next if they were taken for its own.
pub(super) struct End {
    pub until_s: f64,
    pub ending: Ending,
    pub successor: Option<Train>,
}

pub(super) struct Tracker {
    pub mode: Mode,
    /// The user has named the mode.
    is_forced: bool,
    /// The user or the header has.
    mode_is_certain: bool,
    /// The mode's, or that of a variant of it.
    pulse: Pulse,
    tones: Tones,
    tuning: Tuning,
    shares: SyncShares,
    header: Option<Header>,
    /// Nothing earlier belongs to it.
    from_s: f64,
    clock: Clock,
}

impl Tracker {
    /// Goes back as far as `floor_s` for the header and the rows before `train`.
    pub(super) fn start(
        history: &History,
        train: &Train,
        floor_s: f64,
        tones: Tones,
        forced: bool,
    ) -> Option<Self> {
        let middle_s = *train.pulses_s.get(train.pulses_s.len() / 2)?;
        let from_s = floor_s
            .max(history.start_s())
            .max(middle_s - 1.02 * train.mode.duration_s());
        let tuning = tuning_of(history, train, tones);
        let mut tracker = Self {
            mode: train.mode,
            is_forced: forced,
            mode_is_certain: forced,
            pulse: train.mode.spec().layout.pulse(),
            tones,
            tuning,
            shares: SyncShares::new(tuning.heard(SYNC_HZ), from_s),
            header: None,
            from_s,
            clock: Clock {
                lines: Vec::new(),
                period_s: train.period_s,
                is_faint: false,
                rates: None,
            },
        };
        tracker.update(history, history.end_s());
        tracker.look_for_header(history, middle_s);
        tracker.update(history, history.end_s());
        tracker.clock.received().map(|_| tracker)
    }

    /// Fits the clock again, to everything up to `until_s`.
    pub(super) fn update(&mut self, history: &History, until_s: f64) {
        self.shares.catch_up(history);
        let pulse = self.pulse;
        let pulses = Pulses {
            history,
            shares: &self.shares,
            pulse,
            tuning: self.tuning,
            known: &self.clock.lines,
            rates: self.clock.rates,
            line_s: self.mode.line_s(),
        };
        let due_s = self.header.map(|header| header.end_s + pulse.end_s);
        let from_s = due_s.map_or(self.from_s, |due_s| due_s - pulse.width_s - HEADER_LEEWAY_S);
        let fitted = Clock::fit(&pulses, from_s..until_s, self.clock.period_s);
        let plausible =
            |clock: &Clock| (clock.period_s / self.mode.line_s() - 1.0).abs() < MOST_PERIOD_ERROR;
        let Some(mut clock) = fitted.filter(plausible) else {
            self.clock
                .lines
                .retain(|line| (from_s..until_s).contains(&line.pulse_s));
            return;
        };
        // A loss in the first line has put the line before it on the header.
        if due_s.is_some_and(|due_s| clock.lines[0].pulse_s > due_s + 0.6 * clock.period_s) {
            clock.lines.insert(0, clock.lines[0].later(-1.0));
        }
        self.clock = clock;
        let lines = self.clock.clear_lines();
        let some: Vec<Line> = lines
            .iter()
            .copied()
            .step_by(lines.len() / 64 + 1)
            .collect();
        self.tune(history, &some);
    }

    fn retime(&mut self, history: &History, until_s: f64, mode: Mode, pulse: Pulse) {
        (self.mode, self.pulse, self.clock.rates) = (mode, pulse, None);
        self.update(history, until_s);
    }

    fn tune(&mut self, history: &History, lines: &[Line]) {
        self.tuning = Tuning::measure(
            history,
            lines,
            self.mode,
            self.tuning.heard(SYNC_HZ),
            self.tones,
        );
    }

    /// The mean score of the pulses that were timed, were they this mode's.
    fn level_as(&self, mode: Mode) -> f32 {
        let timed = self.clock.lines.iter().filter(|line| line.is_timed).rev();
        mean(timed.take(16).map(|line| {
            let ms = to_ms(line.pulse_s);
            self.shares
                .pulse_scores(mode.spec().layout.pulse().width_s, ms..ms + 1)[0]
        }))
    }

    /// Takes the last clear header before `pulse_s`, or else the best faint one where a line starts.
    fn look_for_header(&mut self, history: &History, pulse_s: f64) {
        let Some(heard_s) = self.heard_s() else {
            return;
        };
        let pulse = self.pulse;
        let earliest_s = self
            .from_s
            .max(heard_s.end.min(pulse_s + FSK_ID_S) - 1.02 * self.mode.duration_s());
        let mut headers = header::find(history, earliest_s..pulse_s, self.tuning, self.mode);
        // A sender whose lines are a few per cent off has the period of another mode, but its own pulses.
        let may_be = |mode: &Mode| {
            let is_near =
                (self.clock.period_s / mode.line_s() - 1.0).abs() < MOST_PERIOD_ERROR / 2.0;
            self.mode.family().any(|member| member == *mode)
                || (is_near && self.level_as(*mode) > 0.95 * self.level_as(self.mode).max(0.5))
        };
        let named = |header: &Header| Mode::all().filter(|mode| header.names(*mode)).find(may_be);
        let lead_s = |header: &Header| {
            let leads_s = self
                .clock
                .lines
                .iter()
                .map(|line| line.pulse_s - pulse.end_s - header.end_s);
            leads_s
                .min_by(|a, b| a.abs().total_cmp(&b.abs()))
                .unwrap_or(f64::INFINITY)
        };
        let on_the_clock = |header: &Header| lead_s(header).abs() < pulse.width_s + HEADER_LEEWAY_S;
        for header in &mut headers {
            if self.clock.is_faint && lead_s(header).abs() < FAINT_HEADER_LEEWAY_S {
                header.end_s += lead_s(header);
            }
        }
        let clear = headers.iter().rfind(|header| {
            let leads_the_pulses = header.end_s > heard_s.start - 1.0;
            header.significance >= Header::CLEAR
                && (leads_the_pulses || named(header).is_some() || on_the_clock(header))
        });
        let faint = headers.iter().filter(|header| {
            // A code that fits the train is itself evidence.
            let least = if named(header).is_some() {
                Header::FAINT
            } else {
                1.5 * Header::FAINT
            };
            // Its own bits may have passed for the first pulses, if it is not all that faint.
            let overlap_s = if header.significance > 1.75 * Header::FAINT {
                1.0
            } else {
                0.05
            };
            header.significance > least
                && (header.end_s < heard_s.start + overlap_s || self.begins_after(header))
                && on_the_clock(header)
        });
        let Some(&header) =
            clear.or(faint.max_by(|a, b| a.significance.total_cmp(&b.significance)))
        else {
            return;
        };
        if let Some(mode) = named(&header).filter(|_| !self.mode_is_certain) {
            (self.mode, self.pulse, self.mode_is_certain) =
                (mode, mode.spec().layout.pulse(), true);
        }
        self.header = Some(header);
        self.from_s = self.from_s.max(header.start_s());
    }

    /// Whether a train is this picture's own, or too faint to speak against its header.
    pub(super) fn follows(&self, train: &Train) -> bool {
        let is_near = (train.period_s / self.clock.period_s - 1.0).abs() < MOST_PERIOD_ERROR / 2.0;
        let span_s = train.pulses_s[0] - 0.01..train.pulses_s[train.pulses_s.len() - 1] + 0.01;
        let level = median(
            self.lines_within(span_s.clone())
                .iter()
                .map(|line| line.score),
        );
        let least_ratio = if self.mode_is_certain && is_near {
            0.9
        } else {
            1.2
        };
        // Every other one of its own pulses makes a train too.
        let is_multiple = train.period_s > 1.5 * self.clock.period_s
            && self.score_within(span_s) > 0.9 * train.level;
        train.mode.family().any(|mode| mode == self.mode)
            || is_multiple
            || (self.header.is_some() && self.mode_is_certain && train.level < CLEAR_TRAIN_LEVEL)
            || level.is_some_and(|level| level > least_ratio * train.level)
    }

    fn lines_within(&self, span_s: Range<f64>) -> &[Line] {
        let first = |at_s: f64| self.clock.lines.partition_point(|line| line.pulse_s < at_s);
        &self.clock.lines[first(span_s.start)..first(span_s.end.max(span_s.start))]
    }

    /// Whether the pulses of late are clear and on one clock, so that they are surely still this picture's.
    pub(super) fn is_steady(&self, now_s: f64) -> bool {
        let recent = self.lines_within(now_s - 2.0 * HEADER_REACH_S..now_s - 0.05);
        recent
            .iter()
            .all(|line| line.is_in_step() && line.score > 0.3)
    }

    fn score_within(&self, span_s: Range<f64>) -> f32 {
        mean(self.lines_within(span_s).iter().map(|line| line.score))
    }

    /// Whether what seem to be pulses before this header are no more than noise makes.
    fn begins_after(&self, header: &Header) -> bool {
        let (before_s, after_s) = (header.leader_s().end, header.end_s);
        let is_near = self
            .heard_s()
            .is_some_and(|heard_s| after_s < heard_s.start + FAINT_LEAD_S);
        is_near
            && self.score_within(before_s - FAINT_LEAD_S..before_s)
                < 0.4 * self.score_within(after_s..after_s + LONGEST_WINDOW_S)
    }

    /// Whether its lines go on under what would be this header's leader. Grey rows pass for one.
    fn runs_through(&self, header: &Header) -> bool {
        let (leader_s, end_s) = (
            header.leader_s(),
            self.start_s() + self.tuning.stretched(self.mode.duration_s()),
        );
        let ends_under_it =
            self.header.is_some() && (leader_s.start + 0.05..header.end_s).contains(&end_s);
        let before = self.score_within(leader_s.start - LONGEST_WINDOW_S..leader_s.start);
        ends_under_it || self.score_within(leader_s) > 0.6 * before.max(0.3)
    }

    /// From its first pulse to its last so far.
    fn heard_s(&self) -> Option<Range<f64>> {
        let received = self.clock.received()?;
        Some(self.clock.lines[received.start].pulse_s..self.clock.lines[received.end - 1].pulse_s)
    }

    /// When its first line began, as far as is known.
    pub(super) fn start_s(&self) -> f64 {
        let first_heard_s = || Some(self.heard_s()?.start - self.pulse.end_s);
        self.header
            .map(|header| header.end_s)
            .or_else(first_heard_s)
            .unwrap_or(self.from_s)
    }

    /// How much of the past it needs.
    pub(super) fn needed_s(&self, now_s: f64) -> f64 {
        let earliest_s = self.start_s().min(now_s - self.mode.duration_s());
        self.from_s.max(earliest_s - 2.0 * HEADER_REACH_S)
    }

    /// When it gave way to the picture that `train` belongs to, if that is another.
    pub(super) fn cut_at_s(&self, history: &History, train: &Train) -> Option<f64> {
        let (first_s, last_s) = (*train.pulses_s.first()?, *train.pulses_s.last()?);
        let span_s =
            (first_s - HEADER_REACH_S).max(self.start_s() + 1.0)..last_s - 2.0 * train.period_s;
        let headers = header::find(
            history,
            span_s,
            tuning_of(history, train, self.tones),
            train.mode,
        );
        let cuts = |header: &&Header| {
            let since = self.lines_within(header.start_s()..last_s);
            let goes_on = !since.iter().any(Line::has_slipped)
                && since.iter().rev().take(3).any(|line| line.is_timed);
            header.significance >= Header::CLEAR
                && !self.runs_through(header)
                && (!goes_on || train.mode.family().any(|mode| header.names(mode)))
        };
        if let Some(header) = headers.iter().find(cuts) {
            return Some(header.start_s());
        }
        let before = self.lines_within(self.from_s..last_s);
        let in_step = before
            .windows(3)
            .rfind(|lines| lines.iter().all(Line::is_in_step))?[2];
        let succeeds =
            !self.follows(train) && in_step.pulse_s < train.pulses_s[train.pulses_s.len() / 2];
        succeeds.then_some(in_step.pulse_s + self.mode.line_s() / 2.0)
    }

    /// Where it ends, once nothing more of it can come, not even an ID.
    pub(super) fn end(&mut self, now_s: f64, is_last: bool) -> Option<End> {
        let whole = End {
            until_s: now_s,
            ending: if is_last {
                Ending::Cut
            } else {
                Ending::Natural
            },
            successor: None,
        };
        let Some(heard) = self.clock.received() else {
            return Some(whole);
        };
        let lines = &self.clock.lines[if self.header.is_some() {
            0
        } else {
            heard.start
        }..heard.end];
        let quiet_s = now_s - lines.last()?.pulse_s;
        let (has_stopped, duration_s) = (
            is_last || quiet_s > FSK_ID_S,
            self.tuning.stretched(self.mode.duration_s()),
        );
        let overtime_s = now_s - self.start_s() - duration_s;
        let is_full = overtime_s > FSK_ID_S;
        let has_left = self.header.is_none()
            && quiet_s > LONGEST_FADE_S
            && (framing::ends_sharply(lines) || lines.len() < self.mode.lines() / 8);
        let timed = &lines[..lines
            .iter()
            .rposition(|line| line.is_timed)
            .map_or(0, |last| last + 1)];
        let is_over = match counting::succession(timed, self.mode.lines(), has_stopped) {
            Succession::Two(between) => {
                let next = lines[between.end..].iter().filter(|line| line.is_timed);
                let successor = Train {
                    mode: self
                        .mode
                        .family()
                        .next()
                        .filter(|_| !self.is_forced)
                        .unwrap_or(self.mode),
                    period_s: self.clock.period_s,
                    sync_hz: self.shares.hz,
                    pulses_s: next.map(|line| line.pulse_s).collect(),
                    level: 1.0,
                };
                let until_s = lines[between.start - 1].pulse_s + 0.1 * self.clock.period_s;
                return Some(End {
                    until_s,
                    ending: Ending::Cut,
                    successor: Some(successor),
                });
            }
            // The lines may be late, or the next picture's.
            Succession::One => is_full && (has_stopped || overtime_s > duration_s),
            Succession::Unbroken => {
                // Then the header was misread, or named the wrong one of two modes.
                let longer = self
                    .mode
                    .family()
                    .find(|mode| mode.lines() > self.mode.lines());
                let runs_on = is_full && !self.is_forced && quiet_s < 2.0 * self.clock.period_s;
                self.mode = longer.filter(|_| runs_on).unwrap_or(self.mode);
                is_full && !(runs_on && longer.is_some())
            }
        };
        (is_last || is_over || has_left).then_some(whole)
    }

    /// The picture so far.
    pub(super) fn capture(&self, history: &History, ending: Ending) -> Option<Capture> {
        let found = framing::Found {
            history,
            clock: &self.clock,
            tones: self.tones,
            tuning: self.tuning,
            mode: self.mode,
            mode_is_certain: self.mode_is_certain,
            has_header: self.header.is_some(),
        };
        found.frame(ending)
    }

    /// The picture, from what came before `until_s`. None if that is too little to be one.
    pub(super) fn finish(
        mut self,
        history: &History,
        until_s: f64,
        ending: Ending,
    ) -> Option<Capture> {
        self.update(history, until_s);
        if self.header.is_none() {
            // The clock and the tuning are better now than when it was first looked for.
            self.look_for_header(history, self.heard_s()?.start + FAINT_LEAD_S);
        }
        // The mode, and then its layout, may turn out to have other pulses.
        let mode = self.capture(history, ending)?.mode;
        self.retime(history, until_s, mode, mode.spec().layout.pulse());
        let pulse = Pace::of(&self.capture(history, ending)?).layout.pulse();
        if pulse != self.pulse {
            self.retime(history, until_s, mode, pulse);
        }
        self.tune(history, &self.clock.clear_lines());
        self.capture(history, ending)
    }
}

fn tuning_of(history: &History, train: &Train, tones: Tones) -> Tuning {
    let line = |&pulse_s: &f64| Line {
        pulse_s,
        period_s: train.period_s,
        ..Line::default()
    };
    let lines: Vec<Line> = train.pulses_s.iter().map(line).collect();
    Tuning::measure(history, &lines, train.mode, train.sync_hz, tones)
}
