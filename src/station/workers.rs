//! The threads that do what is slow, so that the supervisor never waits.

use std::collections::BTreeMap;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use chrono::Utc;

use super::clerk::{Clerk, Queue};
use super::supervisor::{Message, Post};
use crate::archive::Archive;
use crate::config::Config;
use crate::elements::{self, Https, Store};
use crate::orbit::Ephemeris;

/// A thread with a queue of jobs. It ends when this is dropped and the queue is done.
pub struct Worker<J> {
    jobs: Sender<J>,
    load: Arc<Load>,
    thread: JoinHandle<()>,
}

#[derive(Default)]
struct Load {
    waiting: AtomicUsize,
    busy_since: Mutex<Option<Instant>>,
}

impl Load {
    fn set_busy_since(&self, since: Option<Instant>) {
        *self
            .busy_since
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = since;
    }
}

impl<J: Send + 'static> Worker<J> {
    /// `work` gets each job and the number waiting behind it. It returns how long to wait before
    /// it is called without one, if at all.
    pub fn spawn(
        name: &str,
        work: impl FnMut(Option<J>, usize) -> Option<Duration> + Send + 'static,
    ) -> Result<Self> {
        let (jobs, queue) = mpsc::channel();
        let load = Arc::<Load>::default();
        let shared = load.clone();
        let thread = (thread::Builder::new().name(name.to_owned()))
            .spawn(move || serve(&queue, &shared, work))
            .with_context(|| format!("cannot start the {name} thread"))?;
        Ok(Self { jobs, load, thread })
    }

    pub fn send(&self, job: J) {
        self.load.waiting.fetch_add(1, Ordering::Relaxed);
        // The thread outlives its sender, and survives panics.
        let _ = self.jobs.send(job);
    }

    pub fn waiting(&self) -> usize {
        self.load.waiting.load(Ordering::Relaxed)
    }

    /// How long the job in hand has taken by `now`.
    pub fn busy_for(&self, now: Instant) -> Duration {
        let since = self.load.busy_since.lock();
        let since = *since.unwrap_or_else(PoisonError::into_inner);
        since.map_or(Duration::ZERO, |since| now - since)
    }

    /// Waits for the queue to be done, but not beyond `deadline`.
    pub fn finish(self, deadline: Instant) {
        drop(self.jobs);
        while !self.thread.is_finished() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
    }
}

fn serve<J>(
    queue: &Receiver<J>,
    load: &Load,
    mut work: impl FnMut(Option<J>, usize) -> Option<Duration>,
) {
    let mut patience = None;
    loop {
        let job = match queue.recv_timeout(patience.unwrap_or(Duration::MAX)) {
            Ok(job) => Some(job),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        let taken = usize::from(job.is_some());
        let waiting = load.waiting.fetch_sub(taken, Ordering::Relaxed) - taken;
        load.set_busy_since(Some(Instant::now()));
        // A panic has been logged by its hook, and costs that job only.
        patience = panic::catch_unwind(AssertUnwindSafe(|| work(job, waiting)))
            .unwrap_or(Some(Duration::from_secs(60)));
        load.set_busy_since(None);
    }
}

pub fn clerk(archive: Archive, post: Post) -> Result<Queue> {
    let mut clerk = Clerk::new(archive, move |report| post.send(Message::Clerk(report)));
    Queue::spawn(move |job, waiting| {
        if let Some(job) = job {
            clerk.handle(job);
        }
        (waiting == 0 && clerk.catch_up()).then_some(Duration::ZERO)
    })
}

/// The elements in hand, and what is wrong with their sources.
#[derive(Default)]
pub struct Orbits {
    pub elements: BTreeMap<u32, Ephemeris>,
    pub problems: Vec<String>,
}

impl Orbits {
    pub fn of(store: &Store, config: &Config, mut problems: Vec<String>) -> Self {
        let entry = |id| Some((id, store.ephemeris(id, Utc::now())?));
        problems.extend(elements::unknown_satellite(config, store).map(|error| error.to_string()));
        Self {
            elements: config.norad_ids().into_iter().filter_map(entry).collect(),
            problems,
        }
    }
}

/// Keeps the elements fresh, for the configuration that it was last sent.
pub fn element_keeper(post: Post) -> Result<Worker<Arc<Config>>> {
    let mut current: Option<(Arc<Config>, Store)> = None;
    Worker::spawn("elements", move |config: Option<Arc<Config>>, _| {
        if let Some(config) = config {
            let store = match current.take() {
                Some((old, store)) if old.elements == config.elements => store,
                _ => Store::open(&config.elements, &config.output.state_directory()),
            };
            current = Some((config, store));
        }
        let (config, store) = current.as_mut()?;
        let refresh = store.refresh(&config.norad_ids(), Utc::now(), &mut Https::default());
        let orbits = Orbits::of(store, config, refresh.problems);
        post.send(Message::Orbits(config.clone(), orbits));
        let wait = (refresh.next - Utc::now()).to_std().unwrap_or_default();
        Some(wait.max(Duration::from_secs(1)))
    })
}
