//! A beacon's sound: a plain discriminator that runs only while there is a signal.

use std::f32::consts::PI;

use num_complex::Complex32;

use crate::carrier::channel::ChannelFilter;
use crate::{IqInput, Mixer, Samples, Stage};

/// One opening of the squelch.
pub(super) struct Discriminator {
    input: IqInput,
    mixer: Mixer,
    channel_filter: ChannelFilter,
    previous: Complex32,
    carrier_hz: f64,
}

impl Discriminator {
    pub fn new(rate_hz: f64, offset_hz: f64, half_width_hz: f64) -> Self {
        let input = IqInput::new(rate_hz, offset_hz, half_width_hz);
        Self {
            mixer: Mixer::new(input.output_rate_hz()),
            channel_filter: ChannelFilter::new(input.output_rate_hz()),
            input,
            previous: Complex32::ZERO,
            carrier_hz: 0.0,
        }
    }

    /// Returns audio at the channel rate, within ±1.
    pub fn process(&mut self, samples: &[Samples], carrier_hz: f64) -> Vec<f32> {
        let mut wide = Vec::new();
        self.carrier_hz = carrier_hz;
        self.input.process(samples, &mut wide);
        let channel = self.channel(wide);
        self.discriminate(&channel)
    }

    pub fn finish(mut self) -> Vec<f32> {
        let mut wide = Vec::new();
        self.input.finish(&mut wide);
        let mut channel = self.channel(wide);
        self.channel_filter.finish(&mut channel);
        self.discriminate(&channel)
    }

    fn channel(&mut self, mut wide: Vec<Complex32>) -> Vec<Complex32> {
        let mut channel = Vec::new();
        self.mixer.shift(&mut wide, -self.carrier_hz);
        self.channel_filter.process(&wide, &mut channel);
        channel
    }

    fn discriminate(&mut self, channel: &[Complex32]) -> Vec<f32> {
        let turn = |&sample: &Complex32| {
            (sample * std::mem::replace(&mut self.previous, sample).conj()).arg() / PI
        };
        channel.iter().map(turn).collect()
    }
}
