//! Everything on disk: pictures, pass records and their limits.

pub mod atomic;
mod catalogue;
mod checkpoint;
mod kept;
pub mod layout;
pub mod lettering;
mod lock;
pub mod measured;
mod open_pass;
mod pass;
mod picture;
mod recovery;
mod retention;
mod stacks;
#[cfg(test)]
pub mod tests;
mod waterfall;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use chrono::{DateTime, Utc};

pub use atomic::{NewerFormat, free_bytes, read_json, write_atomically, write_json, write_new};
pub use catalogue::{Catalogue, Page};
pub use kept::{KeptSignal, Sample};
pub use layout::{STACKS_FOLDER, STATE_FOLDER};
pub use lock::is_locked;
pub use open_pass::OpenPass;
pub use pass::{Listening, Outcome, Pass, PassRecord, SignalPoint, TrackPoint};
pub use picture::{Origin, Picture, PictureRecord, Rendering, encode_png, rounded, save_picture};
pub use retention::{Cleanup, Limits};
pub use stacks::{Stack, StackRecord, StackSource, stacks};
pub use waterfall::Waterfall;

/// The version of every format in the archive.
pub const FORMAT: u32 = 1;

/// An archive that this process alone writes passes to.
#[derive(Clone)]
pub struct Archive {
    root: PathBuf,
    _lock: Arc<lock::Lock>,
}

impl Archive {
    /// Creates the folder if need be, locks it, and finishes what a crash left undone.
    pub fn open(root: &Path) -> Result<Self> {
        let state = root.join(STATE_FOLDER);
        atomic::create_folder(&state).with_context(|| {
            format!(
                "cannot create {}; set the output directory to a folder that this user may write to",
                state.display()
            )
        })?;
        let lock = lock::Lock::for_daemon(root)?;
        recovery::recover(root);
        Ok(Self {
            root: root.to_owned(),
            _lock: Arc::new(lock),
        })
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Whether the pass at about these times has a record.
    pub fn has_pass(&self, satellite: &str, aos: DateTime<Utc>, los: DateTime<Utc>) -> bool {
        pass::find(&self.root, satellite, aos, los).is_some()
    }

    /// Opens the pass's folder. A pass that already has a record carries on in that one.
    pub fn begin_pass(&self, record: PassRecord) -> Result<OpenPass> {
        OpenPass::begin(&self.root, record)
    }

    /// Records a pass that nobody listened to, with the outcome and detail that `record` holds.
    pub fn record_pass(&self, record: PassRecord) -> Result<PassRecord> {
        open_pass::record_unheard(&self.root, record)
    }

    /// Deletes what the limits ask for.
    pub fn enforce(&self, limits: &Limits, now: DateTime<Utc>) -> Result<Cleanup> {
        let free_bytes = free_bytes(&self.root)
            .with_context(|| format!("cannot measure the free space of {}", self.root.display()))?;
        Ok(self.enforce_given(limits, now, free_bytes))
    }

    /// The same, on a disk that is taken to have this much room.
    pub fn enforce_given(&self, limits: &Limits, now: DateTime<Utc>, free_bytes: u64) -> Cleanup {
        retention::enforce(&self.root, limits, now, free_bytes)
    }
}
