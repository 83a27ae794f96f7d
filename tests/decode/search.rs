//! What `decode` finds out for itself: where the signal is, and how its clock runs.

use super::*;

#[test]
fn every_signal_in_the_band_is_found_with_no_flags() {
    let desk = Desk::new();
    let [above, below] = [31_000.0, -20_000.0].map(|hz| desk.fm(2, |time_s| hz - 150.0 * time_s));
    let both = above.iter().zip(below).map(|(a, b)| a.midpoint(b));
    desk.write("two.cu8", both.collect::<Vec<_>>());
    desk.succeed("decode two.cu8 --rate 96k --center 145.8M --out out");
    let kilohertz =
        |(record, _): &(Value, PathBuf)| record["frequency_hz"].as_u64().unwrap() / 2000 * 2;
    let mut found: Vec<u64> = desk.pictures("out").iter().map(kilohertz).collect();
    found.sort_unstable();
    assert_eq!(found, [145_778, 145_830]);

    desk.write("one.cu8", above);
    desk.succeed("decode one.cu8 --rate 96k --center 145.8M --frequency 145.77M --out swapped");
    assert_eq!(desk.received("swapped")["frequency_hz"], 145_770_000);
    desk.fail(
        "decode one.cu8 --rate 96k --mode pd120",
        0,
        "no picture found; it holds something like SSTV 30 kHz above",
    );
}

#[test]
fn lost_samples_are_in_the_record_and_the_log() {
    let desk = Desk::new();
    let mut wav = desk.read("sent.wav");
    let at = WAV_HEADER_BYTES + 2 * 5 * RATE_HZ;
    wav.drain(at..at + 2 * RATE_HZ / 100);
    desk.write("late.wav", wav);
    let log = desk.succeed("decode late.wav --out late").stderr;
    assert!(String::from_utf8_lossy(&log).contains("samples were lost or added once"));
    let slip = &desk.received("late")["slips"][0];
    assert!(
        (slip["offset_s"].as_f64().unwrap() - 5.0).abs() < 0.07,
        "{slip}"
    );
    assert!(
        (slip["added_s"].as_f64().unwrap() + 0.01).abs() < 3e-4,
        "{slip}"
    );
}

/// As cu8 at `RATE_HZ`.
fn on_sideband(sound: &[f64], is_upper: bool, dial_hz: f64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    let iq = sound.windows(127).zip(0..).flat_map(|(run, n)| {
        // A Hilbert transformer gives the quadrature that cancels the other sideband.
        let tap = |n: usize| (run[63 - n] - run[63 + n]) * (1.0 - n as f64 / 65.0) / n as f64;
        let quadrature = 4.0 / TAU * (1..64).step_by(2).map(tap).sum::<f64>();
        let tone = Complex32::new(run[63] as f32, quadrature as f32);
        let tone = if is_upper { tone } else { tone.conj() };
        let z = tone * dsp::phasor(dial_hz * f64::from(n) / RATE_HZ as f64);
        [z.re, z.im].map(|x| (118.0 + 40.0 * x + 20.0 * random.f32()) as u8)
    });
    iq.collect()
}

#[test]
fn either_sideband_is_found_with_no_flags() {
    let desk = Desk::new();
    for (name, dial_hz) in [("upper", 9_130.0), ("lower", -410.0)] {
        desk.write(
            "hf.cu8",
            on_sideband(&desk.sound(), name == "upper", dial_hz),
        );
        desk.succeed(&format!(
            "decode hf.cu8 --rate 48k --center 14.23M --out {name}"
        ));
        let found_hz = desk.received(name)["frequency_hz"].as_f64().unwrap() - 14.23e6;
        assert!((found_hz - dial_hz).abs() < 100.0, "{found_hz}");
    }
}

/// Its white separators pass for pulses when mirrored, and its steady tone for an FM carrier.
#[test]
fn a_dark_picture_on_a_sideband_is_not_taken_for_its_mirror_image_or_for_fm() {
    let desk = Desk::new();
    let level = |x: u32, y: u32| image::Luma([(20 + x / 8 + y / 8) as u8]);
    let dark = image::GrayImage::from_fn(320, 240, level);
    dark.save(desk.path("dark.png")).unwrap();
    desk.succeed("encode dark.png --mode robot36 --out dark.wav");
    desk.write("sent.wav", desk.read("dark.wav"));
    for (name, dial_hz) in [("lower", 2_000.0), ("upper", 15_000.0)] {
        desk.write(
            "hf.cu8",
            on_sideband(&desk.sound(), name == "upper", dial_hz),
        );
        desk.succeed(&format!(
            "decode hf.cu8 --rate 48k --center 14.23M --out {name}"
        ));
        let [(record, _)] = desk.pictures(name).try_into().unwrap();
        assert!(
            record["mode"] == "robot36" && record["complete"] == true,
            "{record}"
        );
        let found_hz = record["frequency_hz"].as_f64().unwrap() - 14.23e6;
        assert!((found_hz - dial_hz).abs() < 100.0, "{found_hz}");
    }
}

#[test]
fn doppler_that_was_left_in_is_followed_beyond_the_usual_search() {
    let desk = Desk::new();
    desk.write("a.cu8", desk.fm(1, |time_s| 8_500.0 - 100.0 * time_s));
    desk.succeed("decode a.cu8 --rate 48k --out out");
    desk.received("out");
}

#[test]
fn a_wrong_rate_is_seen_through_and_said() {
    let desk = Desk::new();
    for (stated_hz, said) in [(44_100_u32, "48000"), (24_000, "48000")] {
        let mut wav = desk.read("sent.wav");
        wav[24..28].copy_from_slice(&stated_hz.to_le_bytes());
        desk.write("a.wav", wav);
        desk.fail(
            &format!("decode a.wav --out {stated_hz}"),
            0,
            &format!("decoded at {said}"),
        );
        desk.received(&stated_hz.to_string());
    }
}

#[test]
fn a_clock_that_is_far_off_is_measured() {
    let desk = Desk::new();
    let mut wav = desk.read("sent.wav");
    wav[24..28].copy_from_slice(&49_300_u32.to_le_bytes());
    desk.write("a.wav", wav);
    desk.succeed("decode a.wav --out out");
    let ppm = desk.received("out")["clock_error_ppm"].as_f64().unwrap();
    assert!(
        (ppm - 1e6 * (48_000.0 / 49_300.0 - 1.0)).abs() < 100.0,
        "{ppm}"
    );
}

#[test]
fn a_satellites_doppler_is_taken_out() {
    let desk = Desk::new();
    desk.configure("rtl_tcp://127.0.0.1:1234");
    let passes = desk
        .succeed("passes --from 2026-06-17T00:00:00Z --hours 24 --json")
        .stdout;
    let passes: Vec<Value> = serde_json::from_slice(&passes).unwrap();
    let high = passes
        .iter()
        .find(|pass| pass["max_elevation"].as_f64() > Some(50.0));
    let rise = high.unwrap()["aos"].as_str().unwrap();
    // On rising for a high pass, the ISS closes in at 6.9 km/s, which is 10 kHz here.
    desk.write("a.cu8", desk.fm(5, |_| 50_000.0 + 10_000.0));

    let decode = "decode a.cu8 --rate 240k --satellite iss --out out";
    desk.fail(decode, 2, "add --center");
    desk.fail(&format!("{decode} --center 435M"), 2, "no downlink");
    desk.fail(&format!("{decode} --center 437.5M"), 2, "add --start");
    desk.succeed(&format!("{decode} --center 437.5M --start {rise}"));
    let record = desk.received("out");
    assert_starts(&record, rise);
    assert_eq!(record["satellite"], "iss");
    assert_eq!(record["frequency_hz"], 437_550_000);
    assert!(
        record["frequency_error_hz"].as_f64().unwrap().abs() < 300.0,
        "{record}"
    );

    let beacon = "\n[[beacon]]\nfrequency_hz = 437_800_000";
    desk.write("satellites/iss.toml", [SATELLITE, beacon].concat());
    desk.succeed(&format!(
        "decode a.cu8 --rate 240k --satellite iss --out repeater --center 437.75M --start {rise}"
    ));
    assert_eq!(desk.received("repeater")["frequency_hz"], 437_800_000);
}
