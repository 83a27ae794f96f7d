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
    if satellite.beacons.is_empty() {
        let known = shipped::beacons(satellite.norad_id).into_iter();
        let lines = known
            .filter(|beacon| fits(beacon.downlink.frequency_hz))
            .map(|beacon| {
                let name = beacon
                    .name
                    .map_or(String::new(), |name| format!("\nname = \"{name}\""));
                format!(
                    "\n[[beacon]]{name}\nfrequency_hz = {}",
                    beacon.downlink.frequency_hz
                )
            });
        let lines = Some(lines.collect::<String>()).filter(|lines| !lines.is_empty())?;
        return Some(Finding::Warning(format!(
            "{name} has none, so nothing shows between campaigns whether the station works; add these lines to the end of {file}:{lines}"
        )));
    }
    let is_any_heard = (satellite.beacons.iter()).any(|beacon| fits(beacon.downlink.frequency_hz));
    let has_iq = config.receivers.iter().any(|one| !one.source.is_audio());
    (has_iq && !is_any_heard).then(|| {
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
    for alarms in findings.alarms {
        all.extend(alarms.silence.map(Finding::Warning));
        if let NoiseFloor::Jumped(text) = alarms.noise_floor {
            all.push(Finding::Warning(text));
        }
    }
    all
}
