use std::cell::RefCell;
use std::fs;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use super::{Clerk, Job, MOST_UNSAVED_PICTURES, Note, Queue, Report, Source};
use crate::archive::{Archive, Outcome};
use crate::station::memory::Memory;
use crate::station::scheduler::{ChannelId, PassId, Prediction, Verdict};
use crate::station::testing::{Outage, at, picture, records, scene};

const HZ: f64 = 437_550_000.0;
const PASS: PassId = PassId(1);

fn passes() -> Vec<Prediction> {
    let world = scene("[receiver]\nsource = \"rtlsdr\"", &[(0, "", &[HZ])]).start(0);
    world.scheduler.forecast(at(0), at(60_000))
}

fn silence() -> Verdict {
    Verdict {
        outcome: Outcome::NothingHeard,
        detail: None,
        warnings: Vec::new(),
        lost_to: Vec::new(),
    }
}

#[test]
fn what_a_full_disk_refuses_is_written_when_there_is_room_again() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().join("passes");
    let faults = RefCell::new(Vec::new());
    let mut clerk = Clerk::new(Archive::open(&root).unwrap(), |report| {
        if let Report::Fault(fault) = report {
            faults.borrow_mut().push(fault.is_some());
        }
    });
    let outage = Outage::of(&root);
    clerk.handle(Job::Open(PASS, passes()[0].clone()));
    for number in 0..10 {
        clerk.handle(Job::Save(PASS, picture("s1", HZ, at(10 * number))));
    }
    clerk.handle(Job::Close(PASS, silence()));
    clerk.handle(Job::Missed(passes()[1].clone(), Outcome::ClockStepped));
    clerk.handle(Job::Flush);
    assert!(!clerk.catch_up());
    assert_eq!(faults.borrow().last(), Some(&true));

    drop(outage);
    clerk.handle(Job::Flush);
    assert_eq!(faults.borrow().last(), Some(&false));
    let records: Vec<_> = records(&root).into_values().collect();
    assert_eq!(records[0].outcome, Outcome::Pictures);
    assert_eq!(records[0].pictures.len(), MOST_UNSAVED_PICTURES);
    assert!(
        records[0]
            .warnings
            .iter()
            .any(|warning| warning.contains("lost"))
    );
    assert_eq!(
        (records.len(), records[1].outcome),
        (2, Outcome::ClockStepped)
    );
}

#[test]
fn the_memory_never_gets_ahead_of_the_records() {
    let folder = tempfile::tempdir().unwrap();
    let mut clerk = Clerk::new(Archive::open(folder.path()).unwrap(), |_| {});
    let mut memory = Memory::default();
    memory.settled.insert("s1".into(), at(70_000));
    for pass in passes() {
        clerk.handle(Job::Missed(pass, Outcome::DaemonNotRunning));
    }
    clerk.handle(Job::Remember(memory.clone()));
    let mut turns = 0;
    while clerk.catch_up() {
        assert_eq!(Memory::load(folder.path()), Memory::default());
        turns += 1;
    }
    assert!(turns > 0);
    assert_eq!(records(folder.path()).len(), passes().len());
    assert_eq!(Memory::load(folder.path()), memory);
}

#[test]
fn only_recordings_with_a_signal_are_kept() {
    let folder = tempfile::tempdir().unwrap();
    let mut clerk = Clerk::new(Archive::open(folder.path()).unwrap(), |_| {});
    clerk.handle(Job::Open(PASS, passes()[0].clone()));
    for (number, had_signal) in [(1, false), (2, true)] {
        let channel = ChannelId(number);
        let source = Source {
            channel,
            frequency_hz: HZ as u64,
            start: at(number as i64),
        };
        let (rate_hz, samples) = (16_000.0, vec![0.1; 100]);
        clerk.handle(Job::Note(
            PASS,
            Note::Audio {
                source,
                rate_hz,
                samples,
            },
        ));
        clerk.handle(Job::Note(
            PASS,
            Note::ChannelEnded {
                channel,
                had_signal,
            },
        ));
    }
    clerk.handle(Job::Close(PASS, silence()));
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
    let reports = RefCell::new(Vec::new());
    let mut clerk = Clerk::new(Archive::open(&root).unwrap(), |report| match report {
        Report::Replaced => reports.borrow_mut().push("replaced"),
        Report::Evicted(_) => reports.borrow_mut().push("evicted"),
        Report::Fault(_) => reports.borrow_mut().push("fault"),
        _ => {}
    });
    clerk.handle(Job::Open(PASS, passes()[0].clone()));
    clerk.handle(Job::Checkpoint(PASS, picture("s1", HZ, at(0))));
    fs::rename(&root, &gone).unwrap();
    clerk.handle(Job::Inspect);
    assert!(Archive::open(&root).is_err());
    clerk.handle(Job::Save(PASS, picture("s1", HZ, at(200))));
    clerk.handle(Job::Close(PASS, silence()));
    assert_eq!(records(&root).pop_first().unwrap().1.pictures.len(), 1);

    // The first disk comes back, with the checkpoint on it.
    fs::remove_dir_all(&root).unwrap();
    fs::rename(&gone, &root).unwrap();
    clerk.handle(Job::Inspect);
    assert_eq!(records(&root).pop_first().unwrap().1.pictures.len(), 1);

    fs::rename(&root, &gone).unwrap();
    let _other_daemon = Archive::open(&root).unwrap();
    clerk.handle(Job::Inspect);
    assert_eq!(
        *reports.borrow(),
        ["replaced", "replaced", "evicted", "fault"]
    );
}

#[test]
fn pictures_wait_for_a_disk_that_hangs_and_nothing_piles_up() {
    let ((begin, has_begun), (release, is_released)) = (mpsc::channel(), mpsc::channel::<()>());
    let queue = Queue::spawn(move |job, _| {
        begin.send(matches!(job, Some(Job::Save(..)))).unwrap();
        let _ = is_released.recv();
        None
    });
    let (queue, later) = (queue.unwrap(), Instant::now() + Duration::from_secs(600));
    queue.send(Job::Inspect);
    has_begun.recv().unwrap();
    for number in 0..13 {
        queue.send_at(Job::Checkpoint(PASS, picture("s1", HZ, at(number))), later);
        queue.send_at(Job::Save(PASS, picture("s1", HZ, at(number))), later);
        queue.send_at(Job::Flush, later);
    }
    drop((release, queue));
    let saves: Vec<bool> = has_begun.iter().collect();
    assert_eq!(saves, [[true; 12].as_slice(), &[false]].concat());
}
