//! Writes passes and watches' pictures to an archive, and keeps what the disk refuses until it has room again.

use std::any::TypeId;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use anyhow::Result;

use super::job::{Job, Report, StateFile, Store, kind_of};
use super::pending_pass::PendingPass;
use super::pending_watch::PendingWatch;
use crate::archive::{self, Absence, Archive, InUse, PassId, PassRecord};

/// Finished passes stay known, for a flowgraph that was stuck and delivers its picture after all.
const REMEMBERED_PASSES: usize = 16;
/// After a long absence, records are written this many at a time, between more urgent jobs.
const MISSED_PER_TURN: usize = 4;

pub struct ArchiveWriter<R> {
    archive: Archive,
    report: R,
    passes: BTreeMap<PassId, PendingPass>,
    watches: BTreeMap<PassId, PendingWatch>,
    missed: VecDeque<(PassRecord, Absence)>,
    states: BTreeMap<TypeId, Arc<dyn StateFile>>,
    status: Option<Arc<dyn StateFile>>,
    has_fault: bool,
    /// A disk that has come back may hold a pass that was cut off.
    needs_recovery: bool,
    /// Checkpoints have become pictures, so a late save would make a second copy.
    has_stopped: bool,
}

impl<R: Fn(Report)> ArchiveWriter<R> {
    pub fn new(archive: Archive, report: R) -> Self {
        Self {
            archive,
            report,
            passes: BTreeMap::new(),
            watches: BTreeMap::new(),
            missed: VecDeque::new(),
            states: BTreeMap::new(),
            status: None,
            has_fault: false,
            needs_recovery: false,
            has_stopped: false,
        }
    }
}

impl<R: Fn(Report) + Send + 'static> Store for ArchiveWriter<R> {
    fn handle(&mut self, job: Job) {
        if self.has_stopped {
            return;
        }
        let is_flush = matches!(job, Job::Flush);
        let locked = match job {
            Job::Note(..) => Ok(()),
            _ => self.keep_lock(),
        };
        // A picture is worth saving even without the lock.
        match locked.and(self.attempt(job)) {
            Err(error) => self.fail(&error),
            Ok(()) if is_flush && self.has_fault => {
                self.has_fault = false;
                (self.report)(Report::Fault(None));
            }
            Ok(()) => {}
        }
    }

    fn catch_up(&mut self) -> bool {
        if !self.has_fault
            && let Err(error) = self.write_backlog()
        {
            self.fail(&error);
        }
        !self.has_fault && !self.missed.is_empty()
    }
}

impl<R: Fn(Report)> ArchiveWriter<R> {
    fn keep_lock(&mut self) -> Result<()> {
        let is_replaced = self.archive.keep_lock().inspect_err(|error| {
            if error.is::<InUse>() {
                (self.report)(Report::Evicted(error.to_string()));
            }
        })?;
        if is_replaced {
            self.needs_recovery = true;
            (self.report)(Report::Replaced);
        }
        if self.passes.values().all(PendingPass::is_done)
            && self.watches.values().all(PendingWatch::is_done)
            && std::mem::take(&mut self.needs_recovery)
        {
            self.archive.recover();
        }
        Ok(())
    }

    fn fail(&mut self, error: &anyhow::Error) {
        self.has_fault = true;
        (self.report)(Report::Fault(Some(format!("{error:#}"))));
    }

    fn attempt(&mut self, job: Job) -> Result<()> {
        match job {
            Job::Open(id, pass) => {
                let mut done = self.passes.iter().rev().filter(|(_, pass)| pass.is_done());
                if let Some((&oldest, _)) = done.nth(REMEMBERED_PASSES) {
                    self.passes.remove(&oldest);
                }
                self.passes.insert(id, PendingPass::new(id, pass));
                return self.change(id, |_| {});
            }
            Job::Watch(id, record) => {
                let new = PendingWatch::new(record.clone());
                self.watches.entry(id).or_insert(new).record = record;
            }
            Job::Note(id, note) => {
                if let Some(pending) = self.passes.get_mut(&id).filter(|pass| !pass.is_over()) {
                    pending.note(note);
                }
            }
            Job::Checkpoint(id, name, checkpoint) => {
                if let Some(watch) = self.watches.get_mut(&id) {
                    watch.checkpoint(self.archive.root(), name, checkpoint)?;
                } else if let Some(pending) = self.passes.get_mut(&id) {
                    pending.checkpoint(&self.archive, name, checkpoint)?;
                    if pending.is_over() {
                        pending.write(&self.archive, &self.report)?;
                    }
                }
            }
            Job::Save(picture) => {
                let id = picture.life.state.source.pass;
                let Some(watch) = self.watches.get_mut(&id) else {
                    return self.change(id, |pass| pass.add(*picture));
                };
                watch.add(*picture);
                return watch.write(self.archive.root());
            }
            Job::Lost(id, name, cause) => {
                let Some(watch) = self.watches.get_mut(&id) else {
                    return self.change(id, |pass| pass.lose(name, cause));
                };
                watch.lose(&name);
                return watch.write(self.archive.root());
            }
            Job::Close(id, evidence) => return self.change(id, |pass| pass.conclude(evidence)),
            Job::Missed(pass, absence) => self.missed.push_back((pass, absence)),
            Job::State(state) => _ = self.states.insert(kind_of(&*state), state),
            Job::Status(status) => {
                self.status = Some(status);
                if self.has_fault {
                    // It is never more wanted than now, and the fault is already known.
                    let _ = self.write_status();
                }
            }
            Job::Flush => return self.flush(),
            Job::Stop => {
                _ = self.flush();
                self.has_stopped = true;
                self.passes.values_mut().for_each(PendingPass::give_up);
                self.watches.values_mut().for_each(PendingWatch::give_up);
                return self.flush();
            }
            Job::Inspect => {
                if let Some(bytes) = archive::free_bytes(self.archive.root()) {
                    (self.report)(Report::FreeBytes(bytes));
                }
            }
        }
        Ok(())
    }

    /// Changes a pass, and writes it.
    fn change(&mut self, id: PassId, change: impl FnOnce(&mut PendingPass)) -> Result<()> {
        let Some(pending) = self.passes.get_mut(&id) else {
            return Ok(());
        };
        change(pending);
        pending.write(&self.archive, &self.report)
    }

    fn flush(&mut self) -> Result<()> {
        let owing = self.passes.values_mut().filter(|pass| !pass.is_done());
        // One pass that cannot be written must not keep the others from the disk.
        let results: Vec<_> = owing
            .map(|pass| pass.write(&self.archive, &self.report))
            .chain((self.watches.values_mut()).map(|watch| watch.write(self.archive.root())))
            .collect();
        self.write_backlog()?;
        results.into_iter().collect()
    }

    fn write_backlog(&mut self) -> Result<()> {
        self.write_status()?;
        for _ in 0..MISSED_PER_TURN {
            let Some((record, absence)) = self.missed.pop_front() else {
                break;
            };
            match self.archive.record_pass(record.clone(), absence) {
                Ok(record) => (self.report)(Report::Recorded(Box::new(record))),
                Err(error) => {
                    self.missed.push_back((record, absence));
                    return Err(error);
                }
            }
        }
        let is_owing =
            !self.missed.is_empty() || self.passes.values().any(PendingPass::is_unwritten);
        while let Some(state) = self.states.first_entry().filter(|_| !is_owing) {
            state.get().write(self.archive.root())?;
            state.remove();
        }
        Ok(())
    }

    fn write_status(&mut self) -> Result<()> {
        if let Some(status) = &self.status {
            status.write(self.archive.root())?;
            self.status = None;
        }
        Ok(())
    }
}
