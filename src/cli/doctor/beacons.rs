//! Whether the station listens for beacons, and what it has heard of them.

use chrono::{DateTime, Utc};

use super::Finding;
use crate::config::{Config, Satellite, shipped};
use crate::station::fits_beside;
use crate::station::hearing::{HearingLog, NoiseFloor};
use crate::station::status::Grade;

/// What keeps a satellite's beacons from being heard, if anything does.
pub(super) fn configuration(config: &Config, satellite: &Satellite) -> Option<Finding> {
    let (name, file) = (&satellite.name, satellite.norad_id_place.file.display());
    let fits = |hz| fits_beside(&config.receivers, satellite, hz);
    let is_listed =
        |hz| (satellite.beacons.iter()).any(|beacon| beacon.downlink.frequency_hz == hz);
    let mut missing = shipped::beacons(satellite.norad_id);
    missing.retain(|beacon| {
        fits(beacon.downlink.frequency_hz) && !is_listed(beacon.downlink.frequency_hz)
    });
    if !missing.is_empty() {
        let lines = missing.into_iter().map(|beacon| {
            let name = (beacon.name).map_or(String::new(), |name| format!("\nname = \"{name}\""));
            format!(
                "\n[[beacon]]{name}\nfrequency_hz = {}",
                beacon.downlink.frequency_hz
            )
        });
        let lack = match satellite.beacons.is_empty() {
            true => "has none, so nothing shows between campaigns whether the station works",
            false => "has more, which could be taken for those that you list",
        };
        let lines: String = lines.collect();
        return Some(Finding::Warning(format!(
            "{name} {lack}; add these lines to the end of {file}:{lines}"
        )));
    }
    let is_any_heard = (satellite.beacons.iter()).any(|beacon| fits(beacon.downlink.frequency_hz));
    let has_iq = config.receivers.iter().any(|one| !one.source.is_audio());
    (has_iq && !is_any_heard && !satellite.beacons.is_empty()).then(|| {
        Finding::Warning(format!(
            "none of those in {file} fits one tuning with a downlink; raise `sample_rate_hz` in [receiver]"
        ))
    })
}

/// The verdict, and any alarms.
pub(super) fn hearing(config: &Config, now: DateTime<Utc>) -> Vec<Finding> {
    let findings = match HearingLog::read(&config.output.directory) {
        Ok(log) => log.findings(config, now),
        Err(error) => return vec![Finding::Warning(format!("{error:#}; try it with sudo"))],
    };
    let lines = std::iter::once(findings.verdict.sentence).chain(findings.verdict.limits);
    let verdict = Vec::from_iter(lines).join("\n");
    let mut all = vec![match findings.verdict.grade {
        Grade::Unknown => Finding::Open(verdict),
        Grade::Silent => Finding::Warning(verdict),
        _ => Finding::Good(verdict),
    }];
    all.extend(findings.sky.blocked.into_iter().map(Finding::Warning));
    for alarms in findings.alarms {
        all.extend(alarms.silence.map(Finding::Warning));
        if let NoiseFloor::Jumped(text) = alarms.noise_floor {
            all.push(Finding::Warning(text));
        }
    }
    all
}
