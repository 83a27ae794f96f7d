//! Where in a line its parts lie: which of a mode's layouts was sent, and whether lines that are
//! too long or too short are stretched, or keep their pace but for pauses and slips.
//!
//! The tone jumps where one part meets the next. So the right reading is
//! the one whose joints fall on the greatest jumps.

use std::ops::Range;

use super::capture::Capture;
use super::clock::Line;
use super::layout::{BLACK_HZ, Layout, WHITE_HZ};
use super::pitch::Pitch;
use super::slips;
use crate::tuned::*;
use dsp::filter::{best_by, mean, mean_of};

const JUDGED_LINES: usize = 64;
/// The tone is compared over this long on each side of a joint.
const JOINT_S: f64 = 0.000_5;

/// Why a line is not as long as the mode's.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cause {
    /// All its parts are longer or shorter.
    Stretch,
    /// The sender waits before the next.
    Pause,
    /// Samples slip so often that the clock takes it for the rule.
    Slips,
}

#[derive(Clone, Copy)]
pub(super) struct Pace {
    pub layout: &'static Layout,
    pub cause: Cause,
}

impl Pace {
    pub(super) fn of(capture: &Capture) -> Self {
        let (spec, line_s) = (capture.mode.spec(), capture.mode.line_s());
        let scores = |first: &usize| {
            capture.lines[*first..][..JUDGED_LINES]
                .iter()
                .map(|line| line.score)
                .sum()
        };
        let first = best_by(0..capture.lines.len() - JUDGED_LINES, scores).map_or(0, |best| best.0);
        let judged = first..first + JUDGED_LINES;
        let is_off_pace = mean(
            capture.lines[judged.clone()]
                .iter()
                .map(|line| (line.period_s - line_s).abs() as f32),
        ) > 0.5 * JOINT_S as f32;
        let layouts = std::iter::once(&spec.layout).chain(&spec.variant);
        let paces: Vec<Self> = layouts
            .flat_map(|layout| {
                [Cause::Stretch, Cause::Pause, Cause::Slips].map(|cause| Self { layout, cause })
            })
            .filter(|pace| is_off_pace || pace.cause == Cause::Stretch)
            .collect();
        if paces.len() == 1 {
            return paces[0];
        }
        let jumps_hz =
            |pace: Self, places_s: &[f64]| pace.jumps_hz(capture, judged.clone(), places_s);
        let scan = spec
            .layout
            .parts(0)
            .find(|(_, part)| part.fixed_hz().is_none());
        let (start_s, scan_s) = scan.map_or((0.0, line_s), |(start_s, scan)| {
            (start_s, scan.duration_s())
        });
        let within_s: Vec<f64> = (1..8)
            .map(|n| start_s + scan_s * f64::from(n) / 8.0)
            .collect();
        let between_hz = mean_of(&jumps_hz(paces[0], &within_s));
        // How much more the tone jumps at all the joints than between them, less what noise may add.
        let clarity_hz = |&n: &usize| {
            let pace = paces[n];
            let mut joints_s: Vec<f64> = pace
                .layout
                .parts(0)
                .map(|(start_s, _)| start_s + 1e-6)
                .collect();
            // A pause parts the line's end from the next one's start.
            joints_s.extend((pace.cause == Cause::Pause).then_some(pace.layout.line_s() - 1e-6));
            let mut joints_hz = jumps_hz(pace, &joints_s);
            if let Some(end_hz) = joints_hz.pop_if(|_| pace.cause == Cause::Pause) {
                joints_hz[0] = joints_hz[0].max(end_hz)
                    + (WHITE_HZ - BLACK_HZ) * pace.silent_share(capture, judged.clone());
            }
            // Slips are put where they fit best, which flatters them.
            let oddness = f32::from(n > 0) + f32::from(pace.cause == Cause::Slips);
            joints_hz.iter().map(|hz| hz - between_hz).sum::<f32>()
                - oddness * (UNUSUAL_PACE_HZ + 0.5 * between_hz)
        };
        paces[best_by(0..paces.len(), clarity_hz).map_or(0, |best| best.0)]
    }

    /// How many times longer than the mode's a line's parts are.
    pub(super) fn stretch(self, line: &Line) -> f64 {
        match self.cause {
            Cause::Stretch => line.period_s / self.layout.line_s(),
            Cause::Pause | Cause::Slips => 1.0,
        }
    }

    /// The share of these lines whose sound drops out between their end and the next one's start.
    fn silent_share(self, capture: &Capture, lines: Range<usize>) -> f32 {
        let is_silent = |line: &Line| {
            let start_s = line.pulse_s - self.layout.pulse().end_s;
            let pause_s = line.period_s - self.layout.line_s();
            let [paused, sent] = [
                start_s - pause_s / 2.0,
                start_s + self.layout.line_s() / 4.0,
            ]
            .map(|time_s| Pitch::over(&capture.history, time_s..time_s).precision(time_s));
            f32::from(paused < SILENT_PRECISION_SHARE * sent)
        };
        mean(capture.lines[lines].iter().map(is_silent))
    }

    /// By how much the tone usually jumps at each of these places in a line.
    fn jumps_hz(self, capture: &Capture, lines: Range<usize>, places_s: &[f64]) -> Vec<f32> {
        let mut jumps_hz = vec![Vec::new(); places_s.len()];
        for piece in slips::pieces(capture, self, lines).0 {
            let pitch = Pitch::over(&capture.history, piece.heard_span_s());
            for (place_s, jumps_hz) in places_s.iter().zip(&mut jumps_hz) {
                let sent_s = [piece.line, piece.line + 1]
                    .map(|line| line as f64 * self.layout.line_s() + place_s);
                let time_s = sent_s
                    .iter()
                    .find(|sent_s| piece.sent_s.contains(sent_s))
                    .map(|sent_s| piece.heard_s(*sent_s));
                jumps_hz.extend(time_s.filter(|_| capture.lines[piece.line].is_timed).map(
                    |time_s| {
                        let [before_hz, after_hz] =
                            [-0.5, 0.5].map(|side| pitch.mean_hz(time_s + side * JOINT_S, JOINT_S));
                        (after_hz - before_hz).abs().min(WHITE_HZ - BLACK_HZ)
                    },
                ));
            }
        }
        jumps_hz.iter().map(|jumps_hz| mean_of(jumps_hz)).collect()
    }
}
