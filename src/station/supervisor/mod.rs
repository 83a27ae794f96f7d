//! Carries out the scheduler's actions in real time, and tells it what came of them.
//!
//! One task owns all state. Whatever can block runs on other threads, which report by message.

mod actions;
mod channel;
mod clock;
mod listening;
mod report;
#[cfg(test)]
mod tests;
mod upkeep;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use chrono::{DateTime, Utc};
use tokio::sync::mpsc;
use tokio::time::timeout_at;
use tracing::{info, warn};

use self::channel::Channel;
use self::clock::Clock;
use self::report::Reporter;
use self::upkeep::Upkeep;
use super::clerk::{self, Job};
use super::darkroom::{Darkroom, Film, Print};
use super::heap;
use super::housekeeper::{self, Chores};
use super::live::{Live, Publisher};
use super::memory::Memory;
use super::problems::Problems;
use super::scheduler::{ChannelId, Event, PassId, Scheduler, Verdict};
use super::status::{ProblemKind, Severity, Totals};
use super::systemd::Systemd;
use super::tuner::Tuner;
use super::workers::{self, Orbits, Worker};
use crate::archive::{Archive, Cleanup};
use crate::config::{Config, ConfigError, Place};
use crate::elements::Store;
use crate::flowgraph::{self, Chain};
use crate::radio::Health;
use crate::rotator::Rotator;

const BUSY_TICK: Duration = Duration::from_millis(500);
/// Timers stand still in suspend and ignore the clock being set, so the clock is read this often.
const IDLE_TICK: Duration = Duration::from_secs(5);
/// At a shutdown, pictures not developed by then are taken from their checkpoints.
const LONGEST_DRAIN: Duration = Duration::from_secs(10);
const LONGEST_LAST_WRITE: Duration = Duration::from_secs(20);
const LONGEST_STACK_STOP: Duration = Duration::from_secs(2);

pub enum Message {
    /// From the tuner with this serial number.
    Health(u64, Health),
    Channel(ChannelId, Box<flowgraph::Event>),
    Developed(Box<(Film, Print)>),
    Clerk(clerk::Report),
    /// The elements for this configuration.
    Orbits(Arc<Config>, Orbits),
    Cleaned(Cleanup),
    Stacked,
    ChoresDone,
}

#[derive(Clone)]
pub struct Post(mpsc::UnboundedSender<Message>);

impl Post {
    pub fn send(&self, message: Message) {
        // Once the station has stopped, nobody needs to know.
        let _ = self.0.send(message);
    }
}

pub struct Station {
    config: Arc<Config>,
    /// Read with the configuration, so that a bad edit to a flowgraph's file does no harm either.
    chains: BTreeMap<String, Chain>,
    orbits: Orbits,
    memory: Memory,
    clock: Clock,
    scheduler: Scheduler,
    next_tick: Instant,

    /// By the receiver's name.
    tuners: BTreeMap<String, Tuner>,
    closing_tuners: BTreeMap<String, JoinHandle<()>>,
    last_tuner_serial: u64,
    channels: BTreeMap<ChannelId, Channel>,
    passes: BTreeMap<PassId, OpenPass>,
    rotator: Option<Rotator>,

    post: Post,
    inbox: mpsc::UnboundedReceiver<Message>,
    clerk: clerk::Queue,
    darkroom: Darkroom,
    housekeeper: Worker<Chores>,
    element_keeper: Worker<Arc<Config>>,
    is_stopping: Arc<AtomicBool>,
    upkeep: Upkeep,
    /// Why the archive is no longer ours.
    eviction: Option<String>,

    problems: Problems,
    totals: Totals,
    reporter: Reporter,
    publisher: Publisher,
    systemd: Systemd,
}

#[derive(Default)]
struct OpenPass {
    pictures: u32,
    /// The pass is over, and waits for its channels' last pictures.
    verdict: Option<Verdict>,
}

impl Station {
    /// `store` has the elements to start with: downloads are not waited for.
    pub fn new(config: Config, archive: Archive, store: &Store) -> Result<Self> {
        heap::share_between_threads();
        let (post, inbox) = mpsc::unbounded_channel();
        let post = Post(post);
        let (config, clock) = (Arc::new(config), Clock::new());
        let memory = Memory::load(archive.root());
        let is_stopping = Arc::<AtomicBool>::default();
        let mut station = Self {
            orbits: Orbits::of(store, &config, Vec::new()),
            scheduler: Scheduler::new(clock.last(), memory.settled.clone(), memory.heard.clone()),
            next_tick: Instant::now(),
            chains: BTreeMap::new(),
            tuners: BTreeMap::new(),
            closing_tuners: BTreeMap::new(),
            last_tuner_serial: 0,
            channels: BTreeMap::new(),
            passes: BTreeMap::new(),
            rotator: None,
            clerk: workers::clerk(archive.clone(), post.clone())?,
            darkroom: Darkroom::open(&post)?,
            housekeeper: housekeeper::spawn(archive, is_stopping.clone(), post.clone())?,
            element_keeper: workers::element_keeper(post.clone())?,
            upkeep: Upkeep::new(),
            eviction: None,
            problems: Problems::default(),
            totals: Totals::default(),
            reporter: Reporter::new(clock.last()),
            publisher: Publisher::default(),
            systemd: Systemd::new(),
            config,
            memory,
            clock,
            post,
            inbox,
            is_stopping,
        };
        station.apply_config(None);
        station.tick();
        Ok(station)
    }

    pub fn live(&self) -> Live {
        self.publisher.live()
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn announce_ready(&self) {
        self.systemd.ready();
    }

    /// Waits for one thing to do, and does it. It may be cancelled. After an error, stop it.
    pub async fn attend(&mut self) -> Result<()> {
        if let Ok(Some(message)) = timeout_at(self.next_tick.into(), self.inbox.recv()).await {
            self.receive(message);
        }
        if Instant::now() >= self.next_tick {
            self.tick();
        }
        self.eviction.take().map_or(Ok(()), |cause| bail!(cause))
    }

    /// Reads the configuration again. If it is bad, the old one stays.
    pub fn reload(&mut self) {
        self.systemd.reloading();
        let refusal = match self.read_config() {
            Ok(config) => {
                info!("reloaded {}", config.path.display());
                let old = std::mem::replace(&mut self.config, Arc::new(config));
                self.apply_config(Some(&old));
                None
            }
            Err(error) => Some(format!("the old configuration stays: {error}")),
        };
        let state = refusal.map(|message| (Severity::Warning, message));
        self.problems.set(ProblemKind::Config, "", state);
        self.tick();
        self.systemd.ready();
    }

    /// Notes why the web page cannot be served, or that it can.
    pub fn set_web_fault(&mut self, fault: Option<String>) {
        let state = fault.map(|message| (Severity::Warning, message));
        self.problems.set(ProblemKind::Config, "web", state);
        self.next_tick = Instant::now();
    }

    /// Saves the pictures in progress, and closes every record.
    pub async fn stop(mut self) {
        self.systemd.stopping();
        self.is_stopping.store(true, Ordering::Relaxed);
        let now = self.now();
        let actions = self.scheduler.stop(now);
        self.carry_out(actions);
        self.point_antenna(None, now);
        let deadline = Instant::now() + LONGEST_DRAIN;
        while self.channels.values().any(Channel::is_awaited)
            && let Ok(Some(message)) = timeout_at(deadline.into(), self.inbox.recv()).await
        {
            self.receive(message);
            self.close_drained();
        }
        self.channels.clear();
        self.close_drained();
        self.remember();
        self.clerk.send(Job::Flush);
        self.clerk.finish(Instant::now() + LONGEST_LAST_WRITE);
        while let Ok(message) = self.inbox.try_recv() {
            if let Message::Clerk(report) = message {
                report::announce(&self.publisher, &report);
            }
        }
        self.housekeeper.finish(Instant::now() + LONGEST_STACK_STOP);
        // A dongle that is not closed keeps its bias tee on.
        while self.closing_tuners.values().any(|t| !t.is_finished()) && Instant::now() < deadline {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    fn read_config(&self) -> Result<Config, ConfigError> {
        let config = Config::load(&self.config.path)?;
        if config.output.directory != self.config.output.directory {
            return Err(ConfigError::new(
                Place::file(&config.path),
                "the output directory cannot change while sstvd runs",
                "restart it",
            ));
        }
        Ok(config)
    }

    fn apply_config(&mut self, old: Option<&Config>) {
        let config = self.config.clone();
        if old.is_none_or(|old| old.rotator != config.rotator) {
            self.rotator = (config.rotator.as_ref())
                .map(|rotator| Rotator::start(&rotator.address, rotator.tolerance_deg));
        }
        self.problems.retain_subjects(|subject| {
            subject == "web"
                || config
                    .receivers
                    .iter()
                    .any(|receiver| receiver.name == subject)
                || config
                    .enabled_satellites()
                    .any(|satellite| satellite.id == subject)
        });
        for downlink in config.enabled_satellites().flat_map(|s| &s.downlinks) {
            if let Ok(chain) = Chain::load(&downlink.flowgraph) {
                self.chains.insert(downlink.flowgraph.clone(), chain);
            }
        }
        self.element_keeper.send(config);
        self.upkeep.has_chores = true;
        self.replan();
    }

    fn replan(&mut self) {
        let now = self.now();
        (self.scheduler).configure(&self.config, &self.orbits.elements, now);
        self.reporter.forget_forecast();
        self.upkeep.has_news_to_remember = true;
        self.next_tick = Instant::now();
    }

    /// The time, after the scheduler has been told of any step in it.
    fn now(&mut self) -> DateTime<Utc> {
        let (now, step) = self.clock.read();
        if let Some(by) = step {
            warn!(
                "the clock jumped by {} s, or the computer slept; planning anew",
                by.num_seconds()
            );
            self.scheduler.handle(Event::ClockStepped(by), now);
            self.reporter.clock_stepped();
            self.element_keeper.send(self.config.clone());
            self.next_tick = Instant::now();
        }
        now
    }

    fn tell_scheduler(&mut self, event: Event) {
        let now = self.now();
        self.scheduler.handle(event, now);
        self.next_tick = Instant::now();
    }

    fn receive(&mut self, message: Message) {
        match message {
            Message::Health(serial, health) => self.note_health(serial, health),
            Message::Channel(id, event) => self.note_channel_event(id, *event),
            Message::Developed(developed) => self.note_print(developed.0, developed.1),
            Message::Clerk(report) => self.note_report(report),
            Message::Orbits(config, orbits) if Arc::ptr_eq(&config, &self.config) => {
                self.note_orbits(orbits);
            }
            Message::Orbits(..) => {}
            Message::Cleaned(cleanup) => self.note_cleanup(cleanup),
            Message::Stacked => self.note_archive_change(),
            Message::ChoresDone => heap::release_unused(),
        }
    }

    fn tick(&mut self) {
        self.give_up_on_the_stuck(Instant::now());
        let now = self.now();
        let actions = self.scheduler.step(now);
        self.carry_out(actions);
        self.close_drained();
        self.keep_up(now, Instant::now());
        self.publish(now);
        if self.is_making_progress(Instant::now()) {
            self.systemd.feed_watchdog();
        }

        let wait = match self.scheduler.next_step() {
            Some(time) if self.channels.is_empty() => (time - now).to_std().unwrap_or_default(),
            _ => BUSY_TICK,
        };
        let longest = IDLE_TICK.min(self.systemd.feeding_interval.unwrap_or(IDLE_TICK));
        self.next_tick = Instant::now() + wait.min(longest);
    }
}
