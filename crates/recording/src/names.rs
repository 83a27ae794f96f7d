//! What SDR programs and phones say in the names of their recordings.

use chrono::{DateTime, NaiveDateTime, TimeZone, Utc};
use regex_lite::Regex;

use super::{Content, Facts, RawFormat};

/// Each may capture `time`, `centre` with its `unit`, `rate` and `kind`.
struct Pattern {
    regex: &'static str,
    time_format: &'static str,
    is_local_time: bool,
}

const PATTERNS: [Pattern; 11] = [
    // SDR#, HDSDR, and the audio that sstvd keeps.
    Pattern {
        regex: r"(?<time>\d{8}_\d{6})Z_(?<centre>\d+(\.\d+)?)(?<unit>[km]?)Hz(_(?<kind>IQ|RF|AF))?",
        time_format: "%Y%m%d_%H%M%S",
        is_local_time: false,
    },
    // SDR++.
    Pattern {
        regex: r"(?<kind>baseband|audio)_(?<centre>\d+)Hz_(?<time>\d\d-\d\d-\d\d_\d\d-\d\d-\d{4})",
        time_format: "%H-%M-%S_%d-%m-%Y",
        is_local_time: true,
    },
    // gqrx, whose audio has no rate in its name.
    Pattern {
        regex: r"gqrx_(?<time>\d{8}_\d{6})_(?<centre>\d+)(_(?<rate>\d+)_(?<kind>fc))?",
        time_format: "%Y%m%d_%H%M%S",
        is_local_time: false,
    },
    // SatDump.
    Pattern {
        regex: r"(?<time>\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d)(-(?<millis>\d{3}))?_(?<rate>\d+)(?<kind>SPS)_(?<centre>\d+)Hz",
        time_format: "%Y-%m-%d_%H-%M-%S",
        is_local_time: false,
    },
    // KiwiSDR.
    Pattern {
        regex: r"(?<time>\d{8}T\d{6})Z_(?<centre>\d{4,})_(.*_)?(?<kind>iq)\.wav$",
        time_format: "%Y%m%dT%H%M%S",
        is_local_time: false,
    },
    // SatNOGS.
    Pattern {
        regex: r"satnogs_\d+_(?<time>\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d)",
        time_format: "%Y-%m-%dT%H-%M-%S",
        is_local_time: false,
    },
    // SDRangel.
    Pattern {
        regex: r"\.(?<time>\d{4}-\d\d-\d\dT\d\d_\d\d_\d\d)_(?<millis>\d{3})",
        time_format: "%Y-%m-%dT%H_%M_%S",
        is_local_time: false,
    },
    // SDRconnect, whose clock is not documented.
    Pattern {
        regex: r"SDRconnect_(?<kind>IQ|AUDIO)_(?<time>\d{8}_\d{6})_(?<centre>\d+)Hz",
        time_format: "%Y%m%d_%H%M%S",
        is_local_time: true,
    },
    // ISO 8601, from anybody's script.
    Pattern {
        regex: r"(?<time>\d{8}T\d{6})Z",
        time_format: "%Y%m%dT%H%M%S",
        is_local_time: false,
    },
    // Google's camera.
    Pattern {
        regex: r"^PXL_(?<time>\d{8}_\d{6})(?<millis>\d{3})",
        time_format: "%Y%m%d_%H%M%S",
        is_local_time: false,
    },
    // Other phones.
    Pattern {
        regex: r"(^|\D)(?<time>20\d{6}_\d{6})([^\dZ]|$)",
        time_format: "%Y%m%d_%H%M%S",
        is_local_time: true,
    },
];

/// `local` is the time zone of programs that do not use UTC.
pub fn read(name: &str, local: &impl TimeZone) -> Facts {
    let format = match extension(name).as_str() {
        "cu8" => Some(RawFormat::Cu8),
        "cs8" | "ci8" => Some(RawFormat::Cs8),
        "cs16" | "ci16" => Some(RawFormat::Cs16),
        "cs32" | "ci32" => Some(RawFormat::Cs32),
        "cf32" | "fc32" | "cfile" => Some(RawFormat::Cf32),
        _ => None,
    };
    let named = PATTERNS
        .iter()
        .find_map(|pattern| pattern.read(name, local));
    Facts {
        format,
        ..Facts::default()
    }
    .or(named.unwrap_or_default())
}

/// In lower case, and empty if there is none.
pub(super) fn extension(name: &str) -> String {
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    extension.to_ascii_lowercase()
}

impl Pattern {
    fn read(&self, name: &str, local: &impl TimeZone) -> Option<Facts> {
        let found = Regex::new(&format!("(?i){}", self.regex))
            .ok()?
            .captures(name)?;
        let text = |group| Some(found.name(group)?.as_str().to_ascii_uppercase());
        let number = |group| text(group)?.parse().ok().filter(|n: &f64| n.is_normal());
        let unit_hz = match text("unit").as_deref() {
            Some("K") => 1e3,
            Some("M") => 1e6,
            _ => 1.0,
        };
        let kind = text("kind");
        let millis = chrono::TimeDelta::milliseconds(number("millis").unwrap_or(0.0) as i64);
        Some(Facts {
            format: (kind.as_deref() == Some("FC")).then_some(RawFormat::Cf32),
            content: kind.map(|kind| match kind.as_str() {
                "AF" | "AUDIO" => Content::Audio,
                _ => Content::Iq,
            }),
            rate_hz: number("rate"),
            centre_hz: number("centre").map(|centre| centre * unit_hz),
            start: self.time(&text("time")?, local).map(|time| time + millis),
            is_zone_assumed: self.is_local_time,
            is_doppler_free: false,
        })
    }

    fn time(&self, text: &str, local: &impl TimeZone) -> Option<DateTime<Utc>> {
        let time = NaiveDateTime::parse_from_str(text, self.time_format).ok()?;
        match self.is_local_time {
            // The hour that a clock change repeats is better unknown than wrong.
            true => Some(local.from_local_datetime(&time).single()?.to_utc()),
            false => Some(time.and_utc()),
        }
    }
}
