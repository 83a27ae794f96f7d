//! Finds trains of sync pulses by epoch folding over each mode's line period.
//!
//! A train of n lines, of which a share p pass a threshold that any moment passes with chance q,
//! arises by chance less often than exp(-n KL(p, q)): the Chernoff bound.

use super::header::{self, Header};
use super::history::{History, to_ms};
use super::modes::Mode;
use super::sync::{SyncShares, WINDOW_MS};
use super::tuning::{MOST_CLOCK_ERROR, Tuning};
use crate::tuned::*;
use dsp::filter::{best_by, mean, median};
use dsp::vector::{RUN, larger, vectorised};

pub(super) const LONGEST_WINDOW_S: f64 = 18.0;

#[derive(Clone, Debug)]
pub(super) struct Train {
    /// The first of its family.
    pub mode: Mode,
    pub period_s: f64,
    pub sync_hz: f32,
    /// The ends of the pulses that stood out.
    pub pulses_s: Vec<f64>,
    /// The mean score over all lines.
    pub level: f32,
}

/// The clearest train of any of `modes` that ends about now, at any of the pitches (lowest first).
pub(super) fn find(history: &History, pitches: &[SyncShares], modes: &[Mode]) -> Option<Train> {
    let now_ms = to_ms(history.end_s());
    let is_faint = history.is_faint(history.end_s() - FAINT_FOLD_S..history.end_s());
    let mut trains = Vec::new();
    // Even the slowest mode, faintly heard, has more at its pitch than this.
    for shares in pitches
        .iter()
        .filter(|shares| shares.busy_share(8000) > 0.001)
    {
        let mut by_width: Vec<(i64, Vec<f32>)> = Vec::new();
        for &mode in modes {
            let width_s = mode.spec().layout.pulse().width_s;
            let known = by_width
                .iter()
                .position(|(width_ms, _)| *width_ms == to_ms(width_s));
            let scores = known.unwrap_or_else(|| {
                by_width.push((
                    to_ms(width_s),
                    shares.pulse_scores(width_s, now_ms - to_ms(LONGEST_WINDOW_S)..now_ms),
                ));
                by_width.len() - 1
            });
            let fold = Fold::best(&by_width[scores].1, mode, is_faint);
            let train = fold.and_then(|fold| fold.into_train(mode, shares.hz, now_ms));
            trains.extend(train.filter(|train| carries_picture(history, train)));
        }
    }
    // A black bar in the picture is a train too, but never the lowest in pitch.
    let top = trains.iter().map(|train| train.level).fold(0.0, f32::max);
    let lowest_hz = trains.iter().find(|train| train.level > 0.6 * top)?.sync_hz;
    trains.retain(|train| train.sync_hz < lowest_hz + 150.0);
    // Every other pulse of a train is a train too, and may by chance be the stronger half.
    let is_multiple = |long: &Train, short: &Train| {
        let ratio = long.period_s / short.period_s;
        ratio > 1.5 && (ratio - ratio.round()).abs() < 0.01
    };
    let shortest = trains
        .iter()
        .filter(|long| !trains.iter().any(|short| is_multiple(long, short)));
    best_by(shortest, |train| train.likelihood()).map(|best| best.0.clone())
}

/// Pulses so clear that they need not be in step, as after slips or from an unsteady sender. A few
/// after a header will do, since a slow mode takes a quarter of a minute to send enough for a fold.
pub(super) fn find_clear(
    history: &History,
    shares: &SyncShares,
    modes: &[Mode],
    floor_s: f64,
) -> Option<Train> {
    let (now_s, mut trains) = (history.end_s(), Vec::new());
    let first_ms = to_ms(floor_s.max(now_s - LONGEST_WINDOW_S));
    let mut widths_ms: Vec<i64> = modes
        .iter()
        .map(|mode| to_ms(mode.spec().layout.pulse().width_s))
        .collect();
    widths_ms.sort_unstable();
    widths_ms.dedup();
    let mut announcement = None;
    for width_ms in widths_ms
        .into_iter()
        .filter(|_| shares.busy_share(8000) > 0.002)
    {
        let scores = shares.pulse_scores(width_ms as f64 / 1000.0, first_ms..to_ms(now_s) - 50);
        let clear: Vec<usize> = (0..scores.len())
            .filter(|&at| scores[at] > SURE_PULSE_SCORE)
            .collect();
        let tops = clear
            .chunk_by(|a, b| b - a < 2 * width_ms as usize)
            .filter_map(|near| best_by(near, |&&at| scores[at]));
        let pulses: Vec<(f64, f32)> = tops
            .map(|(at, score)| ((first_ms + *at as i64) as f64 / 1000.0, score))
            .collect();
        for &mode in modes.iter().filter(|mode| {
            pulses.len() >= ANNOUNCED.0 && to_ms(mode.spec().layout.pulse().width_s) == width_ms
        }) {
            let unannounced = &pulses[pulses.len().saturating_sub(FEWEST_FOLDED_LINES)..];
            trains.extend(
                Train::of_clear(unannounced, mode, shares.hz, UNANNOUNCED)
                    .map(|train| (train, false)),
            );
            let header: &Option<Header> = announcement.get_or_insert_with(|| {
                let span_s = floor_s.max(now_s - 8.0)..now_s - 0.1;
                let headers = header::find(history, span_s, Tuning::of_sync(shares.hz), mode);
                headers
                    .into_iter()
                    .rfind(|header| header.significance >= Header::CLEAR)
            });
            if let Some(header) =
                header.filter(|header| mode.family().any(|mode| header.names(mode)))
            {
                let since = &pulses[pulses.partition_point(|pulse| pulse.0 < header.end_s)..];
                trains.extend(
                    Train::of_clear(since, mode, shares.hz, ANNOUNCED).map(|train| (train, true)),
                );
            }
        }
    }
    trains.retain(|(train, is_announced)| *is_announced || carries_picture(history, train));
    best_by(trains, |(train, is_announced)| {
        train.likelihood() + f32::from(*is_announced)
    })
    .map(|best| best.0.0)
}

impl Train {
    fn of_clear(
        pulses: &[(f64, f32)],
        mode: Mode,
        sync_hz: f32,
        limits: (usize, f64, f64),
    ) -> Option<Self> {
        let intervals_s = || pulses.windows(2).map(|pair| pair[1].0 - pair[0].0);
        let period_s = f64::from(median(intervals_s().map(|interval_s| interval_s as f32))?);
        let regular =
            intervals_s().filter(|interval_s| (interval_s / period_s - 1.0).abs() < limits.2);
        let is_train = pulses.len() >= limits.0
            && (period_s / mode.line_s() - 1.0).abs() < limits.1
            && 4 * regular.count() >= 3 * (pulses.len() - 1);
        is_train.then(|| Self {
            mode,
            period_s,
            sync_hz,
            pulses_s: pulses.iter().map(|pulse| pulse.0).collect(),
            level: mean(pulses.iter().map(|pulse| pulse.1)),
        })
    }

    /// Some modes differ by less than a clock may be off, and then the nearer is the likelier.
    fn likelihood(&self) -> f32 {
        self.level * (1.0 - 5.0 * (self.period_s / self.mode.line_s() - 1.0).abs() as f32)
    }
}

/// The last lines of `scores`, laid over each other.
struct Fold<'a> {
    scores: &'a [f32],
    lines: usize,
    period_ms: f64,
    pulse_ms: usize,
}

impl<'a> Fold<'a> {
    fn best(scores: &'a [f32], mode: Mode, is_faint: bool) -> Option<Self> {
        let lines = match is_faint {
            true => ((FAINT_FOLD_S / mode.line_s()) as usize)
                .clamp(FEWEST_FOLDED_LINES, MOST_FAINT_LINES),
            false => {
                ((FOLD_S / mode.line_s()) as usize).clamp(FEWEST_FOLDED_LINES, MOST_FOLDED_LINES)
            }
        };
        let lines = lines.min((LONGEST_WINDOW_S / (1.02 * mode.line_s())) as usize);
        let (line_ms, width_s) = (mode.line_s() * 1000.0, mode.spec().layout.pulse().width_s);
        let step_ms = (width_s * 500.0).max(WINDOW_MS as f64) / lines as f64;
        let steps = (MOST_CLOCK_ERROR * line_ms / step_ms).ceil() as i32;
        let fold = |step: f64| Self {
            scores,
            lines,
            period_ms: line_ms + step * step_ms,
            pulse_ms: to_ms(width_s) as usize,
        };
        let mut sums = Vec::new();
        let mut peak = |step: &f64| fold(*step).sum_into(&mut sums) / lines as f32;
        let (step, level) = best_by((-steps..=steps).map(f64::from), &mut peak)?;
        if level < LEAST_TRAIN_SCORE {
            return None;
        }
        best_by(
            (-3..=3).map(|quarter| step + 0.25 * f64::from(quarter)),
            peak,
        )
        .map(|best| fold(best.0))
    }

    fn width(&self) -> usize {
        self.period_ms.ceil() as usize
    }

    fn line_start(&self, line: usize) -> usize {
        self.scores.len()
            - self.width()
            - ((self.lines - 1 - line) as f64 * self.period_ms + 0.5) as usize
    }

    /// Returns the highest sum.
    fn sum_into(&self, sums: &mut Vec<f32>) -> f32 {
        let starts: [usize; MOST_FAINT_LINES] = std::array::from_fn(|line| {
            if line < self.lines {
                self.line_start(line)
            } else {
                0
            }
        });
        sums.resize(self.width(), 0.0);
        fold(self.scores, &starts[..self.lines], sums)
    }

    fn into_train(self, mode: Mode, sync_hz: f32, now_ms: i64) -> Option<Train> {
        let mut sums = Vec::new();
        let top = self.sum_into(&mut sums);
        let phase = sums.iter().position(|sum| *sum == top)?;
        let level = top / self.lines as f32;
        let pulses: Vec<f32> = (0..self.lines)
            .map(|line| self.scores[self.line_start(line) + phase])
            .collect();
        // Two pulses to a line, or lines without one, mean that the period is a multiple or a part of the true one.
        let apart = |other: usize| {
            other
                .abs_diff(phase)
                .min(sums.len() - other.abs_diff(phase))
                > self.pulse_ms + WINDOW_MS
        };
        let has_rival = sums
            .iter()
            .enumerate()
            .any(|(other, sum)| *sum > 0.65 * top && apart(other));
        let skips_lines = [2, 3].into_iter().any(|every| {
            (0..every)
                .any(|first| mean(pulses[first..].iter().copied().step_by(every)) < 0.35 * level)
        });
        let surprise = [0.45, 0.7].map(|share| self.surprise(&pulses, share * level));
        if has_rival || skips_lines || surprise[0].max(surprise[1]) < LEAST_SURPRISE_NATS {
            return None;
        }
        let time_s = |line| {
            (now_ms + (self.line_start(line) + phase) as i64 - self.scores.len() as i64) as f64
                / 1000.0
        };
        let pulses_s = (0..self.lines)
            .filter(|&line| pulses[line] > 0.45 * level)
            .map(time_s)
            .collect();
        Some(Train {
            mode,
            period_s: self.period_ms / 1000.0,
            sync_hz,
            pulses_s,
            level,
        })
    }

    /// How unlikely it is that so many lines pass `threshold`, given how often any moment does.
    /// That holds for voice and data as it does for noise, since it assumes no distribution.
    fn surprise(&self, pulses: &[f32], threshold: f32) -> f32 {
        let share_above = |scores: &[f32]| {
            scores.iter().filter(|score| **score > threshold).count() as f32 / scores.len() as f32
        };
        // Even a perfect train has its own pulses above the threshold.
        let by_chance = share_above(&self.scores[self.line_start(0)..]).max(0.01);
        let seen = share_above(pulses).min(0.9999);
        if seen <= by_chance {
            return 0.0;
        }
        let divergence =
            seen * (seen / by_chance).ln() + (1.0 - seen) * ((1.0 - seen) / (1.0 - by_chance)).ln();
        self.lines as f32 * divergence
    }
}

vectorised! {
    fn fold(scores: &[f32], starts: &[usize], sums: &mut [f32]) -> f32 {
        let mut tops = [f32::MIN; RUN];
        for run in (0..sums.len()).step_by(RUN) {
            // The last run overlaps the one before; the shortest line is longer than a run.
            let run = run.min(sums.len() - RUN);
            let mut run_sums = [0.0; RUN];
            for start in starts {
                let line = &scores[start + run..][..RUN];
                for lane in 0..RUN {
                    run_sums[lane] += line[lane];
                }
            }
            for lane in 0..RUN {
                tops[lane] = larger(tops[lane], run_sums[lane]);
            }
            sums[run..run + RUN].copy_from_slice(&run_sums);
        }
        let tops = std::hint::black_box(tops);
        let tops: [f32; 8] = std::array::from_fn(|n| (0..RUN / 8).map(|part| tops[8 * part + n]).fold(f32::MIN, larger));
        tops.into_iter().fold(f32::MIN, larger)
    }
}

/// Whether there is a tone between black and white among the pulses, rather than noise or silence.
fn carries_picture(history: &History, train: &Train) -> bool {
    let (mut inside, mut outside): (Vec<f32>, Vec<f32>) = (Vec::new(), Vec::new());
    let pulse_ms = to_ms(train.mode.spec().layout.pulse().width_s);
    for &end_s in train
        .pulses_s
        .iter()
        .step_by(train.pulses_s.len().div_ceil(12).max(1))
    {
        let gap_ms = (to_ms(train.period_s) - pulse_ms - 8).min(100);
        let excerpt =
            history.excerpt(to_ms(end_s) - pulse_ms - 4 - gap_ms..to_ms(end_s) - pulse_ms - 4);
        let pitches_hz = [300.0, 700.0, 1100.0, -300.0, 1700.0]
            .map(|above_sync_hz| train.sync_hz + above_sync_hz);
        let shares = excerpt.shares(pitches_hz, 2, 1).map(mean);
        inside.extend(&shares[..3]);
        outside.extend(&shares[3..]);
    }
    // Each of these shares spans 500 Hz, so a steady tone puts about its whole power in the three.
    3.0 * (mean(inside) - mean(outside)) > 0.3 * train.level
}
