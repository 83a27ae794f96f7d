//! What is wrong now, and what the operator has been told.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::Utc;
use tracing::{error, info, warn};

use super::Notice;
use super::status::{Problem, ProblemKind, Severity};

/// Many faults mend themselves within this time, and are not worth a message on a phone.
const GRACE: Duration = Duration::from_secs(15);
/// A fault that comes and goes, or changes its words to and fro, is logged again only after a
/// pause this long, or once it lasts.
const REPEAT_AFTER: Duration = Duration::from_secs(600);

struct Entry {
    problem: Problem,
    raised: Instant,
    announced: Option<Severity>,
    is_logged: bool,
}

impl Entry {
    fn log(&mut self) {
        // The rotator logs its own faults.
        self.is_logged = self.problem.kind != ProblemKind::Rotator;
        match self.problem.severity {
            _ if !self.is_logged => {}
            Severity::Warning => warn!("{}", self.problem.message),
            Severity::Error => error!("{}", self.problem.message),
        }
    }
}

#[derive(Default)]
pub struct Problems {
    entries: BTreeMap<(ProblemKind, String), Entry>,
    recoveries: Vec<Notice>,
    /// When each message last applied.
    recent: BTreeMap<String, Instant>,
}

impl Problems {
    /// Raises, rewords or (with `None`) clears a problem.
    pub fn set(&mut self, kind: ProblemKind, subject: &str, state: Option<(Severity, String)>) {
        let key = (kind, subject.to_owned());
        let Some((severity, message)) = state else {
            if let Some(entry) = self.entries.remove(&key) {
                if entry.is_logged {
                    info!("mended: {}", entry.problem.message);
                }
                let recovery = entry.announced.map(|_| Notice::Recovery(entry.problem));
                self.recoveries.extend(recovery);
            }
            return;
        };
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
            is_logged: false,
        });
        self.recent.retain(|_, at| at.elapsed() < REPEAT_AFTER);
        let is_recent = self
            .recent
            .insert(message.clone(), Instant::now())
            .is_some();
        let is_news = !is_recent && entry.problem.message != message;
        (entry.problem.severity, entry.problem.message) = (severity, message);
        if is_news {
            entry.log();
        }
    }

    /// Drops a problem that has not been mended, but is no longer news.
    pub fn forget(&mut self, kind: ProblemKind, subject: &str) {
        self.entries.remove(&(kind, subject.to_owned()));
    }

    pub fn has(&self, kind: ProblemKind) -> bool {
        self.entries.keys().any(|key| key.0 == kind)
    }

    pub fn has_for(&self, kind: ProblemKind, subject: &str) -> bool {
        self.severity(kind, subject).is_some()
    }

    pub fn severity(&self, kind: ProblemKind, subject: &str) -> Option<Severity> {
        let entry = self.entries.get(&(kind, subject.to_owned()))?;
        Some(entry.problem.severity)
    }

    /// Forgets the problems of receivers, watches and satellites that are no longer configured.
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
            let is_final = matches!(
                entry.problem.kind,
                ProblemKind::Config | ProblemKind::PictureLost
            );
            if severity > entry.announced && (has_lasted || is_final) {
                entry.announced = severity;
                if !entry.is_logged {
                    entry.log();
                }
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
    fn a_fault_that_comes_and_goes_in_changing_words_is_logged_once() {
        let log = tempfile::NamedTempFile::new().unwrap();
        let logger = tracing_subscriber::fmt().with_writer(log.reopen().unwrap());
        let logger = logger.without_time().with_level(false).with_target(false);
        tracing::subscriber::with_default(logger.with_ansi(false).finish(), || {
            let mut problems = Problems::default();
            for _ in 0..45 {
                problems.set(KIND, "roof", state(Severity::Error, "stalled"));
                problems.set(KIND, "roof", state(Severity::Error, "unplugged"));
                problems.set(KIND, "roof", None);
            }
            problems.set(KIND, "roof", state(Severity::Error, "stalled"));
            problems.take_notices(Instant::now() + GRACE);
        });
        assert_eq!(
            std::fs::read_to_string(log.path()).unwrap(),
            "stalled\nunplugged\nmended: unplugged\nstalled\n"
        );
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
