//! Trial receptions, to choose between ways of hearing one signal. Each reads the recording once.
//!
//! A wrong way often gives a picture too, but it explains less of the signal.

use anyhow::Result;
use sstv::{Capture, Decoder};

use super::band::Search;
use super::sidebands::Dial;
use super::{Floats, Recording};

/// Headers count first, since no picture mimics one.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(super) struct Merit {
    headers: usize,
    pub pulses_s: f64,
}

impl Merit {
    pub fn of_sideband(
        recording: Recording,
        dial: Dial,
        proceed: impl FnMut(f64) -> bool,
    ) -> Result<Self> {
        let sound = Floats::sideband(recording, dial);
        let mut decoder = Decoder::new(sound.rate_hz as u32)?;
        Ok(Self::of(sound, proceed, |piece, is_last| {
            decoder.captures(piece, is_last)
        }))
    }

    pub fn of_fm(
        recording: Recording,
        search: &Search,
        proceed: impl FnMut(f64) -> bool,
    ) -> Result<Self> {
        let iq = Floats::iq(recording);
        let mut decoder = Decoder::builder().iq(iq.rate_hz.round() as u32, search.carrier_hz())?;
        Ok(Self::of(iq, proceed, |piece, is_last| {
            decoder.captures(piece, is_last)
        }))
    }

    /// Damage ends it silently, as it does a survey.
    fn of<T>(
        mut floats: Floats<T>,
        mut proceed: impl FnMut(f64) -> bool,
        mut receive: impl FnMut(&[T], bool) -> Vec<Capture>,
    ) -> Self {
        let mut merit = Self::default();
        loop {
            let piece = floats.read().ok().flatten();
            let is_last = piece.is_none() || !proceed(floats.position_s());
            for capture in receive(&piece.unwrap_or_default(), is_last) {
                merit.headers += usize::from(capture.has_header());
                merit.pulses_s += capture.pulses_s();
            }
            if is_last {
                return merit;
            }
        }
    }
}
