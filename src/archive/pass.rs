//! `pass.json`: what happened during a pass.

use std::path::{Path, PathBuf};

use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use dsp::Interference;
use orbit::Predictor;
use serde::{Deserialize, Serialize, Serializer};

use super::layout::{self, PASS_FILE};
use super::outcome::{Evidence, Outcome};
use super::picture::rounded;
use super::{BeaconRecord, FORMAT, read_json};

/// New elements can move a short pass by more than its length, but no orbit is under 85 minutes.
pub const SAME_PASS_WITHIN: TimeDelta = TimeDelta::minutes(20);
/// A receiver that fails in ever new words must not make the record grow without end.
const MOST_WARNINGS: usize = 20;
const TRACK_STEPS: i32 = 30;
const BEACON_HEARD: &str = "A beacon was heard, so the station works. There was no SSTV.";

/// `docs/archive.md` describes each field.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PassRecord {
    pub format: u32,
    pub satellite: String,
    pub satellite_name: String,
    pub norad_id: Option<u32>,
    pub aos: DateTime<Utc>,
    pub los: DateTime<Utc>,
    #[serde(serialize_with = "tenths")]
    pub max_elevation: f64,
    pub outcome: Outcome,
    /// The outcome as a sentence; filled in by the archive.
    pub explanation: String,
    /// Particulars of the outcome: the fault, say.
    pub detail: Option<String>,
    pub warnings: Vec<String>,
    /// What the receiver had to deal with, each as a phrase.
    #[serde(default)]
    pub interference: Vec<String>,
    /// The satellites that had the receiver for some of the pass.
    pub lost_to: Vec<String>,
    /// Seconds of samples that the receiver failed to deliver.
    #[serde(serialize_with = "tenths")]
    pub lost_s: f64,
    pub peak_cnr_db: Option<f32>,
    pub elements_epoch: Option<DateTime<Utc>>,
    /// The receiver's crystal error as this pass showed it.
    pub frequency_error_ppm: Option<f64>,
    pub listened: Vec<Listening>,
    #[serde(default)]
    pub beacons: Vec<BeaconRecord>,
    /// File names; these three lists are filled in by the archive.
    pub pictures: Vec<String>,
    pub waterfalls: Vec<String>,
    pub recordings: Vec<String>,
    pub track: Vec<TrackPoint>,
    pub signal: Vec<SignalPoint>,
}

/// A stretch of time spent on one downlink.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listening {
    pub receiver: String,
    pub frequency_hz: u64,
    pub from: DateTime<Utc>,
    pub until: DateTime<Utc>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrackPoint {
    #[serde(serialize_with = "whole_seconds")]
    pub time: DateTime<Utc>,
    #[serde(serialize_with = "tenths")]
    pub azimuth: f64,
    #[serde(serialize_with = "tenths")]
    pub elevation: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SignalPoint {
    #[serde(serialize_with = "whole_seconds")]
    pub time: DateTime<Utc>,
    pub frequency_hz: u64,
    /// `None` while no carrier is heard.
    pub cnr_db: Option<f32>,
}

#[derive(Clone, Debug)]
pub struct Pass {
    pub folder: PathBuf,
    pub record: PassRecord,
}

impl PassRecord {
    pub fn new(
        satellite: &str,
        satellite_name: &str,
        aos: DateTime<Utc>,
        los: DateTime<Utc>,
        max_elevation: f64,
    ) -> Self {
        Self {
            format: FORMAT,
            satellite: satellite.to_owned(),
            satellite_name: satellite_name.to_owned(),
            norad_id: None,
            aos: aos.trunc_subsecs(0),
            los: los.trunc_subsecs(0),
            max_elevation,
            outcome: Outcome::Receiving,
            explanation: Outcome::Receiving.explanation().to_owned(),
            detail: None,
            warnings: Vec::new(),
            interference: Vec::new(),
            lost_to: Vec::new(),
            lost_s: 0.0,
            peak_cnr_db: None,
            elements_epoch: None,
            frequency_error_ppm: None,
            listened: Vec::new(),
            beacons: Vec::new(),
            pictures: Vec::new(),
            waterfalls: Vec::new(),
            recordings: Vec::new(),
            track: Vec::new(),
            signal: Vec::new(),
        }
    }

    pub fn warn(&mut self, warning: String) {
        add_once(&mut self.warnings, warning);
    }

    pub fn note_interference(&mut self, interference: Interference, frequency_hz: u64) {
        let phrase = interference_phrase(interference, frequency_hz as f64);
        add_once(&mut self.interference, phrase);
    }

    /// A picture measures the crystal's error better, so its figure stands.
    pub fn note_beacon(&mut self, mut beacon: BeaconRecord) {
        let same = |old: &mut BeaconRecord| {
            old.frequency_hz == beacon.frequency_hz && old.receiver == beacon.receiver
        };
        let earlier = self.beacons.extract_if(.., same).next();
        earlier
            .into_iter()
            .for_each(|earlier| beacon.include(earlier));
        self.frequency_error_ppm = self.frequency_error_ppm.or(beacon.frequency_error_ppm);
        self.beacons.push(beacon);
    }

    pub(super) fn conclude(&mut self, mut evidence: Evidence) {
        evidence.has_pictures = !self.pictures.is_empty();
        let verdict = evidence.decide();
        (self.outcome, self.detail) = (verdict.outcome, verdict.detail);
        self.explanation = match self.outcome {
            Outcome::CarrierWithoutSstv if self.beacons.iter().any(|b| b.heard) => BEACON_HEARD,
            outcome => outcome.explanation(),
        }
        .to_owned();
        verdict
            .warnings
            .into_iter()
            .for_each(|warning| self.warn(warning));
        evidence.lost_to.extend(self.lost_to.drain(..));
        self.lost_to.extend(evidence.lost_to);
    }
}

/// With "; " and a fix, where the owner has one.
pub fn interference_phrase(interference: Interference, frequency_hz: f64) -> String {
    match interference {
        Interference::Whistles { .. } => format!(
            "{interference} in the {} channel; try a longer USB cable, to move the receiver \
             away from the computer",
            band(frequency_hz)
        ),
        _ => interference.to_string(),
    }
}

/// One antenna serves all of a band alike.
pub fn band(frequency_hz: f64) -> String {
    match (frequency_hz / 1e6) as u32 {
        28..30 => "10 m".to_owned(),
        144..148 => "2 m".to_owned(),
        420..450 => "70 cm".to_owned(),
        1240..1300 => "23 cm".to_owned(),
        2300..2450 => "13 cm".to_owned(),
        megahertz => format!("{megahertz} MHz"),
    }
}

fn add_once(list: &mut Vec<String>, text: String) {
    if list.len() < MOST_WARNINGS && !list.contains(&text) {
        list.push(text);
    }
}

impl TrackPoint {
    pub fn along(predictor: &Predictor, aos: DateTime<Utc>, los: DateTime<Utc>) -> Vec<Self> {
        let point = |step| {
            let time = aos + (los - aos) * step / TRACK_STEPS;
            predictor.look(time).map(|look| Self {
                time,
                azimuth: look.azimuth_deg,
                elevation: look.elevation_deg,
            })
        };
        (0..=TRACK_STEPS).filter_map(point).collect()
    }
}

/// The record of the pass at about these times. New elements move a pass, so its name is no key.
pub(super) fn find(
    root: &Path,
    satellite: &str,
    aos: DateTime<Utc>,
    los: DateTime<Utc>,
) -> Option<Pass> {
    let parent = root.join(layout::satellite_folder(satellite));
    let names = layout::stamp(aos - TimeDelta::days(1))
        ..=format!("{}~", layout::stamp(los + SAME_PASS_WITHIN));
    let near = layout::folders(&parent).into_iter().rev();
    near.filter(|name| names.contains(name)).find_map(|name| {
        let folder = parent.join(name);
        let record: PassRecord = read_json(&folder.join(PASS_FILE)).ok()?;
        let overlaps = record.aos < los && aos < record.los;
        let moved = (record.aos - aos + (record.los - los)).abs() / 2;
        (overlaps || moved < SAME_PASS_WITHIN).then_some(Pass { folder, record })
    })
}

fn tenths<S: Serializer>(value: &f64, output: S) -> Result<S::Ok, S::Error> {
    output.serialize_f64(rounded(*value, 1).unwrap_or(0.0))
}

fn whole_seconds<S: Serializer>(time: &DateTime<Utc>, output: S) -> Result<S::Ok, S::Error> {
    time.round_subsecs(0).serialize(output)
}
