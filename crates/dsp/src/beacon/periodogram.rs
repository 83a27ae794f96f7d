//! A Bartlett periodogram of wide IQ that transforms a quarter of the samples and skips the rest.
//!
//! It costs far less than a downconverter, which has to touch every sample.

use std::f32::consts::PI;

use num_complex::Complex32;

use crate::fft::{self, Fft, FftDirection};
use crate::filter::{moving_mean, quantile};
use crate::lanes::BYTE_ZERO;
use crate::vector::{sane, vectorised};
use crate::{CNR_BANDWIDTH_HZ, Samples};

pub(super) const ROW_S: f64 = 0.5;
const FRAMES_PER_ROW: usize = 32;
const BIN_HZ: f64 = 250.0;
/// A Hann window ties neighbouring bins together, so a sum of them varies this much more.
const HANN_VARIANCE: f32 = 1.94;
/// The noise is read from the quiet end of the smoothed bins, as signals may fill half the row.
const NOISE_QUANTILE: f32 = 0.25;
const NOISE_QUANTILE_SIGMAS: f32 = -0.6;
const NOISE_SMOOTHING_BINS: usize = 6;

/// Power over the noise's, less one, around a nominal frequency. Doppler is still in it.
#[derive(Clone, Debug)]
pub(super) struct Spectrum {
    pub first_hz: f64,
    pub bin_hz: f64,
    pub excess: Vec<f32>,
    pub frames: usize,
}

impl Spectrum {
    pub fn hz(&self, bin: usize) -> f64 {
        self.first_hz + bin as f64 * self.bin_hz
    }

    /// The frequency and excess of each bin between these, as far as there are any.
    pub fn between(&self, low_hz: f64, high_hz: f64) -> impl Iterator<Item = (f64, f32)> + Clone {
        let edge =
            |hz: f64| (((hz - self.first_hz) / self.bin_hz).ceil() as usize).min(self.excess.len());
        (edge(low_hz)..edge(high_hz)).map(|bin| (self.hz(bin), self.excess[bin]))
    }

    /// The power within `reach_hz` of `centre_hz`, over the noise in 15 kHz.
    pub fn cnr(&self, centre_hz: f64, reach_hz: f64) -> f32 {
        let bins = self.between(centre_hz - reach_hz, centre_hz + reach_hz);
        bins.map(|(_, excess)| excess).sum::<f32>() * (self.bin_hz / CNR_BANDWIDTH_HZ) as f32
    }

    /// The standard deviation that noise gives [`Self::cnr`].
    pub fn cnr_scatter(&self, reach_hz: f64) -> f32 {
        let bins = (2.0 * reach_hz / self.bin_hz) as f32;
        (HANN_VARIANCE * bins / self.frames as f32).sqrt() * (self.bin_hz / CNR_BANDWIDTH_HZ) as f32
    }
}

pub(super) struct Row {
    /// Of its middle.
    pub time_s: f64,
    /// With the noise in 15 kHz, of full scale. `None` where samples were lost.
    pub spectrum: Option<(Spectrum, f32)>,
}

pub(super) struct Periodogram {
    rate_hz: f64,
    fft: Fft,
    scratch: Vec<Complex32>,
    /// Each weight twice, for I and Q.
    window: Vec<f32>,
    frame: Vec<f32>,
    filled: usize,
    /// From the start of one frame to the start of the next.
    period_samples: u64,
    position: u64,
    first_bin: usize,
    first_hz: f64,
    power: Vec<f32>,
    has_gap: bool,
}

impl Periodogram {
    pub fn new(rate_hz: f64, offset_hz: f64, half_width_hz: f64) -> Self {
        let bins = 1 << (rate_hz / BIN_HZ).log2().round().clamp(4.0, 18.0) as u32;
        let bin_hz = rate_hz / bins as f64;
        let shown = ((2.0 * half_width_hz / bin_hz) as usize).clamp(1, bins);
        let first = (offset_hz / bin_hz - shown as f64 / 2.0).round();
        // Scaled so that the bins add up to the power.
        let hann =
            |n: usize| (PI * n as f32 / bins as f32).sin().powi(2) / 0.375f32.sqrt() / bins as f32;
        let fft = fft::plan(bins, FftDirection::Forward);
        Self {
            rate_hz,
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
            window: (0..2 * bins).map(|n| hann(n / 2)).collect(),
            frame: vec![0.0; 2 * bins],
            filled: 0,
            period_samples: ((ROW_S * rate_hz) as usize / FRAMES_PER_ROW).max(bins) as u64,
            position: 0,
            first_bin: (first as i64).rem_euclid(bins as i64) as usize,
            first_hz: first * bin_hz - offset_hz,
            power: vec![0.0; shown],
            has_gap: false,
        }
    }

    pub fn push(&mut self, samples: &Samples, rows: &mut Vec<Row>) {
        let (mut done, count) = (0, samples.count());
        while done < count {
            let step =
                (self.period_samples - self.position % self.period_samples).min(count - done);
            let wanted = ((self.frame.len() - self.filled) / 2).min(step as usize);
            let (taken, filled) = (done as usize..done as usize + wanted, self.filled);
            let (weights, frame) = (&self.window[filled..], &mut self.frame[filled..]);
            match samples {
                Samples::Cu8(iq) => weigh_bytes(iq[taken].as_flattened(), weights, frame),
                Samples::Cf32(iq) => weigh_floats(bytemuck::cast_slice(&iq[taken]), weights, frame),
                Samples::Audio(_) | Samples::Gap(_) => self.has_gap = true,
            }
            self.filled += 2 * wanted;
            (done, self.position) = (done + step, self.position + step);
            if self.position.is_multiple_of(self.period_samples) {
                self.add_frame();
            }
            if (self.position).is_multiple_of(self.period_samples * FRAMES_PER_ROW as u64) {
                rows.push(self.take_row());
            }
        }
    }

    fn add_frame(&mut self) {
        if !self.has_gap {
            let bins: &mut [Complex32] = bytemuck::cast_slice_mut(&mut self.frame);
            self.fft.process_with_scratch(bins, &mut self.scratch);
            let (below, above) = bins.split_at(self.first_bin);
            let unwrapped = above.len().min(self.power.len());
            add_powers(above, &mut self.power);
            add_powers(below, &mut self.power[unwrapped..]);
        }
        self.filled = 0;
    }

    fn take_row(&mut self) -> Row {
        let row_samples = self.period_samples * FRAMES_PER_ROW as u64;
        let bin_hz = self.rate_hz / self.fft.len() as f64;
        let smoothed_frames = (2 * NOISE_SMOOTHING_BINS + 1) * FRAMES_PER_ROW;
        let bias = 1.0 + NOISE_QUANTILE_SIGMAS * (HANN_VARIANCE / smoothed_frames as f32).sqrt();
        let noise = quantile(
            &mut moving_mean(&self.power, NOISE_SMOOTHING_BINS),
            NOISE_QUANTILE,
        ) / bias;
        let is_whole = !std::mem::take(&mut self.has_gap) && noise.is_normal();
        let spectrum = is_whole.then(|| Spectrum {
            first_hz: self.first_hz,
            bin_hz,
            excess: self
                .power
                .iter()
                .map(|power| sane(power / noise - 1.0))
                .collect(),
            frames: FRAMES_PER_ROW,
        });
        self.power.fill(0.0);
        let in_channel = noise / FRAMES_PER_ROW as f32 * (CNR_BANDWIDTH_HZ / bin_hz) as f32;
        Row {
            time_s: (self.position - row_samples / 2) as f64 / self.rate_hz,
            spectrum: spectrum.map(|spectrum| (spectrum, in_channel)),
        }
    }
}

vectorised! {
    fn add_powers(bins: &[Complex32], sums: &mut [f32]) {
        sums.iter_mut().zip(bins).for_each(|(sum, bin)| *sum += bin.norm_sqr());
    }
}

vectorised! {
    fn weigh_bytes(bytes: &[u8], weights: &[f32], frame: &mut [f32]) {
        for ((value, &byte), weight) in frame.iter_mut().zip(bytes).zip(weights) {
            *value = (f32::from(byte) - BYTE_ZERO) * (weight / 128.0);
        }
    }
}

vectorised! {
    fn weigh_floats(floats: &[f32], weights: &[f32], frame: &mut [f32]) {
        for ((value, &float), weight) in frame.iter_mut().zip(floats).zip(weights) {
            *value = sane(float) * weight;
        }
    }
}
