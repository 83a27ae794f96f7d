//! The pitch at which the tones are heard.

/// Whether the audio's pitch can be trusted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tones {
    /// From FM, where mistuning does not move the tones.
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
