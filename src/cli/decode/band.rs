//! Where to listen in IQ whose signal nobody has pointed out.

use std::ops::Range;

use blocks::{Branch, Step};
use dsp::{BandSignal, BandSurvey, Kind, Sideband};

use super::sidebands::{Dial, SidebandSurvey};
use crate::archive::Origin;
use crate::cli::interrupt::Interrupt;
use crate::config::load_flowgraph;
use crate::recording::Recording;

/// Each costs a flowgraph.
const MOST_BRANCHES: usize = 8;
const MOST_NAMED: usize = 4;
/// The survey may have missed the ends of a signal's path.
const MARGIN_HZ: f64 = 2_000.0;
const SIDEBANDS_HZ: f64 = 7_500.0;

/// Reads the recording through. Damage is reported when it is read again to be decoded.
pub(super) fn survey(mut recording: Recording, interrupt: &Interrupt) -> Vec<BandSignal> {
    let mut survey = BandSurvey::new(recording.rate_hz);
    while !interrupt.is_raised()
        && let Ok(Some(samples)) = recording.read()
    {
        survey.add(&samples);
    }
    survey.finish()
}

/// Reads it through for SSTV on single sideband.
pub(super) fn dials(mut recording: Recording, interrupt: &Interrupt) -> Vec<Dial> {
    let mut survey = SidebandSurvey::new(recording.rate_hz);
    while !interrupt.is_raised()
        && let Ok(Some(samples)) = recording.read()
    {
        survey.add(samples);
    }
    survey.finish()
}

/// The branch at the centre, turned into a sideband receiver.
pub(super) fn on_sideband(
    (mut branch, mut origin): (Branch, Origin),
    dial: Dial,
) -> anyhow::Result<(Branch, Origin)> {
    branch.chain = load_flowgraph("ssb")?;
    for step in &mut branch.chain.steps {
        if let Step::SsbDemodulator { sideband } = step {
            *sideband = dial.sideband;
        }
    }
    tune(&mut branch, &mut origin, dial.offset_hz);
    let side = match dial.sideband {
        Sideband::Upper => "upper",
        Sideband::Lower => "lower",
    };
    tracing::info!("trying {side} sideband {}", place(dial.offset_hz));
    Ok((branch, origin))
}

fn tune(branch: &mut Branch, origin: &mut Origin, offset_hz: f64) {
    branch.offset_hz = offset_hz;
    origin.frequency_hz =
        (origin.frequency_hz).and_then(|centre_hz| centre_hz.checked_add_signed(offset_hz as i64));
}

/// `centre` itself, widened for a signal that reaches into its search, and a branch for each other one.
pub(super) fn around(
    mut centre: (Branch, Origin),
    signals: &[BandSignal],
) -> Vec<(Branch, Origin)> {
    let (usual_hz, mut others) = (centre.0.search_hz, Vec::new());
    // With no signal of its own, the centre's search would settle on a neighbour's sidebands.
    let has_own = sstv_spans(signals).any(|span| span.start < usual_hz && span.end > -usual_hz);
    let reach_hz = usual_hz + if has_own { 0.0 } else { SIDEBANDS_HZ };
    for Range { start, end } in sstv_spans(signals).skip(MOST_BRANCHES) {
        let place = place((start + end) / 2.0);
        tracing::warn!(
            "a signal {place} is skipped, as only {MOST_BRANCHES} are decoded at once; give its --frequency and --center"
        );
    }
    for Range { start, end } in sstv_spans(signals).take(MOST_BRANCHES) {
        let (low_hz, high_hz) = (start - MARGIN_HZ, end + MARGIN_HZ);
        if start < reach_hz && end > -reach_hz {
            centre.0.search_hz = centre.0.search_hz.max(high_hz).max(-low_hz);
            continue;
        }
        let (mut branch, mut origin) = centre.clone();
        let middle_hz = ((start + end) / 200.0).round() * 100.0;
        tune(&mut branch, &mut origin, middle_hz);
        branch.search_hz = (high_hz - low_hz) / 2.0;
        tracing::info!("also listening {}", place(branch.offset_hz));
        others.push((branch, origin));
    }
    std::iter::once(centre).chain(others).collect()
}

/// Turns to the mirror image of the frequency that was asked for, if SSTV is only there.
pub(super) fn undo_swap(branch: &mut Branch, signals: &[BandSignal]) {
    let is_near = |hz: f64| {
        sstv_spans(signals)
            .any(|span| span.start < hz + branch.search_hz && span.end > hz - branch.search_hz)
    };
    if is_near(-branch.offset_hz) && !is_near(branch.offset_hz) {
        tracing::info!("the signal is on the other side of the centre; taking I and Q as swapped");
        branch.offset_hz = -branch.offset_hz;
    }
}

/// For a recording that gave no picture.
pub(super) fn describe(signals: &[BandSignal]) -> String {
    let describe = |BandSignal { span_hz, kind, .. }: &BandSignal| {
        let what = match kind {
            Kind::LikeSstv => "something like SSTV",
            Kind::Modulated => "voice or data",
            Kind::Bare => "a bare carrier",
        };
        format!("{what} {}", place((span_hz.start + span_hz.end) / 2.0))
    };
    match signals
        .iter()
        .take(MOST_NAMED)
        .map(describe)
        .collect::<Vec<_>>()
    {
        seen if seen.is_empty() => "nothing stands out of the noise".into(),
        seen => format!("it holds {}", seen.join(", and ")),
    }
}

fn sstv_spans(signals: &[BandSignal]) -> impl Iterator<Item = Range<f64>> {
    let like_sstv = signals
        .iter()
        .filter(|signal| signal.kind == Kind::LikeSstv);
    like_sstv.map(|signal| signal.span_hz.clone())
}

fn place(offset_hz: f64) -> String {
    let side = if offset_hz < 0.0 { "below" } else { "above" };
    match offset_hz.abs() / 1e3 {
        ..0.5 => "at the centre".into(),
        kilohertz => format!("{kilohertz:.0} kHz {side} the centre"),
    }
}
