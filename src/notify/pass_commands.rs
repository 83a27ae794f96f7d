//! Runs `[pass_commands]`, one at a time and on a thread of their own.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use chrono::{DateTime, SecondsFormat, Utc};
use tracing::{debug, info, warn};

use super::process;
use crate::archive::PassId;
use crate::config::PassCommandSettings;
use crate::station::status::Pass;

/// Made when a command fails, and when a fault is over.
#[derive(Debug, PartialEq)]
pub(crate) struct Report {
    /// What has just failed, and for which pass.
    pub failure: Option<(PassId, String)>,
    /// All that is wrong now. A command's fault stands until it works, or is no longer configured.
    pub fault: Option<String>,
}

/// Only `finish` waits. Once this is dropped, the passes under way get their `end`.
pub(crate) struct PassCommands {
    jobs: mpsc::Sender<Job>,
    /// Carries nothing, and closes when the thread ends.
    ended: mpsc::Receiver<()>,
}

enum Job {
    Configure(PassCommandSettings),
    Began(PassId, Pass),
    Ended(PassId),
}

impl PassCommands {
    pub fn start(
        settings: &PassCommandSettings,
        report: impl Fn(Report) + Send + 'static,
    ) -> io::Result<Self> {
        let ((jobs, queue), (running, ended)) = (mpsc::channel(), mpsc::channel());
        let runner = Runner {
            settings: settings.clone(),
            passes: Vec::new(),
            faults: BTreeMap::new(),
            report: Box::new(report),
        };
        let work = move || {
            runner.work(queue);
            drop(running);
        };
        (thread::Builder::new().name("pass commands".into())).spawn(work)?;
        Ok(Self { jobs, ended })
    }

    /// A pass under way keeps the `end` that undoes its `start`.
    pub fn configure(&self, settings: &PassCommandSettings) {
        let _ = self.jobs.send(Job::Configure(settings.clone()));
    }

    pub fn pass_began(&self, id: PassId, pass: Pass) {
        let _ = self.jobs.send(Job::Began(id, pass));
    }

    /// Its `end` is held back until no pass is under way, so as to switch nothing off under another.
    pub fn pass_ended(&self, id: PassId) {
        let _ = self.jobs.send(Job::Ended(id));
    }

    /// Ends the passes under way, and waits at most this long for their commands.
    pub fn finish(self, patience: Duration) {
        drop(self.jobs);
        if self.ended.recv_timeout(patience) == Err(mpsc::RecvTimeoutError::Timeout) {
            warn!("stopping before the pass commands have finished");
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Moment {
    Start,
    End,
}

impl Moment {
    fn key(self) -> &'static str {
        match self {
            Self::Start => "start",
            Self::End => "end",
        }
    }

    fn command(self, settings: &PassCommandSettings) -> Option<&[String]> {
        match self {
            Self::Start => settings.start.as_deref(),
            Self::End => settings.end.as_deref(),
        }
    }
}

struct BegunPass {
    id: PassId,
    pass: Pass,
    settings: PassCommandSettings,
    is_over: bool,
}

struct Runner {
    settings: PassCommandSettings,
    /// Those whose `end` has yet to run.
    passes: Vec<BegunPass>,
    faults: BTreeMap<Moment, String>,
    report: Box<dyn Fn(Report) + Send>,
}

impl Runner {
    fn work(mut self, queue: mpsc::Receiver<Job>) {
        for job in queue {
            match job {
                Job::Configure(settings) => self.settings = settings,
                Job::Began(id, pass) => self.begin(id, pass),
                Job::Ended(id) => {
                    (self.passes.iter_mut()).for_each(|begun| begun.is_over |= begun.id == id);
                    if self.passes.iter().all(|begun| begun.is_over) {
                        self.end_all();
                    }
                }
            }
            for moment in [Moment::Start, Moment::End] {
                if moment.command(&self.settings).is_none() {
                    self.clear_fault(moment);
                }
            }
        }
        self.end_all();
    }

    fn begin(&mut self, id: PassId, pass: Pass) {
        let begun = BegunPass {
            id,
            pass,
            settings: self.settings.clone(),
            is_over: false,
        };
        self.run(Moment::Start, &begun);
        self.passes.push(begun);
    }

    fn end_all(&mut self) {
        for begun in std::mem::take(&mut self.passes) {
            self.run(Moment::End, &begun);
        }
    }

    fn run(&mut self, moment: Moment, begun: &BegunPass) {
        let Some(words @ [program, ..]) = moment.command(&begun.settings) else {
            return;
        };
        let values = variables(moment, &begun.pass);
        let variables = values.each_ref().map(|(name, text)| (*name, text.as_ref()));
        let outcome = process::run(words, &variables, String::new(), begun.settings.timeout);
        let name = format!("the pass's {} command, {program}", moment.key());
        if !outcome.is_success() {
            let failure = format!("{name}, failed: {}", outcome.describe());
            self.faults.insert(moment, failure.clone());
            return self.tell(Some((begun.id, failure)));
        }
        match outcome.last_words.as_str() {
            "" => debug!("ran {name}"),
            words => info!("{name}, said: {words}"),
        }
        self.clear_fault(moment);
    }

    fn clear_fault(&mut self, moment: Moment) {
        if self.faults.remove(&moment).is_some() {
            self.tell(None);
        }
    }

    fn tell(&self, failure: Option<(PassId, String)>) {
        let faults = self.faults.values().cloned();
        let fault = faults.reduce(|first, second| format!("{first}; {second}"));
        (self.report)(Report { failure, fault });
    }
}

fn variables(moment: Moment, pass: &Pass) -> [(&'static str, String); 7] {
    let time = |time: DateTime<Utc>| time.to_rfc3339_opts(SecondsFormat::Secs, true);
    let frequencies = pass.frequencies_hz.iter().map(|hz| format!("{hz:.0}"));
    let frequencies = frequencies.collect::<Vec<_>>().join(" ");
    [
        ("SSTVD_EVENT", format!("pass_{}", moment.key())),
        ("SSTVD_SATELLITE", pass.satellite.clone()),
        ("SSTVD_SATELLITE_NAME", pass.name.clone()),
        ("SSTVD_AOS", time(pass.aos)),
        ("SSTVD_LOS", time(pass.los)),
        // Whole, so that a shell can compare it.
        ("SSTVD_MAX_ELEVATION", format!("{:.0}", pass.max_elevation)),
        ("SSTVD_FREQUENCIES_HZ", frequencies),
    ]
}
