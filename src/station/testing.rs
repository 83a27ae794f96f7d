//! A sky and receivers in virtual time, for the scheduler's tests.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};

use super::saved_state::SavedState;
use super::scheduler::{Action, Assignment, Event, Role, Scheduler};
use crate::archive::{
    self, Checkpoint, CheckpointName, Origin, PassId, PassRecord, PictureRecord, Rendered,
    Rendering,
};
use crate::config::{Config, Receiver};
use crate::pipeline::writer::{Job, Unsaved};
use crate::pipeline::{ChannelId, Life, PictureId, PictureState, Source, Stage};
use orbit::{Elements, Ephemeris, MeanElements};
use sstv::{ColourRange, Denoise, Measurements, Mode, Placement, Reception};

/// The ID that `save` and `checkpoint` take for a watch's.
pub const WATCH: &str = "calling";
pub const PICTURE_S: i64 = 36;
pub const CYCLE_S: i64 = 156;
/// How long they must be heard before they are noticed.
const CARRIER_LATENCY_S: i64 = 3;
const PICTURE_LATENCY_S: i64 = 12;
/// How far in the past a beacon's decoder starts.
const HISTORY_S: i64 = 6;

pub fn seconds(count: i64) -> TimeDelta {
    TimeDelta::seconds(count)
}

pub fn config(root: &Path, station: &str, satellites: &[(&str, String)]) -> Config {
    let texts: Vec<_> = satellites.iter().map(|(id, t)| (*id, t.as_str())).collect();
    Config::from_texts(&root.join("sstvd.toml"), station, &texts).unwrap()
}

pub fn satellite(norad_id: u32, settings: &str, downlinks_hz: &[f64]) -> String {
    let downlink = |hz: &f64| format!("[[downlink]]\nfrequency_hz = {hz}\n");
    let downlinks: String = downlinks_hz.iter().map(downlink).collect();
    format!("name = \"Satellite {norad_id}\"\nnorad_id = {norad_id}\n{settings}\n{downlinks}")
}

pub fn at(offset_s: i64) -> DateTime<Utc> {
    "2026-11-12T10:00:00Z".parse::<DateTime<Utc>>().unwrap() + seconds(offset_s)
}

/// An orbit along the equator that is over longitude 0 at that moment.
pub fn overhead(norad_id: u32, time: DateTime<Utc>) -> (u32, Ephemeris) {
    let days = (time.timestamp() - 946_728_000) as f64 / 86_400.0;
    let mean = MeanElements {
        norad_id,
        epoch: time,
        revolutions_per_day: 15.5,
        eccentricity: 0.0001,
        inclination_deg: 0.01,
        ascending_node_deg: 0.0,
        argument_of_perigee_deg: 0.0,
        mean_anomaly_deg: (280.460_618 + 360.985_647_366 * days) % 360.0,
        bstar: 0.0,
    };
    (norad_id, Elements::new(mean).unwrap().into())
}

/// Satellites `s1`, `s2` and so on: when each is overhead, its settings and its downlinks.
pub struct Scene {
    pub config: Config,
    pub elements: BTreeMap<u32, Ephemeris>,
}

pub fn scene(receivers: &str, satellites: &[(i64, &str, &[f64])]) -> Scene {
    let station = format!(
        "[station]\nlatitude = 0\nlongitude = 0.001\n{receivers}\n\
         [elements]\nsources = [\"e.tle\"]\n[output]\ndirectory = \"passes\"\n"
    );
    let numbered = || satellites.iter().zip(1..);
    let files: Vec<_> = (numbered().zip(["s1", "s2", "s3"]))
        .map(|(((_, settings, hz), number), id)| {
            (
                id,
                satellite(number, &format!("min_elevation = 0\n{settings}"), hz),
            )
        })
        .collect();
    Scene {
        config: config(Path::new("/station"), &station, &files),
        elements: numbered()
            .map(|(s, number)| overhead(number, at(s.0)))
            .collect(),
    }
}

impl Scene {
    pub fn start(&self, time_s: i64) -> World {
        self.restart(SavedState::default(), time_s)
    }

    pub fn restart(&self, state: SavedState, time_s: i64) -> World {
        World::new(&self.config, &self.elements, state, at(time_s))
    }

    pub fn apply_to(&self, world: &mut World) {
        world.configure(&self.config, &self.elements);
    }
}

/// Sends a Robot 36 picture every 156 s.
pub struct Transmitter {
    pub satellite: String,
    pub frequency_hz: f64,
    pub first_picture: DateTime<Utc>,
    pub until: DateTime<Utc>,
}

/// A picture, or the part of it that was heard.
#[derive(Clone, Debug)]
pub struct Caught {
    pub assignment: Assignment,
    pub start: DateTime<Utc>,
    pub heard_s: i64,
    /// The channel was stopped before the picture's end.
    pub is_cut: bool,
}

struct Listener {
    assignment: Assignment,
    since: DateTime<Utc>,
    picture_start: Option<DateTime<Utc>>,
}

/// Carries out the scheduler's actions, and fails the test on any that a real station could not.
pub struct World {
    pub scheduler: Scheduler,
    pub now: DateTime<Utc>,
    pub transmitters: Vec<Transmitter>,
    /// The names of the receivers that do not work.
    pub broken: BTreeSet<String>,
    /// Those that work, but have lost their antenna.
    pub deaf: BTreeSet<String>,
    pub caught: Vec<Caught>,
    pub log: Vec<(DateTime<Utc>, Action)>,
    tuned: BTreeMap<String, (Receiver, f64)>,
    listeners: BTreeMap<ChannelId, Listener>,
}

impl World {
    pub fn new(
        config: &Config,
        elements: &BTreeMap<u32, Ephemeris>,
        state: SavedState,
        now: DateTime<Utc>,
    ) -> Self {
        let mut scheduler = Scheduler::new(now, state.settled, state.heard);
        scheduler.configure(config, elements, now);
        let mut world = Self {
            scheduler,
            now,
            transmitters: Vec::new(),
            broken: BTreeSet::new(),
            deaf: BTreeSet::new(),
            caught: Vec::new(),
            log: Vec::new(),
            tuned: BTreeMap::new(),
            listeners: BTreeMap::new(),
        };
        world.step();
        world
    }

    pub fn state(&self) -> SavedState {
        let mut state = SavedState::default();
        state.settled = self.scheduler.settled().clone();
        state.heard = self.scheduler.heard().clone();
        state
    }

    pub fn configure(&mut self, config: &Config, elements: &BTreeMap<u32, Ephemeris>) {
        self.scheduler.configure(config, elements, self.now);
        self.step();
    }

    pub fn channels(&self) -> impl Iterator<Item = &Assignment> {
        self.listeners.values().map(|listener| &listener.assignment)
    }

    pub fn is_receiver_open(&self) -> bool {
        !self.tuned.is_empty()
    }

    /// Sleeps as the daemon does, and takes steps of `stride` while anything is going on.
    pub fn run_until(&mut self, end: DateTime<Utc>, stride: TimeDelta) {
        while self.now < end {
            let next = self.scheduler.next_step().unwrap_or(self.now + stride);
            assert!(next > self.now, "the daemon would spin at {}", self.now);
            self.now = next.min(end);
            self.report();
            self.step();
        }
    }

    pub fn step(&mut self) {
        let actions = self.scheduler.step(self.now);
        self.carry_out(actions);
    }

    pub fn stop(&mut self) {
        let actions = self.scheduler.stop(self.now);
        self.carry_out(actions);
        assert!(self.tuned.is_empty() && self.listeners.is_empty());
    }

    pub fn step_clock(&mut self, by: TimeDelta) {
        self.now += by;
        self.scheduler.handle(Event::ClockStepped(by), self.now);
        self.step();
    }

    pub fn set_untunable(&mut self, receiver: &str, is_untunable: bool) {
        self.scheduler.set_untunable(receiver, is_untunable);
    }

    pub fn fail_channel(&mut self, id: ChannelId) {
        self.listeners.remove(&id);
        let failure = Event::ChannelFailed(id, "a block panicked".into());
        self.scheduler.handle(failure, self.now);
        self.step();
    }

    fn report(&mut self) {
        let now = self.now;
        for name in self.tuned.keys() {
            let fault = self.broken.contains(name).then(|| "unplugged".to_owned());
            self.scheduler
                .handle(Event::Receiver(name.clone(), fault), now);
        }
        for (&id, listener) in &mut self.listeners {
            let assignment = &listener.assignment;
            if let Some(start) = listener.picture_start {
                if now >= start + seconds(PICTURE_S) {
                    self.caught.extend(listener.end_picture(now));
                    self.scheduler
                        .handle(news(&listener.assignment, start, Stage::Ended), now);
                    self.scheduler.handle(Event::Carrier(id, false), now);
                }
            } else if let Some(transmitter) = self.transmitters.iter().find(|transmitter| {
                transmitter.satellite == assignment.subject.id()
                    && transmitter.frequency_hz == assignment.downlink.frequency_hz
                    && (transmitter.first_picture..transmitter.until).contains(&now)
            }) {
                let elapsed_s = (now - transmitter.first_picture).num_seconds();
                let start = transmitter.first_picture + seconds(elapsed_s / CYCLE_S * CYCLE_S);
                let is_on_air = now < start + seconds(PICTURE_S);
                let is_heard = is_on_air
                    && !self.broken.contains(&assignment.receiver)
                    && !self.deaf.contains(&assignment.receiver);
                let heard_s = (now - start.max(listener.since)).num_seconds();
                if matches!(assignment.role, Role::BeaconMonitor(_)) {
                    if is_heard && heard_s > CARRIER_LATENCY_S {
                        self.scheduler.handle(Event::LikeSstv(id), now);
                    }
                    continue;
                }
                let has_carrier = is_heard && heard_s >= CARRIER_LATENCY_S;
                self.scheduler.handle(Event::Carrier(id, has_carrier), now);
                if is_heard && heard_s >= PICTURE_LATENCY_S {
                    listener.picture_start = Some(start);
                    for stage in [Stage::Started, Stage::Confirmed(None)] {
                        self.scheduler.handle(news(assignment, start, stage), now);
                    }
                }
            }
        }
    }

    fn carry_out(&mut self, actions: Vec<Action>) {
        for action in actions {
            let is_in_use = |name: &str| self.channels().any(|c| c.receiver == name);
            match &action {
                Action::Tune(receiver, centre_hz) => {
                    assert!(!is_in_use(&receiver.name), "retuned under a channel");
                    (self.tuned).insert(receiver.name.clone(), (receiver.clone(), *centre_hz));
                }
                Action::Release(name) => {
                    assert!(!is_in_use(name), "closed under a channel");
                    self.tuned.remove(name).expect("closed twice");
                }
                Action::Listen(assignment) => self.listen(assignment),
                Action::Stop(id) => {
                    let mut listener = self.listeners.remove(id).expect("stopped twice");
                    self.caught.extend(listener.end_picture(self.now));
                }
                Action::Close(id, _) => assert!(self.channels().all(|c| c.pass_id != *id)),
                Action::Open(..) | Action::Missed(..) => {}
            }
            self.log.push((self.now, action));
        }
    }

    fn listen(&mut self, assignment: &Assignment) {
        let (receiver, centre_hz) = &self.tuned[&assignment.receiver];
        let frequency_hz = assignment.downlink.frequency_hz;
        let distance_hz = (frequency_hz - centre_hz).abs();
        let edge_hz = 0.45 * receiver.settings.sample_rate_hz;
        assert!(receiver.covers(frequency_hz));
        if receiver.source.is_audio() {
            assert_eq!(distance_hz, 0.0);
            assert!(self.channels().all(|c| c.receiver != receiver.name));
        } else {
            assert!(
                distance_hz > 45e3 + 10e3,
                "the centre spike is in the search band"
            );
            assert!(
                distance_hz + 45e3 < edge_hz,
                "the search band is off the edge"
            );
        }
        let monitored = self.listeners.values().filter(|listener| {
            assignment.role == Role::BeaconDecoder
                && listener.assignment.downlink == assignment.downlink
        });
        let history = monitored.map(|monitor| monitor.since.max(self.now - seconds(HISTORY_S)));
        let listener = Listener {
            assignment: assignment.clone(),
            since: history.min().unwrap_or(self.now),
            picture_start: None,
        };
        self.listeners.insert(assignment.channel, listener);
    }
}

impl Listener {
    fn end_picture(&mut self, now: DateTime<Utc>) -> Option<Caught> {
        let start = self.picture_start.take()?;
        let end = start + seconds(PICTURE_S);
        Some(Caught {
            assignment: self.assignment.clone(),
            start,
            heard_s: (now.min(end) - start.max(self.since)).num_seconds(),
            is_cut: now < end,
        })
    }
}

/// Of the Robot 36 picture that began on this channel at `start`.
pub fn news(assignment: &Assignment, start: DateTime<Utc>, stage: Stage) -> Event {
    let satellite = assignment.subject.id();
    let source = Source {
        origin: Origin {
            is_watch: assignment.subject.pass().is_none(),
            ..grey(satellite, assignment.downlink.frequency_hz, start).1
        },
        pass: assignment.pass_id,
        channel: assignment.channel,
        is_beacon: assignment.role != Role::Downlink,
        ..Source::default()
    };
    let id = PictureId(start.timestamp() as u64);
    Event::Picture(PictureState {
        stage,
        ..PictureState::new(id, source.into(), "robot36".parse().unwrap(), start)
    })
}

pub fn picture(satellite: &str, frequency_hz: f64, start: DateTime<Utc>) -> PictureRecord {
    let (reception, origin, rendering) = grey(satellite, frequency_hz, start);
    PictureRecord::new(&reception, &origin, rendering)
}

/// The job that saves a picture, whose checkpoints are those of the same `start`.
pub fn save(pass: PassId, satellite: &str, frequency_hz: f64, start: DateTime<Utc>) -> Job {
    let ((reception, origin, _), record) = (
        grey(satellite, frequency_hz, start),
        picture(satellite, frequency_hz, start),
    );
    let source = Source {
        origin,
        pass,
        ..Source::default()
    };
    let state = PictureState::new(PictureId(0), source.into(), record.mode, start);
    Job::Save(Box::new(Unsaved {
        life: Life::start(state, Arc::new(drop)),
        picture: Rendered::new(record, &reception.measurements).unwrap(),
        _counted: Arc::default(),
    }))
}

pub fn checkpoint(pass: PassId, satellite: &str, frequency_hz: f64, start: DateTime<Utc>) -> Job {
    let (reception, origin, _) = grey(satellite, frequency_hz, start);
    let checkpoint = Checkpoint::new(
        &picture(satellite, frequency_hz, start),
        &reception.measurements,
    );
    Job::Checkpoint(
        pass,
        CheckpointName::new(&origin, 0),
        Some(checkpoint.unwrap()),
    )
}

/// In the smallest mode.
fn grey(
    satellite: &str,
    frequency_hz: f64,
    start: DateTime<Utc>,
) -> (Reception, Origin, Rendering) {
    let mode: Mode = "robot8bw".parse().unwrap();
    let mut measurements = Measurements::blank(mode);
    for plane in &mut measurements.planes {
        plane.level.fill(128.0);
        plane.weight.fill(1.0);
    }
    (
        Reception {
            measurements,
            offset_s: 0.0,
            colour_range: ColourRange::Studio,
            placement: Placement::Header,
            rows_received: mode.height(),
            complete: true,
            clock_error_ppm: 0.0,
            slips: Vec::new(),
            tone_offset_hz: 0.0,
            fsk_id: None,
            signal: None,
        },
        Origin {
            time_zero: Some(start),
            satellite: Some(satellite.to_owned()),
            is_watch: satellite == WATCH,
            frequency_hz: Some(frequency_hz as u64),
            ..Origin::default()
        },
        Rendering {
            colour_range: None,
            denoise: Denoise::Off,
        },
    )
}

/// Makes every write to a folder fail, also for root, until it is dropped.
pub struct Outage(PathBuf);

impl Outage {
    pub fn of(folder: &Path) -> Self {
        fs::rename(folder, folder.with_extension("away")).unwrap();
        fs::write(folder, "").unwrap();
        Self(folder.to_owned())
    }
}

impl Drop for Outage {
    fn drop(&mut self) {
        fs::remove_file(&self.0).unwrap();
        fs::rename(self.0.with_extension("away"), &self.0).unwrap();
    }
}

/// Every `pass.json`, by its folder.
pub fn records(root: &Path) -> BTreeMap<PathBuf, PassRecord> {
    let children = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
    let folders = children(root.to_owned()).flat_map(|satellite| children(satellite.path()));
    (folders.map(|entry| entry.path()))
        .filter(|folder| folder.join("pass.json").exists())
        .map(|folder| {
            (
                folder.clone(),
                archive::read_json(&folder.join("pass.json")).unwrap(),
            )
        })
        .collect()
}
