//! Where to listen in IQ whose signal nobody has pointed out.

use std::ops::{Range, RangeInclusive};

use anyhow::Result;
use dsp::{BandSignal, BandSurvey, Kind, TUNED_SEARCH_HZ};

use super::merit::Merit;
use super::{Recording, sidebands};

/// Each costs a receiver.
pub const MOST_SEARCHES: usize = 8;
const MOST_NAMED: usize = 4;
/// The survey may have missed the ends of a signal's path.
const MARGIN_HZ: f64 = 2_000.0;
const SIDEBANDS_HZ: f64 = 7_500.0;
/// One side of an FM signal can be received too, with about as many pulses. From a true sideband,
/// an FM receiver gets under a quarter of them.
const SIDEBAND_LEAD: f64 = 2.0;

/// Where an FM carrier is to be sought.
pub struct Search {
    /// From the recording's centre.
    pub offset_hz: f64,
    /// To each side.
    pub span_hz: f64,
}

impl Search {
    pub fn carrier_hz(&self) -> RangeInclusive<f64> {
        self.offset_hz - self.span_hz..=self.offset_hz + self.span_hz
    }
}

/// Reads the IQ through, while `proceed`, which is told the seconds so far, says so.
pub fn survey(recording: Recording, proceed: impl FnMut(f64) -> bool) -> Vec<BandSignal> {
    let mut survey = BandSurvey::new(recording.rate_hz);
    recording
        .skim(proceed)
        .for_each(|samples| survey.add(&samples));
    survey.finish()
}

/// None, if the only SSTV is on a sideband near the centre: an FM receiver would make a false
/// picture of that. To find out, the IQ may be read again.
pub fn searches(
    signals: &[BandSignal],
    open: impl Fn() -> Result<Recording>,
    mut proceed: impl FnMut(f64) -> bool,
) -> Result<Vec<Search>> {
    let searches = around(signals);
    if signals.is_empty() || sstv_spans(signals).next().is_some() {
        return Ok(searches);
    }
    let reach_hz = TUNED_SEARCH_HZ + SIDEBANDS_HZ;
    let mut best_s = 0.0;
    for dial in sidebands::proposals(open()?, reach_hz, &mut proceed) {
        let merit = Merit::of_sideband(open()?, dial, &mut proceed)?;
        best_s = merit.pulses_s.max(best_s);
    }
    let is_sideband = best_s > 0.0
        && best_s > SIDEBAND_LEAD * Merit::of_fm(open()?, &searches[0], proceed)?.pulses_s;
    Ok(if is_sideband { Vec::new() } else { searches })
}

/// One at the centre, widened for a signal that reaches into it, and one for each other signal.
fn around(signals: &[BandSignal]) -> Vec<Search> {
    let reaches = |span: &Range<f64>, hz: f64| span.start < hz && span.end > -hz;
    // With no signal of its own, the centre's search would settle on a neighbour's sidebands.
    let has_own = sstv_spans(signals).any(|span| reaches(&span, TUNED_SEARCH_HZ));
    let reach_hz = TUNED_SEARCH_HZ + if has_own { 0.0 } else { SIDEBANDS_HZ };
    let mut searches = vec![Search {
        offset_hz: 0.0,
        span_hz: TUNED_SEARCH_HZ,
    }];
    for span in sstv_spans(signals).take(MOST_SEARCHES) {
        let (low_hz, high_hz) = (span.start - MARGIN_HZ, span.end + MARGIN_HZ);
        if reaches(&span, reach_hz) {
            searches[0].span_hz = searches[0].span_hz.max(high_hz).max(-low_hz);
        } else {
            searches.push(Search {
                offset_hz: ((span.start + span.end) / 200.0).round() * 100.0,
                span_hz: (high_hz - low_hz) / 2.0,
            });
        }
    }
    searches
}

/// For a recording that gave no picture.
pub fn describe(signals: &[BandSignal]) -> String {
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

pub fn sstv_spans(signals: &[BandSignal]) -> impl Iterator<Item = Range<f64>> {
    let like_sstv = signals
        .iter()
        .filter(|signal| signal.kind == Kind::LikeSstv);
    like_sstv.map(|signal| signal.span_hz.clone())
}

pub fn place(offset_hz: f64) -> String {
    let side = if offset_hz < 0.0 { "below" } else { "above" };
    match offset_hz.abs() / 1e3 {
        ..0.5 => "at the centre".into(),
        kilohertz => format!("{kilohertz:.0} kHz {side} the centre"),
    }
}
