//! Receivers, behind one trait, and a [`Stream`] that keeps one of them going.

mod alsa;
mod command;
mod correction;
mod demodulated;
mod driver_output;
mod hamlib;
mod inspector;
mod pipe;
mod rate;
mod receiver;
mod rig;
mod rtl_tcp;
mod session;
#[cfg(any(feature = "soapy", test))]
mod soapy;
mod stream;
mod supervisor;
mod tcp;
#[cfg(test)]
mod tests;
mod timeline;
mod usb;

pub(crate) use demodulated::{audio_chain, modulation, sideband};
pub(crate) use driver_output::QUIET_DRIVERS;
pub(crate) use hamlib::Hamlib;
use receiver::Receiver;
pub(crate) use receiver::TuningDoubt;
pub(crate) use rig::{Rig, Tuning};
pub(crate) use stream::Stream;
pub(crate) use supervisor::{Block, Health, LOSING_SAMPLES, State};
pub(crate) use tcp::connect;

use crate::config::{Gain, Settings, Source};

fn open(
    source: &Source,
    settings: &Settings,
    centre_hz: f64,
    reset: bool,
) -> anyhow::Result<Box<dyn Receiver>> {
    Ok(match source {
        Source::RtlSdr { serial } => {
            if reset {
                usb::reset(serial.as_deref());
            }
            match usb::Usb::open(serial.as_deref(), settings, centre_hz)? {
                Some(dongle) => Box::new(dongle),
                None => with_other_tuner(serial.as_deref(), settings, centre_hz)?,
            }
        }
        Source::RtlTcp { host, port } => {
            Box::new(rtl_tcp::RtlTcp::open(host, *port, settings, centre_hz)?)
        }
        Source::Alsa { device } => Box::new(alsa::Alsa::open(device, settings.sample_rate_hz)?),
        Source::Command(program) => Box::new(command::Running::open(
            program,
            settings.sample_rate_hz,
            centre_hz,
        )?),
        #[cfg(feature = "soapy")]
        Source::Soapy { arguments } => {
            Box::new(soapy::Soapy::open(arguments, settings, centre_hz, reset)?)
        }
        #[cfg(not(feature = "soapy"))]
        Source::Soapy { .. } => anyhow::bail!("this sstvd was built without SoapySDR"),
    })
}

/// For a dongle in which the default driver finds no tuner: it has another kind, or is locked up.
#[cfg_attr(not(feature = "soapy"), expect(unused_variables))]
fn with_other_tuner(
    serial: Option<&str>,
    settings: &Settings,
    centre_hz: f64,
) -> anyhow::Result<Box<dyn Receiver>> {
    #[cfg(feature = "soapy")]
    if let Some(arguments) = soapy::dongle_with_other_tuner(serial) {
        return Ok(Box::new(soapy::Soapy::open(
            &arguments, settings, centre_hz, false,
        )?));
    }
    usb::reset(serial);
    anyhow::bail!(
        "the dongle has no R820T or R828D tuner that answers; plug it in again. Other tuners need \
         the Debian package of sstvd, and soapysdr-module-rtlsdr"
    )
}
