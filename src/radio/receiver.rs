//! What every kind of receiver can do.

use std::io::{self, ErrorKind};
use std::time::Duration;

use anyhow::Result;

use dsp::Samples;

/// How long a read may wait for samples.
pub(super) const READ_TIMEOUT: Duration = Duration::from_millis(200);

/// Why a receiver may be mistuned though it has not refused.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum TuningDoubt {
    /// An old librtlsdr takes its 28.8 MHz crystal for one of 16 MHz, and says nothing.
    #[error(
        "if this is an RTL-SDR Blog V4, a librtlsdr older than 2.0 tunes it wrongly; see that the \
         computer with the dongle has a newer one"
    )]
    BlogV4,
    #[error(
        "its {tuner} tuner is not made for {megahertz:.0} MHz, and may not lock; use another \
         dongle, or give its range as min_frequency_hz and max_frequency_hz"
    )]
    OutOfRange { tuner: &'static str, megahertz: f64 },
}

/// An open receiver that has all its settings but the bias tee.
///
/// Errors name the cause and, if there is one, the fix.
pub(super) trait Receiver {
    fn tune(&mut self, centre_hz: f64) -> Result<()>;

    /// Whether it can get to this frequency only by being opened anew.
    fn needs_reopening(&self, _centre_hz: f64) -> bool {
        false
    }

    /// Returns once the receiver has obeyed, so that it may be closed.
    fn set_bias_tee(&mut self, is_on: bool) -> Result<()>;

    fn tuning_doubt(&self, _centre_hz: f64) -> Option<TuningDoubt> {
        None
    }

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

/// Whether a read only ran out of time.
pub(super) fn is_wait(error: &io::Error) -> bool {
    use ErrorKind::{Interrupted, TimedOut, WouldBlock};
    matches!(error.kind(), WouldBlock | TimedOut | Interrupted)
}

/// RTL-SDRs take their frequency as 32 bits.
pub(super) fn whole_hertz(centre_hz: f64) -> Result<u32> {
    anyhow::ensure!(
        (0.0..=f64::from(u32::MAX)).contains(&centre_hz),
        "an RTL-SDR cannot tune to {centre_hz} Hz"
    );
    Ok(centre_hz.round() as u32)
}

pub(super) fn no_pll_lock(centre_hz: f64) -> anyhow::Error {
    anyhow::anyhow!(
        "the tuner's PLL does not lock at {:.3} MHz; let the dongle cool and check its power \
         supply, or give its range as min_frequency_hz and max_frequency_hz",
        centre_hz / 1e6
    )
}
