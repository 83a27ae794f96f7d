//! Writes pictures, and no records, straight into a folder.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use tracing::info;

use super::job::{Job, Store};
use crate::archive::{self, Located, Picture, Rendered, measured};
use crate::pipeline::life::Stage;

const MOST_AT_ONCE: usize = 16;

pub struct FolderWriter {
    folder: PathBuf,
    /// Locked, shared, for as long as the folder's checkpoints may be of pictures in progress.
    lock: Option<File>,
    /// Of this run's pictures, those that a later one may begin together with.
    saved: Vec<PathBuf>,
}

impl FolderWriter {
    /// Makes pictures of the checkpoints that a killed process left there.
    pub fn open(folder: &Path) -> io::Result<Self> {
        std::fs::create_dir_all(folder)?;
        tempfile::tempfile_in(folder)?;
        let mut writer = Self {
            folder: folder.to_owned(),
            lock: None,
            saved: Vec::new(),
        };
        writer.rescue_checkpoints();
        Ok(writer)
    }

    /// One reception is one picture: the later decoding stays, unless it has less.
    fn save(&self, picture: &Rendered) -> Result<Picture> {
        let (new, measurements) = picture.stored()?;
        let Some((path, record, theirs)) =
            archive::same_reception(&self.folder, &new, &measurements, &self.saved)
        else {
            return picture.write(&self.folder);
        };
        let is_equal =
            record == new && measured::fingerprint(&theirs) == measured::fingerprint(&measurements);
        let has_less = new.rows_received < record.rows_received
            || new.start.is_none() && record.start.is_some()
            || new.satellite.is_none() && record.satellite.is_some();
        if has_less || is_equal && crate::stack::export::has_end(&path) {
            info!(
                "this reception is there already, and {} is left as it is",
                path.display()
            );
            return Ok(Picture { path, record });
        }
        let old = Located::of(&path)?;
        let removed = crate::stack::remove(&old)?;
        let saved = picture.write(path.parent().unwrap_or(&self.folder));
        let saved = saved.inspect_err(|_| _ = crate::stack::restore(&old))?;
        archive::list_in_pass(&saved.path)?;
        let (path, removed) = (path.display(), removed.display());
        info!("this reception was there already; it replaces {path}, which is moved to {removed}");
        Ok(saved)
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
                let saved = self.save(&unsaved.picture);
                let saved = saved.inspect(|_| _ = unsaved.life.checkpoint.remove(&self.folder));
                self.saved
                    .extend(saved.iter().map(|picture| picture.path.clone()));
                self.saved
                    .drain(..self.saved.len().saturating_sub(MOST_AT_ONCE));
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
