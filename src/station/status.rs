//! What the station is doing, for `sstvd status`, systemd, the web page and metrics.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

/// A snapshot of the running station.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub format: u32,
    /// The version of sstvd.
    pub version: String,
    pub started: DateTime<Utc>,
    /// Renewed twice a second in a pass, and every few seconds otherwise.
    pub updated: DateTime<Utc>,
    /// One line that says what is going on.
    pub summary: String,
    /// Empty when all is well.
    pub problems: Vec<Problem>,
    pub receivers: Vec<ReceiverStatus>,
    pub satellites: Vec<SatelliteStatus>,
    /// The passes under way, whether or not a receiver is free for them.
    pub current_passes: Vec<CurrentPass>,
    pub next_pass: Option<Pass>,
    #[serde(default)]
    pub watches: Vec<WatchStatus>,
    /// Unknown until the archive has been measured.
    pub disk: Option<DiskStatus>,
    pub totals: Totals,
    /// Whether the station will get pictures, judged by what it has heard.
    #[serde(default)]
    pub verdict: Verdict,
    #[serde(default)]
    pub sky: SkyMap,
}

impl Status {
    pub const FORMAT: u32 = 1;

    /// Whether the next pass can be expected to work.
    pub fn is_healthy(&self) -> bool {
        self.problems
            .iter()
            .all(|problem| problem.severity == Severity::Warning)
    }
}

/// Something that the operator should know. `kind` and `subject` identify it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Problem {
    pub kind: ProblemKind,
    /// The receiver's name, or the satellite's or watch's ID; empty for the station as a whole.
    pub subject: String,
    pub severity: Severity,
    /// The cause and, where one is known, the fix.
    pub message: String,
    pub since: DateTime<Utc>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ProblemKind {
    ReceiverDown,
    /// Clipping, or a dead input.
    ReceiverInput,
    NoElements,
    StaleElements,
    LowDisk,
    /// The archive cannot be written.
    Archive,
    /// A reload was refused.
    Config,
    Clock,
    Rotator,
    /// A flowgraph failed.
    Decoder,
    /// The receiver may be mistuned.
    ReceiverTuning,
    /// The archive's disk or folder was changed under the daemon.
    ArchiveReplaced,
    /// The archive's disk does not answer.
    ArchiveStalled,
    /// Beacons that used to be heard have not been for days.
    BeaconsSilent,
    /// The noise floor has jumped, up or down.
    NoiseFloor,
    /// A command for the start or end of a pass failed.
    PassCommand,
    /// rigctld does not tune the radio.
    RadioControl,
    /// The computer or the network did not keep up with the latest pass.
    TooSlow,
    /// A picture of the latest pass could not be saved.
    PictureLost,
    /// A shared receiver could not be taken from its other program.
    ReceiverNotTaken,
    /// Or it could not be given back.
    ReceiverNotGivenBack,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Warning,
    /// Passes or pictures are being lost.
    Error,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReceiverStatus {
    pub name: String,
    pub state: ReceiverState,
    pub centre_hz: Option<f64>,
    /// The crystal error that pictures have shown, beyond the configured `ppm`.
    pub error_ppm: Option<f64>,
    /// The minute in which it last delivered samples, in this run.
    #[serde(default)]
    pub last_seen: Option<DateTime<Utc>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReceiverState {
    /// Closed between passes.
    Idle,
    /// Shared, and left to the other program between passes.
    Lent,
    Starting,
    Receiving,
    Down,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SatelliteStatus {
    pub id: String,
    pub name: String,
    pub norad_id: u32,
    pub elements_epoch: Option<DateTime<Utc>>,
    pub last_heard: Option<Heard>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WatchStatus {
    pub id: String,
    pub name: String,
    pub frequency_hz: f64,
    /// "FM", "USB" or "LSB".
    pub modulation: String,
    /// None while no receiver delivers samples for it.
    pub channel: Option<ChannelStatus>,
    /// Why it has no channel, to follow "because".
    pub waiting: Option<String>,
}

/// When and where a satellite last sent SSTV.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Heard {
    pub time: DateTime<Utc>,
    pub frequency_hz: f64,
}

/// A predicted pass. Angles are in degrees.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pass {
    /// The satellite's ID.
    pub satellite: String,
    pub name: String,
    pub aos: DateTime<Utc>,
    pub los: DateTime<Utc>,
    pub max_elevation: f64,
    /// The horizon mask hides all of it.
    #[serde(default)]
    pub behind_horizon: bool,
    pub frequencies_hz: Vec<f64>,
    /// From rise to set, evenly spaced in time.
    pub track: Vec<SkyPoint>,
}

impl Pass {
    /// How high it goes, in words.
    pub fn height(&self) -> String {
        let hidden = if self.behind_horizon {
            " but behind your horizon"
        } else {
            ""
        };
        format!("up to {:.0}°{hidden}", self.max_elevation)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SkyPoint {
    pub time: DateTime<Utc>,
    pub azimuth: f64,
    pub elevation: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CurrentPass {
    #[serde(flatten)]
    pub pass: Pass,
    pub azimuth: f64,
    pub elevation: f64,
    pub range_km: f64,
    /// Pictures on disk so far.
    pub pictures: u32,
    /// Empty while no receiver delivers samples for it.
    pub channels: Vec<ChannelStatus>,
    /// Those being monitored. Whether a signal there is the satellite's is decided after the pass.
    #[serde(default)]
    pub beacons: Vec<ChannelStatus>,
}

/// A downlink or a watch that is being listened to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChannelStatus {
    /// The key of its live waterfall and picture. Never used twice by one daemon.
    pub id: u64,
    pub receiver: String,
    pub frequency_hz: f64,
    pub doppler_hz: f64,
    /// It comes from a radio on a sound card, so it has no CNR, offset or waterfall.
    #[serde(default)]
    pub is_audio: bool,
    /// In 15 kHz. None while no carrier is heard.
    pub cnr_db: Option<f32>,
    /// Of the carrier from its predicted frequency.
    pub offset_hz: Option<f32>,
    pub tone_hz: Option<f32>,
    pub picture: Option<PictureProgress>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PictureProgress {
    /// The mode's ID.
    pub mode: String,
    pub start: DateTime<Utc>,
    pub rows_received: u32,
    pub rows: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DiskStatus {
    pub archive_bytes: u64,
    pub free_bytes: u64,
}

/// Counted since the daemon started.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub passes: u64,
    /// Those of them without a picture that were mostly not listened to.
    pub passes_missed: u64,
    pub pictures: u64,
    pub receiver_faults: u64,
    pub decoder_faults: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    pub grade: Grade,
    pub sentence: String,
    /// What the evidence cannot show, a sentence each.
    pub limits: Vec<String>,
}

/// From worst to best.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Grade {
    /// Too little has been listened to.
    #[default]
    Unknown,
    /// Nothing is heard where something should be.
    Silent,
    /// Pictures have come, through a receiver that measures no strength.
    Heard,
    Weak,
    Noisy,
    Clear,
}

/// Strength by direction, over the latest passes. Angles are in degrees.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SkyMap {
    /// Only those that were listened to.
    pub cells: Vec<SkyCell>,
    /// The configured skyline, as azimuth and elevation; empty without one.
    pub horizon: Vec<(f64, f64)>,
    /// Where something seems to be in the way, a sentence each.
    #[serde(default)]
    pub blocked: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SkyCell {
    /// Such as "70 cm". Each band has cells of its own.
    pub band: String,
    /// From and to.
    pub azimuth: (f64, f64),
    pub elevation: (f64, f64),
    /// The passes that were listened to in it, and how many of them were heard there.
    pub passes: u32,
    pub heard: u32,
    /// The median of those passes' peaks, in 15 kHz.
    pub cnr_db: Option<f32>,
}
