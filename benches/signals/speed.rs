//! CPU and memory on a dongle's bytes at 1.024 MS/s, with a real pass's Doppler shift.

use std::fs::{self, File};
use std::io::{BufWriter, Write};

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, TimeDelta, Utc};
use num_complex::Complex32;
use sstvd::{Elements, Encoder, Observer, Pass, Predictor};

use crate::kit::Bench;
use dsp::simulation::{FmModulator, Noise, Transmitter};
use dsp::{CNR_BANDWIDTH_HZ, phasor};
use sstv::test_slide;

/// The audio is made at an eighth of this and held, which only dulls it a little.
const RATE_HZ: u32 = 1_024_000;
const HELD_SAMPLES: usize = 8;
const DOWNLINK_HZ: f64 = 437_550_000.0;
const CENTRE_HZ: f64 = 437_350_000.0;
const PAUSE_S: usize = 120;
const NOISE_STEPS: f64 = 8.0;
const MOST_MEMORY_MB: f64 = 100.0;
const TLE: [&str; 2] = [
    "1 25544U 98067A   26168.18949189  .00009113  00000+0  17172-3 0  9996",
    "2 25544  51.6332 300.0813 0004737 195.1146 164.9702 15.49273435571752",
];
const STATION: &str = "[station]\nlatitude = 52.1\nlongitude = 4.3\n[receiver]\nsource = 'rtlsdr'\n\
    [elements]\nsources = ['iss.tle']\n[output]\ndirectory = 'passes'\n";
const SATELLITE: &str =
    "name = 'ISS'\nnorad_id = 25544\n[[downlink]]\nfrequency_hz = 437_550_000\n";

pub fn table(bench: &Bench) -> Result<()> {
    fs::create_dir(bench.path("satellites"))?;
    for (name, text) in [
        ("iss.tle", &*TLE.join("\n")),
        ("sstvd.toml", STATION),
        ("satellites/iss.toml", SATELLITE),
    ] {
        fs::write(bench.path(name), text)?;
    }
    let elements = Elements::from_tle(TLE[0], TLE[1])?;
    let predictor = Predictor::new(&elements, Observer::new(52.1, 4.3, 0.0));
    let passes = predictor.passes(elements.epoch(), elements.epoch() + TimeDelta::days(2), 0.0);
    let pass = passes
        .iter()
        .find(|pass| pass.max_elevation_deg > 60.0)
        .context("no high pass")?;
    let whole_s = (pass.los - pass.aos).num_seconds() as usize;
    let before_peak = pass.culmination - TimeDelta::seconds(20);

    println!("                          seconds  pictures  % of a core  limit  peak MB");
    let mut within_limits = true;
    for (name, start, seconds, peak_cnr_db, limit) in [
        ("Whole pass, peak 25 dB", pass.aos, whole_s, 25.0, 1.0),
        (
            "Listening to nothing",
            pass.aos,
            200,
            f32::NEG_INFINITY,
            1.0,
        ),
        ("A picture at -3 dB", before_peak, 40, -3.0, 8.0),
    ] {
        record(bench, &predictor, pass, start, seconds, peak_cnr_db)?;
        let (cpu_s, peak_mb) = decode(bench, start)?;
        let (share, pictures) = (100.0 * cpu_s / seconds as f64, bench.take_pictures()?.len());
        println!("{name:25} {seconds:7} {pictures:9} {share:12.2} {limit:6.1} {peak_mb:8.0}");
        ensure!(
            (pictures > 0) == peak_cnr_db.is_finite(),
            "the wrong number of pictures"
        );
        within_limits &= share <= limit && peak_mb < MOST_MEMORY_MB;
    }
    ensure!(within_limits, "over a limit");
    Ok(())
}

/// Robot 36 with the ISS's pauses, weaker with distance.
fn record(
    bench: &Bench,
    predictor: &Predictor,
    pass: &Pass,
    start: DateTime<Utc>,
    seconds: usize,
    peak_cnr_db: f32,
) -> Result<()> {
    let (rate_hz, audio_rate_hz) = (f64::from(RATE_HZ), RATE_HZ / HELD_SAMPLES as u32);
    let sound: Vec<f32> =
        Encoder::new("robot36".parse()?, &test_slide(320, 240, 1), audio_rate_hz)?.collect();
    let (mut modulator, mut noise) = (
        FmModulator::new(rate_hz, Transmitter::default()),
        Noise::new(1, rate_hz),
    );
    let nearest_km = predictor
        .look(pass.culmination)
        .context("no orbit")?
        .range_km;
    let scale = (NOISE_STEPS * (CNR_BANDWIDTH_HZ / rate_hz).sqrt()) as f32;
    let mut file = BufWriter::new(File::create(bench.path("pass.cu8"))?);
    let (mut turns, per_ms) = (0.0, RATE_HZ as usize / 1000);
    for ms in 0..seconds * 1000 {
        let look = predictor
            .look(start + TimeDelta::milliseconds(ms as i64))
            .context("no orbit")?;
        let strength = 10f32.powf(peak_cnr_db / 20.0) * (nearest_km / look.range_km) as f32;
        let turns_per_sample = (DOWNLINK_HZ + look.doppler_hz(DOWNLINK_HZ) - CENTRE_HZ) / rate_hz;
        for n in ms * per_ms..(ms + 1) * per_ms {
            turns += turns_per_sample;
            let audio =
                sound.get(n / HELD_SAMPLES % (sound.len() + PAUSE_S * audio_rate_hz as usize));
            let carrier = audio.map_or(Complex32::ZERO, |audio| {
                modulator.next(*audio) * phasor(turns) * strength
            });
            let sample = scale * (carrier + noise.sample());
            file.write_all(&[sample.re, sample.im].map(|part| (part + 127.9) as u8))?;
        }
    }
    Ok(file.flush()?)
}

fn decode(bench: &Bench, start: DateTime<Utc>) -> Result<(f64, f64)> {
    let (start, rate, centre) = (
        start.to_rfc3339(),
        RATE_HZ.to_string(),
        CENTRE_HZ.to_string(),
    );
    let station = ["pass.cu8", "--config", "sstvd.toml", "--satellite", "iss"];
    bench.cost(
        &[
            &station[..],
            &["--start", &start, "--rate", &rate, "--center", &centre],
        ]
        .concat(),
    )
}
