//! The pitch at which the tones are heard.

use super::layout::SYNC_HZ;

/// Two grey levels. Noise moves the measure this far only where it hides far more than that.
const LEAST_OFFSET_OF_EXACT_HZ: f32 = 6.0;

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

impl Tones {
    /// The offset to assume, given the pitch at which the pulses are heard.
    pub(super) fn offset_hz(self, heard_sync_hz: f32, scale: f32) -> f32 {
        let offset_hz = heard_sync_hz - SYNC_HZ * scale;
        match self {
            Self::Exact if offset_hz.abs() < LEAST_OFFSET_OF_EXACT_HZ => 0.0,
            _ => offset_hz,
        }
    }
}

/// How received tones differ from the ones sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Tuning {
    /// From a mistuned sideband receiver.
    pub offset_hz: f32,
    /// From a sample clock that is off, which shortens the lines as it raises the tones.
    pub scale: f32,
}

impl Tuning {
    pub(super) fn heard(self, sent_hz: f32) -> f32 {
        sent_hz * self.scale + self.offset_hz
    }

    pub(super) fn sent(self, heard_hz: f32) -> f32 {
        (heard_hz - self.offset_hz) / self.scale
    }

    /// How long something takes as received.
    pub(super) fn stretched(self, sent_s: f64) -> f64 {
        sent_s / f64::from(self.scale)
    }
}
