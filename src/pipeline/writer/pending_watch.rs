//! A watch's pictures, on disk as soon as the disk allows.

use std::collections::{BTreeSet, VecDeque};
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use super::job::Unsaved;
use super::pending_pass::STOPPED_UNSAVED;
use crate::archive::{Checkpoint, CheckpointName, WatchRecord, rescue_watch_picture};
use crate::pipeline::life::Stage;

pub struct PendingWatch {
    pub record: WatchRecord,
    unsaved: VecDeque<Unsaved>,
    /// Those of pictures that may yet be saved.
    checkpoints: BTreeSet<CheckpointName>,
    /// Those of pictures that are saved, or were none.
    stale_checkpoints: Vec<CheckpointName>,
    /// Those that are all that is left of their pictures.
    lost_checkpoints: Vec<CheckpointName>,
}

impl PendingWatch {
    pub fn new(record: WatchRecord) -> Self {
        Self {
            record,
            unsaved: VecDeque::new(),
            checkpoints: BTreeSet::new(),
            stale_checkpoints: Vec::new(),
            lost_checkpoints: Vec::new(),
        }
    }

    /// Whether it has no picture under way.
    pub fn is_done(&self) -> bool {
        self.checkpoints.is_empty() && self.unsaved.is_empty()
    }

    pub fn checkpoint(
        &mut self,
        root: &Path,
        name: CheckpointName,
        checkpoint: Option<Checkpoint>,
    ) -> Result<()> {
        let Some(checkpoint) = checkpoint else {
            self.stale_checkpoints.extend(self.checkpoints.take(&name));
            return self.write(root);
        };
        self.checkpoints.insert(name.clone());
        checkpoint.write(&self.record.open(root)?, &name)
    }

    pub fn add(&mut self, mut picture: Unsaved) {
        picture.life.reach(Stage::Rendered);
        self.unsaved.push_back(picture);
    }

    pub fn lose(&mut self, name: &CheckpointName) {
        self.lost_checkpoints.extend(self.checkpoints.take(name));
    }

    /// At a stop. The next write makes pictures of the checkpoints.
    pub fn give_up(&mut self) {
        self.lost_checkpoints
            .extend(std::mem::take(&mut self.checkpoints));
        for Unsaved { mut life, .. } in std::mem::take(&mut self.unsaved) {
            life.reach(Stage::Lost(STOPPED_UNSAVED.to_owned()));
        }
    }

    /// Writes whatever is not yet on disk. After an error it can be called again.
    pub fn write(&mut self, root: &Path) -> Result<()> {
        while let Some(Unsaved { life, picture, .. }) = self.unsaved.front_mut() {
            let saved = self.record.save(root, picture)?;
            self.stale_checkpoints
                .extend(self.checkpoints.take(&life.checkpoint));
            life.reach(Stage::Saved(Arc::new(saved)));
            self.unsaved.pop_front();
        }
        while let Some(name) = self.stale_checkpoints.last() {
            name.remove(&self.record.open(root)?)?;
            self.stale_checkpoints.pop();
        }
        // One that cannot be rescued now is tried again at the next start.
        for name in std::mem::take(&mut self.lost_checkpoints) {
            let rescued = rescue_watch_picture(&self.record.open(root)?, &name);
            _ = rescued.inspect_err(|error| tracing::warn!("{error:#}"));
        }
        Ok(())
    }
}
