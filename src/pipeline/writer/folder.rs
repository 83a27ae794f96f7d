//! Writes pictures, and no records, straight into a folder.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::job::{Job, Store};
use crate::archive;
use crate::pipeline::life::Stage;

pub struct FolderWriter {
    folder: PathBuf,
    /// Locked, shared, for as long as the folder's checkpoints may be of pictures in progress.
    lock: Option<File>,
}

impl FolderWriter {
    /// Makes pictures of the checkpoints that a killed process left there.
    pub fn open(folder: &Path) -> io::Result<Self> {
        std::fs::create_dir_all(folder)?;
        tempfile::tempfile_in(folder)?;
        let mut writer = Self {
            folder: folder.to_owned(),
            lock: None,
        };
        writer.rescue_checkpoints();
        Ok(writer)
    }

    fn rescue_checkpoints(&mut self) {
        self.lock = None;
        let probe = File::open(&self.folder).map(|folder| folder.try_lock());
        if !matches!(probe, Ok(Err(TryLockError::WouldBlock))) {
            archive::rescue_checkpoints(&self.folder);
        }
        self.lock = File::open(&self.folder)
            .ok()
            .filter(|folder| folder.try_lock_shared().is_ok());
    }
}

impl Store for FolderWriter {
    fn handle(&mut self, job: Job) {
        match job {
            // If the disk is at fault, saving the picture will say so.
            Job::Checkpoint(_, name, Some(checkpoint)) => _ = checkpoint.write(&self.folder, &name),
            Job::Checkpoint(_, name, None) => _ = name.remove(&self.folder),
            Job::Save(mut unsaved) => {
                let saved = unsaved.picture.write(&self.folder);
                let saved = saved.inspect(|_| _ = unsaved.life.checkpoint.remove(&self.folder));
                unsaved.life.reach(match saved {
                    Ok(picture) => Stage::Saved(Arc::new(picture)),
                    Err(error) => Stage::Lost(format!("{error:#}")),
                });
            }
            Job::Flush => self.rescue_checkpoints(),
            _ => {}
        }
    }
}
