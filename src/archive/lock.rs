//! Locks that the kernel drops with the process, so that none goes stale.

use std::fs::{self, File, Metadata, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};

use super::{STATE_FOLDER, atomic};

/// [`is_locked`] holds the lock for an instant, which must not turn a daemon away.
const ATTEMPTS: u32 = 10;
const PAUSE: Duration = Duration::from_millis(20);

pub struct Lock {
    path: PathBuf,
    file: File,
    /// Where the file system has no locks, a socket's name keeps out this computer's processes.
    _stand_in: Option<UnixDatagram>,
}

#[derive(Debug, thiserror::Error)]
#[error("{} is in use by another sstvd{holder}; stop that one, or give this one its own output directory", root.display())]
pub struct InUse {
    root: PathBuf,
    holder: String,
}

impl Lock {
    /// `None` if another process has it.
    pub fn try_take(path: &Path) -> io::Result<Option<Self>> {
        let mut options = File::options();
        let file = options
            .create(true)
            .write(true)
            .truncate(false)
            .open(path)?;
        let stand_in = match file.try_lock() {
            Ok(()) => None,
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(error)) if !atomic::is_unsupported(&error) => {
                return Err(error);
            }
            Err(_) => match UnixDatagram::bind_addr(&socket_name(path)?) {
                Err(error) if error.kind() == ErrorKind::AddrInUse => return Ok(None),
                socket => Some(socket?),
            },
        };
        Ok(Some(Self {
            path: path.to_owned(),
            file,
            _stand_in: stand_in,
        }))
    }

    /// One daemon to an archive.
    pub(super) fn for_daemon(root: &Path) -> Result<Self> {
        let path = daemon_path(root);
        for _ in 0..ATTEMPTS {
            let taken = Self::try_take(&path).with_context(|| {
                let path = path.display();
                format!("cannot lock {path}; this user must be allowed to write to the archive")
            })?;
            if let Some(mut lock) = taken {
                // Only a hint for the message below, so a full disk may refuse it.
                let _ = lock.file.set_len(0);
                let _ = writeln!(lock.file, "{}", std::process::id());
                return Ok(lock);
            }
            std::thread::sleep(PAUSE);
        }
        let holder = fs::read_to_string(&path).unwrap_or_default();
        let holder = holder.trim().parse::<u32>();
        Err(InUse {
            root: root.to_owned(),
            holder: holder.map_or(String::new(), |id| format!(" (process {id})")),
        }
        .into())
    }

    /// False once its path leads to another file or to none, as after an unmount.
    pub(super) fn is_in_place(&self) -> bool {
        let identity = |about: io::Result<Metadata>| about.ok().map(|a| (a.dev(), a.ino()));
        let held = identity(self.file.metadata());
        held.is_some() && held == identity(self.path.metadata())
    }
}

/// Whether a daemon is running on this archive.
pub fn is_locked(root: &Path) -> bool {
    let path = daemon_path(root);
    match File::open(&path).map(|file| file.try_lock_shared()) {
        Ok(Err(TryLockError::WouldBlock)) => true,
        Ok(Err(TryLockError::Error(_))) => socket_name(&path)
            .and_then(|name| UnixDatagram::unbound()?.connect_addr(&name))
            .is_ok(),
        Ok(Ok(())) | Err(_) => false,
    }
}

fn daemon_path(root: &Path) -> PathBuf {
    root.join(STATE_FOLDER).join("lock")
}

/// A path may be too long for a socket's name.
fn socket_name(path: &Path) -> io::Result<SocketAddr> {
    let mut checksum = flate2::Crc::new();
    checksum.update(path.canonicalize()?.as_os_str().as_bytes());
    SocketAddr::from_abstract_name(format!("sstvd-lock-{:08x}", checksum.sum()))
}
