//! Hears the leader tone that opens a picture. In sound it stands in for the carrier, as the sign
//! that a picture may have begun which the decoder will need some seconds to be sure of.
//!
//! One DFT bin is compared with all the power, window by window.

use std::f64::consts::TAU;

use num_complex::Complex64;

const LEADER_HZ: f64 = 1_900.0;
/// It makes the bin 100 Hz wide, which holds a 27th of a radio's hiss.
const WINDOW_S: f64 = 0.01;
const LEAST_SHARE: f64 = 0.25;
/// Half of one of the header's two leaders.
const WINDOWS: u32 = 15;

pub struct LeaderDetector {
    radians_per_sample: f64,
    window_samples: usize,
    window: Vec<f32>,
    windows_with_tone: u32,
}

impl LeaderDetector {
    pub fn new(rate_hz: f64) -> Self {
        Self {
            radians_per_sample: TAU * LEADER_HZ / rate_hz,
            window_samples: (WINDOW_S * rate_hz) as usize,
            window: Vec::new(),
            windows_with_tone: 0,
        }
    }

    /// How many leaders these samples have brought.
    pub fn count(&mut self, sound: &[f32]) -> u32 {
        let mut leaders = 0;
        for &sample in sound {
            self.window.push(sample);
            if self.window.len() >= self.window_samples {
                self.windows_with_tone = match self.has_tone() {
                    true => self.windows_with_tone.saturating_add(1),
                    false => 0,
                };
                leaders += u32::from(self.windows_with_tone == WINDOWS);
                self.window.clear();
            }
        }
        leaders
    }

    fn has_tone(&self) -> bool {
        let turn = Complex64::cis(self.radians_per_sample);
        let samples = self.window.iter().map(|&sample| f64::from(sample));
        let bin = (samples.clone()).fold(Complex64::ZERO, |sum, sample| sum * turn + sample);
        let energy: f64 = samples.map(|sample| sample * sample).sum();
        2.0 * bin.norm_sqr() > LEAST_SHARE * energy * self.window.len() as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In a minute of noise, with a tone for 0.3 s of each ten seconds.
    fn leaders(rate_hz: f64, tone_hz: f64, tone_peak: f64, noise_peak: f64) -> u32 {
        let mut random = fastrand::Rng::with_seed(1);
        let sample = |index: u32| {
            let time_s = f64::from(index) / rate_hz;
            let peak = f64::from(time_s % 10.0 < 0.3) * tone_peak;
            let noise = noise_peak * (random.f64() - random.f64());
            (peak * (TAU * tone_hz * time_s).sin() + noise) as f32
        };
        let sound: Vec<f32> = (0..60 * rate_hz as u32).map(sample).collect();
        let mut detector = LeaderDetector::new(rate_hz);
        sound.chunks(333).map(|block| detector.count(block)).sum()
    }

    #[test]
    fn a_leader_counts_once_and_hiss_silence_and_other_tones_never() {
        for rate_hz in [8_000.0, 44_100.0] {
            // The noise has as much power as the tone.
            assert_eq!(leaders(rate_hz, 1_910.0, 0.3, 0.52), 6);
            assert_eq!(leaders(rate_hz, 1_750.0, 0.3, 0.0), 0);
            assert_eq!(leaders(rate_hz, 1_900.0, 0.0, 0.5), 0);
        }
    }
}
