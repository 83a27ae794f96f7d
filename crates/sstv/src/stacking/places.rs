//! Finds the length of a transmitter's loop of slides, and each copy's place in it.
//!
//! Unless `repetition.rs` proves a length there is no loop, as when one slide is sent over and over.
//! Places then follow the slots, but for jumps that the pictures bear out: a hill climb on the
//! marginal likelihood, with each slide's details drawn from a normal distribution.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::details::Details;
use super::dot::dot;
use super::repetition::{LENGTHS, Pairs};
use super::rhythm::{Link, Slot};
use super::tally::Tally;

/// The ISS's. It needs less proof, by these standard deviations and this logarithm of odds.
const USUAL_LENGTH: usize = 12;
const USUAL_BONUS: f32 = 0.6;
const USUAL_ODDS: f32 = 3.0;
/// In standard deviations: that there is a loop, and then that a patch tells its slides apart.
/// Chance has some 1500 patches and 23 lengths to try, after every pass.
const PROOF: f32 = 5.5;
const TELLING: f32 = 4.2;
/// Lengths with this part of the best one's proof are tried too.
const RIVAL_PROOF: f32 = 0.75;
const MAX_RIVALS: usize = 4;
const MAX_PATCHES: usize = 8;
const MAX_MOVES: usize = 64;
/// The logarithm of the odds at which a place counts as sure.
const SURE: f32 = 3.4;

#[derive(Clone, Copy, Debug, Hash)]
pub struct Sighting {
    pub slot: Slot,
    /// Shared by copies that look alike. `None` if too little was received to say.
    pub look: Option<usize>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Loop {
    pub length: usize,
    /// Of each sighting, if it is sure. They count from 0, which is the first sighting's.
    pub places: Vec<Option<usize>>,
    /// Those that differ from place to place.
    pub patches: Vec<usize>,
}

/// The loop, if one shows; and where there are details, if it shows in them.
///
/// The sightings are in order of time, as are the details' copies.
pub fn find_loop(sightings: &[Sighting], details: &Details) -> Option<Loop> {
    let slots: Vec<Slot> = sightings.iter().map(|sighting| sighting.slot).collect();
    let pairs = Pairs::of(&slots);
    let by_look = pairs.proofs(|a, b| Some(f32::from(sightings[a].look? == sightings[b].look?)));
    let pairs = pairs.among(|copy| details.has(copy));
    let by_patch = details.patches().map(|patch| {
        let directions = details.directions(patch);
        let cosine =
            |a: usize, b: usize| Some(dot(directions[a].as_ref()?, directions[b].as_ref()?));
        (pairs.proofs(cosine), patch)
    });
    let mut by_patch: Vec<_> = by_patch.collect();
    let proof = |length: usize| {
        let all = by_patch.iter().map(|(proofs, _)| proofs[length]);
        all.fold(by_look[length], f32::max) + USUAL_BONUS * f32::from(length == USUAL_LENGTH)
    };
    let mut lengths: Vec<(usize, f32)> = LENGTHS.map(|length| (length, proof(length))).collect();
    lengths.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (proven, most) = lengths[0];
    if most < PROOF {
        return None;
    }
    let has_details = !by_patch.is_empty();
    by_patch.retain(|(proofs, _)| proofs[proven] > TELLING);
    by_patch.sort_by(|a, b| b.0[proven].total_cmp(&a.0[proven]));
    let telling = by_patch.iter().take(MAX_PATCHES).map(|(_, patch)| *patch);
    let patches: Vec<usize> = telling.collect();
    if has_details && patches.is_empty() {
        return None;
    }
    let mut cells = details.cells(&patches);
    cells.resize(sightings.len(), Vec::new());
    // Passes come every 36 slots or so, which lets 18 pass for 12. The likelihood tells them apart.
    let rivals = lengths.iter().take(MAX_RIVALS);
    let rivals = rivals.filter(|(_, proof)| *proof >= RIVAL_PROOF * most);
    let solved = rivals.map(|&(length, _)| {
        let (score, places) = Model::new(sightings, length, &cells).solve();
        let prior = USUAL_ODDS * f32::from(length == USUAL_LENGTH);
        (score + prior, length, places)
    });
    let (_, length, places) = solved.max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(Loop {
        length,
        places,
        patches,
    })
}

struct Model<'a> {
    sightings: &'a [Sighting],
    length: usize,
    cells: &'a [Vec<(f32, f32)>],
    /// For each look, the logarithm of its share of the copies.
    commonness: Vec<f32>,
}

impl<'a> Model<'a> {
    fn new(sightings: &'a [Sighting], length: usize, cells: &'a [Vec<(f32, f32)>]) -> Self {
        let looks = || sightings.iter().filter_map(|sighting| sighting.look);
        let share =
            |look| looks().filter(|&own| own == look).count() as f32 / looks().count() as f32;
        let all_looks = 0..looks().max().map_or(0, |last| last + 1);
        Self {
            sightings,
            length,
            cells,
            commonness: all_looks.map(|look| share(look).ln()).collect(),
        }
    }

    /// The best places, and their score.
    fn solve(&self) -> (f32, Vec<Option<usize>>) {
        let stretches = self.stretches();
        let slots = self.sightings.iter().map(|sighting| sighting.slot.number);
        let mut places: Vec<usize> = slots.map(|slot| slot % self.length).collect();
        let mut margins = vec![f32::NEG_INFINITY; places.len()];
        for _ in 0..MAX_MOVES {
            let moves = stretches
                .iter()
                .map(|stretch| (self.best_move(&places, stretch), stretch));
            let moves: Vec<_> = moves.collect();
            let best = moves.iter().max_by(|a, b| a.0.0.total_cmp(&b.0.0));
            if let Some(&((gain, by), stretch)) = best
                && gain > 0.01
            {
                for place in &mut places[stretch.clone()] {
                    *place = (*place + by) % self.length;
                }
                continue;
            }
            margins.fill(f32::INFINITY);
            for ((gain, _), stretch) in moves {
                for margin in &mut margins[stretch.clone()] {
                    *margin = margin.min(-gain);
                }
            }
            break;
        }
        let place = |(place, margin): (&usize, f32)| {
            (margin >= SURE).then(|| (place + self.length - places[0]) % self.length)
        };
        let found = places.iter().zip(margins).map(place).collect();
        let all = 0..places.len();
        (
            self.scores(&places, &all)[0] - self.jumps(|at| places[at], all),
            found,
        )
    }

    /// The copies that may be out of place together.
    fn stretches(&self) -> Vec<Range<usize>> {
        let count = self.sightings.len();
        let mut stretches = Vec::new();
        for cut in [
            Link::Broken,
            Link::Overnight,
            Link::NextPass,
            Link::SamePass,
        ] {
            let mut from = 0;
            for run in self.sightings.chunk_by(|_, next| next.slot.link > cut) {
                let to = from + run.len();
                stretches.push(from..to);
                // A jump within a run; and one after it, which moves all the rest.
                if cut == Link::Broken {
                    stretches.extend((from + 1..to).flat_map(|at| [from..at, at..to]));
                }
                stretches.push(to..count);
                from = to;
            }
        }
        // Moving some is as good as moving the others back. It is the fewer that are in doubt.
        for stretch in &mut stretches {
            if 2 * stretch.len() > count && stretch.start == 0 {
                *stretch = stretch.end..count;
            } else if 2 * stretch.len() > count && stretch.end == count {
                *stretch = 0..stretch.start;
            }
        }
        stretches.retain(|stretch| !stretch.is_empty());
        stretches.sort_by_key(|stretch| (stretch.start, stretch.end));
        stretches.dedup();
        stretches
    }

    /// The most that moving them adds to the score, and by how many places.
    fn best_move(&self, places: &[usize], stretch: &Range<usize>) -> (f32, usize) {
        // Within the stretch and outside it, the jumps stay as they are.
        let jumps_at_ends = |by: usize| {
            let place = |at: usize| places[at] + by * usize::from(stretch.contains(&at));
            self.jumps(place, [stretch.start, stretch.end])
        };
        let scores = self.scores(places, stretch);
        let score = |by: usize| scores[by] - jumps_at_ends(by);
        let moves = (1..self.length).map(|by| (score(by) - score(0), by));
        let best = moves.max_by(|a, b| a.0.total_cmp(&b.0));
        best.unwrap_or((f32::NEG_INFINITY, 0))
    }

    /// The logarithm of the odds against the steps that lead to these copies.
    fn jumps(&self, place: impl Fn(usize) -> usize, to: impl IntoIterator<Item = usize>) -> f32 {
        let to = to.into_iter();
        let jumps = to
            .filter(|at| (1..self.sightings.len()).contains(at))
            .map(|at| {
                let [before, own] = [at - 1, at].map(|at| self.sightings[at].slot);
                let expected = (place(at - 1) + own.number - before.number) % self.length;
                f32::from(place(at) % self.length != expected) * odds_against_jump(own.link)
            });
        jumps.sum()
    }

    /// For each number of places that the stretch may move by, the logarithm of how likely the
    /// pictures then are, but for a constant.
    fn scores(&self, places: &[usize], stretch: &Range<usize>) -> Vec<f32> {
        let mut staying = vec![Tally::new(self.cells[0].len()); self.length];
        let mut moving = staying.clone();
        for (copy, &place) in places.iter().enumerate() {
            let tallies = if stretch.contains(&copy) {
                &mut moving
            } else {
                &mut staying
            };
            tallies[place].add(self.sightings[copy].look, &self.cells[copy]);
        }
        let score = |by: usize| {
            let met = moving.iter().zip(staying.iter().cycle().skip(by));
            met.map(|(moving, staying)| staying.score_with(moving, &self.commonness))
                .sum()
        };
        (0..self.length).map(score).collect()
    }
}

/// Against a restart, a repeated slide or a miscount that the times do not show.
fn odds_against_jump(link: Link) -> f32 {
    match link {
        Link::Broken => 0.0,
        Link::Overnight => 4.5,
        Link::NextPass => 6.5,
        Link::SamePass => 10.0,
    }
}
