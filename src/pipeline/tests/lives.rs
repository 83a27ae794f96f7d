//! From a decoder's news to the end of each picture's life.

use std::sync::mpsc;
use std::time::Duration;

use blocks::{Branch, Doppler, Event, Level, Pace};
use dsp::{Signal, Stage as _, ToneFilter};
use sstv::{Capture, Encoder, ToneDecoder, test_slide};

use crate::archive::tests::at;
use crate::archive::{Origin, PassId, PictureRecord};
use crate::config::load_flowgraph;
use crate::pipeline::writer::{FolderWriter, Job, Store};
use crate::pipeline::{PictureState, Pipeline, Source, Stage};

const HZ: f64 = 437_825_000.0;
/// Doppler curves by the seconds of input: at the top of a high pass, long after it, and near the horizon.
type Curve = fn(f64) -> f64;
const STEEP: Curve = |time_s| -150.0 * time_s;
const GENTLE: Curve = |time_s| -8_000.0 - 20.0 * time_s;
const FLAT: Curve = |_| -9_900.0;

/// These seconds of a Robot 36 picture.
fn capture(seconds: std::ops::Range<usize>) -> Capture {
    let sent = Encoder::new("robot36".parse().unwrap(), &test_slide(320, 240, 1), 8000).unwrap();
    let audio: Vec<f32> = sent
        .skip(8000 * seconds.start)
        .take(8000 * seconds.len())
        .collect();
    let (mut slices, mut events) = (Vec::new(), Vec::new());
    let mut filter = ToneFilter::new(8000.0);
    filter.process(&audio, &mut slices);
    filter.finish(&mut slices);
    let mut decoder = ToneDecoder::new(Default::default());
    decoder.process(&slices, &mut events);
    decoder.finish(&mut events);
    match events.pop() {
        Some(sstv::Event::Ended(capture)) => capture,
        other => panic!("{other:?}"),
    }
}

fn connect(pipeline: &Pipeline, (pass, name): (u64, &str), hz: f64, curve: Curve) -> Branch {
    let mut branch = Branch::new(load_flowgraph("fm").unwrap(), drop);
    branch.doppler = Some(Doppler::new(hz, curve));
    let origin = Origin {
        time_zero: Some(at(0)),
        satellite: Some(name.into()),
        satellite_name: Some(name.into()),
        frequency_hz: Some(hz as u64),
        ..Origin::default()
    };
    let source = Source {
        origin,
        pass: PassId(pass),
        late_start: Some("of the test"),
        ..Source::default()
    };
    pipeline.connect(branch, source, drop)
}

fn begin(branch: &Branch, capture: &Capture) {
    (branch.on_event)(Event::PictureStarted {
        mode: capture.mode(),
        offset_s: capture.offset_s(),
    });
}

/// A channel's satellite, frequency and curve, then the sender's, and what the channel captures.
type Listening<'a> = ((u64, &'a str), f64, Curve, (f64, Curve), &'a Capture);

/// What is saved when each channel, on its frequency and curve, hears what is sent at its own.
fn saved(channels: &[Listening]) -> Vec<PictureRecord> {
    let (folder, (tell, states)) = (tempfile::tempdir().unwrap(), mpsc::channel());
    let writer = FolderWriter::open(folder.path()).unwrap();
    let pipeline = Pipeline::start(Pace::Live, writer, move |state| _ = tell.send(state)).unwrap();
    let mut branches = Vec::new();
    for &(satellite, hz, curve, (sent_hz, sent_curve), capture) in channels {
        let branch = connect(&pipeline, satellite, hz, curve);
        begin(&branch, capture);
        for time_s in (1..160).map(|n| f64::from(n) / 4.0) {
            let offset_hz = (sent_hz + sent_curve(time_s) - hz - curve(time_s)) as f32;
            let signal = Some(Signal {
                cnr_db: 10.0,
                offset_hz,
            });
            (branch.on_event)(Event::Level(Level {
                time_s,
                signal,
                ..Level::default()
            }));
        }
        (branch.on_event)(Event::Preview(capture.clone()));
        branches.push((branch, capture));
    }
    for (branch, capture) in branches {
        (branch.on_event)(Event::PictureEnded(capture.clone()));
    }
    pipeline.wait_for_pictures();
    pipeline.flush(Duration::MAX);
    let record = |state: PictureState| match state.stage {
        Stage::Saved(picture) => Some(picture.record.clone()),
        _ => None,
    };
    let records: Vec<_> = states.try_iter().filter_map(record).collect();
    assert_eq!(folder.path().read_dir().unwrap().count(), 3 * records.len());
    records
}

fn only(records: &[PictureRecord]) -> (&str, u32, String) {
    let [record] = records else {
        panic!("{records:?}")
    };
    (
        record.satellite.as_deref().unwrap(),
        record.rows_received,
        record.warnings.join(" "),
    )
}

#[test]
fn a_transmission_belongs_to_the_satellite_whose_curve_it_follows() {
    let (whole, part, sent) = (capture(0..38), capture(0..12), (HZ, STEEP));
    let [iss, vizard] = [((1, "iss"), HZ - 25e3, GENTLE), ((2, "vizard"), HZ, STEEP)]
        .map(|(name, hz, curve)| move |capture| (name, hz, curve, sent, capture));
    for channels in [
        [iss(&whole), vizard(&whole)],
        [vizard(&whole), iss(&part)],
        [vizard(&part), iss(&whole)],
    ] {
        assert_eq!(only(&saved(&channels)), ("vizard", 240, String::new()));
    }
    let (_, _, alone) = only(&saved(&[iss(&whole)]));
    assert!(alone.contains("did not follow the Doppler curve of iss"));
}

#[test]
fn where_two_curves_fit_it_is_saved_once_with_a_word_and_two_transmissions_stay_two() {
    let whole = capture(0..38);
    let iss = |sent_hz| ((1, "iss"), HZ - 25e3, FLAT, (sent_hz, FLAT), &whole);
    let vizard = ((2, "vizard"), HZ, FLAT, (HZ, FLAT), &whole);
    let sentence = "A picture fits both vizard and iss. It is saved once, under vizard.";
    assert_eq!(
        only(&saved(&[iss(HZ), vizard])),
        ("vizard", 240, sentence.to_owned())
    );
    assert_eq!(saved(&[iss(HZ - 25e3), vizard]).len(), 2);
}

#[test]
fn a_picture_without_its_top_says_why() {
    let records = saved(&[((1, "iss"), HZ, STEEP, (HZ, STEEP), &capture(10..38))]);
    assert_eq!(
        only(&records).2,
        "The top of a picture is missing because of the test."
    );
}

/// Holds on to all that it is given, as a full disk's writer does.
struct Hoard(Vec<Job>);

impl Store for Hoard {
    fn handle(&mut self, job: Job) {
        self.0.push(job);
    }
}

#[test]
fn every_life_is_told_to_its_end_and_no_more_than_twelve_wait_for_the_disk() {
    let ((tell, states), capture) = (mpsc::channel(), capture(0..4));
    let told = move |state: PictureState| _ = tell.send((state.stage, std::thread::current()));
    let pipeline = Pipeline::start(Pace::Live, Hoard(Vec::new()), told).unwrap();
    let branch = connect(&pipeline, (1, "iss"), HZ, FLAT);
    for _ in 0..14 {
        begin(&branch, &capture);
        (branch.on_event)(Event::PictureEnded(capture.clone()));
    }
    // A decoder that fails in mid-picture.
    begin(&branch, &capture);
    (branch.on_event)(Event::Preview(capture));
    (branch.on_event)(Event::Finished(Err("it panicked".into())));
    pipeline.wait_for_pictures();
    let losses = |(stage, thread): (Stage, std::thread::Thread)| {
        matches!(stage, Stage::Lost(_)).then(|| thread.name().unwrap().to_owned())
    };
    // However many wait, they are drawn on the thread that makes no checkpoints.
    assert_eq!(
        Vec::from_iter(states.try_iter().filter_map(losses)),
        ["render"; 3]
    );
    drop((branch, pipeline));
    assert_eq!(states.iter().filter_map(losses).count(), 12);
}
