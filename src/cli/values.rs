//! Times and frequencies on the command line, with a word where one may not be what was meant.

use chrono::{DateTime, Utc};

use crate::config;

pub(super) fn time(text: &str) -> Result<DateTime<Utc>, String> {
    if text.trim().eq_ignore_ascii_case("now") {
        return Ok(Utc::now());
    }
    let time = config::parse_time(text)?;
    // Only a time of day that has no zone yet can take one.
    let has_no_zone = config::parse_time(&format!("{}+01:00", text.trim())).is_ok();
    if has_no_zone {
        tracing::info!(
            "taking {} as UTC; for another zone add its offset, such as +01:00",
            text.trim()
        );
    }
    Ok(time)
}

pub(super) fn frequency_hz(text: &str) -> Result<f64, String> {
    let hertz = config::parse_frequency_hz(text)?;
    if let Some(doubt) = config::frequency_doubt(hertz) {
        tracing::warn!("{doubt}");
    }
    Ok(hertz)
}

pub(super) fn locator(text: &str) -> Result<String, String> {
    let text = text.trim();
    let place = orbit::Observer::from_locator(text, 0.0);
    place
        .map(|_| text.to_owned())
        .ok_or("write it as JO22 or JO22dc".into())
}
