//! A radio's sound, through ALSA's `arecord`, so that no sound library has to be linked.

use std::io::ErrorKind;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};

use super::pipe::{BACKLOG, Pipe, quote};
use super::receiver::Receiver;
use dsp::Samples;
use recording::Downmix;

/// How often the card hands over its samples.
const PERIOD: Duration = Duration::from_millis(40);
/// `arecord` has to load ALSA's configuration, and a USB card may have to wake up.
const LONGEST_START: Duration = Duration::from_secs(5);

/// Enough sound to judge which channel has the tone.
const PIECE_S: f64 = 0.2;
const WRONG_FORMAT: &str = "the sound card has no 16-bit mono or stereo; write plughw: for hw:";

/// What `arecord` ends with, and what it means.
const FAILURES: [(&str, &str); 6] = [
    (
        "Device or resource busy",
        "another program is using the sound card; close it, or share the card through \
         \"alsa:pipewire\"",
    ),
    (
        "Permission denied",
        "this user may not use the sound card; add it to the group audio",
    ),
    // ALSA does not find a card that it may not open.
    (
        "audio open error: No such",
        "there is no such sound device; plug it in, take its name from `arecord -l`, and see \
         that this user is in the group audio",
    ),
    ("non available", WRONG_FORMAT),
    (
        "Unable to install hw params",
        "the sound card refuses its settings; write plughw: for hw:, or change sample_rate_hz",
    ),
    (
        "read error",
        "the sound card stopped; check its cable, and plug it in again",
    ),
];

pub(super) struct Alsa {
    arecord: Pipe,
    rate_hz: f64,
    channels: usize,
    downmix: Downmix,
}

impl Alsa {
    /// Call it on the thread that will read, as `arecord` is killed when that thread ends.
    pub fn open(device: &str, rate_hz: f64) -> Result<Self> {
        let start = |channels| Self::start(arecord(device, rate_hz, channels), rate_hz, channels);
        // Asked for one channel, ALSA would add a second receiver's noise to it.
        match start(2) {
            Err(error) if error.to_string() == WRONG_FORMAT => start(1),
            card => card,
        }
    }

    fn start(command: Command, rate_hz: f64, channels: usize) -> Result<Self> {
        let arecord = Pipe::start(command).map_err(|error| match error.kind() {
            ErrorKind::NotFound => anyhow!("arecord is missing; install alsa-utils"),
            _ => anyhow!("cannot run arecord ({error}); install alsa-utils again"),
        })?;
        let mut card = Self {
            arecord,
            rate_hz,
            channels,
            downmix: Downmix::of_one_channel(rate_hz, channels),
        };
        while !card.arecord.has_passed_trial() {
            ensure!(
                card.arecord.age() < LONGEST_START,
                "the sound device sends no samples; plug it in again, or connect its input"
            );
            card.fill()?;
        }
        Ok(card)
    }

    fn fill(&mut self) -> Result<()> {
        let is_running = self.arecord.fill().context("cannot read from arecord")?;
        ensure!(is_running, explain(&self.arecord.complaints()));
        ensure!(
            !self
                .arecord
                .is_too_fast(2.0 * self.channels as f64 * self.rate_hz),
            "this device gives sound faster than it can happen; name a card from `arecord -l`"
        );
        Ok(())
    }
}

impl Receiver for Alsa {
    /// The card knows nothing of its radio's dial.
    fn tune(&mut self, _centre_hz: f64) -> Result<()> {
        Ok(())
    }

    fn set_bias_tee(&mut self, _is_on: bool) -> Result<()> {
        Ok(())
    }

    fn read(&mut self) -> Result<Option<Samples>> {
        self.fill()?;
        let fewest = (PIECE_S * self.rate_hz) as usize;
        let Some(piece) = self.arecord.take_frames(2 * self.channels, fewest) else {
            return Ok(None);
        };
        let sample = |&pair: &[u8; 2]| f32::from(i16::from_le_bytes(pair)) / 32_768.0;
        let interleaved = piece.as_chunks().0.iter().map(sample).collect();
        Ok(Some(self.downmix.mono(interleaved).into()))
    }
}

fn arecord(device: &str, rate_hz: f64, channels: usize) -> Command {
    let mut command = Command::new("arecord");
    command
        .args(["--quiet", "--file-type=raw", "--format=S16_LE"])
        .args([
            format!("--channels={channels}"),
            format!("--rate={rate_hz:.0}"),
        ])
        .arg(format!("--period-time={}", PERIOD.as_micros()))
        .arg(format!("--buffer-time={}", BACKLOG.as_micros()))
        .arg(format!("--device={device}"))
        // Its complaints are recognised in English.
        .env("LC_ALL", "C");
    command
}

/// The cause and the fix, from what `arecord` printed before it ended.
fn explain(complaints: &str) -> String {
    let known = FAILURES.iter().find(|(its, _)| complaints.contains(its));
    let last = (complaints.lines()).rfind(|line| line.starts_with("arecord: "));
    match (known, last) {
        (Some((_, ours)), _) => (*ours).to_owned(),
        (None, Some(line)) => {
            let line = quote(line);
            format!("the sound device failed ({line}); try it with `arecord -D DEVICE -f dat`")
        }
        (None, None) => "arecord ended without a word; see what stops it".to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn stand_in(script: &str) -> Result<Alsa> {
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        Alsa::start(command, 48_000.0, 1)
    }

    fn failure(card: Result<Alsa>) -> String {
        let read_on = |mut card: Alsa| loop {
            card.read()?;
        };
        let outcome: Result<()> = card.and_then(read_on);
        outcome.unwrap_err().to_string()
    }

    #[test]
    fn a_sample_that_is_split_between_reads_arrives_whole() {
        let script = r"printf '\000\100\000'; sleep 1; printf '\200'; head -c 20000 /dev/zero; exec sleep 60";
        let (mut card, mut all) = (stand_in(script).unwrap(), Vec::<f32>::new());
        while all.len() < 2 {
            if let Some(Samples::Audio(samples)) = card.read().unwrap() {
                all.extend(samples.iter());
            }
        }
        assert_eq!(all[..2], [0.5, -1.0]);
    }

    #[test]
    fn of_two_channels_the_one_with_the_tone_is_taken() {
        let tone = |n: usize| (8000.0 * dsp::phasor(1900.0 * n as f64 / 48e3).re) as i16;
        let (mut random, mut sound) = (
            fastrand::Rng::with_seed(1),
            tempfile::NamedTempFile::new().unwrap(),
        );
        let frames = (0..96_000).flat_map(|n| [random.i16(-20_000..20_000), tone(n)]);
        sound
            .write_all(&Vec::from_iter(frames.flat_map(i16::to_le_bytes)))
            .unwrap();
        let mut command = Command::new("sh");
        command
            .args(["-c", "cat \"$0\"; exec sleep 60"])
            .arg(sound.path());
        let (mut card, mut all) = (
            Alsa::start(command, 48_000.0, 2).unwrap(),
            Vec::<f32>::new(),
        );
        while all.len() < 80_000 {
            if let Some(Samples::Audio(samples)) = card.read().unwrap() {
                all.extend(samples.iter());
            }
        }
        assert!((70_000..80_000).all(|n| all[n] == f32::from(tone(n)) / 32_768.0));
    }

    #[test]
    fn each_way_of_ending_has_its_cause_and_fix() {
        for (said, words) in [
            (
                "main:831: audio open error: Device or resource busy",
                "another program",
            ),
            (
                "main:831: audio open error: No such device",
                "no such sound device",
            ),
            ("set_params:1358: Channels count non available", "plughw"),
            ("pcm_read:2221: read error: No such device", "its cable"),
            (
                "main:831: audio open error: Host is down",
                "Host is down); ",
            ),
        ] {
            let fault = failure(stand_in(&format!("echo 'arecord: {said}' >&2")));
            assert!(fault.contains(words) && fault.contains("; "), "{fault}");
        }
        let missing = Alsa::start(Command::new("/nowhere/arecord"), 48_000.0, 1);
        assert!(failure(missing).contains("install alsa-utils"));
        assert!(failure(stand_in("exec cat /dev/zero")).contains("faster"));
    }

    #[test]
    fn endless_overrun_reports_neither_block_it_nor_hide_its_last_words() {
        let script = "printf aa; yes 'overrun!!! (at least 1.000 ms long)' | head -n 20000 >&2; \
                      echo 'arecord: pcm_read:2221: read error: Input/output error' >&2";
        assert!(failure(stand_in(script)).contains("its cable"));
    }
}
