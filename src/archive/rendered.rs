//! A picture's three files: made in memory, which takes time, and then written, which takes a disk.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sstv::Measurements;

use super::atomic::{self, cannot_write};
use super::layout::{self, MEASURED_EXTENSION};
use super::measured;
use super::picture::{Picture, PictureRecord, encode_png, stem};

pub struct Rendered {
    record: PictureRecord,
    measured: Vec<u8>,
    png: Vec<u8>,
}

impl Rendered {
    pub fn new(record: PictureRecord, measurements: &Measurements) -> Result<Self> {
        Ok(Self {
            png: encode_png(&measurements.render(record.colour_range, record.denoise))?,
            measured: measured::encode(&record, measurements)?,
            record,
        })
    }

    pub(super) fn record(&self) -> &PictureRecord {
        &self.record
    }

    /// Writes it into any folder, under a name that nothing there has.
    ///
    /// The measurements go first. They claim the name, and after a crash the rest is made from them.
    pub fn write(&self, folder: &Path) -> Result<Picture> {
        atomic::create_folder(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        let measured = claim_name(folder, &stem(&self.record), &self.measured)?;
        let (path, record) = (measured.with_extension("png"), self.record.clone());
        if let Err(error) = self.publish(&path) {
            let _ = atomic::remove(&path);
            let _ = atomic::remove(&measured);
            return Err(error);
        }
        Ok(Picture { path, record })
    }

    /// Puts it in the place of a picture.
    pub fn replace(&self, png: &Path) -> Result<()> {
        let path = png.with_extension(MEASURED_EXTENSION);
        atomic::write_atomically(&path, &self.measured).with_context(|| cannot_write(&path))?;
        self.publish(png)
    }

    /// As they will be read back.
    pub fn stored(&self) -> Result<(PictureRecord, Measurements)> {
        measured::decode(&self.measured)
    }

    /// Finishes a save that got as far as the measurements.
    pub(super) fn complete(measured: &Path) -> Result<()> {
        let (record, measurements) = measured::read(measured)?;
        Self::new(record, &measurements)?.publish(&measured.with_extension("png"))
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
