//! Writes passes to an archive, and keeps what the disk refuses until it has room again.

use std::any::{Any, TypeId};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use anyhow::Result;

use super::job::{Job, Report, StateFile, Store};
use super::pending_pass::PendingPass;
use crate::archive::{self, Absence, Archive, InUse, PassRecord, Rendered};
use crate::pipeline::source::PassId;

/// Pictures that wait in memory for room on the disk; the largest take 3 MB each.
const MOST_UNSAVED_PICTURES: usize = 6;
/// After a long absence, records are written this many at a time, between more urgent jobs.
const MISSED_PER_TURN: usize = 4;

pub struct ArchiveWriter<R> {
    archive: Archive,
    report: R,
    passes: BTreeMap<PassId, PendingPass>,
    missed: VecDeque<(PassRecord, Absence)>,
    states: BTreeMap<TypeId, Arc<dyn StateFile>>,
    status: Option<Arc<dyn StateFile>>,
    has_fault: bool,
    /// A disk that has come back may hold a pass that was cut off.
    needs_recovery: bool,
}

impl<R: Fn(Report)> ArchiveWriter<R> {
    pub fn new(archive: Archive, report: R) -> Self {
        Self {
            archive,
            report,
            passes: BTreeMap::new(),
            missed: VecDeque::new(),
            states: BTreeMap::new(),
            status: None,
            has_fault: false,
            needs_recovery: false,
        }
    }
}

impl<R: Fn(Report) + Send + 'static> Store for ArchiveWriter<R> {
    fn handle(&mut self, job: Job) {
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
        if self.passes.is_empty() && std::mem::take(&mut self.needs_recovery) {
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
                let pending = self.passes.entry(id).or_insert(PendingPass::new(pass));
                pending.open(&self.archive)?;
            }
            Job::Note(id, note) => {
                if let Some(pending) = self.passes.get_mut(&id) {
                    pending.note(note);
                }
            }
            Job::Checkpoint(id, picture) => {
                if let Some(pending) = self.passes.get_mut(&id).filter(|pass| !pass.is_over()) {
                    let folder = pending.open(&self.archive)?;
                    folder.checkpoint(&picture)?;
                }
            }
            Job::Save(id, picture) => return self.save(id, picture),
            Job::Close(id, evidence) => {
                if let Some(pending) = self.passes.get_mut(&id) {
                    pending.conclude(evidence);
                }
                return self.write(id);
            }
            Job::Missed(pass, absence) => self.missed.push_back((pass, absence)),
            Job::State(state) => _ = self.states.insert((&*state as &dyn Any).type_id(), state),
            Job::Status(status) => {
                self.status = Some(status);
                if self.has_fault {
                    // It is never more wanted than now, and the fault is already known.
                    let _ = self.write_status();
                }
            }
            Job::Flush => return self.flush(),
            Job::Inspect => {
                if let Some(bytes) = archive::free_bytes(self.archive.root()) {
                    (self.report)(Report::FreeBytes(bytes));
                }
            }
        }
        Ok(())
    }

    fn save(&mut self, id: PassId, picture: Rendered) -> Result<()> {
        let waiting: usize = self.passes.values().map(|pass| pass.unsaved.len()).sum();
        if let Some(pending) = self.passes.get_mut(&id) {
            pending.unsaved.push(picture);
        }
        let written = self.write(id);
        if let Some(pending) = self.passes.get_mut(&id)
            && waiting >= MOST_UNSAVED_PICTURES
        {
            pending.has_lost_picture |= pending.unsaved.pop().is_some();
        }
        written
    }

    fn write(&mut self, id: PassId) -> Result<()> {
        if let Some(pending) = self.passes.get_mut(&id) {
            pending.write(&self.archive, &self.report)?;
            if pending.is_over() {
                self.passes.remove(&id);
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let ids: Vec<_> = self.passes.keys().copied().collect();
        // One pass that cannot be written must not keep the others from the disk.
        let results: Vec<_> = ids.into_iter().map(|id| self.write(id)).collect();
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
