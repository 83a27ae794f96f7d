//! Gives each group its merged measurements and its name, from the earlier index where it can.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::index::{Group, Index, Member, Store};
use crate::archive::layout::MEASURED_EXTENSION;
use crate::archive::measured;
use sstv::stacking::cells;
use sstv::stacking::merge::{self, Layer};
use sstv::{ColourRange, Measurements};

/// Up to this many copies are merged at once, so that they can outvote each other. Later ones are
/// added to their sum, which keeps time and memory independent of their number.
const MAX_MERGED_AT_ONCE: usize = 6;

/// Receptions and what they add up to.
struct Part {
    members: Vec<Member>,
    sum: Measurements,
    colour_range: ColourRange,
    /// How much further down it belongs.
    rows: i32,
}

/// Each old name goes to the group that has most of its copies.
pub(super) fn pass_on_names(old: &Index, new: &mut Index) {
    let numbered = new.groups.iter().enumerate();
    let paths = numbered.flat_map(|(at, group)| group.paths().map(move |path| (path.clone(), at)));
    let group_of: HashMap<PathBuf, usize> = paths.collect();
    let mut claims = Vec::new();
    for (name, group) in old
        .groups
        .iter()
        .filter_map(|group| Some((group.name.as_ref()?, group)))
    {
        let mut heirs: Vec<usize> = group
            .paths()
            .filter_map(|path| group_of.get(path).copied())
            .collect();
        heirs.sort_unstable();
        claims.extend(
            heirs
                .chunk_by(usize::eq)
                .map(|same| (usize::MAX - same.len(), name, same[0])),
        );
    }
    claims.sort();
    let mut given = Vec::new();
    for (_, name, heir) in claims {
        let heir = &mut new.groups[heir];
        if heir.name.is_none() && heir.members.len() > 1 && !given.contains(&name) {
            heir.name = Some(name.clone());
            given.push(name);
        }
    }
}

/// Makes the sum of a group of several copies. `earlier` are groups whose sums may be used.
pub(super) fn update(root: &Path, earlier: &[Group], index: &mut Index, at: usize) -> Result<()> {
    let (store, group) = (Store::of(root), &index.groups[at]);
    let mut left: HashMap<&PathBuf, &Member> = group.paths().zip(&group.members).collect();
    let wanted = left.clone();
    let is_worth_using = |old: &&Group| old.members.len() >= MAX_MERGED_AT_ONCE.min(wanted.len());
    let outlived = index.outlived.iter().filter(|old| old.is_used);
    let (mut parts, mut same) = (Vec::new(), None);
    for old in earlier.iter().filter(is_worth_using).chain(outlived) {
        let Some(rows) = shift(old, &left) else {
            continue;
        };
        if (rows, old.members.len()) == (0, wanted.len()) && store.sum_file(old.serial).exists() {
            same = Some(old.clone());
            break;
        }
        if let Ok(sum) = store.sum(old.serial, old.mode) {
            left.retain(|path, _| !old.holds(path));
            let (members, colour_range) = (old.members.clone(), old.colour_range);
            parts.push(Part {
                members,
                sum,
                colour_range,
                rows,
            });
        }
    }
    let mut merged = match same {
        Some(old) => Group {
            published: old.published
                && old.name == group.name
                && earlier.iter().any(|own| own.serial == old.serial),
            ..old
        },
        None => {
            for member in group
                .members
                .iter()
                .filter(|member| left.contains_key(&member.path))
            {
                if parts.len() >= MAX_MERGED_AT_ONCE {
                    parts = vec![Part::merged(parts)];
                }
                parts.extend(Part::of(root, member));
            }
            if parts.is_empty() {
                return Ok(());
            }
            let part = Part::merged(parts);
            store.save_sum(index.last_serial + 1, &part.sum)?;
            Group {
                serial: index.last_serial + 1,
                colour_range: part.colour_range,
                sum_roughness: Some(cells::roughness(&part.sum)),
                members: part.members,
                ..group.clone()
            }
        }
    };
    let was_doubtful = merged.is_doubtful();
    for member in &mut merged.members {
        let (pixels, share) = (member.pixels, member.share);
        *member = Member {
            pixels,
            share,
            ..wanted[&member.path].clone()
        };
    }
    merged.published &= merged.is_doubtful() == was_doubtful;
    (merged.name, merged.is_used) = (group.name.clone(), false);
    index.last_serial = index.last_serial.max(merged.serial);
    index.groups[at] = merged;
    Ok(())
}

/// How far down an old group goes, if all its copies are among the `members` and go as one.
fn shift(old: &Group, members: &HashMap<&PathBuf, &Member>) -> Option<i32> {
    let mut shifts = old.members.iter().map(|own| {
        let new = members
            .get(&own.path)
            .filter(|new| [0, new.id].contains(&own.id))?;
        Some(new.rows - own.rows)
    });
    let first = shifts.next()?;
    shifts.all(|other| other == first).then_some(first?)
}

impl Part {
    fn of(root: &Path, member: &Member) -> Option<Self> {
        let path = root.join(&member.path).with_extension(MEASURED_EXTENSION);
        let (record, sum) = measured::read(&path).ok()?;
        Some(Self {
            members: vec![Member {
                rows: 0,
                ..member.clone()
            }],
            sum,
            colour_range: record.colour_range,
            rows: member.rows,
        })
    }

    fn merged(parts: Vec<Self>) -> Self {
        let (layers, about): (Vec<_>, Vec<_>) = parts
            .into_iter()
            .map(|part| {
                let layer = Layer {
                    measurements: part.sum,
                    rows: part.rows,
                };
                (layer, (part.members, part.rows, part.colour_range))
            })
            .unzip();
        let merged = merge::merge(layers);
        let colour_range = about[merged.anchor].2;
        let members = about
            .into_iter()
            .zip(merged.parts)
            .flat_map(|((members, rows, _), part)| {
                members.into_iter().map(move |member| Member {
                    rows: member.rows + rows,
                    pixels: member.pixels + part.pixels,
                    share: member.share * part.share,
                    ..member
                })
            });
        Self {
            members: members.collect(),
            sum: merged.measurements,
            colour_range,
            rows: 0,
        }
    }
}
