//! The dial of a radio on a sound card, through Hamlib's `rigctld`.
//!
//! All talk with it happens on a thread of its own, so no fault of it can hold up the listening.

mod rigctld;
#[cfg(test)]
mod tests;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use anyhow::anyhow;

use dsp::Sideband;
use rigctld::Rigctld;

/// The pause between commands, however fast the radio obeys.
const INTERVAL: Duration = Duration::from_millis(200);
const RETRY: Duration = Duration::from_secs(2);
/// FM's tones do not move with the dial, and its filter has this much to spare. Many radios click
/// when they are tuned, so it is done seldom.
const FM_STEP_HZ: f64 = 1_000.0;
/// On a sideband each step moves the tones, this one by 2.5 % of the way from black to white.
const SSB_STEP_HZ: f64 = 20.0;

/// What a radio is to follow.
pub(crate) struct Tuning {
    pub frequency_hz: f64,
    /// `None` is FM.
    pub sideband: Option<Sideband>,
    /// The shift at the moment of the call.
    pub doppler_hz: Box<dyn Fn() -> f64 + Send>,
}

impl Tuning {
    fn dial_hz(&self) -> u64 {
        let step_hz = self.sideband.map_or(FM_STEP_HZ, |_| SSB_STEP_HZ);
        // As a whole number, so that a shift that cannot be predicted is none.
        let steps = ((self.doppler_hz)() / step_hz).round() as i32;
        (self.frequency_hz + f64::from(steps) * step_hz).round() as u64
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct RigFault {
    /// The cause and the fix.
    message: String,
    /// The radio takes no command at all, as opposed to refusing one.
    pub is_out_of_reach: bool,
}

impl RigFault {
    fn new(address: &str, cause: anyhow::Error, is_out_of_reach: bool) -> Self {
        Self {
            message: format!("radio at {address}: {cause:#}"),
            is_out_of_reach,
        }
    }
}

/// Dropping it leaves the radio where it is, and the connection to other programs.
pub(crate) struct Rig {
    tunings: mpsc::Sender<Tuning>,
    outcome: Outcome,
}

type Outcome = Arc<Mutex<Option<Result<(), RigFault>>>>;

impl Rig {
    /// `address` is `HOST:PORT`. Until it has something to follow, it only sees that the radio answers.
    pub fn start(address: &str) -> Self {
        let (tunings, inbox) = mpsc::channel();
        let outcome = Outcome::default();
        let (owned, shared) = (address.to_owned(), outcome.clone());
        let thread = thread::Builder::new().name("rig".into());
        if let Err(error) = thread.spawn(move || serve(&owned, &inbox, &shared)) {
            let cause = anyhow!("cannot start its thread: {error}");
            set(&outcome, Err(RigFault::new(address, cause, true)));
        }
        Self { tunings, outcome }
    }

    /// Never blocks.
    pub fn follow(&self, tuning: Tuning) {
        _ = self.tunings.send(tuning);
    }

    /// How the last try went; `None` before the first has ended.
    pub fn outcome(&self) -> Option<Result<(), RigFault>> {
        let outcome = self.outcome.lock().unwrap_or_else(PoisonError::into_inner);
        outcome.clone()
    }
}

fn serve(address: &str, inbox: &mpsc::Receiver<Tuning>, outcome: &Outcome) {
    let (mut link, mut tuning) = (None, None);
    loop {
        let tried = obey(address, link.take(), tuning.as_ref());
        let pause = if tried.is_ok() { INTERVAL } else { RETRY };
        set(
            outcome,
            tried.and_then(|working| {
                let doubt = link.insert(working).doubt;
                doubt.map_or(Ok(()), |doubt| {
                    Err(RigFault::new(address, anyhow!(doubt), false))
                })
            }),
        );
        match inbox.recv_timeout(pause) {
            Ok(new) => {
                tuning = Some(inbox.try_iter().last().unwrap_or(new));
                link.iter_mut().for_each(Rigctld::forget_dial);
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

fn obey(
    address: &str,
    link: Option<Rigctld>,
    tuning: Option<&Tuning>,
) -> Result<Rigctld, RigFault> {
    let mut link = (link.map_or_else(|| Rigctld::connect(address), Ok))
        .map_err(|cause| RigFault::new(address, cause, true))?;
    if let Some(tuning) = tuning {
        link.tune(tuning.dial_hz(), tuning.sideband)
            .map_err(|cause| RigFault::new(address, cause, false))?;
    }
    Ok(link)
}

fn set(outcome: &Outcome, new: Result<(), RigFault>) {
    *outcome.lock().unwrap_or_else(PoisonError::into_inner) = Some(new);
}
