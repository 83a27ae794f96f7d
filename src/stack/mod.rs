//! Merges repeated slides into one clean picture each.
//!
//! It works on the measurements, since denoised copies would all bring the same blur. `grouping.rs`
//! finds each picture's slide, `groups.rs` merges it in, `loops.rs` parts slides that only their
//! times tell apart, and `publish.rs` denoises the sum once.

mod award;
mod campaign;
pub mod export;
mod grouping;
mod groups;
mod index;
mod look_alikes;
mod loops;
mod publish;
mod regrouping;
mod slide;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};

pub use self::award::{Entrant, save_award, write_award_zip};
pub use self::campaign::{Campaign, PAUSE as CAMPAIGN_PAUSE, campaigns};
pub use self::slide::Slide;

use self::groups::Groups;
use self::index::{Index, Store};
use crate::archive::{self, PictureRecord, STACKS_FOLDER, STATE_FOLDER, layout};
use sstv::Denoise;

/// Pictures are looked for this many folders deep.
const MAX_DEPTH: usize = 6;
/// A long update saves its work after this many pictures.
const COMMIT_EVERY: usize = 50;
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
    pub set_aside: usize,
}

/// Is told how many pictures are done, and of how many; returns false to stop.
pub type Progress<'a> = &'a mut dyn FnMut(usize, usize) -> bool;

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

/// Every slide of which an archive has a `wanted` reception. The archive is only read.
pub fn slides(
    root: &Path,
    wanted: &dyn Fn(&PictureRecord) -> bool,
    progress: Progress,
) -> Result<Vec<Slide>> {
    let mut groups = open(root)?;
    if !unseen(root, &[], &groups.index)?.is_empty() {
        let scratch = tempfile::tempdir().context("cannot create a temporary folder")?;
        let stacks = groups.index;
        groups = Groups {
            root: root.to_owned(),
            store: Store::new(scratch.path().to_owned()),
            index: Index::empty(),
        };
        add_unseen(&mut groups, &[], progress)?;
        for group in &mut groups.index.groups {
            let old = stacks.group_of(&group.members[0].path);
            group.name = old.and_then(|old| stacks.groups[old].name.clone());
        }
    }
    let slide = |group: &index::Group| Slide::of(root, group, &group.members, wanted);
    Ok(groups.index.groups.iter().filter_map(slide).collect())
}

/// The pictures that no update has taken in yet, relative to the archive.
pub fn unstacked(root: &Path) -> Result<Vec<PathBuf>> {
    unseen(root, &[], &store(root).index()?)
}

fn open(root: &Path) -> Result<Groups> {
    let store = store(root);
    Ok(Groups {
        root: root.to_owned(),
        index: store.index()?,
        store,
    })
}

fn store(root: &Path) -> Store {
    Store::new(root.join(STACKS_FOLDER).join(STATE_FOLDER))
}

fn run(
    root: &Path,
    others: &[PathBuf],
    start: Start,
    denoise: Denoise,
    stop: &AtomicBool,
    progress: Progress,
) -> Result<Summary> {
    let Some(_lock) = store(root).lock(stop)? else {
        return Ok(Summary::default());
    };
    let mut groups = open(root)?;
    if start == Start::Afresh {
        forget_what_can_be_remade(&mut groups, others)?;
    }
    let mut changed = forget_deleted(&mut groups) || start == Start::Afresh;
    changed |= !groups.index.unchecked.is_empty();
    let added = add_unseen(&mut groups, others, progress)?;
    changed |= added > 0;
    let png_of = |group: &index::Group| Some(root.join(group.png()?));
    let mut written = Vec::new();
    for at in 0..groups.index.groups.len() {
        if !stop.load(Ordering::Relaxed) && publish::publish(&mut groups, at, denoise)? {
            written.extend(png_of(&groups.index.groups[at]));
        }
    }
    if changed || !written.is_empty() {
        if !stop.load(Ordering::Relaxed) {
            publish::remove_superseded(&mut groups)?;
        }
        groups.store.commit(&groups.index)?;
    }
    let single = groups
        .index
        .groups
        .iter()
        .filter(|group| group.members.len() == 1)
        .count();
    let doubtful = groups
        .index
        .groups
        .iter()
        .filter(|group| group.is_doubtful());
    Ok(Summary {
        doubtful: doubtful.filter_map(png_of).collect(),
        added,
        written,
        stacks: groups.index.groups.len() - single,
        single,
        set_aside: groups.index.set_aside.len(),
    })
}

/// A stack of which any copy can no longer be found is kept as it is, and goes on growing.
fn forget_what_can_be_remade(groups: &mut Groups, others: &[PathBuf]) -> Result<()> {
    let found = unseen(&groups.root, others, &Index::empty())?;
    let mut all = std::mem::take(&mut groups.index.groups);
    let is_lost = |member: &index::Member| {
        found.binary_search(&member.path).is_err() || !groups.can_load(&member.path)
    };
    all.retain(|group| group.members.len() > 1 && group.members.iter().any(is_lost));
    all.iter_mut().for_each(|group| group.published = false);
    groups.index.groups = all;
    groups.index.set_aside.clear();
    Ok(())
}

/// Stacks outlive their sources, but a lone picture that is gone leaves nothing to remember.
fn forget_deleted(groups: &mut Groups) -> bool {
    let Groups { root, index, .. } = groups;
    let count = |index: &Index| index.groups.len() + index.set_aside.len();
    let before = count(index);
    index
        .groups
        .retain(|group| group.members.len() > 1 || root.join(&group.members[0].path).exists());
    index.set_aside.retain(|path| root.join(path).exists());
    count(index) < before
}

/// The best go first, so that doubtful copies meet slides that are already well known.
fn add_unseen(groups: &mut Groups, others: &[PathBuf], progress: Progress) -> Result<usize> {
    let mut paths = unseen(&groups.root, others, &groups.index)?;
    paths.sort_by_cached_key(|path| {
        let record =
            archive::read_json::<PictureRecord>(&groups.root.join(path).with_extension("json"));
        Reverse(record.ok().map(|record| {
            let tenths =
                (u64::from(record.rows_received) * 10 + 5) / u64::from(record.mode.height());
            (
                tenths,
                index::certainty(record.placement),
                record.cnr_db.map(|cnr_db| cnr_db as i32),
            )
        }))
    });
    for (done, path) in paths.iter().enumerate() {
        if !progress(done, paths.len()) {
            return Ok(done);
        }
        grouping::add(groups, path)?;
        if (done + 1) % COMMIT_EVERY == 0 {
            groups.store.commit(&groups.index)?;
        }
    }
    loops::check(groups, &mut || progress(paths.len(), paths.len()))?;
    Ok(paths.len())
}

/// Relative to `root` where they lie in it, else absolute. Archives may overlap.
fn unseen(root: &Path, others: &[PathBuf], index: &Index) -> Result<Vec<PathBuf>> {
    let resolve = |path: &Path| {
        path.canonicalize()
            .with_context(|| format!("cannot open {}", path.display()))
    };
    let root = resolve(root)?;
    let known = index.paths();
    let mut found = HashSet::new();
    for archive in std::iter::once(&root).chain(others) {
        let archive = resolve(archive)?;
        anyhow::ensure!(
            archive == root || archive.to_str().is_some(),
            "the name of {} is not UTF-8, which a stack's JSON cannot hold; rename it",
            archive.display()
        );
        walk(&archive, MAX_DEPTH, &mut |path| {
            let path = path.strip_prefix(&root).unwrap_or(path);
            if !known.contains(path) {
                found.insert(path.to_owned());
            }
        });
    }
    let mut found: Vec<PathBuf> = found.into_iter().collect();
    found.sort();
    Ok(found)
}

fn walk(folder: &Path, depth: usize, visit: &mut dyn FnMut(&Path)) {
    for name in layout::pictures(&layout::files(folder)) {
        visit(&folder.join(name));
    }
    if depth > 0 {
        for name in layout::folders(folder) {
            walk(&folder.join(name), depth - 1, visit);
        }
    }
}
