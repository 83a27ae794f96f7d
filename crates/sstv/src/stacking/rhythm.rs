//! Counts the pictures that a transmitter sent between those that were received.
//!
//! The period comes from the gaps within passes, and is refined by those between passes. A gap that
//! is no whole number of periods means that the transmitter paused or started again.

use dsp::filter::median;

/// The longest gaps within a pass, between one day's passes, and that can be counted at all.
pub const PASS_S: f64 = 900.0;
const ORBITS_S: f64 = 4.0 * 3600.0;
const LONGEST_S: f64 = 26.0 * 3600.0;
/// How far a start may be off, and how much further with each period that has gone by.
const JITTER_S: f64 = 4.0;
const DRIFT_S: f64 = 0.25;

/// What ties a reception's slot to the one before, from the loosest.
#[derive(Clone, Copy, Debug, Hash, PartialEq, PartialOrd)]
pub enum Link {
    Broken,
    /// So long that a restart would often fit the rhythm by chance.
    Overnight,
    NextPass,
    SamePass,
}

#[derive(Clone, Copy, Debug, Hash, PartialEq)]
pub struct Slot {
    /// Goes up by one with each picture sent.
    pub number: usize,
    pub link: Link,
}

/// The slot of each of the sorted times, apart from lone ones that are out of step.
pub fn slots(starts_s: &[f64], duration_s: f64) -> Vec<Option<Slot>> {
    let Some(period_s) = period_s(starts_s, duration_s) else {
        return vec![None; starts_s.len()];
    };
    let (mut before_s, mut number) = (f64::NEG_INFINITY, 0);
    let slot = |(at, &start_s): (usize, &f64)| {
        let gap_s = start_s - before_s;
        let count = periods_in(gap_s, period_s);
        let follows = |from_s: f64| {
            let next_s = starts_s.get(at + 1);
            next_s.is_some_and(|next_s| periods_in(next_s - from_s, period_s).is_some())
        };
        if count.is_none() && follows(before_s) && !follows(start_s) {
            return None;
        }
        let link = match count {
            None => Link::Broken,
            Some(_) if gap_s <= PASS_S => Link::SamePass,
            Some(_) if gap_s <= ORBITS_S => Link::NextPass,
            Some(_) => Link::Overnight,
        };
        (before_s, number) = (start_s, number + count.unwrap_or(0));
        Some(Slot { number, link })
    };
    starts_s.iter().enumerate().map(slot).collect()
}

fn periods_in(gap_s: f64, period_s: f64) -> Option<usize> {
    let count = (gap_s / period_s).round();
    let tolerance_s = (JITTER_S + DRIFT_S * count).min(period_s / 4.0);
    (gap_s <= LONGEST_S && (gap_s - count * period_s).abs() <= tolerance_s)
        .then_some(count as usize)
}

fn period_s(starts_s: &[f64], duration_s: f64) -> Option<f64> {
    let gaps_s = |from_s: f64, to_s: f64| -> Vec<f64> {
        let gaps_s = starts_s.windows(2).map(|pair| pair[1] - pair[0]);
        gaps_s.filter(|gap| (from_s..=to_s).contains(gap)).collect()
    };
    let within_passes = gaps_s(duration_s, PASS_S);
    let explained = |period_s: f64| {
        let gaps_s = within_passes.iter().copied();
        gaps_s.filter(move |&gap_s| periods_in(gap_s, period_s).is_some())
    };
    // Of two that explain as much, the longer assumes fewer unheard pictures.
    let rank = |period_s: f64| (explained(period_s).count(), period_s as u64);
    let candidates = within_passes.iter().copied();
    let rough_s = candidates.max_by_key(|&period_s| rank(period_s))?;
    let (sum_s, count) = explained(rough_s).fold((0.0, 0.0), |(sum_s, count), gap_s| {
        (sum_s + gap_s, count + (gap_s / rough_s).round())
    });
    let period_s = sum_s / count;
    let between_passes = gaps_s(PASS_S, ORBITS_S).into_iter();
    let errors_s = between_passes.map(|gap_s| gap_s / (gap_s / period_s).round() - period_s);
    // A restart must not bend the period by more than the gaps within passes leave open.
    let errors_s = errors_s.filter(|error_s| error_s.abs() < DRIFT_S + JITTER_S / count);
    let error_s = median(errors_s.map(|error_s| error_s as f32));
    Some(period_s + f64::from(error_s.unwrap_or(0.0)))
}
