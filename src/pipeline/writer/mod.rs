//! The thread that does all the writing, so that a slow or full disk never holds up reception.

mod archive;
mod folder;
mod job;
mod pending_beacon;
mod pending_pass;
mod pending_watch;
mod recording;

use std::time::{Duration, Instant};

use anyhow::Result;
use blocks::Pace;

pub use self::archive::ArchiveWriter;
pub use self::folder::FolderWriter;
pub use self::job::{BeaconSource, Job, Note, Report, StateFile, Store, Unsaved};
use super::worker::Worker;

/// No write takes this long, even on a slow card or a disk that has to spin up.
const STALLED_AFTER: Duration = Duration::from_secs(30);
/// With this much waiting for the disk, extras are given up so that memory stays bounded.
pub(super) const MOST_WAITING_JOBS: usize = 2000;

pub struct WriteQueue {
    pub(super) pace: Pace,
    worker: Worker<Job>,
}

impl WriteQueue {
    pub(super) fn start(pace: Pace, mut store: impl Store) -> Result<Self> {
        let worker = Worker::spawn("writer", move |job: Option<Job>, waiting| {
            job.into_iter().for_each(|job| store.handle(job));
            (waiting == 0 && store.catch_up()).then_some(Duration::ZERO)
        })?;
        Ok(Self { pace, worker })
    }

    pub fn send(&self, job: Job) {
        match job {
            Job::Save(_) if self.pace == Pace::Recorded => self.worker.wait(Duration::MAX),
            // Each carries its time, so what a slow disk loses leaves a hole and shifts nothing.
            Job::Note(_, Note::Spectrum { .. } | Note::Beacon(..))
                if self.waiting() > MOST_WAITING_JOBS =>
            {
                return;
            }
            _ => {}
        }
        self.worker.send_in_place_of(job, Job::outdates);
    }

    pub(super) fn waiting(&self) -> usize {
        self.worker.waiting()
    }

    pub fn is_stalled(&self, now: Instant) -> bool {
        self.worker.busy_for(now) > STALLED_AFTER
    }

    pub fn wait(&self, patience: Duration) {
        self.worker.wait(patience);
    }
}
