//! An FM transmitter and the path from it, seeded so that every run is alike.

mod fading;
mod link;
mod room;

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

pub use self::fading::Fading;
pub use self::link::{Fault, Link};
pub use self::room::Room;
use crate::{CNR_BANDWIDTH_HZ, Stage};

const PRE_EMPHASIS_S: f64 = 750e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Transmitter {
    /// Peak deviation for a full-scale 1900 Hz tone.
    pub deviation_hz: f64,
    pub pre_emphasis: bool,
    /// Soft clipping of the audio: 0 is none, 1 gives about 7 % third harmonic.
    pub overdrive: f64,
}

impl Default for Transmitter {
    fn default() -> Self {
        Self {
            deviation_hz: 4000.0,
            pre_emphasis: false,
            overdrive: 0.0,
        }
    }
}

pub struct FmModulator {
    overdrive: f64,
    /// Pre-emphasis subtracts this much of the sample before.
    memory: f64,
    previous: f64,
    radians_per_unit: f64,
    phase: f64,
}

impl FmModulator {
    pub fn new(rate_hz: f64, transmitter: Transmitter) -> Self {
        let memory = if transmitter.pre_emphasis {
            (-1.0 / (rate_hz * PRE_EMPHASIS_S)).exp()
        } else {
            0.0
        };
        let gain_at_1900 = (1.0 - memory * Complex64::cis(-TAU * 1900.0 / rate_hz)).norm();
        Self {
            overdrive: transmitter.overdrive,
            memory,
            previous: 0.0,
            radians_per_unit: TAU * transmitter.deviation_hz / rate_hz / gain_at_1900,
            phase: 0.0,
        }
    }

    /// The next sample of a carrier of unit power.
    pub fn next(&mut self, audio: f32) -> Complex32 {
        let mut audio = f64::from(audio);
        if self.overdrive > 0.0 {
            audio = (self.overdrive * audio).tanh() / self.overdrive.tanh();
        }
        self.phase += self.radians_per_unit * (audio - self.memory * self.previous);
        self.phase -= TAU * f64::from((self.phase / TAU) as i32);
        self.previous = audio;
        Complex32::cis(self.phase as f32)
    }
}

/// White Gaussian noise of unit power in 15 kHz, so that a carrier's power is its CNR.
pub struct Noise {
    random: fastrand::Rng,
    power: f32,
}

impl Noise {
    pub fn new(seed: u64, rate_hz: f64) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            power: (rate_hz / CNR_BANDWIDTH_HZ) as f32,
        }
    }

    pub fn sample(&mut self) -> Complex32 {
        loop {
            let point =
                Complex32::new(2.0 * self.random.f32() - 1.0, 2.0 * self.random.f32() - 1.0);
            let square = point.norm_sqr();
            if square > 0.0 && square < 1.0 {
                return point * (-self.power * square.ln() / square).sqrt();
            }
        }
    }
}

/// Runs a stage over its input in chunks of seeded random sizes.
pub fn run<S: Stage>(mut stage: S, mut input: &[S::In], seed: u64) -> Vec<S::Out> {
    let (mut random, mut output) = (fastrand::Rng::with_seed(seed), Vec::new());
    while !input.is_empty() {
        let most = 1 << random.u32(0..15);
        let (now, later) = input.split_at(random.usize(0..=most).min(input.len()));
        stage.process(now, &mut output);
        input = later;
    }
    stage.finish(&mut output);
    output
}
