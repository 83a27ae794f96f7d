//! [FutureSDR](https://www.futuresdr.org) blocks that receive SSTV, for any flowgraph.
//!
//! | From | Blocks |
//! |---|---|
//! | FM in IQ | [`downconvert`], [`doppler`] if need be, [`carrier_search`], [`fm_demodulator`], [`sstv_decoder`] |
//! | Audio | [`tone_filter`], [`sstv_decoder`] |
//!
//! `examples/own_flowgraph.rs` puts them between FutureSDR's own blocks. Without a flowgraph,
//! `IqDecoder` in the crate `sstvd-sstv` is the same receiver.
//!
//! Unoptimised, it is too slow to keep up with a signal. So add this to your `Cargo.toml`, which
//! optimises your dependencies in debug builds too:
//!
//! ```toml
//! [profile.dev.package."*"]
//! opt-level = 2
//! ```
//!
//! What these pages do not show is how sstvd itself runs them, and is no interface: a `Branch` tunes
//! a `Chain` to a signal, and a `Run` takes samples through its `Feed` and gives `Event`s.

mod blocks;
mod branch;
mod build;
mod chain;
mod feed;
mod interface;
mod link;
mod ports;
mod run;
mod runtime;
mod stages;
mod taps;
#[cfg(test)]
mod tests;

pub use self::blocks::{Sink, Transform};
pub use self::interface::*;
#[doc(hidden)]
pub use self::{
    branch::{
        Branch, Doppler, Event, Level, Taps, WaterfallRow, dongle_dial_search_hz, dongle_search_hz,
    },
    chain::{Chain, Step},
    feed::{Feed, Pace},
    run::{IQ_RATES_HZ, Run},
};
