//! Every form that elements are published in, told apart by content.

use std::fmt;

use chrono::{DateTime, NaiveDateTime, Utc};
use serde::Deserializer;
use serde::de::{SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::config::{decode_text, parse_time};
use orbit::{Elements, MeanElements, parse_catalogue_number};

/// The fields of an OMM that SGP4 needs.
const OMM_FIELDS: [&str; 9] = [
    "NORAD_CAT_ID",
    "EPOCH",
    "MEAN_MOTION",
    "ECCENTRICITY",
    "INCLINATION",
    "RA_OF_ASC_NODE",
    "ARG_OF_PERICENTER",
    "MEAN_ANOMALY",
    "BSTAR",
];
/// Several times what the size limit leaves room for in real OMMs.
const MAX_XML_NODES: u32 = 2_000_000;

#[derive(Clone, Debug, Default)]
pub(crate) struct Listing {
    pub elements: Vec<Elements>,
    /// What is wrong with the first set that had to be skipped.
    pub damage: Option<String>,
}

impl Listing {
    fn add(&mut self, place: fmt::Arguments, set: Result<Elements, String>) {
        match set {
            Ok(elements) => self.elements.push(elements),
            Err(why) if self.damage.is_none() => self.damage = Some(format!("{place}: {why}")),
            Err(_) => {}
        }
    }
}

/// An empty listing is a source's own word that it has nothing; an error is anything else without elements.
pub(crate) fn parse(bytes: &[u8]) -> Result<Listing, String> {
    let text = decode_text(bytes);
    let start = text.trim_start();
    let mut listing = Listing::default();
    let has = |word| {
        text.lines()
            .take(200)
            .any(|line| line.to_ascii_uppercase().contains(word))
    };
    if start.is_empty() {
        return Err("it is empty".into());
    } else if start.starts_with("No GP data found") || start.trim_end() == "[]" {
        return Ok(listing);
    } else if start.starts_with('<') {
        xml(start, &mut listing)?;
    } else if start.starts_with(['[', '{']) && !text.contains("\n1 ") {
        json(&text, &mut listing)
            .map_err(|error| format!("its JSON is damaged or cut off ({error})"))?;
    } else if !has("NORAD_CAT_ID") {
        tle(&text, &mut listing);
    } else if let Some(header_line) = text.lines().position(is_csv_header) {
        csv(&text, header_line, &mut listing);
    } else {
        kvn(&text, &mut listing);
    }
    if listing.elements.is_empty() {
        return Err(listing
            .damage
            .unwrap_or_else(|| "it holds no TLE or OMM".into()));
    }
    Ok(listing)
}

/// Bare, with names, or inside a bulletin's prose.
fn tle(text: &str, listing: &mut Listing) {
    // A bulletin's key has lines like "1 AAAAAU 00", which this passes over.
    let is_line = |line: &str, start: &str| {
        let number = line.strip_prefix(start).and_then(|rest| rest.get(..5));
        number.and_then(parse_catalogue_number).is_some()
    };
    let text = text.replace('\u{a0}', " ");
    let lines = (1..).zip(text.lines().map(str::trim));
    let mut lines = lines.filter(|(_, line)| !line.is_empty()).peekable();
    while let Some((number, first)) = lines.next() {
        if is_line(first, "1 ") {
            let set = match lines.next_if(|(_, line)| is_line(line, "2 ")) {
                Some((_, second)) => Elements::from_tle(first, second).map_err(|e| e.to_string()),
                None => Err("the TLE has no second line".into()),
            };
            listing.add(format_args!("line {number}"), set);
        }
    }
}

fn json(text: &str, listing: &mut Listing) -> serde_json::Result<()> {
    /// Takes one object at a time: a whole catalogue as JSON values would fill a Pi's memory.
    struct Objects<'a>(&'a mut Listing);

    impl<'de> Visitor<'de> for Objects<'_> {
        type Value = ();

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a list of objects")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut objects: A) -> Result<(), A::Error> {
            let mut number = 0;
            while let Some(object) = objects.next_element()? {
                number += 1;
                self.0
                    .add(format_args!("object {number}"), json_object(&object));
            }
            Ok(())
        }
    }

    if text.trim_start().starts_with('[') {
        let mut reader = serde_json::Deserializer::from_str(text);
        reader.deserialize_seq(Objects(listing))?;
        return reader.end();
    }
    for (number, object) in (1..).zip(serde_json::Deserializer::from_str(text).into_iter()) {
        listing.add(format_args!("object {number}"), json_object(&object?));
    }
    Ok(())
}

/// An OMM with numbers (CelesTrak) or strings (Space-Track), or a TLE in an object (SatNOGS).
fn json_object(object: &Map<String, Value>) -> Result<Elements, String> {
    let line = |key| object.get(key).and_then(Value::as_str);
    if let (Some(first), Some(second)) = (line("tle1"), line("tle2")) {
        return Elements::from_tle(first, second).map_err(|error| error.to_string());
    }
    let mut omm = Omm::default();
    for (key, value) in object {
        match value {
            Value::String(text) => omm.set(key, text),
            Value::Number(number) => omm.set(key, &number.to_string()),
            _ => {}
        }
    }
    omm.elements()
}

fn xml(text: &str, listing: &mut Listing) -> Result<(), String> {
    if !text.contains("NORAD_CAT_ID") {
        return Err("it is a web page or other XML, not elements".into());
    }
    let options = roxmltree::ParsingOptions {
        nodes_limit: MAX_XML_NODES,
        ..Default::default()
    };
    let document = roxmltree::Document::parse_with_options(text, options)
        .map_err(|error| format!("its XML is damaged or cut off ({error})"))?;
    let mut segments: Vec<Omm> = Vec::new();
    for node in document.descendants() {
        match (node.tag_name().name(), segments.last_mut()) {
            ("segment", _) => segments.push(Omm::default()),
            (name, Some(omm)) => omm.set(name, node.text().unwrap_or("")),
            _ => {}
        }
    }
    for (number, omm) in (1..).zip(segments) {
        listing.add(format_args!("segment {number}"), omm.elements());
    }
    Ok(())
}

fn is_csv_header(line: &str) -> bool {
    let line = line.to_ascii_uppercase();
    line.contains("NORAD_CAT_ID") && line.contains("EPOCH")
}

fn csv(text: &str, header_line: usize, listing: &mut Listing) {
    let table = text.splitn(header_line + 1, '\n').last().unwrap_or("");
    let header = table.lines().next().unwrap_or("");
    let count = |delimiter: &u8| header.bytes().filter(|byte| byte == delimiter).count();
    let mut rows = csv::ReaderBuilder::new()
        .delimiter(b",;\t|".iter().copied().max_by_key(count).unwrap_or(b','))
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(table.as_bytes())
        .into_records()
        .flatten()
        .filter(|row| row.iter().any(|field| !field.is_empty()));
    let names = rows.next().unwrap_or_default();
    for row in rows.filter(|row| *row != names) {
        let mut omm = Omm::default();
        names
            .iter()
            .zip(&row)
            .for_each(|(name, value)| omm.set(name, value));
        // A number that has lost its end is still a number.
        let last_name = names.iter().take(row.len()).last().unwrap_or("");
        let set = if row.len() < names.len() && Omm::index(last_name).is_some() {
            Err("the row is cut off".into())
        } else {
            omm.elements()
        };
        let line = row.position().map_or(0, csv::Position::line) + header_line as u64;
        listing.add(format_args!("line {line}"), set);
    }
}

fn kvn(text: &str, listing: &mut Listing) {
    let (mut omm, mut first_line) = (Omm::default(), 1);
    for (number, line) in (1..).zip(text.split_inclusive('\n')) {
        // An unfinished line may hold a number that has lost its end.
        let Some((key, value)) = line
            .strip_suffix('\n')
            .and_then(|line| line.split_once('='))
        else {
            continue;
        };
        if key.trim() == "CCSDS_OMM_VERS" && omm != Omm::default() {
            listing.add(format_args!("line {first_line}"), omm.elements());
            (omm, first_line) = (Omm::default(), number);
        }
        // A unit may follow in brackets.
        omm.set(key.trim(), value.split('[').next().unwrap_or(""));
    }
    listing.add(format_args!("line {first_line}"), omm.elements());
}

/// The text of each of `OMM_FIELDS`.
#[derive(Default, PartialEq)]
struct Omm([String; OMM_FIELDS.len()]);

impl Omm {
    fn index(name: &str) -> Option<usize> {
        OMM_FIELDS
            .iter()
            .position(|field| field.eq_ignore_ascii_case(name))
    }

    fn set(&mut self, name: &str, value: &str) {
        if let Some(index) = Self::index(name) {
            self.0[index] = value.trim().chars().take(64).collect();
        }
    }

    fn field<T>(&self, name: &str, read: impl Fn(&str) -> Option<T>) -> Result<T, String> {
        match Self::index(name).map_or("", |index| &self.0[index]) {
            "" => Err(format!("{name} is missing")),
            text => read(text).ok_or_else(|| format!("{name} cannot be {text:?}")),
        }
    }

    fn elements(&self) -> Result<Elements, String> {
        // A spreadsheet may have saved it with decimal commas.
        let decimal = |text: &str| text.replace(',', ".").parse().ok();
        Elements::new(MeanElements {
            norad_id: self.field("NORAD_CAT_ID", parse_catalogue_number)?,
            epoch: self
                .field("EPOCH", epoch)
                .map_err(|why| why + " (it must read like 2026-06-17T04:32:52)")?,
            revolutions_per_day: self.field("MEAN_MOTION", decimal)?,
            eccentricity: self.field("ECCENTRICITY", decimal)?,
            inclination_deg: self.field("INCLINATION", decimal)?,
            ascending_node_deg: self.field("RA_OF_ASC_NODE", decimal)?,
            argument_of_perigee_deg: self.field("ARG_OF_PERICENTER", decimal)?,
            mean_anomaly_deg: self.field("MEAN_ANOMALY", decimal)?,
            bstar: self.field("BSTAR", decimal)?,
        })
        .map_err(|error| error.to_string())
    }
}

/// With a month and day, or a day of the year. One that has lost its seconds is useless.
fn epoch(text: &str) -> Option<DateTime<Utc>> {
    let by_day_of_year = NaiveDateTime::parse_from_str(text.trim_end_matches('Z'), "%Y-%jT%T%.f");
    let time = by_day_of_year
        .map(|time| time.and_utc())
        .or(parse_time(text));
    time.ok().filter(|_| text.matches(':').count() >= 2)
}
