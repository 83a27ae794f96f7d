//! Reads pixels off the tone, line by line, at the times that the line clock gives.

use std::ops::Range;

use super::capture::Capture;
use super::clock::Line;
use super::history::to_ms;
use super::layout::{HZ_PER_LEVEL, Layout, Part, hz_to_level};
use super::measurements::Measurements;
use super::pulse_noise;
use super::tuning::Tuning;
use dsp::filter::{mean, quantile};
use dsp::{
    RETRACE_MARGIN_SLICES, SLICE_RATE_HZ, TONE_RATE_HZ, ToneSlice, frequencies_hz, limit_noise,
};

/// The share of a pixel's time that is averaged. Its edges are blurred into its neighbours'.
const APERTURE: f32 = 0.4;
/// Pixels closer than this to the end of a scan are read at this distance, clear of the next tone.
const EDGE_MS: f32 = 0.2;
/// A step in the clock larger than this has torn the line before it.
const TEARING_STEP_S: f64 = 0.002;
/// How far the tone may be from a porch's and still be one.
const PORCH_TOLERANCE_HZ: f32 = 50.0;

pub(super) struct Raster<'a> {
    capture: &'a Capture,
    pub layout: &'static Layout,
}

/// A stretch of slices around one line.
pub(super) struct Span {
    layout: &'static Layout,
    pub tuning: Tuning,
    number: usize,
    /// Which of the layout's alternating lines it is.
    kind: usize,
    ms: Range<i64>,
    /// From the first slice to the start of the line.
    lead_s: f64,
}

impl Span {
    /// Each part with its time in seconds from the first slice and, for a scan, its picture row.
    pub(super) fn parts(&self) -> impl Iterator<Item = (Range<f64>, Part, usize)> {
        self.layout.parts(self.kind).map(|(start_s, part)| {
            let time_s = |sent_s: f64| self.lead_s + self.tuning.stretched(sent_s);
            let within = if let Part::Scan { row, .. } = part {
                row
            } else {
                0
            };
            (
                time_s(start_s)..time_s(start_s + part.duration_s()),
                part,
                self.number * self.layout.rows_per_line() + within,
            )
        })
    }
}

impl<'a> Raster<'a> {
    pub(super) fn new(capture: &'a Capture) -> Self {
        let spec = capture.mode.spec();
        let usual = Self {
            capture,
            layout: &spec.layout,
        };
        let Some(layout) = &spec.variant else {
            return usual;
        };
        let variant = Self { capture, layout };
        // A picture with a black border looks like one with more porches, so then the usual layout stands.
        let proven =
            |porches: Option<(bool, bool)>| porches.map(|(there, border)| there && !border);
        let usual_refuted = usual.own_porches(layout).is_some_and(|(there, _)| !there);
        if proven(variant.own_porches(usual.layout)).unwrap_or(usual_refuted) {
            variant
        } else {
            usual
        }
    }

    /// Of the porches where `other` has picture: whether they are there, and whether black precedes them.
    fn own_porches(&self, other: &Layout) -> Option<(bool, bool)> {
        let shift_s = other.pulse().end_s - self.layout.pulse().end_s;
        let is_picture_in_other = |time_s: f64| {
            let part = other
                .parts(0)
                .take_while(|(start_s, _)| *start_s <= time_s + shift_s)
                .last();
            matches!(part, Some((_, Part::Scan { .. })))
        };
        let porches: Vec<(f64, f32)> = self
            .layout
            .parts(0)
            .filter_map(|(start_s, part)| {
                Some((start_s + part.duration_s() / 2.0, part.fixed_hz()?))
            })
            .filter(|(middle_s, _)| is_picture_in_other(*middle_s))
            .collect();
        porches.first()?;
        let (mut within, mut before) = (Vec::new(), Vec::new());
        for span in self.spans() {
            let tone = Tone::new(&self.capture.history.slices(span.ms.clone()));
            for (middle_s, hz) in &porches {
                let excess_hz = |sent_s: f64| {
                    span.tuning
                        .sent(tone.mean_hz(span.lead_s + span.tuning.stretched(sent_s), 0.0008))
                        - hz
                };
                within.push(excess_hz(*middle_s));
                before.push(excess_hz(middle_s - 0.0018));
            }
        }
        let [within, before] = [within, before].map(|mut excesses| quantile(&mut excesses, 0.5));
        Some((
            within.abs() < PORCH_TOLERANCE_HZ,
            before < within + PORCH_TOLERANCE_HZ,
        ))
    }

    fn spans(&self) -> impl Iterator<Item = Span> {
        let Capture { lines, tuning, .. } = self.capture;
        let line_s = tuning.stretched(self.layout.line_s());
        let torn =
            move |line: &Line, next: &Line| next.pulse_s - line.pulse_s < line_s - TEARING_STEP_S;
        let whole = move |&(n, line): &(usize, &Line)| {
            line.present && !lines.get(n + 1).is_some_and(|next| torn(line, next))
        };
        lines
            .iter()
            .enumerate()
            .filter(whole)
            .map(move |(number, line)| {
                let start_s = line.pulse_s - tuning.stretched(self.layout.pulse().end_s);
                let margin_s = RETRACE_MARGIN_SLICES as f64 / SLICE_RATE_HZ;
                let ms = to_ms(start_s - margin_s)..to_ms(start_s + line_s + margin_s);
                let (kind, lead_s) = (
                    number + usize::from(self.capture.colours_swapped),
                    start_s - ms.start as f64 / 1000.0,
                );
                Span {
                    layout: self.layout,
                    tuning: *tuning,
                    number,
                    kind,
                    ms,
                    lead_s,
                }
            })
    }

    /// Each line's slices, with no more noise than its sync pulses bear out.
    fn lines(&self) -> impl Iterator<Item = (Span, Vec<ToneSlice>)> {
        let most_waver = pulse_noise::most_waver(self.capture, self.layout.pulse().width_s);
        self.spans().map(move |span| {
            let mut slices = self.capture.history.slices(span.ms.clone());
            limit_noise(&mut slices, most_waver[span.number]);
            (span, slices)
        })
    }

    /// The share of the slices in which the tone may have lost a turn.
    pub(super) fn weak_share(&self) -> f32 {
        let share = |slices: Vec<ToneSlice>| mean(slices.iter().map(|s| f32::from(s.is_weak())));
        mean(self.lines().map(|(_, slices)| share(slices)))
    }

    /// `improve` may replace each line's slices with better ones first.
    pub(super) fn measure(&self, mut improve: impl FnMut(&Span, &mut [ToneSlice])) -> Measurements {
        let mut measurements = Measurements::blank(self.capture.mode);
        let height = self.capture.mode.height() as usize;
        for (span, mut slices) in self.lines() {
            improve(&span, &mut slices);
            let tone = Tone::new(&slices);
            for (time_s, part, row) in span.parts() {
                let Part::Scan { plane, .. } = part else {
                    continue;
                };
                let plane = &mut measurements.planes[plane];
                let first = row * plane.height / height * plane.width;
                let pixel_s = (time_s.end - time_s.start) / plane.width as f64;
                let edge_s = f64::from(EDGE_MS) / 1000.0;
                for x in 0..plane.width {
                    let middle_s = (time_s.start + (x as f64 + 0.5) * pixel_s)
                        .clamp(time_s.start + edge_s, time_s.end - edge_s);
                    let precision = slices[(middle_s * SLICE_RATE_HZ) as usize].precision();
                    if precision > 0.0 {
                        let hz = tone.mean_hz(middle_s, pixel_s * f64::from(APERTURE));
                        plane.level[first + x] = hz_to_level(span.tuning.sent(hz));
                        plane.weight[first + x] = precision * HZ_PER_LEVEL * HZ_PER_LEVEL;
                    }
                }
            }
        }
        measurements
    }
}

/// The running sum of the tone's frequency, so that its mean over any span is a difference.
pub(super) struct Tone {
    sums: Vec<f64>,
}

impl Tone {
    pub(super) fn new(slices: &[ToneSlice]) -> Self {
        let sums = frequencies_hz(slices).into_iter().scan(0.0, |sum, hz| {
            Some(std::mem::replace(sum, *sum + f64::from(hz)))
        });
        Self {
            sums: sums.collect(),
        }
    }

    pub(super) fn mean_hz(&self, middle_s: f64, duration_s: f64) -> f32 {
        let (middle, length) = (middle_s * TONE_RATE_HZ, duration_s * TONE_RATE_HZ);
        ((self.sum_at(middle + length / 2.0) - self.sum_at(middle - length / 2.0)) / length) as f32
    }

    /// Cubic Lagrange interpolation.
    fn sum_at(&self, position: f64) -> f64 {
        let whole = (position as usize).clamp(1, self.sums.len() - 3);
        let t = position - whole as f64;
        let [a, b, c, d] = [whole - 1, whole, whole + 1, whole + 2].map(|n| self.sums[n]);
        b + t
            * ((c - b)
                + (t - 1.0)
                    * ((a - 2.0 * b + c) / 2.0 + (t + 1.0) * (d - 3.0 * c + 3.0 * b - a) / 6.0))
    }
}
