//! Finding the SSTV in audio of several channels: on one side, on both, or in antiphase.

use std::f32::consts::{PI, TAU};

use num_complex::Complex32;

const BAND_CENTRE_HZ: f32 = 1_750.0;
const BAND_WIDTH_HZ: f32 = 1_800.0;
const BAND_FILTER_S: f32 = 0.005;

/// The weight of the newest piece in a mix's record.
const SMOOTHING: f32 = 0.3;
/// Changing the mix may click, so another one must be clearly better.
const SWITCH_BELOW: f32 = 0.85;
/// Between two receivers, whose noise differs, only a clear tone is a reason to change.
const SWITCH_RECEIVER_BELOW: f32 = 0.72;
/// A mix with no tone and less than this part of the loudest one's power has nothing plugged in.
const UNUSED_POWER: f32 = 0.01;
/// What noise scores; a pure tone scores 0, and silence 1.
const NOISE_IMPURITY: f32 = 0.5;

/// Spot samples of the band that SSTV's tones lie in, as an analytic signal.
pub(super) struct Band {
    taps: Vec<Complex32>,
}

impl Band {
    pub fn new(rate_hz: f64) -> Self {
        let rate_hz = rate_hz as f32;
        let half = (BAND_FILTER_S * rate_hz / 2.0) as i32;
        let tap = |n: i32| {
            let time_s = (n as f32 + 0.5) / rate_hz;
            let low_pass = (PI * BAND_WIDTH_HZ * time_s).sin() / (PI * time_s * rate_hz);
            let window = (PI * time_s / BAND_FILTER_S).cos().powi(2);
            Complex32::from_polar(low_pass * window, TAU * BAND_CENTRE_HZ * time_s)
        };
        Self {
            taps: (-half..half).map(tap).collect(),
        }
    }

    /// A tone of amplitude 2 gives values of size 1.
    pub fn sample(&self, interleaved: &[f32], channels: usize, channel: usize) -> Vec<Complex32> {
        let filter = |frames: &[f32]| {
            let samples = frames[channel..].iter().step_by(channels);
            samples
                .zip(&self.taps)
                .map(|(sample, tap)| tap * sample)
                .sum()
        };
        interleaved
            .chunks_exact(channels * self.taps.len().max(1))
            .map(filter)
            .collect()
    }
}

/// The mean of two channels, of which the second may be inverted, or both may be the same.
#[derive(Clone, Copy)]
struct Mix {
    first: usize,
    second: usize,
    sign: f32,
    impurity: f32,
}

/// Follows the mix that is most like a single tone of steady level, as SSTV is.
pub struct Downmix {
    channels: usize,
    band: Band,
    mixes: Vec<Mix>,
    chosen: usize,
    switch_below: f32,
}

impl Downmix {
    pub fn new(rate_hz: f64, channels: usize) -> Self {
        let both = [(0, 1, 1.0), (0, 1, -1.0)];
        let alone = (0..channels).map(|channel| (channel, channel, 1.0));
        let mix = |(first, second, sign)| Mix {
            first,
            second,
            sign,
            impurity: NOISE_IMPURITY,
        };
        Self {
            channels,
            band: Band::new(rate_hz),
            mixes: both.into_iter().chain(alone).map(mix).collect(),
            chosen: 0,
            switch_below: SWITCH_BELOW,
        }
    }

    /// For a radio, which may have a receiver on each channel: never a mean, and at first the left.
    pub fn of_one_channel(rate_hz: f64, channels: usize) -> Self {
        let mut downmix = Self::new(rate_hz, channels);
        downmix.mixes.retain(|mix| mix.first == mix.second);
        downmix.switch_below = SWITCH_RECEIVER_BELOW;
        downmix
    }

    pub fn mono(&mut self, interleaved: Vec<f32>) -> Vec<f32> {
        if self.channels == 1 {
            return interleaved;
        }
        self.choose(&interleaved);
        let Mix {
            first,
            second,
            sign,
            ..
        } = self.mixes[self.chosen];
        let frames = interleaved.chunks_exact(self.channels);
        frames
            .map(|frame| 0.5 * (frame[first] + sign * frame[second]))
            .collect()
    }

    fn choose(&mut self, interleaved: &[f32]) {
        let sample = |channel| self.band.sample(interleaved, self.channels, channel);
        let bands: Vec<_> = (0..self.channels).map(sample).collect();
        let power = |band: &Vec<Complex32>| band.iter().map(Complex32::norm_sqr).sum::<f32>();
        let loudest = bands.iter().map(power).fold(0.0, f32::max);
        for mix in &mut self.mixes {
            let pairs = bands[mix.first].iter().zip(&bands[mix.second]);
            let powers = pairs.map(|(first, second)| (first + mix.sign * second).norm_sqr() / 4.0);
            let own = impurity(powers.clone());
            let is_unused =
                own > NOISE_IMPURITY / 2.0 && powers.sum::<f32>() < UNUSED_POWER * loudest;
            mix.impurity += SMOOTHING * (if is_unused { 1.0 } else { own } - mix.impurity);
        }
        for index in 0..self.mixes.len() {
            if self.mixes[index].impurity < self.switch_below * self.mixes[self.chosen].impurity {
                self.chosen = index;
            }
        }
    }
}

/// How far a signal's power is from steady.
pub(super) fn impurity(powers: impl Iterator<Item = f32>) -> f32 {
    let (mut count, mut sum, mut squares) = (0.0, 0.0, 0.0);
    for power in powers.map(f64::from) {
        count += 1.0;
        sum += power;
        squares += power * power;
    }
    let impurity = 1.0 - sum * sum / (count * squares);
    if impurity.is_finite() {
        impurity.max(0.0) as f32
    } else {
        1.0
    }
}
