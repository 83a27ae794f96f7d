//! `sstvd run` and `sstvd status`, in real time against an `rtl_tcp` server on loopback.

mod beacons;
#[path = "../common/mod.rs"]
pub mod common;
mod hangup;
mod kills;
pub mod kit;
mod operation;
mod reception;
mod sharing;
mod sound;
mod watching;
