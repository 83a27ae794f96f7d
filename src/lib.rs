//! Receives SSTV pictures from the ISS and other satellites.

mod archive;
mod cli;
mod config;
mod dsp;
mod elements;
mod flowgraph;
mod notify;
mod orbit;
mod radio;
mod recording;
mod rotator;
mod simulation;
mod sstv;
mod stack;
mod station;
mod web;

#[doc(hidden)]
pub use cli::main;
