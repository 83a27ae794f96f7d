//! The whole daemon on a virtual clock, with real decoders and a real archive, through mixed faults.
//!
//! The test stands in for a sound card, and knows what was on the air.

use std::fs;
use std::ops::Range;
use std::path::Path;
use std::sync::mpsc::{self, TryRecvError};

use dsp::Samples;
use dsp::simulation::Noise;
use fastrand::Rng;
use sstv::{Encoder, test_slide};

use super::*;
use crate::archive::Catalogue;
use crate::pipeline::Stage;
use crate::pipeline::writer::StateFile;
use crate::radio::{Block, State};
use crate::station::Notice;
use crate::station::fan_out::FanOut;
use crate::station::testing::{self, Outage, at, seconds};
use crate::station::tuner::{OnHealth, Order};

const HZ: f64 = 145_800_000.0;
const RATE_HZ: usize = 8000;
const RADIO: &str =
    "[receiver]\nsource = 'alsa:x'\nsample_rate_hz = 8000\nfrequency_hz = 145_800_000";
/// Around a pass of 250 s.
const RUN_S: Range<i64> = -130..140;
/// A picture, or a false start, is sent this often.
const SLOT_S: i64 = 40;
/// Levels are sent in batches.
const LEVEL_LAG_S: f64 = 4.0;
const PATIENCE: Duration = Duration::from_secs(120);

/// A write that lasts until its sender is dropped.
struct SlowWrite(std::sync::Mutex<mpsc::Receiver<()>>);

impl StateFile for SlowWrite {
    fn write(&self, _: &Path) -> Result<()> {
        _ = self.0.lock().unwrap().recv();
        Ok(())
    }
}

/// An open receiver.
struct Card {
    orders: mpsc::Receiver<Order>,
    report: OnHealth,
    out: FanOut,
    /// The seconds that each channel has been given.
    fed_s: BTreeMap<ChannelId, f64>,
    /// Its thread lasts as long as this.
    _running: mpsc::Sender<()>,
}

type Opening = (mpsc::Receiver<Order>, OnHealth, mpsc::Sender<()>);

struct Daemon {
    station: Station,
    notices: tokio::sync::broadcast::Receiver<Notice>,
    openings: mpsc::Receiver<Opening>,
    card: Option<Card>,
}

#[derive(Default)]
struct Truth {
    /// The seconds for which samples came.
    fed: BTreeSet<i64>,
    /// By the run of the daemon and the picture, the start of each that was confirmed and not dropped.
    confirmed: BTreeMap<(u32, PictureId), DateTime<Utc>>,
    dropped: u32,
    /// The starts, as a message has them, of those that were reported lost or died in a kill.
    excused: String,
    run: u32,
}

struct Site {
    folder: tempfile::TempDir,
    scene: testing::Scene,
    random: Rng,
    sound: Vec<f32>,
    /// For each slot, whether it holds a picture.
    pictures: Vec<bool>,
    now_s: i64,
    dead_until_s: i64,
    slow: Option<(i64, mpsc::Sender<()>)>,
    full: Option<(i64, Outage)>,
    truth: Truth,
}

/// Robot 8 B/W pictures, and now and then twelve lines of Martin 1 with no header.
fn programme(random: &mut Rng) -> (Vec<f32>, Vec<bool>) {
    let send = |id: &str, width, height| {
        Vec::from_iter(
            Encoder::new(id.parse().unwrap(), &test_slide(width, height, 1), 8000).unwrap(),
        )
    };
    let (picture, other) = (send("robot8bw", 160, 120), send("martin1", 320, 256));
    let mut noise = Noise::new(random.u64(..), 15_000.0);
    let mut sound: Vec<f32> = RUN_S
        .flat_map(|_| 0..RATE_HZ)
        .map(|_| 0.02 * noise.sample().re)
        .collect();
    let fill = |slot: &mut [f32]| {
        let is_picture = random.u8(..4) > 0;
        let sent = if is_picture {
            &picture
        } else {
            &other[160_000..][..42_880]
        };
        (slot[10 * RATE_HZ..].iter_mut().zip(sent))
            .for_each(|(sample, sent)| *sample += 0.5 * sent);
        is_picture
    };
    let pictures = sound
        .chunks_mut(SLOT_S as usize * RATE_HZ)
        .map(fill)
        .collect();
    (sound, pictures)
}

impl Site {
    fn start(&mut self) -> Daemon {
        self.truth.run += 1;
        let (opened, openings) = mpsc::channel();
        let driver = move |_, _, orders, report| {
            let (running, has_ended) = mpsc::channel();
            _ = opened.send((orders, report, running));
            _ = has_ended.recv();
        };
        let config = self.scene.config.clone();
        let archive = Archive::open(&config.output.directory).unwrap();
        let orbits = Orbits {
            elements: self.scene.elements.clone(),
            ..Orbits::default()
        };
        let clock = Clock::standing_at(at(self.now_s));
        let station = Station::with(config, archive, orbits, clock, Arc::new(driver)).unwrap();
        Daemon {
            notices: station.live().notices(),
            station,
            openings,
            card: None,
        }
    }

    fn receive(&mut self, daemon: &mut Daemon, message: Message) {
        match &message {
            // There is no file of them to read.
            Message::Orbits(_) => return,
            Message::Picture(picture) => match picture.stage {
                Stage::Confirmed(_) | Stage::Ended => {
                    _ = self
                        .truth
                        .confirmed
                        .insert((self.truth.run, picture.id), picture.start)
                }
                Stage::Dropped => {
                    self.truth.confirmed.remove(&(self.truth.run, picture.id));
                    self.truth.dropped += 1;
                }
                _ => {}
            },
            _ => {}
        }
        daemon.station.receive(message);
    }

    fn wait_until(&mut self, daemon: &mut Daemon, holds: impl Fn(&Daemon) -> bool) {
        let began = Instant::now();
        loop {
            while let Ok(message) = daemon.station.inbox.try_recv() {
                self.receive(daemon, message);
            }
            if holds(daemon) {
                return;
            }
            assert!(
                began.elapsed() < PATIENCE,
                "the daemon is stuck at {} s",
                self.now_s
            );
            std::thread::sleep(Duration::from_micros(200));
        }
    }

    fn take_orders(&self, daemon: &mut Daemon) {
        loop {
            if daemon.card.is_none() && !daemon.station.tuners.open.is_empty() {
                let (orders, report, _running) = daemon.openings.recv_timeout(PATIENCE).unwrap();
                let out = FanOut::new(RATE_HZ as f64, HZ, at(self.now_s));
                daemon.card = Some(Card {
                    orders,
                    report,
                    out,
                    fed_s: BTreeMap::new(),
                    _running,
                });
            }
            let Some(card) = &mut daemon.card else { return };
            match card.orders.try_recv() {
                Ok(Order::Attach(id, listener)) => {
                    card.fed_s.insert(id, 0.0);
                    card.out.attach(id, listener);
                }
                Ok(Order::Detach(id)) => {
                    card.fed_s.remove(&id);
                    card.out.detach(id);
                }
                Ok(Order::Tune(_)) => {}
                Err(TryRecvError::Disconnected) => daemon.card = None,
                Err(TryRecvError::Empty) => return,
            }
        }
    }

    fn pass_a_second(&mut self, daemon: &mut Daemon) {
        self.take_orders(daemon);
        if let Some(card) = &mut daemon.card {
            let (samples, state) = if self.now_s < self.dead_until_s {
                (
                    Samples::Gap(RATE_HZ as u64),
                    State::Fault("unplugged".into()),
                )
            } else {
                self.truth.fed.insert(self.now_s);
                let second =
                    &self.sound[(self.now_s - RUN_S.start) as usize * RATE_HZ..][..RATE_HZ];
                (second.to_vec().into(), State::Streaming)
            };
            card.out.deliver(Block::Samples(samples));
            card.fed_s.values_mut().for_each(|fed_s| *fed_s += 1.0);
            (card.report)(Health {
                state,
                ..Health::default()
            });
        }
        self.wait_until(daemon, |daemon| {
            let fed_s = |id| {
                daemon
                    .card
                    .as_ref()
                    .and_then(|card| card.fed_s.get(id).copied())
            };
            let mut channels = daemon.station.channels.iter();
            channels.all(|(id, channel)| {
                fed_s(id).is_some_and(|s| channel.heard_s() >= s - LEVEL_LAG_S)
            })
        });
        daemon.station.pipeline.wait_for_pictures();
        self.now_s += 1;
        self.slow.take_if(|(until_s, _)| self.now_s >= *until_s);
        self.full.take_if(|(until_s, _)| self.now_s >= *until_s);
        if self.slow.is_none() {
            daemon.station.pipeline.flush(PATIENCE);
        }
        self.wait_until(daemon, |_| true);
        daemon.station.clock = Clock::standing_at(at(self.now_s));
        daemon.station.tick();
        self.note_losses(&mut daemon.notices);
    }

    fn note_losses(&mut self, notices: &mut tokio::sync::broadcast::Receiver<Notice>) {
        while let Ok(notice) = notices.try_recv() {
            if let Notice::Trouble(problem) = notice
                && problem.kind == ProblemKind::PictureLost
            {
                self.truth.excused += &problem.message;
            }
        }
    }

    fn stop(&mut self, mut daemon: Daemon) {
        // As a tuner's thread would on its release.
        (daemon.station.channels.values_mut()).for_each(|channel| channel.is_stopped = true);
        self.take_orders(&mut daemon);
        daemon.card.take();
        self.wait_until(&mut daemon, |daemon| daemon.station.channels.is_empty());
        self.slow = None;
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .build();
        runtime.unwrap().block_on(daemon.station.stop());
        self.note_losses(&mut daemon.notices);
        self.full = None;
    }

    /// The next run gets a copy of the archive as it is, and this one runs out unseen.
    fn kill(&mut self, daemon: Daemon) {
        if self.slow.is_some() || self.full.is_some() {
            for picture in daemon.station.pictures.values() {
                self.truth.excused += &picture.start.format("%F %T UTC").to_string();
            }
        }
        self.full = None;
        let root = self.folder.path().join(format!("after-{}", self.truth.run));
        copy(&self.scene.config.output.directory, &root);
        self.scene.config.output.directory = root;
        self.slow = None;
    }

    fn have_a_fault(&mut self, mut daemon: Daemon) -> Daemon {
        let until_s = self.now_s + self.random.i64(4..30);
        match self.random.u8(..90) {
            0 => self.stop(daemon),
            1 => self.kill(daemon),
            fault => {
                let is_calm = self.slow.is_none() && self.full.is_none();
                match fault {
                    2 => self.dead_until_s = until_s,
                    3 | 4 if is_calm => {
                        let (release, is_released) = mpsc::channel();
                        daemon
                            .station
                            .write(Job::State(Arc::new(SlowWrite(is_released.into()))));
                        self.slow = Some((until_s, release));
                    }
                    5 | 6 if is_calm => {
                        self.full = Some((
                            until_s + 30,
                            Outage::of(&self.scene.config.output.directory),
                        ))
                    }
                    7 | 8 => {
                        let moved_hz = HZ + 1e3 * f64::from(self.random.i32(-1..=1));
                        self.scene.config.satellites[0].downlinks[0].frequency_hz = moved_hz;
                        let old = std::mem::replace(
                            &mut daemon.station.config,
                            Arc::new(self.scene.config.clone()),
                        );
                        daemon.station.apply_config(Some(&old));
                    }
                    _ => {}
                }
                return daemon;
            }
        }
        self.now_s += self.random.i64(0..3);
        self.start()
    }
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().into_iter().flatten().flatten() {
        match entry.path().is_dir() {
            true => copy(&entry.path(), &to.join(entry.file_name())),
            false => _ = fs::copy(entry.path(), to.join(entry.file_name())),
        }
    }
}

fn simulate(seed: u64) -> Site {
    let folder = tempfile::tempdir_in("/dev/shm")
        .or_else(|_| tempfile::tempdir())
        .unwrap();
    let (mut scene, mut random) = (
        testing::scene(RADIO, &[(0, "", &[HZ])]),
        Rng::with_seed(seed),
    );
    let config = &mut scene.config;
    (config.output.directory, config.output.stack) = (folder.path().join("passes"), false);
    (
        config.output.limits.min_free_bytes,
        config.satellites[0].min_elevation_deg,
    ) = (0, 20.0);
    (
        config.receivers[0].min_frequency_hz,
        config.receivers[0].max_frequency_hz,
    ) = (0.0, 1e9);
    let (sound, pictures) = programme(&mut random);
    let mut site = Site {
        folder,
        scene,
        random,
        sound,
        pictures,
        now_s: RUN_S.start,
        dead_until_s: RUN_S.start,
        slow: None,
        full: None,
        truth: Truth::default(),
    };
    let mut daemon = site.start();
    while site.now_s < RUN_S.end {
        site.pass_a_second(&mut daemon);
        daemon = site.have_a_fault(daemon);
    }
    site.stop(daemon);
    site
}

#[test]
fn each_confirmed_picture_is_saved_once_or_reported_lost_and_no_record_claims_too_much() {
    let seeds = std::env::var("SSTVD_TEST_SEED")
        .map_or(0..24, |seed| seed.parse().map(|n| n..n + 24).unwrap());
    let (mut saved, mut lost, mut dropped) = (0, 0, 0);
    for seed in seeds {
        let site = simulate(seed);
        let (root, truth) = (&site.scene.config.output.directory, &site.truth);
        Archive::open(root).unwrap();
        let on_disk = Catalogue::new(root).pictures(None, 0, 99).items;
        let mut starts: Vec<_> = on_disk
            .iter()
            .filter_map(|picture| picture.record.start)
            .collect();
        for picture in &on_disk {
            let slot = (picture.record.start.unwrap() - at(RUN_S.start)).num_seconds() / SLOT_S;
            assert!(
                site.pictures[slot as usize] && picture.record.mode.id() == "robot8bw",
                "seed {seed}: {picture:?}"
            );
        }
        for start in truth.confirmed.values() {
            // A checkpoint may put the start a picture's length away.
            let nearest = (0..starts.len()).min_by_key(|&n| (starts[n] - *start).abs());
            match nearest.filter(|&n| (starts[n] - *start).abs() < seconds(9)) {
                Some(n) => {
                    starts.swap_remove(n);
                    saved += 1;
                }
                None => {
                    assert!(
                        truth
                            .excused
                            .contains(&start.format("%F %T UTC").to_string()),
                        "seed {seed}: the picture of {start} has vanished"
                    );
                    lost += 1;
                }
            }
        }
        assert_eq!(
            starts,
            [DateTime::<Utc>::MIN_UTC; 0],
            "seed {seed}: saved twice, or never confirmed"
        );
        dropped += truth.dropped;
        for span in testing::records(root)
            .values()
            .flat_map(|record| &record.listened)
        {
            let second = |time: DateTime<Utc>| (time - at(0)).num_seconds();
            let is_true = (second(span.from)..second(span.until)).all(|s| truth.fed.contains(&s));
            assert!(is_true, "seed {seed}: {span:?}");
        }
    }
    println!("{saved} saved, {lost} reported lost, {dropped} dropped");
    assert!(saved > 50 && lost > 0 && dropped > 10);
}
