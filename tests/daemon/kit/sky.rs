//! Satellites that circle the equator, over a station on it, and what they send.

use std::f64::consts::TAU;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use chrono::DateTime;
use image::{Rgb, RgbImage};
use num_complex::Complex32;

use crate::common::RtlTcp;

const REVOLUTIONS_PER_DAY: f64 = 15.5;
const EARTH_KM: f64 = 6378.137;
const ORBIT_KM: f64 = 6791.9;
/// As seen from the turning Earth, whose bulge speeds the orbit up a little.
const RADIANS_PER_S: f64 = TAU * (1.001_43 * REVOLUTIONS_PER_DAY - 1.002_738) / 86_400.0;
const LIGHT_KM_S: f64 = 299_792.458;
const AUDIO_RATE_HZ: f64 = 48_000.0;
const DEVIATION_HZ: f64 = 4_000.0;
/// Of full scale: well above the server's noise, and several together do not clip.
const AMPLITUDE: f32 = 0.03;

pub fn now_s() -> f64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs_f64()
}

#[derive(Clone)]
pub struct Satellite {
    pub id: String,
    pub norad_id: u32,
    /// In Unix time.
    pub overhead_s: f64,
    /// The time from its rise to then.
    pub half_pass_s: f64,
    pub downlinks_hz: Vec<f64>,
}

impl Satellite {
    /// One that is high in the sky for the next few minutes.
    pub fn up(id: &str, norad_id: u32, frequency_hz: f64) -> Self {
        Self::passing(id, norad_id, frequency_hz, now_s() - 200.0, now_s() + 260.0)
    }

    pub fn passing(id: &str, norad_id: u32, frequency_hz: f64, rise_s: f64, set_s: f64) -> Self {
        Self {
            id: id.to_owned(),
            norad_id,
            overhead_s: rise_s.midpoint(set_s),
            half_pass_s: (set_s - rise_s) / 2.0,
            downlinks_hz: vec![frequency_hz],
        }
    }

    pub fn toml(&self) -> String {
        let (sin, cos) = (RADIANS_PER_S * self.half_pass_s).sin_cos();
        let min_elevation = (ORBIT_KM * cos - EARTH_KM)
            .atan2(ORBIT_KM * sin)
            .to_degrees();
        let downlink = |hz: &f64| format!("[[downlink]]\nfrequency_hz = {hz}\n");
        let downlinks: String = self.downlinks_hz.iter().map(downlink).collect();
        let (name, number) = (self.id.to_uppercase(), self.norad_id);
        format!(
            "name = \"{name}\"\nnorad_id = {number}\nmin_elevation = {min_elevation}\n{downlinks}"
        )
    }

    pub fn elements(&self) -> serde_json::Value {
        let epoch = DateTime::from_timestamp_micros((self.overhead_s * 1e6) as i64).unwrap();
        let days = (self.overhead_s - 946_728_000.0) / 86_400.0;
        serde_json::json!({
            "OBJECT_NAME": self.id, "NORAD_CAT_ID": self.norad_id,
            "EPOCH": epoch.format("%Y-%m-%dT%H:%M:%S%.6f").to_string(),
            "MEAN_MOTION": REVOLUTIONS_PER_DAY, "ECCENTRICITY": 1e-6, "INCLINATION": 0.01,
            "RA_OF_ASC_NODE": 0.0, "ARG_OF_PERICENTER": 0.0, "BSTAR": 0.0,
            "MEAN_ANOMALY": (280.460_618 + 360.985_647_366 * days) % 360.0,
        })
    }

    /// How much faster than its own time its signal arrives.
    pub fn doppler_ratio(&self, time_s: f64) -> f64 {
        let (sin, cos) = (RADIANS_PER_S * (time_s - self.overhead_s)).sin_cos();
        let product = EARTH_KM * ORBIT_KM;
        let range_km = (EARTH_KM.powi(2) + ORBIT_KM.powi(2) - 2.0 * product * cos).sqrt();
        -product * sin * RADIANS_PER_S / range_km / LIGHT_KM_S
    }
}

/// A picture and its sound.
#[derive(Clone)]
pub struct Slide {
    pub picture: RgbImage,
    audio: Arc<Vec<f32>>,
}

impl Slide {
    /// Grey waves, which differ with `number`.
    pub fn new(folder: &Path, mode: &str, number: u32) -> Self {
        let picture = RgbImage::from_fn(320, 240, |x, y| {
            let wave = (x as f32 / 40.0 + (y * number) as f32 / 50.0).sin();
            Rgb([(128.0 + 90.0 * wave) as u8; 3])
        });
        let png = folder.join(format!("slide-{number}.png"));
        let wav = png.with_extension("wav");
        picture.save(&png).unwrap();
        let mut encode = Command::new(env!("CARGO_BIN_EXE_sstvd"));
        encode.args(["encode", "--mode", mode, "--rate", "48000", "--out"]);
        let output = encode.args([&wav, &png]).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let bytes = std::fs::read(wav).unwrap();
        let data = bytes.windows(4).position(|name| name == b"data").unwrap() + 8;
        let sample = |&pair: &[u8; 2]| f32::from(i16::from_le_bytes(pair)) / 32_768.0;
        let audio = Arc::new(bytes[data..].as_chunks().0.iter().map(sample).collect());
        Self { picture, audio }
    }

    pub fn duration_s(&self) -> f64 {
        self.audio.len() as f64 / AUDIO_RATE_HZ
    }

    /// The sound at a time since its start.
    pub fn sound(&self, time_s: f64) -> Option<f32> {
        let position = Some(time_s * AUDIO_RATE_HZ).filter(|position| *position >= 0.0)?;
        let [before, after] = self.audio.get(position as usize..)?.first_chunk()?;
        Some(before + (after - before) * position.fract() as f32)
    }

    /// The tone at a time since its start. Around each sample of a sine, the two next to it add up
    /// to that sample times twice the cosine of the step.
    fn tone_hz(&self, time_s: f64) -> Option<f64> {
        let position = Some(time_s * AUDIO_RATE_HZ).filter(|position| *position >= 0.0)?;
        let near: &[f32; 12] = self.audio.get(position as usize..)?.first_chunk()?;
        let sum = |term: fn(&[f32]) -> f32| f64::from(near.windows(3).map(term).sum::<f32>());
        let cosine = sum(|x| x[1] * (x[0] + x[2])) / (2.0 * sum(|x| x[1] * x[1]));
        Some(cosine.acos() * AUDIO_RATE_HZ / TAU).filter(|hz| hz.is_finite())
    }

    /// For a picture of the size that was sent.
    pub fn psnr_db(&self, received: &Path) -> f64 {
        let received = image::open(received).unwrap().to_rgb8();
        assert_eq!(received.dimensions(), self.picture.dimensions());
        let pairs = self.picture.iter().zip(received.iter());
        let squares: f64 = pairs.map(|(a, b)| f64::from(a.abs_diff(*b)).powi(2)).sum();
        10.0 * (255.0 * 255.0 * received.len() as f64 / squares).log10()
    }

    /// The mean difference, of 255, over this share of the picture from the top.
    pub fn difference(&self, received: &Path, share: f64) -> f64 {
        let received = image::open(received).unwrap().to_rgb8();
        let (width, height) = received.dimensions();
        let sent = image::imageops::resize(&self.picture, width, height, image::imageops::Triangle);
        let count = (received.len() as f64 * share) as usize;
        let pairs = sent.iter().zip(received.iter()).take(count);
        pairs.map(|(a, b)| f64::from(a.abs_diff(*b))).sum::<f64>() / count as f64
    }
}

pub struct Transmission {
    pub satellite: Satellite,
    pub frequency_hz: f64,
    pub slide: Slide,
    pub start_s: f64,
    /// From one start to the next.
    pub period_s: f64,
}

impl Transmission {
    pub fn once(satellite: &Satellite, slide: &Slide, start_s: f64) -> Self {
        Self {
            satellite: satellite.clone(),
            frequency_hz: *satellite.downlinks_hz.last().unwrap(),
            slide: slide.clone(),
            start_s,
            period_s: f64::INFINITY,
        }
    }

    /// Adds its signal to samples of which the first is at `time_s`. `turns` is its phase.
    pub fn add(
        &self,
        centre_hz: f64,
        rate_hz: f64,
        time_s: f64,
        turns: &mut f64,
        out: &mut [Complex32],
    ) {
        let middle_s = time_s + out.len() as f64 / rate_hz / 2.0;
        let offset_hz =
            self.frequency_hz * (1.0 + self.satellite.doppler_ratio(middle_s)) - centre_hz;
        if offset_hz.abs() > rate_hz / 2.0 {
            return;
        }
        let first_s = (time_s - self.start_s) % self.period_s;
        for (index, sample) in out.iter_mut().enumerate() {
            let position = (first_s + index as f64 / rate_hz) * AUDIO_RATE_HZ;
            let Some(audio) = self
                .slide
                .audio
                .get(position as usize)
                .filter(|_| position >= 0.0)
            else {
                continue;
            };
            *turns += (offset_hz + DEVIATION_HZ * f64::from(*audio)) / rate_hz;
            *turns -= f64::from(*turns as i32);
            *sample += Complex32::from_polar(AMPLITUDE, (TAU * *turns) as f32);
        }
    }
}

/// A slide from a station on the ground.
pub struct Call {
    pub frequency_hz: f64,
    pub slide: Slide,
    pub start_s: f64,
    /// In the upper sideband, and not in FM.
    pub is_sideband: bool,
}

impl Call {
    /// As [`Transmission::add`].
    pub fn add(
        &self,
        centre_hz: f64,
        rate_hz: f64,
        time_s: f64,
        turns: &mut f64,
        out: &mut [Complex32],
    ) {
        let offset_hz = self.frequency_hz - centre_hz;
        for (index, sample) in out
            .iter_mut()
            .enumerate()
            .filter(|_| offset_hz.abs() < rate_hz / 2.0)
        {
            let since_s = time_s - self.start_s + index as f64 / rate_hz;
            let shift_hz = match self.is_sideband {
                true => self.slide.tone_hz(since_s),
                false => (self.slide.sound(since_s)).map(|sound| DEVIATION_HZ * f64::from(sound)),
            };
            if let Some(shift_hz) = shift_hz {
                *turns = (*turns + (offset_hz + shift_hz) / rate_hz).fract();
                *sample += Complex32::from_polar(AMPLITUDE, (TAU * *turns) as f32);
            }
        }
    }
}

/// A dongle under these transmissions, whose crystal runs fast by `error_ppm`.
pub fn dongle(transmissions: Vec<Transmission>, error_ppm: f64) -> RtlTcp {
    dongle_with_calls(transmissions, Vec::new(), error_ppm)
}

pub fn dongle_with_calls(
    transmissions: Vec<Transmission>,
    calls: Vec<Call>,
    error_ppm: f64,
) -> RtlTcp {
    let (mut phases, mut call_phases) = (vec![0.0; transmissions.len()], vec![0.0; calls.len()]);
    RtlTcp::start(move |tuning, time_s, out| {
        let centre_hz = tuning.centre_hz * (1.0 + 1e-6 * error_ppm);
        for (transmission, turns) in transmissions.iter().zip(&mut phases) {
            transmission.add(centre_hz, tuning.rate_hz, time_s, turns, out);
        }
        for (call, turns) in calls.iter().zip(&mut call_phases) {
            call.add(centre_hz, tuning.rate_hz, time_s, turns, out);
        }
    })
}
