//! An RTL-SDR on USB, through `rtl-sdr-rs`.

use std::panic;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow, bail};
use nusb::MaybeFuture;
use rtl_sdr_rs::error::{RtlsdrError, UsbErrorKind};
use rtl_sdr_rs::{AsyncReadControlHandle, AsyncReadEvent, DeviceDescriptor, RtlSdr, TunerGain};

use super::receiver::{READ_TIMEOUT, Receiver, whole_hertz};
use super::{Gain, Settings};
use crate::recording::Samples;

/// Together 2 MB, a second at the default rate, of the 16 MB that the kernel allows all devices.
const TRANSFERS: usize = 16;
const TRANSFER_BYTES: usize = 128 << 10;
/// The tuner's oscillator and gain settle within the first transfer.
const STALE_SAMPLES: u64 = TRANSFER_BYTES as u64 / 2;

pub(super) struct Usb {
    control: AsyncReadControlHandle,
    /// Counts the tunings. Samples carry the number of theirs.
    generation: u64,
    events: mpsc::Receiver<Result<AsyncReadEvent, RtlsdrError>>,
    forwarder: Option<JoinHandle<()>>,
}

impl Usb {
    pub fn open(serial: Option<&str>, settings: &Settings, centre_hz: f64) -> Result<Self> {
        let found = find(serial)?;
        let centre_hz = whole_hertz(centre_hz)?;
        // The driver panics on a tuner that it does not know.
        let Ok(opened) = panic::catch_unwind(|| RtlSdr::open_with_index(found.index)) else {
            reset_device(&found);
            bail!(
                "the dongle has no R820T or R828D tuner that answers; plug it in again, or for \
                 another tuner use source = \"soapy:driver=rtlsdr\""
            );
        };
        let reader = opened
            .and_then(|mut dongle| apply(&mut dongle, settings, centre_hz).map(|()| dongle))
            .and_then(|dongle| dongle.into_async_reader(TRANSFERS, TRANSFER_BYTES))
            .map_err(|error| {
                if is_locked_up(&error) {
                    reset_device(&found);
                }
                explain(error)
            })?;
        let control = reader.control_handle();
        // The driver's reader can only be waited on for ever, and a channel can time out.
        let (sender, events) = mpsc::sync_channel(TRANSFERS);
        let forwarder = thread::Builder::new()
            .name("usb".into())
            .spawn(move || _ = reader.into_iter().try_for_each(|event| sender.send(event)))?;
        Ok(Self {
            control,
            generation: 0,
            events,
            forwarder: Some(forwarder),
        })
    }
}

impl Receiver for Usb {
    fn tune(&mut self, centre_hz: f64) -> Result<()> {
        let tuned = self.control.set_center_freq(whole_hertz(centre_hz)?);
        self.generation = tuned.map_err(explain)?;
        Ok(())
    }

    fn read(&mut self) -> Result<Option<Samples>> {
        let event = match self.events.recv_timeout(READ_TIMEOUT) {
            Err(RecvTimeoutError::Timeout) => return Ok(None),
            event => event.context("the dongle's driver stopped")?,
        };
        let AsyncReadEvent::Samples { generation, data } = event.map_err(explain)? else {
            return Ok(None);
        };
        let pairs = data.as_chunks::<2>().0;
        Ok(Some(if generation == self.generation {
            pairs.to_vec().into()
        } else {
            Samples::Gap(pairs.len() as u64)
        }))
    }

    fn stale_samples(&self) -> u64 {
        STALE_SAMPLES
    }
}

impl Drop for Usb {
    /// Returns once the dongle is free to be opened again.
    fn drop(&mut self) {
        self.control.stop();
        while self.events.recv().is_ok() {}
        if let Some(forwarder) = self.forwarder.take() {
            _ = forwarder.join();
        }
    }
}

/// The frequency goes first, because the driver tunes to it again with each of the next two.
fn apply(dongle: &mut RtlSdr, settings: &Settings, centre_hz: u32) -> Result<(), RtlsdrError> {
    dongle.set_center_freq(centre_hz)?;
    dongle.set_freq_correction(settings.ppm.round() as i32)?;
    dongle.set_sample_rate(settings.sample_rate_hz.round() as u32)?;
    dongle.set_tuner_gain(match settings.gain {
        Gain::Auto => TunerGain::Auto,
        Gain::Db(gain_db) => TunerGain::Manual((10.0 * gain_db).round() as i32),
    })?;
    dongle.set_bias_tee(settings.bias_tee)?;
    dongle.reset_buffer()
}

fn find(serial: Option<&str>) -> Result<DeviceDescriptor> {
    // On a machine without USB the listing fails, which comes to the same.
    choose(RtlSdr::list_devices().unwrap_or_default(), serial)
}

fn choose(dongles: Vec<DeviceDescriptor>, serial: Option<&str>) -> Result<DeviceDescriptor> {
    let serials: Vec<String> = dongles.iter().map(|d| format!("{:?}", d.serial)).collect();
    let wanted = |dongle: &DeviceDescriptor| serial.is_none_or(|serial| dongle.serial == serial);
    match (dongles.into_iter().find(wanted), serial) {
        (Some(dongle), _) => Ok(dongle),
        (None, Some(serial)) if !serials.is_empty() => bail!(
            "no RTL-SDR has the serial number {serial:?}; plug it in, or name one of {}",
            serials.join(", ")
        ),
        (None, _) => bail!("no RTL-SDR is on USB; plug it in, and see that `lsusb` lists it"),
    }
}

/// Does to a locked-up dongle what plugging it in again would.
pub(super) fn reset(serial: Option<&str>) {
    if let Ok(found) = find(serial) {
        reset_device(&found);
    }
}

fn reset_device(found: &DeviceDescriptor) {
    let alike = nusb::list_devices().wait().into_iter().flatten();
    let mut alike = alike.filter(|device| {
        (device.vendor_id(), device.product_id()) == (found.vendor_id, found.product_id)
            && device.serial_number().unwrap_or_default() == found.serial
    });
    // Of two with one serial number, the other may be at work for another program.
    let (Some(device), None) = (alike.next(), alike.next()) else {
        return;
    };
    match device.open().wait().and_then(|open| open.reset().wait()) {
        Ok(()) => tracing::debug!("reset the dongle's USB port"),
        Err(error) => tracing::debug!("cannot reset the dongle's USB port: {error}"),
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
        Some(UsbErrorKind::PermissionDenied) => anyhow!(
            "this user may not open the dongle; install the udev rule 60-sstvd.rules, join the \
             group plugdev, and plug the dongle in again"
        ),
        Some(UsbErrorKind::Busy) => anyhow!(
            "the dongle is in use; stop the program that has it, or unload the kernel's TV \
             driver with `sudo modprobe -r dvb_usb_rtl28xxu` and blacklist it"
        ),
        Some(UsbErrorKind::Disconnected | UsbErrorKind::NotFound) => {
            anyhow!("the dongle was unplugged; check its cable and the power supply")
        }
        _ => anyhow!("the dongle failed ({error}); check its cable and the power supply"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(present: &[&str], serial: Option<&str>) -> Result<usize, String> {
        let dongle = |(index, serial): (usize, &&str)| DeviceDescriptor {
            index,
            vendor_id: 0x0bda,
            product_id: 0x2838,
            manufacturer: String::new(),
            product: String::new(),
            serial: serial.to_string(),
        };
        let found = choose(present.iter().enumerate().map(dongle).collect(), serial);
        found.map(|d| d.index).map_err(|error| error.to_string())
    }

    #[test]
    fn the_serial_number_picks_the_dongle() {
        assert_eq!(chosen(&["vhf", "uhf"], None), Ok(0));
        assert_eq!(chosen(&["vhf", "uhf"], Some("uhf")), Ok(1));
    }

    #[test]
    fn a_missing_dongle_is_explained() {
        let error = chosen(&["vhf", "uhf"], Some("hf")).unwrap_err();
        assert!(error.ends_with("name one of \"vhf\", \"uhf\""), "{error}");
        let error = chosen(&[], Some("hf")).unwrap_err();
        assert!(error.starts_with("no RTL-SDR is on USB"), "{error}");
    }
}
