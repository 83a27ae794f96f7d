//! The two-line format.
//!
//! The `sgp4` crate's reader refuses lines that amateur sources publish (blank or padded
//! fields that the model does not need) and can panic on a damaged checksum digit.

use std::ops::Range;

use chrono::{NaiveDate, NaiveTime, TimeDelta};

use super::{ElementsError, MeanElements};

const LINE_LENGTH: usize = 69;
/// Alpha-5's first character, from 10 up. I and O look too much like digits.
const ALPHA_5: &str = "ABCDEFGHJKLMNPQRSTUVWXYZ";

/// Reads a catalogue number, plain or Alpha-5 (A0000 is 100000).
pub fn parse_catalogue_number(text: &str) -> Option<u32> {
    // Spreadsheets make 25544 into 25544.0.
    let text = text.trim();
    let text = text.strip_suffix(".0").unwrap_or(text);
    let (first, rest) = text.split_at_checked(1)?;
    if !rest.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    match ALPHA_5.find(first) {
        Some(index) if rest.len() == 4 => {
            Some((index as u32 + 10) * 10_000 + rest.parse::<u32>().ok()?)
        }
        _ => text.parse().ok(),
    }
}

pub(super) fn parse(line1: &str, line2: &str) -> Result<MeanElements, ElementsError> {
    let (first, second) = (Line::new(line1, '1')?, Line::new(line2, '2')?);
    let norad_id = first.field("catalogue number", 2..7, parse_catalogue_number)?;
    if second.field("catalogue number", 2..7, parse_catalogue_number)? != norad_id {
        return Err(ElementsError(
            "the two lines are of different satellites".into(),
        ));
    }
    let decimal = |text: &str| text.parse::<f64>().ok();
    Ok(MeanElements {
        norad_id,
        epoch: first.field("epoch", 18..32, epoch)?.and_utc(),
        bstar: first.field("drag term", 53..61, exponential)?,
        inclination_deg: second.field("inclination", 8..16, decimal)?,
        ascending_node_deg: second.field("ascending node", 17..25, decimal)?,
        eccentricity: second.field("eccentricity", 26..33, decimal)? * 1e-7,
        argument_of_perigee_deg: second.field("perigee", 34..42, decimal)?,
        mean_anomaly_deg: second.field("mean anomaly", 43..51, decimal)?,
        revolutions_per_day: second.field("mean motion", 52..63, decimal)?,
    })
}

/// A line of the right length, with a good checksum.
struct Line<'a>(&'a str);

impl<'a> Line<'a> {
    fn new(text: &'a str, number: char) -> Result<Self, ElementsError> {
        let text = text.trim();
        let bad = |what: &str| Err(ElementsError(format!("TLE line {number} {what}")));
        if !text.starts_with(number) {
            return bad("does not start with its number");
        }
        if !text.is_ascii() || text.len() != LINE_LENGTH {
            return bad("is not 69 plain characters long");
        }
        let (body, check) = text.split_at(LINE_LENGTH - 1);
        let weight = |c: char| c.to_digit(10).unwrap_or(u32::from(c == '-'));
        if check.parse() != Ok(body.chars().map(weight).sum::<u32>() % 10) {
            return bad("fails its checksum");
        }
        Ok(Self(text))
    }

    fn field<T>(
        &self,
        name: &str,
        columns: Range<usize>,
        read: impl Fn(&str) -> Option<T>,
    ) -> Result<T, ElementsError> {
        let text = self.0[columns].trim();
        read(text).ok_or_else(|| ElementsError(format!("the {name} cannot be {text:?}")))
    }
}

/// `YYDDD.DDDDDDDD`, in the years 1957 to 2056.
fn epoch(text: &str) -> Option<chrono::NaiveDateTime> {
    let (year, day) = text.split_at_checked(2)?;
    let year: i32 = year.parse().ok()?;
    let day: f64 = day.trim().parse().ok()?;
    let year = year + if year < 57 { 2000 } else { 1900 };
    let new_year = NaiveDate::from_yo_opt(year, 1)?.and_time(NaiveTime::MIN);
    (0.0..368.0)
        .contains(&day)
        .then(|| new_year + TimeDelta::microseconds(((day - 1.0) * 86_400e6).round() as i64))
}

/// `-12345-4` is -0.12345e-4.
fn exponential(text: &str) -> Option<f64> {
    if text.is_empty() {
        return Some(0.0);
    }
    let (mantissa, exponent) = text.split_at_checked(text.len().checked_sub(2)?)?;
    let sign = if mantissa.starts_with('-') { "-" } else { "" };
    let digits = mantissa.trim_start_matches(['+', '-']);
    format!("{sign}0.{digits}e{}", exponent.trim()).parse().ok()
}
