//! The rates at which sound would lie in SSTV's band, for a recording whose stated rate may be wrong.

use std::ops::Range;

use dsp::fft::{self, Fft, FftDirection};
use num_complex::Complex32;

use super::{Recording, Samples};

const COMMON_RATES_HZ: [f64; 10] = [
    8_000.0, 11_025.0, 12_000.0, 16_000.0, 22_050.0, 24_000.0, 32_000.0, 44_100.0, 48_000.0,
    96_000.0,
];
/// The decoder takes a clock that is 1.1 % off, so with these it reaches 3 %.
const CLOCK_RATIOS: [f64; 2] = [0.98, 1.02];
/// Further off, a voice's pitch would pass for SSTV's tones.
const MOST_RATIO: f64 = 4.5;
/// From sync to white.
const BAND_HZ: Range<f64> = 1170.0..2340.0;
const LEAST_SHARE: f32 = 0.7;
/// Each costs a decoding.
const MOST_RATES: usize = 5;
const BIN_HZ: f64 = 12.0;
/// Frames in a stretch of three to five seconds.
const STRETCH_FRAMES: usize = 64;

/// Reads the sound through. The likeliest rate comes first.
pub fn likely_rates(mut recording: Recording) -> Vec<f64> {
    let mut survey = RateSurvey::new(recording.rate_hz);
    while let Ok(Some(Samples::Audio(sound))) = recording.read() {
        survey.add(&sound);
    }
    survey.finish()
}

struct RateSurvey {
    fft: Fft,
    frame: Vec<Complex32>,
    power: Vec<f32>,
    frames: usize,
    /// Each rate, and the sum of the shares over the stretches that lie mostly in its band.
    candidates: Vec<(f64, f32)>,
}

impl RateSurvey {
    pub fn new(stated_hz: f64) -> Self {
        let bins = ((stated_hz / BIN_HZ) as usize).next_power_of_two();
        let clocks = CLOCK_RATIOS.map(|ratio| ratio * stated_hz);
        let is_credible = |hz: &f64| {
            *hz != stated_hz
                && (8e3..=384e3).contains(hz)
                && (hz / stated_hz).ln().abs() < MOST_RATIO.ln()
        };
        let rates_hz = clocks
            .into_iter()
            .chain(COMMON_RATES_HZ)
            .filter(is_credible);
        Self {
            fft: fft::plan(bins, FftDirection::Forward),
            frame: Vec::new(),
            power: vec![0.0; bins / 2],
            frames: 0,
            candidates: rates_hz.map(|hz| (hz, 0.0)).collect(),
        }
    }

    pub fn add(&mut self, sound: &[f32]) {
        for &sample in sound {
            self.frame.push(sample.into());
            if self.frame.len() == self.fft.len() {
                self.add_frame();
            }
        }
    }

    /// The likeliest first.
    pub fn finish(mut self) -> Vec<f64> {
        self.judge_stretch();
        self.candidates.retain(|(_, score)| *score > 0.0);
        self.candidates.sort_by(|a, b| b.1.total_cmp(&a.1));
        let best = self.candidates.iter().take(MOST_RATES);
        best.map(|(rate_hz, _)| *rate_hz).collect()
    }

    fn add_frame(&mut self) {
        self.fft.process(&mut self.frame);
        // An offset is no sound.
        for (power, bin) in self.power.iter_mut().zip(self.frame.drain(..)).skip(1) {
            *power += bin.norm_sqr();
        }
        self.frames += 1;
        if self.frames.is_multiple_of(STRETCH_FRAMES) {
            self.judge_stretch();
        }
    }

    fn judge_stretch(&mut self) {
        let total: f32 = self.power.iter().sum();
        for (rate_hz, score) in &mut self.candidates {
            let bin =
                |hz: f64| ((hz / *rate_hz * self.fft.len() as f64) as usize).min(self.power.len());
            let share = self.power[bin(BAND_HZ.start)..bin(BAND_HZ.end)]
                .iter()
                .sum::<f32>()
                / total;
            if share > LEAST_SHARE {
                *score += share;
            }
        }
        self.power.fill(0.0);
    }
}
