//! Everything on disk: pictures, pass records and their limits.

pub mod atomic;
mod beacon;
mod catalogue;
mod checkpoint;
mod kept;
pub mod layout;
pub mod lettering;
mod lock;
pub mod measured;
mod mending;
mod open_pass;
pub mod outcome;
mod pass;
mod picture;
mod recovery;
mod rendered;
mod retention;
mod stacks;
#[cfg(test)]
pub mod tests;
mod watch;
mod waterfall;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, Utc};

pub use atomic::{NewerFormat, free_bytes, read_json, write_atomically, write_json, write_new};
pub use beacon::{BeaconPoint, BeaconRecord, SAME_ERROR_PPM, crystal_error_ppm};
pub use catalogue::{Catalogue, Page};
pub use checkpoint::{Checkpoint, CheckpointName};
pub use kept::{KeptSignal, Sample};
pub use layout::{STACKS_FOLDER, STATE_FOLDER};
pub use lock::{InUse, Lock, is_locked};
pub use mending::{Located, list_in_pass, same_reception};
pub use open_pass::OpenPass;
pub use outcome::{Absence, Evidence, Outcome};
pub use pass::{
    Pass, PassId, PassRecord, SAME_PASS_WITHIN, SignalPoint, TrackPoint, band, interference_phrase,
};
pub use picture::{Origin, Picture, PictureRecord, Rendering, encode_png, rounded};
pub use recovery::rescue_checkpoints;
pub use rendered::Rendered;
pub use retention::{Circumstances, Cleanup, Limits, size_bytes};
pub use sstv::stored::FORMAT;
pub use stacks::{Stack, StackRecord, StackSource, stacks};
pub use watch::{WatchRecord, is_watch_day, rescue_watch_picture};
pub use waterfall::Waterfall;

/// An archive that this process alone writes passes to.
#[derive(Clone)]
pub struct Archive {
    root: PathBuf,
    lock: Arc<Mutex<Option<Lock>>>,
}

impl Archive {
    /// Creates the folder if need be, locks it, and finishes what a crash left undone.
    pub fn open(root: &Path) -> Result<Self> {
        let archive = Self {
            root: root.to_owned(),
            lock: Arc::default(),
        };
        archive.keep_lock()?;
        archive.recover();
        Ok(archive)
    }

    /// Takes the lock anew if the folder is no longer the one that was locked, and says if it did.
    pub fn keep_lock(&self) -> Result<bool> {
        let mut lock = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        if lock.as_ref().is_some_and(Lock::is_in_place) {
            return Ok(false);
        }
        let state = self.root.join(STATE_FOLDER);
        atomic::create_folder(&state).with_context(|| {
            format!(
                "cannot create {}; set the output directory to a folder that this user may write to",
                state.display()
            )
        })?;
        *lock = None;
        *lock = Some(Lock::for_daemon(&self.root)?);
        Ok(true)
    }

    /// Finishes the passes that are marked as open. None may be in progress.
    pub fn recover(&self) {
        recovery::recover(&self.root);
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

    /// Records a pass that nobody listened to.
    pub fn record_pass(&self, record: PassRecord, absence: Absence) -> Result<PassRecord> {
        open_pass::record_unheard(&self.root, record, absence)
    }

    /// Deletes what the limits ask for.
    pub fn enforce(&self, limits: &Limits, circumstances: &Circumstances) -> Result<Cleanup> {
        let lock = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        let is_ours = lock.as_ref().is_some_and(Lock::is_in_place);
        drop(lock);
        ensure!(
            is_ours,
            "{} has been replaced, so nothing is deleted",
            self.root.display()
        );
        Ok(retention::enforce(&self.root, limits, circumstances))
    }
}
