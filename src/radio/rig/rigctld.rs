//! The commands for `rigctld`. None of them can make a radio transmit.

use anyhow::{Result, ensure};

use crate::radio::Hamlib;
use dsp::Sideband;

/// Hamlib's codes for what its driver, or the radio, cannot do.
const NOT_IMPLEMENTED: i32 = -4;
const NOT_AVAILABLE: i32 = -11;

pub(super) struct Rigctld {
    hamlib: Hamlib,
    /// Started with `--vfo`, it wants one named in every command.
    vfo: &'static str,
    dial_hz: Option<u64>,
}

impl Rigctld {
    /// Changes nothing on the radio.
    pub fn connect(address: &str) -> Result<Self> {
        let mut hamlib = Hamlib::connect("rigctld", address)?;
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
        })
    }

    /// The next tuning then sets the mode too.
    pub fn forget_dial(&mut self) {
        self.dial_hz = None;
    }

    pub fn tune(&mut self, dial_hz: u64, sideband: Option<Sideband>) -> Result<()> {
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
        self.dial_hz = Some(dial_hz);
        Ok(())
    }

    /// False if the radio cannot tell.
    fn is_transmitting(&mut self) -> Result<bool> {
        let (lines, _) = self.hamlib.ask(&format!("+t{}", self.vfo))?;
        let mut states = lines.iter().filter_map(|line| line.strip_prefix("PTT: "));
        Ok(states.any(|state| state != "0"))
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
        let mode = match sideband {
            None => "FM",
            Some(Sideband::Upper) => "USB",
            Some(Sideband::Lower) => "LSB",
        };
        // A passband of 0 is the radio's normal one for the mode.
        let (_, code) = self.hamlib.ask(&format!("M{} {mode} 0", self.vfo))?;
        ensure!(
            is_done_or_lacking(code),
            "the radio does not change to {mode} (Hamlib error {code}); see that it has that mode"
        );
        Ok(())
    }
}

/// Some radios can be tuned, but neither asked nor given a mode.
fn is_done_or_lacking(code: i32) -> bool {
    matches!(code, 0 | NOT_IMPLEMENTED | NOT_AVAILABLE)
}
