//! Runs the pipeline over a simulated pass, as fast as it goes.

use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use blocks::{Branch, Pace, Run};
use orbit::Pass;
use sstv::simulation::Programme;

use super::sky::{self, DOWNLINK_HZ, SATELLITE_ID, SATELLITE_NAME, Sky};
use crate::archive::{Archive, Evidence, Origin, PassRecord, TrackPoint};
use crate::config::load_flowgraph;
use crate::pipeline::writer::{ArchiveWriter, Job, Report};
use crate::pipeline::{self, Pipeline, Source};

/// Wide enough for the signal with its Doppler shift, and quick to simulate.
const RATE_HZ: f64 = 64_000.0;
const SLIDES: u32 = 3;
const LEAD_S: f64 = 10.0;

/// Returns the pictures' paths.
pub(super) fn receive(
    archive: &Archive,
    sky: &Sky,
    pass: &Pass,
    seed: u64,
) -> Result<Vec<PathBuf>> {
    let (aos, los) = (pass.aos, pass.los);
    let (sender, reports) = mpsc::channel();
    let writer = ArchiveWriter::new(archive.clone(), move |report| _ = sender.send(report));
    let pipeline = Pipeline::start(Pace::Recorded, writer)?;
    let source = Source {
        origin: Origin {
            time_zero: Some(aos),
            satellite: Some(SATELLITE_ID.into()),
            satellite_name: Some(SATELLITE_NAME.into()),
            frequency_hz: Some(DOWNLINK_HZ as u64),
            locator: Some(sky::observer().locator()),
            recording: None,
        },
        receiver: "simulation".into(),
        ..Source::default()
    };
    let id = source.pass;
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
    pipeline.writer().send(Job::Open(id, record));

    let mut branch = Branch::new(load_flowgraph("fm")?, drop);
    branch.doppler = Some(pipeline::doppler(
        sky.predictor.clone().into(),
        DOWNLINK_HZ,
        aos,
    ));
    (branch.taps.level, branch.taps.waterfall) = (true, true);
    let run = Run::start(
        RATE_HZ,
        Pace::Recorded,
        vec![pipeline.connect(branch, source, drop)],
    )?;
    let pass_s = (los - aos).as_seconds_f64();
    let mut signal = sky.signal(programme(pass_s)?, aos, (DOWNLINK_HZ, RATE_HZ), seed);
    (0..pass_s as u32).all(|_second| run.feed().push(signal.read(RATE_HZ as usize)));
    run.finish()?;

    pipeline.wait_for_pictures();
    let evidence = Evidence {
        pass_s,
        listening_s: pass_s,
        ..Evidence::default()
    };
    pipeline.writer().send(Job::Close(id, evidence));
    pipeline.flush(Duration::MAX);
    drop(pipeline);
    // The reports end with the writer, which then no longer holds the archive's lock.
    let mut pictures = Vec::new();
    for report in reports {
        match report {
            Report::Saved(picture) => pictures.push(picture.path),
            Report::Fault(Some(cause)) => bail!(cause),
            _ => {}
        }
    }
    ensure!(
        !pictures.is_empty(),
        "the flowgraph found no picture in the simulated pass"
    );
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
