//! Branches for IQ whose signal nobody has pointed out.

use blocks::{Branch, Step};
use dsp::{BandSignal, Sideband};
use recording::band::{MOST_SEARCHES, Search, place, sstv_spans};
use recording::sidebands::Dial;

use crate::archive::Origin;
use crate::config::load_flowgraph;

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

/// A branch like `centre` for each search.
pub(super) fn around(
    centre: (Branch, Origin),
    signals: &[BandSignal],
    searches: Vec<Search>,
) -> Vec<(Branch, Origin)> {
    for span_hz in sstv_spans(signals).skip(MOST_SEARCHES) {
        let place = place((span_hz.start + span_hz.end) / 2.0);
        tracing::warn!(
            "a signal {place} is skipped, as only {MOST_SEARCHES} are decoded at once; give its --frequency and --center"
        );
    }
    let branch = |Search { offset_hz, span_hz }| {
        let (mut branch, mut origin) = centre.clone();
        if offset_hz != 0.0 {
            tracing::info!("also listening {}", place(offset_hz));
            tune(&mut branch, &mut origin, offset_hz);
        }
        branch.search_hz = span_hz;
        (branch, origin)
    };
    Vec::from_iter(searches.into_iter().map(branch))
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
