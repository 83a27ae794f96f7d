//! Parts the copies of one look into slides. When in doubt, a copy stays out.
//!
//! The best go first, and each joins the slide with the best odds. Those come from the few patches
//! in which slides are known to differ, where far less shows than a search of the picture would need.
//! Whatever the odds, no copy joins a slide from which it is seen to differ.

use std::collections::{BTreeMap, BTreeSet};

use super::judge::{Copy, Judge};
use super::tally::odds_of_same;

/// Natural logarithms of odds: for a shared place in the loop, ...
const SAME_PLACE: f32 = 20.0;
/// ... by which the best slide must beat the next, and at which a copy's slide is beyond doubt, ...
const MARGIN: f32 = 3.0;
const SURE: f32 = 6.0;
/// ... below which a copy does not join, and below which a weak one starts a slide of its own.
const UNLIKELY: f32 = -2.0;
const RULED_OUT: f32 = -2.5;
/// What a copy with no place must add to that, for each factor of e in the number of look-alikes.
const UNSEEN: f32 = 2.0;
/// Later rounds let early copies choose among all the slides, and by better sums.
const ROUNDS: usize = 3;

pub(super) struct Member<'a> {
    pub rank: usize,
    pub copy: &'a Copy,
    /// A run of the transmitter, and a place in its loop.
    pub place: Option<(usize, usize)>,
    /// The weighted level and the weight of each telling cell.
    pub cells: Vec<(f32, f32)>,
}

/// Members that move as one: the weak copies of one place, or a single copy.
struct Unit {
    members: Vec<usize>,
    slide: Option<usize>,
    odds: f32,
}

struct Slide {
    first: usize,
    members: BTreeSet<usize>,
    cells: Vec<(f32, f32)>,
}

struct Parting<'a, 'b> {
    members: &'a [Member<'a>],
    different: &'a [(usize, usize)],
    judge: &'a mut Judge<'b>,
    slides: Vec<Slide>,
}

/// Steps of 3 dB. Below the lowest, less noise shows no more.
pub(super) fn noise_class(levels: f32) -> i32 {
    (2.0 * levels.max(4.0).log2()).ceil() as i32
}

/// For each of the `members`, which are in order of rank, the rank of its slide's first copy and
/// whether that slide is sure.
pub(super) fn part(
    members: &[Member],
    different: &[(usize, usize)],
    judge: &mut Judge,
) -> Vec<Option<(usize, bool)>> {
    let mut grouped: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (at, member) in members.iter().enumerate() {
        let place = member.place.filter(|_| !member.copy.is_clear());
        grouped.entry(place.ok_or(at)).or_default().push(at);
    }
    let mut units: Vec<Unit> = grouped.into_values().map(Unit::new).collect();
    units.sort_by_key(|unit| (!members[unit.members[0]].is_known(), unit.members[0]));
    let mut parting = Parting {
        members,
        different,
        judge,
        slides: Vec::new(),
    };
    for _ in 0..ROUNDS {
        let mut next = 0;
        while let Some(unit) = units.get_mut(next) {
            let strays = parting.place(unit);
            units.extend(strays.into_iter().map(|at| Unit::new(vec![at])));
            next += 1;
        }
    }
    let mut found = vec![None; members.len()];
    for unit in units {
        for at in unit.members {
            let is_sure = members[at].is_known() || (unit.odds >= SURE && parting.slides.len() > 1);
            let is_sure = is_sure
                && unit
                    .slide
                    .is_some_and(|slide| parting.odds_in(slide, at) > UNLIKELY);
            found[at] =
                (unit.slide).map(|slide| (members[parting.slides[slide].first].rank, is_sure));
        }
    }
    found
}

impl Member<'_> {
    /// Whether its picture or its time says which slide it is.
    fn is_known(&self) -> bool {
        self.copy.is_clear() || self.place.is_some()
    }
}

impl Unit {
    fn new(members: Vec<usize>) -> Self {
        Self {
            members,
            slide: None,
            odds: 0.0,
        }
    }
}

impl Slide {
    fn new(first: usize, members: &[Member]) -> Self {
        Self {
            first,
            members: BTreeSet::new(),
            cells: vec![(0.0, 0.0); members[first].cells.len()],
        }
    }

    /// Adds a member, or takes it out if it is in.
    fn toggle(&mut self, at: usize, members: &[Member]) {
        let is_added = !self.members.remove(&at) && self.members.insert(at);
        let sign = if is_added { 1.0 } else { -1.0 };
        for (sum, (level, weight)) in self.cells.iter_mut().zip(&members[at].cells) {
            *sum = (sum.0 + sign * level, (sum.1 + sign * weight).max(0.0));
        }
    }
}

impl Parting<'_, '_> {
    /// Chooses a unit's slide afresh, unless it began that slide. Returns those that leave the unit.
    fn place(&mut self, unit: &mut Unit) -> Vec<usize> {
        if let Some(slide) = unit.slide.map(|slide| &mut self.slides[slide]) {
            if slide.first == unit.members[0] {
                return Vec::new();
            }
            (unit.members.iter()).for_each(|&at| slide.toggle(at, self.members));
        }
        let chosen = self.choose(&unit.members);
        (unit.slide, unit.odds) = (
            chosen.map(|(slide, _)| slide),
            chosen.map_or(0.0, |(_, odds)| odds),
        );
        let (Some(slide), mut strays) = (unit.slide, Vec::new()) else {
            return Vec::new();
        };
        for at in std::mem::take(&mut unit.members) {
            if unit.members.is_empty() || self.fits(at, slide) {
                self.slides[slide].toggle(at, self.members);
                unit.members.push(at);
            } else {
                strays.push(at);
            }
        }
        strays
    }

    /// The slide, which may be new, and its odds.
    fn choose(&mut self, unit: &[usize]) -> Option<(usize, f32)> {
        let (first, mut own) = (&self.members[unit[0]], Slide::new(unit[0], self.members));
        unit.iter().for_each(|&at| own.toggle(at, self.members));
        // A place is a slide until something shows that it is one of the others.
        let is_place = first.place.is_some() && !first.copy.is_clear();
        let least = match (is_place, first.copy.is_clear()) {
            (true, _) => MARGIN,
            (_, true) => UNLIKELY,
            _ => RULED_OUT,
        };
        // A clear picture outranks its time.
        let of_place = (0..self.slides.len())
            .filter(|&at| self.odds_by_place(first.place, &self.slides[at]) > 0.0);
        let of_place: Vec<usize> = of_place.filter(|_| first.copy.is_clear()).collect();
        let is_astray = of_place
            .into_iter()
            .map(|slide| self.fits(unit[0], slide))
            .max()
            == Some(false);
        let place = first.place.filter(|_| !is_astray);
        let odds = |(at, slide): (usize, &Slide)| {
            let odds = self.odds_by_place(place, slide) + odds_of_same(&own.cells, &slide.cells);
            (odds > least).then_some((at, odds))
        };
        let mut options: Vec<_> = self.slides.iter().enumerate().filter_map(odds).collect();
        options.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut options = options.into_iter();
        if let Some((best, odds)) = options.find(|&(slide, _)| self.fits(unit[0], slide)) {
            let mut rivals = options.take_while(|(_, rival)| odds - rival < MARGIN);
            // The more slides look alike, the likelier that a weak copy's own is yet to be found.
            let unseen = UNSEEN * (self.slides.len().max(2) as f32 - 1.0).ln();
            let needed = UNLIKELY + if first.is_known() { 0.0 } else { unseen };
            if odds > needed && !rivals.any(|(slide, _)| self.fits(unit[0], slide)) {
                return Some((best, odds));
            } else if !is_place || unit.len() == 1 {
                return None;
            }
        }
        self.slides.push(Slide::new(unit[0], self.members));
        Some((self.slides.len() - 1, 0.0))
    }

    /// How well a member's telling cells agree with those of the rest of its slide.
    fn odds_in(&mut self, slide: usize, at: usize) -> f32 {
        let slide = &mut self.slides[slide];
        slide.toggle(at, self.members);
        let odds = odds_of_same(&self.members[at].cells, &slide.cells);
        slide.toggle(at, self.members);
        odds
    }

    fn odds_by_place(&self, place: Option<(usize, usize)>, slide: &Slide) -> f32 {
        let Some((run, place)) = place else {
            return 0.0;
        };
        let places = slide
            .members
            .iter()
            .filter_map(|&at| self.members[at].place);
        let agree = places
            .filter(|other| other.0 == run)
            .map(|other| other.1 == place);
        match agree.max() {
            Some(true) => SAME_PLACE,
            Some(false) => f32::NEG_INFINITY,
            None => 0.0,
        }
    }

    /// Compares with the slide's first copy, and with one that shows a part of it far more clearly.
    fn fits(&mut self, at: usize, slide: usize) -> bool {
        let (own, slide, members) = (&self.members[at], &self.slides[slide], self.members);
        let holds = |rank| {
            slide
                .members
                .iter()
                .any(|&other| members[other].rank == rank)
        };
        let is_parted =
            |&(a, b): &(usize, usize)| a == own.rank && holds(b) || b == own.rank && holds(a);
        let class = |at: usize| noise_class(members[at].copy.noise);
        let clearest = slide
            .members
            .iter()
            .copied()
            .min_by_key(|&other| class(other));
        let clearest = clearest.filter(|&other| class(other) + 2 <= class(slide.first));
        let mut passes = |other: usize, needs_proof: bool| {
            let verdict = self.judge.verdict(members[other].copy, own.copy);
            verdict.is_some_and(|pair| pair.is_same || !needs_proof && !pair.surely_differs)
        };
        !self.different.iter().any(is_parted)
            && passes(slide.first, own.place.is_none())
            && clearest.is_none_or(|other| passes(other, false))
    }
}
