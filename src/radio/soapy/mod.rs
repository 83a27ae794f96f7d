//! Any receiver that SoapySDR has a module for.

#[cfg(feature = "soapy")]
mod device;
mod modules;

#[cfg(feature = "soapy")]
pub(super) use device::{Soapy, dongle_with_other_tuner};
