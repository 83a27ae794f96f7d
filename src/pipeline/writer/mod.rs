//! The thread that does all the writing, so that a slow or full disk never holds up reception.

mod archive;
mod folder;
mod job;
mod pending_beacon;
mod pending_pass;
mod recording;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use blocks::Pace;

pub use self::archive::ArchiveWriter;
pub use self::folder::FolderWriter;
pub use self::job::{BeaconSource, Job, Note, Report, StateFile, Store};
use self::pending_pass::PICTURE_LOST;
use super::worker::Worker;

/// No write takes this long, even on a slow card or a disk that has to spin up.
const STALLED_AFTER: Duration = Duration::from_secs(30);
/// Two good passes. In Robot 36 they take 5 MB.
const MOST_WAITING_PICTURES: usize = 12;

pub struct WriteQueue {
    pub(super) pace: Pace,
    worker: Worker<Job>,
    pictures: Arc<AtomicUsize>,
}

impl WriteQueue {
    pub(super) fn start(pace: Pace, mut store: impl Store) -> Result<Self> {
        let pictures = Arc::<AtomicUsize>::default();
        let counted = pictures.clone();
        let worker = Worker::spawn("writer", move |job, waiting| {
            if let Some(job) = job {
                counted.fetch_sub(matches!(job, Job::Save(..)).into(), Ordering::Relaxed);
                store.handle(job);
            }
            (waiting == 0 && store.catch_up()).then_some(Duration::ZERO)
        })?;
        Ok(Self {
            pace,
            worker,
            pictures,
        })
    }

    pub fn send(&self, job: Job) {
        self.send_at(job, Instant::now());
    }

    pub fn send_at(&self, job: Job, now: Instant) {
        if self.pace == Pace::Recorded && matches!(job, Job::Save(..)) {
            self.worker.wait(Duration::MAX);
        }
        match job {
            Job::Save(pass, _)
                if self.pictures.load(Ordering::Relaxed) >= MOST_WAITING_PICTURES =>
            {
                let warning = Note::Warning(PICTURE_LOST.to_owned());
                self.worker.send(Job::Note(pass, warning));
            }
            Job::Save(..) => {
                self.pictures.fetch_add(1, Ordering::Relaxed);
                self.worker.send(job);
            }
            // These would accumulate, and are either extras or sent again.
            Job::Checkpoint(..)
            | Job::Note(_, Note::Spectrum { .. } | Note::Beacon(..))
            | Job::Status(_)
            | Job::State(_)
            | Job::Flush
            | Job::Inspect
                if self.is_stalled(now) => {}
            _ => self.worker.send(job),
        }
    }

    pub(super) fn waiting(&self) -> usize {
        self.worker.waiting()
    }

    pub fn is_stalled(&self, now: Instant) -> bool {
        self.worker.busy_for(now) > STALLED_AFTER
    }

    pub(super) fn wait(&self, patience: Duration) {
        self.worker.wait(patience);
    }
}
