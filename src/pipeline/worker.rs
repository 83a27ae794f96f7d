//! A thread with a queue of jobs.

use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// The thread ends when this is dropped and the queue is done.
pub struct Worker<J> {
    jobs: Sender<J>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    load: Mutex<Load>,
    job_done: Condvar,
}

#[derive(Default)]
struct Load {
    waiting: usize,
    busy_since: Option<Instant>,
}

impl Shared {
    fn load(&self) -> MutexGuard<'_, Load> {
        self.load.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<J: Send + 'static> Worker<J> {
    /// `work` gets each job and the number waiting behind it. It returns how long to wait before
    /// it is called without one, if at all.
    pub fn spawn(
        name: &str,
        work: impl FnMut(Option<J>, usize) -> Option<Duration> + Send + 'static,
    ) -> Result<Self> {
        let ((jobs, queue), shared) = (mpsc::channel(), Arc::<Shared>::default());
        let theirs = shared.clone();
        (thread::Builder::new().name(name.to_owned()))
            .spawn(move || serve(&queue, &theirs, work))
            .with_context(|| format!("cannot start the {name} thread"))?;
        Ok(Self { jobs, shared })
    }

    pub fn send(&self, job: J) {
        self.shared.load().waiting += 1;
        // The thread outlives its sender, and survives panics.
        let _ = self.jobs.send(job);
    }

    pub fn waiting(&self) -> usize {
        self.shared.load().waiting
    }

    /// How long the job in hand has taken by `now`.
    pub fn busy_for(&self, now: Instant) -> Duration {
        let since = self.shared.load().busy_since;
        since.map_or(Duration::ZERO, |since| now - since)
    }

    /// Waits for the queue to be done, but no longer than `patience`.
    pub fn wait(&self, patience: Duration) {
        let is_busy = |load: &mut Load| load.waiting > 0 || load.busy_since.is_some();
        drop((self.shared.job_done).wait_timeout_while(self.shared.load(), patience, is_busy));
    }
}

fn serve<J>(
    queue: &Receiver<J>,
    shared: &Shared,
    mut work: impl FnMut(Option<J>, usize) -> Option<Duration>,
) {
    let mut patience = None;
    loop {
        let job = match queue.recv_timeout(patience.unwrap_or(Duration::MAX)) {
            Ok(job) => Some(job),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        let mut load = shared.load();
        let waiting = load.waiting - usize::from(job.is_some());
        (load.waiting, load.busy_since) = (waiting, Some(Instant::now()));
        drop(load);
        // A panic has been logged by its hook, and costs that job only.
        patience = panic::catch_unwind(AssertUnwindSafe(|| work(job, waiting)))
            .unwrap_or(Some(Duration::from_secs(60)));
        shared.load().busy_since = None;
        shared.job_done.notify_all();
    }
}
