//! Which signals to receive from a recording, and what is known of each.

use std::path::Path;

use anyhow::{Result, bail};
use chrono::{DateTime, Utc};

use super::Job;
use crate::archive::layout::PASS_FILE;
use crate::archive::{self, Origin, PassRecord};
use crate::config::{Config, Downlink, Satellite, load_flowgraph};
use crate::elements::{Https, Store, age_warning, is_fresh};
use crate::pipeline;
use blocks::{Branch, Chain, Doppler, dongle_search_hz};
use orbit::{Elements, Predictor};
use recording::{Content, NeedsFlag, Recording};

/// One branch, unless the IQ spans several downlinks of the satellite.
pub(super) fn of(job: &Job, file: &Path, recording: &Recording) -> Result<Vec<(Branch, Origin)>> {
    let is_iq = recording.content == Content::Iq;
    let name = file
        .file_name()
        .filter(|_| !recording::is_standard_input(file));
    // What a station has kept lies beside the record of its pass.
    let pass = archive::read_json::<PassRecord>(&file.with_file_name(PASS_FILE)).ok();
    let pass = pass.filter(|pass| {
        pass.recordings
            .iter()
            .any(|kept| Path::new(kept).file_stem() == file.file_stem())
    });
    // Any other recording may be a friend's, unless it is corrected for this station's Doppler shift.
    let is_own = pass.is_some() || is_iq && job.satellite.is_some();
    let own_locator = job
        .config
        .filter(|_| is_own)
        .and_then(|config| Some(config.station?.locator()));
    let kept_label = pass.map(|pass| (pass.satellite, pass.satellite_name));
    let (satellite, satellite_name) = job.sender.clone().or(kept_label).unzip();
    let origin = Origin {
        time_zero: recording.start,
        satellite,
        satellite_name,
        is_watch: false,
        frequency_hz: None,
        locator: job.args.input.locator.clone().or(own_locator),
        recording: name.map(|name| name.to_string_lossy().into()),
    };
    let branch_for = |frequency_hz: Option<f64>, downlink: Option<&Downlink>| {
        let mut branch = Branch::new(chain(job, is_iq, downlink)?, drop);
        branch.mode = job
            .args
            .pictures
            .mode
            .or(downlink.and_then(|downlink| downlink.mode));
        branch.deviation_hz = downlink.and_then(|downlink| downlink.deviation_hz);
        if let Some(frequency_hz) = frequency_hz.filter(|_| is_iq && !recording.is_doppler_free) {
            tune(&mut branch, frequency_hz, job, recording)?;
        }
        let frequency_hz = frequency_hz
            .or(recording.centre_hz)
            .map(|hz| hz.round() as u64);
        let origin = Origin {
            frequency_hz,
            ..origin.clone()
        };
        Ok((branch, origin))
    };
    match (job.args.input.frequency, job.satellite) {
        (None, Some(satellite)) if is_iq => downlinks(satellite, recording)?
            .into_iter()
            .map(|downlink| branch_for(Some(downlink.frequency_hz), Some(downlink)))
            .collect(),
        (frequency_hz, satellite) => {
            let mut downlinks = satellite.iter().flat_map(|satellite| &satellite.downlinks);
            let downlink = downlinks.find(|downlink| Some(downlink.frequency_hz) == frequency_hz);
            Ok(vec![branch_for(frequency_hz, downlink)?])
        }
    }
}

fn chain(job: &Job, is_iq: bool, downlink: Option<&Downlink>) -> Result<Chain> {
    match &job.chain {
        Some(chain) if chain.takes_audio() == is_iq => {
            let (held, taken) = if is_iq {
                ("IQ", "audio")
            } else {
                ("audio", "IQ")
            };
            let fix = format!("leave out --flowgraph, or add --{}", taken.to_lowercase());
            bail!(NeedsFlag(format!(
                "this is {held}, but the flowgraph takes {taken}; {fix}"
            )))
        }
        Some(chain) => Ok(chain.clone()),
        None => match downlink.filter(|_| is_iq) {
            Some(downlink) => Ok(downlink.flowgraph.clone()),
            None => Ok(load_flowgraph(if is_iq { "fm" } else { "audio" })?),
        },
    }
}

/// Those that lie within the IQ, beacons too. With no known centre, it is taken as tuned to the
/// only downlink.
fn downlinks<'a>(satellite: &'a Satellite, recording: &Recording) -> Result<Vec<&'a Downlink>> {
    let Satellite {
        name, downlinks, ..
    } = satellite;
    let Some(centre_hz) = recording.centre_hz else {
        if downlinks.len() > 1 {
            bail!(NeedsFlag(format!(
                "{name} has several downlinks; add --center HZ, the frequency that was tuned to"
            )));
        }
        return Ok(downlinks.iter().collect());
    };
    let is_inside =
        |downlink: &&Downlink| (downlink.frequency_hz - centre_hz).abs() < recording.rate_hz / 2.0;
    let inside: Vec<_> = (downlinks.iter().chain(satellite.separate_beacons()))
        .filter(is_inside)
        .collect();
    if inside.is_empty() {
        bail!(NeedsFlag(format!(
            "no downlink of {name} lies within {}; check --center, or add --frequency HZ",
            band(centre_hz, recording.rate_hz)
        )));
    }
    Ok(inside)
}

/// Tunes to a frequency in IQ that is as the receiver gave it.
fn tune(branch: &mut Branch, frequency_hz: f64, job: &Job, recording: &Recording) -> Result<()> {
    let centre_hz = recording.centre_hz.unwrap_or(frequency_hz);
    branch.offset_hz = frequency_hz - centre_hz;
    if branch.offset_hz.abs() >= recording.rate_hz / 2.0 {
        let band = band(centre_hz, recording.rate_hz);
        bail!(NeedsFlag(format!(
            "it covers only {band}; check --frequency and --center"
        )));
    }
    branch.search_hz = dongle_search_hz(frequency_hz);
    if let Some((config, satellite)) = job.config.zip(job.satellite) {
        branch.doppler = Some(doppler(config, satellite, frequency_hz, recording)?);
    }
    Ok(())
}

fn doppler(
    config: &Config,
    satellite: &Satellite,
    frequency_hz: f64,
    recording: &Recording,
) -> Result<Doppler> {
    let Some(start) = recording.start else {
        bail!(NeedsFlag(
            "Doppler correction needs the time at which it began; add --start, such as \
             --start 2026-11-12T10:00:00Z"
                .into()
        ));
    };
    let elements = elements_for(config, satellite, start)?;
    let predictor = Predictor::new(&elements, config.observer()?);
    if let Some(length_s) = recording.length_s() {
        let end = pipeline::after(start, length_s);
        if predictor.passes(start, end, 0.0).is_empty() {
            tracing::warn!(
                "{} is below the horizon from {start} to the end of the recording; check --start \
                 and its time zone",
                satellite.name
            );
        }
    }
    Ok(pipeline::doppler(predictor.into(), frequency_hz, start))
}

fn band(centre_hz: f64, rate_hz: f64) -> String {
    let [low, high] = [-0.5, 0.5].map(|side| (centre_hz + side * rate_hz) / 1e6);
    format!("{low:.3} to {high:.3} MHz")
}

/// The elements that best fit a recording made at `time`.
fn elements_for(config: &Config, satellite: &Satellite, time: DateTime<Utc>) -> Result<Elements> {
    let (id, now) = (satellite.norad_id, Utc::now());
    let mut store = Store::for_command(&config.elements, &config.output.state_directory());
    let fits = store
        .nearest(id, time)
        .is_some_and(|near| is_fresh(near, time));
    let problems = store
        .refresh(
            if fits { &[] } else { std::slice::from_ref(&id) },
            now,
            &mut Https::default(),
        )
        .problems;
    let Some(elements) = store.nearest(id, time) else {
        let why: String = problems
            .iter()
            .map(|problem| format!(" ({problem})"))
            .collect();
        bail!(
            "{}: there are no elements for NORAD number {id}{why}; add a source that has them to [elements] in {}",
            satellite.norad_id_place,
            config.path.display()
        );
    };
    if let Some(warning) = age_warning(elements, time) {
        tracing::warn!(
            "the elements of {} are {:.0} days from the recording, so its Doppler correction may \
             be wrong; list a file with elements of that day in [elements]",
            satellite.name,
            warning.days.abs()
        );
    }
    Ok(elements.clone())
}
