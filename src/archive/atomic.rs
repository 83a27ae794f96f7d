//! Writes that a full disk, a kill or a power cut cannot tear.
//!
//! FUSE and network file systems may lack any of the calls that make this so. Each has a fallback
//! that is as safe as what remains.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tempfile::TempPath;

use super::layout;
pub use sstv::stored::NewerFormat;
use sstv::stored::parse_json;

const TEMPORARY_PREFIX: &str = ".sstvd-tmp-";
/// Before the name of a file that is making way for its replacement.
const REPLACED_PREFIX: &str = ".sstvd-old-";
const MAX_JSON_BYTES: u64 = 16 << 20;

/// Replaces `path` so that it holds either all the old bytes or all the new ones.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let temporary = staged(path, bytes)?;
    rename(&temporary, path).or_else(|error| match path.is_file() {
        true => replace_in_steps(&temporary, path).map_err(|_| error),
        false => Err(error),
    })?;
    sync_folder(parent(path));
    Ok(())
}

/// As [`write_atomically`], but fails with `AlreadyExists` rather than replace anything.
pub fn write_new(path: &Path, bytes: &[u8]) -> io::Result<()> {
    match staged(path, bytes)?.persist_noclobber(path) {
        Ok(()) => {}
        Err(_) if path.symlink_metadata().is_ok() => return Err(ErrorKind::AlreadyExists.into()),
        // It has neither an exclusive rename nor hard links, so having looked must do.
        Err(refused) => rename(&refused.path, path)?,
    }
    sync_folder(parent(path));
    Ok(())
}

/// Where a file system has no rename, a copy stands in.
pub(super) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    match fs::rename(from, to) {
        Err(error) if is_unsupported(&error) => {
            let mut copy = File::create(to)?;
            io::copy(&mut File::open(from)?, &mut copy)?;
            sync(&copy)?;
            fs::remove_file(from)
        }
        renamed => renamed,
    }
}

/// For a rename that replaces nothing, as over SFTP. [`remove_temporaries`] undoes half of it.
fn replace_in_steps(temporary: &Path, path: &Path) -> io::Result<()> {
    let name = path.file_name().unwrap_or_default().display();
    let old = path.with_file_name(format!("{REPLACED_PREFIX}{name}"));
    let _ = fs::remove_file(&old);
    fs::rename(path, &old)?;
    fs::rename(temporary, path).inspect_err(|_| _ = fs::rename(&old, path))?;
    let _ = fs::remove_file(old);
    Ok(())
}

/// Flushes a file to the disk, if the file system can.
pub(super) fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        Err(error) if is_unsupported(&error) => Ok(()),
        synced => synced,
    }
}

/// Whether the file system lacks what was asked of it, rather than failed at it.
pub fn is_unsupported(error: &io::Error) -> bool {
    use rustix::io::Errno;
    let lacks = [Errno::NOSYS, Errno::OPNOTSUPP, Errno::INVAL, Errno::NOLCK];
    Errno::from_io_error(error).is_some_and(|errno| lacks.contains(&errno))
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
/// `None` if it does not say; FUSE then reports a size of zero.
pub fn free_bytes(path: &Path) -> Option<u64> {
    let disk = rustix::fs::statvfs(path).ok()?;
    (disk.f_blocks > 0).then(|| disk.f_bavail.saturating_mul(disk.f_frsize))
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

/// Clears up what interrupted writes left in a folder. Younger files may be another process's.
pub fn remove_temporaries(folder: &Path, min_age: Duration) {
    for name in layout::files(folder) {
        let path = folder.join(&name);
        let age = || path.metadata().ok()?.modified().ok()?.elapsed().ok();
        if name.starts_with(TEMPORARY_PREFIX) && age().unwrap_or_default() >= min_age {
            let _ = fs::remove_file(path);
        } else if let Some(replaced) = name.strip_prefix(REPLACED_PREFIX) {
            let _ = match folder.join(replaced) {
                replaced if replaced.exists() => fs::remove_file(path),
                replaced => fs::rename(path, replaced),
            };
        }
    }
}

/// Some file systems cannot sync a folder; the file is whole all the same.
pub(super) fn sync_folder(folder: &Path) {
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
}

fn staged(path: &Path, bytes: &[u8]) -> io::Result<TempPath> {
    let mut file = tempfile::Builder::new()
        .prefix(TEMPORARY_PREFIX)
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(parent(path))?;
    file.as_file_mut().write_all(bytes)?;
    sync(file.as_file())?;
    // Some file systems upload a file when it is closed, and will not rename it before.
    Ok(file.into_temp_path())
}

fn parent(path: &Path) -> &Path {
    let named = path.parent().filter(|name| !name.as_os_str().is_empty());
    named.unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replacement_in_steps_leaves_the_old_file_or_the_new_one() {
        let folder = tempfile::tempdir().unwrap();
        let (path, new) = (folder.path().join("pass.json"), folder.path().join("new"));
        fs::write(&path, "old").unwrap();
        assert!(replace_in_steps(&new, &path).is_err());
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");

        // As after a crash between the two renames.
        fs::rename(&path, folder.path().join(".sstvd-old-pass.json")).unwrap();
        remove_temporaries(folder.path(), Duration::ZERO);
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");

        fs::write(&new, "new").unwrap();
        replace_in_steps(&new, &path).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "new");
        assert_eq!(layout::files(folder.path()), ["pass.json"]);
    }
}
