//! An open SoapySDR device.

use anyhow::{Context, Result, anyhow, ensure};
use num_complex::{Complex, Complex32};
use soapysdr::Direction::Rx;
use soapysdr::{Args, Device, ErrorCode, Format, RxStream, StreamSample};

use super::modules;
use crate::config::soapy_argument;
use crate::radio::receiver::{READ_TIMEOUT, Receiver, TuningDoubt, no_pll_lock};
use crate::radio::{Gain, Settings, driver_output, usb};
use dsp::Samples;

const CHANNEL: usize = 0;
const BLOCK_SAMPLES: usize = 1 << 17;
/// Some modules deliver a millisecond at a time, which is too little to hand on.
const SMALLEST_BLOCK_SAMPLES: usize = 1 << 13;
/// Modules queue about this much, and keep it through a retune.
const SETTLING_S: f64 = 0.15;
/// The frequency component through which some modules correct their crystal.
const CORRECTION: &str = "CORR";
/// Far more than a synthesiser's step.
const TUNING_TOLERANCE_HZ: f64 = 2000.0;
/// The converter's input that a Blog V3 wires to its antenna.
const Q_BRANCH: &str = "2";
/// Each module has its own name for the bias tee.
const BIAS_TEE_SETTINGS: [&str; 3] = ["biastee", "bias_tx", "biasT_ctrl"];

pub(in crate::radio) struct Soapy {
    stream: Native,
    device: Device,
    settings: Settings,
    may_be_blog_v4: bool,
    is_direct: bool,
}

/// Eight-bit samples stay bytes, which are far cheaper to filter.
enum Native {
    Bytes(Blocks<Complex<i8>>),
    Floats(Blocks<Complex32>),
}

impl Soapy {
    /// With `reset`, an RTL-SDR's USB port is reset first, if it is certain which.
    pub fn open(arguments: &str, settings: &Settings, centre_hz: f64, reset: bool) -> Result<Self> {
        static LOGGING: std::sync::Once = std::sync::Once::new();
        LOGGING.call_once(soapysdr::configure_logging);
        let serial = soapy_argument(arguments, "serial");
        let is_alone = || rtl_sdr_rs::RtlSdr::get_device_count().is_ok_and(|count| count == 1);
        if soapy_argument(arguments, "driver") == Some("rtlsdr") && (serial.is_some() || is_alone())
        {
            if reset {
                usb::reset(serial);
            }
            usb::take_from_kernel(serial);
        }
        let (found, _) = driver_output::capture(|| soapysdr::enumerate(arguments));
        let device = Device::new(arguments).map_err(|error| {
            anyhow!(
                "SoapySDR cannot open the receiver ({}); plug it in, install its \
                 soapysdr-module package, and see that `SoapySDRUtil --find` lists it",
                error.message
            )
        })?;
        let found = found.unwrap_or_default();
        let may_be_blog_v4 = check_blog_v4(found.first())?;
        set_rate(&device, settings.sample_rate_hz)?;
        let mut settings = *settings;
        settings.direct_sampling &= found.first().is_some_and(is_plain_dongle);
        let is_direct = settings.samples_directly(centre_hz);
        if is_direct {
            (device.write_setting("direct_samp", Q_BRANCH)).context("cannot sample directly")?;
        }
        tune(&device, centre_hz, &settings)?;
        set_gain(&device, settings.gain).context("cannot set the gain")?;
        let stream = match device.native_stream_format(Rx, CHANNEL) {
            Ok((Format::CS8, _)) => Blocks::start(&device).map(Native::Bytes),
            _ => Blocks::start(&device).map(Native::Floats),
        };
        Ok(Self {
            stream: stream.context("the receiver does not start")?,
            device,
            settings,
            is_direct,
            may_be_blog_v4,
        })
    }
}

impl Receiver for Soapy {
    fn needs_reopening(&self, centre_hz: f64) -> bool {
        self.settings.samples_directly(centre_hz) != self.is_direct
    }

    fn tune(&mut self, centre_hz: f64) -> Result<()> {
        tune(&self.device, centre_hz, &self.settings)
    }

    fn set_bias_tee(&mut self, is_on: bool) -> Result<()> {
        for name in BIAS_TEE_SETTINGS {
            // A module ignores or refuses the names that are not its own.
            _ = (self.device).write_setting(name, if is_on { "true" } else { "false" });
        }
        Ok(())
    }

    fn tuning_doubt(&self, _: f64) -> Option<TuningDoubt> {
        self.may_be_blog_v4.then_some(TuningDoubt::BlogV4)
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

/// The arguments for this RTL-SDR, if librtlsdr finds a tuner in it that the default driver lacks.
pub(in crate::radio) fn dongle_with_other_tuner(serial: Option<&str>) -> Option<String> {
    let serial = serial.map_or(String::new(), |serial| format!(",serial={serial}"));
    let arguments = format!("driver=rtlsdr{serial}");
    let (found, _) = driver_output::capture(|| soapysdr::enumerate(arguments.as_str()));
    modules::is_other_tuner(found.ok()?.first()?.get("tuner")?).then_some(arguments)
}

/// Whether it is an RTL-SDR with no upconverter of its own.
fn is_plain_dongle(found: &Args) -> bool {
    let product = found.get("product").unwrap_or_default();
    found.get("driver") == Some("rtlsdr") && !product.trim().starts_with("Blog V4")
}

/// Refuses a Blog V4 or V4L that librtlsdr would tune wrongly. True if the library is out of our sight.
fn check_blog_v4(found: Option<&Args>) -> Result<bool> {
    let about = |key| found.and_then(|found| found.get(key)).unwrap_or_default();
    let product = about("product").trim();
    if !product.starts_with("Blog V4") {
        return Ok(false);
    }
    let memory_map = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
    let is_known =
        modules::librtlsdr_knows(product, &memory_map).filter(|_| about("driver") == "rtlsdr");
    ensure!(
        is_known != Some(false),
        "this librtlsdr is too old for an RTL-SDR {product}, and would tune it wrongly; use \
         source = \"rtlsdr\", or install a newer librtlsdr"
    );
    Ok(is_known.is_none())
}

fn set_rate(device: &Device, rate_hz: f64) -> Result<()> {
    let taken = device.set_sample_rate(Rx, CHANNEL, rate_hz);
    let reported_hz = taken.and_then(|()| device.sample_rate(Rx, CHANNEL)).ok();
    let ranges = device
        .get_sample_rate_range(Rx, CHANNEL)
        .unwrap_or_default();
    let listed_hz: Vec<_> = ranges.iter().map(|r| (r.minimum, r.maximum)).collect();
    let driver = device.driver_key().unwrap_or_default();
    modules::check_rate(&driver, rate_hz, reported_hz, &listed_hz).map_err(anyhow::Error::msg)
}

/// Modules round the crystal's correction, ignore it or lack it, so it is made in the frequency.
fn tune(device: &Device, centre_hz: f64, settings: &Settings) -> Result<()> {
    let asked_hz = settings.correction(0.0).asked_hz(centre_hz).round();
    let components = device.list_frequencies(Rx, CHANNEL).unwrap_or_default();
    let mut arguments = Args::new();
    if components.iter().any(|name| name == CORRECTION) {
        arguments.set(CORRECTION, "0");
    }
    let (tuned, said) =
        driver_output::capture(|| device.set_frequency(Rx, CHANNEL, asked_hz, arguments));
    // librtlsdr prints this, and returns success.
    ensure!(!said.contains("PLL not locked"), no_pll_lock(centre_hz));
    // SDRplay's module stays where it was if the frequency is out of its range.
    let is_there = |hz: f64| (hz - asked_hz).abs() < TUNING_TOLERANCE_HZ;
    ensure!(
        tuned.is_ok() && device.frequency(Rx, CHANNEL).map_or(true, is_there),
        "the receiver does not tune to {:.3} MHz; give its range as min_frequency_hz and \
         max_frequency_hz",
        centre_hz / 1e6
    );
    Ok(())
}

fn set_gain(device: &Device, gain: Gain) -> Result<(), soapysdr::Error> {
    if device.has_gain_mode(Rx, CHANNEL)? {
        device.set_gain_mode(Rx, CHANNEL, gain == Gain::Auto)?;
    }
    let Gain::Db(gain_db) = gain else {
        return Ok(());
    };
    if let Some(stages) = modules::stage_gains(&device.list_gains(Rx, CHANNEL)?, gain_db) {
        let set = |(stage, value)| device.set_gain_element(Rx, CHANNEL, stage, value);
        return stages.into_iter().try_for_each(set);
    }
    let range = device.gain_range(Rx, CHANNEL)?;
    device.set_gain(Rx, CHANNEL, gain_db.min(range.maximum).max(range.minimum))
}
