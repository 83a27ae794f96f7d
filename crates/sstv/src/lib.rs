//! Decodes and encodes slow-scan television in 43 modes. It does no I/O.
//!
//! ```
//! let mode: sstvd_sstv::Mode = "robot8bw".parse()?;
//! let grey = vec![200; 3 * (mode.width() * mode.height()) as usize];
//! let audio: Vec<f32> = sstvd_sstv::Encoder::new(mode, &grey, 8000)?.collect();
//!
//! let mut decoder = sstvd_sstv::Decoder::new(8000)?;
//! let mut pictures = decoder.push(&audio);
//! pictures.extend(decoder.finish());
//! assert_eq!(pictures[0].mode, mode);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Choose a mode, or switch denoising off | [`Decoder::builder`] |
//! | Receive FM from IQ, down to well below the noise | [`IqDecoder`], as in `examples/iq.rs` |
//! | Show a picture while it arrives | [`Decoder::preview`], as in `examples/previews.rs` |
//! | Make one cleaner picture from several copies | [`Picture::merge`] |
//! | Keep a picture so that it can be merged later | [`Picture::to_measured`] |
//!
//! Unoptimised, it is too slow to keep up with a signal. So add this to your `Cargo.toml`, which
//! optimises your dependencies in debug builds too:
//!
//! ```toml
//! [profile.dev.package."*"]
//! opt-level = 2
//! ```
//!
//! What these pages do not show is shared with sstvd's other crates, and is no interface.

mod calibration;
mod capture;
mod chroma;
mod clock;
mod colour;
mod counting;
mod decoder;
mod denoise;
mod encoder;
mod expectations;
mod framing;
mod fsk_id;
mod header;
mod history;
mod interface;
mod layout;
mod measurements;
mod modes;
mod pace;
mod pitch;
mod plausibility;
mod raster;
mod reception;
mod render;
mod restoration;
#[doc(hidden)]
pub mod simulation;
mod slide;
mod slips;
#[doc(hidden)]
pub mod stacking;
#[doc(hidden)]
pub mod stored;
mod sync;
#[cfg(test)]
mod tests;
mod tracker;
mod train;
mod tuned;
mod tuning;

pub use self::interface::{Decoder, DecoderBuilder, Encoder, IqDecoder, Picture, SstvError};
pub use self::modes::{Mode, UnknownMode};
#[doc(hidden)]
pub use self::{
    capture::{Capture, Placement},
    colour::ColourRange,
    decoder::{DecoderOptions, Event, ToneDecoder},
    encoder::{EncoderOptions, ToneEncoder},
    fsk_id::{LONGEST_FSK_ID, is_fsk_id_character},
    measurements::{Measurements, Plane},
    reception::{Effort, Reception},
    render::Denoise,
    slide::test_slide,
    slips::Slip,
    tuning::Tones,
};
