//! `init`, `check`, `passes` and `doctor`, run as a user runs them.

pub mod common;

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use chrono::{DateTime, TimeDelta, Utc};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

const TLE: &str = "ISS (ZARYA)
1 25544U 98067A   26168.18949189  .00009113  00000+0  17172-3 0  9996
2 25544  51.6332 300.0813 0004737 195.1146 164.9702 15.49273435571752
";
const PASSES: &str = "passes --from 2026-06-17T04:00:00Z --hours 8";

struct Station(TempDir);

struct Run {
    status: Option<i32>,
    out: String,
    err: String,
}

impl Run {
    #[track_caller]
    fn expect(self, status: i32, phrases: &[&str]) -> Self {
        let all = format!("{}{}", self.out, self.err);
        assert_eq!(self.status, Some(status), "{all}");
        for phrase in phrases {
            assert!(all.contains(phrase), "no {phrase:?} in:\n{all}");
        }
        self
    }
}

impl Station {
    /// A folder with nothing but today's elements.
    fn blank() -> Self {
        let station = Self(TempDir::new().unwrap());
        station.write("elements", elements_aged(0));
        station
    }

    fn new(flags: &str) -> Self {
        let station = Self::blank();
        let place = "--latitude 52.1 --longitude 4.3 --listen 127.0.0.1:0 --offline";
        station.run(&format!("init {place} {flags}")).expect(0, &[]);
        station
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sstvd"));
        command
            .args(line.split_whitespace())
            .current_dir(self.0.path())
            .env("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
            .stdin(Stdio::null());
        command
    }

    fn run(&self, line: &str) -> Run {
        let output = self.command(line).output().unwrap();
        Run {
            status: output.status.code(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    /// Returns the line of the change, as `FILE:LINE:`.
    fn edit(&self, name: &str, old: &str, new: &str) -> String {
        let text = self.read(name);
        self.write(name, text.replacen(old, new, 1));
        let line = text.lines().position(|line| line.contains(old)).unwrap() + 1;
        format!("{name}:{line}:")
    }
}

fn elements_aged(days: i64) -> String {
    let epoch = Utc::now() - TimeDelta::days(days);
    let omm = json!([{
        "NORAD_CAT_ID": 25544, "EPOCH": epoch.naive_utc(), "MEAN_MOTION": 15.49, "ECCENTRICITY": 0.0005,
        "INCLINATION": 51.63, "RA_OF_ASC_NODE": 300, "ARG_OF_PERICENTER": 195, "MEAN_ANOMALY": 165, "BSTAR": 0.0002,
    }]);
    omm.to_string()
}

/// Serves elements under `/good` and 403 elsewhere. Returns its URL and the paths asked for.
fn serve_elements() -> (String, Arc<Mutex<Vec<String>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let asked = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&asked);
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let request: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            let path = request[0].split(' ').nth(1).unwrap();
            log.lock().unwrap().push(path.to_owned());
            let status = if path.starts_with("/good") { 200 } else { 403 };
            let reply = format!(
                "HTTP/1.1 {status} X\r\nConnection: close\r\n\r\n{}",
                elements_aged(0)
            );
            stream.write_all(reply.as_bytes()).unwrap();
        }
    });
    (url, asked)
}

#[test]
fn init_writes_a_station_that_checks() {
    let station = Station::blank();
    station
        .run("init --latitude -33.9 --longitude 70.7W --altitude 570 --elements elements --config new/")
        .expect(0, &["33.9° S, 70.7° W, FF46", "Next pass  ISS"]);
    let text = station.read("new/sstvd.toml");
    assert!(text.contains("longitude = -70.7\naltitude_m = 570\n"));
    assert!(text.contains("listen = \"127.0.0.1:8437\""));
    let checked = station
        .run("check --config new")
        .expect(0, &["437.550 and 145.800 MHz", "is valid"]);
    assert_eq!(checked.err, "");
}

#[test]
fn init_overwrites_nothing() {
    let station = Station::new("--elements elements");
    let before = station.read("sstvd.toml");
    station
        .run("init --locator FN31 --offline")
        .expect(2, &["exists already"]);
    assert_eq!(station.read("sstvd.toml"), before);

    station.edit("satellites/iss.toml", "\"ISS\"", "\"Mine\"");
    station
        .run("init --locator FN31 --elements elements --config other.toml")
        .expect(0, &["41.5° N, 73.0° W, FN31", "Mine"]);
}

#[test]
fn init_with_bad_flags_writes_nothing() {
    let station = Station::blank();
    for (flags, phrase) in [
        ("", "--locator JO22dc"),
        ("--latitude 95 --longitude 4", "not a latitude"),
        ("--locator ZZ99", "not a Maidenhead locator"),
        ("--locator JO22 --source hackrf", "not a kind of receiver"),
        ("--locator JO22 --altitude 90000", "altitude"),
    ] {
        station
            .run(&format!("init --offline {flags}"))
            .expect(2, &[phrase]);
        assert_eq!(station.0.path().read_dir().unwrap().count(), 1);
    }
}

#[test]
fn check_names_file_line_and_fix() {
    for (file, good, bad, fix) in [
        (
            "sstvd.toml",
            "latitude = 52.1",
            "latitude = 95",
            "-90 to 90",
        ),
        (
            "sstvd.toml",
            "altitude_m",
            "altitude",
            "did you mean `altitude_m`?",
        ),
        (
            "sstvd.toml",
            "#sample_rate_hz = 1_024_000",
            "sample_rate_hz = 500_000",
            "900001",
        ),
        (
            "satellites/iss.toml",
            "25544",
            "25545",
            "25545 is not in the elements; correct it",
        ),
        (
            "satellites/iss.toml",
            "145_800_000",
            "145.8",
            "write 145800000",
        ),
    ] {
        let station = Station::new("--elements elements");
        let place = station.edit(file, good, bad);
        for command in ["check", "passes"] {
            assert_eq!(station.run(command).expect(2, &[&place, fix]).out, "");
        }
    }
}

#[test]
fn check_refuses_missing_and_useless_files() {
    let station = Station::new("--elements elements");
    station
        .run("check --config nowhere.toml")
        .expect(2, &["nowhere.toml", "sstvd init"]);
    station.write("elements", "<html>Please log in</html>");
    station
        .run("check")
        .expect(2, &["elements: it is a web page", "`sources`"]);
    station.write("sstvd.toml", vec![b'#'; 2_000_000]);
    station.run("check").expect(2, &["larger than 1 MB"]);
}

#[test]
fn check_refuses_a_bad_flowgraph() {
    let station = Station::new("--elements elements");
    let line = "frequency_hz = 145_800_000";
    station.edit(
        "satellites/iss.toml",
        line,
        &format!("{line}\nflowgraph = \"fn\""),
    );
    station.run("check").expect(2, &["iss.toml:", "fm"]);
    station.edit("satellites/iss.toml", "\"fn\"", "\"audio\"");
    station
        .run("check")
        .expect(2, &["iss.toml:", "takes audio"]);
    station.edit("satellites/iss.toml", "\"audio\"", "\"../mine.toml\"");
    station.write("mine.toml", include_str!("../flowgraphs/fm.toml"));
    station.run("check").expect(0, &[]);
    let place = station.edit("mine.toml", "\"doppler\"", "\"dopler\"");
    station.run("check").expect(2, &[&place, "dopler"]);
}

/// The expected times are Skyfield's, for the same elements and place.
#[test]
fn passes_agree_with_skyfield() {
    let station = Station::new("--elements elements");
    station.write("elements", TLE);
    let listed = station.run(&format!("{PASSES} --json")).expect(0, &[]);
    let passes: Vec<Value> = serde_json::from_str(&listed.out).unwrap();
    let expected = [
        ("04:44:11.2", "04:53:50.7", 16.45),
        ("06:19:52.4", "06:30:43.7", 53.48),
        ("07:56:31.8", "08:07:29.3", 84.97),
        ("09:33:18.0", "09:44:05.6", 49.10),
        ("11:10:14.2", "11:19:37.2", 14.49),
    ];
    assert_eq!(passes.len(), expected.len());
    for (pass, (aos, los, max_elevation)) in passes.iter().zip(expected) {
        assert_eq!(pass["satellite"], "iss");
        for (key, time) in [("aos", aos), ("los", los)] {
            let ours: DateTime<Utc> = pass[key].as_str().unwrap().parse().unwrap();
            let theirs: DateTime<Utc> = format!("2026-06-17T{time}Z").parse().unwrap();
            assert!(
                (ours - theirs).abs() < TimeDelta::milliseconds(500),
                "{pass}"
            );
        }
        assert!(
            (pass["max_elevation"].as_f64().unwrap() - max_elevation).abs() < 0.05,
            "{pass}"
        );
    }
}

#[test]
fn passes_show_local_time_and_keep_to_date_windows() {
    let station = Station::new("--elements elements");
    station.write("elements", TLE);
    station.run(PASSES).expect(
        0,
        &["ISS        2026-06-17 04:44:11  Wed 06:44:11 +02:00    9:40   16°  SW    E"],
    );
    station.write(
        "satellites/iss.toml",
        station.read("satellites/iss.toml") + "[[window]]\nfrom = 2026-06-18\n",
    );
    station.run(PASSES).expect(0, &["No passes"]);
    assert_eq!(station.run(&format!("{PASSES} --json")).out, "[]\n");
    station
        .run("passes --satellite is")
        .expect(2, &["did you mean `iss`?"]);
    station.run("passes --hours -1").expect(2, &["from 0 to"]);
}

#[test]
fn a_config_saved_on_windows_gives_the_same_passes() {
    let station = Station::new("--elements elements");
    station.write("elements", TLE);
    let before = station.run(PASSES).expect(0, &["ISS"]).out;
    for name in ["sstvd.toml", "satellites/iss.toml", "elements"] {
        let text = format!("\u{feff}{}", station.read(name).replace('\n', "\r\n"));
        station.write(
            name,
            text.encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>(),
        );
    }
    station.write("satellites/._iss.toml", [0, 5, 22, 7]);
    assert_eq!(station.run(PASSES).out, before);
}

#[test]
fn commands_share_one_download_and_never_retry_a_refusal() {
    let (url, asked) = serve_elements();
    let station = Station::new(&format!(
        "--elements {url}/bad --elements {url}/good/{{norad_id}}"
    ));
    station
        .run("passes --offline")
        .expect(1, &["none have been downloaded yet"]);
    assert!(asked.lock().unwrap().is_empty());
    std::thread::scope(|scope| {
        for command in ["passes", "check", "passes"] {
            scope.spawn(|| station.run(command).expect(0, &["ISS", "HTTP 403"]));
        }
    });
    station.run("passes --offline").expect(0, &["Rises"]);
    assert_eq!(*asked.lock().unwrap(), ["/bad", "/good/25544"]);
}

#[test]
fn doctor_passes_a_good_station() {
    let server = common::RtlTcp::noise();
    let station = Station::new(&format!("--elements elements --source {}", server.source()));
    station.run("doctor").expect(
        0,
        &[
            "ok    elements  ISS",
            "dBFS around 437.550 MHz",
            "GB free",
            "ready",
        ],
    );
}

#[test]
fn doctor_counts_a_computers_whistles() {
    let mut position = 0.0;
    let server = common::RtlTcp::start(move |tuning, _, samples| {
        for sample in samples {
            position += 1.0;
            for hz in [-17_300.0, -4_100.0, 6_500.0, 21_900.0] {
                *sample += 0.005 * dsp::phasor(hz * position / tuning.rate_hz);
            }
        }
    });
    let station = Station::new(&format!("--elements elements --source {}", server.source()));
    let words = ["4 whistles in the 70 cm channel", "Fix: try a longer USB"];
    station.run("doctor").expect(0, &words);
}

#[test]
fn doctor_gives_a_fix_for_each_fault() {
    let server = common::RtlTcp::noise();
    server.set_fault(Some(common::Fault::Stall));
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let station = Station::new(&format!("--elements elements --source {}", server.source()));
    station.write("elements", elements_aged(20));
    station.write("passes", "in the way");
    station.edit(
        "sstvd.toml",
        "127.0.0.1:0",
        &taken.local_addr().unwrap().to_string(),
    );
    station.write(
        "sstvd.toml",
        station.read("sstvd.toml") + "[[notify]]\ncommand = [\"./hook\"]\n",
    );
    let run = station
        .run("doctor")
        .expect(1, &["20 days old", "5 tests failed"]);
    let lines: Vec<&str> = run.out.lines().collect();
    for subject in ["elements", "receiver", "disk", "web", "notify"] {
        let is_fault = |pair: &[&str]| {
            pair[0].starts_with(&format!("FAIL  {subject}")) && pair[1].contains("Fix: ")
        };
        assert!(lines.windows(2).any(is_fault), "{subject}:\n{}", run.out);
    }
    let place = station.edit("sstvd.toml", "longitude = 4.3", "longitude = 400");
    station
        .run("doctor")
        .expect(2, &["FAIL  config", &place, "Fix: write degrees"]);
}

#[test]
fn doctor_names_a_wrong_rate_and_a_dongle_that_may_be_mistuned() {
    let server = common::RtlTcp::noise();
    let station = Station::new(&format!("--elements elements --source {}", server.source()));
    server.set_tuner(6);
    (station.run("doctor")).expect(0, &["warn  receiver", "Blog V4", "Fix: see that"]);

    let server = common::RtlTcp::noise();
    let station = Station::new(&format!("--elements elements --source {}", server.source()));
    server.set_fault(Some(common::Fault::OwnRate));
    (station.run("doctor")).expect(1, &["MS/s, not 1.024", "Fix: set sample_rate_hz"]);
}

#[test]
fn the_bias_tee_is_off_after_each_command_even_if_it_is_interrupted() {
    for (line, is_interrupted) in [
        ("doctor", false),
        ("doctor", true),
        ("listen 145.8M", true),
        ("run", true),
    ] {
        let server = common::RtlTcp::noise();
        let station = Station::new(&format!("--elements elements --source {}", server.source()));
        station.edit("sstvd.toml", "#bias_tee", "bias_tee");
        let switched = || {
            let commands = server.commands().into_iter();
            commands
                .filter_map(|(number, value)| (number == 14).then_some(value))
                .collect::<Vec<_>>()
        };
        let mut command = station.command(line);
        let mut child = command
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        common::wait_until(60, "the bias tee to come on", || !switched().is_empty());
        if is_interrupted {
            kill_process(Pid::from_child(&child), Signal::INT).unwrap();
        }
        child.wait().unwrap();
        common::wait_until(10, line, || switched() == [1, 0]);
    }
}

#[test]
fn doctor_hears_clipping() {
    let server = common::RtlTcp::start(|_, _, samples| {
        for (index, sample) in samples.iter_mut().enumerate() {
            *sample += num_complex::Complex32::from_polar(1.3, index as f32);
        }
    });
    let station = Station::new(&format!("--elements elements --source {}", server.source()));
    station
        .run("doctor")
        .expect(1, &["of samples clip", "Fix: lower `gain_db`"]);
}

#[test]
fn doctor_leaves_the_receiver_to_a_running_daemon() {
    struct Daemon(std::process::Child);

    impl Drop for Daemon {
        fn drop(&mut self) {
            let _ = self.0.kill();
            let _ = self.0.wait();
        }
    }

    let server = common::RtlTcp::noise();
    let station = Station::new(&format!("--elements elements --source {}", server.source()));
    let _daemon = Daemon(
        station
            .command("run")
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    common::wait_until(60, "the daemon's status", || {
        station.run("status").out.contains("Receiver")
    });
    let run = station.run("doctor");
    assert!(
        !run.out.contains("dBFS") && run.out.contains("receiver  "),
        "{}",
        run.out
    );
    station.edit("sstvd.toml", "[receiver]", "[receiver]\nname = \"roof\"");
    station
        .run("doctor")
        .expect(1, &["does not know roof", "Fix: reload"]);
}
