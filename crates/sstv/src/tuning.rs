//! The pitch and the pace at which the tones are heard.

use super::clock::Line;
use super::history::History;
use super::layout::SYNC_HZ;
use super::modes::Mode;
use super::sync::pulse_pitch_hz;
use dsp::filter::{best_by, mean};

/// Two grey levels. Noise moves the measure this far only where it hides far more than that.
const LEAST_OFFSET_HZ: f32 = 6.0;
/// A sample clock is seldom further off than this. A sender that times its rows in software is.
pub(super) const MOST_CLOCK_ERROR: f64 = 0.0115;
/// Pulses whose pitch is measured together, to see whether it moves with the clock.
const PULSES_PER_PITCH: usize = 4;

/// Whether the audio's pitch can be trusted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tones {
    /// From FM, where mistuning does not move the tones. They are sought only at their own pitch,
    /// but followed if they were sent a little off it.
    Exact,
    /// From a sideband receiver, or from who knows where: up to 250 Hz off.
    #[default]
    Mistuned,
}

/// How received tones differ from the ones sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Tuning {
    /// From a mistuned sideband receiver.
    pub offset_hz: f32,
    /// How many times longer everything takes.
    pub stretch: f64,
    /// A slow sample clock lowers the tones as it stretches them. A slow sender does not.
    pub stretch_moves_pitch: bool,
}

impl Tuning {
    pub(super) fn of_sync(sync_hz: f32) -> Self {
        Self {
            offset_hz: sync_hz - SYNC_HZ,
            stretch: 1.0,
            stretch_moves_pitch: true,
        }
    }

    /// From the pulses of `lines`, which are within 150 Hz of `rough_hz`.
    pub(super) fn measure(
        history: &History,
        lines: &[Line],
        mode: Mode,
        rough_hz: f32,
        tones: Tones,
    ) -> Self {
        let width_s = mode.spec().layout.pulse().width_s;
        let stretch_of = |lines: &[Line]| Self::of_sync(SYNC_HZ).at(lines, mode.line_s()).stretch;
        let (sync_hz, stretch) = (
            pulse_pitch_hz(history, lines, width_s, rough_hz),
            stretch_of(lines),
        );
        // Where the stretch differs from its mean: by how much the pitch should, and by how much it does.
        let changes_hz: Vec<(f32, f32)> = (lines.chunks(PULSES_PER_PITCH))
            .map(|some| (some, SYNC_HZ * (stretch / stretch_of(some) - 1.0) as f32))
            .filter(|(_, due_hz)| due_hz.abs() > 1.0)
            .map(|(some, due_hz)| {
                (
                    due_hz,
                    pulse_pitch_hz(history, some, width_s, sync_hz) - sync_hz,
                )
            })
            .collect();
        let tuned = |stretch_moves_pitch: bool| {
            let mut tuning = Self {
                offset_hz: 0.0,
                stretch,
                stretch_moves_pitch,
            };
            tuning.offset_hz = sync_hz - tuning.heard(SYNC_HZ);
            tuning
        };
        // In hertz squared. Any clear offset is as good as another, and then the size of the stretch decides.
        let misfit = |tuning: &Self| {
            let moves = f32::from(tuning.stretch_moves_pitch);
            let is_odd = tuning.stretch_moves_pitch == ((stretch - 1.0).abs() > MOST_CLOCK_ERROR);
            mean(
                changes_hz
                    .iter()
                    .map(|(due_hz, hz)| (hz - moves * due_hz).powi(2)),
            ) + tuning.offset_hz.abs().min(LEAST_OFFSET_HZ).powi(2)
                + f32::from(is_odd)
        };
        let mut best = best_by([true, false].map(tuned), |tuning| -misfit(tuning))
            .map_or(tuned(true), |best| best.0);
        if tones == Tones::Exact && best.offset_hz.abs() < LEAST_OFFSET_HZ {
            best.offset_hz = 0.0;
        }
        best
    }

    /// With the mean stretch of `lines`, if there are any.
    pub(super) fn at(self, lines: &[Line], line_s: f64) -> Self {
        let total_s: f64 = lines.iter().map(|line| line.period_s).sum();
        match lines.len() {
            0 => self,
            count => Self {
                stretch: total_s / count as f64 / line_s,
                ..self
            },
        }
    }

    /// By what the tones' frequencies are multiplied.
    pub(super) fn scale(self) -> f32 {
        match self.stretch_moves_pitch {
            true => self.stretch.recip() as f32,
            false => 1.0,
        }
    }

    pub(super) fn heard(self, sent_hz: f32) -> f32 {
        sent_hz * self.scale() + self.offset_hz
    }

    pub(super) fn sent(self, heard_hz: f32) -> f32 {
        (heard_hz - self.offset_hz) / self.scale()
    }

    /// How long something takes as received.
    pub(super) fn stretched(self, sent_s: f64) -> f64 {
        sent_s * self.stretch
    }
}
