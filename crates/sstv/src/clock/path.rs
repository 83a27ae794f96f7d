//! Follows the sync pulses from line to line, to the millisecond, by the Viterbi algorithm.

use dsp::filter::best_by;
use dsp::vector::{larger, smaller, vectorised};

/// In units of about one clear pulse: moving by a millisecond, and moving anywhere.
const DRIFT_COST: f32 = 0.7;
const JUMP_COST: f32 = 5.0;

const STAYED: u8 = 1;
const JUMPED: u8 = 3;

/// The position in `scores` of each line's pulse. One pulse is known to be near `pulse_ms`.
pub(super) fn follow(scores: &[f32], period_ms: f64, pulse_ms: f64) -> Vec<usize> {
    let width = period_ms.ceil() as usize;
    // Each row has the known pulse's place in its middle, so that drift stays within the row.
    let first_start_ms = (pulse_ms - period_ms / 2.0).rem_euclid(period_ms) - period_ms;
    let starts = (0..).map(|row| (first_start_ms + f64::from(row) * period_ms).round() as isize);
    let starts: Vec<isize> = starts
        .take_while(|&start| start < scores.len() as isize)
        .collect();
    let mut padded = vec![0.0; scores.len() + 3 * width];
    padded[width + 1..][..scores.len()].copy_from_slice(scores);

    let mut moves = vec![STAYED; starts.len() * width];
    let mut leaders = Vec::with_capacity(starts.len());
    // With a place at each end that no path takes.
    let mut totals = vec![f32::MIN; width + 2];
    totals[1..=width].fill(0.0);
    let (mut next, mut leader) = (totals.clone(), (width / 2, 0.0));
    for (start, moves) in starts.iter().zip(moves.chunks_exact_mut(width)) {
        leaders.push(leader.0);
        let row = &padded[(start + width as isize + 1) as usize..][..width];
        extend_paths(
            &totals,
            leader.1 - JUMP_COST,
            row,
            &mut next[1..=width],
            moves,
        );
        std::mem::swap(&mut totals, &mut next);
        leader = best_by(0..width, |&place| totals[place + 1]).unwrap_or(leader);
    }

    let mut place = leader.0;
    let mut pulses = Vec::with_capacity(starts.len());
    for (row, start) in starts.iter().enumerate().rev() {
        pulses.extend(
            place
                .checked_add_signed(*start)
                .filter(|&at| at < scores.len()),
        );
        place = match moves[row * width + place] {
            JUMPED => leaders[row],
            step => place + usize::from(step) - usize::from(STAYED),
        };
    }
    pulses.reverse();
    pulses
}

vectorised! {
    fn extend_paths(totals: &[f32], after_jump: f32, scores: &[f32], next: &mut [f32], moves: &mut [u8]) {
        let count = scores.len();
        let (earlier, same, later) = (&totals[..count], &totals[1..][..count], &totals[2..][..count]);
        let (next, moves) = (&mut next[..count], &mut moves[..count]);
        for place in 0..count {
            let (mut best, mut how) = (same[place], STAYED);
            for (total, step) in [(earlier[place] - DRIFT_COST, 0), (later[place] - DRIFT_COST, 2), (after_jump, JUMPED)] {
                how = if total > best { step } else { how };
                best = larger(total, best);
            }
            // Noise earns nothing, and a weak pulse nearly as much as a strong one.
            let excess = larger(scores[place] - 0.15, 0.0);
            next[place] = best + smaller(3.0 * excess, 1.0) + 0.4 * excess;
            moves[place] = how;
        }
    }
}
