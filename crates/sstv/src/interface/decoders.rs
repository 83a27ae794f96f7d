//! Decoders for audio and for IQ, and their builder.

use std::ops::RangeInclusive;

use dsp::{
    CarrierSearch, CarrierTracker, Downconverter, FmDemodulator, FmSettings, IQ_RATES_HZ, Stage,
    ToneFilter, ToneSlice,
};
use num_complex::Complex32;

use super::{Picture, SstvError, checked};
use crate::{Capture, DecoderOptions, Denoise, Effort, Event, Mode, ToneDecoder, Tones};

/// Longer input is cut up, so that memory does not depend on how it arrives.
const PIECE_SAMPLES: usize = 1 << 16;
/// To each side.
const SPANS_HZ: RangeInclusive<f64> = 500.0..=100_000.0;

/// Makes a [`Decoder`] or an [`IqDecoder`].
///
/// ```
/// let builder = sstvd_sstv::Decoder::builder().mode("pd120".parse()?).denoise(false);
/// let for_audio = builder.audio(48_000)?;
/// let for_iq = builder.iq(1_024_000, 90e3..=110e3)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct DecoderBuilder {
    mode: Option<Mode>,
    denoise: Denoise,
}

impl DecoderBuilder {
    /// Decodes only this mode. By default every mode is recognised.
    pub fn mode(mut self, mode: Mode) -> Self {
        self.mode = Some(mode);
        self
    }

    /// Whether pictures are denoised, as much as their noise calls for. By default they are.
    pub fn denoise(mut self, is_on: bool) -> Self {
        self.denoise = if is_on { Denoise::Auto } else { Denoise::Off };
        self
    }

    /// For mono audio at 8 to 192 kHz.
    pub fn audio(&self, rate_hz: u32) -> Result<Decoder, SstvError> {
        Ok(Decoder {
            filter: ToneFilter::new(checked(rate_hz)?),
            pictures: self.pictures(Tones::Mistuned),
        })
    }

    /// For FM in IQ at 11 kHz to 64 MHz.
    ///
    /// The carrier is found and followed anywhere in `carrier_hz`, which counts from the centre of
    /// the IQ. Leave room for the Doppler shift and the receiver's error.
    pub fn iq(
        &self,
        rate_hz: u32,
        carrier_hz: RangeInclusive<f64>,
    ) -> Result<IqDecoder, SstvError> {
        let rate_hz = Some(f64::from(rate_hz))
            .filter(|rate_hz| IQ_RATES_HZ.contains(rate_hz))
            .ok_or(SstvError::IqRate(rate_hz))?;
        let (low_hz, high_hz) = carrier_hz.into_inner();
        let (offset_hz, span_hz) = ((low_hz + high_hz) / 2.0, (high_hz - low_hz) / 2.0);
        if !(offset_hz.abs() < rate_hz / 2.0 && (0.0..=*SPANS_HZ.end()).contains(&span_hz)) {
            return Err(SstvError::CarrierRange);
        }
        let search = CarrierSearch {
            expected_hz: 0.0,
            span_hz: span_hz.max(*SPANS_HZ.start()),
        };
        let half_width_hz = search.widened_hz(rate_hz, dsp::half_width_for_hz(search.span_hz));
        let downconverter = Downconverter::new(rate_hz, offset_hz, half_width_hz);
        Ok(IqDecoder {
            tracker: CarrierTracker::new(downconverter.output_rate_hz(), search),
            downconverter,
            demodulator: FmDemodulator::new(FmSettings {
                deviation_hz: None,
                weak_signal: true,
            }),
            pictures: self.pictures(Tones::Exact),
        })
    }

    fn pictures(&self, tones: Tones) -> Pictures {
        let mode = self.mode;
        Pictures {
            decoder: ToneDecoder::new(DecoderOptions { mode, tones }),
            denoise: self.denoise,
        }
    }
}

/// Finds the pictures in mono audio that arrives in pieces of any size.
pub struct Decoder {
    filter: ToneFilter,
    pictures: Pictures,
}

impl Decoder {
    /// For audio at 8 to 192 kHz.
    pub fn new(rate_hz: u32) -> Result<Self, SstvError> {
        Self::builder().audio(rate_hz)
    }

    /// For IQ, or for other settings.
    pub fn builder() -> DecoderBuilder {
        DecoderBuilder::default()
    }

    /// The pictures that these samples complete, a few seconds after their last rows.
    pub fn push(&mut self, audio: &[f32]) -> Vec<Picture> {
        let pieces = audio.chunks(PIECE_SAMPLES);
        Vec::from_iter(pieces.flat_map(|piece| self.decode(piece, false)))
    }

    /// The rows so far of the picture that is arriving, drawn quickly and so less well.
    ///
    /// It is new about once a second. Without a header, its mode and its rows' height may yet change.
    pub fn preview(&self) -> Option<Picture> {
        self.pictures.preview()
    }

    /// The pictures that were still open at the end of the audio.
    pub fn finish(mut self) -> Vec<Picture> {
        self.decode(&[], true)
    }

    fn decode(&mut self, audio: &[f32], is_last: bool) -> Vec<Picture> {
        let captures = self.captures(audio, is_last);
        self.pictures.draw(captures)
    }

    /// What was received, before it is drawn.
    #[doc(hidden)]
    pub fn captures(&mut self, audio: &[f32], is_last: bool) -> Vec<Capture> {
        let tone = self.filter.output_for(audio, is_last);
        self.pictures.captures(&tone, is_last)
    }
}

/// Finds the pictures on an FM carrier in IQ, also from well below the noise.
///
/// [`DecoderBuilder::iq`] makes one.
pub struct IqDecoder {
    downconverter: Downconverter<Complex32>,
    tracker: CarrierTracker,
    demodulator: FmDemodulator,
    pictures: Pictures,
}

impl IqDecoder {
    /// The pictures that these pairs of I and Q complete. Full scale is about 1.
    pub fn push(&mut self, iq: &[[f32; 2]]) -> Vec<Picture> {
        let pieces = iq.chunks(PIECE_SAMPLES);
        Vec::from_iter(pieces.flat_map(|piece| self.decode(piece, false)))
    }

    /// As [`Decoder::preview`], but some seconds later, since the search for the carrier looks ahead.
    pub fn preview(&self) -> Option<Picture> {
        self.pictures.preview()
    }

    /// The pictures that were still open at the end of the IQ.
    pub fn finish(mut self) -> Vec<Picture> {
        self.decode(&[], true)
    }

    fn decode(&mut self, iq: &[[f32; 2]], is_last: bool) -> Vec<Picture> {
        let captures = self.captures(iq, is_last);
        self.pictures.draw(captures)
    }

    /// What was received, before it is drawn.
    #[doc(hidden)]
    pub fn captures(&mut self, iq: &[[f32; 2]], is_last: bool) -> Vec<Capture> {
        let band = self
            .downconverter
            .output_for(bytemuck::cast_slice(iq), is_last);
        let channel = self.tracker.output_for(&band, is_last);
        let tone = self.demodulator.output_for(&channel, is_last);
        self.pictures.captures(&tone, is_last)
    }
}

/// From the tone to pictures.
struct Pictures {
    decoder: ToneDecoder,
    denoise: Denoise,
}

impl Pictures {
    fn captures(&mut self, tone: &[ToneSlice], is_last: bool) -> Vec<Capture> {
        let capture = |event| match event {
            Event::Ended(capture) => Some(capture),
            Event::Started { .. } | Event::Dropped => None,
        };
        let events = self.decoder.output_for(tone, is_last);
        events.into_iter().filter_map(capture).collect()
    }

    fn draw(&self, captures: Vec<Capture>) -> Vec<Picture> {
        let draw = |capture| Picture::of(capture, Effort::Full, self.denoise);
        captures.into_iter().map(draw).collect()
    }

    fn preview(&self) -> Option<Picture> {
        let capture = self.decoder.in_progress()?;
        Some(Picture::of(capture, Effort::Quick, self.denoise))
    }
}
