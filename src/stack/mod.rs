//! Merges repeated slides into one clean picture each.
//!
//! It works on the measurements, since denoised copies would all bring the same blur. `sorting.rs`
//! finds each picture's slide, `sums.rs` merges the copies, and `publish.rs` denoises the sum once.

mod award;
mod cache;
mod campaign;
mod corrections;
pub mod export;
mod index;
mod publish;
mod slide;
mod sorting;
mod sums;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};

pub use self::award::{Entrant, save_award, write_award_zip};
pub use self::campaign::{Campaign, PAUSE as CAMPAIGN_PAUSE, campaigns};
pub use self::corrections::Relation;
pub use self::slide::Slide;
pub use self::sorting::Progress;

use self::cache::Cache;
use self::corrections::Corrections;
use self::index::{Group, Index, Store};
use self::publish::Groups;
use crate::archive::{Located, PictureRecord};
use sstv::{Denoise, Measurements};

const LOWEST_PRIORITY: i32 = 19;

#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// Pictures that had not been seen before.
    pub added: usize,
    /// The PNGs that were written.
    pub written: Vec<PathBuf>,
    pub stacks: usize,
    /// The PNGs, written now or earlier, that may mix slides.
    pub doubtful: Vec<PathBuf>,
    /// Pictures that are the only copy of their slide.
    pub single: usize,
    /// Pictures that fit several slides, or have no measurements.
    pub set_aside: Vec<PathBuf>,
    /// Pictures of a reception that is there already.
    pub repeats: usize,
    /// Pictures that would be one slide, but for the satellites that they are credited to.
    pub parted_by_label: Vec<[PathBuf; 2]>,
}

/// Adds an archive's new pictures to its stacks. Lowers the calling thread's priority for good.
pub fn update(root: &Path, denoise: Denoise, stop: &AtomicBool) -> Result<Summary> {
    // On Linux a thread has a priority of its own.
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), LOWEST_PRIORITY);
    let progress = &mut |_, _| !stop.load(Ordering::Relaxed);
    run(root, &[], Start::FromIndex, denoise, stop, progress)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    Afresh,
    FromIndex,
}

/// Makes the stacks of `root` from its pictures and those of `others`.
pub fn build(
    root: &Path,
    others: &[PathBuf],
    start: Start,
    denoise: Denoise,
    progress: Progress,
) -> Result<Summary> {
    run(
        root,
        others,
        start,
        denoise,
        &AtomicBool::new(false),
        progress,
    )
}

/// Every slide of which an archive has a `wanted` reception that can be handed in. Such receptions
/// that are new are sorted first, but the archive is only read.
pub fn slides(
    root: &Path,
    wanted: &dyn Fn(&PictureRecord) -> bool,
    progress: Progress,
) -> Result<Vec<Slide>> {
    let old = Store::of(root).index()?;
    let (known, mut pictures) = (old.paths(), sorting::find(root, &[], &old)?);
    let is_wanted =
        |path: &Path| slide::read_record(root, path).is_some_and(|record| wanted(&record));
    pictures.retain(|path| known.contains(&**path) || is_wanted(path));
    let mut cache = Cache::new(Store::of(root), false);
    cache.recall();
    let index = sorting::sort(root, &pictures, &old, &mut cache, progress)?;
    let mut index = index.context("sorting was stopped")?;
    sums::pass_on_names(&old, &mut index);
    let is_usable =
        |path: &Path, record: &PictureRecord| wanted(record) && award::is_sound(root, path);
    let slide = |group: &Group| Slide::of(root, group, &group.members, &is_usable);
    let slides = index.groups.iter().filter_map(slide);
    let mut slides: Vec<Slide> = slides.filter(|slide| slide.best.is_some()).collect();
    slides.sort_by_key(|slide| (slide.best_start, slide.best.clone()));
    Ok(slides)
}

/// The pictures that no update has taken in yet, relative to the archive.
pub fn unstacked(root: &Path) -> Result<Vec<PathBuf>> {
    unseen(root, &Store::of(root).index()?)
}

/// Whether pictures have ever been sorted there.
pub fn has_stacks(root: &Path) -> bool {
    Store::of(root).file("").is_dir()
}

/// Takes a picture out of its archive, and gives the folder where it waits to be restored.
pub fn remove(picture: &Located) -> Result<PathBuf> {
    correct(&picture.root, |corrections| {
        let folder = picture.remove()?;
        corrections.set_removed(&picture.path, true);
        Ok(folder)
    })
}

pub fn restore(picture: &Located) -> Result<()> {
    correct(&picture.root, |corrections| {
        corrections.set_removed(&picture.path, false);
        picture.restore()
    })
}

/// Notes what the owner says of pictures, which are relative to the archive.
pub fn relate(root: &Path, pictures: &[PathBuf], relation: Option<Relation>) -> Result<()> {
    correct(root, |corrections| {
        corrections.relate(pictures, relation);
        Ok(())
    })
}

/// Changes the owner's corrections, and the files that they are about, while no sort runs.
fn correct<T>(root: &Path, change: impl FnOnce(&mut Corrections) -> Result<T>) -> Result<T> {
    let store = Store::of(root);
    let _lock = has_stacks(root)
        .then(|| store.lock(&false.into()))
        .transpose()?;
    let mut corrections = Corrections::read(root)?;
    let result = change(&mut corrections)?;
    corrections.write(root)?;
    Ok(result)
}

/// The merged measurements of a stack, given relative to the archive.
pub fn sum_of(root: &Path, stack: &Path) -> Result<Measurements> {
    let store = Store::of(root);
    let index = store.index()?;
    let mut groups = index.groups.iter().chain(&index.outlived);
    let group = groups.find(|group| group.png().is_some_and(|png| png == stack));
    let group = group.context("its measurements are gone; `sstvd stack` makes what can be made")?;
    store.sum(group.serial, group.mode)
}

fn unseen(root: &Path, index: &Index) -> Result<Vec<PathBuf>> {
    let (known, mut found) = (index.paths(), sorting::find(root, &[], index)?);
    found.retain(|path| !known.contains(&**path));
    Ok(found)
}

fn run(
    root: &Path,
    others: &[PathBuf],
    start: Start,
    denoise: Denoise,
    stop: &AtomicBool,
    progress: Progress,
) -> Result<Summary> {
    let store = Store::of(root);
    let Some(_lock) = store.lock(stop)? else {
        return Ok(Summary::default());
    };
    let (old, mut cache) = (store.index()?, Cache::new(Store::of(root), true));
    let reusable = match start {
        Start::Afresh => &[][..],
        Start::FromIndex => {
            cache.recall();
            &old.groups
        }
    };
    let pictures = sorting::find(root, others, &old)?;
    let index = sorting::sort(root, &pictures, &old, &mut cache, progress)?;
    cache.save()?;
    let Some(mut index) = index else {
        return Ok(Summary::default());
    };
    sums::pass_on_names(&old, &mut index);
    for at in 0..index.groups.len() {
        if stop.load(Ordering::Relaxed) {
            return Ok(Summary::default());
        } else if index.groups[at].members.len() > 1 {
            sums::update(root, reusable, &mut index, at)?;
        }
    }
    let corrections = Corrections::read(root)?;
    let mut groups = Groups {
        root,
        former_paths: publish::former_paths(&old, &index),
        index,
        corrections,
    };
    let mut written = Vec::new();
    for at in 0..groups.index.groups.len() {
        if !stop.load(Ordering::Relaxed) && publish::publish(&mut groups, at, denoise)? {
            written.extend(groups.index.groups[at].png().map(|png| root.join(png)));
        }
    }
    if groups.index != old || !written.is_empty() {
        if !stop.load(Ordering::Relaxed) {
            publish::remove_superseded(&groups)?;
        }
        store.commit(&groups.index)?;
    }
    let known = old.paths();
    let added = pictures
        .iter()
        .filter(|path| !known.contains(path.as_path()));
    Ok(Summary::of(root, &groups.index, added.count(), written))
}

impl Summary {
    fn of(root: &Path, index: &Index, added: usize, written: Vec<PathBuf>) -> Self {
        let groups = || index.groups.iter();
        let single = groups().filter(|group| group.members.len() == 1).count();
        let doubtful = groups().filter(|group| group.is_doubtful());
        let set_aside = index
            .set_aside
            .iter()
            .filter(|path| !index.repeats.contains(path));
        let pairs = index.parted_by_label.iter();
        Self {
            added,
            written,
            stacks: index.groups.len() - single,
            doubtful: doubtful
                .filter_map(|group| Some(root.join(group.png()?)))
                .collect(),
            single,
            set_aside: set_aside.map(|path| root.join(path)).collect(),
            repeats: index.repeats.len(),
            parted_by_label: pairs
                .map(|pair| pair.each_ref().map(|path| root.join(path)))
                .collect(),
        }
    }
}
