//! A picture's three files: made in memory, which takes time, and then written, which takes a disk.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sstv::{Measurements, Reception};

use super::atomic::{self, cannot_write};
use super::layout::{self, MEASURED_EXTENSION};
use super::picture::{Origin, Picture, PictureRecord, Rendering, encode_png};
use super::{checkpoint, measured};

pub struct Rendered {
    record: PictureRecord,
    measured: Vec<u8>,
    png: Vec<u8>,
}

impl Rendered {
    pub fn new(reception: &Reception, origin: &Origin, rendering: Rendering) -> Result<Self> {
        Self::of(
            PictureRecord::new(reception, origin, rendering),
            &reception.measurements,
        )
    }

    pub(super) fn of(record: PictureRecord, measurements: &Measurements) -> Result<Self> {
        Ok(Self {
            png: encode_png(&measurements.render(record.colour_range, record.denoise))?,
            measured: measured::encode(&record, measurements)?,
            record,
        })
    }

    pub fn record(&self) -> &PictureRecord {
        &self.record
    }

    /// Writes it into any folder, under a name that nothing there has, and drops its checkpoints.
    pub fn save(&self, folder: &Path) -> Result<Picture> {
        let picture = self.write(folder)?;
        checkpoint::drop_for(folder, &self.record);
        Ok(picture)
    }

    /// The measurements go first. They claim the name, and after a crash the rest is made from them.
    pub(super) fn write(&self, folder: &Path) -> Result<Picture> {
        atomic::create_folder(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        let measured = claim_name(folder, &self.record.stem(), &self.measured)?;
        let (path, record) = (measured.with_extension("png"), self.record.clone());
        if let Err(error) = self.publish(&path) {
            let _ = atomic::remove(&path);
            let _ = atomic::remove(&measured);
            return Err(error);
        }
        Ok(Picture { path, record })
    }

    /// Finishes a save that got as far as the measurements.
    pub(super) fn complete(measured: &Path) -> Result<()> {
        let (record, measurements) = measured::read(measured)?;
        Self::of(record, &measurements)?.publish(&measured.with_extension("png"))
    }

    fn publish(&self, path: &Path) -> Result<()> {
        atomic::write_atomically(path, &self.png).with_context(|| cannot_write(path))?;
        atomic::write_json(&path.with_extension("json"), &self.record)
    }
}

fn claim_name(folder: &Path, stem: &str, measured: &[u8]) -> Result<PathBuf> {
    let mut names = layout::numbered(stem).map(|stem| folder.join(stem));
    loop {
        let name = names.next().context("no free name is left")?;
        let taken = |extension| name.with_extension(extension).symlink_metadata().is_ok();
        if ["png", "json", MEASURED_EXTENSION].into_iter().any(taken) {
            continue;
        }
        let path = name.with_extension(MEASURED_EXTENSION);
        match atomic::write_new(&path, measured) {
            Ok(()) => return Ok(path),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            Err(error) => return Err(error).context(cannot_write(&path)),
        }
    }
}
