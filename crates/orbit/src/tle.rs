//! The two-line format, through the `sgp4` crate's reader.

use chrono::SubsecRound;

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
    let (first, second) = (checked(line1, '1')?, checked(line2, '2')?);
    // Amateur sources leave blanks for zeros and in fields that the model does not need. The
    // reader refuses both.
    let (epoch, sign) = (&first[18..32], &first[53..54]);
    let [drag, eccentricity] = [&first[54..61], &second[26..33]].map(|f| f.replace(' ', "0"));
    let [first, second] = [
        format!(
            "{}U          {epoch}  .00000000  00000-0 {sign}{drag} 0    0",
            &first[..7]
        ),
        format!("{}{eccentricity}{}    0", &second[..26], &second[33..63]),
    ]
    .map(|body| format!("{body}{}", checksum(&body)));
    let tle = sgp4::Elements::from_tle(None, first.as_bytes(), second.as_bytes())
        .map_err(|error| ElementsError(error.to_string()))?;
    Ok(MeanElements {
        norad_id: tle.norad_id as u32,
        epoch: tle.datetime.and_utc().round_subsecs(6),
        revolutions_per_day: tle.mean_motion,
        eccentricity: tle.eccentricity,
        inclination_deg: tle.inclination,
        ascending_node_deg: tle.right_ascension,
        argument_of_perigee_deg: tle.argument_of_perigee,
        mean_anomaly_deg: tle.mean_anomaly,
        bstar: tle.drag_term,
    })
}

fn checked(line: &str, number: char) -> Result<&str, ElementsError> {
    let line = line.trim();
    let fault = match line {
        _ if !line.starts_with(number) => "does not start with its number",
        _ if !line.is_ascii() || line.len() != LINE_LENGTH => "is not 69 plain characters long",
        _ if line[68..].parse() != Ok(checksum(&line[..68])) => "fails its checksum",
        _ => return Ok(line),
    };
    Err(ElementsError(format!("TLE line {number} {fault}")))
}

fn checksum(body: &str) -> u32 {
    let weight = |c: char| c.to_digit(10).unwrap_or(u32::from(c == '-'));
    body.chars().map(weight).sum::<u32>() % 10
}
