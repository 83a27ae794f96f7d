//! Follows one transmission from the moment that its sync train is found.

use std::ops::Range;

use super::capture::Capture;
use super::clock::{Clock, Pulses};
use super::framing::{self, Ending};
use super::fsk_id::FSK_ID_S;
use super::header::{self, Code, Header};
use super::history::History;
use super::layout::{Pulse, SYNC_HZ};
use super::modes::Mode;
use super::plausibility;
use super::raster::Raster;
use super::sync::{SyncShares, pulse_pitch_hz};
use super::train::{LONGEST_WINDOW_S, Train};
use super::tuning::{Tones, Tuning};
use dsp::filter::mean;

/// Without a header to say where it ends, a picture is over after this long without a pulse.
const LONGEST_FADE_S: f64 = 24.0;
/// Encoders differ by this much, besides a pulse's width, in where the first line starts.
const HEADER_LEEWAY_S: f64 = 0.015;

/// With some of its bits lost, a header may be found a bit or two off its place.
const FAINT_HEADER_LEEWAY_S: f64 = 0.065;
/// Noise can make a faint picture seem to begin this much before its header.
const FAINT_LEAD_S: f64 = 4.0;
/// Twice what the search allows, so that fit after fit cannot walk away.
const MOST_CLOCK_ERROR: f64 = 0.025;

pub(super) struct Tracker {
    pub mode: Mode,
    /// The user or the header has named the mode.
    mode_is_certain: bool,
    /// The mode's, or that of a variant of it.
    pulse: Pulse,
    tones: Tones,
    pub tuning: Tuning,
    shares: SyncShares,
    header: Option<Header>,
    /// Nothing earlier belongs to it.
    pub from_s: f64,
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
            },
        };
        tracker.shares.catch_up(history);
        tracker.fit(history, history.end_s(), middle_s);
        tracker.look_for_header(history, middle_s);
        tracker.update(history, history.end_s());
        tracker.clock.received().map(|_| tracker)
    }

    /// Fits the clock again, to everything up to `until_s`.
    pub(super) fn update(&mut self, history: &History, until_s: f64) {
        self.shares.catch_up(history);
        let strongest = self
            .clock
            .lines
            .iter()
            .max_by(|a, b| a.score.total_cmp(&b.score));
        if let Some(line) = strongest {
            self.fit(history, until_s, line.pulse_s);
        }
    }

    fn fit(&mut self, history: &History, until_s: f64, pulse_s: f64) {
        let pulse = self.pulse;
        let pulses = Pulses {
            history,
            shares: &self.shares,
            pulse,
            tuning: self.tuning,
        };
        let from_s = match self.header {
            Some(header) => header.end_s + pulse.end_s - pulse.width_s - HEADER_LEEWAY_S,
            None => self.from_s,
        };
        let fitted = Clock::fit(&pulses, from_s..until_s, self.clock.period_s, pulse_s);
        let plausible =
            |clock: &Clock| (clock.period_s / self.mode.line_s() - 1.0).abs() < MOST_CLOCK_ERROR;
        let Some(clock) = fitted.filter(plausible) else {
            self.clock
                .lines
                .retain(|line| (from_s..until_s).contains(&line.pulse_s));
            return;
        };
        self.clock = clock;
        let heard_hz = self.tuning.heard(SYNC_HZ);
        self.tuning.scale = (self.mode.line_s() / self.clock.period_s) as f32;
        if self.tones == Tones::Mistuned {
            self.measure_offset(history, heard_hz);
        }
    }

    fn measure_offset(&mut self, history: &History, rough_sync_hz: f32) {
        let ends_s = self.clock.clear_pulses_s();
        let sync_hz = pulse_pitch_hz(history, &ends_s, self.pulse.width_s, rough_sync_hz);
        self.tuning.offset_hz = self.tones.offset_hz(sync_hz, self.tuning.scale);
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
        let named = |header: &Header| {
            self.mode.family().find(|mode| match header.code {
                Code::Vis(code) => mode.answers_to(code),
                Code::VerticalSync => mode.spec().vis.is_none(),
                Code::Unreadable => false,
            })
        };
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

    pub(super) fn follows_family_of(&self, train: &Train) -> bool {
        train.mode.family().any(|mode| mode == self.mode)
    }

    /// Whether the pulses of late are clear and on one clock, so that they are surely still this picture's.
    pub(super) fn is_steady(&self, now_s: f64) -> bool {
        let recent = |within_s: f64| {
            self.clock
                .lines
                .iter()
                .filter(move |line| line.pulse_s > now_s - within_s)
        };
        let segment = self.clock.lines.last().map(|line| line.segment);
        mean(recent(2.5).map(|line| line.score)) > 0.5
            && recent(LONGEST_WINDOW_S).all(|line| Some(line.segment) == segment)
    }

    fn score_within(&self, span_s: Range<f64>) -> f32 {
        let lines = self
            .clock
            .lines
            .iter()
            .filter(|line| span_s.contains(&line.pulse_s));
        mean(lines.map(|line| line.score))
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
    pub(super) fn runs_through(&self, header: &Header) -> bool {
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
    pub(super) fn heard_s(&self) -> Option<Range<f64>> {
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

    /// Whether nothing more of it can come, not even an ID.
    pub(super) fn is_over(&self, now_s: f64) -> bool {
        let full =
            now_s > self.start_s() + self.tuning.stretched(self.mode.duration_s()) + FSK_ID_S;
        full || self
            .heard_s()
            .is_none_or(|heard_s| self.header.is_none() && now_s > heard_s.end + LONGEST_FADE_S)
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
        let mut capture = found.frame(ending)?;
        plausibility::restore_masked_lines(&mut capture);
        (self.mode_is_certain || plausibility::is_picture(&capture)).then_some(capture)
    }

    /// The picture, from what came before `until_s`. None if that is too little to be one.
    pub(super) fn finish(
        mut self,
        history: &History,
        until_s: f64,
        ending: Ending,
    ) -> Option<Capture> {
        self.update(history, until_s);
        // Other tones are measured at every fit, which these are seldom worth.
        if self.tones == Tones::Exact {
            self.measure_offset(history, self.tuning.heard(SYNC_HZ));
        }
        if self.header.is_none() {
            // The clock and the tuning are better now than when it was first looked for.
            self.look_for_header(history, self.heard_s()?.start + FAINT_LEAD_S);
        }
        if let Some(capture) = self.capture(history, ending) {
            (self.mode, self.pulse) = (capture.mode, Raster::new(&capture).layout.pulse());
            self.update(history, until_s);
        }
        self.capture(history, ending)
    }
}

pub(super) fn tuning_of(history: &History, train: &Train, tones: Tones) -> Tuning {
    let scale = (train.mode.line_s() / train.period_s) as f32;
    let width_s = train.mode.spec().layout.pulse().width_s;
    let sync_hz = pulse_pitch_hz(history, &train.pulses_s, width_s, train.sync_hz);
    let offset_hz = tones.offset_hz(sync_hz, scale);
    Tuning { offset_hz, scale }
}
