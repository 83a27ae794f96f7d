//! A recording as the plain numbers that the decoders of `sstvd-sstv` take.

use anyhow::Result;
use dsp::{CHANNEL_RATE_HZ, IqInput, Samples, SsbDemodulator, Stage};

use super::Recording;
use super::sidebands::Dial;

/// Is given each piece, and then `None`.
type Convert<T> = Box<dyn FnMut(Option<Samples>) -> Vec<T>>;

/// Sound as `f32`, or IQ as pairs of them.
pub struct Floats<T> {
    /// Of what `read` gives.
    pub rate_hz: f64,
    recording: Recording,
    convert: Convert<T>,
    samples_read: u64,
    has_ended: bool,
}

impl Floats<f32> {
    pub fn sound(recording: Recording) -> Self {
        let convert = |samples| match samples {
            Some(Samples::Audio(sound)) => sound.to_vec(),
            _ => Vec::new(),
        };
        Self::new(recording.rate_hz, recording, Box::new(convert))
    }

    /// What a sideband receiver hears in IQ.
    pub fn sideband(recording: Recording, dial: Dial) -> Self {
        let half_width_hz = dsp::half_width_for_hz(0.0);
        let mut input = IqInput::new(recording.rate_hz, dial.offset_hz, half_width_hz);
        let mut demodulator = SsbDemodulator::new(input.output_rate_hz(), dial.sideband);
        let convert = move |samples: Option<Samples>| {
            let iq = input.output_for(samples.as_slice(), samples.is_none());
            demodulator.output_for(&iq, samples.is_none())
        };
        Self::new(CHANNEL_RATE_HZ, recording, Box::new(convert))
    }
}

impl Floats<[f32; 2]> {
    pub fn iq(recording: Recording) -> Self {
        let convert = |samples| match samples {
            Some(Samples::Cf32(iq)) => bytemuck::cast_slice(&iq).to_vec(),
            Some(Samples::Cu8(iq)) => iq.iter().map(|pair| pair.map(dsp::from_byte)).collect(),
            _ => Vec::new(),
        };
        Self::new(recording.rate_hz, recording, Box::new(convert))
    }
}

impl<T> Floats<T> {
    fn new(rate_hz: f64, recording: Recording, convert: Convert<T>) -> Self {
        Self {
            rate_hz,
            recording,
            convert,
            samples_read: 0,
            has_ended: false,
        }
    }

    pub fn length_s(&self) -> Option<f64> {
        self.recording.length_s()
    }

    /// How far the recording has been read.
    pub fn position_s(&self) -> f64 {
        self.samples_read as f64 / self.recording.rate_hz
    }

    /// The next piece, which may be empty, or `None` at the end.
    pub fn read(&mut self) -> Result<Option<Vec<T>>> {
        if self.has_ended {
            return Ok(None);
        }
        let samples = self.recording.read()?;
        self.samples_read += samples.as_ref().map_or(0, Samples::count);
        self.has_ended = samples.is_none();
        Ok(Some((self.convert)(samples)))
    }
}
