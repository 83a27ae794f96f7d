//! One daemon to an archive. The kernel drops the lock with the process, so none goes stale.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::STATE_FOLDER;

/// [`is_locked`] holds the lock for an instant, which must not turn a daemon away.
const ATTEMPTS: u32 = 10;
const PAUSE: Duration = Duration::from_millis(20);

pub(super) struct Lock {
    _file: File,
}

impl Lock {
    pub(super) fn for_daemon(root: &Path) -> Result<Self> {
        let path = lock_path(root);
        let mut file = File::options()
            .create(true)
            .append(true)
            .open(&path)
            .with_context(|| {
                let path = path.display();
                format!("cannot open {path}; this user must be allowed to write to the archive")
            })?;
        for _ in 0..ATTEMPTS {
            match file.try_lock() {
                Ok(()) => {
                    // Only a hint for the message below, so a full disk may refuse it.
                    let _ = file.set_len(0);
                    let _ = writeln!(file, "{}", std::process::id());
                    return Ok(Self { _file: file });
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(PAUSE),
                Err(TryLockError::Error(error)) => {
                    return Err(error).context(format!("cannot lock {}", path.display()));
                }
            }
        }
        let holder = fs::read_to_string(&path).unwrap_or_default();
        let holder = holder.trim().parse::<u32>();
        bail!(
            "{} is in use by another sstvd{}; stop that one, or give this one its own output directory",
            root.display(),
            holder.map_or(String::new(), |id| format!(" (process {id})"))
        )
    }
}

/// Whether a daemon is running on this archive.
pub fn is_locked(root: &Path) -> bool {
    File::open(lock_path(root))
        .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

fn lock_path(root: &Path) -> PathBuf {
    root.join(STATE_FOLDER).join("lock")
}
