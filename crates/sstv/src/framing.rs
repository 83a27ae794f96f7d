//! Decides which line is which row, and what a train without a header is.

use super::capture::{Capture, Placement};
use super::clock::{Clock, Line};
use super::history::{History, to_ms};
use super::layout::{BLACK_HZ, Part, WHITE_HZ};
use super::modes::Mode;
use super::tuning::{Tones, Tuning};
use dsp::filter::{best_by, mean};

/// Fewer lines than this are no picture.
const FEWEST_LINES_WITH_HEADER: usize = 8;
const FEWEST_LINES_WITHOUT_HEADER: usize = 14;
/// Slow modes need fewer, or a crash could lose more than ten seconds of them.
const SHORTEST_WITH_HEADER_S: f64 = 3.0;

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
    pub(super) fn frame(&self, ending: Ending) -> Option<Capture> {
        let mut received = self.clock.received()?;
        let unseen = self.mode.lines().saturating_sub(received.end);
        let runs_to_end = self.has_header && self.clock.is_faint && unseen < self.mode.lines() / 8;
        if runs_to_end {
            received.end = self.mode.lines().min(self.clock.lines.len());
        }
        // A line or two of silence after the last pulse shows that the sender stopped, not the input.
        let stopped = self.clock.lines.len() >= received.end + 2;
        let mut lines = self.clock.lines
            [if self.has_header { 0 } else { received.start }..received.end]
            .to_vec();
        lines
            .iter_mut()
            .for_each(|line| line.present |= runs_to_end);
        let fewest = if self.has_header {
            ((SHORTEST_WITH_HEADER_S / self.mode.line_s()) as usize)
                .clamp(3, FEWEST_LINES_WITH_HEADER)
        } else {
            FEWEST_LINES_WITHOUT_HEADER
        };
        if lines.iter().filter(|line| line.present).count() < fewest {
            return None;
        }
        let ended = stopped || ending == Ending::Natural;
        let mode = if self.mode_is_certain {
            self.mode
        } else {
            self.likeliest_mode(&lines, ended)
        };
        if mode.spec().layout.alternates() {
            self.mend_alternation(mode, &mut lines);
        }
        if self.has_header && ended {
            self.mend_lost_lines(mode, &mut lines);
        }
        lines.truncate(mode.lines());
        let odd = mode.spec().layout.alternates() && self.alternation(mode, &lines) < 0.0;
        let (placement, mut above) = match mode.lines() - lines.len() {
            _ if self.has_header => (Placement::Header, 0),
            missing if ended || missing == 0 => (Placement::End, missing),
            _ => (Placement::Unknown, 0),
        };
        // Row 0 carries Cr, which settles a doubt of one line.
        if !self.has_header && (above % 2 == 1) != odd && mode.spec().layout.alternates() {
            above = if above > 0 { above - 1 } else { 1 };
        }
        let first = lines[0];
        lines.splice(
            0..0,
            (1..=above)
                .rev()
                .map(|back| self.absent(first, -(back as f64))),
        );
        let last = lines[lines.len() - 1];
        lines.extend(
            (1..=mode.lines().saturating_sub(lines.len()))
                .map(|ahead| self.absent(last, ahead as f64)),
        );
        lines.truncate(mode.lines());
        Some(Capture {
            history: self.history.clone(),
            mode,
            lines,
            colours_swapped: odd != (above % 2 == 1) && mode.spec().layout.alternates(),
            tones: self.tones,
            tuning: self.tuning,
            placement,
        })
    }

    fn absent(&self, from: Line, lines_later: f64) -> Line {
        Line {
            pulse_s: from.pulse_s + lines_later * self.clock.period_s,
            score: 0.0,
            present: false,
            ..from
        }
    }

    fn likeliest_mode(&self, lines: &[Line], ended: bool) -> Mode {
        let level = mean(lines.iter().map(|line| line.score));
        let preference = |mode: &Mode| {
            if mode.spec().layout.alternates() {
                let runs = lines.chunk_by(|a, b| a.segment == b.segment);
                let alternation: f32 = runs.map(|run| self.alternation(*mode, run).abs()).sum();
                return if alternation > 0.15 * level * lines.len() as f32 {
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

    /// Positive if the first of `lines` is an even one, by the separators of them all.
    fn alternation(&self, mode: Mode, lines: &[Line]) -> f32 {
        let layout = &mode.spec().layout;
        let Some((start_s, separator)) = layout
            .parts(1)
            .find(|(_, part)| matches!(part, Part::Tone { hz: WHITE_HZ, .. }))
        else {
            return 0.0;
        };
        let evenness = |line: &Line| {
            let from_ms =
                to_ms(line.pulse_s + self.tuning.stretched(start_s - layout.pulse().end_s));
            let length_ms = (separator.duration_s() * 1000.0) as usize;
            let excerpt = self.history.excerpt(from_ms..from_ms + length_ms as i64);
            let [even, odd] = excerpt
                .shares(
                    [BLACK_HZ, WHITE_HZ].map(|hz| self.tuning.heard(hz)),
                    length_ms,
                    1,
                )
                .map(mean);
            even - odd
        };
        let present = lines.iter().enumerate().filter(|(_, line)| line.present);
        present
            .map(|(n, line)| {
                if n % 2 == 0 {
                    evenness(line)
                } else {
                    -evenness(line)
                }
            })
            .sum()
    }

    /// Where a step in the clock has hidden an odd number of lines, the colours show it.
    fn mend_alternation(&self, mode: Mode, lines: &mut Vec<Line>) {
        let mut mended: Vec<Line> = Vec::with_capacity(lines.len());
        let mut so_far = 0.0;
        for run in lines.chunk_by(|a, b| a.segment == b.segment) {
            let mut own = self.alternation(mode, run)
                * if mended.len().is_multiple_of(2) {
                    1.0
                } else {
                    -1.0
                };
            if let Some(&last) = mended
                .last()
                .filter(|_| own * so_far < 0.0 && own.abs() > 1.0)
            {
                // A gap that came out too short had a line too many counted in it.
                if !last.present && run[0].pulse_s - last.pulse_s < self.clock.period_s {
                    mended.pop();
                } else {
                    mended.push(self.absent(last, 0.5));
                }
                own = -own;
            }
            so_far += own;
            mended.extend(run);
        }
        *lines = mended;
    }

    /// A step may hide any number of whole lines. If the picture then ends early, or late, that says how many.
    fn mend_lost_lines(&self, mode: Mode, lines: &mut Vec<Line>) {
        let step_s = |n: &usize| {
            (lines[*n].pulse_s - lines[n - 1].pulse_s - self.clock.period_s).abs() as f32
        };
        let Some((at, _)) = best_by(1..lines.len(), step_s).filter(|(_, step_s)| *step_s > 0.002)
        else {
            return;
        };
        let level = mean(lines[at..].iter().map(|line| line.score));
        let ends_sharply = lines
            .iter()
            .rev()
            .take(4)
            .all(|line| line.score > 0.6 * level)
            && level > 0.4;
        let cycle = 1 + usize::from(mode.spec().layout.alternates());
        let count = mode.lines().abs_diff(lines.len()) / cycle * cycle;
        if !ends_sharply || count > mode.lines() / 4 {
            return;
        }
        if lines.len() < mode.lines() {
            let lost = self.absent(lines[at - 1], 0.5);
            lines.splice(at..at, std::iter::repeat_n(lost, count));
        } else if lines[at.saturating_sub(count)..at]
            .iter()
            .all(|line| line.score < 0.4 * level)
        {
            lines.drain(at.saturating_sub(count)..at);
        }
    }
}
