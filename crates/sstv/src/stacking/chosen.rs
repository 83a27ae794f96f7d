//! Merges copies that somebody has picked as being of one slide, unless they surely are not.

use super::cells;
use super::judge::{Copy, Judge, Scores, Source};
use super::merge::{self, Layer};
use super::sketch::Sketch;
use super::sort::{Corrections, sort};
use crate::{Measurements, Placement};

pub(crate) enum Refusal {
    DifferentSlides,
    /// A reception that is there twice counts once.
    TooFew,
}

/// A copy's ID is its index.
struct InMemory<'a>(&'a [(&'a Measurements, Placement)]);

impl Source for InMemory<'_> {
    fn measurements(&mut self, id: u64) -> Option<Measurements> {
        Some(self.0.get(id as usize)?.0.clone())
    }

    fn view(&mut self, _: u64) -> Option<Vec<u8>> {
        None
    }

    fn keep_view(&mut self, _: u64, _: Vec<u8>) {}
}

/// Also gives the index of the best copy.
pub(crate) fn merge(
    given: &[(&Measurements, Placement)],
) -> Result<(usize, Measurements), Refusal> {
    let mode = given.first().ok_or(Refusal::TooFew)?.0.mode;
    if given.iter().any(|(other, _)| other.mode != mode) {
        return Err(Refusal::DifferentSlides);
    }
    let describe = |(&(measurements, placement), id): (&(&Measurements, Placement), u64)| Copy {
        id,
        // Copies with the same time are examined for being one reception.
        start_s: Some(0.0),
        placement,
        roughness: cells::roughness(measurements),
        noise: cells::noise(measurements),
        sketch: Sketch::of(measurements),
    };
    let copies = Vec::from_iter(given.iter().zip(0..).map(describe));
    let mut source = InMemory(given);
    let mut judge = Judge::new(&mut source, Scores::default());
    let pairs = Vec::from_iter((0..given.len()).flat_map(|b| (0..b).map(move |a| (a, b))));
    let differs = |&(a, b): &(usize, usize)| {
        (judge.verdict(&copies[a], &copies[b])).is_some_and(|verdict| verdict.surely_differs)
    };
    if pairs.iter().any(differs) {
        return Err(Refusal::DifferentSlides);
    }
    let told = Corrections {
        same: pairs,
        different: Vec::new(),
    };
    let sorted = sort(&Vec::from_iter(&copies), mode, &told, &mut judge);
    let separate = Vec::from_iter((0..given.len()).filter(|&at| !sorted[at].is_repeat));
    if separate.len() < 2 {
        return Err(Refusal::TooFew);
    }
    let layer = |&at: &usize| Layer {
        measurements: given[at].0.clone(),
        rows: sorted[at].rows,
    };
    let merged = merge::merge(separate.iter().map(layer).collect());
    Ok((separate[merged.anchor], merged.measurements))
}
