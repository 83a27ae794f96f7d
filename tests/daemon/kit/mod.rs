//! A station's folder and its daemon, for the tests and the soak benchmark.

pub mod sky;
pub mod sound;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};

use chrono::DateTime;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use self::sky::Satellite;
use crate::common::wait_until;

/// Generous, as other tests load the machine.
pub const PATIENCE_S: u64 = 90;

pub struct Site(TempDir);

impl Default for Site {
    fn default() -> Self {
        Self(tempfile::tempdir().unwrap())
    }
}

impl Site {
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// `receiver` and `output` are further lines of those sections; `output` may go on with others.
    pub fn configure(&self, source: &str, receiver: &str, output: &str) {
        let text = format!(
            "[station]\nlatitude = 0\nlongitude = 0.001\n\
             [receiver]\nsource = \"{source}\"\n{receiver}\n\
             [elements]\nsources = [\"elements.json\"]\n\
             [output]\ndirectory = \"passes\"\nmin_free_gb = 0\n{output}\n"
        );
        fs::write(self.path().join("sstvd.toml"), text).unwrap();
    }

    /// A station with no place, no elements and no satellite. `rest` follows `[receiver]`.
    pub fn configure_watch(&self, frequency_hz: f64, rest: &str) {
        let text = format!(
            "[[watch]]\nid = \"calling\"\nfrequency_hz = {frequency_hz}\n\
             [output]\ndirectory = \"passes\"\nmin_free_gb = 0\n[receiver]\n{rest}\n"
        );
        fs::write(self.path().join("sstvd.toml"), text).unwrap();
    }

    pub fn set_satellites(&self, satellites: &[Satellite]) {
        let folder = self.path().join("satellites");
        let _ = fs::remove_dir_all(&folder);
        fs::create_dir(&folder).unwrap();
        for satellite in satellites {
            fs::write(
                folder.join(format!("{}.toml", satellite.id)),
                satellite.toml(),
            )
            .unwrap();
        }
        let elements: Value = satellites.iter().map(Satellite::elements).collect();
        fs::write(self.path().join("elements.json"), elements.to_string()).unwrap();
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(crate::common::sstvd());
        command.current_dir(self.path()).args(arguments);
        command.env_remove("NOTIFY_SOCKET");
        command
    }

    pub fn output(&self, arguments: &[&str]) -> Output {
        self.command(arguments).output().unwrap()
    }

    pub fn start(&self) -> Daemon {
        self.start_with(&[])
    }

    pub fn start_with(&self, environment: &[(&str, &str)]) -> Daemon {
        self.spawn(self.command(&["run"]).envs(environment.iter().copied()))
    }

    pub fn spawn(&self, command: &mut Command) -> Daemon {
        let log = self.path().join("log.txt");
        let file = File::options().create(true).append(true).open(&log);
        command.stdout(Stdio::null()).stderr(file.unwrap());
        Daemon {
            process: command.spawn().unwrap(),
            log,
        }
    }

    /// As the daemon last wrote it; null before that.
    pub fn status(&self) -> Value {
        let text = fs::read(self.path().join("passes/.sstvd/status.json"));
        text.map_or(Value::Null, |text| serde_json::from_slice(&text).unwrap())
    }

    #[track_caller]
    pub fn wait_for_status(&self, what: &str, holds: impl Fn(&Value) -> bool) {
        wait_until(PATIENCE_S, what, || holds(&self.status()));
    }

    /// The files of a satellite's passes, sorted.
    pub fn files(&self, satellite: &str) -> Vec<PathBuf> {
        let list = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
        let passes = list(self.path().join("passes").join(satellite));
        let files = passes.flat_map(|pass| list(pass.path()));
        let mut files: Vec<_> = files.map(|file| file.path()).collect();
        files.sort();
        files
    }

    /// Each PNG that has a JSON, with that JSON.
    pub fn pictures(&self, satellite: &str) -> Vec<(PathBuf, Value)> {
        (self.files(satellite).into_iter())
            .filter(|path| path.extension().is_some_and(|end| end == "png"))
            .filter(|path| path.with_extension("json").exists())
            .map(|path| (path.clone(), read_json(&path.with_extension("json"))))
            .collect()
    }

    /// The satellite's one `pass.json`.
    #[track_caller]
    pub fn record(&self, satellite: &str) -> Value {
        let mut files = self.files(satellite);
        files.retain(|path| path.ends_with("pass.json"));
        assert_eq!(files.len(), 1, "{files:?}");
        read_json(&files[0])
    }
}

pub fn read_json(path: &Path) -> Value {
    let text = fs::read(path).unwrap();
    serde_json::from_slice(&text).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

pub fn unix_s(time: &Value) -> f64 {
    let time = DateTime::parse_from_rfc3339(time.as_str().unwrap()).unwrap();
    time.timestamp_millis() as f64 / 1e3
}

/// Killed when dropped. Its log is shown if the test has failed.
pub struct Daemon {
    pub process: Child,
    log: PathBuf,
}

impl Daemon {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap_or_default()
    }

    pub fn wait(&mut self) -> ExitStatus {
        let has_ended = || self.process.try_wait().unwrap().is_some();
        wait_until(PATIENCE_S, "the daemon to end", has_ended);
        self.process.wait().unwrap()
    }

    #[track_caller]
    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        assert_eq!(self.wait().code(), Some(0));
        assert!(!self.log().contains("panicked"));
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}
