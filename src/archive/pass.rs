//! `pass.json`: what happened during a pass.

use std::ops::Range;
use std::path::{Path, PathBuf};

use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use dsp::Interference;
use orbit::Predictor;
use serde::{Deserialize, Serialize, Serializer};

use super::layout::{self, PASS_FILE};
use super::outcome::{Evidence, Outcome, duration};
use super::picture::rounded;
use super::{BeaconRecord, FORMAT, crystal_error_ppm, read_json};

/// New elements can move a short pass by more than its length, but no orbit is under 85 minutes.
pub const SAME_PASS_WITHIN: TimeDelta = TimeDelta::minutes(20);
/// A receiver that fails in ever new words must not make the record grow without end.
const MOST_WARNINGS: usize = 20;
const TRACK_STEPS: i32 = 30;
const BEACON_HEARD: &str = "A beacon was heard, so the station works. There was no SSTV.";

/// A record that was left open does not show which of these it was.
const LEFT_OPEN: &str = "A crash, a power cut or a full disk interrupted this record. \
                         sstvd may have listened for longer than it shows.";
const LISTENED: &str = "Listened for ";

/// Tells the passes of one run of the daemon apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct PassId(pub u64);

/// `docs/formats.md` describes each field.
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

/// A stretch of time in which one downlink's samples came.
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

    /// Samples for this downlink have come in this time.
    pub fn note_listening(
        &mut self,
        receiver: &str,
        frequency_hz: u64,
        time: Range<DateTime<Utc>>,
    ) {
        let (from, until) = (time.start.round_subsecs(0), time.end.round_subsecs(0));
        let goes_on = |span: &&mut Listening| {
            (span.receiver == receiver && span.frequency_hz == frequency_hz)
                && (span.from..=span.until).contains(&from)
        };
        match self.listened.iter_mut().rfind(goes_on) {
            Some(span) => span.until = span.until.max(until),
            None => self.listened.push(Listening {
                receiver: receiver.to_owned(),
                frequency_hz,
                from,
                until,
            }),
        }
    }

    /// For how much of the pass any downlink's samples came, in any run of the daemon.
    pub fn listened_s(&self) -> f64 {
        let mut spans: Vec<_> = self
            .listened
            .iter()
            .map(|s| (s.from, s.until.min(self.los)))
            .collect();
        spans.sort();
        let (mut counted, mut total) = (self.aos, TimeDelta::zero());
        for (from, until) in spans {
            total += (until - from.max(counted)).max(TimeDelta::zero());
            counted = counted.max(until);
        }
        total.as_seconds_f64()
    }

    /// What the record itself shows, when the scheduler's account has gone with the process.
    pub(super) fn evidence_after_crash(&self) -> Evidence {
        let is_mostly_heard = 2.0 * self.listened_s() > (self.los - self.aos).as_seconds_f64();
        Evidence {
            listening_s: if is_mostly_heard {
                self.listened_s()
            } else {
                0.0
            },
            heard_signal: self.peak_cnr_db.is_some(),
            interruptions: [LEFT_OPEN].into(),
            ..Evidence::default()
        }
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
        let receiver = beacon.receiver.clone();
        self.beacons.push(beacon);
        if self.pictures.is_empty() || self.frequency_error_ppm.is_none() {
            self.frequency_error_ppm =
                crystal_error_ppm(&self.beacons, &receiver).or(self.frequency_error_ppm);
        }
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
        self.tell_time_listened();
        evidence.lost_to.extend(self.lost_to.drain(..));
        self.lost_to.extend(evidence.lost_to);
    }

    /// In place of what an earlier run said.
    fn tell_time_listened(&mut self) {
        self.detail.take_if(|detail| detail.starts_with(LISTENED));
        self.warnings
            .retain(|warning| !warning.starts_with(LISTENED));
        let (part_s, whole_s) = (self.listened_s(), (self.los - self.aos).as_seconds_f64());
        if part_s > 0.0 && part_s < 0.9 * whole_s {
            let (part, whole) = (duration(part_s), duration(whole_s));
            let sentence = format!("{LISTENED}{part} of the pass's {whole}.");
            match self.outcome {
                Outcome::NothingHeard | Outcome::CarrierWithoutSstv if self.detail.is_none() => {
                    self.detail = Some(sentence)
                }
                _ => self.warn(sentence),
            }
        }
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
