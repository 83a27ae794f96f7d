//! Receives SSTV pictures from the ISS and other satellites.
//!
//! Most of this crate is the `sstvd` command. As a library it offers the SSTV [`Decoder`] and
//! [`Encoder`], and the pass [`Predictor`].
//!
//! ```
//! let mode: sstvd::Mode = "robot8bw".parse()?;
//! let grey = vec![200; 3 * (mode.width() * mode.height()) as usize];
//! let audio: Vec<f32> = sstvd::Encoder::new(mode, &grey, 8000)?.collect();
//!
//! let mut decoder = sstvd::Decoder::new(8000)?;
//! let mut pictures = decoder.push(&audio);
//! pictures.extend(decoder.finish());
//! assert_eq!(pictures[0].mode, mode);
//! assert!(pictures[0].rgb[3 * (160 * 60 + 80)].abs_diff(200) <= 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Unoptimised, it is too slow to keep up with a signal. So add this to your `Cargo.toml`, which
//! optimises your dependencies in debug builds too:
//!
//! ```toml
//! [profile.dev.package."*"]
//! opt-level = 2
//! ```

mod archive;
mod cli;
mod config;
mod elements;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod http;
mod notify;
mod pipeline;
mod radio;
mod rotator;
mod stack;
mod station;
mod web;
mod words;

#[doc(hidden)]
pub use cli::main;
pub use orbit::{Elements, ElementsError, Look, Observer, Pass, Predictor};
pub use sstv::{
    Decoder, DecoderBuilder, Encoder, IqDecoder, Mode, Picture, SstvError, UnknownMode,
};
#[cfg(feature = "watch-soak")]
#[doc(hidden)]
pub use station::run_fast;
