//! Signal processing: slices in, slices out, no I/O and no clock.
//!
//! Every stage takes its input in chunks of any size and makes up for its own delay, so a
//! sample's position in the output is its time in the input.
//!
//! This crate is a part of sstvd and no interface: anything in it may change.
#![doc(hidden)]

mod beacon;
mod carrier;
mod dial;
mod downconverter;
pub mod fft;
pub mod filter;
mod fm;
mod half_band;
mod iq_input;
mod lanes;
mod leader;
mod mixer;
mod packed;
mod resampler;
mod restore;
mod retrace;
mod samples;
pub mod simulation;
mod slices;
mod ssb;
#[cfg(test)]
mod tests;
mod toeplitz;
mod tone;
mod trellis;
mod tuned;
pub mod vector;
mod whitener;
mod windows;

pub use self::beacon::{
    BeaconEvent, BeaconMonitor, BeaconRow, BeaconSettings, DopplerFit, fit_doppler,
};
pub use self::carrier::{
    BandSignal, BandSurvey, CarrierSearch, CarrierTracker, Interference, Kind, count_whistles,
};
pub use self::dial::{DialSearch, DialTuner, PictureEnd};
pub use self::downconverter::Downconverter;
pub use self::fm::{FmAudio, FmDemodulator, FmSettings, LEAST_DEVIATION_HZ, MOST_DEVIATION_HZ};
pub use self::iq_input::{IQ_RATES_HZ, IqInput, TUNED_SEARCH_HZ, half_width_for_hz};
pub use self::lanes::{Cu8, from_byte};
pub use self::leader::LeaderDetector;
pub use self::mixer::{Mixer, phasor};
pub use self::packed::Packed;
pub use self::resampler::Resampler;
pub use self::restore::{KnownTone, RESTORE_MARGIN_SLICES, RESTORERS, Restorer};
pub use self::retrace::{RETRACE_MARGIN_SLICES, Retracer, frequencies_hz};
pub use self::samples::Samples;
pub use self::slices::{
    CHANNEL_RATE_HZ, CNR_BANDWIDTH_HZ, ChannelSlice, Modulation, SLICE_RATE_HZ, Signal,
    TONE_CENTRE_HZ, TONE_RATE_HZ, ToneSlice,
};
pub use self::ssb::{Sideband, SsbDemodulator};
pub use self::tone::ToneFilter;
pub use self::trellis::Expectation;

/// One step of a receive chain.
pub trait Stage: Send {
    type In;
    type Out;

    /// Appends to `output` whatever `input` completes.
    fn process(&mut self, input: &[Self::In], output: &mut Vec<Self::Out>);

    /// Appends what is still held back, at the end of the input.
    fn finish(&mut self, _output: &mut Vec<Self::Out>) {}

    /// What `input` completes, and after the last input also what was held back.
    fn output_for(&mut self, input: &[Self::In], is_last: bool) -> Vec<Self::Out> {
        let mut output = Vec::new();
        self.process(input, &mut output);
        if is_last {
            self.finish(&mut output);
        }
        output
    }
}
