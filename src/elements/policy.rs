//! When an address may be asked again. No I/O, and no clock.
//!
//! CelesTrak's rules hold for every server: one download of an item in two hours at most, no
//! retry after an answer other than 200, and far fewer than 50 errors in two hours.

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

pub(super) const MIN_INTERVAL: TimeDelta = TimeDelta::hours(2);
const DAY: TimeDelta = TimeDelta::days(1);
/// How many satellites one source may be found to lack in `MIN_INTERVAL`.
const MAX_ABSENT: usize = 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Outcome {
    Good,
    /// The source says that it has no such satellite.
    Absent,
    /// An answer other than 200.
    Refused(u16),
    /// It may have counted as a download, but gave no elements.
    Failed(String),
    Unreachable(String),
}

/// The last request to an address.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Attempt {
    pub at: DateTime<Utc>,
    pub outcome: Outcome,
    /// How many requests in a row before it ended the same way.
    repeats: u32,
    /// The time at which the clock was found to be behind `at`.
    rewound: Option<DateTime<Utc>>,
}

impl Attempt {
    pub fn after(previous: Option<&Self>, at: DateTime<Utc>, outcome: Outcome) -> Self {
        let kind = std::mem::discriminant::<Outcome>;
        let alike = previous.filter(|previous| kind(&previous.outcome) == kind(&outcome));
        Self {
            at,
            outcome,
            repeats: alike.map_or(0, |previous| previous.repeats.saturating_add(1)),
            rewound: None,
        }
    }

    /// Starts the wait anew on a clock that has gone back. Returns whether it had.
    ///
    /// `at` stays, so a Pi that boots in the past and then sets its clock gains no download by it.
    pub fn notice_rewind(&mut self, now: DateTime<Utc>) -> bool {
        let is_rewound = now < self.rewound.unwrap_or(self.at) - TimeDelta::minutes(5);
        if is_rewound {
            self.rewound = Some(now);
        }
        is_rewound
    }

    /// When the same address may be asked again.
    pub fn due(&self, now: DateTime<Utc>, refresh: TimeDelta) -> DateTime<Utc> {
        self.after_waiting(now, self.wait(refresh))
    }

    fn wait(&self, refresh: TimeDelta) -> TimeDelta {
        let doubled = |first: TimeDelta| first * (1 << self.repeats.min(10));
        match self.outcome {
            Outcome::Good => refresh.max(MIN_INTERVAL),
            Outcome::Absent | Outcome::Refused(_) => refresh.max(DAY),
            Outcome::Failed(_) => doubled(MIN_INTERVAL).min(DAY),
            Outcome::Unreachable(_) => doubled(TimeDelta::minutes(1)).min(TimeDelta::minutes(30)),
        }
    }

    fn after_waiting(&self, now: DateTime<Utc>, wait: TimeDelta) -> DateTime<Utc> {
        let start = self.rewound.filter(|_| now < self.at).unwrap_or(self.at);
        start.checked_add_signed(wait).unwrap_or(now)
    }
}

/// Until when a source with one address per satellite is left alone, given its last requests.
///
/// A server that has just failed is not asked for the next satellite straight away.
pub(super) fn paused_until<'a>(
    attempts: impl Iterator<Item = &'a Attempt>,
    now: DateTime<Utc>,
) -> Option<DateTime<Utc>> {
    let (mut failures, mut absences) = (Vec::new(), Vec::new());
    for attempt in attempts {
        let end = attempt.after_waiting(now, attempt.wait(MIN_INTERVAL).min(MIN_INTERVAL));
        match attempt.outcome {
            _ if end <= now => {}
            Outcome::Good => {}
            Outcome::Absent => absences.push(end),
            _ => failures.push(end),
        }
    }
    if absences.len() >= MAX_ABSENT {
        failures.extend(absences.iter().min());
    }
    failures.into_iter().max()
}
