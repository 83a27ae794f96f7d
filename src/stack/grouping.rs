//! Decides which slide a reception shows. When in doubt it stays apart.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::Result;
use tracing::{debug, warn};

use super::groups::{Groups, Reception};
use super::index::{self, CERTAIN, CLEAR_ROUGHNESS, Group};
use sstv::Measurements;
use sstv::stacking::align::{self, Fit};
use sstv::stacking::compare::{self, Comparison};
use sstv::stacking::sketch::{Likeness, Sketch};

/// Limits the time that one picture can take, however many slides look like it.
const MAX_CANDIDATES: usize = 24;
const MAX_RECONSIDERED: usize = 24;

/// A group whose slide the reception may show.
struct Match {
    group: usize,
    /// How far down the group's picture goes to lie over the reception.
    fit: Fit,
    overlap: f32,
}

/// Puts a picture in a group, and then any others that this has thrown doubt on.
pub(super) fn add(groups: &mut Groups, path: &Path) -> Result<()> {
    let mut waiting = vec![path.to_owned()];
    // No picture is taken out of a group twice, so that this ends.
    let mut moved = HashSet::from([path.to_owned()]);
    while let Some(path) = waiting.pop() {
        match groups.load(&path) {
            Ok(reception) => {
                groups.index.unchecked.extend(reception.member.start);
                let displaced = place(groups, reception, &moved)?;
                moved.extend(displaced.iter().cloned());
                waiting.extend(displaced);
            }
            Err(error) => {
                warn!("{error:#}; it is left out of the stacks");
                groups.index.set_aside.push(path);
            }
        }
    }
    Ok(())
}

/// Returns the pictures that have to be placed again.
fn place(
    groups: &mut Groups,
    reception: Reception,
    moved: &HashSet<PathBuf>,
) -> Result<Vec<PathBuf>> {
    let mut alike = look_alikes(groups, &reception);
    alike.sort_by(|a, b| b.1.correlation.total_cmp(&a.1.correlation));
    let promising = alike.iter().filter(|(_, likeness)| likeness.is_promising());
    let mut matches: Vec<Match> = promising
        .take(MAX_CANDIDATES)
        .filter_map(|&(group, likeness)| {
            let slide = groups.picture(group)?;
            let certainty = groups.index.groups[group].certainty();
            let (fit, comparison) = examine(&reception, &slide, certainty, likeness.rows);
            debug!(path = ?reception.member.path, group, ?likeness, rows = fit.rows, pixels = fit.timing.pixels, wanders = fit.timing.wanders(), ?comparison);
            comparison.is_same().then_some(Match {
                group,
                fit,
                overlap: comparison.overlap,
            })
        })
        .collect();
    matches.sort_by(|a, b| b.overlap.total_cmp(&a.overlap));

    // Among slides that the loop keeps apart, only a clear picture of both says which this is.
    let group = |found: &Match| &groups.index.groups[found.group];
    if matches.len() > 1 && matches.iter().any(|found| group(found).kept_apart) {
        if reception.member.roughness > CLEAR_ROUGHNESS {
            groups.index.set_aside.push(reception.member.path);
            return Ok(Vec::new());
        }
        matches.retain(|found| group(found).roughness() <= CLEAR_ROUGHNESS);
    }

    let displaced = if matches.is_empty() {
        let doubted = doubted_members(groups, &reception, &alike, moved);
        groups.found(reception)?;
        doubted
    } else if let Some((winner, fragments)) = choose(groups, &reception, &matches) {
        let members = fragments
            .iter()
            .flat_map(|&group| &groups.index.groups[group].members);
        let paths = members.map(|member| member.path.clone());
        let paths = paths
            .filter(|path| !moved.contains(path) && groups.can_load(path))
            .collect();
        groups.join(winner.group, reception, -winner.fit.rows)?;
        paths
    } else {
        debug!(path = ?reception.member.path, "fits several slides");
        groups.index.set_aside.push(reception.member.path);
        Vec::new()
    };
    groups.take_out(&displaced)?;
    Ok(displaced)
}

fn look_alikes(groups: &Groups, reception: &Reception) -> Vec<(usize, Likeness)> {
    let all = groups.index.groups.iter().enumerate();
    all.filter(|(_, group)| group.may_hold(&reception.record))
        .filter_map(|(at, group)| Some((at, likeness(reception, group, &groups.sketch(at)?)?)))
        .collect()
}

pub(super) fn likeness(reception: &Reception, group: &Group, sketch: &Sketch) -> Option<Likeness> {
    match both_certain(reception, group.certainty()) {
        true => reception.sketch.likeness(sketch, 0),
        false => reception.sketch.search(sketch),
    }
}

fn both_certain(reception: &Reception, certainty: u8) -> bool {
    certainty.min(index::certainty(reception.member.placement)) == CERTAIN
}

/// Lays `other` over the reception and compares the two.
pub(super) fn examine(
    reception: &Reception,
    other: &Measurements,
    certainty: u8,
    about_rows: i32,
) -> (Fit, Comparison) {
    let own = &reception.measurements;
    let rows = match both_certain(reception, certainty) {
        true => 0,
        false => align::exact_rows(own, other, about_rows),
    };
    let fit = Fit::find(own, other, rows);
    let comparison = Comparison::of(own, &fit.apply(other));
    (fit, comparison)
}

/// The one slide that the reception shows, and the smaller groups that may be parts of that slide.
fn choose<'a>(
    groups: &Groups,
    reception: &Reception,
    matches: &'a [Match],
) -> Option<(&'a Match, Vec<usize>)> {
    let laid_over = |found: &Match| Some(found.fit.apply(&groups.picture(found.group)?));
    let own = &reception.measurements;
    let (mut winner, rivals) = matches.split_first()?;
    let mut fragments = Vec::new();
    for rival in rivals {
        let (slide, other) = (laid_over(winner)?, laid_over(rival)?);
        let comparison = Comparison::of(&slide, &other);
        if !comparison.differs() {
            let size = |found: &Match| groups.index.groups[found.group].members.len();
            let smaller = if size(rival) > size(winner) {
                std::mem::replace(&mut winner, rival)
            } else {
                rival
            };
            fragments.push(smaller.group);
        } else if compare::sides_with(own, &other, &slide, comparison.patch) {
            // Those beaten so far were beaten by another slide, which says nothing of this one.
            let rest = matches.iter().filter(|found| found.group != rival.group);
            let mut rest = rest.map(|found| {
                let slide = laid_over(found)?;
                let comparison = Comparison::of(&other, &slide);
                Some(
                    !comparison.differs()
                        || compare::sides_with(own, &other, &slide, comparison.patch),
                )
            });
            return rest
                .all(|beaten| beaten == Some(true))
                .then_some((rival, Vec::new()));
        } else if !compare::sides_with(own, &slide, &other, comparison.patch) {
            return None;
        }
    }
    Some((winner, fragments))
}

/// Members of other groups that fit this new slide too. They joined when theirs was the only fit.
fn doubted_members(
    groups: &Groups,
    new: &Reception,
    alike: &[(usize, Likeness)],
    moved: &HashSet<PathBuf>,
) -> Vec<PathBuf> {
    let mut suspects = Vec::new();
    for &(at, _) in alike {
        let group = &groups.index.groups[at];
        let Some(sketch) = (group.members.len() > 1 && !group.kept_apart)
            .then(|| groups.sketch(at))
            .flatten()
        else {
            continue;
        };
        for member in group
            .members
            .iter()
            .filter(|member| !moved.contains(&member.path))
        {
            let seen = sketch.seen_by(member.clear_bands, member.rows);
            let found = match both_certain(new, index::certainty(member.placement)) {
                true => new.sketch.likeness(&seen, 0),
                false => new.sketch.search(&seen),
            };
            suspects.extend(
                found
                    .filter(Likeness::is_promising)
                    .map(|found| (member, found.rows)),
            );
        }
    }
    suspects.sort_by(|a, b| b.0.roughness.total_cmp(&a.0.roughness));
    let doubted = suspects
        .into_iter()
        .take(MAX_RECONSIDERED)
        .filter(|(member, rows)| {
            groups.load(&member.path).is_ok_and(|suspect| {
                let certainty = index::certainty(member.placement);
                examine(new, &suspect.measurements, certainty, rows + member.rows)
                    .1
                    .is_same()
            })
        });
    doubted.map(|(member, _)| member.path.clone()).collect()
}
