//! The simulated satellite's voice repeater, which people on the ground key now and then.

use std::f64::consts::TAU;

use chrono::{DateTime, Utc};
use dsp::Mixer;
use dsp::simulation::{FmModulator, Noise, Transmitter};
use num_complex::Complex32;

use super::sky::{REPEATER_HZ, Sky, TUNING_ERROR};
use crate::pipeline::after;

/// Wide enough for the signal with its Doppler shift, and quick to simulate.
pub(super) const RATE_HZ: f64 = 48_000.0;
const SECOND: usize = RATE_HZ as usize;
/// Doppler is held for this many samples.
const STEP: usize = SECOND / 50;
/// Of full scale, in 15 kHz.
const NOISE_LEVEL: f32 = 0.03;
/// Fresh noise would take most of the time, so each second has a random stretch of this much.
const NOISE_S: usize = 8;
const TONE_HZ: f64 = 700.0;
const CALL_S: u32 = 2;
const CALL_EVERY_S: u32 = 10;

/// The IQ around the repeater's frequency, a second at a time from `start` on.
pub(super) fn seconds(
    sky: &Sky,
    start: DateTime<Utc>,
    seed: u64,
) -> impl Iterator<Item = Vec<Complex32>> {
    let mut noise = Noise::new(seed, RATE_HZ);
    let noise: Vec<_> = (0..NOISE_S * SECOND)
        .map(|_| NOISE_LEVEL * noise.sample())
        .collect();
    let mut modulator = FmModulator::new(RATE_HZ, Transmitter::default());
    let call: Vec<_> = (0..SECOND)
        .map(|at| modulator.next((TAU * TONE_HZ * at as f64 / RATE_HZ).sin() as f32))
        .collect();
    let (mut random, mut mixer) = (fastrand::Rng::with_seed(seed), Mixer::new(RATE_HZ));
    (0..).map(move |second: u32| {
        let time = after(start, second.into());
        let mut iq = noise[random.usize(..noise.len() - SECOND)..][..SECOND].to_vec();
        let is_keyed = second % CALL_EVERY_S < CALL_S;
        let Some(cnr_db) = sky.cnr_db(time).filter(|_| is_keyed) else {
            return iq;
        };
        let mut signal = call.clone();
        for (step, samples) in signal.chunks_mut(STEP).enumerate() {
            let time = after(time, (step * STEP) as f64 / RATE_HZ);
            let doppler_hz = sky.predictor.doppler_hz(time, REPEATER_HZ);
            mixer.shift(samples, doppler_hz + TUNING_ERROR * REPEATER_HZ);
        }
        let amplitude = NOISE_LEVEL * 10_f32.powf(cnr_db as f32 / 20.0);
        for (sum, signal) in iq.iter_mut().zip(signal) {
            *sum += amplitude * signal;
        }
        iq
    })
}
