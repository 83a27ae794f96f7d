//! Slow-scan television: modes, encoder and decoder. No I/O.

mod capture;
mod chroma;
mod clock;
mod colour;
mod decoder;
mod denoise;
mod encoder;
mod expectations;
mod framing;
mod fsk_id;
mod header;
mod history;
mod layout;
mod measurements;
mod modes;
mod raster;
mod slide;
mod sync;
#[cfg(test)]
mod tests;
mod tracker;
mod train;

pub(crate) use self::capture::{Capture, Effort, Placement, Reception};
pub(crate) use self::colour::ColourRange;
pub(crate) use self::decoder::{Decoder, DecoderOptions, Event, Tones};
pub(crate) use self::encoder::{Encoder, EncoderOptions};
pub(crate) use self::fsk_id::{LONGEST_FSK_ID, is_fsk_id_character};
pub(crate) use self::measurements::{Denoise, Measurements, Plane};
pub use self::modes::{Mode, UnknownMode};
pub(crate) use self::slide::test_slide;
