//! The pipeline's writer, with the passes and state of a station.

use std::fs;
use std::sync::{Arc, Mutex, mpsc};

use blocks::Pace;
use dsp::Interference;

use super::saved_state::SavedState;
use super::testing::{Outage, WATCH, at, checkpoint, records, save, scene};
use crate::archive::tests::{from_iss, listened};
use crate::archive::{
    Absence, Archive, Catalogue, Circumstances, Limits, Outcome, PassId, PassRecord, WatchRecord,
    layout,
};
use crate::pipeline::writer::{ArchiveWriter, Job, Note, Report, Store};
use crate::pipeline::{ChannelId, Pipeline, Source};

const HZ: f64 = 437_550_000.0;
const PASS: PassId = PassId(1);

/// Says of each job as it begins whether it saves a picture, and hangs until the sender is dropped.
pub struct HungDisk(mpsc::Sender<bool>, mpsc::Receiver<()>);

impl HungDisk {
    pub fn new() -> (Self, mpsc::Receiver<bool>, mpsc::Sender<()>) {
        let ((begin, has_begun), (release, is_released)) = (mpsc::channel(), mpsc::channel());
        (Self(begin, is_released), has_begun, release)
    }
}

impl Store for HungDisk {
    fn handle(&mut self, job: Job) {
        let _ = self.0.send(matches!(job, Job::Save(..)));
        let _ = self.1.recv();
    }
}

fn passes() -> Vec<PassRecord> {
    let world = scene("[receiver]\nsource = \"rtlsdr\"", &[(0, "", &[HZ])]).start(0);
    world
        .scheduler
        .forecast(at(0), at(60_000))
        .iter()
        .map(|pass| pass.record())
        .collect()
}

#[test]
fn what_a_full_disk_refuses_is_written_when_there_is_room_again() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().join("passes");
    let faults = Arc::new(Mutex::new(Vec::new()));
    let seen = faults.clone();
    let mut writer = ArchiveWriter::new(Archive::open(&root).unwrap(), move |report| {
        if let Report::Fault(fault) = report {
            seen.lock().unwrap().push(fault.is_some());
        }
    });
    let outage = Outage::of(&root);
    writer.handle(Job::Open(PASS, passes()[0].clone()));
    for number in 0..10 {
        writer.handle(save(PASS, "s1", HZ, at(10 * number)));
    }
    writer.handle(Job::Close(PASS, listened(false)));
    writer.handle(Job::Missed(passes()[1].clone(), Absence::ClockStepped));
    writer.handle(Job::Flush);
    assert!(!writer.catch_up());
    assert_eq!(faults.lock().unwrap().last(), Some(&true));

    drop(outage);
    writer.handle(Job::Flush);
    assert_eq!(faults.lock().unwrap().last(), Some(&false));
    let records: Vec<_> = records(&root).into_values().collect();
    assert_eq!(records[0].outcome, Outcome::Pictures);
    assert_eq!(records[0].pictures.len(), 10);
    assert_eq!(
        (records.len(), records[1].outcome),
        (2, Outcome::ClockStepped)
    );
}

#[test]
fn the_memory_never_gets_ahead_of_the_records() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = ArchiveWriter::new(Archive::open(folder.path()).unwrap(), |_| {});
    let mut state = SavedState::default();
    state.settled.insert("s1".into(), at(70_000));
    for pass in passes() {
        writer.handle(Job::Missed(pass, Absence::NotRunning));
    }
    writer.handle(Job::State(Arc::new(state.clone())));
    let mut turns = 0;
    while writer.catch_up() {
        assert_eq!(SavedState::load(folder.path()), SavedState::default());
        turns += 1;
    }
    assert!(turns > 0);
    assert_eq!(records(folder.path()).len(), passes().len());
    assert_eq!(SavedState::load(folder.path()), state);
}

#[test]
fn a_record_names_each_thing_in_the_way_once() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = ArchiveWriter::new(Archive::open(folder.path()).unwrap(), |_| {});
    writer.handle(Job::Open(PASS, passes()[0].clone()));
    for offset_hz in [12_500.0, -25_000.0, 12_500.0] {
        let neighbour = Interference::Neighbour { offset_hz };
        writer.handle(Job::Note(PASS, Note::Interference(neighbour, 437_550_000)));
    }
    let whistles = Note::Interference(Interference::Whistles { count: 12 }, 437_550_000);
    writer.handle(Job::Note(PASS, whistles));
    writer.handle(Job::Close(PASS, listened(false)));
    let (_, record) = records(folder.path()).pop_first().unwrap();
    assert_eq!(
        record.interference,
        [
            "a strong signal 12.5 kHz above",
            "a strong signal 25.0 kHz below",
            "12 whistles in the 70 cm channel; try a longer USB cable, to move the receiver away \
             from the computer"
        ]
    );
}

#[test]
fn only_recordings_with_a_signal_are_kept() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = ArchiveWriter::new(Archive::open(folder.path()).unwrap(), |_| {});
    writer.handle(Job::Open(PASS, passes()[0].clone()));
    for (number, had_signal) in [(1, false), (2, true)] {
        let source = Arc::new(Source {
            channel: ChannelId(number),
            origin: from_iss(number as i64),
            ..Source::default()
        });
        let audio = Note::Audio(source.clone(), 16_000.0, vec![0.1; 100]);
        let started = had_signal.then(|| Note::PictureStarted(source.clone()));
        for note in [Some(audio), started, Some(Note::ChannelEnded(source))]
            .into_iter()
            .flatten()
        {
            writer.handle(Job::Note(PASS, note));
        }
    }
    writer.handle(Job::Close(PASS, listened(false)));
    let (pass, record) = records(folder.path()).pop_first().unwrap();
    assert!(
        matches!(&record.recordings[..], [name] if name.contains("100002")),
        "{record:?}"
    );
    assert_eq!(fs::read_dir(pass).unwrap().count(), 2);
}

#[test]
fn a_pass_carries_on_in_the_folder_that_replaces_the_archive() {
    let folder = tempfile::tempdir().unwrap();
    let (root, gone) = (folder.path().join("passes"), folder.path().join("gone"));
    let reports = Arc::new(Mutex::new(Vec::new()));
    let seen = reports.clone();
    let mut writer =
        ArchiveWriter::new(Archive::open(&root).unwrap(), move |report| match report {
            Report::Replaced => seen.lock().unwrap().push("replaced"),
            Report::Evicted(_) => seen.lock().unwrap().push("evicted"),
            Report::Fault(_) => seen.lock().unwrap().push("fault"),
            _ => {}
        });
    writer.handle(Job::Open(PASS, passes()[0].clone()));
    writer.handle(checkpoint(PASS, "s1", HZ, at(200)));
    fs::rename(&root, &gone).unwrap();
    writer.handle(Job::Inspect);
    assert!(Archive::open(&root).is_err());
    writer.handle(save(PASS, "s1", HZ, at(200)));
    writer.handle(Job::Close(PASS, listened(false)));
    assert_eq!(records(&root).pop_first().unwrap().1.pictures.len(), 1);

    // The first disk comes back, with the checkpoint on it.
    fs::remove_dir_all(&root).unwrap();
    fs::rename(&gone, &root).unwrap();
    writer.handle(Job::Inspect);
    assert_eq!(records(&root).pop_first().unwrap().1.pictures.len(), 1);

    fs::rename(&root, &gone).unwrap();
    let _other_daemon = Archive::open(&root).unwrap();
    writer.handle(Job::Inspect);
    assert_eq!(
        *reports.lock().unwrap(),
        ["replaced", "replaced", "evicted", "fault"]
    );
}

#[test]
fn a_slow_disk_gets_only_the_latest_of_each_thing_and_no_checkpoint_of_a_finished_picture() {
    let (disk, has_begun, release) = HungDisk::new();
    let pipeline = Pipeline::start(Pace::Live, disk, drop).unwrap();
    let queue = pipeline.writer();
    queue.send(Job::Inspect);
    has_begun.recv().unwrap();
    for _ in 0..50 {
        queue.send(checkpoint(PASS, "s1", HZ, at(0)));
        queue.send(Job::State(Arc::new(SavedState::default())));
        queue.send(Job::Flush);
    }
    queue.send(save(PASS, "s1", HZ, at(0)));
    drop((release, pipeline));
    assert_eq!(Vec::from_iter(has_begun), [false, false, true]);
}

#[test]
fn a_picture_that_comes_after_its_pass_has_closed_is_saved_once() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = ArchiveWriter::new(Archive::open(folder.path()).unwrap(), |_| {});
    writer.handle(Job::Open(PASS, passes()[0].clone()));
    writer.handle(checkpoint(PASS, "s1", HZ, at(0)));
    writer.handle(Job::Close(PASS, listened(true)));
    writer.handle(save(PASS, "s1", HZ, at(0)));
    let (pass, record) = records(folder.path()).pop_first().unwrap();
    assert_eq!(
        (record.outcome, record.pictures.len()),
        (Outcome::Pictures, 1)
    );
    assert_eq!(fs::read_dir(pass).unwrap().count(), 4);
}

#[test]
fn a_checkpoint_that_is_taken_back_gives_no_picture_and_one_that_is_left_at_a_stop_does() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = ArchiveWriter::new(Archive::open(folder.path()).unwrap(), |_| {});
    writer.handle(Job::Open(PASS, passes()[0].clone()));
    for start_s in [0, 100] {
        writer.handle(checkpoint(PASS, "s1", HZ, at(start_s)));
    }
    if let Job::Checkpoint(_, name, _) = checkpoint(PASS, "s1", HZ, at(0)) {
        writer.handle(Job::Checkpoint(PASS, name, None));
    }
    writer.handle(Job::Close(PASS, listened(true)));
    writer.handle(Job::Stop);
    writer.handle(save(PASS, "s1", HZ, at(100)));
    let (_, record) = records(folder.path()).pop_first().unwrap();
    assert_eq!(record.pictures, ["20261112T100140Z_s1_robot8bw.png"]);
}

#[test]
fn a_watchs_pictures_outlast_a_full_disk_and_go_before_a_passs_only_if_asked() {
    const DAY_S: i64 = 86_400;
    let folder = tempfile::tempdir().unwrap();
    let (root, watch) = (folder.path().join("passes"), PassId(2));
    let archive = Archive::open(&root).unwrap();
    let mut writer = ArchiveWriter::new(archive.clone(), drop);
    writer.handle(Job::Open(PASS, passes()[0].clone()));
    writer.handle(save(PASS, "s1", HZ, at(0)));
    writer.handle(Job::Close(PASS, listened(true)));
    let outage = Outage::of(&root);
    writer.handle(Job::Watch(watch, WatchRecord::new(WATCH, "Calling")));
    for day in 1..4 {
        writer.handle(checkpoint(watch, WATCH, 144.5e6, at(day * DAY_S)));
        writer.handle(save(watch, WATCH, 144.5e6, at(day * DAY_S)));
    }
    drop(outage);
    writer.handle(Job::Flush);
    let days = || layout::folders(&root.join(WATCH));
    assert_eq!(days(), ["20261113", "20261114", "20261115"]);
    assert_eq!(layout::files(&root.join(WATCH)), ["watch.json"]);
    let mut catalogue = Catalogue::new(&root);
    assert_eq!(catalogue.satellites()[WATCH], "Calling");
    assert_eq!(catalogue.pictures(Some(WATCH), 0, 9).total, 3);

    let enforce = |limits| archive.enforce(&limits, &Circumstances::default()).unwrap();
    let mut limits = Limits {
        max_bytes: Some(enforce(Limits::default()).used_bytes - 1),
        ..Limits::default()
    };
    assert_eq!(enforce(limits).deleted, 0);
    limits.delete_pictures = true;
    assert_eq!(enforce(limits).deleted, 1);
    assert_eq!(days(), ["20261114", "20261115"]);
    assert_eq!(records(&root).len(), 1);
}
