//! Ninety days in virtual time, with the real scheduler, writer, element store and archive.

mod beacons;
mod servers;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

use chrono::{DateTime, TimeDelta, Utc};
use fastrand::Rng;

use self::beacons::Beacons;
use self::servers::{Servers, orbit};
use super::hearing::HearingLog;
use super::saved_state::SavedState;
use super::scheduler::Action;
use super::testing::{self, Outage, Transmitter, World, at, seconds};
use crate::archive::{Archive, Outcome, PassRecord};
use crate::config::Config;
use crate::elements::Store;
use crate::pipeline::writer::{ArchiveWriter, Job, Report, Store as _};
use orbit::{Elements, Predictor};

const DAYS: i64 = 90;
const MIN_ELEVATION_DEG: f64 = 10.0;
const LIMIT_BYTES: u64 = 1_000_000;
const STRIDE: TimeDelta = TimeDelta::seconds(6);
const STATION: &str = r#"
[station]
latitude = 52.1
longitude = 4.3
[[receiver]]
name = "a"
source = "rtlsdr:1"
[[receiver]]
name = "b"
source = "rtlsdr:2"
min_frequency_hz = 430_000_000
[elements]
sources = ["https://first.invalid/{norad_id}", "https://second.invalid/all"]
[output]
directory = "passes"
max_size_gb = 0.001
min_free_gb = 0
delete_pictures = true
"#;
const SATELLITES: [(&str, &[f64]); 9] = [
    ("s1", &[437.55e6, 145.8e6]),
    ("s2", &[437.625e6]),
    ("s3", &[435.29e6]),
    ("s4", &[436.125e6]),
    ("s5", &[437.825e6]),
    ("s6", &[436.95e6]),
    ("s7", &[437.35e6]),
    ("s8", &[145.88e6]),
    ("s9", &[435.8e6]),
];

/// One run of the daemon, wired as the supervisor wires it.
struct Daemon {
    world: World,
    archive: Archive,
    writer: ArchiveWriter<Box<dyn Fn(Report) + Send>>,
    reports: mpsc::Receiver<Report>,
    hearing: HearingLog,
    store: Store,
    next_refresh: DateTime<Utc>,
}

struct Site {
    config: Config,
    random: Rng,
    servers: Servers,
    daemon: Option<Daemon>,
    /// How far the daemon's clock is behind.
    clock_lag: TimeDelta,
    /// Every record that has ever been on disk, as it last stood.
    records: BTreeMap<PathBuf, PassRecord>,
    deleted: BTreeSet<PathBuf>,
    pictures: usize,
    beacons: Beacons,
}

impl Site {
    fn root(&self) -> &Path {
        &self.config.output.directory
    }

    fn daemon(&mut self) -> &mut Daemon {
        self.daemon.as_mut().unwrap()
    }

    fn start(&mut self) {
        let now = self.servers.true_time - self.clock_lag;
        let archive = Archive::open(self.root()).unwrap();
        let store = Store::open(&self.config.elements, &self.config.output.state_directory());
        let elements = store
            .orbits(&self.config.norad_ids(), now, Vec::new())
            .elements;
        let (sender, reports) = mpsc::channel();
        self.beacons.forget_monitors();
        self.daemon = Some(Daemon {
            world: World::new(&self.config, &elements, SavedState::load(self.root()), now),
            writer: ArchiveWriter::new(
                archive.clone(),
                Box::new(move |report| _ = sender.send(report)),
            ),
            reports,
            hearing: HearingLog::load(self.root()),
            next_refresh: now,
            archive,
            store,
        });
        self.run_for(seconds(1));
    }

    fn run_for(&mut self, time: TimeDelta) {
        let end = self.daemon().world.now + time;
        while self.daemon().world.now < end {
            let daemon = self.daemon.as_mut().unwrap();
            let now = daemon.world.now;
            self.servers.true_time = now + self.clock_lag;
            if now >= daemon.next_refresh {
                let refresh =
                    daemon
                        .store
                        .refresh(&self.config.norad_ids(), now, &mut self.servers);
                // The daemon also looks at its files every few minutes; here there are none.
                daemon.next_refresh = refresh.next.max(now + TimeDelta::minutes(50));
                if refresh.changed {
                    self.configure();
                }
            }
            let daemon = self.daemon.as_mut().unwrap();
            daemon.world.deaf =
                BTreeSet::from_iter(beacons::is_deaf(now).then(|| beacons::DEAF_RECEIVER.into()));
            daemon.world.run_until(end.min(daemon.next_refresh), STRIDE);
            self.servers.true_time = daemon.world.now + self.clock_lag;
            self.write();
        }
    }

    fn configure(&mut self) {
        let Daemon { world, store, .. } = self.daemon.as_mut().unwrap();
        let elements = store
            .orbits(&self.config.norad_ids(), world.now, Vec::new())
            .elements;
        world.configure(&self.config, &elements);
    }

    fn write(&mut self) {
        let Daemon { world, writer, .. } = self.daemon.as_mut().unwrap();
        let mut closings = Vec::new();
        for (time, action) in world.log.drain(..) {
            self.beacons.follow(time, &action);
            match action {
                Action::Open(id, pass) => writer.handle(Job::Open(id, pass.record())),
                Action::Missed(pass, outcome) => writer.handle(Job::Missed(pass.record(), outcome)),
                Action::Close(id, evidence) => closings.push(Job::Close(id, evidence)),
                _ => {}
            }
        }
        for caught in world.caught.drain(..) {
            let assignment = caught.assignment;
            let (id, hz) = (
                &assignment.subject.id().to_owned(),
                assignment.downlink.frequency_hz,
            );
            writer.handle(testing::save(assignment.pass_id, id, hz, caught.start));
            self.pictures += 1;
        }
        closings.into_iter().for_each(|job| writer.handle(job));
        writer.handle(Job::State(Arc::new(world.state())));
        writer.handle(Job::Flush);
        while writer.catch_up() {}
        self.judge_hearing();
    }

    fn judge_hearing(&mut self) {
        let daemon = self.daemon.as_mut().unwrap();
        for report in Vec::from_iter(daemon.reports.try_iter()) {
            let Report::Recorded(mut record) = report else {
                continue;
            };
            self.beacons.add_to(&mut record);
            if daemon.hearing.note_pass(&record, &self.config) {
                let findings = daemon.hearing.findings(&self.config, daemon.world.now);
                self.beacons.findings.push((daemon.world.now, findings));
                daemon
                    .writer
                    .handle(Job::State(Arc::new(daemon.hearing.clone())));
                daemon.writer.catch_up();
            }
        }
    }

    fn stop(&mut self) {
        self.daemon().world.stop();
        self.write();
        self.daemon = None;
    }

    fn step_clock(&mut self, by: TimeDelta) {
        let daemon = self.daemon();
        daemon.world.step_clock(by);
        daemon.next_refresh = daemon.world.now;
    }

    fn minutes(&mut self, most: i64) -> TimeDelta {
        seconds(self.random.i64(1..60 * most))
    }

    fn have_a_fault(&mut self) {
        let time = self.minutes(240);
        match self.random.u32(..11) {
            0 => {
                self.stop();
                self.servers.true_time += time * 3;
                self.start();
            }
            1 => {
                // Killed, over and over.
                for _ in 0..self.random.u32(1..6) {
                    self.daemon = None;
                    self.servers.true_time += seconds(10);
                    self.start();
                }
            }
            2 => {
                // After a power cut the clock starts behind, until the network sets it.
                self.daemon = None;
                self.servers.true_time += time;
                self.clock_lag = time + self.minutes(60);
                self.servers.are_unreachable = true;
                self.start();
                self.run_for(time / 10);
                self.servers.are_unreachable = false;
                let lag = std::mem::take(&mut self.clock_lag);
                self.step_clock(lag);
            }
            3 => {
                // Suspend.
                self.servers.true_time += time;
                self.step_clock(time);
            }
            4 => {
                let names = [&["a"][..], &["b"], &["a", "b"]][self.random.usize(..3)];
                self.daemon().world.broken = names.iter().map(|&name| name.into()).collect();
                self.run_for(time);
                self.daemon().world.broken.clear();
            }
            5 => {
                for _ in 0..400 {
                    let world = &mut self.daemon().world;
                    let running: Vec<_> = world.channels().map(|c| c.channel).collect();
                    running.into_iter().for_each(|id| world.fail_channel(id));
                    world.run_until(world.now + STRIDE, STRIDE);
                }
                self.run_for(seconds(1));
            }
            6 => {
                let _outage = Outage::of(self.root());
                self.run_for(time);
            }
            7 => {
                // Reload.
                self.config.satellites[self.random.usize(..9)].priority = self.random.i32(0..4);
                self.config.receivers[0].settings.ppm = self.random.i32(0..2).into();
                self.configure();
            }
            8 => self.servers.are_unreachable = self.random.u32(..4) == 0,
            9 => {
                let (satellite, downlinks) = SATELLITES[self.random.usize(..9)];
                let frequency_hz = downlinks[self.random.usize(..downlinks.len())];
                let world = &mut self.daemon().world;
                world.transmitters.push(Transmitter {
                    satellite: satellite.into(),
                    frequency_hz,
                    first_picture: world.now,
                    until: world.now + TimeDelta::days(1),
                });
            }
            _ => {
                let drift = seconds(self.random.i64(2..10));
                self.step_clock(-drift);
                self.run_for(seconds(30));
                self.step_clock(drift);
            }
        }
        self.run_for(seconds(1));
    }

    fn note_records(&mut self) {
        let on_disk = testing::records(self.root());
        let back = on_disk.keys().find(|folder| self.deleted.contains(*folder));
        assert_eq!(back, None, "a deleted pass was recorded again");
        let gone = self
            .records
            .keys()
            .filter(|folder| !on_disk.contains_key(*folder));
        self.deleted = gone.cloned().collect();
        self.records.extend(on_disk);
    }

    fn clean_up(&mut self) {
        self.note_records();
        let limits = self.config.output.limits;
        let daemon = self.daemon();
        let circumstances = crate::archive::Circumstances {
            now: Some(daemon.world.now),
            ..Default::default()
        };
        daemon.archive.enforce(&limits, &circumstances).unwrap();
        let folders = testing::records(self.root()).into_keys();
        let files = folders.flat_map(|folder| folder.read_dir().unwrap());
        let bytes: u64 = files
            .map(|file| file.unwrap().metadata().unwrap().len())
            .sum();
        assert!(
            bytes <= LIMIT_BYTES,
            "{bytes} bytes at {}",
            self.servers.true_time
        );
    }
}

fn simulate(folder: &Path, seed: u64) -> Site {
    let settings = |number| {
        let beacons = if number == 1 { beacons::SETTINGS } else { "" };
        format!("min_elevation = {MIN_ELEVATION_DEG}\n{beacons}")
    };
    let satellites: Vec<_> = (SATELLITES.iter().zip(1..))
        .map(|((id, hz), number)| (*id, testing::satellite(number, &settings(number), hz)))
        .collect();
    let mut site = Site {
        config: testing::config(folder, STATION, &satellites),
        random: Rng::with_seed(seed),
        servers: Servers {
            random: Rng::with_seed(!seed),
            true_time: at(0),
            are_unreachable: true,
            asked: BTreeMap::new(),
        },
        daemon: None,
        clock_lag: TimeDelta::zero(),
        records: BTreeMap::new(),
        deleted: BTreeSet::new(),
        pictures: 0,
        beacons: Beacons::new(seed),
    };
    // It starts with no network and no elements.
    site.start();
    site.run_for(TimeDelta::hours(20));
    site.servers.are_unreachable = false;
    site.run_for(TimeDelta::hours(20));
    while site.servers.true_time < at(0) + TimeDelta::days(DAYS + 1) {
        for _ in 0..4 {
            let calm = site.minutes(300);
            site.run_for(calm);
            // Most faults matter most in a pass.
            if site.random.bool() {
                let world = &site.daemon().world;
                let rise = world.scheduler.next_step().unwrap_or(world.now) - world.now;
                let wait = rise + site.minutes(4);
                site.run_for(wait);
            }
            site.have_a_fault();
        }
        site.clean_up();
        // A clock that goes back replays passes, which would bring back those just deleted.
        site.run_for(TimeDelta::minutes(70));
    }
    site.stop();
    site.note_records();
    site
}

/// Compares the records with passes that are predicted afresh, a day at a time.
fn check_records(site: &Site) {
    for ((id, _), norad_id) in SATELLITES.iter().zip(1..) {
        let own = site
            .records
            .values()
            .filter(|record| record.satellite == *id);
        let mut unmatched: Vec<_> = own.collect();
        let mut last_los = at(0) - TimeDelta::days(2);
        for day in (-1..DAYS + 4).map(|day| at(0) + TimeDelta::days(day)) {
            let elements = Elements::new(orbit(norad_id, day)).unwrap();
            let predictor = Predictor::new(&elements, site.config.station.unwrap());
            for pass in predictor.passes(day, day + TimeDelta::days(1), 5.0) {
                if pass.aos < std::mem::replace(&mut last_los, pass.los) {
                    continue;
                }
                let is_its = |r: &mut &PassRecord| r.aos < pass.los && pass.aos < r.los;
                let count = unmatched.extract_if(.., is_its).count();
                // One that only grazes the limit is a pass with some elements and not with others.
                let is_sure = pass.max_elevation_deg > MIN_ELEVATION_DEG + 0.5
                    && (at(0)..at(0) + TimeDelta::days(DAYS)).contains(&pass.aos);
                assert!(
                    count == 1 || (count == 0 && !is_sure),
                    "{count} records: {id} {pass:?}"
                );
            }
        }
        assert!(unmatched.is_empty(), "records of no pass: {unmatched:?}");
    }
}

#[test]
fn ninety_days_of_faults_leave_one_record_for_each_pass_and_report_a_failed_antenna() {
    // Thousands of records are each synced to disk, which memory does faster.
    let folder = tempfile::tempdir_in("/dev/shm")
        .or_else(|_| tempfile::tempdir())
        .unwrap();
    let seed = std::env::var("SSTVD_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    let site = simulate(folder.path(), seed);

    check_records(&site);
    site.beacons.check();
    let mut outcomes = BTreeMap::<_, usize>::new();
    for record in site.records.values() {
        *outcomes.entry(record.outcome).or_default() += 1;
    }
    println!(
        "{} pictures; {} passes deleted; {outcomes:?}",
        site.pictures,
        site.deleted.len()
    );
    assert_eq!(outcomes.get(&Outcome::Receiving), None);
    for outcome in [
        Outcome::Pictures,
        Outcome::NothingHeard,
        Outcome::ReceiverFault,
        Outcome::DecoderFault,
        Outcome::LostToOtherSatellite,
        Outcome::DaemonNotRunning,
        Outcome::ClockStepped,
        Outcome::NoElements,
    ] {
        assert!(
            outcomes.contains_key(&outcome),
            "no pass ended as {outcome:?}"
        );
    }
    assert!(
        site.deleted.len() > site.records.len() / 2,
        "the disk limit was hardly tried"
    );

    assert_eq!(site.servers.asked.len(), 10);
    for (url, times) in &site.servers.asked {
        let too_soon = times
            .windows(2)
            .find(|pair| pair[1] - pair[0] < TimeDelta::hours(2));
        assert_eq!(too_soon, None, "{url} was asked too often");
    }
}
