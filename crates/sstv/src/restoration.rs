//! Has a capture's audio restored, part by part, with its sync pulses and porches as the judge.

use std::ops::Range;

use super::capture::Capture;
use super::clock::{Clock, Line, Pulses};
use super::history::{History, SAMPLES_PER_MS, SLICES_PER_MS, to_ms};
use super::layout::{BLACK_HZ, Pulse, SYNC_HZ};
use super::raster::Raster;
use super::sync::{SyncShares, pulse_pitch_hz};
use dsp::{KnownTone, RESTORE_MARGIN_SLICES, RESTORERS, Restorer, TONE_RATE_HZ};

const MARGIN_MS: i64 = RESTORE_MARGIN_SLICES as i64 / SLICES_PER_MS;
/// Fewer pulses would approve a result by chance.
const FEWEST_PART_LINES: usize = 8;
/// Left out at each end of a known tone: little, so that a smeared edge counts against a result.
const SETTLING_S: f64 = 0.0006;
/// An echo moves a pulse by less than this.
const MOST_SHIFT_S: f64 = 0.004;

/// None where the audio is best left as it is.
pub(super) fn restored(capture: &Capture) -> Option<Capture> {
    let pulse = Raster::new(capture).layout.pulse();
    let mut latest: Option<Capture> = None;
    for restorer in &RESTORERS {
        let capture = latest.as_ref().unwrap_or(capture);
        if let Some(history) = restored_history(capture, pulse, restorer) {
            let mut restored = Capture {
                history,
                ..capture.clone()
            };
            retime(&mut restored, pulse);
            latest = Some(restored);
        }
    }
    latest
}

fn restored_history(capture: &Capture, pulse: Pulse, restorer: &Restorer) -> Option<History> {
    let mut history = None;
    for (lines, ms) in parts(capture, pulse, restorer.part_s) {
        let from_ms = ms.start - MARGIN_MS;
        let slices = capture.history.slices(from_ms..ms.end + MARGIN_MS);
        let known: Vec<_> = (lines.iter().filter(|line| line.present))
            .flat_map(|line| known_tones(pulse, line.pulse_s - from_ms as f64 / 1000.0))
            .filter(|tone| {
                tone.samples.end <= slices.len() / SLICES_PER_MS as usize * SAMPLES_PER_MS
            })
            .collect();
        if let Some(slices) = restorer.restore(
            &slices,
            &known,
            capture.tuning.stretched(capture.mode.line_s()),
        ) {
            history
                .get_or_insert_with(|| capture.history.clone())
                .replace(ms.start, &slices);
        }
    }
    history
}

/// The lines that were received, in parts of one length. Parts meet inside a pulse, where no pixel shows the joint.
fn parts(
    capture: &Capture,
    pulse: Pulse,
    part_s: f64,
) -> impl Iterator<Item = (&[Line], Range<i64>)> {
    let (lines, line_s) = (
        &capture.lines,
        capture.tuning.stretched(capture.mode.line_s()),
    );
    let first = lines.iter().position(|line| line.present).unwrap_or(0);
    let end = lines.iter().rposition(|line| line.present).unwrap_or(0) + 1;
    let count = (end - first).div_ceil(FEWEST_PART_LINES.max((part_s / line_s) as usize));
    let joint_ms = move |n: usize| match n {
        _ if n == first => to_ms(lines[n].pulse_s - pulse.end_s - MOST_SHIFT_S),
        _ if n == end => to_ms(capture.last_heard_s() + pulse.width_s + MOST_SHIFT_S),
        _ => to_ms(lines[n].pulse_s - 0.7 * pulse.width_s),
    };
    (0..count).map(move |part| {
        let [from, until] = [part, part + 1].map(|part| first + part * (end - first) / count);
        let from_ms = joint_ms(from);
        (&lines[from..until], from_ms..joint_ms(until).max(from_ms))
    })
}

/// The pulse that ends at `end_s`, and the porch after it.
fn known_tones(pulse: Pulse, end_s: f64) -> [KnownTone; 2] {
    let tone = |from_s: f64, until_s: f64, hz| {
        let [from, until] = [from_s + SETTLING_S, until_s - SETTLING_S]
            .map(|time_s| (time_s * TONE_RATE_HZ).round() as usize);
        KnownTone {
            samples: from..until + 1,
            hz,
        }
    };
    [
        tone(end_s - pulse.width_s, end_s, SYNC_HZ),
        tone(end_s, end_s + pulse.porch_after_s, BLACK_HZ),
    ]
}

/// The line clock and the tuning were measured through the echo, and so are measured again.
fn retime(capture: &mut Capture, pulse: Pulse) -> Option<()> {
    let (history, tuning) = (&capture.history, capture.tuning);
    let heard = || capture.lines.iter().filter(|line| line.present);
    let span_s =
        heard().next()?.pulse_s - MOST_SHIFT_S..heard().next_back()?.pulse_s + MOST_SHIFT_S;
    let mut shares = SyncShares::new(tuning.heard(SYNC_HZ), span_s.start - 0.1);
    shares.catch_up(history);
    let pulses = Pulses {
        history,
        shares: &shares,
        pulse,
        tuning,
    };
    let strongest = heard().max_by(|a, b| a.score.total_cmp(&b.score))?;
    let period_s = tuning.stretched(capture.mode.line_s());
    let clock = Clock::fit(&pulses, span_s, period_s, strongest.pulse_s)?;
    for line in &mut capture.lines {
        let is_same =
            |new: &&Line| new.present && (new.pulse_s - line.pulse_s).abs() < MOST_SHIFT_S;
        if let Some(new) = clock.lines.iter().find(is_same) {
            *line = Line {
                segment: line.segment,
                ..*new
            };
        }
    }
    let sync_hz = pulse_pitch_hz(history, &clock.clear_pulses_s(), pulse.width_s, shares.hz);
    capture.tuning.offset_hz = capture.tones.offset_hz(sync_hz, tuning.scale);
    Some(())
}
