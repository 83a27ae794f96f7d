//! The channel filter: half-band decimators, then a Kaiser low-pass.
//!
//! Carson's rule gives 2 (5 kHz + 2.3 kHz) for the widest SSTV, hence the passband. What lies
//! between it and the stopband aliases only onto itself at 16 kS/s.

use num_complex::Complex32;

use crate::{CHANNEL_RATE_HZ, Downconverter, Resampler, Stage};

const PASS_HZ: f64 = 7200.0;
const STOP_HZ: f64 = 8800.0;
/// The share of white noise at the channel rate that it lets through.
pub(super) const NOISE_SHARE: f64 = 0.975;

/// Short filters halve the rate first, which makes the steep one short too.
pub(crate) struct ChannelFilter {
    halving: Downconverter<Complex32>,
    halved: Vec<Complex32>,
    steep: Resampler<Complex32>,
}

impl ChannelFilter {
    pub(crate) fn new(rate_hz: f64) -> Self {
        let halving = Downconverter::new(rate_hz, 0.0, STOP_HZ);
        Self {
            steep: Resampler::new(halving.output_rate_hz(), CHANNEL_RATE_HZ, PASS_HZ, STOP_HZ),
            halved: Vec::new(),
            halving,
        }
    }

    /// Takes `count` samples as silence, without the work of filtering them.
    pub(crate) fn skip(&mut self, count: usize, output: &mut Vec<Complex32>) {
        self.halved.clear();
        self.halving.skip(count, &mut self.halved);
        self.steep.skip(self.halved.len(), output);
    }
}

impl Stage for ChannelFilter {
    type In = Complex32;
    type Out = Complex32;

    fn process(&mut self, input: &[Complex32], output: &mut Vec<Complex32>) {
        self.halved.clear();
        self.halving.process(input, &mut self.halved);
        self.steep.process(&self.halved, output);
    }

    fn finish(&mut self, output: &mut Vec<Complex32>) {
        self.halved.clear();
        self.halving.finish(&mut self.halved);
        self.steep.process(&self.halved, output);
        self.steep.finish(output);
    }
}
