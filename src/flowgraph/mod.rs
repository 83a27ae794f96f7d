//! Receive chains as FutureSDR flowgraphs.
//!
//! A [`Chain`] is a checked `flowgraphs/*.toml`. A [`Branch`] aims one at a signal. A [`Run`] is
//! one or more branches on one source: push [`Samples`] into its [`Feed`], and get [`Event`]s.

mod blocks;
mod branch;
mod build;
mod chain;
mod feed;
mod link;
mod run;
mod runtime;
mod stages;
mod taps;
#[cfg(test)]
mod tests;

pub(crate) use crate::recording::Samples;
pub(crate) use branch::{Branch, Doppler, Event, Level, Taps, WaterfallRow, dongle_search_hz};
pub(crate) use chain::Chain;
pub(crate) use feed::{Feed, Pace};
pub(crate) use run::Run;
