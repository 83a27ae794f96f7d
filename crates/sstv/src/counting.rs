//! Counts the lines across slips and fades, and finds where one picture gave way to the next.
//!
//! Pulses show a slip only but for whole lines. Alternating colours show whether their number is
//! odd, and a picture that is heard to its end shows their sum. Sizes of slip are alike in chance
//! by their logarithm, and a recorder slips by the same size again and again: that of its buffer.

use std::ops::Range;

use super::clock::Line;
use crate::tuned::*;
use dsp::filter::best_by;

/// Some senders send a fifteenth more lines than their mode has.
const MOST_EXCESS_SHARE: f32 = 0.125;

/// A slip or a fade between two timed lines.
struct Break {
    /// The lines between them, which the pulses do not vouch for.
    untimed: Range<usize>,
    slip_s: f64,
    period_s: f64,
}

fn breaks(lines: &[Line]) -> Vec<Break> {
    let timed: Vec<usize> = (0..lines.len())
        .filter(|&n| lines[n].is_timed && lines[n].present)
        .collect();
    let between = |pair: &[usize]| {
        let lines = &lines[pair[0] + 1..=pair[1]];
        let is_break = lines.iter().any(|line| line.has_slipped() || !line.present);
        is_break.then(|| Break {
            untimed: pair[0] + 1..pair[1],
            slip_s: lines.iter().map(|line| line.slip_s).sum(),
            period_s: lines[0].period_s,
        })
    };
    timed.windows(2).filter_map(between).collect()
}

impl Break {
    /// The time that the pulses do not account for, with so many lines added.
    fn size_s(&self, added_lines: isize) -> f32 {
        let slip_s = self.slip_s - added_lines as f64 * self.period_s;
        (slip_s.abs() + 0.5 * self.untimed.len() as f64 * self.period_s) as f32
    }

    /// How many lines it can do without. Samples that are repeated can hold a pulse.
    fn spare_lines(&self) -> isize {
        self.untimed.len() as isize + isize::from(self.slip_s < 0.0)
    }

    fn nats(&self, added_lines: isize) -> f32 {
        let is_adding = self.slip_s > added_lines as f64 * self.period_s;
        match added_lines < -self.spare_lines() {
            true => f32::INFINITY,
            false => self.size_s(added_lines).ln() + ADDING_NATS * f32::from(is_adding),
        }
    }

    /// The lines that must be added for its slip to equal the other's, if any number does.
    fn lines_beyond(&self, other: &Self) -> Option<isize> {
        let lines = (self.slip_s - other.slip_s) / self.period_s;
        ((lines - lines.round()).abs() * self.period_s < SAME_SIZE_S)
            .then_some(lines.round() as isize)
    }
}

/// Puts in or takes out lines at the slips. `evenness` is from 1 for a clear even line to -1 for an
/// odd one, and `total` is how many there should be.
pub(super) fn recount(lines: &mut Vec<Line>, evenness: Option<&[f32]>, total: Option<usize>) {
    let mut slips = breaks(lines);
    slips.retain(|slip| slip.slip_s != 0.0);
    let mut added = evenness.map_or(vec![0; slips.len()], |evenness| by_colour(&slips, evenness));
    if let Some(total) = total {
        let cycle = 1 + isize::from(evenness.is_some());
        added =
            by_total(&slips, &added, total as isize - lines.len() as isize, cycle).unwrap_or(added);
    }
    for (slip, added) in slips.iter().zip(added).rev() {
        let removed = (-added).max(0) as usize;
        let at = slip.untimed.start + slip.untimed.len().saturating_sub(removed) / 2;
        let lost = std::iter::repeat_n(lines[at - 1].later(0.5), added.max(0) as usize);
        lines.splice(at..(at + removed).min(lines.len()), lost);
    }
}

/// The line to add at each slip, or to take out, for the colours after it to agree with those before.
fn by_colour(slips: &[Break], evenness: &[f32]) -> Vec<isize> {
    let starts: Vec<usize> = slips
        .iter()
        .map(|slip| slip.untimed.end)
        .chain([evenness.len()])
        .collect();
    let agreement = |run: Range<usize>| {
        run.map(|n| {
            if n % 2 == 0 {
                evenness[n]
            } else {
                -evenness[n]
            }
        })
        .sum::<f32>()
    };
    let mut sign = (agreement(0..starts[0]) + 1.0).signum();
    let mend = |(slip, run): (&Break, &[usize])| {
        let gain = |added: &isize| {
            -RIGHT_COLOUR_NATS * sign * agreement(run[0]..run[1])
                - 1.0
                - (slip.nats(*added) - slip.nats(0))
        };
        let best = best_by([1, -1], gain).filter(|best| best.1 > 0.0);
        best.inspect(|_| sign = -sign).map_or(0, |best| best.0)
    };
    slips.iter().zip(starts.windows(2)).map(mend).collect()
}

/// The likeliest way to make `added` sum to `wanted`, by giving another size to all slips of one.
fn by_total(slips: &[Break], added: &[isize], wanted: isize, cycle: isize) -> Option<Vec<isize>> {
    let resized = |(model, own): (&Break, &isize)| {
        let beyond: Vec<Option<isize>> =
            slips.iter().map(|slip| slip.lines_beyond(model)).collect();
        let with = |more: isize| {
            beyond
                .iter()
                .zip(added)
                .map(move |(beyond, added)| beyond.map_or(*added, |beyond| beyond + more))
        };
        let more = (wanted - with(0).sum::<isize>()) / beyond.iter().flatten().count() as isize;
        let is_possible = slips
            .iter()
            .zip(with(more))
            .all(|(slip, added)| added >= -slip.spare_lines());
        (is_possible && with(more).sum::<isize>() == wanted && (more - own) % cycle == 0).then(
            || {
                (
                    with(more).collect(),
                    FULL_PICTURE_NATS - (model.nats(more) - model.nats(*own)),
                )
            },
        )
    };
    let best = best_by(slips.iter().zip(added).filter_map(resized), |(_, gain)| {
        *gain
    });
    let is_needed = added.iter().sum::<isize>() != wanted;
    best.filter(|best| is_needed && best.1 > 0.0)
        .map(|best| best.0.0)
}

#[derive(Debug, PartialEq)]
pub(super) enum Succession {
    /// Nothing breaks them.
    Unbroken,
    /// They can be one picture, so far.
    One,
    /// These lie between two pictures.
    Two(Range<usize>),
}

/// Whether `lines`, from row 0 to the last that was heard, are more than a picture of `total` lines.
pub(super) fn succession(lines: &[Line], total: usize, have_stopped: bool) -> Succession {
    let breaks = breaks(lines);
    let slips = breaks.iter().filter(|gap| gap.slip_s != 0.0);
    let fewest = lines.len()
        - slips
            .map(|slip| slip.untimed.len() + usize::from(slip.slip_s < -0.25 * slip.period_s))
            .sum::<usize>();
    let completes_one = |gap: &Break| {
        let is_whole = |count: usize| count.abs_diff(total) <= LEEWAY_LINES;
        is_whole(gap.untimed.start) || (have_stopped && is_whole(lines.len() - gap.untimed.end))
    };
    // A sender that starts again is seldom on its old clock.
    let nats = |gap: &&Break| {
        gap.size_s(0).ln()
            + FULL_PICTURE_NATS * f32::from(completes_one(gap))
            + 2.0 * f32::from(gap.slip_s != 0.0)
    };
    let is_habit = |gap: &Break| {
        gap.slip_s != 0.0
            && breaks
                .iter()
                .filter(|other| other.lines_beyond(gap).is_some())
                .count()
                > 2
    };
    let Some((gap, _)) = best_by(breaks.iter().filter(|gap| !is_habit(gap)), nats) else {
        return if breaks.is_empty() {
            Succession::Unbroken
        } else {
            Succession::One
        };
    };
    let is_telling = completes_one(gap)
        || (have_stopped && gap.slip_s != 0.0 && gap.untimed.len() > LEEWAY_LINES);
    let most = match is_telling {
        true => total + LEEWAY_LINES,
        false => total + (MOST_EXCESS_SHARE * total as f32) as usize,
    };
    match fewest > most {
        true => Succession::Two(gap.untimed.clone()),
        false => Succession::One,
    }
}
