//! What to receive, and what is reported back.

use std::sync::Arc;

use num_complex::Complex32;

use super::Chain;
use dsp::{CarrierSearch, Interference, Signal, TUNED_SEARCH_HZ};
use sstv::{Capture, Mode};

const MOST_DIAL_SEARCH_HZ: f64 = 45_000.0;

/// How far from the prediction a cheap dongle, with elements a few seconds off, can put a carrier.
pub fn dongle_search_hz(frequency_hz: f64) -> f64 {
    (60e-6 * frequency_hz + 2_000.0).max(TUNED_SEARCH_HZ)
}

/// How far from its dial frequency a cheap dongle, and a sender who is a little off, put a sideband.
pub fn dongle_dial_search_hz(frequency_hz: f64) -> f64 {
    (60e-6 * frequency_hz + 400.0).min(MOST_DIAL_SEARCH_HZ)
}

/// One signal in the input, and the chain that receives it.
#[derive(Clone)]
pub struct Branch {
    pub chain: Chain,
    /// The signal's nominal frequency less the input's centre frequency.
    pub offset_hz: f64,
    pub doppler: Option<Doppler>,
    /// Where the carrier most likely is once Doppler is removed: the dongle's known error.
    pub expected_hz: f64,
    /// How far to either side of the nominal frequency it is sought, besides there.
    pub search_hz: f64,
    /// How far to either side a sideband is sought. At 0 it is taken to be tuned.
    pub dial_search_hz: f64,
    /// Look for this mode only.
    pub mode: Option<Mode>,
    pub deviation_hz: Option<f64>,
    pub taps: Taps,
    /// Called on the run's thread, which waits for it: with live input it must not block.
    pub on_event: Arc<dyn Fn(Event) + Send + Sync>,
}

impl Branch {
    /// A branch for a signal at the centre of the input, with no Doppler and no taps.
    pub fn new(chain: Chain, on_event: impl Fn(Event) + Send + Sync + 'static) -> Self {
        Self {
            chain,
            offset_hz: 0.0,
            doppler: None,
            expected_hz: 0.0,
            search_hz: TUNED_SEARCH_HZ,
            dial_search_hz: 0.0,
            mode: None,
            deviation_hz: None,
            taps: Taps::default(),
            on_event: Arc::new(on_event),
        }
    }

    /// Only a flowgraph's own `span_hz` narrows the search to the expected place, since the
    /// dongle may have been swapped for one whose error lies the other way.
    pub(super) fn search(&self, span_hz: Option<f64>) -> CarrierSearch {
        let expected_hz = self.expected_hz;
        if let Some(span_hz) = span_hz {
            return CarrierSearch {
                expected_hz,
                span_hz,
            };
        }
        let low_hz = (expected_hz - TUNED_SEARCH_HZ).min(-self.search_hz);
        let high_hz = (expected_hz + TUNED_SEARCH_HZ).max(self.search_hz);
        CarrierSearch {
            expected_hz: (low_hz + high_hz) / 2.0,
            span_hz: (high_hz - low_hz) / 2.0,
        }
    }
}

/// A satellite's Doppler shift as time goes by.
#[derive(Clone)]
pub struct Doppler {
    pub shift_hz: Arc<dyn Fn(f64) -> f64 + Send + Sync>,
    pub largest_hz: f64,
}

impl Doppler {
    /// `shift_hz` is given the seconds since the run's first sample.
    pub fn new(frequency_hz: f64, shift_hz: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        Self {
            shift_hz: Arc::new(shift_hz),
            // A low orbit closes in at up to 7.2 km/s.
            largest_hz: 24e-6 * frequency_hz,
        }
    }
}

/// The events that cost something, and so come only when asked for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Taps {
    pub level: bool,
    /// The seconds of signal between previews.
    pub preview_s: Option<f64>,
    pub waterfall: bool,
    pub iq: bool,
    pub audio: bool,
}

/// News from a branch. Times are seconds since the run's first sample.
pub enum Event {
    PictureStarted {
        mode: Mode,
        offset_s: f64,
    },
    /// The picture so far, once it is sure to be one.
    Preview(Capture),
    /// Also comes for a picture that the end of the input cuts short.
    PictureEnded(Capture),
    /// What had started gave no picture.
    PictureDropped,
    /// Four times in each second of input, signal or none.
    Level(Level),
    /// Once for each thing that has been in the signal's way.
    Interference(Interference),
    /// Twice in each second that has samples.
    Waterfall(WaterfallRow),
    /// Unbroken from the first sample on, free of Doppler, with the carrier near 0 Hz.
    Iq {
        rate_hz: f64,
        samples: Vec<Complex32>,
    },
    /// Unbroken from the first sample on.
    Audio {
        rate_hz: f64,
        samples: Vec<f32>,
    },
    /// Always the last event: the input has ended, or the run has failed for this reason.
    Finished(Result<(), String>),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Level {
    pub time_s: f64,
    /// `None` while no carrier is heard.
    pub signal: Option<Signal>,
    pub tone_hz: Option<f32>,
    /// False where the source gave no samples, or they were dropped.
    pub has_samples: bool,
    /// Input that was dropped since the level before, as the machine could not keep up.
    pub dropped_s: f64,
    /// The chain has taken its cheap path, which costs a weak picture its quality.
    pub is_hurried: bool,
}

impl Level {
    pub const INTERVAL_S: f64 = 0.25;
}

/// The spectrum around the signal's nominal frequency, with Doppler removed.
#[derive(Clone, Debug)]
pub struct WaterfallRow {
    pub time_s: f64,
    /// From the first bin's lower edge to the last one's upper edge; alike for all rows of a run.
    pub width_hz: f64,
    /// At most 512 bins, lowest frequency first, in dB below full scale.
    pub power_db: Vec<f32>,
}
