//! Runs the pipeline over a simulated pass, as fast as it goes.

use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use blocks::{Branch, Pace, Run};
use dsp::BeaconSettings;
use orbit::Pass;
use sstv::simulation::Programme;

use super::repeater;
use super::sky::{self, DOWNLINK_HZ, REPEATER_HZ, SATELLITE_ID, SATELLITE_NAME, Sky};
use crate::archive::{Archive, Evidence, Origin, PassRecord, Picture, TrackPoint};
use crate::config::load_flowgraph;
use crate::pipeline::writer::{ArchiveWriter, BeaconSource, Job, Report};
use crate::pipeline::{self, PictureState, Pipeline, Source, Stage};

/// Wide enough for the signal with its Doppler shift, and quick to simulate.
const RATE_HZ: f64 = 64_000.0;
const LEAD_S: f64 = 10.0;

/// What the satellite sends in a pass. Only that frequency is simulated.
#[derive(Clone, Copy)]
pub(super) enum OnAir {
    Slides { count: u32, keeps_audio: bool },
    Repeater,
}

pub(super) fn receive(
    archive: &Archive,
    sky: &Sky,
    pass: &Pass,
    on_air: OnAir,
    seed: u64,
) -> Result<(PassRecord, Vec<Picture>)> {
    let (aos, los) = (pass.aos, pass.los);
    let (sender, reports) = mpsc::channel();
    let writer = ArchiveWriter::new(archive.clone(), move |report| _ = sender.send(report));
    let (sender, states) = mpsc::channel();
    let pipeline = Pipeline::start(Pace::Recorded, writer, move |state| _ = sender.send(state))?;
    let record = PassRecord {
        track: TrackPoint::along(&sky.predictor, aos, los),
        ..PassRecord::new(
            SATELLITE_ID,
            SATELLITE_NAME,
            aos,
            los,
            pass.max_elevation_deg,
        )
    };
    let id = Source::default().pass;
    pipeline.writer().send(Job::Open(id, record));
    match on_air {
        OnAir::Slides { count, keeps_audio } => {
            decode(&pipeline, sky, pass, count, keeps_audio, seed)?
        }
        OnAir::Repeater => monitor(&pipeline, sky, pass, seed),
    }

    pipeline.wait_for_pictures();
    let evidence = Evidence {
        listening_s: length_s(pass),
        ..Evidence::default()
    };
    pipeline.writer().send(Job::Close(id, evidence));
    pipeline.flush(Duration::MAX);
    drop(pipeline);
    // The reports end with the writer, which then no longer holds the archive's lock.
    let mut record = None;
    for report in reports {
        match report {
            Report::Recorded(finished) => record = Some(*finished),
            Report::Fault(Some(cause)) => bail!(cause),
            _ => {}
        }
    }
    let saved = |state: PictureState| match state.stage {
        Stage::Saved(picture) => Some(Picture::clone(&picture)),
        _ => None,
    };
    let pictures = states.try_iter().filter_map(saved).collect();
    Ok((record.context("the pass was not recorded")?, pictures))
}

fn decode(
    pipeline: &Pipeline,
    sky: &Sky,
    pass: &Pass,
    slides: u32,
    keeps_audio: bool,
    seed: u64,
) -> Result<()> {
    let mut branch = Branch::new(load_flowgraph("fm")?, drop);
    let predictor = sky.predictor.clone().into();
    branch.doppler = Some(pipeline::doppler(predictor, DOWNLINK_HZ, pass.aos));
    (branch.taps.level, branch.taps.waterfall) = (true, true);
    branch.taps.audio = keeps_audio;
    let branch = pipeline.connect(branch, source(pass, DOWNLINK_HZ), drop);
    let run = Run::start(RATE_HZ, Pace::Recorded, vec![branch])?;
    let programme = programme(slides, length_s(pass))?;
    let mut signal = sky.signal(programme, pass.aos, (DOWNLINK_HZ, RATE_HZ), seed);
    (0..length_s(pass) as u32).all(|_second| run.feed().push(signal.read(RATE_HZ as usize)));
    run.finish()
}

fn monitor(pipeline: &Pipeline, sky: &Sky, pass: &Pass, seed: u64) {
    let doppler = pipeline::doppler(sky.predictor.clone().into(), REPEATER_HZ, pass.aos);
    let reach_hz = 2.0 * sky::TUNING_ERROR * REPEATER_HZ;
    let settings = BeaconSettings {
        rate_hz: repeater::RATE_HZ,
        offset_hz: 0.0,
        search_hz: -reach_hz..=reach_hz,
        expected_hz: 0.0,
        largest_doppler_hz: doppler.largest_hz,
        keeps_sound: false,
    };
    let beacon = BeaconSource {
        source: source(pass, REPEATER_HZ),
        name: Some(sky::REPEATER_NAME.into()),
        search_hz: settings.search_hz.clone(),
        others_hz: Vec::new(),
    };
    let mut channel = pipeline.monitor(settings, doppler, beacon, drop);
    for iq in repeater::seconds(sky, pass.aos, seed).take(length_s(pass) as usize) {
        channel.push(&iq.into());
    }
}

fn source(pass: &Pass, frequency_hz: f64) -> Source {
    Source {
        origin: Origin {
            time_zero: Some(pass.aos),
            satellite: Some(SATELLITE_ID.into()),
            satellite_name: Some(SATELLITE_NAME.into()),
            frequency_hz: Some(frequency_hz as u64),
            locator: Some(sky::observer().locator()),
            ..Origin::default()
        },
        receiver: sky::RECEIVER_NAME.into(),
        ..Source::default()
    }
}

fn length_s(pass: &Pass) -> f64 {
    (pass.los - pass.aos).as_seconds_f64()
}

/// Spreads the slides over the pass.
fn programme(slides: u32, length_s: f64) -> Result<Programme> {
    let mut programme = Programme {
        mode: "robot36".parse()?,
        slides,
        lead_s: LEAD_S,
        pause_s: 0.0,
    };
    let spare_s = length_s - programme.duration_s() - LEAD_S;
    programme.pause_s = (spare_s / f64::from(slides.max(2) - 1)).max(LEAD_S);
    Ok(programme)
}
