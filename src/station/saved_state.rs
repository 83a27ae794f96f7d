//! What the station remembers from one run to the next.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::Result;
use chrono::{DateTime, Utc};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::scheduler::Settled;
use super::status::Heard;
use crate::archive::{self, NewerFormat, SAME_ERROR_PPM};
use crate::config::Receiver;
use crate::pipeline::writer::StateFile;

const FORMAT: u32 = 1;
/// Their median outvotes a satellite that is off frequency, and follows a new dongle within a pass.
const ERRORS_KEPT: usize = 5;
/// No search reaches further, so anything beyond is a mistake.
const LARGEST_ERROR_PPM: f64 = 150.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedState {
    format: u32,
    pub settled: Settled,
    pub heard: BTreeMap<String, Heard>,
    /// The latest measurements for each source, whatever correction was configured at the time.
    crystal_errors_ppm: BTreeMap<String, Vec<f64>>,
    /// The sources whose measurements only one transmitter could explain. Older files have none.
    #[serde(default)]
    sure_sources: BTreeSet<String>,
    /// How late it is at least, for a station that has no orbital elements to prove it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub proven_time: Option<DateTime<Utc>>,
}

impl Default for SavedState {
    fn default() -> Self {
        Self {
            format: FORMAT,
            settled: Settled::new(),
            heard: BTreeMap::new(),
            crystal_errors_ppm: BTreeMap::new(),
            sure_sources: BTreeSet::new(),
            proven_time: None,
        }
    }
}

impl SavedState {
    /// The station can do without it, so a damaged file is only a warning.
    pub fn load(root: &Path) -> Self {
        let path = path(root);
        if !path.exists() {
            return Self::default();
        }
        archive::read_json(&path).unwrap_or_else(|error| {
            warn!("{error:#}; passes before now get no record");
            Self::default()
        })
    }

    /// How fast the receiver's crystal runs, beyond its configured correction.
    pub fn error_ppm(&self, receiver: &Receiver) -> Option<f64> {
        let mut errors = (self.crystal_errors_ppm.get(&receiver.source.key()))?.clone();
        errors.sort_by(f64::total_cmp);
        let error_ppm = errors.get(errors.len() / 2)? - receiver.settings.ppm;
        (error_ppm.abs() < LARGEST_ERROR_PPM).then_some(error_ppm)
    }

    pub fn sure_error_ppm(&self, receiver: &Receiver) -> Option<f64> {
        let is_sure = self.sure_sources.contains(&receiver.source.key());
        self.error_ppm(receiver).filter(|_| is_sure)
    }

    /// Forgets an error that may have come from taking one transmitter for another.
    pub fn doubt_error(&mut self, receiver: &Receiver, possible_ppm: &[f64]) {
        let is_possible = |known: f64| {
            possible_ppm
                .iter()
                .any(|ppm| (ppm - known).abs() < SAME_ERROR_PPM)
        };
        if self.sure_error_ppm(receiver).is_none()
            && self.error_ppm(receiver).is_some_and(is_possible)
        {
            self.crystal_errors_ppm.remove(&receiver.source.key());
        }
    }

    /// For an error that only one transmitter can explain.
    pub fn learn_error(&mut self, receiver: &Receiver, error_ppm: f64) {
        if error_ppm.abs() < LARGEST_ERROR_PPM {
            let source = receiver.source.key();
            let errors = self.crystal_errors_ppm.entry(source.clone()).or_default();
            if self.sure_sources.insert(source) {
                errors.clear();
            }
            errors.push(error_ppm + receiver.settings.ppm);
            errors.drain(..errors.len().saturating_sub(ERRORS_KEPT));
        }
    }
}

impl StateFile for SavedState {
    fn write(&self, root: &Path) -> Result<()> {
        write_unless_newer(&path(root), self)
    }
}

/// A later version's file is left alone.
pub(super) fn write_unless_newer<T: Serialize + DeserializeOwned>(
    path: &Path,
    state: &T,
) -> Result<()> {
    match archive::read_json::<T>(path) {
        Err(error) if error.is::<NewerFormat>() => Ok(()),
        _ => archive::write_json(path, state),
    }
}

fn path(root: &Path) -> PathBuf {
    root.join(archive::STATE_FOLDER).join("station.json")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::station::testing::scene;

    #[test]
    fn an_error_that_may_be_a_mix_up_is_forgotten_or_replaced_and_a_sure_one_stays() {
        let receiver = &scene("[receiver]\nsource = 'rtlsdr'", &[(0, "", &[437.55e6])])
            .config
            .receivers[0];
        let old = r#"{"format": 1, "settled": {}, "heard": {}, "crystal_errors_ppm": {"rtlsdr": [-57, -57, -57]}}"#;
        let old: SavedState = serde_json::from_str(old).unwrap();
        assert_eq!(
            (old.error_ppm(receiver), old.sure_error_ppm(receiver)),
            (Some(-57.0), None)
        );

        let mut state = old.clone();
        state.doubt_error(receiver, &[0.2, -56.9]);
        assert_eq!(state.error_ppm(receiver), None);

        let mut state = old;
        state.learn_error(receiver, 1.0);
        state.doubt_error(receiver, &[1.0, -56.0]);
        assert_eq!(state.sure_error_ppm(receiver), Some(1.0));
    }
}
