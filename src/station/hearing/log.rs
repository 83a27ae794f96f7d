//! One short entry for each pass, by satellite, receiver and band.

use std::collections::BTreeMap;

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::sky::{self, Cell};
use crate::archive::band;
use crate::archive::{BeaconRecord, PassRecord, PictureRecord, SAME_PASS_WITHIN};
use crate::config::{Config, Horizon, Receiver};
use crate::radio::Gain;
use crate::stack::CAMPAIGN_PAUSE;

const FORMAT: u32 = 1;
/// A month of the ISS.
const MOST_ENTRIES: usize = 150;
/// Older entries say nothing of the station as it is.
const RELEVANT_FOR: TimeDelta = TimeDelta::days(30);
/// Silence counts only after this much listening, this high up and clear of the horizon mask.
const LEAST_LISTENED_S: f32 = 45.0;
const LEAST_ELEVATION_DEG: f64 = 10.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HearingLog {
    format: u32,
    series: Vec<Series>,
    /// By the satellite's ID.
    last_pictures: BTreeMap<String, DateTime<Utc>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Series {
    pub satellite: String,
    pub receiver: String,
    pub band: String,
    /// The oldest first.
    pub entries: Vec<Entry>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Entry {
    pub aos: DateTime<Utc>,
    /// A beacon, or a picture.
    pub heard: bool,
    pub has_picture: bool,
    /// A sound card measures none.
    pub peak_cnr_db: Option<f32>,
    /// Only at a fixed gain, and to be compared only under the same `setup`.
    pub noise_dbfs: Option<f32>,
    pub setup: String,
    pub cells: Vec<Cell>,
}

impl Default for HearingLog {
    fn default() -> Self {
        Self {
            format: FORMAT,
            series: Vec::new(),
            last_pictures: BTreeMap::new(),
        }
    }
}

impl HearingLog {
    /// Says whether it begins a campaign. `last_heard` stands in where the log has no picture yet.
    pub fn note_picture(
        &mut self,
        satellite: &str,
        time: DateTime<Utc>,
        last_heard: Option<DateTime<Utc>>,
    ) -> bool {
        let before = self.last_pictures.insert(satellite.to_owned(), time);
        (before.or(last_heard)).is_none_or(|before| time - before >= CAMPAIGN_PAUSE)
    }

    /// Takes in a finished pass and its pictures, and says whether they told anything.
    pub fn note_pass(
        &mut self,
        record: &PassRecord,
        pictures: &[PictureRecord],
        config: &Config,
    ) -> bool {
        // By receiver and band, with the seconds of listening that count.
        let mut entries = BTreeMap::<(&str, String), (Entry, f32)>::new();
        for beacon in &record.beacons {
            let (entry, listened_s) = entries
                .entry((&beacon.receiver, band(beacon.frequency_hz as f64)))
                .or_default();
            *listened_s = listened_s.max(entry.add_beacon(beacon, record, &config.horizon));
        }
        for picture in pictures {
            let span = (record.listened.iter())
                .rfind(|span| Some(span.frequency_hz) == picture.frequency_hz);
            if let Some(span) = span {
                let key = (span.receiver.as_str(), band(span.frequency_hz as f64));
                entries
                    .entry(key)
                    .or_default()
                    .0
                    .add_picture(picture, record);
            }
        }
        entries.retain(|_, (entry, listened_s)| entry.heard || *listened_s >= LEAST_LISTENED_S);
        let has_news = !entries.is_empty();
        for ((name, band), (mut entry, _)) in entries {
            let receiver = config
                .receivers
                .iter()
                .find(|receiver| receiver.name == name);
            entry.aos = record.aos;
            entry.setup = receiver.map(setup).unwrap_or_default();
            entry
                .noise_dbfs
                .take_if(|_| receiver.is_none_or(|r| r.settings.gain == Gain::Auto));
            self.series_of(&record.satellite, name, band).add(entry);
        }
        has_news
    }

    /// Those of the satellites and receivers that are still in use.
    pub(super) fn configured(&self, config: &Config) -> Vec<&Series> {
        let is_used = |series: &&Series| {
            config
                .enabled_satellites()
                .any(|s| s.id == series.satellite)
                && config.receivers.iter().any(|r| r.name == series.receiver)
        };
        self.series.iter().filter(is_used).collect()
    }

    fn series_of(&mut self, satellite: &str, receiver: &str, band: String) -> &mut Series {
        let is_same =
            |s: &Series| s.satellite == satellite && s.receiver == receiver && s.band == band;
        let index = self
            .series
            .iter()
            .position(is_same)
            .unwrap_or(self.series.len());
        if index == self.series.len() {
            self.series.push(Series {
                satellite: satellite.to_owned(),
                receiver: receiver.to_owned(),
                band,
                entries: Vec::new(),
            });
        }
        &mut self.series[index]
    }
}

impl Series {
    pub fn recent(&self, now: DateTime<Utc>) -> &[Entry] {
        let from = self
            .entries
            .partition_point(|entry| now - entry.aos > RELEVANT_FOR);
        &self.entries[from..]
    }

    /// The entries up to the last that was heard, and those since.
    pub fn split_at_silence(&self) -> (&[Entry], &[Entry]) {
        let last_heard = self.entries.iter().rposition(|entry| entry.heard);
        self.entries
            .split_at(last_heard.map_or(0, |index| index + 1))
    }

    fn add(&mut self, entry: Entry) {
        // A pass is recorded again after a restart.
        let is_same = |old: &Entry| (old.aos - entry.aos).abs() < SAME_PASS_WITHIN;
        if !entry.heard && self.entries.iter().any(is_same) {
            return;
        }
        self.entries.retain(|old| !is_same(old));
        let index = self.entries.partition_point(|old| old.aos < entry.aos);
        self.entries.insert(index, entry);
        if self.entries.len() > MOST_ENTRIES {
            let before = self.split_at_silence().0.len();
            // However long a silence lasts, what came before it stays to compare it with.
            self.entries
                .remove(if before > MOST_ENTRIES / 2 { 0 } else { before });
        }
    }
}

impl Entry {
    /// Returns the seconds for which its silence would count.
    fn add_beacon(&mut self, beacon: &BeaconRecord, record: &PassRecord, horizon: &Horizon) -> f32 {
        self.note(beacon.heard, beacon.peak_cnr_db);
        self.noise_dbfs.get_or_insert(beacon.noise_dbfs);
        let mut listened_s = 0.0;
        for point in &beacon.signal {
            let Some((azimuth_deg, elevation_deg)) = sky::direction(&record.track, point.time)
            else {
                continue;
            };
            let (is_masked, is_heard) = (
                horizon.hides(azimuth_deg, elevation_deg),
                point.cnr_db.is_some(),
            );
            if is_heard || !is_masked {
                Cell::at(azimuth_deg, elevation_deg, is_heard, point.cnr_db)
                    .add_to(&mut self.cells);
            }
            if !is_masked && elevation_deg >= LEAST_ELEVATION_DEG {
                listened_s += point.listened_s;
            }
        }
        listened_s
    }

    fn add_picture(&mut self, picture: &PictureRecord, record: &PassRecord) {
        let cnr_db = picture.cnr_db.map(|db| db as f32);
        self.has_picture = true;
        self.note(true, cnr_db);
        let half = TimeDelta::seconds(picture.mode.duration_s() as i64 / 2);
        let middle = picture
            .start
            .and_then(|start| sky::direction(&record.track, start + half));
        if let Some((azimuth_deg, elevation_deg)) = middle {
            Cell::at(azimuth_deg, elevation_deg, true, cnr_db).add_to(&mut self.cells);
        }
    }

    fn note(&mut self, heard: bool, cnr_db: Option<f32>) {
        self.heard |= heard;
        self.peak_cnr_db = self.peak_cnr_db.into_iter().chain(cnr_db).reduce(f32::max);
    }
}

/// What the noise floor depends on, besides the antenna and its surroundings.
fn setup(receiver: &Receiver) -> String {
    let settings = receiver.settings;
    let gain = match settings.gain {
        Gain::Auto => "auto".to_owned(),
        Gain::Db(db) => format!("{db} dB"),
    };
    let bias_tee = if settings.bias_tee { ", bias tee" } else { "" };
    format!(
        "{}, {} S/s, {gain}{bias_tee}",
        receiver.source, settings.sample_rate_hz
    )
}
