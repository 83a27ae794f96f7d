//! What every kind of receiver can do.

use std::time::Duration;

use anyhow::Result;

use crate::recording::Samples;

/// How long a read may wait for samples.
pub(super) const READ_TIMEOUT: Duration = Duration::from_millis(200);

/// An open receiver that has all its settings. Errors name the cause and, if there is one, the fix.
pub(super) trait Receiver {
    fn tune(&mut self, centre_hz: f64) -> Result<()>;

    /// The next samples, or `None` if a short wait brought none.
    fn read(&mut self) -> Result<Option<Samples>>;

    /// How many samples after opening or tuning may stem from the earlier settings.
    fn stale_samples(&self) -> u64 {
        0
    }

    /// How long a silence is sat out before the receiver is opened anew.
    fn patience_s(&self) -> f64 {
        0.0
    }
}

/// RTL-SDRs take their frequency as 32 bits.
pub(super) fn whole_hertz(centre_hz: f64) -> Result<u32> {
    anyhow::ensure!(
        (0.0..=f64::from(u32::MAX)).contains(&centre_hz),
        "an RTL-SDR cannot tune to {centre_hz} Hz"
    );
    Ok(centre_hz.round() as u32)
}
