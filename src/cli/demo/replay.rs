//! Runs the flowgraph over a simulated pass as fast as it goes, and archives what it finds.

use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;

use anyhow::{Result, anyhow, ensure};

use super::sky::{self, DOWNLINK_HZ, SATELLITE_ID, SATELLITE_NAME, Sky};
use crate::archive::{
    Archive, Listening, Origin, Outcome, PassRecord, Rendering, SignalPoint, TrackPoint, Waterfall,
};
use crate::flowgraph::{Branch, Chain, Doppler, Event, Pace, Run};
use crate::orbit::Pass;
use crate::simulation::Programme;
use crate::sstv::Effort;

/// Wide enough for the signal with its Doppler shift, and quick to simulate.
const RATE_HZ: f64 = 64_000.0;
const SLIDES: u32 = 3;
const LEAD_S: f64 = 10.0;
const TRACK_STEP_S: usize = 10;
/// The flowgraph reports four levels a second; the record keeps one in two seconds.
const LEVELS_PER_POINT: usize = 8;

/// Returns the pictures' paths.
pub(super) fn receive(
    archive: &Archive,
    sky: &Sky,
    pass: &Pass,
    seed: u64,
) -> Result<Vec<PathBuf>> {
    let length_s = (pass.los - pass.aos).as_seconds_f64();
    let programme = programme(length_s)?;
    let mut signal = sky.signal(programme, pass.aos, (DOWNLINK_HZ, RATE_HZ), seed);
    let (sender, events) = mpsc::channel();
    let mut branch = Branch::new(Chain::load("fm")?, move |event| drop(sender.send(event)));
    branch.doppler = Some(Doppler::new(DOWNLINK_HZ, sky.doppler_hz(pass.aos)));
    (branch.taps.level, branch.taps.waterfall) = (true, true);
    let run = Run::start(RATE_HZ, Pace::Recorded, vec![branch])?;
    let feeding = thread::spawn(move || {
        for _second in 0..length_s as usize {
            if !run.feed().push(signal.read(RATE_HZ as usize)) {
                break;
            }
        }
    });
    let pictures = keep(archive, record(sky, pass), events)?;
    feeding
        .join()
        .map_err(|_| anyhow!("the simulation failed"))?;
    Ok(pictures)
}

/// Spreads the slides over the pass.
fn programme(length_s: f64) -> Result<Programme> {
    let mut programme = Programme {
        mode: "robot36".parse()?,
        slides: SLIDES,
        lead_s: LEAD_S,
        pause_s: 0.0,
    };
    let spare_s = length_s - programme.duration_s() - LEAD_S;
    programme.pause_s = (spare_s / f64::from(SLIDES - 1)).max(LEAD_S);
    Ok(programme)
}

fn record(sky: &Sky, pass: &Pass) -> PassRecord {
    let (aos, los) = (pass.aos, pass.los);
    let point = |time| {
        let look = sky.predictor.look(time)?;
        Some(TrackPoint {
            time,
            azimuth: look.azimuth_deg,
            elevation: look.elevation_deg,
        })
    };
    let seconds = (0..(los - aos).num_seconds()).step_by(TRACK_STEP_S);
    let times = seconds.map(|second| sky::after(aos, second as f64));
    let record = PassRecord::new(
        SATELLITE_ID,
        SATELLITE_NAME,
        aos,
        los,
        pass.max_elevation_deg,
    );
    PassRecord {
        track: times.filter_map(point).collect(),
        listened: vec![Listening {
            receiver: "simulation".into(),
            frequency_hz: DOWNLINK_HZ as u64,
            from: record.aos,
            until: record.los,
        }],
        ..record
    }
}

fn keep(
    archive: &Archive,
    record: PassRecord,
    events: mpsc::Receiver<Event>,
) -> Result<Vec<PathBuf>> {
    let (start, frequency_hz) = (record.aos, DOWNLINK_HZ as u64);
    let origin = Origin {
        time_zero: Some(start),
        satellite: Some(SATELLITE_ID.into()),
        satellite_name: Some(SATELLITE_NAME.into()),
        frequency_hz: Some(frequency_hz),
        locator: Some(sky::observer().locator()),
        ..Origin::default()
    };
    let mut pass = archive.begin_pass(record)?;
    let (mut pictures, mut levels, mut waterfall) = (Vec::new(), Vec::new(), None);
    for event in events {
        match event {
            Event::PictureEnded(capture) => {
                let reception = capture.develop(Effort::Full);
                pictures.push(
                    pass.save_picture(&reception, &origin, Rendering::default())?
                        .path,
                );
            }
            Event::Level(level) => levels.push(SignalPoint {
                time: sky::after(start, level.time_s),
                frequency_hz,
                cnr_db: level.signal.map(|signal| signal.cnr_db),
            }),
            Event::Waterfall(row) => {
                let new = || Waterfall::new(row.width_hz);
                waterfall.get_or_insert_with(new).push(&row.power_db);
            }
            Event::Finished(outcome) => {
                outcome.map_err(anyhow::Error::msg)?;
                break;
            }
            _ => {}
        }
    }
    pass.record.signal = levels.into_iter().step_by(LEVELS_PER_POINT).collect();
    if let Some(waterfall) = waterfall {
        pass.save_waterfall(frequency_hz, &waterfall)?;
    }
    pass.finish(Outcome::CarrierWithoutSstv, None)?;
    ensure!(
        !pictures.is_empty(),
        "the flowgraph found no picture in the simulated pass"
    );
    Ok(pictures)
}
