//! Signs that an antenna, a cable or an amplifier has failed.

use std::collections::BTreeSet;

use chrono::{DateTime, TimeDelta, Utc};
use dsp::filter::median;

use super::log::{Entry, Series};
use crate::config::Receiver;

/// The ISS switches its radios off for some days around dockings and spacewalks.
const LONG_SILENCE: TimeDelta = TimeDelta::hours(108);
/// It must have been listened to all through, and not only at its two ends.
const LONG_SILENCE_DATES: usize = 5;
const ENTRIES_BEFORE_SILENCE: usize = 30;
const LEAST_PASSES_HEARD: usize = 3;
/// How likely the silence may be by chance, going by how often the beacon used to be heard.
const MOST_CHANCE: f64 = 0.01;

/// Less than an amplifier's gain, and meant to be more than the time of day makes.
const NOISE_JUMP_DB: f32 = 6.0;
const LEAST_PASSES_AFTER_JUMP: usize = 3;
const LEAST_PASSES_BEFORE_JUMP: usize = 6;
const NOISE_ACCEPTED_AFTER: TimeDelta = TimeDelta::days(14);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Alarms {
    pub silence: Option<String>,
    pub noise_floor: NoiseFloor,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum NoiseFloor {
    #[default]
    Steady,
    /// It jumped so long ago that it is now the usual one.
    Accepted,
    Jumped(String),
}

impl Alarms {
    pub(super) fn of(receiver: &Receiver, all: &[&Series], now: DateTime<Utc>) -> Self {
        let own: Vec<&Series> = all
            .iter()
            .copied()
            .filter(|series| series.receiver == receiver.name)
            .collect();
        // By band, with the latest time that it was heard.
        let silent = own
            .iter()
            .filter_map(|series| Some((series.band.as_str(), fell_silent(series, &own, now)?)));
        let (bands, times): (BTreeSet<&str>, BTreeSet<_>) = silent.unzip();
        Self {
            silence: times.last().map(|time| {
                format!(
                    "{}: the beacons that it used to hear on {} have been silent since {}; check the \
                     antenna and its cable, unless they have been switched off",
                    receiver.name,
                    Vec::from_iter(bands).join(" and "),
                    time.format("%F %R UTC")
                )
            }),
            noise_floor: own.iter().map(|series| noise_floor(series, now)).max().unwrap_or_default(),
        }
    }
}

pub(super) fn is_long_silence(silent: &[Entry]) -> bool {
    let dates = BTreeSet::from_iter(silent.iter().map(|entry| entry.aos.date_naive()));
    dates.len() >= LONG_SILENCE_DATES
        && silent[silent.len() - 1].aos - silent[0].aos >= LONG_SILENCE
}

/// When it was last heard, if its silence is a sign of a fault.
fn fell_silent(series: &Series, own: &[&Series], now: DateTime<Utc>) -> Option<DateTime<Utc>> {
    let (before, silent) = series.split_at_silence();
    // A campaign's pictures do not show that the beacon could ever be heard.
    let beacons =
        (before.iter().rev().filter(|entry| !entry.has_picture)).take(ENTRIES_BEFORE_SILENCE);
    let (heard, listened) = (
        beacons.clone().filter(|entry| entry.heard).count(),
        beacons.count(),
    );
    let chance = (1.0 - heard as f64 / (listened + 1) as f64).powi(silent.len() as i32);
    let is_band_heard = own
        .iter()
        .filter(|other| other.band == series.band)
        .any(|other| {
            let last_heard = other.split_at_silence().0.last();
            last_heard.is_some_and(|entry| now - entry.aos < LONG_SILENCE)
        });
    let is_watched = !series.recent(now).is_empty();
    let is_telling = heard >= LEAST_PASSES_HEARD && chance < MOST_CHANCE && is_long_silence(silent);
    (before
        .last()
        .filter(|_| is_telling && is_watched && !is_band_heard))
    .map(|entry| entry.aos)
}

fn noise_floor(series: &Series, now: DateTime<Utc>) -> NoiseFloor {
    let entries = series.recent(now);
    let comparable = entries
        .iter()
        .filter(|entry| entries.last().is_some_and(|last| last.setup == entry.setup));
    let (times, levels_db): (Vec<_>, Vec<f32>) = comparable
        .filter_map(|entry| Some((entry.aos, entry.noise_dbfs?)))
        .unzip();
    let usual = |levels_db: &[f32]| median(levels_db.iter().copied()).unwrap_or(0.0);
    let latest_db = &levels_db[levels_db.len().saturating_sub(LEAST_PASSES_AFTER_JUMP + 2)..];
    let level_db = usual(latest_db);
    // One odd pass does not end the stretch at the present level.
    let is_apart = |db: &f32| (db - level_db).abs() > NOISE_JUMP_DB / 2.0;
    // Nor do the latest two, which may be the start of another.
    let settled = &levels_db[..levels_db.len().saturating_sub(LEAST_PASSES_AFTER_JUMP)];
    let pair = settled
        .windows(2)
        .rposition(|pair| pair.iter().all(is_apart));
    let before = &levels_db[..pair.map_or(0, |index| index + 2)];
    let jump_db = level_db - usual(before);
    let since = times
        .get(before.len())
        .filter(|_| before.len() >= LEAST_PASSES_BEFORE_JUMP && jump_db.abs() >= NOISE_JUMP_DB);
    match since {
        None => NoiseFloor::Steady,
        Some(&since) if now - since > NOISE_ACCEPTED_AFTER => NoiseFloor::Accepted,
        Some(since) => {
            let (way, fix) = match jump_db > 0.0 {
                true => (
                    "risen",
                    "look for a new power supply, lamp or charger near the antenna",
                ),
                false => (
                    "fallen",
                    "check that the antenna and any amplifier are still connected",
                ),
            };
            NoiseFloor::Jumped(format!(
                "{}: the noise on {} has {way} by {:.0} dB since {}; {fix}",
                series.receiver,
                series.band,
                jump_db.abs(),
                since.format("%F")
            ))
        }
    }
}
