//! How a receiver is set up.

/// Applied in full each time that a receiver is opened.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Settings {
    pub sample_rate_hz: f64,
    pub gain: Gain,
    /// The crystal's error, with the sign that `rtl_test -p` prints.
    pub ppm: f64,
    pub bias_tee: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Gain {
    /// The tuner's automatic control.
    Auto,
    /// The receiver takes the nearest step that it has.
    Db(f64),
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            sample_rate_hz: 1_024_000.0,
            // High enough for the tuner's noise to hide the converter's. Automatic gain
            // follows the strongest signal in the band, which is never the satellite.
            gain: Gain::Db(40.0),
            ppm: 0.0,
            bias_tee: false,
        }
    }
}

/// A crystal's correction, shared between the driver and the frequency that it is asked for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Correction {
    pub driver_ppm: i32,
    frequency_scale: f64,
}

impl Settings {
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
