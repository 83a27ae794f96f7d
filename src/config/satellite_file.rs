//! `satellites/*.toml`.

use std::path::Path;

use chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta, Utc};

use super::reader::{Document, Result, Schema, Section, Value};
use super::{
    Beacon, ConfigError, Downlink, Place, Receiver, Satellite, Window, downlink, parse_frequency_hz,
};
use orbit::parse_catalogue_number;

pub(super) const SCHEMA: Schema = &[
    (
        "",
        &[
            "format",
            "name",
            "norad_id",
            "enabled",
            "min_elevation",
            "priority",
            "window",
            "downlink",
            "beacon",
        ],
    ),
    ("window", &["from", "until"]),
    (
        "downlink",
        &["frequency_hz", "flowgraph", "mode", "deviation_hz"],
    ),
    ("beacon", &["name", "frequency_hz"]),
];

const DEFAULT_FLOWGRAPH: &str = "fm";
const MOST_BEACONS: usize = 8;

/// Without `receivers`, the satellite is switched off.
pub(super) fn read(file: &Path, text: &str, receivers: Option<&[Receiver]>) -> Result<Satellite> {
    let id = id_of(file)?;
    let document = Document::parse(file, text, SCHEMA)?;
    let top = document.top()?;
    let enabled = top.flag("enabled", true)? && receivers.is_some();
    let norad_id = top.required("norad_id", "norad_id = 25544")?;
    let windows = top.sections("window")?;
    Ok(Satellite {
        id: id.to_owned(),
        name: top.optional("name", Value::name)?.unwrap_or(id).to_owned(),
        norad_id: norad_id.parsed(catalogue_number)?,
        norad_id_place: norad_id.place(),
        enabled,
        min_elevation_deg: top.number("min_elevation", -5.0..=89.0)?.unwrap_or(0.0),
        priority: top
            .optional("priority", |value| value.whole(-1000..=1000))?
            .unwrap_or(0) as i32,
        windows: windows.iter().map(window).collect::<Result<_>>()?,
        downlinks: downlinks(&top, receivers.filter(|_| enabled))?,
        beacons: beacons(&top)?,
    })
}

fn id_of(file: &Path) -> Result<&str> {
    let stem = file.file_stem().and_then(|stem| stem.to_str());
    let cause = "this file's name cannot be a satellite's ID";
    checked_id(stem.unwrap_or_default())
        .map_err(|fix| ConfigError::new(Place::file(file), cause, fix))
}

/// An ID names a folder of the archive, and is part of each picture's name. The error is the fix.
pub(super) fn checked_id(id: &str) -> std::result::Result<&str, &'static str> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if id.eq_ignore_ascii_case("stacks") {
        Err("rename it, as the archive keeps its stacks under that name")
    } else if (1..=64).contains(&id.len()) && id.chars().all(is_plain) && !id.starts_with('.') {
        Ok(id)
    } else {
        Err("rename it with at most 64 of a-z, 0-9, - and _, and put the full name in `name`")
    }
}

fn catalogue_number(text: &str) -> std::result::Result<u32, String> {
    parse_catalogue_number(text)
        .filter(|number| *number > 0)
        .ok_or_else(|| format!("{text} is not a catalogue number; write one such as 25544"))
}

pub(super) fn window(section: &Section) -> Result<Window> {
    let from = section.optional("from", |value| value.parsed(parse_time))?;
    let until = section.optional("until", |value| value.parsed(parse_end))?;
    if from.is_none() && until.is_none() {
        return Err(section.error("this window has no dates", "add `from`, `until` or both"));
    }
    let window = Window {
        from: from.unwrap_or(DateTime::<Utc>::MIN_UTC),
        until: until.unwrap_or(DateTime::<Utc>::MAX_UTC),
    };
    if window.from >= window.until {
        return Err(section.error(
            "this window ends before it begins",
            "put `from` before `until`",
        ));
    }
    Ok(window)
}

/// As [`parse_time`], but a date alone means all of that day.
pub(crate) fn parse_end(text: &str) -> std::result::Result<DateTime<Utc>, String> {
    let is_date = text.trim().parse::<NaiveDate>().is_ok();
    Ok(parse_time(text)? + TimeDelta::days(is_date.into()))
}

/// Reads RFC 3339, or a date with or without a time, which is then UTC.
pub(crate) fn parse_time(text: &str) -> std::result::Result<DateTime<Utc>, String> {
    let plain = text.trim().to_uppercase();
    let plain = plain
        .trim_end_matches("UTC")
        .trim_end_matches('Z')
        .trim_end()
        .replacen(' ', "T", 1);
    let zoned = |form| {
        DateTime::parse_from_str(&plain, form)
            .ok()
            .map(|time| time.to_utc())
    };
    let bare = |form| chrono::NaiveDateTime::parse_from_str(&plain, form).ok();
    let midnight = || {
        Some(
            NaiveDate::parse_from_str(&plain, "%F")
                .ok()?
                .and_time(NaiveTime::MIN),
        )
    };
    zoned("%FT%T%.f%#z")
        .or_else(|| zoned("%FT%R%#z"))
        .or_else(|| {
            Some(
                bare("%FT%T%.f")
                    .or(bare("%FT%R"))
                    .or_else(midnight)?
                    .and_utc(),
            )
        })
        .filter(|time| (1957..=2200).contains(&chrono::Datelike::year(time)))
        .ok_or_else(|| {
            format!("{text} is not a time; write it like 2026-11-12 or 2026-11-12T09:30:00Z")
        })
}

/// `receivers` are those that must cover the frequencies, if the satellite is switched on.
fn downlinks(top: &Section, receivers: Option<&[Receiver]>) -> Result<Vec<Downlink>> {
    let is_missed = |hz| receivers.is_some_and(|all| !all.iter().any(|one| one.covers(hz)));
    // A radio that stays on one frequency cannot be expected to cover them all.
    let fixed_hz = (receivers.into_iter().flatten()).find_map(|one| one.fixed_hz);
    let mut downlinks: Vec<Downlink> = Vec::new();
    for section in top.sections("downlink")? {
        let frequency = section.required("frequency_hz", "frequency_hz = 437_550_000")?;
        let frequency_hz = frequency.parsed(parse_frequency_hz)?;
        let megahertz = frequency_hz / 1e6;
        if fixed_hz.is_none() && is_missed(frequency_hz) {
            return Err(frequency.error(
                format!("no receiver covers {megahertz} MHz"),
                "correct it, remove this downlink, or widen a receiver's min_frequency_hz and max_frequency_hz",
            ));
        }
        if downlinks
            .iter()
            .any(|other| other.frequency_hz == frequency_hz)
        {
            let cause = format!("{megahertz} MHz is listed twice");
            return Err(frequency.error(cause, "remove one; without `mode`, every mode is found"));
        }
        downlinks.push(downlink::read(&section, frequency_hz, DEFAULT_FLOWGRAPH)?);
    }
    if downlinks.is_empty() {
        let fix = "add a line [[downlink]], and below it frequency_hz = 437_550_000";
        return Err(top.error("this satellite has no downlink", fix));
    }
    if let Some(fixed_hz) = fixed_hz
        && downlinks.iter().all(|link| is_missed(link.frequency_hz))
    {
        let (radio, first) = (fixed_hz / 1e6, downlinks[0].frequency_hz / 1e6);
        return Err(top.error(
            format!("the radio stays on {radio} MHz, where this satellite has no downlink"),
            format!(
                "make `frequency_hz` in [receiver] \"{first} MHz\", add a [[downlink]], or set `enabled = false`"
            ),
        ));
    }
    Ok(downlinks)
}

/// One that no receiver covers is no mistake: the shipped files have to suit every station.
fn beacons(top: &Section) -> Result<Vec<Beacon>> {
    let mut beacons: Vec<Beacon> = Vec::new();
    for section in top.sections("beacon")? {
        let frequency = section.required("frequency_hz", "frequency_hz = 437_800_000")?;
        let frequency_hz = frequency.parsed(parse_frequency_hz)?;
        if (beacons.iter()).any(|other| other.downlink.frequency_hz == frequency_hz) {
            let cause = format!("{} MHz is listed twice", frequency_hz / 1e6);
            return Err(frequency.error(cause, "remove one"));
        }
        if beacons.len() == MOST_BEACONS {
            let fix = format!("keep the {MOST_BEACONS} that are on the air most");
            return Err(section.error("this satellite has too many beacons", fix));
        }
        beacons.push(Beacon {
            name: section.optional("name", Value::name)?.map(str::to_owned),
            downlink: downlink::read(&section, frequency_hz, DEFAULT_FLOWGRAPH)?,
        });
    }
    Ok(beacons)
}
