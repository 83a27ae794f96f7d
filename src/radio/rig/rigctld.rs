//! The commands for `rigctld`. None of them can make a radio transmit.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::radio::Hamlib;
use dsp::Sideband;

/// Hamlib's codes for what its driver, or the radio, cannot do.
const NOT_IMPLEMENTED: i32 = -4;
const NOT_AVAILABLE: i32 = -11;
/// With a radio that is switched off, `rigctld` can take 9 s to say so.
const PATIENCE: Duration = Duration::from_secs(15);
/// Until then `rigctld` answers from its cache, with what it was told and not what the radio did.
const CACHED_FOR: Duration = Duration::from_millis(1200);
/// A dial with steps of 5 kHz keeps FM in its filter. A sideband's tones move with the dial.
const FM_TOLERANCE_HZ: u64 = 2_600;
const SSB_TOLERANCE_HZ: u64 = 100;
const COARSE_DIAL: &str = "the radio's dial does not follow the Doppler shift; set its tuning step \
    to 5 kHz or less (100 Hz for a sideband), and leave the dial alone during a pass";

pub(super) struct Rigctld {
    hamlib: Hamlib,
    /// Started with `--vfo`, it wants one named in every command.
    vfo: &'static str,
    dial_hz: Option<u64>,
    /// When it was tuned, until that has been read back.
    unchecked_since: Option<Instant>,
    /// It stands for the rest of the pass, as a coarse dial is right now and then.
    pub doubt: Option<&'static str>,
}

impl Rigctld {
    /// Changes nothing on the radio.
    pub fn connect(address: &str) -> Result<Self> {
        let mut hamlib = Hamlib::connect("rigctld", address, PATIENCE)?;
        // Versions put different words before the digit.
        let reply = hamlib.ask_line("\\chk_vfo")?;
        let wants_vfo = reply.split(' ').next_back() == Some("1");
        let vfo = if wants_vfo { " currVFO" } else { "" };
        let (_, code) = hamlib.ask(&format!("+f{vfo}"))?;
        ensure!(
            is_done_or_lacking(code),
            "the radio does not answer (Hamlib error {code}); check its power and CAT cable"
        );
        Ok(Self {
            hamlib,
            vfo,
            dial_hz: None,
            unchecked_since: None,
            doubt: None,
        })
    }

    /// The next tuning then sets the mode too.
    pub fn forget_dial(&mut self) {
        (self.dial_hz, self.unchecked_since) = (None, None);
    }

    pub fn tune(&mut self, dial_hz: u64, sideband: Option<Sideband>) -> Result<()> {
        let is_due = self
            .unchecked_since
            .take_if(|since| since.elapsed() > CACHED_FOR);
        if let Some((_, set_hz)) = is_due.zip(self.dial_hz) {
            self.read_back(set_hz, sideband)?;
        }
        if self.dial_hz == Some(dial_hz) {
            return Ok(());
        }
        // That would move its owner's voice onto the satellite's frequency.
        ensure!(
            !self.is_transmitting()?,
            "the radio is transmitting; it is tuned once it has stopped"
        );
        if self.dial_hz.is_none() {
            // A new band brings back its own mode, and a new mode may move the dial.
            self.set_frequency(dial_hz)?;
            self.set_mode(sideband)?;
        }
        self.set_frequency(dial_hz)?;
        (self.dial_hz, self.unchecked_since) = (Some(dial_hz), Some(Instant::now()));
        Ok(())
    }

    /// Some radios, and some versions of Hamlib, report success for what was not done.
    fn read_back(&mut self, set_hz: u64, sideband: Option<Sideband>) -> Result<()> {
        let (mode, tolerance_hz) = (
            mode(sideband).0,
            sideband.map_or(FM_TOLERANCE_HZ, |_| SSB_TOLERANCE_HZ),
        );
        // Its data and narrow modes will do too, such as PKTFM.
        let is_right = |found: String| found.contains(mode) && found != "WFM";
        ensure!(
            self.value("m", "Mode: ")?.is_none_or(is_right),
            "the radio does not change to {mode}; set that mode by hand, and leave memory mode"
        );
        let found_hz = self
            .value("f", "Frequency: ")?
            .and_then(|hz| hz.parse::<u64>().ok());
        if found_hz.is_some_and(|hz| hz.abs_diff(set_hz) > tolerance_hz) {
            self.doubt = Some(COARSE_DIAL);
        }
        Ok(())
    }

    /// False if the radio cannot tell.
    fn is_transmitting(&mut self) -> Result<bool> {
        Ok(self.value("t", "PTT: ")?.is_some_and(|state| state != "0"))
    }

    /// `None` if the radio cannot tell.
    fn value(&mut self, command: &str, label: &str) -> Result<Option<String>> {
        let (lines, code) = self.hamlib.ask(&format!("+{command}{}", self.vfo))?;
        let value = lines.iter().find_map(|line| line.strip_prefix(label));
        Ok(value
            .filter(|value| code == 0 && !value.is_empty())
            .map(String::from))
    }

    fn set_frequency(&mut self, dial_hz: u64) -> Result<()> {
        let (_, code) = self.hamlib.ask(&format!("F{} {dial_hz}", self.vfo))?;
        ensure!(
            code == 0,
            "the radio does not tune to {} MHz (Hamlib error {code}); check its power and CAT \
             cable, or give its range as min_frequency_hz and max_frequency_hz",
            // Without the Doppler, so that it stays one warning.
            dial_hz / 1_000_000
        );
        Ok(())
    }

    fn set_mode(&mut self, sideband: Option<Sideband>) -> Result<()> {
        let (mode, passband_hz) = mode(sideband);
        let mut set = |hz: u32| self.hamlib.ask(&format!("M{} {mode} {hz}", self.vfo));
        // A passband of 0 is the radio's normal one, but Hamlib 4.6.2 gets that wrong for some radios.
        let code = match set(passband_hz)?.1 {
            code if is_done_or_lacking(code) => code,
            _ => set(0)?.1,
        };
        ensure!(
            is_done_or_lacking(code),
            "the radio does not change to {mode} (Hamlib error {code}); see that it has that mode"
        );
        Ok(())
    }
}

/// With its passband.
fn mode(sideband: Option<Sideband>) -> (&'static str, u32) {
    match sideband {
        None => ("FM", 15_000),
        Some(Sideband::Upper) => ("USB", 2_400),
        Some(Sideband::Lower) => ("LSB", 2_400),
    }
}

/// Some radios can be tuned, but neither asked nor given a mode.
fn is_done_or_lacking(code: i32) -> bool {
    matches!(code, 0 | NOT_IMPLEMENTED | NOT_AVAILABLE)
}
