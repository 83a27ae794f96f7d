//! The one place that decides the outcome of a pass.
//!
//! The scheduler and the writer only gather [`Evidence`]. It is judged here, below them both,
//! because a pass that a crash left open is concluded without either.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// A pass that shows itself for less has stayed behind the horizon mask.
const LEAST_OPEN_S: f64 = 10.0;
const UNFINISHED: &str = "A picture was heard, but had not been decoded when the pass was closed.";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Receiving,
    // From here on, of two outcomes for one pass the later says more.
    DaemonNotRunning,
    NoElements,
    ClockStepped,
    BehindHorizon,
    LostToOtherSatellite,
    ReceiverFault,
    NothingHeard,
    CarrierWithoutSstv,
    DecoderFault,
    DiskFault,
    Pictures,
}

impl Outcome {
    /// Whether a pass that could have given a picture was mostly not listened to.
    pub fn is_missed(self) -> bool {
        (self < Self::NothingHeard && self != Self::BehindHorizon) || self == Self::DecoderFault
    }

    pub fn explanation(self) -> &'static str {
        match self {
            Self::Receiving => "The pass is being received.",
            Self::DaemonNotRunning => "sstvd was not running.",
            Self::NoElements => "There were no orbital elements for the satellite at the time.",
            Self::ClockStepped => "The clock jumped over the pass, or the computer was asleep.",
            Self::BehindHorizon => "The satellite stayed behind the horizon mask.",
            Self::LostToOtherSatellite => "The receiver was busy with another satellite.",
            Self::ReceiverFault => "The receiver did not deliver samples.",
            Self::NothingHeard => "Nothing was heard. Most satellites send only during campaigns.",
            Self::CarrierWithoutSstv => "A signal was heard, but it carried no SSTV.",
            Self::DecoderFault => "The receive chain failed.",
            Self::DiskFault => "A picture was received but could not be written to disk.",
            Self::Pictures => "Pictures were received.",
        }
    }
}

/// Why nobody attended a pass.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Absence {
    #[default]
    NotRunning,
    NoElements,
    ClockStepped,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    pub outcome: Outcome,
    pub detail: Option<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Evidence {
    pub listening_s: f64,
    pub receiver_down_s: f64,
    pub decoder_down_s: f64,
    pub waiting_s: f64,
    /// Behind the horizon mask, which is neither listening nor waiting.
    pub masked_s: f64,
    pub receiver_fault: Option<String>,
    pub decoder_fault: Option<String>,
    pub lost_to: BTreeSet<String>,
    pub heard_signal: bool,
    /// Why part of the pass went by unattended.
    pub interruptions: BTreeSet<&'static str>,
    /// Why all of it did, if no time at all is accounted for.
    pub absence: Absence,
    /// Why a picture could not be written.
    pub disk_fault: Option<String>,
    /// The outcome and detail that an earlier run gave the same pass.
    pub earlier: Option<(Outcome, Option<String>)>,
    pub has_pictures: bool,
    /// One was still being decoded when the pass had to be closed.
    pub has_unfinished_picture: bool,
}

impl From<Absence> for Evidence {
    fn from(absence: Absence) -> Self {
        Self {
            absence,
            ..Self::default()
        }
    }
}

impl Evidence {
    /// Whatever took most of the time is the outcome, unless a disk fault, an earlier run's outcome
    /// or a picture says more. What is outranked becomes a warning.
    pub fn decide(&self) -> Verdict {
        let mut shares = self.shares();
        let unattended = match self.absence {
            Absence::NotRunning => Outcome::DaemonNotRunning,
            Absence::NoElements => Outcome::NoElements,
            Absence::ClockStepped => Outcome::ClockStepped,
        };
        let (mut outcome, mut detail) = shares.pop().unwrap_or((unattended, None));
        let interruptions = self.interruptions.iter().map(|&why| why.to_owned());
        let lesser = shares.into_iter().filter_map(|(_, detail)| detail);
        let mut warnings: Vec<String> = interruptions.chain(lesser).collect();
        let is_all_unfinished = self.has_unfinished_picture && !self.has_pictures;
        let rivals = [
            is_all_unfinished.then(|| (Outcome::DecoderFault, Some(UNFINISHED.to_owned()))),
            (self.disk_fault.clone()).map(|fault| (Outcome::DiskFault, Some(fault))),
            self.earlier.clone(),
            self.has_pictures.then_some((Outcome::Pictures, None)),
        ];
        for rival in rivals.into_iter().flatten() {
            if (rival.0, rival.1.is_some()) > (outcome, detail.is_some()) {
                warnings.extend(detail);
                (outcome, detail) = rival;
            } else if rival.1 != detail {
                warnings.extend(rival.1);
            }
        }
        Verdict {
            outcome,
            detail,
            warnings,
        }
    }

    /// The ways in which the time was spent, each with its detail, the longest last.
    fn shares(&self) -> Vec<(Outcome, Option<String>)> {
        let lost_to = Vec::from_iter(self.lost_to.iter().cloned());
        let loss = (!lost_to.is_empty()).then(|| {
            let (who, time) = (lost_to.join(", "), duration(self.waiting_s));
            format!("The receiver was given to {who} for {time}.")
        });
        let open_s = self.listening_s + self.waiting_s + self.receiver_down_s + self.decoder_down_s;
        let (heard_s, heard) = match self.heard_signal {
            true => (
                self.listening_s + self.masked_s,
                Outcome::CarrierWithoutSstv,
            ),
            false if self.masked_s > 0.0 && open_s < LEAST_OPEN_S => {
                (self.masked_s, Outcome::BehindHorizon)
            }
            false => (self.listening_s, Outcome::NothingHeard),
        };
        let mut shares = vec![
            (heard_s, heard, None),
            (self.waiting_s, Outcome::LostToOtherSatellite, loss),
            (
                self.receiver_down_s,
                Outcome::ReceiverFault,
                self.receiver_fault.clone(),
            ),
            (
                self.decoder_down_s,
                Outcome::DecoderFault,
                self.decoder_fault.clone(),
            ),
        ];
        shares.retain(|(seconds, outcome, detail)| match *outcome == heard {
            true => *seconds > 0.0,
            false => detail.is_some(),
        });
        shares.sort_by(|a, b| a.0.total_cmp(&b.0));
        shares
            .into_iter()
            .map(|(_, outcome, detail)| (outcome, detail))
            .collect()
    }
}

pub(super) fn duration(seconds: f64) -> String {
    match seconds.round() as u64 {
        seconds @ ..60 => format!("{seconds} s"),
        seconds => format!("{} min {} s", seconds / 60, seconds % 60),
    }
}
