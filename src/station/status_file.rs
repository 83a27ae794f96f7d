//! The daemon's status on disk, where `sstvd status` finds it.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::Status;
use crate::archive;
use crate::pipeline::writer::StateFile;

pub fn read(root: &Path) -> Result<Status> {
    archive::read_json(&path(root))
}

impl StateFile for Status {
    fn write(&self, root: &Path) -> Result<()> {
        let path = path(root);
        // A full disk has no room for a second copy, but must not pass for a healthy station.
        archive::write_json(&path, self).inspect_err(|_| _ = overwrite(&path, self))
    }
}

fn overwrite(path: &Path, status: &Status) -> Result<()> {
    let mut file = File::options().write(true).open(path)?;
    // Without the sky tracks and map it fits into the room that the file already has.
    let mut brief = status.clone();
    brief.sky.cells.clear();
    let current = brief
        .current_passes
        .iter_mut()
        .map(|current| &mut current.pass);
    current
        .chain(&mut brief.next_pass)
        .for_each(|pass| pass.track.clear());
    let mut text = serde_json::to_vec(&brief)?;
    text.resize(
        text.len().max(usize::try_from(file.metadata()?.len())?),
        b' ',
    );
    Ok(file.write_all(&text)?)
}

fn path(root: &Path) -> PathBuf {
    root.join(archive::STATE_FOLDER).join("status.json")
}
