//! What the owner has said about pictures. It lies outside `stacks/`, which may be deleted.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::archive::{FORMAT, STATE_FOLDER, atomic};
use sstv::stacking::sort;

const FILE: &str = "corrections.json";

#[derive(Clone, Copy, PartialEq)]
pub enum Relation {
    Same,
    Different,
}

/// The paths are those of PNGs, as the index has them.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Corrections {
    format: u32,
    same: BTreeSet<[PathBuf; 2]>,
    different: BTreeSet<[PathBuf; 2]>,
    removed: BTreeSet<PathBuf>,
}

impl Corrections {
    pub fn read(root: &Path) -> Result<Self> {
        let path = root.join(STATE_FOLDER).join(FILE);
        match path.exists() {
            true => atomic::read_json(&path).context("mend or delete the file of your corrections"),
            false => Ok(Self::default()),
        }
    }

    pub fn write(mut self, root: &Path) -> Result<()> {
        let folder = root.join(STATE_FOLDER);
        atomic::create_folder(&folder).with_context(|| atomic::cannot_write(&folder))?;
        self.format = FORMAT;
        atomic::write_json(&folder.join(FILE), &self)
    }

    /// Replaces what was said of any two of the pictures. `None` leaves them to the sort again.
    pub fn relate(&mut self, pictures: &[PathBuf], relation: Option<Relation>) {
        for a in pictures {
            for b in pictures.iter().filter(|&b| a < b) {
                let pair = [a.clone(), b.clone()];
                self.same.remove(&pair);
                self.different.remove(&pair);
                match relation {
                    Some(Relation::Same) => drop(self.same.insert(pair)),
                    Some(Relation::Different) => drop(self.different.insert(pair)),
                    None => {}
                }
            }
        }
    }

    pub fn set_removed(&mut self, picture: &Path, is_removed: bool) {
        self.removed.remove(picture);
        self.removed.extend(is_removed.then(|| picture.to_owned()));
    }

    pub(super) fn is_removed(&self, picture: &Path) -> bool {
        self.removed.contains(picture)
    }

    /// Whether some two of the pictures that are `held` were told apart.
    pub(super) fn parts(&self, held: impl Fn(&Path) -> bool) -> bool {
        self.different.iter().any(|[a, b]| held(a) && held(b))
    }

    pub(super) fn among(&self, number: impl Fn(&Path) -> Option<usize>) -> sort::Corrections {
        let numbered = |pairs: &BTreeSet<[PathBuf; 2]>| {
            let pairs = pairs.iter();
            pairs
                .filter_map(|[a, b]| number(a).zip(number(b)))
                .collect()
        };
        sort::Corrections {
            same: numbered(&self.same),
            different: numbered(&self.different),
        }
    }
}
