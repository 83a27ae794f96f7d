//! Carries out the scheduler's actions in real time, and tells it what came of them.
//!
//! One task owns all state. Whatever can block runs on other threads, which report by message.

mod actions;
mod channel;
mod clock;
#[cfg(feature = "watch-soak")]
pub mod fast_run;
mod hearing;
mod listening;
mod pictures;
mod receivers;
mod report;
#[cfg(test)]
mod tests;
mod upkeep;
#[cfg(test)]
mod virtual_run;
mod watches;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use blocks::Pace;
use chrono::{DateTime, Utc};
use tokio::sync::mpsc;
use tokio::time::timeout_at;
use tracing::{info, warn};

use self::channel::Channel;
use self::clock::Clock;
use self::hearing::Hearing;
use self::report::Reporter;
use self::upkeep::Upkeep;
use super::element_updater::{self, Wanted};
use super::live::{Live, Publisher};
use super::problems::Problems;
use super::saved_state::SavedState;
use super::scheduler::{Action, Event, Prediction, Scheduler};
use super::status::{ProblemKind, Severity, Totals};
use super::systemd::Systemd;
use super::tuner::{self, Driver, LoanReport, Tuners};
use super::{heap, loan, maintenance};
use crate::archive::{Archive, Evidence, PassId};
use crate::config::{Config, ConfigError, Place};
use crate::elements::Orbits;
use crate::notify::pass_commands::{self, PassCommands};
use crate::pipeline::writer::{ArchiveWriter, Job, Note, Report};
use crate::pipeline::{ChannelId, PictureId, PictureState, Pipeline, Progress, Worker};
use crate::radio::Health;
use crate::rotator::Rotator;

const BUSY_TICK: Duration = Duration::from_secs(1);
const VIEWED_TICK: Duration = Duration::from_millis(500);
/// Timers stand still in suspend and ignore the clock being set, so the clock is read this often.
const IDLE_TICK: Duration = Duration::from_secs(5);
/// At a shutdown, pictures not rendered by then are taken from their checkpoints.
const LONGEST_DRAIN: Duration = Duration::from_secs(10);
const LONGEST_LAST_WRITE: Duration = Duration::from_secs(20);
const LONGEST_LAST_STATE_WRITE: Duration = Duration::from_secs(10);
const LONGEST_LAST_COMMAND: Duration = Duration::from_secs(10);
const LONGEST_STACK_STOP: Duration = Duration::from_secs(2);

enum Message {
    /// From the tuner with this serial number.
    Health((u64, Health)),
    Progress(ChannelId, Progress),
    Picture(PictureState),
    Written(Report),
    Orbits((Wanted, Orbits)),
    Maintained(maintenance::Done),
    PassCommand(pass_commands::Report),
    Loan(LoanReport),
}

/// A function that another thread calls to report to the supervisor.
fn callback<T, F: Fn(T) -> Message>(
    sender: &mpsc::UnboundedSender<Message>,
    wrap: F,
) -> impl Fn(T) + use<T, F> {
    let sender = sender.clone();
    // Once the station has stopped, nobody needs to know.
    move |news| _ = sender.send(wrap(news))
}

pub struct Station {
    config: Arc<Config>,
    orbits: Orbits,
    state: SavedState,
    hearing: Hearing,
    clock: Clock,
    scheduler: Scheduler,
    next_tick: Instant,

    tuners: Tuners,
    channels: BTreeMap<ChannelId, Channel>,
    passes: BTreeMap<PassId, OpenPass>,
    /// Until they are saved, dropped or lost.
    pictures: BTreeMap<PictureId, PictureState>,
    rotator: Option<Rotator>,
    pass_commands: PassCommands,

    sender: mpsc::UnboundedSender<Message>,
    inbox: mpsc::UnboundedReceiver<Message>,
    pipeline: Pipeline,
    maintenance: Worker<maintenance::Request>,
    element_updater: Worker<Wanted>,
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

/// It stays until its last picture is saved.
struct OpenPass {
    prediction: Prediction,
    /// As its record has it.
    pictures: usize,
    /// Seconds of samples that its receivers dropped while they ran.
    overrun_s: f64,
    /// The problems that it has shown, which stand until a pass goes without.
    problems: BTreeSet<ProblemKind>,
    /// The pass is over, and waits for its channels' last pictures.
    evidence: Option<Evidence>,
    is_closed: bool,
}

impl Station {
    /// `orbits` are the elements to start with: downloads are not waited for.
    pub fn new(config: Config, archive: Archive, orbits: Orbits) -> Result<Self> {
        Self::with(
            config,
            archive,
            orbits,
            Clock::new(),
            Arc::new(tuner::drive),
        )
    }

    fn with(
        config: Config,
        archive: Archive,
        orbits: Orbits,
        clock: Clock,
        driver: Driver,
    ) -> Result<Self> {
        heap::share_between_threads();
        let (sender, inbox) = mpsc::unbounded_channel();
        let writer = ArchiveWriter::new(archive.clone(), callback(&sender, Message::Written));
        let config = Arc::new(config);
        let state = SavedState::load(archive.root());
        let is_stopping = Arc::<AtomicBool>::default();
        let mut station = Self {
            orbits,
            scheduler: Scheduler::new(clock.last(), state.settled.clone(), state.heard.clone()),
            next_tick: Instant::now(),
            tuners: Tuners::new(
                driver,
                config.output.state_directory(),
                Arc::new(callback(&sender, Message::Loan)),
            ),
            channels: BTreeMap::new(),
            passes: BTreeMap::new(),
            pictures: BTreeMap::new(),
            rotator: None,
            pass_commands: PassCommands::start(
                &config.pass_commands,
                callback(&sender, Message::PassCommand),
            )?,
            hearing: Hearing::load(archive.root(), &state),
            pipeline: Pipeline::start(Pace::Live, writer, callback(&sender, Message::Picture))?,
            maintenance: maintenance::spawn(
                archive,
                is_stopping.clone(),
                callback(&sender, Message::Maintained),
            )?,
            element_updater: element_updater::spawn(
                config.output.state_directory(),
                callback(&sender, Message::Orbits),
            )?,
            upkeep: Upkeep::new(),
            eviction: None,
            problems: Problems::default(),
            totals: Totals::default(),
            reporter: Reporter::new(clock.last()),
            publisher: Publisher::default(),
            systemd: Systemd::new(),
            config,
            state,
            clock,
            sender,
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
        self.tell_pass_commands(&actions);
        self.carry_out(actions);
        self.point_antenna(None, now);
        let deadline = Instant::now() + LONGEST_DRAIN;
        while self.is_decoding_any()
            && let Ok(Some(message)) = timeout_at(deadline.into(), self.inbox.recv()).await
        {
            self.receive(message);
        }
        self.close_passes(true);
        self.save_state();
        self.pipeline.flush(LONGEST_LAST_WRITE);
        self.receive_waiting();
        // The last records may have had something to teach.
        self.save_state();
        self.save_hearing();
        self.write(Job::Stop);
        self.pipeline.writer().wait(LONGEST_LAST_STATE_WRITE);
        self.receive_waiting();
        self.report_unsaved_pictures();
        self.send_notices();
        self.pass_commands.finish(LONGEST_LAST_COMMAND);
        self.maintenance.wait(LONGEST_STACK_STOP);
        // A dongle that is not closed keeps its bias tee on, and a shared one has to go back.
        let is_shared = (self.config.receivers.iter()).any(|one| one.sharing.is_some());
        let deadline = deadline + u32::from(is_shared) * loan::LONGEST_COMMAND;
        while self.tuners.is_closing() && Instant::now() < deadline {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        while let Ok(message) = self.inbox.try_recv() {
            match message {
                Message::PassCommand(report) => {
                    report.failure.inspect(|(_, failure)| warn!("{failure}"));
                }
                Message::Loan(LoanReport {
                    outcome: Err(fault),
                    ..
                }) => warn!("{fault}"),
                _ => {}
            }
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
                || config.watches.iter().any(|watch| watch.id == subject)
        });
        self.pass_commands.configure(&config.pass_commands);
        self.judge_hearing();
        self.element_updater.send(self.wanted_elements());
        self.upkeep.needs_maintenance = true;
        self.replan();
    }

    fn wanted_elements(&self) -> Wanted {
        Wanted {
            sources: self.config.elements.clone(),
            norad_ids: self.config.norad_ids(),
        }
    }

    fn write(&self, job: Job) {
        self.pipeline.writer().send(job);
    }

    fn replan(&mut self) {
        let now = self.now();
        (self.scheduler).configure(&self.config, &self.orbits.elements, now);
        self.reporter.forget_forecast();
        self.upkeep.has_state_to_save = true;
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
            self.element_updater.send(self.wanted_elements());
            self.next_tick = Instant::now();
        }
        now
    }

    fn tell_scheduler(&mut self, event: Event) {
        let now = self.now();
        self.scheduler.handle(event, now);
        self.next_tick = Instant::now();
    }

    fn receive_waiting(&mut self) {
        while let Ok(message) = self.inbox.try_recv() {
            self.receive(message);
        }
    }

    fn receive(&mut self, message: Message) {
        match message {
            Message::Health((serial, health)) => self.note_health(serial, health),
            Message::Picture(picture) => self.note_picture(picture),
            Message::Progress(id, progress) => self.note_progress(id, progress),
            Message::Written(report) => self.note_report(report),
            Message::Orbits((wanted, orbits)) if wanted == self.wanted_elements() => {
                self.note_orbits(orbits)
            }
            Message::Orbits(_) => {}
            Message::Loan(report) => self.note_loan(report),
            Message::Maintained(maintenance::Done::Limits(cleanup, bytes)) => {
                self.note_cleanup(cleanup, bytes)
            }
            Message::Maintained(maintenance::Done::Stacks) => self.note_archive_change(),
            Message::PassCommand(pass_commands::Report { failure, fault }) => {
                if let Some((pass, failure)) = failure {
                    self.write(Job::Note(pass, Note::Warning(failure)));
                }
                let state = fault.map(|message| (Severity::Warning, message));
                self.problems.set(ProblemKind::PassCommand, "", state);
                self.next_tick = Instant::now();
            }
        }
    }

    fn tell_pass_commands(&self, actions: &[Action]) {
        // A pass that begins as another ends must keep the amplifier on, so starts come first.
        for action in actions {
            if let Action::Open(id, pass) = action {
                self.pass_commands.pass_began(*id, pass.describe());
            }
        }
        for action in actions {
            if let Action::Close(id, _) = action {
                self.pass_commands.pass_ended(*id);
            }
        }
    }

    fn tick(&mut self) {
        self.give_up_on_the_stuck(Instant::now());
        let now = self.now();
        self.scheduler
            .pause_watches(self.why_watches_pause().is_some());
        let actions = self.scheduler.step(now);
        self.tell_pass_commands(&actions);
        self.carry_out(actions);
        self.close_passes(false);
        self.keep_up(now, Instant::now());
        self.publish(now);
        let is_viewed = self.publisher.has_viewer();
        self.pipeline.set_viewed(is_viewed);
        if self.is_making_progress(Instant::now()) {
            self.systemd.feed_watchdog();
        }

        let wait = match self.scheduler.next_step() {
            Some(time) if self.channels.is_empty() => (time - now).to_std().unwrap_or_default(),
            _ if is_viewed => VIEWED_TICK,
            _ => BUSY_TICK,
        };
        let longest = IDLE_TICK.min(self.systemd.feeding_interval.unwrap_or(IDLE_TICK));
        self.next_tick = Instant::now() + wait.min(longest);
    }
}
