//! What the rows above and below, and the mode's fixed tones, suggest about each moment of a line.

use super::layout::{HZ_PER_LEVEL, Part, level_to_hz};
use super::measurements::{Measurements, Plane};
use super::raster::Span;
use crate::tuned::*;
use dsp::{Expectation, SLICE_RATE_HZ};

pub(super) struct Picture {
    planes: Vec<Plane>,
    height: usize,
}

impl Picture {
    /// Knows only the mode's fixed tones.
    pub(super) fn unknown() -> Self {
        Self {
            planes: Vec::new(),
            height: 1,
        }
    }

    pub(super) fn new(measurements: Measurements) -> Self {
        Self {
            height: measurements.mode.height() as usize,
            planes: measurements.denoised(),
        }
    }

    /// One for each of a span's slices.
    pub(super) fn along(&self, span: &Span) -> Vec<Expectation> {
        let mut expected = vec![Expectation::default(); span.slices.len()];
        for (time_s, part, row) in span.parts.iter().cloned() {
            let [start, end] =
                [time_s.start, time_s.end].map(|at_s| (at_s - span.start_s) * SLICE_RATE_HZ);
            let within = expected.iter_mut().enumerate().take(end.round() as usize);
            for (slice, expected) in within.skip(start.round() as usize) {
                let guess = match part {
                    Part::Tone { hz, .. } => Some((hz, FIXED_TONE_SPREAD_HZ)),
                    Part::Scan { plane, .. } => self.planes.get(plane).and_then(|plane| {
                        let x = (slice as f64 + 0.5 - start) / (end - start) * plane.width as f64;
                        let (level, spread) =
                            between_rows(plane, x as usize, row * plane.height / self.height)?;
                        Some((level_to_hz(level), spread * HZ_PER_LEVEL))
                    }),
                };
                let (hz, precision) = guess.map_or((0.0, 0.0), |(hz, spread_hz)| {
                    (hz * span.tuning.scale(), spread_hz.powi(-2))
                });
                *expected = Expectation {
                    hz,
                    precision,
                    in_scan: part.fixed_hz().is_none(),
                };
            }
        }
        expected
    }
}

/// A level and its spread. The row's own pixel is left out, or its noise would confirm itself.
fn between_rows(plane: &Plane, x: usize, y: usize) -> Option<(f32, f32)> {
    let level = |y: usize| {
        let at = y
            .checked_mul(plane.width)?
            .checked_add(x.min(plane.width - 1))?;
        (*plane.weight.get(at)? > 0.0).then(|| plane.level[at].clamp(0.0, 255.0))
    };
    let (above, below) = (level(y.wrapping_sub(1)), level(y + 1));
    let (above, below) = (above.or(below)?, below.or(above)?);
    Some((
        0.5 * (above + below),
        LEAST_SPREAD_LEVELS.hypot(SPREAD_PER_DISAGREEMENT * (above - below)),
    ))
}
