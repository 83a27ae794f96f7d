//! Has a capture's audio restored, part by part, with its sync pulses and porches as the judge.

use std::ops::Range;

use super::capture::Capture;
use super::clock::{Clock, Line, Pulses};
use super::history::{History, SAMPLES_PER_MS, SLICES_PER_MS, to_ms};
use super::layout::{BLACK_HZ, Pulse, SYNC_HZ};
use super::pace::Pace;
use super::pitch::Pitch;
use super::sync::SyncShares;
use super::tuning::Tuning;
use crate::tuned::*;
use dsp::{KnownTone, RESTORE_MARGIN_SLICES, RESTORERS, Restorer, TONE_RATE_HZ};

const MARGIN_MS: i64 = RESTORE_MARGIN_SLICES as i64 / SLICES_PER_MS;
/// Fewer pulses would approve a result by chance.
const FEWEST_PART_LINES: usize = 8;
/// Left out at each end of a known tone: little, so that a smeared edge counts against a result.
const SETTLING_S: f64 = 0.0006;
/// An echo moves a pulse by less than this.
const MOST_SHIFT_S: f64 = 0.004;
/// A pulse's edge is looked for in this many steps to each side of its end.
const EDGE_STEPS: usize = 8;
const EDGE_STEP_S: f64 = 0.000_05;

/// None where the audio is best left as it is.
pub(super) fn restored(capture: &Capture) -> Option<Capture> {
    let pulse = Pace::of(capture).layout.pulse();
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
    let line_s = capture.tuning.stretched(capture.mode.line_s());
    let pixel_s = capture.mode.spec().layout.scan_of(0).0 / f64::from(capture.mode.width());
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
        if let Some(slices) = restorer.restore(&slices, &known, line_s, pixel_s) {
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
        _ if n == end => to_ms(capture.last_heard_s()) + 1,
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
        tone(end_s, end_s + pulse.porch_s, BLACK_HZ),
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
        known: &capture.lines,
        rates: None,
        line_s: capture.mode.line_s(),
    };
    let period_s = tuning.stretched(capture.mode.line_s());
    let clock = Clock::fit(&pulses, span_s, period_s)?;
    for line in &mut capture.lines {
        let is_same =
            |new: &&Line| new.present && (new.pulse_s - line.pulse_s).abs() < MOST_SHIFT_S;
        if let Some(new) = clock.lines.iter().find(is_same) {
            *line = *new;
        }
    }
    let clear = clock.clear_lines();
    capture.tuning = Tuning::measure(history, &clear, capture.mode, shares.hz, capture.tones);
    if pulse.porch_s > 0.0 {
        let delay_s = SHARED_EDGE_DELAY * edge_delay_s(history, &clear, capture.tuning)?;
        (capture.lines.iter_mut()).for_each(|line| line.pulse_s += delay_s);
    }
    Some(())
}

/// How long after these pulses' ends their mean pitch is halfway to the porch's.
///
/// The clock dates a pulse by its phase against the porch's. An equalised edge overshoots, which
/// adds phase, so that the pulse seems early and the picture lies half a pixel to the right.
fn edge_delay_s(history: &History, lines: &[Line], tuning: Tuning) -> Option<f64> {
    let half_step_hz = (BLACK_HZ - SYNC_HZ) / 2.0;
    let delay_s = |step: f64| (step - EDGE_STEPS as f64) * EDGE_STEP_S;
    let mut excesses_hz = [0.0; 2 * EDGE_STEPS + 1];
    for &Line { pulse_s, .. } in lines {
        let pitch = Pitch::over(history, pulse_s..pulse_s);
        for (step, sum_hz) in excesses_hz.iter_mut().enumerate() {
            let hz = tuning.sent(pitch.mean_hz(pulse_s + delay_s(step as f64), 1.0 / TONE_RATE_HZ));
            *sum_hz += (hz - SYNC_HZ - half_step_hz).clamp(-2.0 * half_step_hz, 2.0 * half_step_hz);
        }
    }
    let step = (excesses_hz.windows(2)).position(|pair| pair[0] < 0.0 && pair[1] >= 0.0)?;
    let [before_hz, after_hz] = [step, step + 1].map(|step| f64::from(excesses_hz[step]));
    Some(delay_s(step as f64 + before_hz / (before_hz - after_hz)))
}
