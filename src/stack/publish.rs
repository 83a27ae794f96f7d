//! Writes the merged pictures to `stacks/`, and deletes those that have been superseded.

use std::collections::HashSet;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

use super::corrections::Corrections;
use super::index::{Group, Index, Member, Store};
use crate::archive::atomic::{self, cannot_write};
use crate::archive::{self, FORMAT, STACKS_FOLDER, StackRecord, StackSource, layout, measured};
use sstv::Denoise;
use sstv::stacking::merge;

const UNDATED: &str = "undated";

/// An archive, and its index while that is brought up to date.
pub(super) struct Groups<'a> {
    pub root: &'a Path,
    pub index: Index,
    pub corrections: Corrections,
    /// Where the earlier index had the pictures that this one still has, under any name.
    pub former_paths: HashSet<&'a Path>,
}

pub(super) fn former_paths<'a>(old: &'a Index, new: &Index) -> HashSet<&'a Path> {
    let members = new.groups.iter().flat_map(|group| &group.members);
    let ids: HashSet<u64> = members
        .map(|member| member.id)
        .filter(|&id| id != 0)
        .collect();
    let members = old.groups.iter().flat_map(|group| &group.members);
    let kept = members.filter(|member| ids.contains(&member.id));
    kept.map(|member| member.path.as_path()).collect()
}

/// Writes one group's stack. False if it needs none, or its sum cannot be read.
pub(super) fn publish(groups: &mut Groups, at: usize, denoise: Denoise) -> Result<bool> {
    let group = &groups.index.groups[at].clone();
    if group.published || group.members.len() < 2 {
        return Ok(false);
    }
    let Ok(sum) = Store::of(groups.root).sum(group.serial, group.mode) else {
        return Ok(false);
    };
    let name = name_for(groups, group).context("no free name is left")?;
    let path = groups
        .root
        .join(STACKS_FOLDER)
        .join(format!("{}.png", layout::label(&name)));
    // What the owner chose for a stack holds as it grows.
    let earlier = atomic::read_json::<StackRecord>(&path.with_extension("json")).ok();
    let earlier = earlier.filter(|record| record.chosen);
    let mut record = record(group, merge::coverage(&sum), denoise);
    if let Some(earlier) = earlier {
        (record.colour_range, record.denoise, record.chosen) =
            (earlier.colour_range, earlier.denoise, true);
    }
    let png = archive::encode_png(&sum.render_thoroughly(record.colour_range, record.denoise))?;
    // The record goes first, so that after a crash the name is known to be ours.
    atomic::write_json(&path.with_extension("json"), &record)?;
    atomic::write_atomically(&path, &png).with_context(|| cannot_write(&path))?;
    groups.index.groups[at] = Group {
        name: Some(name),
        published: true,
        ..group.clone()
    };
    Ok(true)
}

/// Deletes what no group claims.
pub(super) fn remove_superseded(groups: &Groups) -> Result<()> {
    let folder = groups.root.join(STACKS_FOLDER);
    let claimed = claimed(groups);
    for name in layout::files(&folder) {
        if let Some(stem) = name.strip_suffix(".json")
            && !claimed.contains(stem)
            && is_superseded(groups, stem, &[])
        {
            atomic::remove(&folder.join(format!("{stem}.png")))?;
            atomic::remove(&folder.join(name))?;
        }
    }
    atomic::remove_temporaries(&folder, Duration::ZERO);
    Ok(())
}

fn claimed<'a>(groups: &'a Groups) -> HashSet<&'a str> {
    groups
        .index
        .groups
        .iter()
        .filter_map(|group| group.name.as_deref())
        .collect()
}

/// Ours by its name and record, and holding nothing that would be lost with it.
///
/// Each of its copies must be in `replacement` or in another stack, have been sorted out again
/// with its measurements intact, or been removed. Otherwise it may be the only good picture of its slide.
fn is_superseded(groups: &Groups, stem: &str, replacement: &[Member]) -> bool {
    let folder = groups.root.join(STACKS_FOLDER);
    let record = atomic::read_json::<StackRecord>(&folder.join(format!("{stem}.json")));
    record.is_ok_and(|record| {
        let unnumbered = stem
            .rsplit_once('-')
            .filter(|(_, number)| number.parse::<u32>().is_ok());
        let named_by_us = (layout::stamped_time(stem).is_some() || stem.starts_with(UNDATED))
            && [Some(stem), unnumbered.map(|(stem, _)| stem)]
                .iter()
                .flatten()
                .any(|stem| stem.ends_with(record.mode.id()));
        let known = groups.index.paths();
        let others = groups.index.groups.iter().filter(|group| group.published);
        let stacked = others.flat_map(|group| &group.members).chain(replacement);
        let stacked: HashSet<&Path> = stacked.map(|member| member.path.as_path()).collect();
        let is_intact = |path: &Path| {
            measured::read(
                &groups
                    .root
                    .join(path)
                    .with_extension(layout::MEASURED_EXTENSION),
            )
            .is_ok()
        };
        let is_kept = |path: &Path| {
            stacked.contains(path)
                || (groups.corrections.is_removed(path) && !known.contains(path))
                || (groups.former_paths.contains(path) && !known.contains(path))
                || (known.contains(path) && is_intact(path))
        };
        named_by_us && record.sources.iter().all(|source| is_kept(&source.path))
    })
}

/// After the first reception. A stack keeps its name as it grows.
fn name_for(groups: &Groups, group: &Group) -> Option<String> {
    let first = group.members.iter().filter_map(|member| member.start).min();
    let first = first.map_or(UNDATED.to_owned(), layout::stamp);
    let satellite = group
        .satellite
        .as_deref()
        .map(|id| id.chars().take(16).collect::<String>());
    let parts = [
        Some(first),
        satellite.as_deref().map(layout::label),
        Some(group.mode.id().to_owned()),
    ];
    let stem = parts.into_iter().flatten().collect::<Vec<_>>().join("_");
    let (folder, claimed) = (groups.root.join(STACKS_FOLDER), claimed(groups));
    let unclaimed = layout::numbered(&stem).filter(|stem| !claimed.contains(stem.as_str()));
    group
        .name
        .clone()
        .into_iter()
        .chain(unclaimed)
        .find(|stem| {
            let exists = |extension| folder.join(stem).with_extension(extension).exists();
            !(exists("png") || exists("json")) || is_superseded(groups, stem, &group.members)
        })
}

fn record(group: &Group, coverage: f32, denoise: Denoise) -> StackRecord {
    let rounded = |value: f32| archive::rounded(value, 3).unwrap_or(0.0);
    let mut members: Vec<_> = group.members.iter().collect();
    members.sort_by(|a, b| b.share.total_cmp(&a.share));
    let sources = members.into_iter().map(|member| StackSource {
        path: member.path.clone(),
        start: member.start,
        share: rounded(member.share),
        shift_rows: member.rows,
        shift_pixels: rounded(member.pixels),
    });
    StackRecord {
        format: FORMAT,
        mode: group.mode,
        width: group.mode.width(),
        height: group.mode.height(),
        satellite: group.satellite.clone(),
        satellite_name: group.satellite_name.clone(),
        coverage: rounded(coverage),
        colour_range: group.colour_range,
        denoise,
        chosen: false,
        doubtful: group.is_doubtful(),
        sources: sources.collect(),
    }
}
