//! Gets orbital elements from files and the web, and keeps the last good ones.

mod age;
mod cache;
mod fetch;
mod formats;
mod policy;
mod store;
#[cfg(test)]
mod tests;

use anyhow::bail;
use chrono::{DateTime, Utc};

use crate::config::{Config, ConfigError, Satellite};
use crate::orbit::Elements;
pub(crate) use age::{Staleness, age_warning};
pub(crate) use fetch::{Fetch, FetchError, Https};
pub(crate) use store::Store;

/// Of a file or a download. CelesTrak's list of all active satellites fits.
const SIZE_LIMIT_MB: u64 = 16;

/// The error for the first enabled satellite that every source has been found to lack.
pub(crate) fn unknown_satellite(config: &Config, store: &Store) -> Option<ConfigError> {
    let satellite = config
        .enabled_satellites()
        .find(|s| store.lacks(s.norad_id))?;
    Some(ConfigError::new(
        satellite.norad_id_place.clone(),
        format!("NORAD number {} is not in the elements", satellite.norad_id),
        format!(
            "correct it, add a source that has it to [elements] in {}, or set `enabled = false`",
            config.path.display()
        ),
    ))
}

/// The elements that best fit a recording made at `time`.
pub(crate) fn for_recording(
    config: &Config,
    satellite: &Satellite,
    time: DateTime<Utc>,
) -> anyhow::Result<Elements> {
    let (id, now) = (satellite.norad_id, Utc::now());
    let mut store = Store::visit(config);
    let fits = store
        .nearest(id, time)
        .is_some_and(|near| age::is_fresh(near, time));
    let problems = store
        .refresh(
            if fits { &[] } else { std::slice::from_ref(&id) },
            now,
            &mut Https::default(),
        )
        .problems;
    let Some(elements) = store.nearest(id, time) else {
        let why: String = problems
            .iter()
            .map(|problem| format!(" ({problem})"))
            .collect();
        bail!(
            "{}: there are no elements for NORAD number {id}{why}; add a source that has them to [elements] in {}",
            satellite.norad_id_place,
            config.path.display()
        );
    };
    if let Some(warning) = age_warning(elements, time) {
        tracing::warn!(
            "the elements of {} are {:.0} days from the recording, so its Doppler correction may \
             be wrong; list a file with elements of that day in [elements]",
            satellite.name,
            warning.days.abs()
        );
    }
    Ok(elements.clone())
}
