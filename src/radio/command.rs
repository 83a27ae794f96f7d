//! A receiver that is another program, such as `rtl_fm` or ka9q-radio's `pcmrecord`.

use std::io::ErrorKind;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};

use super::pipe::{Pipe, quote};
use super::receiver::Receiver;
use crate::config::Program;
use dsp::Samples;

/// It may have to log in to a server.
const LONGEST_START: Duration = Duration::from_secs(12);
/// Programs buffer their output, and may get it over a network.
const PATIENCE_S: f64 = 10.0;
/// Less is too little to hand on.
const SHORTEST_BLOCK_S: f64 = 0.05;

pub(super) struct Running {
    program: Program,
    pipe: Pipe,
    rate_hz: f64,
    centre_hz: f64,
}

impl Running {
    pub fn open(program: &Program, rate_hz: f64, centre_hz: f64) -> Result<Self> {
        let name = program.name();
        let mut command = Command::new(&program.words[0]);
        command.args(program.arguments(centre_hz, rate_hz));
        let pipe = Pipe::start(command).map_err(|error| match error.kind() {
            ErrorKind::NotFound => anyhow!("{name} is missing; install it, or give its full path"),
            _ => anyhow!("cannot run {name} ({error}); see that this user may run it"),
        })?;
        let mut running = Self {
            program: program.clone(),
            pipe,
            rate_hz,
            centre_hz,
        };
        while !running.pipe.has_passed_trial() {
            ensure!(
                running.pipe.age() < LONGEST_START,
                "{name} writes no samples{}; see that it writes them to its standard output, and \
                 that any squelch is off",
                running.last_words()
            );
            running.fill()?;
        }
        Ok(running)
    }

    fn fill(&mut self) -> Result<()> {
        let name = self.program.name();
        let is_running = (self.pipe.fill()).with_context(|| format!("cannot read from {name}"))?;
        ensure!(
            is_running,
            "{name} has ended{}; run it by hand to see why",
            self.last_words()
        );
        ensure!(
            !(self.pipe).is_too_fast(self.program.format.frame_bytes() as f64 * self.rate_hz),
            "{name} writes samples faster than they can happen; check sample_rate_hz and \
             sample_format, and use `sstvd decode` for a recording"
        );
        Ok(())
    }

    fn last_words(&self) -> String {
        let complaints = self.pipe.complaints();
        let last = complaints.lines().rfind(|line| !line.trim().is_empty());
        last.map_or(String::new(), |line| format!(" ({})", quote(line)))
    }
}

impl Receiver for Running {
    fn needs_reopening(&self, centre_hz: f64) -> bool {
        self.program.is_tunable() && centre_hz != self.centre_hz
    }

    fn tune(&mut self, _centre_hz: f64) -> Result<()> {
        Ok(())
    }

    fn set_bias_tee(&mut self, _is_on: bool) -> Result<()> {
        Ok(())
    }

    fn read(&mut self) -> Result<Option<Samples>> {
        self.fill()?;
        let (format, fewest) = (self.program.format, SHORTEST_BLOCK_S * self.rate_hz);
        let bytes = self.pipe.take_frames(format.frame_bytes(), fewest as usize);
        Ok(bytes.map(|bytes| format.samples(&bytes)))
    }

    fn patience_s(&self) -> f64 {
        PATIENCE_S
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use recording::RawFormat;

    fn shell(script: &str, format: RawFormat) -> Result<Running> {
        let words = [
            "sh",
            "-c",
            script,
            "{frequency_khz}",
            "$HOME; {sample_rate_hz}",
        ];
        let words = words.map(str::to_owned).to_vec();
        Running::open(&Program { words, format }, 20.0, 14_230_500.0)
    }

    #[test]
    fn arguments_are_filled_in_and_stay_text() {
        let ended = shell(r#"echo "$0|$1" >&2"#, RawFormat::S16).err().unwrap();
        let said = "sh has ended (14230.5|$HOME; 20); run it by hand to see why";
        assert_eq!(ended.to_string(), said);
    }

    #[test]
    fn one_without_a_clock_hands_nothing_on() {
        let refusal = shell("exec cat /dev/urandom", RawFormat::S16)
            .err()
            .unwrap();
        assert!(refusal.to_string().contains("faster than they can happen"));
    }

    #[test]
    fn iq_arrives_in_whole_pairs() {
        let script = r"printf '\000\100\000'; sleep 0.3; printf '\200\001'; exec sleep 60";
        let mut running = shell(script, RawFormat::Cs16).unwrap();
        let samples = std::iter::repeat_with(|| running.read().unwrap()).find_map(|some| some);
        assert_eq!(
            samples,
            Some(vec![num_complex::Complex32::new(0.5, -1.0)].into())
        );
        assert!(running.needs_reopening(7_165_000.0) && !running.needs_reopening(14_230_500.0));
    }
}
