//! SDRangel's own format: 32 bytes of header, and pairs of 16-bit or 24-bit integers.

use std::io::Read;

use anyhow::{Context, Result, bail};
use chrono::DateTime;

use super::input::Input;
use super::pcm::{Encoding, Layout, Pcm};
use super::{Content, Facts};

pub(super) const EXTENSION: &str = "sdriq";
const HEADER_BYTES: usize = 32;
/// Early versions counted the time in seconds. As milliseconds, this is in 1973.
const MOST_SECONDS: u64 = 100_000_000_000;

pub(super) fn open(mut input: Input) -> Result<(Pcm, Facts)> {
    const DAMAGED: &str =
        "this .sdriq file's header is damaged; if it has none, add --format and --rate";
    let mut header = [0; HEADER_BYTES];
    input.read_exact(&mut header).context(DAMAGED)?;
    let number = |at: usize, bytes: usize| {
        let digits = header[at..at + bytes].iter().rev();
        digits.fold(0, |number, &byte| number << 8 | u64::from(byte))
    };
    let (rate_hz, centre_hz, time) = (number(0, 4), number(4, 8), number(12, 8));
    let encoding = match number(20, 4) {
        16 => Encoding::I16,
        24 => Encoding::I24In32,
        _ => bail!(DAMAGED),
    };
    let time_ms = if time < MOST_SECONDS {
        1000 * time
    } else {
        time
    };
    let facts = Facts {
        content: Some(Content::Iq),
        rate_hz: Some(rate_hz as f64),
        centre_hz: (centre_hz > 0).then_some(centre_hz as f64),
        start: i64::try_from(time_ms)
            .ok()
            .filter(|&ms| ms > 0)
            .and_then(DateTime::from_timestamp_millis),
        ..Facts::default()
    };
    let length_bytes = (input.length_bytes).map(|all| all.saturating_sub(HEADER_BYTES as u64));
    Ok((
        Pcm::new(input, Layout::little_endian(encoding, 2), length_bytes),
        facts,
    ))
}
