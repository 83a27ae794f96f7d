//! The clerk's thread, and what may wait for it while the disk hangs.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::dossier::PICTURE_LOST;
use super::{Job, Note};
use crate::station::workers::Worker;

/// No write takes this long, even on a slow card or a disk that has to spin up.
const STALLED_AFTER: Duration = Duration::from_secs(30);
/// Two good passes of Robot 36 take 10 MB.
const MOST_WAITING_PICTURES: usize = 12;

pub struct Queue {
    worker: Worker<Job>,
    pictures: Arc<AtomicUsize>,
}

impl Queue {
    /// `work` is as for [`Worker::spawn`].
    pub fn spawn(
        mut work: impl FnMut(Option<Job>, usize) -> Option<Duration> + Send + 'static,
    ) -> Result<Self> {
        let pictures = Arc::<AtomicUsize>::default();
        let counted = pictures.clone();
        let worker = Worker::spawn("clerk", move |job, waiting| {
            counted.fetch_sub(matches!(job, Some(Job::Save(..))).into(), Ordering::Relaxed);
            work(job, waiting)
        })?;
        Ok(Self { worker, pictures })
    }

    pub fn send(&self, job: Job) {
        self.send_at(job, Instant::now());
    }

    pub(super) fn send_at(&self, job: Job, now: Instant) {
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
            // These would pile up, and are either extras or sent again.
            Job::Checkpoint(..)
            | Job::Note(_, Note::Spectrum { .. })
            | Job::Status(_)
            | Job::Remember(_)
            | Job::Flush
            | Job::Inspect
                if self.is_stalled(now) => {}
            _ => self.worker.send(job),
        }
    }

    pub fn waiting(&self) -> usize {
        self.worker.waiting()
    }

    pub fn is_stalled(&self, now: Instant) -> bool {
        self.worker.busy_for(now) > STALLED_AFTER
    }

    pub fn finish(self, deadline: Instant) {
        self.worker.finish(deadline);
    }
}
