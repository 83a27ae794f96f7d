//! Runs 500 short passes through the real daemon, and checks that it does not grow.
//!
//! `cargo bench --bench soak [-- PASSES]`, on Linux. Passes come in real time, a batch at once on
//! neighbouring channels; between batches the dongle is closed and the configuration reloaded.

#[path = "../tests/common/mod.rs"]
pub mod common;
#[path = "../tests/daemon/kit/mod.rs"]
pub mod kit;
#[path = "common/memory.rs"]
mod memory;
#[path = "common/usage.rs"]
pub mod usage;

use std::process::ExitCode;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use common::RtlTcp;
use kit::Site;
use kit::sky::{Satellite, Slide, Transmission, now_s};
use rustix::process::Signal;
use usage::{Usage, stays_flat};

const BATCH: u32 = 10;
/// These many of each batch send a picture.
const SENDERS: usize = 2;
const PASS_S: f64 = 14.0;
const IDLE_S: u64 = 60;

fn batch(number: u32) -> Vec<Satellite> {
    let rise_s = now_s() + 1.0;
    let satellite = |index: u32| {
        let (id, norad_id) = (format!("s{index}"), 1 + number * BATCH + index);
        let frequency_hz = 145.8e6 + 100e3 * f64::from(index.min(SENDERS as u32));
        Satellite::passing(
            &format!("{id}-{number}"),
            norad_id,
            frequency_hz,
            rise_s,
            rise_s + PASS_S,
        )
    };
    (0..BATCH).map(satellite).collect()
}

fn main() -> ExitCode {
    // `cargo test --all-targets` starts benchmarks too, without this flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    let passes = std::env::args().find_map(|argument| argument.parse().ok());
    let batches = passes.unwrap_or(500_u32).div_ceil(BATCH).max(4);
    let site = Site::default();
    let slide = Slide::new(site.path(), "robot8bw", 1);
    let on_air = Arc::new(Mutex::new(Vec::<(Transmission, f64)>::new()));
    let sky = on_air.clone();
    let dongle = RtlTcp::start(move |tuning, time_s, out| {
        for (transmission, turns) in sky.lock().unwrap().iter_mut() {
            transmission.add(tuning.centre_hz, tuning.rate_hz, time_s, turns, out);
        }
    });
    site.configure(
        &dongle.source(),
        "",
        "keep_audio = true\n[web]\nlisten = \"127.0.0.1:0\"",
    );
    site.set_satellites(&[Satellite::passing(
        "none",
        99_999,
        145.8e6,
        now_s() + 900.0,
        now_s() + 990.0,
    )]);
    let mut daemon = site.start();
    site.wait_for_status("the start", |status| status.is_object());

    println!("passes  pictures  resident MB  threads  descriptors");
    let mut history = Vec::new();
    for number in 0..batches {
        let satellites = batch(number);
        let send = |satellite| (Transmission::once(satellite, &slide, now_s() + 1.5), 0.0);
        *on_air.lock().unwrap() = satellites[..SENDERS].iter().map(send).collect();
        site.set_satellites(&satellites);
        daemon.signal(Signal::HUP);
        let passes = (number + 1) * BATCH;
        site.wait_for_status("the batch to end", |status| {
            status["totals"]["passes"] == passes
        });
        // The dongle's thread and the stacks take a moment more.
        thread::sleep(Duration::from_secs(2));
        let now = Usage::of(daemon.process.id());
        history.push(now);
        if (number + 1) % batches.div_ceil(10) == 0 {
            let pictures = site.status()["totals"]["pictures"].to_string();
            let Usage {
                resident_mb,
                threads,
                descriptors,
                ..
            } = now;
            println!(
                "{passes:6}  {pictures:>8}  {resident_mb:11.1}  {threads:7}  {descriptors:11}"
            );
        }
    }
    let before = Usage::of(daemon.process.id());
    thread::sleep(Duration::from_secs(IDLE_S));
    println!(
        "CPU in {IDLE_S} s between passes: {:.2} s",
        Usage::of(daemon.process.id()).cpu_s - before.cpu_s
    );
    let pictures = site.status()["totals"]["pictures"].as_u64().unwrap();
    daemon.stop();

    let sent = u64::from(batches) * SENDERS as u64;
    println!("pictures: {pictures} of {sent}");
    match stays_flat(&history) && pictures == sent {
        true => ExitCode::SUCCESS,
        false => ExitCode::FAILURE,
    }
}
