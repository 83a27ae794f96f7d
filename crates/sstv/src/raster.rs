//! Reads pixels off the tone, piece by piece, at the times that the line clock gives.

use std::ops::Range;

use super::calibration::Calibration;
use super::capture::Capture;
use super::history::to_ms;
use super::layout::{HZ_PER_LEVEL, Layout, Part, hz_to_level};
use super::measurements::Measurements;
use super::pace::Pace;
use super::pitch::Pitch;
use super::slips::{self, Piece, Slip};
use super::tuning::Tuning;
use crate::tuned::*;
use dsp::filter::mean;
use dsp::{RETRACE_MARGIN_SLICES, SLICE_RATE_HZ, ToneSlice};

/// Pixels closer than this to the end of a scan are read at this distance, clear of the next tone.
const EDGE_S: f64 = 0.000_2;

pub(super) struct Raster<'a> {
    capture: &'a Capture,
    layout: &'static Layout,
    pieces: Vec<Piece>,
    pub slips: Vec<Slip>,
    calibration: Calibration,
}

/// The slices of a piece, with a margin.
pub(super) struct Span {
    pub tuning: Tuning,
    pub start_s: f64,
    pub slices: Vec<ToneSlice>,
    /// By what the demodulator's variance fell short in the pulses nearby.
    pub shortfall: f32,
    /// When the piece itself was heard.
    heard_s: Range<f64>,
    /// Of the lines that were received: each part with its time and, for a scan, its picture row.
    pub parts: Vec<(Range<f64>, Part, usize)>,
}

impl<'a> Raster<'a> {
    pub(super) fn new(capture: &'a Capture) -> Self {
        let pace = Pace::of(capture);
        let (pieces, slips) = slips::pieces(capture, pace, 0..capture.lines.len());
        Self {
            capture,
            layout: pace.layout,
            pieces,
            slips,
            calibration: Calibration::new(capture, pace.layout.pulse().width_s),
        }
    }

    /// None if no pixel of it was received.
    fn span(&self, piece: &Piece) -> Option<Span> {
        let (capture, layout) = (self.capture, self.layout);
        let heard_s = piece.heard_span_s();
        let lines = capture.lines.iter().enumerate().skip(piece.line).take(2);
        let parts = lines
            .filter(|(_, line)| line.present)
            .flat_map(|(number, _)| {
                let kind = number + usize::from(capture.colours_swapped);
                layout.parts(kind).map(move |(start_s, part)| {
                    let start_s = number as f64 * layout.line_s() + start_s;
                    let within = if let Part::Scan { row, .. } = part {
                        row
                    } else {
                        0
                    };
                    let time_s = piece.heard_s(start_s)..piece.heard_s(start_s + part.duration_s());
                    (time_s, part, number * layout.rows_per_line() + within)
                })
            });
        let parts: Vec<_> = parts.collect();
        let overlaps = |time_s: &Range<f64>| {
            time_s.start + EDGE_S < heard_s.end && heard_s.start + EDGE_S < time_s.end
        };
        parts
            .iter()
            .find(|(time_s, part, _)| part.fixed_hz().is_none() && overlaps(time_s))?;
        let margin_s = RETRACE_MARGIN_SLICES as f64 / SLICE_RATE_HZ;
        let ms = to_ms(heard_s.start - margin_s)..to_ms(heard_s.end + margin_s);
        let mut slices = capture.history.slices(ms.clone());
        Some(Span {
            shortfall: self.calibration.apply(piece.line, &mut slices),
            tuning: Tuning {
                stretch: piece.stretch,
                ..capture.tuning
            },
            start_s: ms.start as f64 / 1000.0,
            slices,
            heard_s,
            parts,
        })
    }

    fn spans(&self) -> impl Iterator<Item = Span> {
        self.pieces.iter().filter_map(|piece| self.span(piece))
    }

    /// How many times longer than the mode's the parts were, on the whole.
    pub(super) fn stretch(&self) -> f64 {
        let timed = self
            .pieces
            .iter()
            .filter(|piece| self.capture.lines[piece.line].is_timed);
        1.0 + f64::from(mean(timed.map(|piece| (piece.stretch - 1.0) as f32)))
    }

    /// The pulses' worst errors say nothing of a tone that a search will replace.
    pub(super) fn drop_caution(&mut self) {
        self.calibration.caution = 1.0;
    }

    /// The share of the slices in which the tone may have lost a turn.
    pub(super) fn weak_share(&self) -> f32 {
        let share = |span: Span| mean(span.slices.iter().map(|s| f32::from(s.is_weak())));
        mean(self.spans().map(share))
    }

    /// `improve` may replace each span's slices with better ones first.
    pub(super) fn measure(&self, mut improve: impl FnMut(&mut Span)) -> Measurements {
        let mut measurements = Measurements::blank(self.capture.mode);
        let height = self.capture.mode.height() as usize;
        for mut span in self.spans() {
            improve(&mut span);
            let pitch = Pitch::new(&span.slices, span.start_s);
            for (time_s, part, row) in span.parts {
                let Part::Scan { plane, .. } = part else {
                    continue;
                };
                let plane = &mut measurements.planes[plane];
                let first = row * plane.height / height * plane.width;
                let pixel_s = (time_s.end - time_s.start) / plane.width as f64;
                let column = |at_s: f64| {
                    (((at_s - time_s.start) / pixel_s).round() as usize).min(plane.width)
                };
                for x in column(span.heard_s.start)..column(span.heard_s.end) {
                    let middle_s = (time_s.start + (x as f64 + 0.5) * pixel_s)
                        .clamp(time_s.start + EDGE_S, time_s.end - EDGE_S);
                    let precision = pitch.precision(middle_s);
                    if precision > 0.0 {
                        let hz = pitch.mean_hz(middle_s, pixel_s * APERTURE);
                        plane.level[first + x] = hz_to_level(span.tuning.sent(hz));
                        plane.weight[first + x] =
                            precision * HZ_PER_LEVEL * HZ_PER_LEVEL / self.calibration.caution;
                    }
                }
            }
        }
        measurements
    }
}
