//! Finds an archive's pictures, has them sorted, and gives the result as a new index.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tracing::warn;

use super::cache::{Cache, Facts, Input};
use super::corrections::Corrections;
use super::index::{Group, Index, Member, Store};
use crate::archive::layout;
use sstv::stacking::judge::{Copy, Judge};
use sstv::stacking::sort::{self, Sorted};

/// Is told how many pictures are done, and of how many; returns false to stop.
pub type Progress<'a> = &'a mut dyn FnMut(usize, usize) -> bool;

/// A picture, or a stack that has outlived some of its copies and stands for them all.
struct Entry {
    facts: Facts,
    copy: Copy,
    members: Vec<Member>,
}

/// The groups have no sums, names or serials yet. `None` if stopped.
pub(super) fn sort(
    root: &Path,
    pictures: &[PathBuf],
    old: &Index,
    cache: &mut Cache,
    progress: Progress,
) -> Result<Option<Index>> {
    let corrections = Corrections::read(root)?;
    let mut index = old.successor();
    let mut entries = BTreeMap::new();
    for (done, path) in pictures.iter().enumerate() {
        if !progress(done, 2 * pictures.len()) {
            return Ok(None);
        }
        match cache.describe(Input::Picture(root.join(path))) {
            Ok((facts, copy)) => drop(entries.insert(path.clone(), Entry::of(path, facts, copy))),
            Err(error) => {
                if !old.set_aside.contains(path) {
                    warn!("{error:#}; it is left out of the stacks");
                }
                index.set_aside.push(path.clone());
            }
        }
    }
    let sums = keep_stacks(root, old, &mut index, &mut entries, &corrections, cache);
    let mut by_sender: BTreeMap<_, Vec<Entry>> = BTreeMap::new();
    for entry in entries.into_values().chain(sums) {
        let sender = (entry.facts.mode.id(), entry.facts.satellite.clone());
        by_sender.entry(sender).or_default().push(entry);
    }
    let is_complete = cache.judge(pictures.len(), progress, |judge| {
        let mut firsts = Vec::new();
        for entries in by_sender.values() {
            let copies: Vec<&Copy> = entries.iter().map(|entry| &entry.copy).collect();
            let holder = |path: &Path| entries.iter().position(|entry| entry.holds(path));
            let told = corrections.among(holder);
            let sorted = sort::sort(&copies, entries[0].facts.mode, &told, judge);
            firsts.extend(gather(&mut index, entries, &sorted));
        }
        index.parted_by_label = parted_by_label(&firsts, judge);
    });
    Ok(is_complete.then_some(index))
}

/// Puts each stack that could not be made again in the place of its remaining copies.
fn keep_stacks(
    root: &Path,
    old: &Index,
    index: &mut Index,
    entries: &mut BTreeMap<PathBuf, Entry>,
    corrections: &Corrections,
    cache: &mut Cache,
) -> Vec<Entry> {
    let is_gone = |path: &PathBuf| !entries.contains_key(path);
    let is_removed = |path: &PathBuf| is_gone(path) && corrections.is_removed(path);
    let present: BTreeSet<u64> = entries.values().map(|entry| entry.copy.id).collect();
    let mut stacks: Vec<(Vec<&PathBuf>, &Group, bool)> = Vec::new();
    for group in old
        .outlived
        .iter()
        .chain(&old.groups)
        .filter(|group| group.members.len() > 1)
    {
        // One that was only moved or renamed is found by its contents.
        let missing = group
            .members
            .iter()
            .filter(|own| !present.contains(&own.id));
        let lost = missing.map(|member| &member.path);
        let lost = lost.filter(|path| is_gone(path) && !is_removed(path));
        let is_disowned =
            group.paths().any(is_removed) || corrections.parts(|path| group.holds(path));
        stacks.push((lost.collect(), group, is_disowned));
    }
    // Of two that hold the same losses, the smaller leaves more copies free to be sorted.
    stacks.sort_by_key(|(lost, group, is_disowned)| {
        (*is_disowned, usize::MAX - lost.len(), group.members.len())
    });
    let (mut held, mut sums) = (BTreeSet::new(), Vec::new());
    for (lost, group, is_disowned) in stacks {
        if lost.iter().all(|path| held.contains(*path)) {
            continue;
        }
        let Ok((facts, copy)) = cache.describe(Input::Sum(Store::of(root), group.clone())) else {
            continue;
        };
        let is_used = !is_disowned && !group.paths().any(|path| held.contains(path));
        if is_used {
            held.extend(group.paths().cloned());
            let members = group.members.clone();
            sums.push(Entry {
                facts,
                copy,
                members,
            });
        }
        if index
            .outlived
            .iter()
            .all(|other| other.serial != group.serial)
        {
            index.outlived.push(Group {
                is_used,
                ..group.clone()
            });
        }
    }
    entries.retain(|path, _| !held.contains(path));
    index.set_aside.retain(|path| !held.contains(path));
    let members = sums.iter().flat_map(|sum| &sum.members);
    let summed: BTreeSet<u64> = members.map(|member| member.id).collect();
    for (path, _) in entries.extract_if(.., |_, entry| summed.contains(&entry.copy.id)) {
        index.set_aside.push(path.clone());
        index.repeats.push(path);
    }
    sums
}

/// Adds one sender's slides to the index, and gives the best entry of each.
fn gather<'a>(index: &mut Index, entries: &'a [Entry], sorted: &[Sorted]) -> Vec<&'a Entry> {
    let mut slides: BTreeMap<_, Vec<(&Entry, &Sorted)>> = BTreeMap::new();
    for (at, (entry, sorted)) in entries.iter().zip(sorted).enumerate() {
        match (sorted.slide, &entry.members[..]) {
            (None, [alone]) => {
                index.set_aside.push(alone.path.clone());
                index
                    .repeats
                    .extend(sorted.is_repeat.then(|| alone.path.clone()));
            }
            (slide, _) => slides
                .entry(slide.ok_or(at))
                .or_default()
                .push((entry, sorted)),
        }
    }
    let add = |mut slide: Vec<(&'a Entry, &Sorted)>| {
        slide.sort_by(|a, b| a.0.copy.roughness.total_cmp(&b.0.copy.roughness));
        let members = slide.iter().flat_map(|(entry, sorted)| {
            entry.members.iter().map(|member| Member {
                rows: member.rows + sorted.rows,
                place: sorted.place.map(|(place, _)| place).or(member.place),
                loop_length: sorted
                    .place
                    .map(|(_, length)| length)
                    .or(member.loop_length),
                doubtful: member.doubtful || sorted.doubtful,
                ..member.clone()
            })
        });
        index
            .groups
            .push(Group::new(&slide[0].0.facts, members.collect()));
        slide[0].0
    };
    slides.into_values().map(add).collect()
}

fn parted_by_label(slides: &[&Entry], judge: &mut Judge) -> Vec<[PathBuf; 2]> {
    let mut pairs = Vec::new();
    for (at, a) in slides.iter().enumerate() {
        for b in slides[..at].iter().filter(|b| b.facts.mode == a.facts.mode) {
            if a.facts.satellite != b.facts.satellite && judge.is_same(&a.copy, &b.copy) {
                pairs.push([a, b].map(|entry| entry.members[0].path.clone()));
            }
        }
    }
    pairs
}

impl Entry {
    fn of(path: &Path, facts: Facts, copy: Copy) -> Self {
        let member = Member {
            path: path.to_owned(),
            id: copy.id,
            start: facts.start,
            placement: facts.placement,
            roughness: facts.roughness,
            rows: 0,
            pixels: 0.0,
            share: 1.0,
            place: None,
            loop_length: None,
            doubtful: false,
        };
        Self {
            facts,
            copy,
            members: vec![member],
        }
    }

    fn holds(&self, path: &Path) -> bool {
        self.members.iter().any(|member| member.path == path)
    }
}

/// Those of `root`, relative to it; and, absolute, those of `others` and of archives pooled earlier.
pub(super) fn find(root: &Path, others: &[PathBuf], index: &Index) -> Result<Vec<PathBuf>> {
    let resolve = |path: &Path| {
        path.canonicalize()
            .with_context(|| format!("cannot open {}", path.display()))
    };
    let root = resolve(root)?;
    let pooled = index
        .paths()
        .into_iter()
        .filter(|path| path.is_absolute() && path.exists());
    let mut found: BTreeSet<PathBuf> = pooled.map(Path::to_owned).collect();
    for archive in std::iter::once(&root).chain(others) {
        let archive = resolve(archive)?;
        anyhow::ensure!(
            archive == root || archive.to_str().is_some(),
            "the name of {} is not UTF-8, which a stack's JSON cannot hold; rename it",
            archive.display()
        );
        let mut pictures = layout::pictures_below(&archive);
        pictures.retain(|path| !path.parent().is_some_and(crate::archive::is_watch_day));
        found.extend(
            pictures
                .iter()
                .map(|path| path.strip_prefix(&root).unwrap_or(path).to_owned()),
        );
    }
    Ok(found.into_iter().collect())
}
