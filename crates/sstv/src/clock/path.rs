//! Follows the sync pulses from line to line, to the millisecond, by dynamic programming.
//!
//! The path earns each pulse's evidence, and pays for not coming a line after the pulse before.

use crate::tuned::*;
use dsp::filter::{best_by, median};

/// The position in `scores` of each line's pulse, and its evidence in nats.
pub(super) fn follow(
    scores: &[f32],
    period_ms: f64,
    pulse_ms: usize,
    steadiness: &Steadiness,
) -> Vec<(usize, f32)> {
    let Steadiness {
        drift_nats,
        jump_nats,
        ..
    } = *steadiness;
    let nats = evidence(scores, period_ms.round() as usize, pulse_ms);
    let soonest = (SHORTEST_LINE_SHARE * period_ms) as usize;
    // For each moment, the best total of a path that has a pulse there, and its pulse before.
    let mut paths: Vec<(f32, Option<u32>)> = Vec::with_capacity(nats.len());
    let mut leader = (0.0, None);
    let line_start = |line: usize| (line as f64 * period_ms).round() as usize;
    for line in (0..).take_while(|&line| line_start(line) < nats.len()) {
        let lag = line_start(line + 1) - line_start(line);
        for at in line_start(line)..line_start(line + 1).min(nats.len()) {
            if at >= soonest && paths[at - soonest].0 - jump_nats > leader.0 {
                leader = (
                    paths[at - soonest].0 - jump_nats,
                    Some((at - soonest) as u32),
                );
            }
            let mut best = leader;
            for (lag, cost) in [(lag, 0.0), (lag - 1, drift_nats), (lag + 1, drift_nats)] {
                if at >= lag && paths[at - lag].0 - cost > best.0 {
                    best = (paths[at - lag].0 - cost, Some((at - lag) as u32));
                }
            }
            paths.push((best.0 + nats[at], best.1));
        }
    }
    let last = best_by(0..paths.len(), |&at| paths[at].0).map(|best| best.0);
    let mut path: Vec<usize> =
        std::iter::successors(last, |&at| Some(paths[at].1? as usize)).collect();
    path.reverse();
    // A pulse's score is broad, so one that has moved a little did not pay for a jump.
    let top = |at: usize| {
        let near = at.saturating_sub(pulse_ms)..(at + pulse_ms + 1).min(nats.len());
        let gain = |&to: &usize| {
            nats[to] - jump_nats / 2.0 * (to.abs_diff(at) as f32 / pulse_ms as f32).sqrt()
        };
        best_by(near, gain).map_or(at, |best| best.0)
    };
    path.into_iter().map(top).map(|at| (at, nats[at])).collect()
}

/// Scales the scores by the highest that the lines nearby have besides their pulses.
fn evidence(scores: &[f32], period_ms: usize, pulse_ms: usize) -> Vec<f32> {
    let rival = |line: &[f32]| {
        let top = best_by(0..line.len(), |&at| line[at]).map_or(0, |best| best.0);
        let clearance = (pulse_ms + super::WINDOW_MS).min(line.len() / 2);
        let others = line[top..].iter().chain(&line[..top]);
        let others = others.take(line.len() - clearance).skip(clearance);
        others.fold(0.0, |most, score| score.max(most))
    };
    let rivals: Vec<f32> = scores.chunks(period_ms).map(rival).collect();
    let mut nats = Vec::with_capacity(scores.len());
    for (n, line) in scores.chunks(period_ms).enumerate() {
        let near = n.saturating_sub(RIVAL_REACH_LINES)..rivals.len().min(n + RIVAL_REACH_LINES + 1);
        let rival = median(rivals[near].iter().copied()).unwrap_or(0.0);
        let per_score = (RIVAL_NATS / rival).min(CLEAR_PULSE_NATS);
        nats.extend(line.iter().map(|score| per_score * score.clamp(0.0, 1.0)));
    }
    nats
}
