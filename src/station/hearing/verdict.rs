//! The answer to "will it work?", in one sentence, and what that answer cannot know.

use std::collections::BTreeMap;

use chrono::{DateTime, TimeDelta, Utc};
use dsp::filter::quantile;

use super::alarms::is_long_silence;
use super::log::{Entry, Series};
use crate::archive::band;
use crate::config::{Config, Satellite};
use crate::station::fits_beside;
use crate::station::status::{Grade, Verdict};

const LATEST_PASSES: usize = 12;
/// A low orbit gives several high passes in this time. If none counted, the station may have changed.
const OUTDATED_AFTER: TimeDelta = TimeDelta::days(2);
/// One lucky pass does not make a grade: a quarter of those heard must reach it.
const GRADED_QUANTILE: f32 = 0.75;
/// The CNRs that give a PSNR of about 30 and 25 dB; see `docs/weak-signals.md`.
const CLEAR_DB: f32 = 10.0;
const NOISY_DB: f32 = 0.0;

const OTHER_TRANSMITTER: &str =
    "A beacon is another transmitter: SSTV may be sent with more or less power.";
const OFTEN_SILENT: &str = "A silent pass proves nothing: a repeater sends only while somebody keys it, and beacons get switched off.";

/// Of the satellite that shows the most.
pub(super) fn verdict(series: &[&Series], config: &Config, now: DateTime<Utc>) -> Verdict {
    let of = |satellite: &Satellite| {
        let own: Vec<&Series> = series
            .iter()
            .copied()
            .filter(|s| s.satellite == satellite.id)
            .collect();
        let verdict = of_satellite(satellite, &own, config, now);
        (
            (
                verdict.grade,
                !satellite.beacons.is_empty(),
                satellite.priority,
            ),
            verdict,
        )
    };
    let best = config
        .enabled_satellites()
        .map(of)
        .max_by_key(|(rank, _)| *rank);
    best.map(|(_, verdict)| verdict).unwrap_or_default()
}

fn of_satellite(
    satellite: &Satellite,
    series: &[&Series],
    config: &Config,
    now: DateTime<Utc>,
) -> Verdict {
    // By rise time, each with its band.
    let mut passes = BTreeMap::<_, Vec<(&str, &Entry)>>::new();
    for series in series {
        for entry in series.recent(now) {
            passes
                .entry(entry.aos)
                .or_default()
                .push((&series.band, entry));
        }
    }
    let passes_until = passes.keys().next_back().copied();
    let latest: Vec<_> = passes.values().rev().take(LATEST_PASSES).collect();
    let heard: Vec<_> = latest
        .iter()
        .copied()
        .flatten()
        .filter(|(_, entry)| entry.heard)
        .copied()
        .collect();
    let name = with_article(&satellite.name);
    let (grade, sentence) = if latest.is_empty() {
        (Grade::Unknown, untried(satellite, config))
    } else if heard.is_empty() {
        silence(&name, latest.len(), series)
    } else {
        let count = latest
            .iter()
            .filter(|pass| pass.iter().any(|(_, entry)| entry.heard))
            .count();
        let peak_db = heard
            .iter()
            .filter_map(|(_, entry)| entry.peak_cnr_db)
            .reduce(f32::max);
        let peak = peak_db.map_or(String::new(), |db| {
            format!(", up to {} dB", db.round() as i32)
        });
        let (grade, meaning) = meaning(satellite, &heard, config);
        let passes = match latest.len() {
            1 => "the one pass so far".to_owned(),
            all => format!("{count} of the last {all} passes"),
        };
        match passes_until.filter(|until| now - *until > OUTDATED_AFTER) {
            Some(until) => (
                Grade::Unknown,
                format!(
                    "Not known now: no pass has shown anything for {} days. Before that, {name} was heard on {passes}{peak}.",
                    (now - until).num_days()
                ),
            ),
            None => (grade, format!("Heard {name} on {passes}{peak}: {meaning}.")),
        }
    };
    let mut limits = Vec::new();
    if !heard.is_empty() {
        limits.extend(
            heard
                .iter()
                .any(|(_, entry)| !entry.has_picture)
                .then(|| OTHER_TRANSMITTER.to_owned()),
        );
        let unproven = downlink_bands(satellite, config)
            .into_iter()
            .filter(|band| heard.iter().all(|(other, _)| other != band));
        limits.extend(unproven.map(|band| {
            format!("This says nothing about {band}, where nothing has been heard lately.")
        }));
    }
    limits.extend(
        latest
            .iter()
            .copied()
            .flatten()
            .any(|(_, entry)| !entry.heard)
            .then(|| OFTEN_SILENT.to_owned()),
    );
    Verdict {
        grade,
        sentence,
        limits,
    }
}

/// The grade is that of the first downlink's band that was heard, where SSTV is most expected.
fn meaning(satellite: &Satellite, heard: &[(&str, &Entry)], config: &Config) -> (Grade, String) {
    let mut grades: Vec<(Grade, Vec<String>)> = Vec::new();
    for band in downlink_bands(satellite, config) {
        let entries: Vec<_> = heard.iter().filter(|(other, _)| *other == band).collect();
        let mut peaks_db: Vec<f32> = entries
            .iter()
            .filter_map(|(_, entry)| entry.peak_cnr_db)
            .collect();
        let grade = match quantile(&mut peaks_db, GRADED_QUANTILE) {
            _ if entries.is_empty() => continue,
            _ if peaks_db.is_empty() => Grade::Heard,
            CLEAR_DB.. => Grade::Clear,
            NOISY_DB.. => Grade::Noisy,
            _ => Grade::Weak,
        };
        match grades.iter_mut().find(|(other, _)| *other == grade) {
            Some((_, bands)) => bands.push(band),
            None => grades.push((grade, vec![band])),
        }
    }
    let clause = |(grade, bands): &(Grade, Vec<String>)| {
        let kind = match grade {
            Grade::Clear => "clear ",
            Grade::Noisy => "slightly noisy ",
            Grade::Weak => "grainy ",
            _ => "",
        };
        format!("for {kind}pictures on {}", bands.join(" and "))
    };
    match grades.first() {
        Some((grade, _)) => (
            *grade,
            format!(
                "enough {}",
                Vec::from_iter(grades.iter().map(clause)).join(", and ")
            ),
        ),
        None => (
            Grade::Unknown,
            "but not on a band on which it sends SSTV".to_owned(),
        ),
    }
}

fn silence(name: &str, passes: usize, series: &[&Series]) -> (Grade, String) {
    let last_heard = series
        .iter()
        .filter_map(|series| series.split_at_silence().0.last());
    let last_heard = last_heard.map(|entry| entry.aos).max();
    let is_long = series.iter().any(|series| {
        let from = series
            .entries
            .partition_point(|entry| Some(entry.aos) <= last_heard);
        is_long_silence(&series.entries[from..])
    });
    let when = match (last_heard, passes) {
        (Some(time), _) => format!("since {}", time.format("%F")),
        (None, 1) => "on the one pass so far".to_owned(),
        (None, _) => format!("on the last {passes} passes"),
    };
    let (grade, meaning) = match is_long {
        true => (
            Grade::Silent,
            "check the antenna, unless its beacons have been switched off",
        ),
        false => (
            Grade::Unknown,
            "no sign of a fault yet, as its beacons can be silent for days",
        ),
    };
    (
        grade,
        format!("Nothing heard from {name} {when}: {meaning}."),
    )
}

fn untried(satellite: &Satellite, config: &Config) -> String {
    let name = with_article(&satellite.name);
    let fits = |hz| fits_beside(&config.receivers, satellite, hz);
    if satellite.beacons.is_empty() {
        format!("Not known until {name} sends SSTV: its file names no beacon to listen for.")
    } else if satellite
        .beacons
        .iter()
        .any(|beacon| fits(beacon.downlink.frequency_hz))
    {
        format!("Not known yet: the next high pass of {name} will be checked for its beacons.")
    } else {
        format!(
            "Not known until {name} sends SSTV: no receiver can hear a beacon beside its downlink."
        )
    }
}

/// Those that a receiver covers, in the file's order.
fn downlink_bands(satellite: &Satellite, config: &Config) -> Vec<String> {
    let mut bands = Vec::new();
    for hz in satellite
        .downlinks
        .iter()
        .map(|downlink| downlink.frequency_hz)
    {
        if config.receivers.iter().any(|receiver| receiver.covers(hz)) && !bands.contains(&band(hz))
        {
            bands.push(band(hz));
        }
    }
    bands
}

fn with_article(name: &str) -> String {
    match name {
        "ISS" => "the ISS".to_owned(),
        name => name.to_owned(),
    }
}
