//! Sending pictures, running the command, and scoring what it wrote.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Result, ensure};
use image::{Rgb, RgbImage};
use sstvd::{Encoder, Mode};

use dsp::simulation::{Fault, Link, Transmitter};
use sstv::test_slide;

pub const SSTVD: &str = env!("CARGO_BIN_EXE_sstvd");
const RATE_HZ: u32 = 48_000;
const MISTUNING_HZ: f64 = 1234.0;
pub const FADING: Fault = Fault::Fading { speed: 1.0 };
/// Options that turn the weak-signal search off, and the denoiser too.
pub const DISCRIMINATOR: [&str; 2] = ["--flowgraph", "discriminator.toml"];
pub const PLAIN_DISCRIMINATOR: [&str; 4] =
    ["--flowgraph", "discriminator.toml", "--denoise", "off"];

/// A scratch folder in which the command runs.
pub struct Bench(tempfile::TempDir);

pub struct Transmission {
    pub mode: Mode,
    pub slide: u32,
    pub transmitter: Transmitter,
    pub fault: Option<Fault>,
}

impl Transmission {
    pub fn picture(&self) -> RgbImage {
        test_slide(self.mode.width(), self.mode.height(), self.slide)
    }
}

impl Bench {
    pub fn new() -> Result<Self> {
        let bench = Self(tempfile::tempdir()?);
        let shipped = include_str!("../../flowgraphs/fm.toml");
        let plain = shipped.replace("weak_signal = true", "weak_signal = false");
        ensure!(plain != shipped, "the shipped chain has changed");
        fs::write(bench.path(DISCRIMINATOR[1]), plain)?;
        Ok(bench)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes mistuned IQ, with two seconds of noise before and after.
    pub fn transmit(&self, sent: &Transmission, cnr_db: f32) -> Result<()> {
        self.transmit_picture(sent, &sent.picture(), cnr_db)
    }

    pub fn transmit_picture(
        &self,
        sent: &Transmission,
        picture: &RgbImage,
        cnr_db: f32,
    ) -> Result<()> {
        let link = Link {
            rate_hz: RATE_HZ.into(),
            transmitter: sent.transmitter,
            cnr_db,
            offset_hz: MISTUNING_HZ,
            faults: sent.fault.into_iter().collect(),
            seed: u64::from(sent.slide) << 32 | u64::from(cnr_db.to_bits()),
        };
        let audio: Vec<f32> = Encoder::new(sent.mode, picture, RATE_HZ)?.collect();
        let mut iq = link.receive(&audio, 2.0);
        iq.iter_mut().for_each(|sample| *sample *= 1e-3);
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
        self.decode_signal(sstvd, options)?;
        let fits = |picture: &RgbImage| picture.dimensions() == (mode.width(), mode.height());
        let grey = || RgbImage::from_pixel(mode.width(), mode.height(), Rgb([128; 3]));
        Ok(self
            .take_pictures()?
            .into_iter()
            .find(fits)
            .unwrap_or_else(grey))
    }

    /// Decodes what `transmit` last wrote, and keeps all the files in `folder`.
    pub fn receive_into(&self, folder: &Path) -> Result<()> {
        self.decode_signal(SSTVD.as_ref(), &["--denoise", "off"])?;
        fs::create_dir_all(self.path("pictures"))?;
        Ok(fs::rename(self.path("pictures"), folder)?)
    }

    fn decode_signal(&self, sstvd: &OsStr, options: &[&str]) -> Result<()> {
        let status = self
            .decode_with(sstvd)
            .args(["signal.cf32", "--rate", &RATE_HZ.to_string()])
            .args(options)
            .status()?;
        ensure!(status.success(), "sstvd decode failed");
        Ok(())
    }

    /// The CPU seconds and the peak memory in MB of one `sstvd decode`.
    pub fn cost(&self, arguments: &[&str]) -> Result<(f64, f64)> {
        let before_s = children_cpu_s()?;
        let mut child = self.decode_with(SSTVD.as_ref()).args(arguments).spawn()?;
        let mut peak_mb = 0.0;
        while child.try_wait()?.is_none() {
            peak_mb = crate::memory::megabytes(child.id(), "VmHWM").unwrap_or(peak_mb);
            std::thread::sleep(Duration::from_millis(10));
        }
        ensure!(child.wait()?.success(), "sstvd decode failed");
        Ok((children_cpu_s()? - before_s, peak_mb))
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

pub fn psnr(sent: &RgbImage, got: &RgbImage) -> f64 {
    let error: f64 = sent
        .iter()
        .zip(got.iter())
        .map(|(a, b)| f64::from(a.abs_diff(*b)).powi(2))
        .sum();
    10.0 * (255.0 * 255.0 * sent.len() as f64 / error).log10()
}

fn children_cpu_s() -> Result<f64> {
    let stat = fs::read_to_string("/proc/self/stat")?;
    // After the name come the state and twelve more fields, then the children's user and system time.
    let fields = stat
        .rsplit(") ")
        .next()
        .unwrap_or_default()
        .split(' ')
        .skip(13)
        .take(2);
    Ok(fields.map(str::parse::<f64>).sum::<Result<f64, _>>()? / 100.0)
}
