//! How a receiver is set up.

/// Applied in full each time that a receiver is opened.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Settings {
    pub sample_rate_hz: f64,
    pub gain: Gain,
    /// The crystal's error, with the sign that `rtl_test -p` prints. Dongles take whole numbers.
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
