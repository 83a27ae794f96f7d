//! What the station remembers from one run to the next.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::scheduler::Settled;
use super::status::Heard;
use crate::archive::{self, NewerFormat};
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
}

impl Default for SavedState {
    fn default() -> Self {
        Self {
            format: FORMAT,
            settled: Settled::new(),
            heard: BTreeMap::new(),
            crystal_errors_ppm: BTreeMap::new(),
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
        let mut errors = (self.crystal_errors_ppm.get(&receiver.source.to_string()))?.clone();
        errors.sort_by(f64::total_cmp);
        let error_ppm = errors.get(errors.len() / 2)? - receiver.settings.ppm;
        (error_ppm.abs() < LARGEST_ERROR_PPM).then_some(error_ppm)
    }

    pub fn learn_error(&mut self, receiver: &Receiver, error_ppm: f64) {
        if error_ppm.abs() < LARGEST_ERROR_PPM {
            let errors = self.crystal_errors_ppm.entry(receiver.source.to_string());
            let errors = errors.or_default();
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
