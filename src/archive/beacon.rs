//! What a pass's record says of one beacon, as one receiver heard it.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

/// Two transmitters on board differ by less in their own errors.
pub const SAME_ERROR_PPM: f64 = 8.0;

/// `docs/formats.md` describes each field.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BeaconRecord {
    pub frequency_hz: u64,
    pub name: Option<String>,
    pub receiver: String,
    /// A signal followed the satellite's Doppler curve.
    pub heard: bool,
    pub peak_cnr_db: Option<f32>,
    /// `None` also if another of the satellite's transmitters could have been the one heard.
    pub frequency_error_ppm: Option<f64>,
    /// The receiver's error if it was this transmitter, and then if it was each of those others.
    #[serde(default)]
    pub possible_errors_ppm: Vec<f64>,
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
        if self.possible_errors_ppm.is_empty() {
            self.possible_errors_ppm = earlier.possible_errors_ppm;
        }
        self.listened_s += earlier.listened_s;
        earlier.signal.append(&mut self.signal);
        self.signal = earlier.signal;
    }
}

/// The one error that explains all that this receiver heard. The highest frequency measures it best.
pub fn crystal_error_ppm(beacons: &[BeaconRecord], receiver: &str) -> Option<f64> {
    let heard = || {
        beacons
            .iter()
            .filter(|b| b.receiver == receiver && !b.possible_errors_ppm.is_empty())
    };
    let explains_all = |error_ppm: &&f64| {
        let is_same = |other_ppm: &f64| (other_ppm - *error_ppm).abs() < SAME_ERROR_PPM;
        heard().all(|beacon| beacon.possible_errors_ppm.iter().any(is_same))
    };
    let highest = heard().max_by_key(|beacon| beacon.frequency_hz)?;
    let mut errors_ppm = highest.possible_errors_ppm.iter().filter(explains_all);
    errors_ppm
        .next()
        .copied()
        .filter(|_| errors_ppm.next().is_none())
}
