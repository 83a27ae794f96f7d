//! Single-sideband demodulation by Weaver's method: mix the sideband to 0 Hz, filter, mix back.

use num_complex::Complex32;

use super::Stage;
use super::mixer::phasor;
use super::resampler::Resampler;
use super::slices::{CHANNEL_RATE_HZ, IQ_PER_SLICE, TONE_CENTRE_HZ};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sideband {
    Upper,
    Lower,
}

/// IQ with the dial frequency at 0 Hz in, audio at the channel rate out.
pub struct SsbDemodulator {
    sideband: Sideband,
    to_channel_rate: Resampler<Complex32>,
    one_side: Resampler<Complex32>,
    /// Moves the middle of the sideband to 0 Hz.
    rotation: [Complex32; IQ_PER_SLICE],
    samples_in: usize,
    samples_out: usize,
}

impl SsbDemodulator {
    pub fn new(rate_hz: f64, sideband: Sideband) -> Self {
        let turns_per_sample = -f64::from(TONE_CENTRE_HZ) / CHANNEL_RATE_HZ;
        Self {
            sideband,
            to_channel_rate: Resampler::new(rate_hz, CHANNEL_RATE_HZ, 3800.0, 11_000.0),
            one_side: Resampler::new(CHANNEL_RATE_HZ, CHANNEL_RATE_HZ, 1700.0, 2200.0),
            rotation: std::array::from_fn(|n| phasor(turns_per_sample * n as f64)),
            samples_in: 0,
            samples_out: 0,
        }
    }

    fn select(&mut self, mut channel: Vec<Complex32>, last: bool, output: &mut Vec<f32>) {
        for sample in &mut channel {
            let upright = if self.sideband == Sideband::Upper {
                *sample
            } else {
                sample.conj()
            };
            *sample = upright * self.rotation[self.samples_in];
            self.samples_in = (self.samples_in + 1) % IQ_PER_SLICE;
        }
        for sample in self.one_side.output_for(&channel, last) {
            output.push((sample * self.rotation[self.samples_out].conj()).re);
            self.samples_out = (self.samples_out + 1) % IQ_PER_SLICE;
        }
    }
}

impl Stage for SsbDemodulator {
    type In = Complex32;
    type Out = f32;

    fn process(&mut self, input: &[Complex32], output: &mut Vec<f32>) {
        let mut channel = Vec::new();
        self.to_channel_rate.process(input, &mut channel);
        self.select(channel, false, output);
    }

    fn finish(&mut self, output: &mut Vec<f32>) {
        let mut channel = Vec::new();
        self.to_channel_rate.finish(&mut channel);
        self.select(channel, true, output);
    }
}
