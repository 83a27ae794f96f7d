//! Decides which line is which row, and what a train without a header is.

use super::capture::{Capture, Placement};
use super::clock::{Clock, Line};
use super::history::{History, to_ms};
use super::layout::{BLACK_HZ, Part, WHITE_HZ};
use super::modes::Mode;
use super::tuning::{Tones, Tuning};
use super::{counting, plausibility};
use crate::tuned::*;
use dsp::filter::{best_by, mean, median};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    /// The pulses stopped, or the picture was full.
    Natural,
    /// Another picture began, the input ended, or it is still arriving.
    Cut,
}

pub(super) struct Found<'a> {
    pub history: &'a History,
    pub clock: &'a Clock,
    pub tones: Tones,
    pub tuning: Tuning,
    pub mode: Mode,
    pub mode_is_certain: bool,
    /// Then the clock's first line is row 0.
    pub has_header: bool,
}

impl Found<'_> {
    /// None if it is too little to be a picture, or is something else.
    pub(super) fn frame(&self, ending: Ending) -> Option<Capture> {
        let (mut lines, stopped) = self.received()?;
        let fewest = if self.has_header {
            ((SHORTEST_WITH_HEADER_S / self.mode.line_s()) as usize)
                .clamp(3, FEWEST_LINES_WITH_HEADER)
        } else {
            FEWEST_LINES_WITHOUT_HEADER
        };
        // The latest lines get the benefit of the doubt, which must not make a picture of a fragment.
        let counts = |line: &&Line| line.present && (self.has_header || line.is_timed);
        if lines.iter().filter(counts).count() < fewest || !plausibility::is_picture(self, &lines) {
            return None;
        }
        let ended = stopped || ending == Ending::Natural;
        let mode = if self.mode_is_certain {
            self.mode
        } else {
            self.likeliest_mode(&lines, ended)
        };
        let is_whole =
            self.has_header && (ended || lines.len() > mode.lines()) && ends_sharply(&lines);
        let evenness = self.evenness(mode, &lines);
        counting::recount(
            &mut lines,
            evenness.as_deref(),
            is_whole.then_some(mode.lines()),
        );
        // Noise before a picture can pass for a pulse or two.
        let excess = lines.len().saturating_sub(mode.lines());
        let score = |first: &usize| {
            lines[*first..][..lines.len() - excess]
                .iter()
                .map(|line| line.score)
                .sum()
        };
        let first = best_by(0..=excess, score).filter(|_| stopped && !self.has_header);
        lines.drain(..first.map_or(0, |best| best.0));
        lines.truncate(mode.lines());
        let is_odd = self
            .evenness(mode, &lines)
            .map(|evenness| alternation(&evenness) < 0.0);
        let (placement, mut above) = match mode.lines() - lines.len() {
            _ if self.has_header => (Placement::Header, 0),
            missing if ended || missing == 0 => (Placement::End, missing),
            _ => (Placement::Unknown, 0),
        };
        // Row 0 carries Cr, which settles a doubt of one line.
        if !self.has_header && is_odd == Some(above % 2 == 0) {
            above = if above > 0 { above - 1 } else { 1 };
        }
        let (first, last) = (lines[0], lines[lines.len() - 1]);
        let before = (1..=above).rev().map(|back| first.later(-(back as f64)));
        let after = (1..).map(|ahead| last.later(ahead.into()));
        Some(Capture {
            history: self.history.clone(),
            mode,
            lines: before
                .chain(lines)
                .chain(after)
                .take(mode.lines())
                .collect(),
            colours_swapped: is_odd == Some(above % 2 == 0),
            tones: self.tones,
            tuning: self.tuning,
            placement,
        })
    }

    /// From row 0 or the first line heard to the last, and whether the sender stopped there rather than the input.
    fn received(&self) -> Option<(Vec<Line>, bool)> {
        let (all, heard) = (&self.clock.lines, self.clock.received()?);
        let is_nearly_whole = self.has_header && heard.end > self.mode.lines() * 7 / 8;
        let end = heard.end.max(if is_nearly_whole {
            self.mode.lines().min(all.len())
        } else {
            0
        });
        let first = if self.has_header { 0 } else { heard.start };
        let mut lines = all[first..end].to_vec();
        for line in lines.iter_mut().filter(|line| !line.present) {
            line.present =
                (is_nearly_whole && self.clock.is_faint) || plausibility::shows_pixels(self, line);
        }
        lines.truncate(lines.iter().rposition(|line| line.present)? + 1);
        let stopped = all.len() >= first + lines.len() + 2;
        Some((lines, stopped))
    }

    fn likeliest_mode(&self, lines: &[Line], ended: bool) -> Mode {
        let level = mean(lines.iter().map(|line| line.score));
        let preference = |mode: &Mode| {
            if let Some(evenness) = self.evenness(*mode, lines) {
                return if flicker(&evenness) > (0.15 * level).powi(2) {
                    10.0
                } else {
                    -10.0
                };
            }
            // A picture that ends after just so many lines is of the shorter mode.
            let beyond = lines.get(mode.lines()..).unwrap_or_default();
            // When the input ends soon after, the clock cannot tell that end from a fade.
            let stops_there =
                beyond.len() >= 2 && mean(beyond.iter().map(|line| line.score)) < 0.4 * level;
            // Input seldom ends by chance on the very line that would complete it.
            let leeway_lines = if ended { 4 } else { 0 };
            let fills_it = stops_there || mode.lines().abs_diff(lines.len()) <= leeway_lines;
            let too_short = beyond.len() > 4 && !stops_there;
            f32::from(i8::from(fills_it) - i8::from(too_short))
                - (mode.line_s() / self.clock.period_s - 1.0).abs() as f32
        };
        best_by(self.mode.family(), preference).map_or(self.mode, |best| best.0)
    }

    /// For each line of an alternating mode, by its separator: 1 if it is clearly even, -1 if odd.
    fn evenness(&self, mode: Mode, lines: &[Line]) -> Option<Vec<f32>> {
        let layout = &mode.spec().layout;
        let is_separator = |(_, part): &(f64, Part)| part.fixed_hz() == Some(WHITE_HZ);
        let (start_s, separator) = layout
            .parts(1)
            .find(is_separator)
            .filter(|_| layout.alternates())?;
        let length_ms = (separator.duration_s() * 1000.0) as usize;
        let pitches_hz = [BLACK_HZ, WHITE_HZ].map(|hz| self.tuning.heard(hz));
        let at = |stretch: f64| -> Vec<f32> {
            let evenness = |line: &Line| {
                let from_ms = to_ms(line.pulse_s + stretch * (start_s - layout.pulse().end_s));
                let excerpt = self.history.excerpt(from_ms..from_ms + length_ms as i64);
                let [even, odd] = excerpt.shares(pitches_hz, length_ms, 1).map(mean);
                f32::from(line.present) * (even - odd)
            };
            lines.iter().map(evenness).collect()
        };
        // A long line may be stretched, or have a pause at its end.
        best_by([self.tuning.stretch, 1.0].map(at), |evenness| {
            flicker(evenness)
        })
        .map(|best| best.0)
    }
}

/// How much it alternates from each line to the next, which a slip that hides a line hardly changes.
fn flicker(evenness: &[f32]) -> f32 {
    mean(evenness.windows(2).map(|pair| -pair[0] * pair[1]))
}

/// Positive if the first line is an even one.
fn alternation(evenness: &[f32]) -> f32 {
    evenness.chunks_exact(2).map(|pair| pair[0] - pair[1]).sum()
}

/// Whether the pulses stopped rather than faded.
pub(super) fn ends_sharply(lines: &[Line]) -> bool {
    let level = median(
        lines
            .iter()
            .filter(|line| line.present)
            .map(|line| line.score),
    );
    let last = median(lines.iter().rev().take(4).map(|line| line.score));
    level
        .zip(last)
        .is_some_and(|(level, last)| level > 0.4 && last > 0.7 * level)
}
