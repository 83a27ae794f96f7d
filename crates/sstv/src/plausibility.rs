//! Tells a picture from other things that have its rhythm, by what lies between the pulses.
//!
//! SSTV is one steady tone throughout, and between its pulses that stays from black to white.
//! The tests judge only what is clearly heard, so a weak picture passes them.

use super::clock::Line;
use super::framing::Found;
use super::history::to_ms;
use super::layout::{BLACK_HZ, WHITE_HZ};
use crate::tuned::*;
use dsp::filter::{mean, median};
use dsp::{ToneSlice, frequencies_hz};

const JUDGED_LINES: usize = 24;
/// 5 ms, over which noise and echo move the mean pitch little.
const PATCH_SLICES: usize = 10;
const MASKED_SAMPLE_MS: i64 = 60;
const PULSE_CLEARANCE_MS: i64 = 3;

/// 5 ms of a line.
struct Patch {
    snr: f32,
    /// Throughout, with no click and no missing sample.
    is_clear: bool,
    has_picture_pitch: bool,
}

pub(super) fn is_picture(found: &Found, lines: &[Line]) -> bool {
    // A slip brings the next pulse, or one that is repeated, among the pixels.
    let steady = lines
        .windows(2)
        .filter(|pair| pair[0].present && !pair[1].has_slipped());
    let steady: Vec<&Line> = steady.map(|pair| &pair[0]).collect();
    let judged = steady.iter().step_by(steady.len() / JUDGED_LINES + 1);
    let lines: Vec<Vec<Patch>> = judged.map(|line| patches(found, line, i64::MAX)).collect();
    let foreign =
        |line: &Vec<Patch>| share(line, |patch| patch.is_clear && !patch.has_picture_pitch);
    if found.mode_is_certain {
        // Other sounds can spell a header too, so one is believed unless most of what follows denies it.
        return !found.has_header || mean(lines.iter().map(foreign)) <= 0.5;
    }
    let is_foreign = |line: &Vec<Patch>| foreign(line) > MOST_FOREIGN_PATCHES;
    let only_beeps = median(lines.iter().flatten().map(|patch| patch.snr))
        .is_some_and(|snr| snr < TONELESS_SNR)
        && median(steady.iter().map(|line| line.score))
            .is_some_and(|score| score > CLEAR_PULSE_SCORE);
    !only_beeps && share(&lines, is_foreign) <= MOST_FOREIGN_LINES
}

/// An echo or a slip can take the pulse of a line that is well heard.
pub(super) fn shows_pixels(found: &Found, line: &Line) -> bool {
    let patches = patches(found, line, MASKED_SAMPLE_MS);
    share(&patches, |patch| patch.is_clear && patch.has_picture_pitch) > 0.5
}

/// From this line's pulse towards the next.
fn patches(found: &Found, line: &Line, most_ms: i64) -> Vec<Patch> {
    let Found { mode, tuning, .. } = found;
    let gap_ms = to_ms(line.period_s.min(mode.line_s()) - mode.spec().layout.pulse().width_s);
    let from_ms = to_ms(line.pulse_s) + PULSE_CLEARANCE_MS;
    let length_ms = (gap_ms - 2 * PULSE_CLEARANCE_MS).min(most_ms);
    let patch = |slices: &[ToneSlice]| {
        let pitches_hz = frequencies_hz(slices);
        let hz = tuning.sent(mean(pitches_hz[..pitches_hz.len() - 1].iter().copied()));
        Patch {
            snr: mean(slices.iter().map(ToneSlice::snr)),
            is_clear: slices.iter().all(|slice| slice.snr() > CLEAR_SNR),
            has_picture_pitch: (BLACK_HZ - PITCH_LEEWAY_HZ..WHITE_HZ + PITCH_LEEWAY_HZ)
                .contains(&hz),
        }
    };
    let slices = found.history.slices(from_ms..from_ms + length_ms);
    slices.chunks_exact(PATCH_SLICES).map(patch).collect()
}

fn share<T>(all: &[T], counts: impl Fn(&T) -> bool) -> f32 {
    mean(all.iter().map(|one| f32::from(counts(one))))
}
