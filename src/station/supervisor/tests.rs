//! When the watchdog goes hungry, at made-up times.

use std::sync::mpsc;

use tempfile::{TempDir, tempdir};

use super::*;
use crate::station::testing;

fn scene() -> testing::Scene {
    testing::scene("[receiver]\nsource = \"rtlsdr\"", &[(0, "", &[145.8e6])])
}

/// It has no elements and no receiver, so it opens nothing.
fn station() -> (Station, TempDir) {
    let folder = tempdir().unwrap();
    let mut config = scene().config;
    config.receivers.clear();
    config.output.directory = folder.path().to_owned();
    let store = Store::open(&config.elements, &config.output.state_directory());
    let archive = Archive::open(folder.path()).unwrap();
    (Station::new(config, archive, &store).unwrap(), folder)
}

fn in_seconds(seconds: u64) -> Instant {
    Instant::now() + Duration::from_secs(seconds)
}

#[test]
fn a_write_that_hangs_for_five_minutes_starves_the_watchdog() {
    let (mut station, _folder) = station();
    let ((begin, has_begun), (release, is_released)) = (mpsc::channel(), mpsc::channel::<()>());
    let hang = move |_, _| {
        begin.send(()).unwrap();
        let _ = is_released.recv();
        None
    };
    let clerk = std::mem::replace(&mut station.clerk, Worker::spawn("clerk", hang).unwrap());
    clerk.finish(in_seconds(60));
    assert!(station.is_making_progress(in_seconds(301)));

    station.clerk.send(Job::Flush);
    has_begun.recv().unwrap();
    assert!(station.is_making_progress(in_seconds(200)));
    assert!(!station.is_making_progress(in_seconds(301)));
    drop(release);
}

#[test]
fn a_flowgraph_that_falls_silent_starves_the_watchdog_until_it_ends() {
    let (mut station, _folder) = station();
    let scene = scene();
    let assignment = scene.start(0).channels().next().unwrap().clone();
    let (id, receiver) = (assignment.channel, scene.config.receivers[0].clone());
    (station.channels).insert(id, Channel::new(assignment, receiver, &scene.config));

    station.give_up_on_the_stuck(in_seconds(30));
    assert!(station.is_making_progress(in_seconds(30)));
    station.give_up_on_the_stuck(in_seconds(46));
    assert!(!station.is_making_progress(in_seconds(46)));
    assert!(station.problems.has(ProblemKind::Decoder));

    station.note_channel_event(id, flowgraph::Event::Finished(Ok(())));
    assert!(station.is_making_progress(in_seconds(47)));
}
