//! Writes the merged pictures to `stacks/`, and deletes those that have been superseded.

use std::collections::HashSet;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

use super::groups::{Groups, PartialStack};
use super::index::{Group, Member};
use crate::archive::atomic::{self, cannot_write};
use crate::archive::{self, FORMAT, STACKS_FOLDER, StackRecord, StackSource, layout};
use sstv::Denoise;
use sstv::stacking::merge;

const UNDATED: &str = "undated";

/// Writes one group's stack. False if it needs none, or nothing is left to make one from.
pub(super) fn publish(groups: &mut Groups, at: usize, denoise: Denoise) -> Result<bool> {
    let group = &groups.index.groups[at];
    if group.published || group.members.len() < 2 {
        return Ok(false);
    }
    let Some(PartialStack { members, sum, .. }) =
        groups.stack(at).filter(|part| part.members.len() > 1)
    else {
        return Ok(false);
    };
    let group = &Group {
        members,
        ..group.clone()
    };
    let name = name_for(groups, group).context("no free name is left")?;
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
    groups.index.groups[at] = Group {
        name: Some(name),
        published: true,
        ..group.clone()
    };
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
            && is_superseded(groups, stem, &[])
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

/// Ours by its name and record, and holding nothing that would be lost with it.
///
/// Each of its copies must be in `replacement` or in another stack, or else have been sorted out
/// again with its measurements intact. Otherwise it may be the only good picture of its slide.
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
        let is_kept =
            |path: &Path| stacked.contains(path) || (known.contains(path) && groups.can_load(path));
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
        doubtful: group.is_doubtful(),
        sources: sources.collect(),
    }
}
