//! The `.measured` file on disk.

use std::path::Path;

use anyhow::{Context, Result};

use super::PictureRecord;
use super::atomic::read_limited;
use sstv::Measurements;
pub use sstv::stored::measured::{decode, encode, encode_fast, fingerprint};

const MAX_FILE_BYTES: u64 = 16 << 20;

pub fn read(path: &Path) -> Result<(PictureRecord, Measurements)> {
    let read = || decode(&read_limited(path, MAX_FILE_BYTES)?);
    read().with_context(|| format!("cannot read {}", path.display()))
}
