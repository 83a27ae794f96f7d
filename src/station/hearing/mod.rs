//! What the station has heard over the last weeks, and what that says of whether it works.
//!
//! It has a file of its own, as the disk limits delete the records of silent passes first.

mod alarms;
mod cell;
mod log;
mod sky;
#[cfg(test)]
mod tests;
mod verdict;

use std::path::{Path, PathBuf};

use anyhow::Result;
use chrono::{DateTime, Utc};
use tracing::warn;

pub use self::alarms::{Alarms, NoiseFloor};
pub use self::log::HearingLog;
use super::status::{SkyMap, Verdict};
use crate::archive;
use crate::config::Config;
use crate::pipeline::writer::StateFile;

#[derive(Clone, Debug, Default)]
pub struct Findings {
    pub verdict: Verdict,
    pub sky: SkyMap,
    /// For each receiver, in the configuration's order.
    pub alarms: Vec<Alarms>,
}

impl HearingLog {
    /// The station can do without it, so a damaged file is only a warning.
    pub fn load(root: &Path) -> Self {
        Self::read(root).unwrap_or_else(|error| {
            warn!("{error:#}; the verdict starts afresh");
            Self::default()
        })
    }

    pub fn read(root: &Path) -> Result<Self> {
        match path(root).try_exists() {
            Ok(false) => Ok(Self::default()),
            _ => archive::read_json(&path(root)),
        }
    }

    pub fn findings(&self, config: &Config, now: DateTime<Utc>) -> Findings {
        let series = self.configured(config);
        Findings {
            verdict: verdict::verdict(&series, config, now),
            sky: sky::map(&series, &config.horizon, now),
            alarms: (config.receivers.iter())
                .map(|receiver| Alarms::of(receiver, &series, now))
                .collect(),
        }
    }
}

impl StateFile for HearingLog {
    fn write(&self, root: &Path) -> Result<()> {
        super::saved_state::write_unless_newer(&path(root), self)
    }
}

fn path(root: &Path) -> PathBuf {
    root.join(archive::STATE_FOLDER).join("hearing.json")
}
