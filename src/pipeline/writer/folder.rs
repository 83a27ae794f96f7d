//! Writes pictures, and no records, straight into a folder.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::job::{Job, Report, Store};
use crate::archive;

pub struct FolderWriter<R> {
    folder: PathBuf,
    /// Locked, shared, for as long as the folder's checkpoints may be of pictures in progress.
    lock: Option<File>,
    report: R,
}

impl<R: Fn(Report)> FolderWriter<R> {
    /// Makes pictures of the checkpoints that a killed process left there.
    pub fn open(folder: &Path, report: R) -> io::Result<Self> {
        std::fs::create_dir_all(folder)?;
        tempfile::tempfile_in(folder)?;
        let mut writer = Self {
            folder: folder.to_owned(),
            lock: None,
            report,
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

impl<R: Fn(Report) + Send + 'static> Store for FolderWriter<R> {
    fn handle(&mut self, job: Job) {
        match job {
            // If the disk is at fault, saving the picture will say so.
            Job::Checkpoint(_, checkpoint) => _ = checkpoint.write(&self.folder),
            Job::Save(_, picture) => (self.report)(match picture.save(&self.folder) {
                Ok(picture) => Report::Saved(Box::new(picture)),
                Err(error) => Report::Fault(Some(format!("{error:#}"))),
            }),
            Job::Flush => self.rescue_checkpoints(),
            _ => {}
        }
    }
}
