//! Any receiver that SoapySDR has a module for.

use anyhow::{Context, Result, anyhow, ensure};
use num_complex::{Complex, Complex32};
use soapysdr::Direction::Rx;
use soapysdr::{Args, Device, ErrorCode, Format, RxStream, StreamSample};

use super::receiver::{READ_TIMEOUT, Receiver};
use super::source::soapy_argument;
use super::{Gain, Settings, usb};
use crate::recording::Samples;

const CHANNEL: usize = 0;
const BLOCK_SAMPLES: usize = 1 << 17;
/// Some modules deliver a millisecond at a time, which is too little to hand on.
const SMALLEST_BLOCK_SAMPLES: usize = 1 << 13;
/// Modules queue about this much, and keep it through a retune.
const SETTLING_S: f64 = 0.15;
/// The frequency component through which some modules correct their crystal.
const CORRECTION: &str = "CORR";
/// Each module has its own name for the bias tee.
const BIAS_TEE_SETTINGS: [&str; 3] = ["biastee", "bias_tx", "biasT_ctrl"];

pub(super) struct Soapy {
    stream: Native,
    device: Device,
    settings: Settings,
}

/// Eight-bit samples stay bytes, which are far cheaper to filter.
enum Native {
    Bytes(Blocks<Complex<i8>>),
    Floats(Blocks<Complex32>),
}

impl Soapy {
    pub fn open(arguments: &str, settings: &Settings, centre_hz: f64) -> Result<Self> {
        let device = Device::new(arguments).map_err(|error| {
            anyhow!(
                "SoapySDR cannot open the receiver ({}); plug it in, and see that \
                 `SoapySDRUtil --find` lists it",
                error.message
            )
        })?;
        set_rate(&device, settings.sample_rate_hz)?;
        tune(&device, centre_hz, settings.ppm)?;
        set_gain(&device, settings.gain).context("cannot set the gain")?;
        for name in BIAS_TEE_SETTINGS {
            // A module ignores or refuses the names that are not its own.
            _ = device.write_setting(name, if settings.bias_tee { "true" } else { "false" });
        }
        let stream = match device.native_stream_format(Rx, CHANNEL) {
            Ok((Format::CS8, _)) => Blocks::start(&device).map(Native::Bytes),
            _ => Blocks::start(&device).map(Native::Floats),
        };
        Ok(Self {
            stream: stream.context("the receiver does not start")?,
            device,
            settings: *settings,
        })
    }
}

impl Receiver for Soapy {
    fn tune(&mut self, centre_hz: f64) -> Result<()> {
        tune(&self.device, centre_hz, self.settings.ppm)
    }

    fn read(&mut self) -> Result<Option<Samples>> {
        let unsigned = |z: &Complex<i8>| [z.re, z.im].map(|part| part.cast_unsigned() ^ 0x80);
        Ok(match &mut self.stream {
            Native::Bytes(blocks) => blocks
                .read()?
                .map(|block| block.iter().map(unsigned).collect::<Vec<_>>().into()),
            Native::Floats(blocks) => blocks.read()?.map(|block| block.to_vec().into()),
        })
    }

    fn stale_samples(&self) -> u64 {
        (SETTLING_S * self.settings.sample_rate_hz) as u64
    }
}

struct Blocks<T: StreamSample> {
    stream: RxStream<T>,
    buffer: Vec<T>,
    filled: usize,
}

impl<T: StreamSample + Default + Clone> Blocks<T> {
    fn start(device: &Device) -> Result<Self, soapysdr::Error> {
        let mut stream = device.rx_stream(&[CHANNEL])?;
        stream.activate(None)?;
        Ok(Self {
            stream,
            buffer: vec![T::default(); BLOCK_SAMPLES],
            filled: 0,
        })
    }

    fn read(&mut self) -> Result<Option<&[T]>> {
        let room = &mut self.buffer[self.filled..];
        match self
            .stream
            .read(&mut [room], READ_TIMEOUT.as_micros() as i64)
        {
            Ok(count) => self.filled += count,
            Err(error) => match error.code {
                // The time line works out from the clock how much an overflow lost.
                ErrorCode::Timeout | ErrorCode::Overflow | ErrorCode::Corruption => {}
                _ => return Err(error).context("the receiver failed"),
            },
        }
        let is_enough = self.filled >= SMALLEST_BLOCK_SAMPLES;
        Ok(is_enough.then(|| &self.buffer[..std::mem::take(&mut self.filled)]))
    }
}

/// Resets the USB port if the receiver is an RTL-SDR, and it is certain which.
pub(super) fn reset(arguments: &str) {
    let serial = soapy_argument(arguments, "serial");
    let is_alone = || rtl_sdr_rs::RtlSdr::get_device_count().is_ok_and(|count| count == 1);
    if soapy_argument(arguments, "driver") == Some("rtlsdr") && (serial.is_some() || is_alone()) {
        usb::reset(serial);
    }
}

/// Some modules quietly take a rate of their own, which would ruin every picture.
fn set_rate(device: &Device, rate_hz: f64) -> Result<()> {
    let taken = device.set_sample_rate(Rx, CHANNEL, rate_hz);
    let taken = taken.and_then(|()| device.sample_rate(Rx, CHANNEL));
    ensure!(
        taken.is_ok_and(|taken_hz| (taken_hz / rate_hz - 1.0).abs() < 1e-4),
        "the receiver does not take {rate_hz} samples a second; set sample_rate_hz to one that \
         `SoapySDRUtil --probe` lists"
    );
    Ok(())
}

fn tune(device: &Device, centre_hz: f64, ppm: f64) -> Result<()> {
    let components = device.list_frequencies(Rx, CHANNEL).unwrap_or_default();
    let mut arguments = Args::new();
    let asked_hz = if components.iter().any(|name| name == CORRECTION) {
        arguments.set(CORRECTION, ppm.round().to_string());
        centre_hz
    } else {
        centre_hz / (1.0 + ppm * 1e-6)
    };
    let tuned = device.set_frequency(Rx, CHANNEL, asked_hz, arguments);
    tuned.with_context(|| format!("cannot tune to {centre_hz} Hz"))
}

fn set_gain(device: &Device, gain: Gain) -> Result<(), soapysdr::Error> {
    if device.has_gain_mode(Rx, CHANNEL)? {
        device.set_gain_mode(Rx, CHANNEL, gain == Gain::Auto)?;
    }
    if let Gain::Db(gain_db) = gain {
        let range = device.gain_range(Rx, CHANNEL)?;
        device.set_gain(Rx, CHANNEL, gain_db.min(range.maximum).max(range.minimum))?;
    }
    Ok(())
}
