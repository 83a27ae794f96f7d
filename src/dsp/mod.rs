//! Signal processing: slices in, slices out, no I/O and no clock.
//!
//! Every stage takes its input in chunks of any size and makes up for its own delay, so a
//! sample's position in the output is its time in the input.

mod carrier;
mod downconverter;
#[cfg(test)]
pub(crate) mod fading;
pub(crate) mod filter;
mod fm;
mod halver;
mod mixer;
mod packed;
mod resampler;
mod retrace;
pub(crate) mod simulation;
mod slices;
mod ssb;
mod strands;
#[cfg(test)]
pub(crate) mod tests;
mod tone;
mod trellis;
pub(crate) mod vector;
mod whitener;
mod windows;

pub(crate) use self::carrier::{CarrierSearch, CarrierTracker};
pub(crate) use self::downconverter::Downconverter;
pub(crate) use self::fm::{FmAudio, FmDemodulator, FmSettings};
pub(crate) use self::mixer::{Mixer, phasor};
pub(crate) use self::packed::Packed;
pub(crate) use self::resampler::Resampler;
pub(crate) use self::retrace::{RETRACE_MARGIN_SLICES, Retracer, frequencies_hz};
pub(crate) use self::slices::{
    CHANNEL_RATE_HZ, ChannelSlice, Modulation, SLICE_RATE_HZ, Signal, TONE_CENTRE_HZ, TONE_RATE_HZ,
    ToneSlice,
};
pub(crate) use self::ssb::{Sideband, SsbDemodulator};
pub(crate) use self::strands::Cu8;
pub(crate) use self::tone::ToneFilter;
pub(crate) use self::trellis::Expectation;

/// One step of a receive chain.
pub(crate) trait Stage: Send {
    type In;
    type Out;

    /// Appends to `output` whatever `input` completes.
    fn process(&mut self, input: &[Self::In], output: &mut Vec<Self::Out>);

    /// Appends what is still held back, at the end of the input.
    fn finish(&mut self, _output: &mut Vec<Self::Out>) {}
}
