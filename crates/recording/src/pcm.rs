//! Uncompressed samples, in every common encoding.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};
use std::sync::Arc;

use num_complex::Complex32;

use super::Content;
use super::scale::Scale;
use dsp::{Cu8, Samples};

/// The layouts of files and pipes that have no header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum RawFormat {
    /// IQ, unsigned bytes, as from rtl_sdr
    Cu8,
    /// IQ, signed bytes, as from hackrf_transfer
    Cs8,
    /// IQ, signed 16 bits
    Cs16,
    /// IQ, signed 32 bits
    Cs32,
    /// IQ, 32-bit floats, as from gqrx and GNU Radio
    Cf32,
    /// Mono audio, signed 16 bits, as from rtl_fm
    S16,
    /// Mono audio, 32-bit floats
    F32,
}

impl RawFormat {
    pub(super) fn layout(self) -> Layout {
        match self {
            Self::Cu8 => Layout::little_endian(Encoding::U8, 2),
            Self::Cs8 => Layout::little_endian(Encoding::I8, 2),
            Self::Cs16 => Layout::little_endian(Encoding::I16, 2),
            Self::Cs32 => Layout::little_endian(Encoding::I32, 2),
            Self::Cf32 => Layout::little_endian(Encoding::F32, 2),
            Self::S16 => Layout::little_endian(Encoding::I16, 1),
            Self::F32 => Layout::little_endian(Encoding::F32, 1),
        }
    }

    pub fn is_audio(self) -> bool {
        self.content() == Content::Audio
    }

    pub fn frame_bytes(self) -> usize {
        self.layout().frame_bytes()
    }

    /// Whole frames as they come from a receiver, whose level is left as it is.
    pub fn samples(self, bytes: &[u8]) -> Samples {
        if self == Self::Cu8 {
            return bytes.as_chunks::<2>().0.to_vec().into();
        }
        let values = self.layout().encoding.decode(bytes);
        if self.is_audio() {
            return values.into();
        }
        let pairs = values.as_chunks().0.iter();
        Vec::from_iter(pairs.map(|&[re, im]| Complex32::new(re, im))).into()
    }

    pub(super) fn content(self) -> Content {
        match self {
            Self::S16 | Self::F32 => Content::Audio,
            _ => Content::Iq,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encoding {
    U8,
    I8,
    U16,
    I16,
    I24,
    /// In the low three bytes of four.
    I24In32,
    U32,
    I32,
    F32,
    F64,
    MuLaw,
    ALaw,
}

impl Encoding {
    fn size_bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 | Self::MuLaw | Self::ALaw => 1,
            Self::U16 | Self::I16 => 2,
            Self::I24 => 3,
            Self::I24In32 | Self::U32 | Self::I32 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    /// From little-endian bytes, with full scale at 1.
    fn decode(self, bytes: &[u8]) -> Vec<f32> {
        fn each<const N: usize>(bytes: &[u8], value: impl Fn([u8; N]) -> f32) -> Vec<f32> {
            bytes
                .as_chunks()
                .0
                .iter()
                .map(|&bytes| value(bytes))
                .collect()
        }
        // Integers of any width become the top bytes of an i32.
        let integer = |bytes| i32::from_le_bytes(bytes) as f32 / -(i32::MIN as f32);
        let finite = |value: f32| if value.is_finite() { value } else { 0.0 };
        match self {
            Self::U8 => each(bytes, |[a]| integer([0, 0, 0, a ^ 0x80])),
            Self::I8 => each(bytes, |[a]| integer([0, 0, 0, a])),
            Self::U16 => each(bytes, |[a, b]| integer([0, 0, a, b ^ 0x80])),
            Self::I16 => each(bytes, |bytes| {
                f32::from(i16::from_le_bytes(bytes)) / 32_768.0
            }),
            Self::I24 => each(bytes, |[a, b, c]| integer([0, a, b, c])),
            Self::I24In32 => each(bytes, |[a, b, c, _]| integer([0, a, b, c])),
            Self::U32 => each(bytes, |[a, b, c, d]| integer([a, b, c, d ^ 0x80])),
            Self::I32 => each(bytes, integer),
            Self::F32 => each(bytes, |bytes| finite(f32::from_le_bytes(bytes))),
            Self::F64 => each(bytes, |bytes| finite(f64::from_le_bytes(bytes) as f32)),
            Self::MuLaw => each(bytes, |[code]| from_mu_law(code)),
            Self::ALaw => each(bytes, |[code]| from_a_law(code)),
        }
    }
}

/// ITU-T G.711: a sign, three bits of exponent and four of mantissa, all inverted.
fn from_mu_law(code: u8) -> f32 {
    let (exponent, mantissa) = (!code >> 4 & 7, i32::from(!code & 15));
    let size = (((2 * mantissa + 33) << exponent) - 33) as f32 / 8192.0;
    if code < 0x80 { -size } else { size }
}

/// Likewise, with every other bit inverted, and no exponent in the smallest values.
fn from_a_law(code: u8) -> f32 {
    let mantissa = i32::from((code ^ 0x55) & 15);
    let size = match (code ^ 0x55) >> 4 & 7 {
        0 => 2 * mantissa + 1,
        exponent => (2 * mantissa + 33) << (exponent - 1),
    };
    (if code < 0x80 { -size } else { size }) as f32 / 4096.0
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout {
    pub encoding: Encoding,
    pub is_big_endian: bool,
    pub channels: usize,
}

impl Layout {
    pub fn little_endian(encoding: Encoding, channels: usize) -> Self {
        Self {
            encoding,
            is_big_endian: false,
            channels,
        }
    }

    pub fn frame_bytes(self) -> usize {
        self.channels * self.encoding.size_bytes()
    }
}

/// Reads whole frames. Each read is short only at the end of the input.
pub(super) struct Pcm {
    input: Box<dyn Read + Send>,
    pub layout: Layout,
    pub length_frames: Option<u64>,
    bytes: Vec<u8>,
    scale: Scale,
    /// Pieces are used again once their readers have done, since clearing costs as much as reading.
    lent: VecDeque<Arc<Vec<Cu8>>>,
}

impl Pcm {
    /// `input` is at the first sample. With no `length_bytes`, samples last to its end.
    pub fn new(
        input: impl Read + Send + 'static,
        layout: Layout,
        length_bytes: Option<u64>,
    ) -> Self {
        Self {
            input: Box::new(input.take(length_bytes.unwrap_or(u64::MAX))),
            layout,
            length_frames: length_bytes.map(|bytes| bytes / layout.frame_bytes() as u64),
            bytes: Vec::new(),
            scale: Scale::default(),
            lent: VecDeque::new(),
        }
    }

    pub fn read_interleaved(&mut self, frames: usize) -> io::Result<Vec<f32>> {
        let Layout {
            encoding,
            is_big_endian,
            ..
        } = self.layout;
        let frame_bytes = self.layout.frame_bytes();
        self.bytes.resize(frames * frame_bytes, 0);
        let filled = fill(&mut self.input, &mut self.bytes)?;
        let bytes = &mut self.bytes[..filled - filled % frame_bytes];
        if is_big_endian {
            bytes
                .chunks_mut(encoding.size_bytes())
                .for_each(<[u8]>::reverse);
        }
        let mut samples = encoding.decode(bytes);
        if matches!(encoding, Encoding::F32 | Encoding::F64) {
            self.scale.apply(&mut samples);
        }
        Ok(samples)
    }

    pub fn has_byte_pairs(&self) -> bool {
        self.layout.channels == 2 && self.layout.encoding == Encoding::U8
    }

    /// A dongle's IQ stays bytes, which is much the cheapest to receive.
    pub fn read_byte_pairs(&mut self, frames: usize) -> io::Result<Arc<Vec<Cu8>>> {
        let returned = self
            .lent
            .pop_front_if(|piece| Arc::strong_count(piece) == 1);
        let mut piece = returned.unwrap_or_default();
        let pairs = Arc::make_mut(&mut piece);
        pairs.resize(frames, [0; 2]);
        let filled = fill(&mut self.input, pairs.as_flattened_mut())?;
        pairs.truncate(filled / 2);
        self.lent.push_back(piece.clone());
        Ok(piece)
    }
}

fn fill(input: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match input.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}
