//! A transmission as it was heard: its tone, its mode, and when each line came.

use std::fmt;
use std::ops::Range;

use super::clock::Line;
use super::history::History;
use super::modes::Mode;
use super::tuning::{Tones, Tuning};

/// How it is known at which height the rows belong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Placement {
    /// They follow a header.
    Header,
    /// The last one heard is taken for the bottom one.
    End,
    /// Neither end was heard; they start at the top.
    Unknown,
}

/// Cheap to clone and to send to another thread.
#[derive(Clone)]
pub struct Capture {
    pub(super) history: History,
    pub(super) mode: Mode,
    /// One for each of the mode's.
    pub(super) lines: Vec<Line>,
    /// The sender began with the second of two alternating lines.
    pub(super) colours_swapped: bool,
    pub(super) tones: Tones,
    pub(super) tuning: Tuning,
    pub(super) placement: Placement,
}

impl fmt::Debug for Capture {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(
            formatter,
            "Capture({} at {:.2} s)",
            self.mode,
            self.offset_s()
        )
    }
}

impl Capture {
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// When row 0 began.
    pub fn offset_s(&self) -> f64 {
        self.lines[0].pulse_s - self.tuning.stretched(self.mode.spec().layout.pulse().end_s)
    }

    /// How much of the input had come when it was taken.
    pub fn taken_s(&self) -> f64 {
        self.history.end_s()
    }

    /// From the first line that was received to the end of the last.
    pub fn heard_s(&self) -> Range<f64> {
        let first = self.lines.iter().find(|line| line.present);
        first.unwrap_or(&self.lines[0]).pulse_s..self.last_heard_s()
    }

    pub fn has_header(&self) -> bool {
        self.placement == Placement::Header
    }

    /// For how long the sync tone sounded where this mode has its pulses.
    pub fn pulses_s(&self) -> f64 {
        let received = self.lines.iter().filter(|line| line.present);
        let shares: f32 = received.map(|line| line.score.clamp(0.0, 1.0)).sum();
        f64::from(shares) * self.mode.spec().layout.pulse().width_s
    }

    /// When the last line that was received ended.
    pub(super) fn last_heard_s(&self) -> f64 {
        let last = self
            .lines
            .iter()
            .rfind(|line| line.present)
            .unwrap_or(&self.lines[0]);
        last.pulse_s
            + self
                .tuning
                .stretched(self.mode.line_s() - self.mode.spec().layout.pulse().end_s)
    }
}
