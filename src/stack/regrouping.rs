//! Makes the groups agree with what the loop says, unless the pictures say otherwise.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::grouping;
use super::groups::Groups;
use super::index::{Group, Member};

/// Gives each slide's copies a group of their own, and returns those that are now in it.
pub(super) fn regroup(groups: &mut Groups, slides: &[Vec<Member>]) -> Result<Vec<PathBuf>> {
    let numbered = slides.iter().zip(0..);
    let slide_of: HashMap<&Path, usize> = numbered
        .flat_map(|(members, slide)| members.iter().map(move |member| (&*member.path, slide)))
        .collect();
    let (hosts, leaving) = hosts(groups, &slide_of);
    groups.take_out(&leaving)?;
    // These were in a mixture, and nothing says which part of it is theirs.
    let mut strays = leaving;
    strays.retain(|path| !slide_of.contains_key(&**path));
    let mut placed = Vec::new();
    for (slide, members) in slides.iter().enumerate() {
        let mut members: Vec<&Member> = members.iter().collect();
        members.sort_by(|a, b| a.roughness.total_cmp(&b.roughness));
        let resident = hosts.get(&slide);
        let mut host = resident.and_then(|path| groups.index.group_of(path));
        for member in members {
            let group = groups.index.group_of(&member.path);
            if group.is_none() && !move_in(groups, &mut host, member)? {
                strays.push(member.path.clone());
            } else if group.is_none() || group == host {
                placed.push(member.path.clone());
            }
        }
        if let Some(host) = host {
            groups.index.groups[host].kept_apart |= slides.len() > 1;
        }
    }
    for path in strays {
        grouping::add(groups, &path)?;
    }
    Ok(placed)
}

/// For each slide a member of the group that it keeps, and the pictures that leave their groups.
fn hosts(
    groups: &Groups,
    slide_of: &HashMap<&Path, usize>,
) -> (HashMap<usize, PathBuf>, Vec<PathBuf>) {
    let slide = |member: &Member| slide_of.get(&*member.path).copied();
    let concerned = groups.index.groups.iter();
    let concerned = concerned.filter(|group| group.members.iter().any(|own| slide(own).is_some()));
    let mut concerned: Vec<&Group> = concerned.collect();
    concerned.sort_by_key(|group| Reverse(group.members.len()));
    let (mut hosts, mut leaving) = (HashMap::new(), Vec::new());
    for group in concerned {
        let copies_of = |wanted| {
            let members = group.members.iter();
            members.filter(move |member| slide(member) == Some(wanted))
        };
        let slides = || group.members.iter().filter_map(slide);
        let free = slides().filter(|slide| !hosts.contains_key(slide));
        let kept = free.max_by_key(|&slide| copies_of(slide).count());
        let is_mixed = slides().any(|slide| Some(slide) != kept);
        let leaves = |member: &&Member| match slide(member) {
            Some(slide) => Some(slide) != kept,
            None => kept.is_none() || (is_mixed && !group.kept_apart),
        };
        // What has outlived one of its sources could not be made again without it.
        if is_mixed && !group.members.iter().all(|own| groups.can_load(&own.path)) {
            continue;
        }
        leaving.extend(
            group
                .members
                .iter()
                .filter(leaves)
                .map(|own| own.path.clone()),
        );
        hosts.extend(kept.and_then(|kept| Some((kept, copies_of(kept).next()?.path.clone()))));
    }
    (hosts, leaving)
}

/// Adds a copy that is in no group to `host`, or starts that. False if it is seen to differ.
fn move_in(groups: &mut Groups, host: &mut Option<usize>, member: &Member) -> Result<bool> {
    groups.index.set_aside.retain(|path| *path != member.path);
    let Ok(reception) = groups.load(&member.path) else {
        return Ok(false);
    };
    let Some(at) = *host else {
        *host = Some(groups.index.groups.len());
        return groups.found(reception).map(|()| true);
    };
    let Some((picture, sketch)) = groups.picture(at).zip(groups.sketch(at)) else {
        return Ok(false);
    };
    let group = &groups.index.groups[at];
    let Some(likeness) = grouping::likeness(&reception, group, &sketch) else {
        return Ok(false);
    };
    let (fit, comparison) =
        grouping::examine(&reception, &picture, group.certainty(), likeness.rows);
    if comparison.differs() {
        return Ok(false);
    }
    groups.join(at, reception, -fit.rows).map(|()| true)
}
