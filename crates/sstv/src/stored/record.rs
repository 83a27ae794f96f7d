//! A received picture's record, and where it came from.

use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::FORMAT;
use crate::{ColourRange, Denoise, Mode, Placement, Reception, Slip};

/// The first so many show what is wrong, and keep the record small.
const MOST_SLIPS: usize = 100;

/// What is known of where a reception came from.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    /// The time at which the input began, from which `offset_s` counts.
    pub time_zero: Option<DateTime<Utc>>,
    /// The satellite's ID, or the watch's.
    pub satellite: Option<String>,
    pub satellite_name: Option<String>,
    pub is_watch: bool,
    pub frequency_hz: Option<u64>,
    /// The station's Maidenhead locator.
    pub locator: Option<String>,
    /// The name of the file that was decoded.
    pub recording: Option<String>,
}

/// How measurements become a PNG.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Rendering {
    /// `None` takes the range that the signal shows.
    pub colour_range: Option<ColourRange>,
    pub denoise: Denoise,
}

/// The JSON beside a picture. `docs/formats.md` describes each field.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PictureRecord {
    pub format: u32,
    pub mode: Mode,
    pub width: u32,
    pub height: u32,
    pub start: Option<DateTime<Utc>>,
    pub offset_s: f64,
    pub satellite: Option<String>,
    pub satellite_name: Option<String>,
    /// Whether those two are a watch's ID and name.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub watch: bool,
    pub frequency_hz: Option<u64>,
    pub locator: Option<String>,
    pub recording: Option<String>,
    pub rows_received: u32,
    pub complete: bool,
    pub placement: Placement,
    pub cnr_db: Option<f64>,
    pub frequency_error_hz: Option<f64>,
    pub deviation_hz: Option<f64>,
    pub clock_error_ppm: f64,
    pub tone_offset_hz: f64,
    #[serde(default)]
    pub slips: Vec<SlipRecord>,
    pub fsk_id: Option<String>,
    pub colour_range: ColourRange,
    pub denoise: Denoise,
    /// Whether it was rescued from a checkpoint after a crash.
    pub recovered: bool,
    /// Why it is worse than it could be, or its sender is in doubt, a sentence each.
    #[serde(default)]
    pub warnings: Vec<String>,
}

/// A place where the recorder or the receiver lost samples, or added some.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SlipRecord {
    pub offset_s: f64,
    pub added_s: f64,
}

impl PictureRecord {
    pub fn new(reception: &Reception, origin: &Origin, rendering: Rendering) -> Self {
        let mode = reception.measurements.mode;
        let offset_s = rounded(reception.offset_s, 3).unwrap_or(0.0);
        let offset = TimeDelta::try_milliseconds((offset_s * 1e3).round() as i64);
        let start = origin.time_zero.zip(offset);
        let start = start.and_then(|(zero, offset)| zero.checked_add_signed(offset));
        let signal = reception.signal.as_ref();
        let slip = |slip: &Slip| {
            Some(SlipRecord {
                offset_s: rounded(slip.offset_s, 3)?,
                added_s: rounded(slip.added_s, 4)?,
            })
        };
        Self {
            format: FORMAT,
            mode,
            width: mode.width(),
            height: mode.height(),
            start: start.map(|time| time.round_subsecs(3)),
            offset_s,
            satellite: origin.satellite.clone(),
            satellite_name: origin.satellite_name.clone(),
            watch: origin.is_watch,
            frequency_hz: origin.frequency_hz,
            locator: origin.locator.clone(),
            recording: origin.recording.clone(),
            rows_received: reception.rows_received,
            complete: reception.complete,
            placement: reception.placement,
            cnr_db: signal.and_then(|signal| rounded(signal.cnr_db, 1)),
            frequency_error_hz: signal.and_then(|signal| rounded(signal.frequency_error_hz, 0)),
            deviation_hz: signal.and_then(|signal| rounded(signal.deviation_hz, 0)),
            clock_error_ppm: rounded(reception.clock_error_ppm, 1).unwrap_or(0.0),
            tone_offset_hz: rounded(reception.tone_offset_hz, 1).unwrap_or(0.0),
            slips: reception
                .slips
                .iter()
                .filter_map(slip)
                .take(MOST_SLIPS)
                .collect(),
            fsk_id: reception.fsk_id.clone(),
            colour_range: rendering.colour_range.unwrap_or(reception.colour_range),
            denoise: rendering.denoise,
            recovered: false,
            warnings: Vec::new(),
        }
    }

    /// What the owner should know of its slips, if it has any.
    pub fn slip_warning(&self) -> Option<String> {
        let times = match self.slips.len() {
            0 => return None,
            1 => "once".to_owned(),
            MOST_SLIPS => format!("at least {MOST_SLIPS} times"),
            count => format!("{count} times"),
        };
        Some(format!(
            "samples were lost or added {times} during a picture; \
             the usual causes are a busy computer and a poor USB or network link"
        ))
    }
}

/// `None` for what JSON cannot hold.
pub fn rounded(value: impl Into<f64>, decimals: i32) -> Option<f64> {
    let scale = 10f64.powi(decimals);
    Some((value.into() * scale).round() / scale + 0.0).filter(|value| value.is_finite())
}
