//! What a watch costs over days: CPU, memory and bytes written.
//!
//! `cargo bench --features watch-soak --bench watch_soak [-- HOURS]`, on Linux. A station in this
//! process takes 48 hours of narrow IQ, with a picture every 9.6 minutes, as fast as it can. Then
//! the real daemon runs a quiet watch beside a silent pass, in real time on simulated dongles.

#[path = "../tests/common/mod.rs"]
pub mod common;
#[path = "../tests/daemon/kit/mod.rs"]
pub mod kit;
#[path = "common/memory.rs"]
mod memory;
#[path = "common/usage.rs"]
mod usage;

use std::fs;
use std::process::{self, ExitCode};
use std::thread;
use std::time::Duration;

use common::RtlTcp;
use dsp::simulation::{FmModulator, Noise, Transmitter};
use kit::Site;
use kit::sky::Satellite;
use num_complex::Complex32;
use sstv::{EncoderOptions, ToneEncoder};
use usage::{Usage, stays_flat};

const CALLING_HZ: f64 = 144_500_000.0;
const RATE_HZ: usize = 32_000;
const PERIOD_S: usize = 576;
const PAUSE_BEFORE_S: usize = 100;
const CNRS_DB: [f32; 5] = [25.0, 15.0, 10.0, 5.0, 0.0];
/// Fresh noise would take more CPU than the station does, so each second is cut from this much.
const NOISE_S: usize = 8;
const QUIET_S: u64 = 120;
/// Two daemons that do the same differ by this much.
const CPU_SLACK: f64 = 1.1;

fn soak(hours: usize) -> bool {
    let site = Site::default();
    let receiver = format!(
        "source = 'command'\ncommand = ['unused', '{{frequency_hz}}']\n\
         sample_format = 'cf32'\nsample_rate_hz = {RATE_HZ}"
    );
    site.configure_watch(CALLING_HZ, &receiver);
    let (rate_hz, slide) = (RATE_HZ as f64, sstv::test_slide(320, 240, 1));
    let sound = ToneEncoder::new(
        "robot36".parse().unwrap(),
        &slide,
        rate_hz,
        &EncoderOptions::default(),
    );
    let mut modulator = FmModulator::new(rate_hz, Transmitter::default());
    let picture = Vec::from_iter(sound.map(|sample| modulator.next(sample)));
    let (mut noise, mut random) = (Noise::new(1, rate_hz), fastrand::Rng::with_seed(1));
    let noise = Vec::from_iter((0..NOISE_S * RATE_HZ).map(|_| 0.01 * noise.sample()));

    let (before, mut history) = (Usage::of(process::id()), Vec::new());
    println!("hours  CPU s  added MB  threads  descriptors  written MB");
    let second = |time_s: usize| {
        if time_s % PERIOD_S == PAUSE_BEFORE_S - 1 {
            history.push(Usage::of(process::id()));
        }
        if (time_s + 1).is_multiple_of(hours * 3600 / 8) {
            let now = Usage::of(process::id());
            println!(
                "{:5.1}  {:5.0}  {:8.1}  {:7}  {:11}  {:10.1}",
                (time_s + 1) as f64 / 3600.0,
                now.cpu_s - before.cpu_s,
                now.resident_mb - before.resident_mb,
                now.threads,
                now.descriptors,
                now.written_mb - before.written_mb
            );
        }
        let turn = Complex32::cis(std::f32::consts::TAU * random.f32());
        let cut = &noise[random.usize(..noise.len() - RATE_HZ)..][..RATE_HZ];
        let mut samples = Vec::from_iter(cut.iter().map(|sample| sample * turn));
        let amplitude = 0.01 * 10_f32.powf(CNRS_DB[time_s / PERIOD_S % CNRS_DB.len()] / 20.0);
        let sent = (time_s % PERIOD_S).checked_sub(PAUSE_BEFORE_S);
        let sent = sent.and_then(|since_s| picture.get(since_s * RATE_HZ..));
        for (sample, sent) in samples.iter_mut().zip(sent.unwrap_or_default()) {
            *sample += amplitude * sent;
        }
        samples
    };
    let periods = hours * 3600 / PERIOD_S;
    sstvd::run_fast(
        &site.path().join("sstvd.toml"),
        (0..periods * PERIOD_S).map(second),
    )
    .unwrap();

    let pictures = site.pictures("calling");
    let whole = pictures
        .iter()
        .filter(|(_, about)| about["complete"] == true)
        .count();
    let files = site.files("calling").into_iter();
    let kept_bytes: u64 = files.map(|file| file.metadata().unwrap().len()).sum();
    let (saved, kept_mb) = (pictures.len(), kept_bytes as f64 / 1e6);
    println!("pictures: {saved} of {periods}, {whole} of them whole, in {kept_mb:.1} MB");
    stays_flat(&history) && (saved, whole) == (periods, periods)
}

/// For FM and for sideband, a silent pass and then a quiet watch.
fn quiet() -> bool {
    let (dongles, sites) = (
        [(); 4].map(|()| RtlTcp::noise()),
        [(); 4].map(|()| Site::default()),
    );
    for (n, (watch_hz, flowgraph)) in [(0, (CALLING_HZ, "fm")), (2, (14.23e6, "ssb"))] {
        let satellite = Satellite::up("iss", 1, 145.8e6);
        let text = format!("{}flowgraph = '{flowgraph}'", satellite.toml());
        sites[n].configure(&dongles[n].source(), "", "");
        sites[n].set_satellites(&[satellite]);
        fs::write(sites[n].path().join("satellites/iss.toml"), text).unwrap();
        sites[n + 1].configure_watch(watch_hz, &format!("source = '{}'", dongles[n + 1].source()));
    }
    let daemons = sites.each_ref().map(Site::start);
    let usages = |wait_s| {
        thread::sleep(Duration::from_secs(wait_s));
        daemons
            .each_ref()
            .map(|daemon| Usage::of(daemon.process.id()))
    };
    let (before, after) = (usages(20), usages(QUIET_S));
    let cpu_s = |n: usize| after[n].cpu_s - before[n].cpu_s;
    let written_kb = |n: usize| 1e3 * (after[n].written_mb - before[n].written_mb);
    println!("\nin {QUIET_S} s at 1.024 MS/s   CPU s  resident MB  written kB");
    for (n, name) in [
        "a silent FM pass",
        "a quiet FM watch",
        "a silent USB pass",
        "a quiet USB watch",
    ]
    .iter()
    .enumerate()
    {
        let (cpu_s, resident_mb, written_kb) = (cpu_s(n), after[n].resident_mb, written_kb(n));
        println!("{name:23}{cpu_s:7.2}  {resident_mb:11.1}  {written_kb:10.0}");
    }
    [1, 3]
        .into_iter()
        .all(|n| cpu_s(n) <= CPU_SLACK * cpu_s(n - 1) && written_kb(n) == 0.0)
}

fn main() -> ExitCode {
    // `cargo test --all-targets` starts benchmarks too, without this flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    let hours = std::env::args().find_map(|argument| argument.parse().ok());
    match [soak(hours.unwrap_or(48).max(1)), quiet()] {
        [true, true] => ExitCode::SUCCESS,
        _ => ExitCode::FAILURE,
    }
}
