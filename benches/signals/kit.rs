//! Sending pictures, running the command, and scoring what it wrote.

use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use image::{Rgb, RgbImage};
use num_complex::Complex32;
use sstvd::{Encoder, Mode};

use dsp::simulation::Fading;
use dsp::simulation::{FmModulator, Noise, Transmitter};
use sstv::test_slide;

const SSTVD: &str = env!("CARGO_BIN_EXE_sstvd");
const RATE_HZ: u32 = 48_000;
const MISTUNING_HZ: f64 = 1234.0;

/// A scratch folder in which the command runs.
pub struct Bench(tempfile::TempDir);

pub struct Transmission {
    pub mode: Mode,
    pub slide: u32,
    pub transmitter: Transmitter,
    pub fading: bool,
}

impl Transmission {
    pub fn picture(&self) -> RgbImage {
        test_slide(self.mode.width(), self.mode.height(), self.slide)
    }
}

impl Bench {
    pub fn new() -> Result<Self> {
        Ok(Self(tempfile::tempdir()?))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes mistuned IQ, with two seconds of noise before and after.
    pub fn transmit(&self, sent: &Transmission, cnr_db: f32) -> Result<()> {
        let (rate_hz, seed) = (
            f64::from(RATE_HZ),
            u64::from(sent.slide) << 32 | u64::from(cnr_db.to_bits()),
        );
        let (mut modulator, mut noise, fading) = (
            FmModulator::new(rate_hz, sent.transmitter),
            Noise::new(seed, rate_hz),
            Fading::new(seed),
        );
        let pause = || std::iter::repeat_n(Complex32::ZERO, 2 * RATE_HZ as usize);
        let carrier =
            Encoder::new(sent.mode, &sent.picture(), RATE_HZ)?.map(|audio| modulator.next(audio));
        let mut gain = Complex32::ONE;
        let receive = |(n, carrier): (usize, Complex32)| {
            let time_s = n as f64 / rate_hz;
            if sent.fading && n % 48 == 0 {
                gain = fading.gain(time_s);
            }
            0.01 * (carrier * gain * turned(MISTUNING_HZ * time_s) * amplitude(cnr_db)
                + noise.sample())
        };
        let iq: Vec<Complex32> = pause()
            .chain(carrier)
            .chain(pause())
            .enumerate()
            .map(receive)
            .collect();
        Ok(fs::write(
            self.path("signal.cf32"),
            bytemuck::cast_slice(&iq),
        )?)
    }

    /// What `transmit` last wrote, decoded with these options. No picture counts as a grey one.
    pub fn receive(&self, mode: Mode, options: &[&str]) -> Result<RgbImage> {
        self.receive_with(SSTVD.as_ref(), mode, options)
    }

    pub fn receive_with(&self, sstvd: &OsStr, mode: Mode, options: &[&str]) -> Result<RgbImage> {
        let status = self
            .decode_with(sstvd)
            .args(["signal.cf32", "--rate", &RATE_HZ.to_string()])
            .args(options)
            .status()?;
        ensure!(status.success(), "sstvd decode failed");
        let fits = |picture: &RgbImage| picture.dimensions() == (mode.width(), mode.height());
        let grey = || RgbImage::from_pixel(mode.width(), mode.height(), Rgb([128; 3]));
        Ok(self
            .take_pictures()?
            .into_iter()
            .find(fits)
            .unwrap_or_else(grey))
    }

    pub fn decode(&self) -> Command {
        self.decode_with(SSTVD.as_ref())
    }

    fn decode_with(&self, sstvd: &OsStr) -> Command {
        let mut command = Command::new(sstvd);
        command
            .current_dir(self.0.path())
            .env("SSTVD_LOG", "error")
            .stdout(Stdio::null())
            .args(["decode", "--out", "pictures"]);
        command
    }

    /// The pictures decoded since the last call, in order.
    pub fn take_pictures(&self) -> Result<Vec<RgbImage>> {
        let Ok(entries) = fs::read_dir(self.path("pictures")) else {
            return Ok(Vec::new());
        };
        let mut paths: Vec<PathBuf> = entries
            .map(|entry| Ok(entry?.path()))
            .collect::<Result<_>>()?;
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "png"));
        paths.sort();
        let pictures = paths
            .iter()
            .map(|path| Ok(image::open(path)?.into_rgb8()))
            .collect();
        fs::remove_dir_all(self.path("pictures"))?;
        pictures
    }
}

pub fn amplitude(cnr_db: f32) -> f32 {
    10f32.powf(cnr_db / 20.0)
}

pub fn turned(turns: f64) -> Complex32 {
    Complex32::cis((std::f64::consts::TAU * turns.fract()) as f32)
}

pub fn psnr(sent: &RgbImage, got: &RgbImage) -> f64 {
    let error: f64 = sent
        .iter()
        .zip(got.iter())
        .map(|(a, b)| f64::from(a.abs_diff(*b)).powi(2))
        .sum();
    10.0 * (255.0 * 255.0 * sent.len() as f64 / error).log10()
}
