//! Quadrature demodulation of audio to the complex SSTV tone, and its SNR by the M2M4 estimator.
//!
//! For a tone of power S in noise of power N, the variance of the envelope's power is 2SN + N².

use num_complex::Complex32;

use super::Stage;
use super::filter::{LowPass, convolve, moving_mean, smooth};
use super::mixer::phasor;
use super::resampler::Resampler;
use super::slices::{
    CHANNEL_RATE_HZ, CLICK_PHASE_NOISE, DROPOUT_PHASE_NOISE, IQ_PER_SLICE, TONE_PER_SLICE,
    TONE_RATE_HZ, ToneSlice,
};
use super::vector::{atan2, vectorised};
use super::whitener::Whitener;
use super::windows::Windows;
use crate::tuned::tone::*;

const BLOCK_SLICES: usize = 1000;
const MARGIN_SLICES: usize = 100;
/// Each side of the tone's centre: wide for sharp pictures, but clear of hum and sub-audible tones.
pub(super) const PASS_HZ: f64 = 1500.0;
pub(super) const STOP_HZ: f64 = 1950.0;
/// About the width of a receiver's audio, over which its noise is taken to be spread.
pub(super) const NOISE_BANDWIDTH_HZ: f32 = 3000.0;

/// Takes the SSTV band out of audio at the channel rate.
pub(super) struct ToneBand {
    /// The taps for the even and the odd samples, since only every other output is needed.
    taps: [Vec<f32>; 2],
    rotation: [Complex32; IQ_PER_SLICE],
}

impl ToneBand {
    /// Audio sample n stands for the time n + `ahead`.
    pub(super) fn new(ahead: f64) -> Self {
        let filter = LowPass::new(PASS_HZ, STOP_HZ);
        let reach = filter.reach(CHANNEL_RATE_HZ).next_multiple_of(2);
        let taps = filter.taps(CHANNEL_RATE_HZ, reach, -ahead);
        let mut odd: Vec<f32> = taps[1..].iter().step_by(2).copied().collect();
        odd.push(0.0);
        Self {
            taps: [taps.iter().step_by(2).copied().collect(), odd],
            rotation: std::array::from_fn(|n| {
                2.0 * phasor(-(ahead + n as f64) / IQ_PER_SLICE as f64)
            }),
        }
    }

    /// The tone has the audio's amplitude. The audio must begin at the start of a slice.
    pub(super) fn tone(&self, audio: &[f32]) -> Vec<Complex32> {
        let [even, odd] = [0, 1].map(|parity| {
            let mut mixed = Vec::with_capacity(audio.len() / 2);
            for slice in audio.as_chunks::<IQ_PER_SLICE>().0 {
                mixed.extend::<[Complex32; TONE_PER_SLICE]>(std::array::from_fn(|n| {
                    self.rotation[2 * n + parity] * slice[2 * n + parity]
                }));
            }
            convolve(bytemuck::cast_slice(&mixed), &self.taps[parity], 2)
        });
        let pairs = even.as_chunks::<2>().0.iter().zip(odd.as_chunks::<2>().0);
        pairs
            .map(|(even, odd)| Complex32::new(even[0] + odd[0], even[1] + odd[1]))
            .collect()
    }
}

/// Brings a tone to unit power and measures its noise by how its envelope wavers.
pub(super) fn measured_slices(tone: &[Complex32]) -> Vec<ToneSlice> {
    let slices = tone.as_chunks::<TONE_PER_SLICE>().0;
    let moment = |slice: &[Complex32; TONE_PER_SLICE], of: fn(f32) -> f32| {
        slice.iter().map(|z| of(z.norm_sqr())).sum::<f32>() / TONE_PER_SLICE as f32
    };
    let power: Vec<f32> = slices.iter().map(|slice| moment(slice, |p| p)).collect();
    let rough_level = moving_mean(&power, LEVEL_REACH_SLICES);
    let dropouts = (moving_mean(&power, 1).into_iter().zip(rough_level))
        .map(|(own, level)| f32::from(own <= (DROPOUT_SHARE * level).max(1e-24)));
    let dropouts: Vec<f32> = dropouts.collect();
    let near_dropout = moving_mean(&dropouts, CLICK_REACH_SLICES);
    let heard: Vec<f32> = near_dropout
        .iter()
        .map(|near| f32::from(*near == 0.0))
        .collect();
    let counts = moving_mean(&heard, LEVEL_REACH_SLICES);
    // The mean over the slices nearby that were heard.
    let usual = |values: &[f32]| -> Vec<f32> {
        let values: Vec<f32> = values
            .iter()
            .zip(&heard)
            .map(|(value, heard)| value * heard)
            .collect();
        let sums = moving_mean(&values, LEVEL_REACH_SLICES).into_iter();
        sums.zip(&counts)
            .map(|(sum, count)| sum / count.max(1e-3))
            .collect()
    };
    let level = usual(&power);
    // Audio filters make the envelope follow the picture, but only noise and fine detail move it this fast.
    let local = smooth(&power, 2);
    let waver: Vec<f32> = slices
        .iter()
        .zip(&local)
        .zip(&level)
        .map(|((slice, local), level)| {
            let relative = |z: &Complex32| (z.norm_sqr() - local) / level.max(f32::MIN_POSITIVE);
            slice.iter().map(|z| relative(z).powi(2)).sum::<f32>() / TONE_PER_SLICE as f32
        })
        .collect();
    let usual_waver = usual(&waver);
    let clicks: Vec<f32> = waver
        .iter()
        .zip(&usual_waver)
        .zip(&heard)
        .map(|((own, usual), heard)| heard * f32::from(*own > CLICK_WAVER.max(8.0 * usual)))
        .collect();
    let near_click = moving_mean(&clicks, CLICK_REACH_SLICES);
    slices
        .iter()
        .zip(&level)
        .zip(usual_waver.iter().zip(near_click))
        .zip(heard.iter().zip(&dropouts))
        .map(
            |(((slice, &level), (waver, near_click)), (heard, dropout))| {
                if level < 1e-24 {
                    return ToneSlice::default();
                }
                let gain = 1.0 / level.sqrt();
                let noise = if *dropout > 0.0 {
                    DROPOUT_PHASE_NOISE
                } else if near_click > 0.0 || *heard == 0.0 {
                    CLICK_PHASE_NOISE
                } else {
                    phase_noise(*waver)
                };
                ToneSlice::new(&slice.map(|z| z * gain), noise).with_amplitude(level.sqrt())
            },
        )
        .collect()
}

fn phase_noise(waver: f32) -> f32 {
    // The variance of power is 2SN + N², so the tone's share S is the root of the rest.
    let share = (1.0 - 1.2 * waver).max(0.0).sqrt();
    let snr = (share / (1.0 - share).max(1e-4)).max(LEAST_SNR);
    0.5 / (snr * NOISE_BANDWIDTH_HZ)
}

impl ToneSlice {
    /// The tone's power over that of the noise in 3 kHz; zero where nothing was received.
    pub fn snr(&self) -> f32 {
        match self.phase_noise > 0.0 {
            true => 0.5 / (self.phase_noise * NOISE_BANDWIDTH_HZ),
            false => 0.0,
        }
    }
}

vectorised! {
    /// The radians from each sample to the next: a discriminator, half a sample ahead of its input.
    pub fn turns(samples: &[Complex32]) -> Vec<f32> {
        let mut turns = vec![0.0; samples.len()];
        for ((turn, before), after) in turns.iter_mut().zip(samples).zip(samples.iter().skip(1)) {
            let product = after * before.conj();
            *turn = atan2(product.im, product.re);
        }
        turns
    }
}

/// Audio at any rate in, the SSTV tone out.
pub struct ToneFilter {
    resampler: Resampler<f32>,
    windows: Windows<f32>,
    band: ToneBand,
    whitener: Whitener,
}

impl ToneFilter {
    pub fn new(audio_rate_hz: f64) -> Self {
        Self {
            resampler: Resampler::new(audio_rate_hz, CHANNEL_RATE_HZ, 3600.0, TONE_RATE_HZ),
            windows: Windows::new(BLOCK_SLICES * IQ_PER_SLICE, MARGIN_SLICES * IQ_PER_SLICE),
            band: ToneBand::new(0.0),
            whitener: Whitener::default(),
        }
    }
}

fn emit(band: &ToneBand, whitener: &mut Whitener, window: &[f32], output: &mut Vec<ToneSlice>) {
    let slices = measured_slices(&whitener.whiten(&band.tone(window)));
    output.extend_from_slice(&slices[MARGIN_SLICES..slices.len() - MARGIN_SLICES]);
}

impl Stage for ToneFilter {
    type In = f32;
    type Out = ToneSlice;

    fn process(&mut self, input: &[f32], output: &mut Vec<ToneSlice>) {
        let mut audio = Vec::new();
        self.resampler.process(input, &mut audio);
        self.windows.push(&audio, |window| {
            emit(&self.band, &mut self.whitener, window, output)
        });
    }

    fn finish(&mut self, output: &mut Vec<ToneSlice>) {
        let mut audio = Vec::new();
        self.resampler.finish(&mut audio);
        self.windows.push(&audio, |window| {
            emit(&self.band, &mut self.whitener, window, output)
        });
        self.windows
            .finish(|window| emit(&self.band, &mut self.whitener, window, output));
    }
}
