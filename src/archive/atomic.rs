//! Writes that a full disk, a kill or a power cut cannot tear.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use super::{FORMAT, layout};

const TEMPORARY_PREFIX: &str = ".sstvd-tmp-";
const MAX_JSON_BYTES: u64 = 16 << 20;

/// Replaces `path` so that it holds either all the old bytes or all the new ones.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    staged(path, bytes)?.persist(path)?;
    sync_folder(parent(path));
    Ok(())
}

/// As [`write_atomically`], but fails with `AlreadyExists` rather than replace anything.
pub fn write_new(path: &Path, bytes: &[u8]) -> io::Result<()> {
    staged(path, bytes)?.persist_noclobber(path)?;
    sync_folder(parent(path));
    Ok(())
}

pub fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    let mut text = serde_json::to_vec_pretty(value)?;
    text.push(b'\n');
    write_atomically(path, &text).with_context(|| cannot_write(path))
}

/// Reads a JSON object whose `format` this version knows.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let read = || parse_json(&read_limited(path, MAX_JSON_BYTES)?);
    read().with_context(|| format!("cannot read {}", path.display()))
}

pub(super) fn parse_json<T: DeserializeOwned>(text: &[u8]) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    check_format(serde_json::from_slice::<Versioned>(text)?.format)?;
    Ok(serde_json::from_slice(text)?)
}

/// A file from a later version, which is never to be replaced or deleted.
#[derive(Debug, thiserror::Error)]
#[error("it has format {0} and this sstvd knows only format {FORMAT}; upgrade sstvd")]
pub struct NewerFormat(u32);

pub(super) fn check_format(format: u32) -> Result<()> {
    ensure!(format <= FORMAT, NewerFormat(format));
    Ok(())
}

pub fn read_limited(path: &Path, max_bytes: u64) -> Result<Vec<u8>> {
    // Checked before opening, which would block on a pipe.
    let about = fs::symlink_metadata(path)?;
    ensure!(about.is_file(), "it is not a plain file");
    ensure!(about.len() <= max_bytes, "it is over {max_bytes} bytes");
    let mut bytes = Vec::with_capacity(about.len() as usize);
    File::open(path)?.take(max_bytes).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The space that an unprivileged user has left on the file system that holds `path`.
pub fn free_bytes(path: &Path) -> io::Result<u64> {
    let disk = rustix::fs::statvfs(path)?;
    Ok(disk.f_bavail.saturating_mul(disk.f_frsize))
}

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

/// Creates a folder and its parents so that they survive a power cut.
pub fn create_folder(path: &Path) -> io::Result<()> {
    if path.as_os_str().is_empty() || path.is_dir() {
        return Ok(());
    }
    create_folder(parent(path))?;
    fs::create_dir_all(path)?;
    sync_folder(parent(path));
    Ok(())
}

/// Deletes a file that may be gone already.
pub fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            Err(error).with_context(|| format!("cannot delete {}", path.display()))
        }
        _ => Ok(()),
    }
}

/// Deletes what interrupted writes left in a folder. Younger files may be another process's.
pub fn remove_temporaries(folder: &Path, min_age: Duration) {
    for name in layout::files(folder) {
        let path = folder.join(&name);
        let age = || path.metadata().ok()?.modified().ok()?.elapsed().ok();
        if name.starts_with(TEMPORARY_PREFIX) && age().unwrap_or_default() >= min_age {
            let _ = fs::remove_file(path);
        }
    }
}

/// Some file systems cannot sync a folder; the file is whole all the same.
pub(super) fn sync_folder(folder: &Path) {
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
}

fn staged(path: &Path, bytes: &[u8]) -> io::Result<NamedTempFile> {
    let mut file = tempfile::Builder::new()
        .prefix(TEMPORARY_PREFIX)
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(parent(path))?;
    file.as_file_mut().write_all(bytes)?;
    file.as_file().sync_all()?;
    Ok(file)
}

fn parent(path: &Path) -> &Path {
    let named = path.parent().filter(|name| !name.as_os_str().is_empty());
    named.unwrap_or(Path::new("."))
}
