//! An RTL-SDR on USB, through `rtl-sdr-rs`.

mod port;
mod registers;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use rtl_sdr_rs::error::{RtlsdrError, UsbErrorKind};
use rtl_sdr_rs::{BlogModel, CancelHandle, DirectSampleMode, RtlSdr, TunerGain, TunerId};

use self::registers::{R820T_ADDRESS, R828D_ADDRESS, Registers};
use super::correction::Correction;
use super::receiver::{READ_TIMEOUT, Receiver, no_pll_lock, whole_hertz};
use super::{Gain, Settings};
use dsp::Samples;
use recording::expected_panic::catch_panic;

/// Together 2 MB, a second at the default rate, of the 16 MB that the kernel allows all devices.
const TRANSFERS: usize = 16;
const TRANSFER_BYTES: usize = 128 << 10;
/// The tuner's oscillator and gain settle within the first transfer.
const STALE_SAMPLES: u64 = TRANSFER_BYTES as u64 / 2;
/// The driver multiplies the correction by 2^24 in 32 bits.
const DRIVER_MOST_PPM: f64 = 127.0;
/// Any frequency that the tuner reaches.
const PARKING_HZ: u32 = 100_000_000;
const LOCK_ATTEMPTS: u32 = 3;
/// As long as the kernel's driver gives the PLL.
const LOCK_TIME: Duration = Duration::from_millis(10);

const STOPPED: &str = "the dongle's driver stopped";
const UNPLUGGED: &str = "the dongle was unplugged; check its cable and the power supply";
const NOT_PERMITTED: &str = "this user may not open the dongle; install the udev rule \
    60-sstvd.rules, join the group plugdev, and plug the dongle in again";

pub(super) struct Usb {
    registers: nusb::Device,
    tuner_address: u16,
    correction: Correction,
    settings: Settings,
    is_direct: bool,
    transfers: Option<Transfers>,
}

/// The driver's read loop. It returns only when cancelled, so it has a thread, which owns the dongle.
struct Transfers {
    cancel: CancelHandle,
    received: mpsc::Receiver<Result<Samples, RtlsdrError>>,
    thread: JoinHandle<RtlSdr>,
}

impl Transfers {
    fn start(dongle: RtlSdr) -> Result<Self> {
        let ((sender, received), cancel) = (mpsc::sync_channel(TRANSFERS), CancelHandle::new());
        let cancelled = cancel.clone();
        let read = move || {
            // What finds no room is an overrun, which the time line accounts for.
            let hand_on =
                |bytes: &[u8]| _ = sender.try_send(Ok(bytes.as_chunks::<2>().0.to_vec().into()));
            let outcome = (dongle.reset_buffer())
                .and_then(|()| dongle.read_async(TRANSFERS, TRANSFER_BYTES, &cancelled, hand_on));
            _ = outcome.map_err(|error| _ = sender.send(Err(error)));
            dongle
        };
        let thread = thread::Builder::new().name("usb".into()).spawn(read)?;
        Ok(Self {
            cancel,
            received,
            thread,
        })
    }

    fn stop(self) -> Option<RtlSdr> {
        self.cancel.cancel();
        drop(self.received);
        self.thread.join().ok()
    }
}

impl Usb {
    /// `None` if the driver finds no tuner that it knows.
    pub fn open(serial: Option<&str>, settings: &Settings, centre_hz: f64) -> Result<Option<Self>> {
        let (found, device) = port::find(serial)?;
        let registers = port::open(&device).map_err(|error| match error.kind() {
            nusb::ErrorKind::PermissionDenied => anyhow!(NOT_PERMITTED),
            _ => anyhow!(UNPLUGGED),
        })?;
        let explain_and_reset = |error| {
            if is_locked_up(&error) {
                port::reset(&found);
            }
            explain(error)
        };
        // The driver panics on a tuner that it does not know.
        let Some(opened) = catch_panic(|| RtlSdr::open_with_index(found.index)) else {
            return Ok(None);
        };
        let mut dongle = opened.map_err(explain_and_reset)?;
        let tuner_address = match dongle.get_tuner_id() {
            Ok(TunerId::R828D) => R828D_ADDRESS,
            _ => R820T_ADDRESS,
        };
        let mut settings = *settings;
        // A Blog V4 has an upconverter instead.
        settings.direct_sampling &= dongle.blog_model() == BlogModel::None;
        let is_direct = settings.samples_directly(centre_hz);
        // The driver corrects nothing while it samples directly.
        let correction = settings.correction(if is_direct { 0.0 } else { DRIVER_MOST_PPM });
        let asked_hz = whole_hertz(correction.asked_hz(centre_hz))?;
        if is_direct {
            apply_direct(&mut dongle, &settings, asked_hz).map_err(explain_and_reset)?;
        } else {
            apply(&mut dongle, &settings, correction, asked_hz).map_err(explain_and_reset)?;
            (registers.end_calibration(tuner_address, settings.sample_rate_hz)).map_err(failed)?;
            await_lock(&registers, tuner_address, centre_hz, || {
                dongle.set_center_freq(asked_hz).map_err(explain)
            })?;
        }
        Ok(Some(Self {
            registers,
            tuner_address,
            correction,
            settings,
            is_direct,
            transfers: Some(Transfers::start(dongle)?),
        }))
    }
}

impl Receiver for Usb {
    fn needs_reopening(&self, centre_hz: f64) -> bool {
        self.settings.samples_directly(centre_hz) != self.is_direct
    }

    fn tune(&mut self, centre_hz: f64) -> Result<()> {
        let asked_hz = whole_hertz(self.correction.asked_hz(centre_hz))?;
        let mut dongle = self
            .transfers
            .take()
            .and_then(Transfers::stop)
            .context(STOPPED)?;
        let mut tune = || dongle.set_center_freq(asked_hz).map_err(explain);
        let tuned = tune().and_then(|()| match self.is_direct {
            true => Ok(()),
            false => await_lock(&self.registers, self.tuner_address, centre_hz, tune),
        });
        self.transfers = Some(Transfers::start(dongle)?);
        tuned
    }

    fn set_bias_tee(&mut self, is_on: bool) -> Result<()> {
        self.registers.set_bias_tee(is_on).map_err(failed)
    }

    fn read(&mut self) -> Result<Option<Samples>> {
        let transfers = self.transfers.as_ref().context(STOPPED)?;
        match transfers.received.recv_timeout(READ_TIMEOUT) {
            Err(RecvTimeoutError::Timeout) => Ok(None),
            received => received.context(STOPPED)?.map(Some).map_err(explain),
        }
    }

    fn stale_samples(&self) -> u64 {
        STALE_SAMPLES
    }
}

impl Drop for Usb {
    /// Returns once the dongle is free to be opened again.
    fn drop(&mut self) {
        if let Some(mut dongle) = self.transfers.take().and_then(Transfers::stop) {
            _ = dongle.close();
        }
    }
}

/// The frequency goes first, because the driver tunes to it again with each of the next two.
fn apply(
    dongle: &mut RtlSdr,
    settings: &Settings,
    correction: Correction,
    asked_hz: u32,
) -> Result<(), RtlsdrError> {
    dongle.set_center_freq(asked_hz)?;
    dongle.set_freq_correction(correction.driver_ppm)?;
    dongle.set_sample_rate(settings.sample_rate_hz.round() as u32)?;
    dongle.set_tuner_gain(match settings.gain {
        Gain::Auto => TunerGain::Auto,
        Gain::Db(gain_db) => TunerGain::Manual((10.0 * gain_db).round() as i32),
    })
}

/// The rate goes first, because the driver sets the tuner's filters with it, and would wake it.
fn apply_direct(
    dongle: &mut RtlSdr,
    settings: &Settings,
    asked_hz: u32,
) -> Result<(), RtlsdrError> {
    dongle.set_center_freq(PARKING_HZ)?;
    dongle.set_sample_rate(settings.sample_rate_hz.round() as u32)?;
    dongle.set_direct_sampling(DirectSampleMode::OnSwap)?;
    dongle.set_center_freq(asked_hz)
}

/// Tunes again until the PLL has locked.
fn await_lock(
    registers: &impl Registers,
    tuner_address: u16,
    centre_hz: f64,
    mut tune: impl FnMut() -> Result<()>,
) -> Result<()> {
    for attempt in 0..LOCK_ATTEMPTS {
        if attempt > 0 {
            tune()?;
            thread::sleep(LOCK_TIME);
        }
        if registers.is_pll_locked(tuner_address).map_err(failed)? {
            return Ok(());
        }
    }
    Err(no_pll_lock(centre_hz))
}

/// Does to a locked-up dongle what plugging it in again would.
pub(super) fn reset(serial: Option<&str>) {
    if let Ok((found, _)) = port::find(serial) {
        port::reset(&found);
    }
}

/// For a librtlsdr that was built without the means to do this itself.
#[cfg(feature = "soapy")]
pub(super) fn take_from_kernel(serial: Option<&str>) {
    if let Ok((_, device)) = port::find(serial) {
        _ = port::open(&device);
    }
}

fn usb_kind(error: &RtlsdrError) -> Option<UsbErrorKind> {
    match error {
        RtlsdrError::Usb(error) => Some(error.kind()),
        _ => None,
    }
}

/// These come only from a dongle that we hold, never from one that another program uses.
fn is_locked_up(error: &RtlsdrError) -> bool {
    use UsbErrorKind::{Fault, Stall, Timeout};
    matches!(usb_kind(error), Some(Timeout | Stall | Fault))
}

fn explain(error: RtlsdrError) -> anyhow::Error {
    match usb_kind(&error) {
        Some(UsbErrorKind::PermissionDenied) => anyhow!(NOT_PERMITTED),
        Some(UsbErrorKind::Busy) => anyhow!(
            "another program has the dongle; stop it: often that is sstvd's own service, or rtl_tcp"
        ),
        Some(UsbErrorKind::Disconnected | UsbErrorKind::NotFound) => anyhow!(UNPLUGGED),
        _ => failed(error),
    }
}

fn failed(error: impl std::fmt::Display) -> anyhow::Error {
    anyhow!("the dongle failed ({error}); check its cable and the power supply")
}

#[cfg(test)]
mod tests {
    use super::registers::tests::Chip;
    use super::*;

    #[test]
    fn a_pll_that_does_not_lock_is_tuned_again_and_then_reported() {
        let chip = Chip::default();
        let error = await_lock(&chip, R820T_ADDRESS, 437.45e6, || Ok(())).unwrap_err();
        assert!(error.to_string().contains("does not lock at 437.450 MHz; "));
        let locks_on_a_second_try = || {
            chip.is_locked.set(true);
            Ok(())
        };
        await_lock(&chip, R820T_ADDRESS, 437.45e6, locks_on_a_second_try).unwrap();
    }

    #[test]
    fn any_correction_tunes_true_and_stays_within_the_drivers_arithmetic() {
        for ppm in [-200.0, -128.0, -0.4, 30.5, 127.0, 128.0, 200.0] {
            let settings = Settings {
                ppm,
                ..Settings::default()
            };
            let correction = settings.correction(DRIVER_MOST_PPM);
            assert!((-correction.driver_ppm).checked_mul(1 << 24).is_some());
            let believed_crystal = 1.0 + 1e-6 * f64::from(correction.driver_ppm);
            let tuned_hz = correction.asked_hz(437.45e6) * (1.0 + 1e-6 * ppm) / believed_crystal;
            assert!((tuned_hz - 437.45e6).abs() < 0.01, "{ppm}: {tuned_hz}");
        }
    }
}
