//! Sorts copies into slides: a function of the copies, their times and the owner's word alone.
//!
//! Sketches gather the copies into looks, whose members differ in small details at most. Then
//! `slides.rs` parts each look by those details, and by the places of its copies in the loop.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::details::{COMMON_COPIES, Details};
use super::judge::{CLEAR_ROUGHNESS, Copy, Judge};
use super::sketch::Likeness;
use super::slides::{self, Member, noise_class};
pub use super::timetable::PAUSE_S;
use super::timetable::{Timetable, are_whole};
use crate::Mode;

/// Two decodings of one reception agree on its time to within this.
pub const SAME_START_S: f64 = 2.0;
const MAX_RIVAL_LOOKS: usize = 6;
const MAX_DIFFERENCES: usize = 8;

/// What became of a copy.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sorted {
    /// `None` if it fits several slides, or is a repeat.
    pub slide: Option<usize>,
    /// Whether another copy is of the same reception, and stands for it.
    pub is_repeat: bool,
    /// How far down it goes in its slide.
    pub rows: i32,
    /// Whether neither its picture nor its time rules out another slide that looks the same.
    pub doubtful: bool,
    /// Its place in its campaign's loop, from 0, and the loop's length.
    pub place: Option<(usize, usize)>,
}

/// The owner's word on pairs of copies.
#[derive(Default)]
pub struct Corrections {
    pub same: Vec<(usize, usize)>,
    pub different: Vec<(usize, usize)>,
}

/// Takes copies of one mode from one sender, in any order.
pub fn sort(all: &[&Copy], mode: Mode, told: &Corrections, judge: &mut Judge) -> Vec<Sorted> {
    let (order, rank_of) = ranked(all, judge);
    let copies: Vec<&Copy> = order.iter().map(|&at| all[at]).collect();
    let ranks = |pairs: &[(usize, usize)]| -> Vec<(usize, usize)> {
        let pairs = pairs.iter().map(|&(a, b)| (rank_of[a], rank_of[b]));
        pairs.filter(|(a, b)| a != b).collect()
    };
    let looks = looks(&copies, judge);
    let row_s = mode.duration_s() / f64::from(mode.height());
    let starts_s = looks.iter().enumerate().filter_map(|(at, look)| {
        // If nothing shows where a picture's top is, nothing shows when it began.
        let (_, rows) = look.filter(|&(first, _)| copies[first].certainty() > 0)?;
        Some((at, copies[at].start_s? - f64::from(rows) * row_s))
    });
    let mut sorter = Sorter {
        timetable: Timetable::of(starts_s.collect(), mode),
        is_whole: are_whole(&copies),
        look_of: looks.iter().map(|look| Some(look.as_ref()?.0)).collect(),
        different: ranks(&told.different),
        sorted: vec![Sorted::default(); copies.len()],
        copies,
        judge,
    };
    for look in BTreeSet::from_iter(looks.iter().flatten().map(|(first, _)| *first)) {
        sorter.part(look);
    }
    for pair in ranks(&told.same) {
        sorter.unite(pair);
    }
    sorter.set_tops();
    sorter.number();
    let result = |(at, &rank): (usize, &usize)| match order[rank] == at {
        true => sorter.sorted[rank],
        false => Sorted {
            is_repeat: true,
            ..Sorted::default()
        },
    };
    rank_of.iter().enumerate().map(result).collect()
}

/// One copy of each reception, the best first; and for every copy, the rank of its reception.
///
/// Quality counts in coarse steps and then time, so that a new copy seldom goes before the others.
fn ranked(all: &[&Copy], judge: &mut Judge) -> (Vec<usize>, Vec<usize>) {
    let mut by_quality: Vec<usize> = (0..all.len()).collect();
    by_quality.sort_by_cached_key(|&at| {
        let copy = all[at];
        let quarters = (4.0 * copy.sketch.received_part()).round() as u8;
        let start_ms = copy
            .start_s
            .map_or(i64::MAX, |start_s| (1e3 * start_s) as i64);
        let quality = (
            Reverse((quarters, copy.certainty())),
            noise_class(copy.roughness),
        );
        (quality, start_ms, copy.id)
    });
    let (mut order, mut rank_of) = (Vec::<usize>::new(), vec![0; all.len()]);
    for at in by_quality {
        let is_repeated = |&other: &usize| match all[at].start_s.zip(all[other].start_s) {
            None => all[at].id == all[other].id,
            // Friends hear one transmission at one time, but each through other noise.
            Some((a_s, b_s)) => {
                (a_s - b_s).abs() <= SAME_START_S
                    && (judge.verdict(all[other], all[at])).is_some_and(|pair| pair.shares_noise)
            }
        };
        rank_of[at] = order.iter().position(is_repeated).unwrap_or_else(|| {
            order.push(at);
            order.len() - 1
        });
    }
    (order, rank_of)
}

/// For each copy, the best copy of its look, and about how far down it goes to lie over that one.
/// `None` if it fits looks that differ.
fn looks(copies: &[&Copy], judge: &mut Judge) -> Vec<Option<(usize, i32)>> {
    let mut near: BTreeMap<u64, Vec<(usize, Likeness)>> = BTreeMap::new();
    let mut firsts = BTreeSet::new();
    for (at, copy) in copies.iter().enumerate() {
        if !near.contains_key(&copy.id) {
            firsts.insert(at);
            for (id, likeness) in judge.near(copy, copies) {
                near.entry(id).or_default().push((at, likeness));
            }
        }
    }
    judge.note_searched(copies);
    let look = |(at, copy): (usize, &&Copy)| {
        if firsts.contains(&at) {
            return Some((at, 0));
        }
        let mut rivals = near.get(&copy.id)?.clone();
        rivals.sort_by(|a, b| a.1.misfit.total_cmp(&b.1.misfit));
        let closest = *rivals.first()?;
        rivals.truncate(MAX_RIVAL_LOOKS);
        rivals.retain(|(_, likeness)| likeness.misfit < 2.0 * closest.1.misfit + 0.1);
        if rivals.len() > 1 {
            rivals.retain(|&(first, _)| judge.is_same(copies[first], copy));
        }
        let (first, likeness) = *rivals.first().unwrap_or(&closest);
        let differs = |&(other, _): &(usize, Likeness)| {
            let verdict = judge.verdict(copies[first], copies[other]);
            verdict.is_some_and(|verdict| verdict.surely_differs)
        };
        (!rivals.iter().skip(1).any(differs)).then_some((first, likeness.rows))
    };
    copies.iter().enumerate().map(look).collect()
}

/// Looks and slides go by the rank of their first copy.
struct Sorter<'a, 'b> {
    copies: Vec<&'a Copy>,
    is_whole: Vec<bool>,
    look_of: Vec<Option<usize>>,
    timetable: Timetable,
    different: Vec<(usize, usize)>,
    sorted: Vec<Sorted>,
    judge: &'a mut Judge<'b>,
}

impl Sorter<'_, '_> {
    /// Parts one look into its slides.
    fn part(&mut self, look: usize) {
        let own = (0..self.copies.len()).filter(|&at| self.look_of[at] == Some(look));
        let own: Vec<usize> = own.collect();
        if own.len() == 1 {
            self.sorted[look].slide = Some(look);
            return;
        }
        let (mut views, mut differences) = (Vec::new(), Vec::new());
        for &at in &own {
            views.push(self.judge.view(self.copies[look], self.copies[at]));
            let verdict = self.judge.verdict(self.copies[look], self.copies[at]);
            self.sorted[at].rows = verdict.unwrap_or_default().rows;
            differences.extend(verdict.and_then(|verdict| verdict.difference));
        }
        let details = Details::of(views);
        let mut patches = details.patches_at(&differences, MAX_DIFFERENCES);
        let places = self.places(look, &own, &details, &mut patches);
        let member = |(&at, cells): (&usize, _)| Member {
            rank: at,
            copy: self.copies[at],
            place: places.get(&at).copied(),
            cells,
        };
        let members: Vec<Member> = own
            .iter()
            .zip(details.cells(&patches))
            .map(member)
            .collect();
        let found = slides::part(&members, &self.different, self.judge);
        let slides = BTreeSet::from_iter(found.iter().flatten().map(|(slide, _)| *slide));
        let is_suspect = slides.len() > 1 || !patches.is_empty() || self.comes_twice_running(look);
        for (member, found) in members.iter().zip(found) {
            let sorted = &mut self.sorted[member.rank];
            sorted.slide = found.map(|(slide, _)| slide);
            sorted.doubtful = is_suspect && found.is_some_and(|(_, is_sure)| !is_sure);
        }
    }

    /// The run and the place of each copy whose place tells it from others of its look. Adds the
    /// patches that differ from place to place.
    fn places(
        &mut self,
        look: usize,
        own: &[usize],
        details: &Details,
        patches: &mut Vec<usize>,
    ) -> BTreeMap<usize, (usize, usize)> {
        let (mut places, mut has_several) = (BTreeMap::new(), false);
        let look_of = |at: usize| self.look_of[at].filter(|_| self.is_whole[at]);
        let id = |index: usize| details.has(index).then(|| self.copies[own[index]].id);
        for (number, run) in self.timetable.runs.iter().enumerate() {
            let indices = run.0.iter().map(|(at, _)| own.binary_search(at).ok());
            let indices: Vec<Option<usize>> = indices.collect();
            let is_plain =
                |&index: &usize| patches.is_empty() && self.copies[own[index]].is_clear();
            if indices.iter().flatten().all(is_plain) {
                continue;
            }
            let common = (0..own.len().min(COMMON_COPIES)).map(id);
            let basis = common.chain(indices.iter().map(|index| id((*index)?)));
            let basis: Vec<u64> = basis.map(Option::unwrap_or_default).collect();
            let basis = [&basis[..], &[self.copies[look].id]].concat();
            let by_details =
                run.find_loop(self.judge, look_of, (&details.select(&indices), &basis));
            let by_looks = || run.find_loop(self.judge, look_of, (&Details::default(), &[]));
            let Some(found) = by_details.or_else(by_looks) else {
                continue;
            };
            let mut by_place: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
            for (at, place) in run
                .places(&found)
                .filter(|(at, _)| self.look_of[*at] == Some(look))
            {
                by_place.entry(place).or_default().push(at);
            }
            if found.patches.is_empty() {
                // A lone copy in another place is more likely a slip than another slide.
                by_place.retain(|_, copies| {
                    copies.len() > 1 && copies.iter().any(|&at| self.is_whole[at])
                });
            }
            // If all are clear together and nothing tells them apart, one slide has several places.
            let is_weak = |copies: &Vec<usize>| {
                let weights = copies.iter().map(|&at| self.copies[at].roughness.powi(-2));
                weights.sum::<f32>() < CLEAR_ROUGHNESS.powi(-2)
            };
            patches.extend(found.patches);
            has_several |=
                by_place.len() > 1 && (!patches.is_empty() || by_place.values().any(is_weak));
            for (place, copies) in by_place {
                places.extend(copies.into_iter().map(|at| (at, (number, place))));
            }
        }
        places.retain(|_, _| has_several);
        places
    }

    /// A loop does not send a slide twice running, so that takes clear copies to believe.
    fn comes_twice_running(&self, look: usize) -> bool {
        let is_own = |at: usize| self.look_of[at] == Some(look) && self.is_whole[at];
        let pairs = self.timetable.successions.iter();
        let shown = pairs
            .filter(|&&(a, b)| is_own(a) && is_own(b))
            .map(|&(a, b)| self.copies[a].is_clear() && self.copies[b].is_clear());
        shown.max() == Some(false)
    }

    /// Joins the slides of two copies; or, if the owner has told those apart, moves the second copy.
    fn unite(&mut self, (a, b): (usize, usize)) {
        let with = |own: usize| -> Vec<usize> {
            let slide = self.sorted[own].slide;
            let is_with =
                |&at: &usize| at == own || slide.is_some() && self.sorted[at].slide == slide;
            (0..self.copies.len()).filter(is_with).collect()
        };
        let (staying, slide) = (with(a), with(b));
        let is_allowed = |moving: &Vec<usize>| {
            let parts = |x, y| staying.contains(x) && moving.contains(y);
            !self
                .different
                .iter()
                .any(|(x, y)| parts(x, y) || parts(y, x))
        };
        let Some(moving) = [slide, vec![b]].into_iter().find(is_allowed) else {
            return;
        };
        let verdict = self.judge.verdict(self.copies[a], self.copies[b]);
        let rows = self.sorted[a].rows + verdict.unwrap_or_default().rows - self.sorted[b].rows;
        let slide = *self.sorted[a].slide.get_or_insert(self.copies.len() + a);
        for at in moving.into_iter().filter(|at| !staying.contains(at)) {
            self.sorted[at].slide = Some(slide);
            self.sorted[at].rows += rows;
        }
        (self.sorted[a].doubtful, self.sorted[b].doubtful) = (false, false);
    }

    /// The surest copy says where a slide's top is. If none knows, no row may be lost above it.
    fn set_tops(&mut self) {
        let mut tops = BTreeMap::new();
        for (sorted, copy) in self.sorted.iter().zip(&self.copies) {
            let own = (Reverse(copy.certainty()), sorted.rows);
            let top = tops.entry(sorted.slide).or_insert(own);
            *top = own.min(*top);
        }
        for sorted in &mut self.sorted {
            sorted.rows -= tops[&sorted.slide].1;
        }
    }

    fn number(&mut self) {
        for run in &self.timetable.runs {
            let slide = |at: usize| self.sorted[at].slide.filter(|_| self.is_whole[at]);
            if let Some(found) = run.find_loop(self.judge, slide, (&Details::default(), &[])) {
                for (at, place) in run.places(&found) {
                    self.sorted[at].place = Some((place, found.length));
                }
            }
        }
    }
}
