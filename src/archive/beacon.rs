//! What a pass's record says of one beacon, as one receiver heard it.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

/// `docs/archive.md` describes each field.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BeaconRecord {
    pub frequency_hz: u64,
    pub name: Option<String>,
    pub receiver: String,
    /// A signal followed the satellite's Doppler curve.
    pub heard: bool,
    pub peak_cnr_db: Option<f32>,
    pub frequency_error_ppm: Option<f64>,
    /// The median, in 15 kHz.
    pub noise_dbfs: f32,
    pub listened_s: f64,
    pub signal: Vec<BeaconPoint>,
}

/// Some seconds of listening.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct BeaconPoint {
    pub time: DateTime<Utc>,
    pub listened_s: f32,
    /// While it was on the air; `None` if it was not heard then.
    pub cnr_db: Option<f32>,
}

impl BeaconRecord {
    /// Takes in what an earlier run of the daemon heard of the same pass.
    pub(super) fn include(&mut self, mut earlier: Self) {
        self.heard |= earlier.heard;
        self.peak_cnr_db =
            (self.peak_cnr_db.into_iter().chain(earlier.peak_cnr_db)).reduce(f32::max);
        self.frequency_error_ppm = self.frequency_error_ppm.or(earlier.frequency_error_ppm);
        self.listened_s += earlier.listened_s;
        earlier.signal.append(&mut self.signal);
        self.signal = earlier.signal;
    }
}
