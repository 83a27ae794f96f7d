//! Which of a receiver's faults the owner hears of, and a shared receiver's way back.

use std::time::{Duration, Instant};

use tracing::info;

use super::Station;
use crate::station::status::{ProblemKind, Severity};
use crate::station::tuner::LoanReport;

const GIVE_BACK_RETRY: Duration = Duration::from_secs(30);

impl Station {
    pub(super) fn judge_receivers(&mut self) {
        for slot in self.scheduler.receivers() {
            let (name, is_shared) = (&slot.receiver.name, slot.receiver.sharing.is_some());
            let severity = self.problems.severity(ProblemKind::ReceiverDown, name);
            let state = match &slot.fault {
                None => None,
                Some(cause) if !is_shared || self.scheduler.is_needed(&slot.receiver) => {
                    self.totals.receiver_faults += u64::from(severity != Some(Severity::Error));
                    Some((Severity::Error, format!("{name}: {cause}")))
                }
                // Nobody can tell whether that still holds, until the next pass.
                Some(cause) if severity.is_some() && !slot.is_open() => Some((
                    Severity::Warning,
                    format!("{name}, in the last pass: {cause}"),
                )),
                // The other program may take a while to let go.
                Some(_) => continue,
            };
            self.problems.set(ProblemKind::ReceiverDown, name, state);
        }
    }

    pub(super) fn note_loan(&mut self, report: LoanReport) {
        let (kind, done) = match report.is_give_back {
            true => (ProblemKind::ReceiverNotGivenBack, "given back"),
            false => (ProblemKind::ReceiverNotTaken, "taken for a pass"),
        };
        if report.outcome.is_ok() {
            info!("{}: {done}", report.receiver);
        }
        let state = report
            .outcome
            .err()
            .map(|message| (Severity::Warning, message));
        self.problems.set(kind, &report.receiver, state);
        self.next_tick = Instant::now();
    }

    /// At the start, what a crash has left taken; and later, what could not be given back.
    pub(super) fn give_back_what_is_owed(&mut self, now: Instant) {
        let last = self.upkeep.last_give_back;
        if last.is_some_and(|last| now - last < GIVE_BACK_RETRY) {
            return;
        }
        self.upkeep.last_give_back = Some(now);
        for receiver in &self.config.receivers {
            let has_failed =
                (self.problems).has_for(ProblemKind::ReceiverNotGivenBack, &receiver.name);
            if has_failed || last.is_none() {
                self.tuners.give_back(receiver, has_failed);
            }
        }
    }
}
