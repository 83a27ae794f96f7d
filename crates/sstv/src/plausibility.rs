//! Tells a picture from other things that have its rhythm, by what lies between the pulses.
//!
//! SSTV is one steady tone throughout, and between its pulses that stays from black to white.
//! The tests judge only what is clearly heard, so a weak picture passes them.

use super::capture::Capture;
use super::clock::Line;
use super::history::to_ms;
use super::layout::{BLACK_HZ, WHITE_HZ};
use super::pulse_noise;
use dsp::filter::{mean, median};
use dsp::{ToneSlice, frequencies_hz};

const JUDGED_LINES: usize = 24;
/// 5 ms, over which noise and echo move the mean pitch little.
const PATCH_SLICES: usize = 10;
const MASKED_SAMPLE_MS: i64 = 60;
const PULSE_CLEARANCE_MS: i64 = 3;
/// In 3 kHz. Noise alone measures as up to the first.
const TONELESS_SNR: f32 = 1.3;
const CLEAR_SNR: f32 = 2.5;
/// That of a pulse 10 dB above the noise.
const CLEAR_PULSE_WAVER: f32 = 0.17;
const PITCH_LEEWAY_HZ: f32 = 80.0;
/// A line is foreign if more than this share of it has a clear tone at a pitch that no picture has.
const MOST_FOREIGN_PATCHES: f32 = 0.01;
/// Interference comes and goes, so only a picture with this share of foreign lines is refused.
const MOST_FOREIGN_LINES: f32 = 0.6;

/// 5 ms of a line.
struct Patch {
    /// `None` from the trellis, which finds its best tone in anything.
    snr: Option<f32>,
    has_picture_pitch: bool,
}

impl Patch {
    fn is_clear(&self) -> bool {
        self.snr.is_some_and(|snr| snr > CLEAR_SNR)
    }
}

pub(super) fn is_picture(capture: &Capture) -> bool {
    let present: Vec<_> = capture.lines.iter().filter(|line| line.present).collect();
    let judged = present.iter().step_by(present.len() / JUDGED_LINES + 1);
    let lines: Vec<Vec<Patch>> = judged
        .map(|line| patches(capture, line, i64::MAX))
        .collect();
    let is_foreign = |line: &Vec<Patch>| {
        share(line, |patch| patch.is_clear() && !patch.has_picture_pitch) > MOST_FOREIGN_PATCHES
    };
    let snrs = lines
        .iter()
        .flatten()
        .map(|patch| patch.snr.unwrap_or(CLEAR_SNR));
    let width_s = capture.mode.spec().layout.pulse().width_s;
    let only_beeps = median(snrs).is_some_and(|snr| snr < TONELESS_SNR)
        && median(pulse_noise::wavers(capture, width_s).into_iter().flatten())
            .is_some_and(|waver| waver < CLEAR_PULSE_WAVER);
    !only_beeps && share(&lines, is_foreign) <= MOST_FOREIGN_LINES
}

/// An echo can drown the pulses of lines that are well heard. They count if the clock runs on through them.
pub(super) fn restore_masked_lines(capture: &mut Capture) {
    let present = (0..capture.lines.len()).filter(|&n| capture.lines[n].present);
    for pair in present.collect::<Vec<_>>().windows(2) {
        if capture.lines[pair[0]].segment != capture.lines[pair[1]].segment {
            continue;
        }
        for n in pair[0] + 1..pair[1] {
            let patches = patches(capture, &capture.lines[n], MASKED_SAMPLE_MS);
            capture.lines[n].present = share(&patches, |patch| {
                patch.is_clear() && patch.has_picture_pitch
            }) > 0.5;
        }
    }
}

/// From this line's pulse towards the next.
fn patches(capture: &Capture, line: &Line, most_ms: i64) -> Vec<Patch> {
    let Capture { mode, tuning, .. } = capture;
    let gap_ms = to_ms(tuning.stretched(mode.line_s() - mode.spec().layout.pulse().width_s));
    let from_ms = to_ms(line.pulse_s) + PULSE_CLEARANCE_MS;
    let length_ms = (gap_ms - 2 * PULSE_CLEARANCE_MS).min(most_ms);
    let patch = |slices: &[ToneSlice]| {
        let pitches_hz = frequencies_hz(slices);
        let hz = tuning.sent(mean(pitches_hz[..pitches_hz.len() - 1].iter().copied()));
        let is_traced = slices.iter().any(ToneSlice::is_traced);
        Patch {
            snr: (!is_traced).then(|| mean(slices.iter().map(ToneSlice::snr))),
            has_picture_pitch: (BLACK_HZ - PITCH_LEEWAY_HZ..WHITE_HZ + PITCH_LEEWAY_HZ)
                .contains(&hz),
        }
    };
    let slices = capture.history.slices(from_ms..from_ms + length_ms);
    slices.chunks_exact(PATCH_SLICES).map(patch).collect()
}

fn share<T>(all: &[T], counts: impl Fn(&T) -> bool) -> f32 {
    mean(all.iter().map(|one| f32::from(counts(one))))
}
