//! The supervisor at made-up times, with stand-ins for its threads.

use std::sync::mpsc;

use tempfile::{TempDir, tempdir};

use super::*;
use crate::dsp::tests::run;
use crate::dsp::{Stage, ToneFilter};
use crate::sstv::{Decoder, DecoderOptions, Encoder, EncoderOptions, Mode, test_slide};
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

/// Work that says when it has begun, and hangs until the sender is dropped.
fn hanging<J>(
    begin: mpsc::Sender<()>,
) -> (
    impl FnMut(Option<J>, usize) -> Option<Duration>,
    mpsc::Sender<()>,
) {
    let (release, is_released) = mpsc::channel();
    let hang = move |_, _| {
        let _ = begin.send(());
        let _ = is_released.recv();
        None
    };
    (hang, release)
}

/// A station with one channel, whose flowgraph the test stands in for.
fn listening() -> (Station, ChannelId, TempDir) {
    let ((mut station, folder), scene) = (station(), scene());
    let assignment = scene.start(0).channels().next().unwrap().clone();
    let (id, receiver) = (assignment.channel, scene.config.receivers[0].clone());
    (station.channels).insert(id, Channel::new(assignment, receiver, &scene.config));
    (station, id, folder)
}

#[test]
fn a_thread_that_hangs_starves_the_watchdog_but_a_disk_that_hangs_is_a_problem() {
    let (mut station, _folder) = station();
    let (begin, has_begun) = mpsc::channel();
    let (hang, _release) = hanging(begin.clone());
    station.element_keeper = Worker::spawn("elements", hang).unwrap();
    station.element_keeper.send(station.config.clone());
    has_begun.recv().unwrap();
    assert!(station.is_making_progress(in_seconds(3000)));
    assert!(!station.is_making_progress(in_seconds(3601)));

    let (hang, _release) = hanging(begin);
    station.clerk = clerk::Queue::spawn(hang).unwrap();
    station.clerk.send(Job::Flush);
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
fn a_fade_after_the_header_leaves_the_checkpoints_on() {
    let (mut station, id, _folder) = listening();
    let mode: Mode = "robot36".parse().unwrap();
    let slide = test_slide(mode.width(), mode.height(), 1);
    let audio = Encoder::new(mode, &slide, 8000.0, &EncoderOptions::default());
    let audio: Vec<f32> = audio.take(12 * 8000).collect();
    let mut decoder = Decoder::new(DecoderOptions::default());
    decoder.process(&run(ToneFilter::new(8000.0), &audio, 1), &mut Vec::new());

    let offset_s = 0.0;
    station.note_channel_event(id, flowgraph::Event::PictureStarted { mode, offset_s });
    let level = flowgraph::Level {
        time_s: 12.0,
        signal: None,
        tone_hz: None,
    };
    station.note_channel_event(id, flowgraph::Event::Level(level));
    station.note_channel_event(
        id,
        flowgraph::Event::Preview(decoder.in_progress().unwrap()),
    );
    while station.channels[&id].films > 0 {
        let message = station.inbox.blocking_recv().unwrap();
        station.receive(message);
    }
    assert_eq!(station.channels[&id].checkpointed_s, 12.0);

    station.note_channel_event(id, flowgraph::Event::PictureDropped);
    assert!(!station.channels[&id].is_in_picture);
}

#[test]
fn a_flowgraph_that_falls_silent_starves_the_watchdog_until_it_ends() {
    let (mut station, id, _folder) = listening();
    station.give_up_on_the_stuck(in_seconds(30));
    assert!(station.is_making_progress(in_seconds(30)));
    station.give_up_on_the_stuck(in_seconds(46));
    assert!(!station.is_making_progress(in_seconds(46)));
    assert!(station.problems.has(ProblemKind::Decoder));

    station.note_channel_event(id, flowgraph::Event::Finished(Ok(())));
    assert!(station.is_making_progress(in_seconds(47)));
}
