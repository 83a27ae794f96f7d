//! How a dongle is tuned: with its crystal's known error corrected, and past its tuner for HF.

use crate::config::Settings;

/// An R820T tunes no lower.
const LOWEST_TUNED_HZ: f64 = 24e6;

/// A crystal's correction, shared between the driver and the frequency that it is asked for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Correction {
    pub driver_ppm: i32,
    frequency_scale: f64,
}

impl Settings {
    /// For a dongle that has no upconverter of its own.
    pub(super) fn samples_directly(&self, centre_hz: f64) -> bool {
        self.direct_sampling && centre_hz < LOWEST_TUNED_HZ
    }

    /// For a driver that takes whole numbers up to `most_ppm`. What it gets also corrects the
    /// sample rate; the rest of that error is left to the decoder's line clock.
    pub(super) fn correction(&self, most_ppm: f64) -> Correction {
        let driver_ppm = self.ppm.round().clamp(-most_ppm, most_ppm);
        Correction {
            driver_ppm: driver_ppm as i32,
            frequency_scale: (1e6 + driver_ppm) / (1e6 + self.ppm),
        }
    }
}

impl Correction {
    pub fn asked_hz(self, centre_hz: f64) -> f64 {
        centre_hz * self.frequency_scale
    }
}
