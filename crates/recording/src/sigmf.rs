//! SigMF: raw samples, described by a JSON file beside them.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, NaiveDateTime, TimeDelta, Utc};
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::input::Input;
use super::pcm::{Encoding, Layout, Pcm};
use super::{Content, Facts};

const META: &str = "sigmf-meta";
const DATA: &str = "sigmf-data";
const MOST_META_BYTES: u64 = 16 << 20;

#[derive(Deserialize)]
struct Meta {
    global: Global,
    #[serde(default)]
    captures: Vec<Capture>,
}

#[derive(Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:sample_rate")]
    rate_hz: Option<f64>,
    #[serde(rename = "core:num_channels")]
    channels: Option<f64>,
    #[serde(rename = "core:recorder")]
    recorder: Option<String>,
    #[serde(rename = "core:dataset")]
    dataset: Option<PathBuf>,
    #[serde(rename = "core:offset", default, deserialize_with = "whole_number")]
    first_index: u64,
}

#[derive(Deserialize, Default)]
struct Capture {
    #[serde(
        rename = "core:sample_start",
        default,
        deserialize_with = "whole_number"
    )]
    index: u64,
    #[serde(rename = "core:frequency")]
    centre_hz: Option<f64>,
    #[serde(rename = "core:datetime")]
    time: Option<String>,
    #[serde(
        rename = "core:header_bytes",
        default,
        deserialize_with = "whole_number"
    )]
    header_bytes: u64,
}

/// Some programs write every number with a decimal point.
fn whole_number<'de, D: Deserializer<'de>>(json: D) -> Result<u64, D::Error> {
    match f64::deserialize(json)? {
        number if number >= 0.0 && number.fract() == 0.0 => Ok(number as u64),
        number => Err(D::Error::custom(format!("{number} is not a count"))),
    }
}

/// The description and the samples, if `path` is either of them.
pub(super) fn pair(path: &Path) -> Option<(PathBuf, PathBuf)> {
    let extension = path.extension()?.to_str()?;
    let is_sigmf = [META, DATA]
        .iter()
        .any(|known| known.eq_ignore_ascii_case(extension));
    let sibling = |extension: &str| {
        let upper = path.with_extension(extension.to_ascii_uppercase());
        if upper.exists() {
            upper
        } else {
            path.with_extension(extension)
        }
    };
    is_sigmf.then(|| (sibling(META), sibling(DATA)))
}

pub(super) fn open(meta_path: &Path, data_path: &Path) -> Result<(Pcm, Facts)> {
    let mut json = Vec::new();
    File::open(meta_path)
        .and_then(|file| file.take(MOST_META_BYTES + 1).read_to_end(&mut json))
        .with_context(|| format!("cannot read {}", meta_path.display()))?;
    ensure!(
        json.len() as u64 <= MOST_META_BYTES,
        "its description is over {} MB; remove the annotations",
        MOST_META_BYTES >> 20
    );
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&json);
    let Meta { global, captures } =
        serde_json::from_slice(json).context("its description is not valid SigMF")?;
    let (layout, content) = layout(&global.datatype).with_context(|| {
        format!(
            "core:datatype {:?} is not a SigMF type such as cf32_le",
            global.datatype
        )
    })?;
    ensure!(
        global.channels.unwrap_or(1.0) == 1.0,
        "it holds several channels; extract the one with the signal"
    );

    let unknown = Capture::default();
    let first = captures.first().unwrap_or(&unknown);
    let is_retuned =
        |later: &Capture| later.centre_hz.is_some() && later.centre_hz != first.centre_hz;
    if captures.iter().any(is_retuned) {
        tracing::warn!("{meta_path:?} changes frequency; only its first one is used");
    }
    let facts = Facts {
        format: None,
        content: Some(content),
        rate_hz: global.rate_hz,
        centre_hz: first.centre_hz.filter(|hz| *hz > 0.0),
        start: captures.iter().find_map(|capture| capture.start(&global)),
        is_zone_assumed: false,
        is_doppler_free: global.recorder.as_deref() == Some("sstvd"),
    };

    // The standard allows a bare file name only.
    let dataset = global.dataset.as_deref().and_then(Path::file_name);
    let data_path = dataset.map_or(data_path.into(), |name| meta_path.with_file_name(name));
    let mut input = Input::open(&data_path)
        .with_context(|| format!("its samples should be in {}", data_path.display()))?;
    input.skip(first.header_bytes)?;
    let length_bytes = input
        .length_bytes
        .map(|bytes| bytes.saturating_sub(first.header_bytes));
    Ok((Pcm::new(input, layout, length_bytes), facts))
}

impl Capture {
    /// The time of the file's first sample.
    fn start(&self, global: &Global) -> Option<DateTime<Utc>> {
        let text = self.time.as_deref()?;
        let without_zone = || Some(text.parse::<NaiveDateTime>().ok()?.and_utc());
        let time = text.parse::<DateTime<Utc>>().ok().or_else(without_zone)?;
        let before_s = match self.index.saturating_sub(global.first_index) {
            0 => 0.0,
            samples => samples as f64 / global.rate_hz?,
        };
        time.checked_sub_signed(TimeDelta::try_milliseconds((before_s * 1e3) as i64)?)
    }
}

fn layout(datatype: &str) -> Option<(Layout, Content)> {
    let (kind, order) = datatype.split_once('_').unwrap_or((datatype, "le"));
    let (channels, content, encoding) = match kind.split_at_checked(1)? {
        ("c", encoding) => (2, Content::Iq, encoding),
        ("r", encoding) => (1, Content::Audio, encoding),
        _ => return None,
    };
    let encoding = match encoding {
        "u8" => Encoding::U8,
        "i8" => Encoding::I8,
        "u16" => Encoding::U16,
        "i16" => Encoding::I16,
        "u32" => Encoding::U32,
        "i32" => Encoding::I32,
        "f32" => Encoding::F32,
        "f64" => Encoding::F64,
        _ => return None,
    };
    let is_big_endian = match order {
        "le" => false,
        "be" => true,
        _ => return None,
    };
    Some((
        Layout {
            encoding,
            is_big_endian,
            channels,
        },
        content,
    ))
}
