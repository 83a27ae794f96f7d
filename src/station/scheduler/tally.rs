//! How the time of a pass was spent, and so why it has no picture.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};

use crate::archive::Outcome;

/// How a pass ended, unless a picture turns up: that outranks any verdict.
#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    pub outcome: Outcome,
    pub detail: Option<String>,
    pub warnings: Vec<String>,
    /// The IDs of the satellites that had the receiver.
    pub lost_to: Vec<String>,
}

#[derive(Default)]
pub struct Tally {
    pub listening_s: f64,
    pub receiver_down_s: f64,
    pub decoder_down_s: f64,
    pub waiting_s: f64,
    pub receiver_fault: Option<String>,
    pub decoder_fault: Option<String>,
    pub lost_to: BTreeSet<String>,
    pub heard_carrier: bool,
    /// When a pass that had already risen was opened. An earlier run may have heard the rest.
    pub joined: Option<DateTime<Utc>>,
    /// Why part of the pass went by unattended.
    pub absences: BTreeSet<&'static str>,
}

impl Tally {
    /// Whatever took most of the time is the reason.
    pub fn verdict(self, pass_s: f64) -> Verdict {
        let lost_to: Vec<_> = self.lost_to.into_iter().collect();
        let loss = (!lost_to.is_empty()).then(|| {
            let (who, time) = (lost_to.join(", "), duration(self.waiting_s));
            format!("The receiver was given to {who} for {time}.")
        });
        let listened = (self.listening_s < 0.95 * pass_s).then(|| {
            let (part, whole) = (duration(self.listening_s), duration(pass_s));
            match self.joined.map(|time| time.format("%H:%M:%S")) {
                Some(time) => {
                    format!("From {time} UTC on, listened for {part} of the pass's {whole}.")
                }
                None => format!("Listened for {part} of the pass's {whole}."),
            }
        });
        let heard = match self.heard_carrier {
            true => Outcome::CarrierWithoutSstv,
            false => Outcome::NothingHeard,
        };
        let faults = [
            (self.waiting_s, Outcome::LostToOtherSatellite, loss),
            (
                self.receiver_down_s,
                Outcome::ReceiverFault,
                self.receiver_fault,
            ),
            (
                self.decoder_down_s,
                Outcome::DecoderFault,
                self.decoder_fault,
            ),
        ];
        let mut shares = vec![(self.listening_s, heard, listened)];
        shares.extend(faults.into_iter().filter(|fault| fault.2.is_some()));
        shares.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (outcome, detail) = match shares.pop() {
            Some((_, outcome, detail)) if outcome != heard || self.listening_s > 0.0 => {
                (outcome, detail)
            }
            _ => (Outcome::DaemonNotRunning, None),
        };
        let absences = self.absences.into_iter().map(str::to_owned);
        let others = shares.into_iter().filter_map(|share| share.2);
        Verdict {
            outcome,
            detail,
            warnings: absences.chain(others).collect(),
            lost_to,
        }
    }
}

fn duration(seconds: f64) -> String {
    match seconds.round() as u64 {
        seconds @ ..60 => format!("{seconds} s"),
        seconds => format!("{} min {} s", seconds / 60, seconds % 60),
    }
}
