//! Scores pairs of copies, and remembers each score under a key made of all that went into it.
//!
//! So a sort gives the same with any memory or none, and one more copy costs only its own scores.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use serde::{Deserialize, Serialize};

use super::align::{self, Fit};
use super::compare::{self, Comparison};
use super::details::View;
use super::places::Loop;
use super::sketch::{Likeness, Sketch};
use crate::{Measurements, Placement};

/// With no more noise than this, in levels, a comparison shows another number on a slide.
pub(super) const CLEAR_ROUGHNESS: f32 = 8.0;
pub(super) const CERTAIN: u8 = 2;

/// What is known of a copy without its measurements.
pub struct Copy {
    /// Equal only for copies of the same measurements, placement and sender.
    pub id: u64,
    pub start_s: Option<f64>,
    pub placement: Placement,
    pub roughness: f32,
    /// In levels, of the rows that were received.
    pub noise: f32,
    pub sketch: Sketch,
}

/// Holds what is too large to keep at hand.
pub trait Source {
    fn measurements(&mut self, id: u64) -> Option<Measurements>;
    fn view(&mut self, key: u64) -> Option<Vec<u8>>;
    fn keep_view(&mut self, key: u64, bytes: Vec<u8>);
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Verdict {
    /// How far down the second copy goes to lie over the first.
    pub rows: i32,
    pub is_same: bool,
    pub surely_differs: bool,
    pub shares_noise: bool,
    /// Where they differ most, if they seem to, in parts of the width and the height.
    pub difference: Option<(f32, f32)>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Scores {
    pairs: BTreeMap<u64, Verdict>,
    /// For some copies, those of the `searched` whose sketches are close.
    near: BTreeMap<u64, BTreeMap<u64, Likeness>>,
    searched: BTreeSet<u64>,
    loops: BTreeMap<u64, Option<Loop>>,
}

pub struct Judge<'a> {
    source: &'a mut dyn Source,
    earlier: Scores,
    used: Scores,
}

pub fn key(parts: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    parts.hash(&mut hasher);
    hasher.finish()
}

impl Copy {
    pub(super) fn is_clear(&self) -> bool {
        self.roughness <= CLEAR_ROUGHNESS
    }

    /// How surely its rows are at their true height.
    pub(super) fn certainty(&self) -> u8 {
        match self.placement {
            Placement::Header => CERTAIN,
            Placement::End => 1,
            Placement::Unknown => 0,
        }
    }

    fn likeness(&self, other: &Self) -> Option<Likeness> {
        match self.certainty().min(other.certainty()) {
            CERTAIN => self.sketch.likeness(&other.sketch, 0),
            _ => self.sketch.search(&other.sketch),
        }
    }
}

impl Scores {
    /// For a sort that was cut short, and so did not ask for all that it needs.
    pub fn keep_pairs_of(&mut self, mut earlier: Self) {
        self.pairs.append(&mut earlier.pairs);
    }

    pub fn has_view(&self, key: u64) -> bool {
        self.pairs.contains_key(&key)
    }
}

impl<'a> Judge<'a> {
    pub fn new(source: &'a mut dyn Source, earlier: Scores) -> Self {
        Self {
            source,
            earlier,
            used: Scores::default(),
        }
    }

    /// The scores that were asked for, and the earlier ones.
    pub fn into_scores(self) -> (Scores, Scores) {
        (self.used, self.earlier)
    }

    pub fn is_same(&mut self, a: &Copy, b: &Copy) -> bool {
        a.likeness(b).is_some_and(|likeness| likeness.is_close())
            && self.verdict(a, b).is_some_and(|verdict| verdict.is_same)
    }

    /// Which of the `copies` may differ from `own` in small details only, by their IDs.
    pub(super) fn near(&mut self, own: &Copy, copies: &[&Copy]) -> BTreeMap<u64, Likeness> {
        let earlier = self.earlier.near.get(&own.id);
        let close = |copy: &&Copy| {
            let likeness = match earlier.filter(|_| self.earlier.searched.contains(&copy.id)) {
                Some(earlier) => earlier.get(&copy.id).copied(),
                None => own.likeness(copy).filter(Likeness::is_close),
            };
            Some((copy.id, likeness?))
        };
        let near: BTreeMap<_, _> = copies.iter().filter_map(close).collect();
        self.used.near.insert(own.id, near.clone());
        near
    }

    /// Follows the calls of `near` with these copies.
    pub(super) fn note_searched(&mut self, copies: &[&Copy]) {
        self.used.searched.extend(copies.iter().map(|copy| copy.id));
    }

    /// `None` if either cannot be had.
    pub(super) fn verdict(&mut self, fixed: &Copy, moving: &Copy) -> Option<Verdict> {
        let key = key((fixed.id, moving.id));
        let known = self.used.pairs.get(&key).or(self.earlier.pairs.get(&key));
        let verdict = known
            .copied()
            .or_else(|| Some(self.examine(fixed, moving)?.0))?;
        self.used.pairs.insert(key, verdict);
        Some(verdict)
    }

    /// Of `moving`, laid over `fixed`.
    pub(super) fn view(&mut self, fixed: &Copy, moving: &Copy) -> Option<View> {
        let key = key((fixed.id, moving.id));
        if let Some(view) = self.source.view(key).and_then(|bytes| View::read(&bytes)) {
            return Some(view);
        }
        let (verdict, moved) = self.examine(fixed, moving)?;
        self.used.pairs.insert(key, verdict);
        let bytes = View::bytes_of(&moved);
        let view = View::read(&bytes);
        self.source.keep_view(key, bytes);
        view
    }

    pub(super) fn found_loop(
        &mut self,
        key: u64,
        find: impl FnOnce() -> Option<Loop>,
    ) -> Option<Loop> {
        let known = self.used.loops.get(&key).or(self.earlier.loops.get(&key));
        let found = known.cloned().unwrap_or_else(find);
        self.used.loops.insert(key, found.clone());
        found
    }

    fn examine(&mut self, fixed: &Copy, moving: &Copy) -> Option<(Verdict, Measurements)> {
        let a = self.source.measurements(fixed.id)?;
        let b = self.source.measurements(moving.id)?;
        let rows = match fixed.certainty().min(moving.certainty()) {
            CERTAIN => 0,
            _ => align::exact_rows(&a, &b, fixed.likeness(moving).map_or(0, |near| near.rows)),
        };
        let moved = Fit::find(&a, &b, rows).apply(&b);
        let comparison = Comparison::of(&a, &moved);
        let verdict = Verdict {
            rows,
            is_same: comparison.is_same(),
            surely_differs: comparison.surely_differs(),
            shares_noise: !comparison.differs() && compare::shares_noise(&a, &moved),
            difference: comparison.differs().then_some(comparison.centre),
        };
        Some((verdict, moved))
    }
}
