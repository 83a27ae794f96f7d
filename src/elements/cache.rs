//! What each source last gave and when it was last asked, on disk and shared between processes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::policy::Attempt;
use crate::archive::write_atomically;
use orbit::{Elements, MeanElements};

const FORMAT: u32 = 1;
const LOCK_POLL: Duration = Duration::from_millis(50);
/// Longer than one download, but a suspended `sstvd passes` must not hold up the daemon for ever.
const LOCK_POLLS: u32 = 500;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Entry {
    pub attempt: Option<Attempt>,
    #[serde(with = "stored")]
    pub elements: Vec<Elements>,
}

#[derive(Serialize, Deserialize)]
struct Stored<Entries> {
    format: u32,
    sources: Entries,
}

#[derive(Clone)]
pub(super) struct Cache {
    folder: PathBuf,
    entries: BTreeMap<String, Entry>,
    /// Entries that are newer here than on disk.
    unsaved: BTreeSet<String>,
}

/// Keeps other processes from changing the cache.
pub(super) struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while a child that is being started shares the descriptor.
        let _ = self.0.unlock();
    }
}

impl Cache {
    pub fn new(state_directory: &Path) -> Self {
        Self {
            folder: state_directory.join("elements"),
            entries: BTreeMap::new(),
            unsaved: BTreeSet::new(),
        }
    }

    pub fn file(&self) -> PathBuf {
        self.folder.join("cache.json")
    }

    pub fn get(&self, address: &str) -> Option<&Entry> {
        self.entries.get(&key(address))
    }

    pub fn edit(&mut self, address: &str) -> &mut Entry {
        self.unsaved.insert(key(address));
        self.entries.entry(key(address)).or_default()
    }

    /// Takes in what other processes have stored. A damaged file counts as empty.
    pub fn reload(&mut self) -> io::Result<()> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }
        let bytes = match fs::read(self.file()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            bytes => bytes?,
        };
        if serde_json::from_slice(&bytes).is_ok_and(|Version { format }| format > FORMAT) {
            return Err(io::Error::other(
                "it is from a newer sstvd; upgrade, or delete it",
            ));
        }
        if let Ok(stored) = serde_json::from_slice::<Stored<BTreeMap<String, Entry>>>(&bytes) {
            let entries = stored.sources.into_iter();
            self.entries
                .extend(entries.filter(|(key, _)| !self.unsaved.contains(key)));
        }
        Ok(())
    }

    /// Waits for any other process to finish its download, and takes in what it stored.
    pub fn lock(&mut self) -> io::Result<Lock> {
        create_folder(&self.folder)?;
        let folder = File::open(&self.folder)?;
        for _ in 0..LOCK_POLLS {
            match folder.try_lock() {
                Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_POLL),
                // Some network file systems have no locks; the record of each request still holds there.
                _ => return self.reload().map(|()| Lock(folder)),
            }
        }
        Err(io::Error::other("another sstvd keeps it locked"))
    }

    pub fn save(&mut self, _: &Lock) -> io::Result<()> {
        let stored = Stored {
            format: FORMAT,
            sources: &self.entries,
        };
        write_atomically(&self.file(), &serde_json::to_vec(&stored)?)?;
        give_to_folder_owner(&self.file());
        self.unsaved.clear();
        Ok(())
    }
}

/// An address may hold a key, so only its FNV-1a hash is stored.
fn key(address: &str) -> String {
    let step = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    format!("{:016x}", address.bytes().fold(0xcbf2_9ce4_8422_2325, step))
}

fn create_folder(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    folder.parent().map_or(Ok(()), create_folder)?;
    fs::create_dir_all(folder)?;
    give_to_folder_owner(folder);
    Ok(())
}

/// What `sudo sstvd check` leaves in the daemon's folder must stay the daemon's to change.
fn give_to_folder_owner(path: &Path) {
    if rustix::process::geteuid().is_root()
        && let Some(Ok(folder)) = path.parent().map(fs::metadata)
    {
        // FAT has no owners, and needs none.
        let _ = lchown(path, Some(folder.uid()), Some(folder.gid()));
    }
}

mod stored {
    use super::{Deserialize, Elements, MeanElements};

    pub fn serialize<S: serde::Serializer>(all: &[Elements], to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(all.iter().map(Elements::mean))
    }

    pub fn deserialize<'a, D: serde::Deserializer<'a>>(from: D) -> Result<Vec<Elements>, D::Error> {
        let all = Vec::<MeanElements>::deserialize(from)?;
        Ok(all.into_iter().flat_map(Elements::new).collect())
    }
}
