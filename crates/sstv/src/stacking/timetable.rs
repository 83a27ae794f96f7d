//! When each copy was sent, counted in the transmitter's slots, and where that is in its loop.

use super::details::Details;
use super::judge::{Copy, Judge, key};
use super::places::{self, Loop, Sighting};
use super::rhythm::{self, PASS_S, Slot};
use crate::Mode;

/// A spacewalk or a docking interrupts a campaign for less than this.
pub const PAUSE_S: i64 = 4 * 86_400;
/// Limits the time that one more copy takes. A week of the ISS gives about 150.
const RUN_COPIES: usize = 200;

/// Copies that are counted together, in order of time, each with its slot.
pub(super) struct Run(pub Vec<(usize, Slot)>);

pub(super) struct Timetable {
    pub runs: Vec<Run>,
    /// The copies that were sent one right after the other.
    pub successions: Vec<(usize, usize)>,
}

impl Timetable {
    /// From each copy's number and the time at which its row 0 began.
    pub fn of(mut starts_s: Vec<(usize, f64)>, mode: Mode) -> Self {
        starts_s.sort_by(|a, b| a.1.total_cmp(&b.1));
        let mut runs = Vec::new();
        for mut rest in starts_s.chunk_by(|a, b| b.1 - a.1 < PAUSE_S as f64) {
            while !rest.is_empty() {
                // A short remainder could not prove a loop by itself.
                let is_last = rest.len() < RUN_COPIES * 3 / 2;
                let run;
                (run, rest) = rest.split_at(if is_last { rest.len() } else { RUN_COPIES });
                let times_s: Vec<f64> = run.iter().map(|(_, start_s)| *start_s).collect();
                let slots = run.iter().zip(rhythm::slots(&times_s, mode.duration_s()));
                let slots = slots.filter_map(|((copy, _), slot)| Some((*copy, slot?)));
                runs.push(Run(slots.collect()));
            }
        }
        let pairs = starts_s.windows(2);
        let next =
            pairs.filter(|pair| (mode.duration_s()..PASS_S).contains(&(pair[1].1 - pair[0].1)));
        Self {
            successions: next.map(|pair| (pair[0].0, pair[1].0)).collect(),
            runs,
        }
    }
}

impl Run {
    /// `look` is shared by copies that look alike. `details` are of the run's copies, and are made
    /// from those with the IDs `basis`.
    pub fn find_loop(
        &self,
        judge: &mut Judge,
        look: impl Fn(usize) -> Option<usize>,
        (details, basis): (&Details, &[u64]),
    ) -> Option<Loop> {
        // Numbered by their first sighting, so that copies of other runs do not change the key.
        let mut seen = Vec::new();
        let mut number = |look| {
            let known = seen.iter().position(|&other| other == look);
            seen.extend(known.is_none().then_some(look));
            known.unwrap_or(seen.len() - 1)
        };
        let sighting = |&(copy, slot): &(usize, Slot)| Sighting {
            slot,
            look: look(copy).map(&mut number),
        };
        let sightings: Vec<Sighting> = self.0.iter().map(sighting).collect();
        judge.found_loop(key((&sightings, basis)), || {
            places::find_loop(&sightings, details)
        })
    }

    /// The copies whose place is sure, each with that place.
    pub fn places<'a>(&'a self, found: &'a Loop) -> impl Iterator<Item = (usize, usize)> + 'a {
        let all = self.0.iter().zip(&found.places);
        all.filter_map(|(&(copy, _), place)| Some((copy, (*place)?)))
    }
}

/// False for those that show much less than most, and so may have missed all that marks their slide.
pub(super) fn are_whole(copies: &[&Copy]) -> Vec<bool> {
    let clear = || copies.iter().map(|copy| copy.sketch.clear_part());
    let usual = dsp::filter::median(clear()).unwrap_or(0.0);
    clear().map(|part| part >= 0.7 * usual).collect()
}
