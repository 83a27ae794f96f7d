//! One short entry for each pass, by satellite, receiver and band.

use std::collections::BTreeMap;

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use sstv::Placement;

use super::cell::{Cell, direction};
use crate::archive::{BeaconRecord, PassRecord, PictureRecord, SAME_PASS_WITHIN, band};
use crate::config::{Config, Gain, Horizon, Receiver};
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
    /// Whether a picture at `time` is the first in days. `last_heard` stands in where the log has no picture yet.
    pub fn begins_campaign(
        &mut self,
        satellite: &str,
        time: DateTime<Utc>,
        last_heard: Option<DateTime<Utc>>,
    ) -> bool {
        let before = self.last_pictures.insert(satellite.to_owned(), time);
        (before.or(last_heard)).is_none_or(|before| time - before >= CAMPAIGN_PAUSE)
    }

    /// Takes in a picture at once. Of `pass`, only the prediction is used.
    pub fn note_picture(
        &mut self,
        pass: &PassRecord,
        receiver: &str,
        picture: &PictureRecord,
        config: &Config,
    ) {
        let band = band(picture.frequency_hz.unwrap_or_default() as f64);
        self.add(
            pass,
            (receiver, band),
            Entry::of_picture(picture, pass),
            config,
        );
    }

    /// Takes in a finished pass's beacons, and says whether they told anything.
    pub fn note_pass(&mut self, record: &PassRecord, config: &Config) -> bool {
        // By receiver and band, with the seconds of listening that count.
        let mut entries = BTreeMap::<(&str, String), (Entry, f32)>::new();
        for beacon in &record.beacons {
            let (entry, listened_s) = entries
                .entry((&beacon.receiver, band(beacon.frequency_hz as f64)))
                .or_default();
            *listened_s = listened_s.max(entry.add_beacon(beacon, record, &config.horizon));
        }
        entries.retain(|_, (entry, listened_s)| entry.heard || *listened_s >= LEAST_LISTENED_S);
        let has_news = !entries.is_empty();
        for (key, (entry, _)) in entries {
            self.add(record, key, entry, config);
        }
        has_news
    }

    fn add(
        &mut self,
        pass: &PassRecord,
        (name, band): (&str, String),
        mut entry: Entry,
        config: &Config,
    ) {
        let receiver = config
            .receivers
            .iter()
            .find(|receiver| receiver.name == name);
        entry.aos = pass.aos;
        entry.setup = receiver.map(setup).unwrap_or_default();
        entry
            .noise_dbfs
            .take_if(|_| receiver.is_none_or(|r| r.settings.gain == Gain::Auto));
        self.series_of(&pass.satellite, name, band).add(entry);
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
        // A pass is told of with each picture, at its end, and again after a restart.
        let is_same = |old: &&mut Entry| (old.aos - entry.aos).abs() < SAME_PASS_WITHIN;
        if let Some(old) = self.entries.iter_mut().find(is_same) {
            old.note(entry.heard, entry.peak_cnr_db);
            old.has_picture |= entry.has_picture;
            old.noise_dbfs = old
                .noise_dbfs
                .or(entry.noise_dbfs.filter(|_| old.setup == entry.setup));
            return (entry.cells.into_iter()).for_each(|cell| cell.add_to(&mut old.cells));
        }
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
            let Some((azimuth_deg, elevation_deg)) = direction(&record.track, point.time) else {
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

    /// It was heard in every part of the sky that its rows came from.
    fn of_picture(picture: &PictureRecord, pass: &PassRecord) -> Self {
        let peak_cnr_db = picture.cnr_db.map(|db| db as f32);
        let whole_s = picture.mode.duration_s();
        let heard_s = whole_s * f64::from(picture.rows_received) / f64::from(picture.height.max(1));
        let from_s = if picture.placement == Placement::End {
            whole_s - heard_s
        } else {
            0.0
        };
        let mut cells = Vec::new();
        for second in from_s as i64..=(from_s + heard_s) as i64 {
            let time = picture
                .start
                .map(|start| start + TimeDelta::seconds(second));
            if let Some((azimuth_deg, elevation_deg)) = time.and_then(|t| direction(&pass.track, t))
            {
                Cell::at(azimuth_deg, elevation_deg, true, peak_cnr_db).add_to(&mut cells);
            }
        }
        Self {
            heard: true,
            has_picture: true,
            peak_cnr_db,
            cells,
            ..Self::default()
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
