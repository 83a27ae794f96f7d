//! A sound card for the real `arecord`, and Hamlib's dummy radio.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use rustix::fs::{CWD, Mode, OFlags, mkfifoat};

use super::PATIENCE_S;
use super::sky::now_s;
use crate::common::wait_until;

pub const SOURCE: &str = "alsa:radio";
const RATE_HZ: f64 = 48_000.0;
/// ALSA's file plugin does not wait for the rest of a period, so this is the one that sstvd asks for.
const PERIOD_SAMPLES: usize = 1920;

/// ALSA's file plugin on a FIFO, in a configuration of its own. It stops when dropped.
pub struct SoundCard {
    config: PathBuf,
    fifo: PathBuf,
    is_stalled: Arc<AtomicBool>,
}

impl SoundCard {
    /// `sound` gives the sample at a Unix time. The card's clock runs fast by `error_ppm`.
    pub fn start(
        folder: &Path,
        error_ppm: f64,
        mut sound: impl FnMut(f64) -> f32 + Send + 'static,
    ) -> Self {
        let card = Self {
            config: folder.join("asound.conf"),
            fifo: folder.join("sound.fifo"),
            is_stalled: Arc::default(),
        };
        mkfifoat(CWD, &card.fifo, Mode::RUSR | Mode::WUSR).unwrap();
        card.set_plugged_in(true);
        let (fifo, is_stalled) = (card.fifo.clone(), Arc::downgrade(&card.is_stalled));
        let (began_s, rate_hz) = (now_s(), RATE_HZ * (1.0 + 1e-6 * error_ppm));
        thread::spawn(move || {
            let (mut reader, mut random) = (None::<File>, fastrand::Rng::with_seed(1));
            for first in (0..).step_by(PERIOD_SAMPLES) {
                let time_s = |index: usize| began_s + (first + index) as f64 / rate_hz;
                let sample = |index| ((32_768.0 * sound(time_s(index))) as i16).to_le_bytes();
                // As a radio with two receivers gives it: the sound on the left, and noise on the right.
                let frame = |left| [left, random.i16(-8000..8000).to_le_bytes()];
                let period = (0..PERIOD_SAMPLES).map(sample).flat_map(frame);
                let period: Vec<u8> = period.flatten().collect();
                let wait_s = (time_s(PERIOD_SAMPLES) - now_s()).max(0.0);
                thread::sleep(Duration::from_secs_f64(wait_s));
                let Some(is_stalled) = is_stalled.upgrade() else {
                    return;
                };
                let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
                let open = || rustix::fs::open(&fifo, flags, Mode::empty());
                reader = reader.or_else(|| open().ok().map(File::from));
                if !is_stalled.load(Ordering::Relaxed) {
                    let is_gone = |error: std::io::Error| error.kind() == ErrorKind::BrokenPipe;
                    reader.take_if(|reader| reader.write(&period).is_err_and(is_gone));
                }
            }
        });
        card
    }

    pub fn environment(&self) -> [(&str, &str); 1] {
        [("ALSA_CONFIG_PATH", self.config.to_str().unwrap())]
    }

    /// Whether it can be opened from now on.
    pub fn set_plugged_in(&self, is_plugged_in: bool) {
        let (name, fifo) = (if is_plugged_in { "radio" } else { "other" }, &self.fifo);
        let plugin = "type file; slave.pcm { type null }; file \"/dev/null\"; format raw";
        let text = format!("pcm.{name} {{ {plugin}; infile {fifo:?} }}\n");
        fs::write(&self.config, text).unwrap();
    }

    /// The sound of a stall is lost.
    pub fn set_stalled(&self, is_stalled: bool) {
        self.is_stalled.store(is_stalled, Ordering::Relaxed);
    }
}

pub fn free_address() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap()
}

/// `rigctld` with its dummy radio. Killed when dropped.
pub struct Rigctld(Child);

impl Rigctld {
    pub fn start(address: SocketAddr, options: &[&str]) -> Self {
        let mut command = Command::new("rigctld");
        command.args(["-m", "1", "-P", "RIG", "-T", "127.0.0.1", "-t"]);
        command.arg(address.port().to_string()).args(options);
        let started = command.stderr(Stdio::null()).spawn();
        let rigctld = Self(started.expect("rigctld, from libhamlib-utils, is installed"));
        let listens = || TcpStream::connect(address).is_ok();
        wait_until(PATIENCE_S, "rigctld to listen", listens);
        rigctld
    }
}

impl Drop for Rigctld {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// A second client of `rigctld`, which stands for the radio's front panel.
pub struct Panel(BufReader<TcpStream>);

impl Panel {
    pub fn connect(address: SocketAddr) -> Self {
        Self(BufReader::new(TcpStream::connect(address).unwrap()))
    }

    /// The first value in the reply, if it has one.
    pub fn ask(&mut self, command: &str) -> Option<String> {
        let line = format!("+{command}\n");
        self.0.get_mut().write_all(line.as_bytes()).ok()?;
        let lines = (&mut self.0).lines().map_while(Result::ok);
        let reply: Vec<_> = lines.take_while(|line| !line.starts_with("RPRT")).collect();
        Some(reply.get(1)?.split_once(": ")?.1.to_owned())
    }

    pub fn dial_hz(&mut self) -> Option<f64> {
        self.ask("f")?.parse().ok()
    }
}
