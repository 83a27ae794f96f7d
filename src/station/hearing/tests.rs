use chrono::TimeDelta;

use super::*;
use crate::archive::{BeaconPoint, BeaconRecord, PassRecord, TrackPoint};
use crate::config::Horizon;
use crate::station::status::Grade;
use crate::station::testing::{self, at, seconds};

const REPEATER: u64 = 437_800_000;
const PACKET: u64 = 145_825_000;
const PASSES_PER_DAY: usize = 4;

struct Site {
    config: Config,
    log: HearingLog,
    now: DateTime<Utc>,
    noise_dbfs: f32,
}

impl Site {
    fn new(receiver: &str) -> Self {
        let station = format!(
            "[station]\nlocator = 'JO22'\n[receiver]\nname = 'roof'\nsource = 'rtlsdr'\n{receiver}\n\
             [elements]\nsources = ['e.tle']\n[output]\ndirectory = 'passes'"
        );
        let iss = crate::config::shipped::SATELLITES[0].1.to_owned();
        Self {
            config: testing::config(Path::new("/station"), &station, &[("iss", iss)]),
            log: HearingLog::default(),
            now: at(0),
            noise_dbfs: -50.0,
        }
    }

    /// From the west over the south to the east, up to 50°. A beacon is heard in its first half.
    fn record(&mut self, beacons: &[(u64, Option<f32>)]) -> PassRecord {
        self.now += TimeDelta::hours(24 / PASSES_PER_DAY as i64);
        let (aos, time) = (self.now, |step: i32| self.now + seconds(60) * step);
        let point = |step: i32| TrackPoint {
            time: time(step),
            azimuth: 270.0 - 18.0 * f64::from(step),
            elevation: 50.0 - 10.0 * f64::from((step - 5).abs()),
        };
        let beacon = |&(frequency_hz, cnr_db): &(u64, Option<f32>)| BeaconRecord {
            frequency_hz,
            name: None,
            receiver: "roof".into(),
            heard: cnr_db.is_some(),
            peak_cnr_db: cnr_db,
            frequency_error_ppm: None,
            possible_errors_ppm: Vec::new(),
            noise_dbfs: self.noise_dbfs,
            listened_s: 300.0,
            signal: Vec::from_iter((0..10).map(|step| BeaconPoint {
                time: time(step) + seconds(30),
                listened_s: 30.0,
                cnr_db: cnr_db.filter(|_| step < 5),
            })),
        };
        PassRecord {
            track: (0..=10).map(point).collect(),
            beacons: beacons.iter().map(beacon).collect(),
            ..PassRecord::new("iss", "ISS", aos, time(10), 50.0)
        }
    }

    fn passes(&mut self, count: usize, beacons: &[(u64, Option<f32>)]) -> Findings {
        for _ in 0..count {
            let record = self.record(beacons);
            self.log.note_pass(&record, &self.config);
        }
        self.log.findings(&self.config, self.now)
    }

    fn picture_pass(&mut self, cnr_db: Option<f64>) -> Findings {
        let record = self.record(&[]);
        let mut picture = testing::picture("iss", 437.55e6, record.aos);
        picture.cnr_db = cnr_db;
        self.log
            .note_picture(&record, "roof", &picture, &self.config);
        self.passes(0, &[])
    }

    fn noise_after(&mut self, count: usize, noise_dbfs: f32) -> NoiseFloor {
        self.noise_dbfs = noise_dbfs;
        self.passes(count, &[(REPEATER, None)])
            .alarms
            .remove(0)
            .noise_floor
    }
}

#[test]
fn the_verdict_counts_the_latest_passes_and_says_what_it_cannot_know() {
    let mut site = Site::new("");
    site.passes(5, &[(REPEATER, Some(30.0)), (PACKET, Some(30.0))]);
    site.passes(3, &[(REPEATER, None), (PACKET, None)]);
    let verdict = site
        .passes(9, &[(REPEATER, Some(14.2)), (PACKET, None)])
        .verdict;
    assert_eq!(
        verdict.sentence,
        "Heard the ISS on 9 of the last 12 passes, up to 14 dB: enough for clear pictures on 70 cm."
    );
    assert_eq!(verdict.grade, Grade::Clear);
    let limits = verdict.limits.join(" ");
    for words in [
        "nothing about 2 m",
        "more or less power",
        "somebody keys it",
    ] {
        assert!(limits.contains(words), "{limits}");
    }
}

#[test]
fn each_band_has_its_own_grade_and_one_lucky_pass_does_not_raise_it() {
    let mut site = Site::new("");
    site.passes(1, &[(REPEATER, Some(15.0))]);
    let verdict = site
        .passes(11, &[(REPEATER, Some(-4.0)), (PACKET, Some(5.0))])
        .verdict;
    assert!(
        verdict.sentence.ends_with(
            "enough for grainy pictures on 70 cm, and for slightly noisy pictures on 2 m."
        ),
        "{verdict:?}"
    );
    assert_eq!(verdict.grade, Grade::Weak);
}

#[test]
fn a_station_without_evidence_says_why() {
    let sentence =
        |site: &mut Site, count| site.passes(count, &[(REPEATER, None)]).verdict.sentence;
    assert!(
        sentence(&mut Site::new("sample_rate_hz = 250_000"), 0)
            .contains("no receiver can hear a beacon")
    );
    let mut site = Site::new("");
    assert!(sentence(&mut site, 0).contains("the next high pass"));
    assert!(sentence(&mut site, 12).contains("on the last 12 passes: no sign of a fault yet"));
    assert!(sentence(&mut site, 8).contains("check the antenna"));
    assert_eq!(
        site.passes(0, &[]).alarms[0].silence,
        None,
        "it never used to hear them"
    );
    site.now += TimeDelta::days(31);
    site.config.satellites[0].beacons.clear();
    assert!(sentence(&mut site, 0).contains("names no beacon"));
}

#[test]
fn pictures_count_as_heard_with_or_without_a_measured_strength() {
    let verdict = Site::new("").picture_pass(None).verdict;
    assert_eq!(
        verdict.sentence,
        "Heard the ISS on the one pass so far: enough for pictures on 70 cm."
    );
    assert_eq!(
        verdict.limits,
        ["This says nothing about 2 m, where nothing has been heard lately."]
    );
    assert_eq!(
        Site::new("").picture_pass(Some(3.0)).verdict.grade,
        Grade::Noisy
    );
}

#[test]
fn old_evidence_gives_no_grade() {
    let mut site = Site::new("");
    site.passes(12, &[(REPEATER, Some(14.0))]);
    site.now += TimeDelta::days(9);
    let verdict = site.passes(0, &[]).verdict;
    assert_eq!(verdict.grade, Grade::Unknown);
    assert!(
        verdict
            .sentence
            .starts_with("Not known now: no pass has shown anything for 9 days.")
    );
}

#[test]
fn a_picture_is_heard_all_along_its_way_whatever_the_beacon_did() {
    let mut site = Site::new("");
    let record = site.record(&[(REPEATER, None)]);
    let mut picture = testing::picture("iss", 437.55e6, record.aos + seconds(30));
    (picture.mode, picture.cnr_db) = ("pd120".parse().unwrap(), Some(24.0));
    site.log
        .note_picture(&record, "roof", &picture, &site.config);
    site.log.note_pass(&record, &site.config);
    let cells = site.passes(0, &[]).sky.cells;
    let (west, east): (Vec<_>, Vec<_>) = cells.iter().partition(|cell| cell.azimuth.0 >= 210.0);
    assert!(
        west.len() >= 3
            && west
                .iter()
                .all(|cell| (cell.passes, cell.cnr_db) == (1, Some(24.0))),
        "{west:?}"
    );
    assert!(!east.is_empty() && east.iter().all(|cell| cell.heard == 0));
}

#[test]
fn a_direction_that_stays_silent_while_others_are_heard_is_named() {
    let mut site = Site::new("");
    assert_eq!(site.passes(20, &[(REPEATER, None)]).sky.blocked, [""; 0]);
    assert_eq!(
        site.passes(2, &[(REPEATER, Some(9.0))]).sky.blocked,
        [""; 0]
    );
    let blocked = site.passes(18, &[(REPEATER, Some(9.0))]).sky.blocked;
    assert_eq!(
        blocked[0],
        "On 70 cm, something seems to block the east up to 20°. The satellite was heard there on 0 of 40 passes."
    );
    assert!(blocked.iter().all(|sentence| !sentence.contains("west")));
}

#[test]
fn five_silent_days_are_an_alarm_for_as_long_as_they_last_and_four_are_none() {
    let mut site = Site::new("");
    let mut silence = |count, cnr_db| {
        site.passes(count, &[(REPEATER, cnr_db), (PACKET, Some(9.0))])
            .alarms
            .remove(0)
            .silence
    };
    assert_eq!(silence(10, Some(9.0)), None);
    assert_eq!(silence(4 * PASSES_PER_DAY, None), None);
    let alarm = silence(PASSES_PER_DAY, None).unwrap();
    assert!(
        alarm.contains("on 70 cm have been silent since 2026-11-14 22:00"),
        "{alarm}"
    );
    assert_eq!(silence(200 * PASSES_PER_DAY, None), Some(alarm));
    assert_eq!(silence(1, Some(9.0)), None);
}

#[test]
fn an_antenna_that_fails_at_the_end_of_a_campaign_is_reported_too() {
    let mut site = Site::new("");
    site.passes(10, &[(REPEATER, Some(9.0))]);
    (0..40).for_each(|_| _ = site.picture_pass(Some(9.0)));
    assert!(
        site.passes(20, &[(REPEATER, None)]).alarms[0]
            .silence
            .is_some()
    );
}

#[test]
fn silence_is_no_alarm_if_the_daemon_was_off_or_the_beacon_was_always_rare() {
    let mut site = Site::new("");
    site.passes(10, &[(REPEATER, Some(9.0))]);
    site.passes(4, &[(REPEATER, None)]);
    site.now += TimeDelta::days(10);
    assert_eq!(site.passes(8, &[(REPEATER, None)]).alarms[0].silence, None);

    let mut site = Site::new("");
    for _ in 0..4 {
        site.passes(9, &[(REPEATER, None)]);
        site.passes(1, &[(REPEATER, Some(9.0))]);
    }
    assert_eq!(site.passes(24, &[(REPEATER, None)]).alarms[0].silence, None);
    assert!(
        site.passes(24, &[(REPEATER, None)]).alarms[0]
            .silence
            .is_some()
    );
}

#[test]
fn masked_minutes_are_no_silence_and_no_part_of_the_map() {
    let mut site = Site::new("");
    site.passes(10, &[(REPEATER, Some(9.0))]);
    let before = site.log.clone();
    site.config.horizon = Horizon::new(vec![(0.0, 60.0)]);
    let findings = site.passes(40, &[(REPEATER, None)]);
    assert_eq!((&site.log, &findings.alarms[0].silence), (&before, &None));
    assert_eq!(findings.sky.horizon, [(0.0, 60.0)]);
}

#[test]
fn the_map_has_the_strength_where_it_was_heard_and_the_silence_where_it_was_not() {
    let mut site = Site::new("");
    let levels_db = [Some(4.0), Some(12.0), None, Some(6.0)];
    let [.., findings] = levels_db.map(|cnr_db| site.passes(1, &[(REPEATER, cnr_db)]));
    let cell = |azimuth: f64, elevation: f64| {
        let mut cells = findings.sky.cells.iter();
        let found = cells.find(|c| {
            (c.azimuth.0..c.azimuth.1).contains(&azimuth)
                && (c.elevation.0..c.elevation.1).contains(&elevation)
        });
        found.map(|cell| (cell.band.as_str(), cell.passes, cell.heard, cell.cnr_db))
    };
    assert_eq!(cell(243.0, 15.0), Some(("70 cm", 4, 3, Some(6.0))));
    assert_eq!(cell(117.0, 15.0), Some(("70 cm", 4, 0, None)));
    assert_eq!(cell(10.0, 15.0), None);
}

#[test]
fn a_lasting_jump_in_the_noise_is_an_alarm_until_it_ends_or_is_usual() {
    let mut site = Site::new("");
    let is = |floor: NoiseFloor, words: &str| {
        assert!(
            matches!(&floor, NoiseFloor::Jumped(text) if text.contains(words)),
            "{floor:?}"
        )
    };
    assert_eq!(site.noise_after(20, -50.0), NoiseFloor::Steady);
    assert_eq!(site.noise_after(2, -30.0), NoiseFloor::Steady);
    assert_eq!(site.noise_after(9, -48.0), NoiseFloor::Steady);
    is(site.noise_after(3, -40.0), "on 70 cm has risen by 10 dB");
    is(site.noise_after(1, -50.0), "risen");
    is(site.noise_after(6, -40.0), "risen");
    is(site.noise_after(2, -50.0), "risen");
    assert_eq!(site.noise_after(8, -50.0), NoiseFloor::Steady);
    is(site.noise_after(3, -62.0), "fallen by 12 dB");
    assert_eq!(
        site.noise_after(15 * PASSES_PER_DAY, -62.0),
        NoiseFloor::Accepted
    );
}

#[test]
fn a_change_of_gain_is_no_jump_and_automatic_gain_has_no_floor() {
    let mut site = Site::new("");
    site.noise_after(20, -50.0);
    site.config = Site::new("gain_db = 20").config;
    assert_eq!(site.noise_after(5, -65.0), NoiseFloor::Steady);
    site.config = Site::new("gain_db = 'auto'").config;
    site.noise_after(20, -50.0);
    assert_eq!(site.noise_after(5, -30.0), NoiseFloor::Steady);
}

#[test]
fn a_campaign_begins_once_also_across_an_upgrade() {
    let mut log = HearingLog::default();
    let day = |count: i64| at(86_400 * count);
    assert!(!log.begins_campaign("iss", day(0), Some(day(-1))));
    let begins = [1, 3, 9, 9].map(|count| log.begins_campaign("iss", day(count), Some(day(count))));
    assert_eq!(begins, [false, false, true, false]);
    assert!(log.begins_campaign("umka-1", day(9), None));
}

#[test]
fn the_log_survives_a_restart_and_leaves_a_later_version_s_alone() {
    let (mut site, root) = (Site::new(""), tempfile::tempdir().unwrap());
    std::fs::create_dir(root.path().join(archive::STATE_FOLDER)).unwrap();
    site.passes(3, &[(REPEATER, Some(9.0))]);
    site.log.write(root.path()).unwrap();
    assert_eq!(HearingLog::load(root.path()), site.log);
    std::fs::write(path(root.path()), r#"{"format": 2}"#).unwrap();
    assert_eq!(HearingLog::load(root.path()), HearingLog::default());
    site.log.write(root.path()).unwrap();
    assert_eq!(
        std::fs::read(path(root.path())).unwrap(),
        br#"{"format": 2}"#
    );
}
