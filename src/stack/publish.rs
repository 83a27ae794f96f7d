//! Writes the merged pictures to `stacks/`, and deletes those that have been superseded.

use std::collections::HashSet;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

use super::groups::Groups;
use super::index::Group;
use super::merge;
use crate::archive::atomic::{self, cannot_write};
use crate::archive::{self, FORMAT, STACKS_FOLDER, StackRecord, StackSource, layout};
use crate::sstv::Denoise;

const UNDATED: &str = "undated";

/// Writes one group's stack. False if it needs none, or nothing is left to make one from.
pub(super) fn publish(groups: &mut Groups, at: usize, denoise: Denoise) -> Result<bool> {
    let group = &groups.index.groups[at];
    if group.published || group.members.len() < 2 {
        return Ok(false);
    }
    let Some(sum) = groups.picture(at) else {
        return Ok(false);
    };
    let name = group.name.clone().or_else(|| free_name(groups, group));
    let name = name.context("no free name is left")?;
    let path = groups
        .root
        .join(STACKS_FOLDER)
        .join(format!("{}.png", layout::label(&name)));
    let png = archive::encode_png(&sum.render_thoroughly(group.colour_range, denoise))?;
    // The record goes first, so that after a crash the name is known to be ours.
    atomic::write_json(
        &path.with_extension("json"),
        &record(group, merge::coverage(&sum), denoise),
    )?;
    atomic::write_atomically(&path, &png).with_context(|| cannot_write(&path))?;
    let group = &mut groups.index.groups[at];
    (group.name, group.published) = (Some(name), true);
    Ok(true)
}

/// Forgets the names of groups that have shrunk to one, and deletes what no group claims.
pub(super) fn remove_superseded(groups: &mut Groups) -> Result<()> {
    for group in groups
        .index
        .groups
        .iter_mut()
        .filter(|group| group.members.len() < 2)
    {
        group.name = None;
    }
    let folder = groups.root.join(STACKS_FOLDER);
    let claimed = claimed(groups);
    for name in layout::files(&folder) {
        if let Some(stem) = name.strip_suffix(".json")
            && !claimed.contains(stem)
            && is_superseded(groups, &folder, stem)
        {
            atomic::remove(&folder.join(format!("{stem}.png")))?;
            atomic::remove(&folder.join(name))?;
        }
    }
    atomic::remove_temporaries(&folder, Duration::ZERO);
    Ok(())
}

fn claimed(groups: &Groups) -> HashSet<&str> {
    groups
        .index
        .groups
        .iter()
        .filter_map(|group| group.name.as_deref())
        .collect()
}

/// Ours by its name and record, and made of pictures that have since been grouped again.
///
/// A stack whose sources have all been deleted is the only copy of its slide, and stays.
fn is_superseded(groups: &Groups, folder: &Path, stem: &str) -> bool {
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
        named_by_us
            && record
                .sources
                .iter()
                .any(|source| known.contains(source.path.as_path()))
    })
}

/// After the first reception. A stack keeps its name as it grows.
fn free_name(groups: &Groups, group: &Group) -> Option<String> {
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
    layout::numbered(&stem).find(|stem| {
        let exists = |extension| folder.join(stem).with_extension(extension).exists();
        !claimed.contains(stem.as_str())
            && (!(exists("png") || exists("json")) || is_superseded(groups, &folder, stem))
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
        sources: sources.collect(),
    }
}
