//! Tells apart, by their place in the loop, slides that weak copies do not tell apart.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::groups::Groups;
use super::index::{self, CERTAIN, CLEAR_ROUGHNESS, Member};
use super::look_alikes::{Copy, Series};
use super::regrouping;
use sstv::Measurements;
use sstv::stacking::align::{self, Fit};
use sstv::stacking::cells;
use sstv::stacking::compare::Comparison;
use sstv::stacking::details::{Details, View};
use sstv::stacking::places::{self, Loop, Sighting};
use sstv::stacking::rhythm::PASS_S;

/// Returns false to stop.
type GoOn<'a> = &'a mut dyn FnMut() -> bool;

/// Goes over each campaign that has new pictures. If stopped, the next update does it.
pub(super) fn check(groups: &mut Groups, go_on: GoOn) -> Result<()> {
    if groups.index.unchecked.is_empty() {
        return Ok(());
    }
    for series in Series::around(groups, &groups.index.unchecked) {
        let copies = series.copies(groups);
        let timed: Vec<&Copy> = copies.iter().filter(|copy| copy.slot.is_some()).collect();
        let suspects = suspect_looks(&copies, &timed, series.mode.duration_s());
        let mut slides_of_looks = Vec::new();
        for &look in &suspects {
            let clearest = copies.iter().find(|copy| copy.unit == look);
            let details = clearest.and_then(|clearest| details(groups, &timed, clearest, go_on));
            slides_of_looks.push(slides(groups, &timed, look, &details.unwrap_or_default()));
            if !go_on() {
                return Ok(());
            }
        }
        let mut placed = HashSet::new();
        for slides in slides_of_looks {
            placed.extend(regrouping::regroup(groups, &slides)?);
        }
        let is_doubtful = |copy: &Copy| {
            suspects.contains(&copy.look) && !is_clear(copy) && !placed.contains(&copy.member.path)
        };
        annotate(groups, &copies, &timed, &is_doubtful);
    }
    groups.index.unchecked.clear();
    Ok(())
}

fn is_clear(copy: &Copy) -> bool {
    copy.member.roughness <= CLEAR_ROUGHNESS
}

fn find_loop(
    timed: &[&Copy],
    look: impl Fn(&Copy) -> Option<usize>,
    details: &Details,
) -> Option<Loop> {
    let sighting = |copy: &&Copy| {
        Some(Sighting {
            slot: copy.slot?,
            look: look(copy).filter(|_| copy.is_whole),
        })
    };
    let sightings: Option<Vec<Sighting>> = timed.iter().map(sighting).collect();
    places::find_loop(&sightings?, details)
}

/// The looks that have weak copies, and that more than one slide may have.
fn suspect_looks(copies: &[Copy], timed: &[&Copy], duration_s: f64) -> BTreeSet<usize> {
    let found = find_loop(timed, |copy| Some(copy.look), &Details::default());
    let places = found.map_or(Vec::new(), |found| found.places);
    let whole: Vec<&Copy> = copies.iter().filter(|copy| copy.is_whole).collect();
    let is_suspect = |&look: &usize| {
        let own = whole.iter().filter(|copy| copy.look == look);
        let units: HashSet<usize> = own.map(|copy| copy.unit).collect();
        let placed = timed.iter().zip(&places);
        let placed = placed.filter(|(copy, _)| copy.look == look && copy.is_whole);
        let places: HashSet<usize> = placed.map(|(_, place)| place.number).collect();
        // A loop does not send a slide twice running, so that takes clear copies to believe.
        let running = whole.windows(2).filter(|pair| {
            pair.iter().all(|copy| copy.look == look)
                && (duration_s..PASS_S).contains(&(pair[1].start_s - pair[0].start_s))
        });
        let running: Vec<_> = running.collect();
        let is_shown = |pair: &&[&Copy]| is_clear(pair[0]) && is_clear(pair[1]);
        units.len() > 1
            || places.len() > 1
            || (!running.is_empty() && !running.iter().any(is_shown))
    };
    let weak = copies.iter().filter(|copy| !is_clear(copy));
    let looks: BTreeSet<usize> = weak.map(|copy| copy.look).collect();
    looks.into_iter().filter(is_suspect).collect()
}

/// The copies of each slide of one look, as far as their places are sure.
fn slides(groups: &Groups, timed: &[&Copy], look: usize, details: &Details) -> Vec<Vec<Member>> {
    let Some(found) = find_loop(timed, |copy| Some(copy.look), details) else {
        return Vec::new();
    };
    let mut by_place: BTreeMap<usize, Vec<&Copy>> = BTreeMap::new();
    for (copy, place) in timed.iter().zip(&found.places) {
        if place.is_sure {
            by_place.entry(place.number).or_default().push(copy);
        }
    }
    // A part of a picture may have been taken for this look by its frame alone.
    let is_other = |copy: &&Copy| copy.look != look && copy.is_whole;
    let is_only_look = !timed.iter().any(is_other);
    let slides = by_place.into_values().filter_map(|mut copies| {
        copies.retain(|copy| copy.look == look);
        let is_slide = copies.iter().any(|copy| is_only_look || copy.is_whole);
        is_slide.then(|| copies.into_iter().map(Copy::lowered).collect())
    });
    match found.details_tell {
        true => slides.collect(),
        // A lone copy in another place is more likely a slip of the transmitter than another slide.
        false => without_repeats(groups, slides.filter(|copies: &Vec<_>| copies.len() > 1)),
    }
}

/// One slide may have two places. Those whose sums are clear and the same are put together.
fn without_repeats(groups: &Groups, slides: impl Iterator<Item = Vec<Member>>) -> Vec<Vec<Member>> {
    let mut distinct: Vec<(Vec<Member>, Option<Measurements>)> = Vec::new();
    for members in slides {
        let may_be_clear = index::roughness_together(&members) <= CLEAR_ROUGHNESS;
        let sum = may_be_clear
            .then(|| groups.merge_members(&members))
            .flatten();
        let sum = sum.map(|stack| stack.sum);
        let sum = sum.filter(|sum| cells::roughness(sum) <= CLEAR_ROUGHNESS);
        let is_same = |other: &Option<Measurements>| {
            sum.as_ref()
                .zip(other.as_ref())
                .is_some_and(|(own, other)| {
                    Comparison::of(own, &Fit::find(own, other, 0).apply(other)).is_same()
                })
        };
        match distinct.iter_mut().find(|(_, other)| is_same(other)) {
            Some((earlier, _)) => earlier.extend(members),
            None => distinct.push((members, sum)),
        }
    }
    distinct.into_iter().map(|(members, _)| members).collect()
}

/// Of the copies of one look, laid over the picture of its `clearest` unit.
fn details(groups: &Groups, timed: &[&Copy], clearest: &Copy, go_on: GoOn) -> Option<Details> {
    let (look, clearest) = (clearest.look, &clearest.member.path);
    let load = |path: &Path| Some(groups.load(path).ok()?.measurements);
    let group = groups.index.group_of(clearest);
    let reference = group.map_or_else(|| load(clearest), |at| groups.picture(at))?;
    let view = |copy: &&Copy| {
        let own = (copy.look == look && go_on()).then(|| load(&copy.member.path))??;
        let rows = match index::certainty(copy.member.placement) {
            CERTAIN => copy.rows,
            _ => align::exact_rows(&reference, &own, copy.rows),
        };
        Some(View::of(&Fit::find(&reference, &own, rows).apply(&own)))
    };
    Some(Details::of(timed.iter().map(view).collect()))
}

/// Notes each copy's place and doubt in the index.
fn annotate(
    groups: &mut Groups,
    copies: &[Copy],
    timed: &[&Copy],
    is_doubtful: &dyn Fn(&Copy) -> bool,
) {
    let found = find_loop(
        timed,
        |copy| groups.index.group_of(&copy.member.path),
        &Details::default(),
    );
    let places = timed
        .iter()
        .zip(found.map_or(Vec::new(), |found| found.places));
    let places: HashMap<&PathBuf, usize> = places
        .filter(|(_, place)| place.is_sure)
        .map(|(copy, place)| (&copy.member.path, place.number))
        .collect();
    let doubts = copies
        .iter()
        .map(|copy| (&copy.member.path, is_doubtful(copy)));
    let doubts: HashMap<&PathBuf, bool> = doubts.collect();
    for group in &mut groups.index.groups {
        let was_doubtful = group.is_doubtful();
        for member in &mut group.members {
            if let Some(&doubtful) = doubts.get(&member.path) {
                (member.place, member.doubtful) = (places.get(&member.path).copied(), doubtful);
            }
        }
        group.published &= group.is_doubtful() == was_doubtful;
    }
}
