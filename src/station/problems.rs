//! What is wrong now, and what the operator has been told.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::Utc;
use tracing::{error, info, warn};

use super::Notice;
use super::status::{Problem, ProblemKind, Severity};

/// Many faults mend themselves within this time, and are not worth a message on a phone.
const GRACE: Duration = Duration::from_secs(15);

struct Entry {
    problem: Problem,
    raised: Instant,
    announced: Option<Severity>,
}

#[derive(Default)]
pub struct Problems {
    entries: BTreeMap<(ProblemKind, String), Entry>,
    recoveries: Vec<Notice>,
}

impl Problems {
    /// Raises, rewords or (with `None`) clears a problem.
    pub fn set(&mut self, kind: ProblemKind, subject: &str, state: Option<(Severity, String)>) {
        let key = (kind, subject.to_owned());
        // Receivers and the rotator log their own faults.
        let is_logged = !matches!(
            kind,
            ProblemKind::ReceiverDown | ProblemKind::ReceiverInput | ProblemKind::Rotator
        );
        let Some((severity, message)) = state else {
            if let Some(entry) = self.entries.remove(&key) {
                if is_logged {
                    info!("mended: {}", entry.problem.message);
                }
                let recovery = entry.announced.map(|_| Notice::Recovery(entry.problem));
                self.recoveries.extend(recovery);
            }
            return;
        };
        if is_logged
            && (self.entries.get(&key)).is_none_or(|entry| entry.problem.message != message)
        {
            match severity {
                Severity::Warning => warn!("{message}"),
                Severity::Error => error!("{message}"),
            }
        }
        let entry = self.entries.entry(key).or_insert_with(|| Entry {
            problem: Problem {
                kind,
                subject: subject.to_owned(),
                severity,
                message: String::new(),
                since: Utc::now(),
            },
            raised: Instant::now(),
            announced: None,
        });
        (entry.problem.severity, entry.problem.message) = (severity, message);
    }

    pub fn has(&self, kind: ProblemKind) -> bool {
        self.entries.keys().any(|key| key.0 == kind)
    }

    /// Forgets the problems of receivers and satellites that are no longer configured.
    pub fn retain_subjects(&mut self, exists: impl Fn(&str) -> bool) {
        (self.entries).retain(|(_, subject), _| subject.is_empty() || exists(subject));
    }

    /// The worst first.
    pub fn list(&self) -> Vec<Problem> {
        let mut list: Vec<_> = self.entries.values().map(|e| e.problem.clone()).collect();
        list.sort_by_key(|problem| std::cmp::Reverse(problem.severity));
        list
    }

    /// A problem is announced once it has lasted, and again if it gets worse.
    pub fn take_notices(&mut self, now: Instant) -> Vec<Notice> {
        let mut notices = std::mem::take(&mut self.recoveries);
        for entry in self.entries.values_mut() {
            let has_lasted = now.duration_since(entry.raised) >= GRACE;
            let severity = Some(entry.problem.severity);
            if severity > entry.announced
                && (has_lasted || entry.problem.kind == ProblemKind::Config)
            {
                entry.announced = severity;
                notices.push(Notice::Trouble(entry.problem.clone()));
            }
        }
        notices
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KIND: ProblemKind = ProblemKind::ReceiverDown;

    fn state(severity: Severity, message: &str) -> Option<(Severity, String)> {
        Some((severity, message.to_owned()))
    }

    #[test]
    fn a_brief_fault_is_shown_but_not_announced() {
        let mut problems = Problems::default();
        problems.set(KIND, "roof", state(Severity::Error, "stalled"));
        assert_eq!(problems.list().len(), 1);
        assert_eq!(problems.take_notices(Instant::now()), []);
        problems.set(KIND, "roof", None);
        assert_eq!(problems.take_notices(Instant::now() + GRACE), []);
    }

    #[test]
    fn a_lasting_fault_is_announced_when_it_starts_worsens_and_ends() {
        let mut problems = Problems::default();
        let mut notices_after = |new| {
            problems.set(KIND, "roof", new);
            problems.take_notices(Instant::now() + GRACE)
        };
        let first = notices_after(state(Severity::Warning, "a"));
        assert!(matches!(&first[..], [Notice::Trouble(p)] if p.message == "a"));
        assert_eq!(notices_after(state(Severity::Warning, "b")), []);
        let worse = notices_after(state(Severity::Error, "c"));
        assert!(matches!(&worse[..], [Notice::Trouble(p)] if p.message == "c"));
        assert!(matches!(&notices_after(None)[..], [Notice::Recovery(p)] if p.message == "c"));
    }
}
