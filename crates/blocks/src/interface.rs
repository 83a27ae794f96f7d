//! The blocks as other programs make them. Everything here is promised for ever.

/// Half a millisecond of one FM channel, between [`carrier_search`] and [`fm_demodulator`].
pub use dsp::ChannelSlice;
/// Half a millisecond of the SSTV tone, on its way to [`sstv_decoder`].
pub use dsp::ToneSlice;
use dsp::{CarrierSearch, CarrierTracker, Downconverter, FmDemodulator, FmSettings, ToneFilter};
/// The release of FutureSDR that these blocks fit. Use it from here, and the versions cannot differ.
pub use futuresdr;
use num_complex::Complex32;
pub use sstv::Picture;
use sstv::{DecoderOptions, Event, ToneDecoder};

use super::blocks::{Fault, Sink, Transform};
use super::branch::Doppler;
use super::run::{AUDIO_RATES_HZ, IQ_RATES_HZ};
use super::stages::DopplerShift;

/// A block was given a value that it cannot work with.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{name} cannot be {hertz}; give {} to {}", range.start(), range.end())]
pub struct OutOfRange {
    name: &'static str,
    hertz: f64,
    range: std::ops::RangeInclusive<f64>,
}

fn check(
    name: &'static str,
    hertz: f64,
    range: std::ops::RangeInclusive<f64>,
) -> Result<(), OutOfRange> {
    match range.contains(&hertz) {
        true => Ok(()),
        false => Err(OutOfRange { name, hertz, range }),
    }
}

/// Moves the signal at `offset_hz` to 0 Hz, and keeps `half_width_hz` to each side of it.
///
/// Also returns the sample rate of its output.
pub fn downconvert(
    rate_hz: f64,
    offset_hz: f64,
    half_width_hz: f64,
) -> Result<(Transform<Complex32, Complex32>, f64), OutOfRange> {
    check("rate_hz", rate_hz, IQ_RATES_HZ)?;
    check("offset_hz", offset_hz, -rate_hz / 2.0..=rate_hz / 2.0)?;
    check("half_width_hz", half_width_hz, 8_000.0..=150_000.0)?;
    let stage = Downconverter::new(rate_hz, offset_hz, half_width_hz);
    let output_rate_hz = stage.output_rate_hz();
    Ok((
        Transform::new("downconvert", stage, Fault::default()),
        output_rate_hz,
    ))
}

/// Takes out a Doppler shift, which `shift_hz` gives for the seconds since the first sample.
pub fn doppler(
    rate_hz: f64,
    shift_hz: impl Fn(f64) -> f64 + Send + Sync + 'static,
) -> Result<Transform<Complex32, Complex32>, OutOfRange> {
    check("rate_hz", rate_hz, IQ_RATES_HZ)?;
    let stage = DopplerShift::new(rate_hz, Doppler::new(0.0, shift_hz));
    Ok(Transform::new("doppler", stage, Fault::default()))
}

/// Finds and follows an FM carrier within `span_hz` of 0 Hz, and filters its channel.
pub fn carrier_search(
    rate_hz: f64,
    span_hz: f64,
) -> Result<Transform<Complex32, ChannelSlice>, OutOfRange> {
    check("rate_hz", rate_hz, *IQ_RATES_HZ.start()..=1e6)?;
    check("span_hz", span_hz, 500.0..=100_000.0)?;
    let search = CarrierSearch {
        expected_hz: 0.0,
        span_hz,
    };
    Ok(Transform::new(
        "carrier_search",
        CarrierTracker::new(rate_hz, search),
        Fault::default(),
    ))
}

/// Recovers the SSTV tone from a channel, also from below the FM threshold.
pub fn fm_demodulator() -> Transform<ChannelSlice, ToneSlice> {
    let settings = FmSettings {
        deviation_hz: None,
        weak_signal: true,
    };
    Transform::new(
        "fm_demodulator",
        FmDemodulator::new(settings),
        Fault::default(),
    )
}

/// Takes the SSTV tone out of audio.
pub fn tone_filter(rate_hz: f64) -> Result<Transform<f32, ToneSlice>, OutOfRange> {
    check("rate_hz", rate_hz, AUDIO_RATES_HZ)?;
    Ok(Transform::new(
        "tone_filter",
        ToneFilter::new(rate_hz),
        Fault::default(),
    ))
}

/// Finds pictures in any mode, and passes each on. The block is busy while it denoises one.
pub fn sstv_decoder(mut on_picture: impl FnMut(Picture) + Send + 'static) -> Sink<ToneSlice> {
    let deliver = move |event| {
        if let Event::Ended(capture) = event {
            on_picture(capture.into());
        }
    };
    let stage = ToneDecoder::new(DecoderOptions::default());
    Sink::new("sstv_decoder", stage, deliver, Fault::default())
}
