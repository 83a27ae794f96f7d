//! A thread with a queue of jobs.

use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// The thread ends when this is dropped and the queue is done.
pub struct Worker<J>(Arc<Shared<J>>);

struct Shared<J> {
    load: Mutex<Load<J>>,
    job_sent: Condvar,
    job_done: Condvar,
}

struct Load<J> {
    waiting: VecDeque<J>,
    busy_since: Option<Instant>,
    is_closed: bool,
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<J: Send + 'static> Worker<J> {
    /// `work` gets each job and the number waiting behind it. It returns how long to wait before
    /// it is called without one, if at all.
    pub fn spawn(
        name: &str,
        work: impl FnMut(Option<J>, usize) -> Option<Duration> + Send + 'static,
    ) -> Result<Self> {
        let shared = Arc::new(Shared {
            load: Mutex::new(Load {
                waiting: VecDeque::new(),
                busy_since: None,
                is_closed: false,
            }),
            job_sent: Condvar::new(),
            job_done: Condvar::new(),
        });
        let theirs = shared.clone();
        (thread::Builder::new().name(name.to_owned()))
            .spawn(move || serve(&theirs, work))
            .with_context(|| format!("cannot start the {name} thread"))?;
        Ok(Self(shared))
    }

    pub fn send(&self, job: J) {
        self.send_in_place_of(job, |_, _| false);
    }

    /// Takes the jobs that it outdates out of the queue, so that a slow thread gets only the latest.
    pub fn send_in_place_of(&self, job: J, outdates: impl Fn(&J, &J) -> bool) {
        let waiting = &mut lock(&self.0.load).waiting;
        waiting.retain(|old| !outdates(&job, old));
        waiting.push_back(job);
        self.0.job_sent.notify_one();
    }

    pub fn waiting(&self) -> usize {
        lock(&self.0.load).waiting.len()
    }

    /// How long the job in hand has taken by `now`.
    pub fn busy_for(&self, now: Instant) -> Duration {
        let since = lock(&self.0.load).busy_since;
        since.map_or(Duration::ZERO, |since| now - since)
    }

    /// Waits for the queue to be done, but no longer than `patience`.
    pub fn wait(&self, patience: Duration) {
        let is_busy = |load: &mut Load<J>| !load.waiting.is_empty() || load.busy_since.is_some();
        drop((self.0.job_done).wait_timeout_while(lock(&self.0.load), patience, is_busy));
    }
}

impl<J> Drop for Worker<J> {
    fn drop(&mut self) {
        lock(&self.0.load).is_closed = true;
        self.0.job_sent.notify_one();
    }
}

fn serve<J>(shared: &Shared<J>, mut work: impl FnMut(Option<J>, usize) -> Option<Duration>) {
    let mut patience = None;
    loop {
        let is_idle = |load: &mut Load<J>| load.waiting.is_empty() && !load.is_closed;
        let waited = (shared.job_sent).wait_timeout_while(
            lock(&shared.load),
            patience.unwrap_or(Duration::MAX),
            is_idle,
        );
        let (mut load, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let (job, waiting) = (load.waiting.pop_front(), load.waiting.len());
        if job.is_none() && load.is_closed {
            return;
        }
        load.busy_since = Some(Instant::now());
        drop(load);
        // A panic has been logged by its hook, and costs that job only.
        patience = panic::catch_unwind(AssertUnwindSafe(|| work(job, waiting)))
            .unwrap_or(Some(Duration::from_secs(60)));
        lock(&shared.load).busy_since = None;
        shared.job_done.notify_all();
    }
}
