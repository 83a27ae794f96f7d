//! `sstvd encode`, `decode` and `listen`, as a user runs them.

#[path = "../common/mod.rs"]
pub mod common;
mod search;

use std::f64::consts::TAU;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};

use chrono::{DateTime, Utc};
use common::{RtlTcp, wait_until};
use image::{GrayImage, Luma};
use num_complex::Complex32;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

const RATE_HZ: usize = 48_000;
const WAV_HEADER_BYTES: usize = 44;
/// Calling tones and header come first.
const FIRST_ROW_S: f64 = 1.71;

const STATION: &str = r#"
station = { latitude = 52.1, longitude = 4.3 }
receiver = { source = "SOURCE", sample_rate_hz = 250_000 }
elements = { sources = ["iss.tle"] }
output = { directory = "passes" }
"#;
const SATELLITE: &str = "
norad_id = 25544
min_elevation = 0
[[downlink]]
frequency_hz = 145_800_000
[[downlink]]
frequency_hz = 437_550_000
";
const ELEMENTS: &str = "\
1 25544U 98067A   26168.18949189  .00009113  00000+0  17172-3 0  9996
2 25544  51.6332 300.0813 0004737 195.1146 164.9702 15.49273435571752
";

/// A folder with a picture, `sent.png`, and its sound in an eight-second mode, `sent.wav`.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(TempDir::new().unwrap());
        sent().save(desk.path("sent.png")).unwrap();
        desk.succeed("encode sent.png --mode robot8bw --fsk-id n0call --out sent.wav");
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(crate::common::sstvd());
        command.args(words.split(' ')).current_dir(&self.0);
        command
    }

    /// Its standard error goes to `log.txt`.
    fn spawn(&self, words: &str) -> Running {
        let log = fs::File::create(self.path("log.txt")).unwrap();
        let mut command = self.command(words);
        Running(
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .stderr(log)
                .spawn()
                .unwrap(),
        )
    }

    fn log(&self) -> String {
        String::from_utf8(self.read("log.txt")).unwrap()
    }

    #[track_caller]
    fn succeed(&self, words: &str) -> Output {
        let output = self.command(words).output().unwrap();
        assert!(
            output.status.success(),
            "{words}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        output
    }

    #[track_caller]
    fn fail(&self, words: &str, status: i32, expected: &str) {
        let output = self.command(words).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "{words}: {message}");
        assert!(message.contains(expected), "{words}: {message}");
    }

    /// A station that follows the ISS on both its downlinks.
    fn configure(&self, source: &str) {
        self.write("sstvd.toml", STATION.replace("SOURCE", source));
        self.write("iss.tle", ELEMENTS);
        fs::create_dir(self.path("satellites")).unwrap();
        self.write("satellites/iss.toml", SATELLITE);
    }

    fn sound(&self) -> Vec<f64> {
        let wav = self.read("sent.wav");
        let samples = wav[WAV_HEADER_BYTES..].as_chunks().0.iter();
        samples
            .map(|bytes| f64::from(i16::from_le_bytes(*bytes)) / 26_000.0)
            .collect()
    }

    /// The sound as cu8 at `RATE_HZ` times `factor`, on a carrier at `carrier_hz(time_s)`.
    fn fm(&self, factor: usize, carrier_hz: impl Fn(f64) -> f64) -> Vec<u8> {
        let rate_hz = (factor * RATE_HZ) as f64;
        let mut random = fastrand::Rng::with_seed(1);
        let mut phase = 0.0;
        let audio = self
            .sound()
            .into_iter()
            .flat_map(|x| std::iter::repeat_n(x, factor));
        let iq = audio.zip(0..).flat_map(|(audio, n)| {
            phase += TAU * (carrier_hz(f64::from(n) / rate_hz) + 4_000.0 * audio) / rate_hz;
            [phase.cos(), phase.sin()].map(|x| (118.0 + 40.0 * x + 20.0 * random.f64()) as u8)
        });
        iq.collect()
    }

    /// The record of each picture in a folder, with its PNG.
    fn pictures(&self, folder: &str) -> Vec<(Value, PathBuf)> {
        let files = fs::read_dir(self.path(folder)).into_iter().flatten();
        let records = files.map(|entry| entry.unwrap().path());
        let records = records.filter(|path| path.extension().is_some_and(|end| end == "json"));
        let read = |path: &Path| serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
        records
            .map(|path| (read(&path), path.with_extension("png")))
            .collect()
    }

    /// The record of the one picture in a folder, which must look like the one sent.
    #[track_caller]
    fn received(&self, folder: &str) -> Value {
        let [(record, png)] = self.pictures(folder).try_into().unwrap();
        let picture = image::open(png).unwrap().into_luma8();
        assert_eq!(picture.dimensions(), sent().dimensions());
        let errors = picture
            .iter()
            .zip(sent().into_raw())
            .map(|(a, b)| f64::from(a.abs_diff(b)));
        let mean_error = errors.sum::<f64>() / picture.len() as f64;
        assert!(mean_error < 8.0, "{mean_error}");
        record
    }
}

struct Running(Child);

impl Running {
    fn interrupt(&mut self) -> Option<i32> {
        kill_process(Pid::from_child(&self.0), Signal::INT).unwrap();
        // `wait` would close the pipe, which ends a decoder too.
        let _pipe = self.0.stdin.take();
        wait_until(60, "the exit", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn sent() -> GrayImage {
    GrayImage::from_fn(160, 120, |x, y| Luma([(30 + x / 2 + y) as u8]))
}

#[track_caller]
fn assert_starts(record: &Value, input_start: &str) {
    let time = |text: &str| text.parse::<DateTime<Utc>>().unwrap();
    let offset = time(record["start"].as_str().unwrap()) - time(input_start);
    assert!(
        (offset.as_seconds_f64() - FIRST_ROW_S).abs() < 0.05,
        "{record}"
    );
}

#[test]
fn what_is_encoded_is_decoded_and_nothing_is_overwritten() {
    let desk = Desk::new();
    let printed = String::from_utf8(desk.succeed("decode sent.wav --out out").stdout).unwrap();
    assert_eq!(printed, "out/sent_00001s_robot8bw.png\n");
    let record = desk.received("out");
    assert_eq!(
        (&record["start"], &record["fsk_id"]),
        (&Value::Null, &"N0CALL".into())
    );

    desk.succeed("decode sent.wav --out out --denoise off --colour-range full");
    let mut records: Vec<_> = desk
        .pictures("out")
        .into_iter()
        .map(|(record, _)| record)
        .collect();
    records.retain(|other| *other != record);
    let [second] = records.try_into().unwrap();
    assert_eq!(
        (&second["denoise"], &second["colour_range"]),
        (&"off".into(), &"full".into())
    );
    desk.fail("encode sent.png --out sent.wav", 1, "sent.wav exists");
}

#[test]
fn one_bad_file_does_not_stop_the_rest() {
    let desk = Desk::new();
    desk.write("empty.wav", "");
    fs::create_dir(desk.path("bare")).unwrap();
    desk.write("МКС 🛰.WAV", desk.read("sent.wav"));
    let mut command = desk.command("decode --out out empty.wav missing.mp3 sent.png bare");
    let output = command.arg("МКС 🛰.WAV").output().unwrap();
    let log = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{log}");
    for expected in [
        "empty.wav: it is empty",
        "missing.mp3: cannot open",
        "a folder",
        "4 of 5",
    ] {
        assert!(log.contains(expected), "{log}");
    }
    assert_eq!(desk.received("out")["recording"], "МКС 🛰.WAV");
}

#[test]
fn no_picture_is_said_and_is_no_failure() {
    let log = Desk::new().succeed("decode sent.wav --mode pd120").stderr;
    assert!(
        String::from_utf8(log)
            .unwrap()
            .contains("sent.wav: no picture found")
    );
}

#[test]
fn what_is_missing_or_wrong_is_named() {
    let desk = Desk::new();
    desk.write("a.cu8", [127; 4_000]);
    desk.fail(
        "decode a.cu8",
        2,
        "a.cu8: its sample rate is unknown; add --rate",
    );
    desk.fail("decode a.cu8 --rate 900M", 1, "resample it");
    desk.fail("decode sent.png", 2, "--format");
    desk.fail("decode sent.wav --iq", 2, "leave out --iq");
    desk.fail("decode sent.wav --flowgraph fm", 2, "this is audio");
    desk.fail(
        "decode sent.wav --flowgraph sent.toml",
        2,
        "sent.toml: cannot read",
    );
    desk.fail("decode sent.wav --start 10:00", 2, "is not a time");
    desk.fail(
        "decode a.cu8 --rate 250k --center 145.8M --frequency 437M",
        2,
        "145.675 to 145.925",
    );
    desk.fail(
        "decode sent.wav --out sent.png",
        1,
        "another folder with --out",
    );
    desk.fail("encode sent.wav", 1, "sent.wav: cannot read it as a PNG");
    desk.fail("encode sent.png --rate 100", 2, "8000 to 192000");
}

#[test]
fn another_programs_config_toml_is_ignored() {
    let desk = Desk::new();
    desk.write(
        "config.toml",
        "log_level = \"chatty\"\nqueue_size = \"huge\"\n",
    );
    let mut command = desk.command("decode sent.wav --out out");
    assert!(
        command
            .env("TMPDIR", desk.path("nowhere"))
            .output()
            .unwrap()
            .status
            .success()
    );
    desk.received("out");
}

#[test]
fn a_name_gives_rate_centre_and_local_time() {
    let desk = Desk::new();
    let mut wav = desk.read("sent.wav")[..WAV_HEADER_BYTES].to_vec();
    // Two channels of 8 bits at 96 kHz, and a size of zero.
    wav[22..].copy_from_slice(b"\x02\0\0\x77\x01\0\0\xee\x02\0\x02\0\x08\0data\0\0\0\0");
    wav.extend(desk.fm(2, |_| 26_000.0));
    desk.write("baseband_145780000Hz_12-00-00_12-11-2026.wav", wav);
    let mut command = desk.command("decode baseband_145780000Hz_12-00-00_12-11-2026.wav");
    command
        .args(["--frequency", "145.8M", "--out", "out"])
        .env("TZ", "EET-2");
    assert!(command.output().unwrap().status.success());
    let record = desk.received("out");
    assert_starts(&record, "2026-11-12T10:00:00Z");
    assert_eq!(record["frequency_hz"], 145_800_000);
    assert!((record["frequency_error_hz"].as_f64().unwrap() - 6_000.0).abs() < 100.0);
}

#[test]
fn a_folder_means_its_recordings_and_the_configuration_beside_them_counts() {
    let desk = Desk::new();
    desk.configure("rtlsdr");
    desk.succeed("decode . --out out");
    assert!(
        desk.received("out")["locator"].is_null(),
        "it may be a friend's"
    );
    desk.succeed("decode sent.wav --locator FN31pr --out friend");
    assert_eq!(desk.received("friend")["locator"], "FN31pr");
    desk.write("sstvd.toml", "[station");
    desk.fail(
        "decode sent.wav --out plain",
        0,
        "without the configuration",
    );
    assert_eq!(desk.received("plain")["locator"], Value::Null);
}

#[test]
fn doubtful_times_and_frequencies_get_a_word() {
    let desk = Desk::new();
    let log =
        |words: &str| String::from_utf8(desk.command(words).output().unwrap().stderr).unwrap();
    for (time, is_said) in [
        ("2026-11-12T10:00", true),
        ("2026-11-12T10:00Z", false),
        ("2026-11-12T10:00+02", false),
        ("now", false),
    ] {
        assert_eq!(
            log(&format!("decode none.wav --start {time}")).contains("as UTC"),
            is_said,
            "{time}"
        );
    }
    assert!(log("decode none.wav --center 4375500000").contains("for 437.55 MHz write"));
    desk.configure("rtlsdr");
    desk.write(
        "satellites/iss.toml",
        SATELLITE.replace("437_550", "4_375_500"),
    );
    assert!(log("passes --offline --from now").contains("iss.toml: no dongle reaches 4.3755 GHz"));
}

#[test]
fn encode_keeps_the_shape_and_lays_transparency_on_white() {
    let desk = Desk::new();
    let alpha = |y| if y < 30 { 0 } else { 255 };
    let square = image::RgbaImage::from_fn(60, 60, |_, y| image::Rgba([100, 100, 100, alpha(y)]));
    square.save(desk.path("square.png")).unwrap();
    for (fit, expected) in [
        ("pad", [0, 255, 100]),
        ("crop", [100, 255, 100]),
        ("stretch", [100, 255, 100]),
    ] {
        desk.succeed(&format!(
            "encode square.png --mode robot8bw --fit {fit} --out {fit}.wav"
        ));
        desk.succeed(&format!("decode {fit}.wav --out {fit}"));
        let picture = image::open(&desk.pictures(fit)[0].1).unwrap().into_luma8();
        let levels = [(10, 90), (80, 30), (80, 90)].map(|at| picture[at].0[0]);
        assert!(
            levels.iter().zip(expected).all(|(a, b)| a.abs_diff(b) < 8),
            "{fit}: {levels:?}"
        );
    }
    GrayImage::new(30_001, 1)
        .save(desk.path("long.png"))
        .unwrap();
    desk.fail("encode long.png", 1, "too large, at 30001 by 1 pixels");
}

#[test]
fn both_halves_of_a_sigmf_pair_give_one_picture() {
    let desk = Desk::new();
    desk.write("a.sigmf-data", desk.fm(1, |time_s| -2_000.0 + 2.0 * time_s));
    let meta = r#"{"global": {"core:datatype": "cu8", "core:sample_rate": 48000},
        "captures": [{"core:sample_start": 0, "core:datetime": "2026-11-12T10:00:00Z"}]}"#;
    desk.write("a.sigmf-meta", meta);
    desk.succeed("decode a.sigmf-data a.sigmf-meta --out out");
    assert_starts(&desk.received("out"), "2026-11-12T10:00:00Z");
}

#[test]
fn a_pipe_is_decoded_as_it_flows_and_an_interrupt_saves_the_rest() {
    let desk = Desk::new();
    let sound = &desk.read("sent.wav")[WAV_HEADER_BYTES..];
    let silence = |seconds| vec![0; 2 * RATE_HZ * seconds];
    let mut decoder = desk.spawn("decode - --rate 48k --out out");
    let pipe = decoder.0.stdin.as_mut().unwrap();
    pipe.write_all(&[sound, &silence(15)].concat()).unwrap();
    wait_until(60, "the first picture", || {
        desk.log().contains("120 of 120 rows")
    });
    desk.received("out");

    // All but what the pipe itself holds has been read when this returns.
    pipe.write_all(&sound[..2 * RATE_HZ * 7]).unwrap();
    assert_eq!(decoder.interrupt(), Some(0), "{}", desk.log());
    let mut rows: Vec<_> = desk
        .pictures("out")
        .iter()
        .map(|(record, _)| record["rows_received"].as_u64())
        .collect();
    rows.sort();
    assert!(matches!(rows[..], [Some(55..85), Some(120)]), "{rows:?}");
}

#[test]
fn listen_shows_the_signal_and_saves_the_picture() {
    let desk = Desk::new();
    let sound = desk.sound();
    let (mut phase, mut sent_s) = (0.0, 0.0);
    let server = RtlTcp::start(move |tuning, _, samples| {
        let carrier_hz = 145_803_000.0 - tuning.centre_hz;
        for sample in samples {
            sent_s += 1.0 / tuning.rate_hz;
            let audio = sound
                .get(((sent_s - 1.0) * RATE_HZ as f64) as usize)
                .unwrap_or(&0.0);
            phase = (phase + TAU * (carrier_hz + 4_000.0 * audio) / tuning.rate_hz) % TAU;
            *sample += Complex32::from_polar(0.2, phase as f32);
        }
    });
    desk.configure(&server.source());
    let mut listener = desk.spawn("listen 145.8M --out out");
    wait_until(90, "the picture", || desk.log().contains(" rows"));
    assert_eq!(listener.interrupt(), Some(0), "{}", desk.log());
    assert!(
        desk.log().contains("+3.0 kHz off, tone 1"),
        "{}",
        desk.log()
    );
    assert_eq!(desk.received("out")["frequency_hz"], 145_800_000);

    drop(server);
    desk.fail("listen 145.8M --out out", 1, "rtl_tcp://127.0.0.1");
}
