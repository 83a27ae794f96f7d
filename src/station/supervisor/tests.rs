//! The supervisor at made-up times, with stand-ins for its threads.

use std::sync::mpsc;

use tempfile::{TempDir, tempdir};

use super::*;
use crate::station::testing;
use crate::station::writing_tests::HungDisk;

fn scene() -> testing::Scene {
    testing::scene("[receiver]\nsource = \"rtlsdr\"", &[(0, "", &[145.8e6])])
}

/// It has no elements and no receiver, so it opens nothing.
fn station() -> (Station, TempDir) {
    let folder = tempdir().unwrap();
    let mut config = scene().config;
    config.receivers.clear();
    config.output.directory = folder.path().to_owned();
    let archive = Archive::open(folder.path()).unwrap();
    (
        Station::new(config, archive, Orbits::default()).unwrap(),
        folder,
    )
}

fn in_seconds(seconds: u64) -> Instant {
    Instant::now() + Duration::from_secs(seconds)
}

/// A station with one channel, whose flowgraph the test stands in for.
fn listening() -> (Station, ChannelId, TempDir) {
    let ((mut station, folder), scene) = (station(), scene());
    let assignment = scene.start(0).channels().next().unwrap().clone();
    let (id, receiver) = (assignment.channel, scene.config.receivers[0].clone());
    (station.channels).insert(id, Channel::new(assignment, receiver));
    (station, id, folder)
}

#[test]
fn a_thread_that_hangs_starves_the_watchdog_but_a_disk_that_hangs_is_a_problem() {
    let (mut station, _folder) = station();
    station.pipeline.flush(Duration::MAX);
    let ((begin, has_begun), (_release, is_released)) = (mpsc::channel(), mpsc::channel::<()>());
    let hang = move |_, _| {
        begin.send(()).unwrap();
        is_released.recv().ok().map(|()| Duration::ZERO)
    };
    station.element_updater = Worker::spawn("elements", hang).unwrap();
    station.element_updater.send(station.wanted_elements());
    has_begun.recv().unwrap();
    assert!(station.is_making_progress(in_seconds(3000)));
    assert!(!station.is_making_progress(in_seconds(3601)));

    let (disk, has_begun, _release) = HungDisk::new();
    station.pipeline = Pipeline::start(Pace::Live, disk, drop).unwrap();
    station.write(Job::Flush);
    has_begun.recv().unwrap();
    station.keep_up(Utc::now(), in_seconds(31));
    assert!(station.problems.has(ProblemKind::ArchiveStalled));
    assert!(station.is_making_progress(in_seconds(3601)));
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[test]
fn the_supervisor_never_measures_the_disk_itself() {
    let (mut station, _folder) = station();
    let (report, done) = mpsc::channel();
    std::thread::spawn(move || {
        let end_the_thread = seccompiler::SeccompAction::KillThread;
        crate::archive::tests::file_systems::intercept(&[libc::SYS_statfs], end_the_thread);
        station.keep_up(Utc::now(), in_seconds(31));
        report.send(()).unwrap();
    });
    assert_eq!(done.recv_timeout(Duration::from_secs(60)), Ok(()));
}

#[test]
fn a_chain_that_drops_samples_is_a_problem_and_one_that_keeps_up_is_none() {
    let (mut station, id, _folder) = listening();
    for (dropped_s, is_problem) in [(0.0, false), (0.5, true)] {
        let level = blocks::Level {
            dropped_s,
            ..Default::default()
        };
        station.note_progress(id, Progress::Level(level));
        assert_eq!(station.problems.has(ProblemKind::TooSlow), is_problem);
    }
}

#[test]
fn a_flowgraph_that_falls_silent_starves_the_watchdog_until_it_ends() {
    let (mut station, id, _folder) = listening();
    station.give_up_on_the_stuck(in_seconds(30));
    assert!(station.is_making_progress(in_seconds(30)));
    station.give_up_on_the_stuck(in_seconds(46));
    assert!(!station.is_making_progress(in_seconds(46)));
    assert!(station.problems.has(ProblemKind::Decoder));

    station.note_progress(id, Progress::Finished(Ok(())));
    assert!(station.is_making_progress(in_seconds(47)));
}

#[test]
fn a_stop_waits_for_a_channel_whose_pass_or_watch_is_gone() {
    let (mut station, id, _folder) = listening();
    assert!(station.is_decoding_any());
    station.note_progress(id, Progress::Finished(Ok(())));
    assert!(!station.is_decoding_any());
}

#[test]
fn each_pass_in_which_a_shared_receiver_fails_counts_as_a_fault() {
    let shared = "[receiver]\nsource = 'rtlsdr'\n[receiver.sharing]";
    let scene = testing::scene(shared, &[(0, "", &[145.8e6]), (2000, "", &[145.8e6])]);
    let ((mut station, _folder), mut world) = (station(), scene.start(-1000));
    world.broken.insert("rtlsdr".into());
    for (time_s, faults) in [(0, 1), (100, 1), (1000, 1), (2000, 2)] {
        world.run_until(testing::at(time_s), testing::seconds(1));
        std::mem::swap(&mut station.scheduler, &mut world.scheduler);
        station.judge_receivers();
        std::mem::swap(&mut station.scheduler, &mut world.scheduler);
        assert_eq!(station.totals.receiver_faults, faults, "at {time_s} s");
    }
}
