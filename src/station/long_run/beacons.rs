//! The first satellite's beacons, and an antenna that fails for a while.
//!
//! Ninety days of samples would take hours, so this writes what the monitors would have found in
//! the time that the scheduler gave them.

use std::collections::BTreeMap;
use std::ops::Range;

use chrono::{DateTime, TimeDelta, Utc};
use fastrand::Rng;

use crate::archive::{BeaconPoint, BeaconRecord, PassRecord};
use crate::pipeline::ChannelId;
use crate::station::hearing::Findings;
use crate::station::scheduler::{Action, Assignment, Role};
use crate::station::status::Grade;
use crate::station::testing::{at, seconds};

pub const SETTINGS: &str =
    "[[beacon]]\nfrequency_hz = 437_800_000\n[[beacon]]\nfrequency_hz = 145_825_000";
/// The one that is used for 70 cm.
pub const DEAF_RECEIVER: &str = "b";
const DEAF_DAYS: Range<f64> = 40.0..70.0;
const SWITCHED_OFF_DAYS: [Range<f64>; 2] = [20.0..23.0, 80.0..83.0];
/// The share of passes in which somebody uses a beacon.
const KEYED_SHARE: f64 = 0.7;

fn day(time: DateTime<Utc>) -> f64 {
    (time - at(0)).as_seconds_f64() / 86_400.0
}

pub fn is_deaf(time: DateTime<Utc>) -> bool {
    DEAF_DAYS.contains(&day(time))
}

pub struct Beacons {
    random: Rng,
    monitors: BTreeMap<ChannelId, (Assignment, DateTime<Utc>)>,
    spans: Vec<(Assignment, Range<DateTime<Utc>>)>,
    /// After each pass of the satellite.
    pub findings: Vec<(DateTime<Utc>, Findings)>,
}

impl Beacons {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Rng::with_seed(seed),
            monitors: BTreeMap::new(),
            spans: Vec::new(),
            findings: Vec::new(),
        }
    }

    pub fn forget_monitors(&mut self) {
        self.monitors.clear();
        self.spans.clear();
    }

    pub fn follow(&mut self, time: DateTime<Utc>, action: &Action) {
        match action {
            Action::Listen(assignment) if matches!(assignment.role, Role::BeaconMonitor(_)) => {
                self.monitors
                    .insert(assignment.channel, (assignment.clone(), time));
            }
            Action::Stop(id) => {
                let ended = self.monitors.remove(id);
                self.spans
                    .extend(ended.map(|(assignment, from)| (assignment, from..time)));
            }
            _ => {}
        }
    }

    pub fn add_to(&mut self, record: &mut PassRecord) {
        let is_keyed = self.random.f64() < KEYED_SHARE
            && !SWITCHED_OFF_DAYS
                .iter()
                .any(|days| days.contains(&day(record.aos)));
        let is_its = |(assignment, _): &mut (Assignment, _)| {
            assignment.subject.id() == record.satellite
                && (assignment.subject.pass().unwrap().aos - record.aos).abs()
                    < TimeDelta::minutes(20)
        };
        for (assignment, span) in Vec::from_iter(self.spans.extract_if(.., is_its)) {
            let heard = is_keyed && !(assignment.receiver == DEAF_RECEIVER && is_deaf(span.start));
            let cnr_db = heard.then_some(record.max_elevation as f32 / 4.0 + 6.0);
            let times = (0..).map(|count| span.start + seconds(12) * count);
            let point = |time| BeaconPoint {
                time,
                listened_s: 12.0,
                cnr_db,
            };
            record.note_beacon(BeaconRecord {
                frequency_hz: assignment.downlink.frequency_hz as u64,
                name: None,
                receiver: assignment.receiver,
                heard,
                peak_cnr_db: cnr_db,
                frequency_error_ppm: None,
                possible_errors_ppm: Vec::new(),
                noise_dbfs: -50.0 + 4.0 * self.random.f32(),
                listened_s: (span.end - span.start).as_seconds_f64(),
                signal: times
                    .take_while(|time| *time < span.end.min(record.los))
                    .map(point)
                    .collect(),
            });
        }
    }

    pub fn check(&self) {
        let mut reported = None;
        for (time, findings) in &self.findings {
            let (day, [working, failing]) = (day(*time), &findings.alarms[..]) else {
                panic!("there are two receivers");
            };
            assert_eq!(*working, Default::default(), "on day {day}");
            assert_eq!(failing.noise_floor, Default::default(), "on day {day}");
            if failing.silence.is_some() {
                reported.get_or_insert(day);
                assert!(
                    (DEAF_DAYS.start..DEAF_DAYS.end + 2.0).contains(&day),
                    "a false alarm on day {day}"
                );
            } else {
                assert!(
                    !(DEAF_DAYS.start + 7.0..DEAF_DAYS.end).contains(&day),
                    "no alarm on day {day}"
                );
            }
            let verdict = &findings.verdict;
            assert!(
                is_deaf(*time) || verdict.grade != Grade::Silent,
                "on day {day}: {verdict:?}"
            );
        }
        println!("the antenna was reported on day {:.1}", reported.unwrap());
    }
}
