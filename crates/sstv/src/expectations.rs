//! What the rows above and below, and the mode's fixed tones, suggest about each moment of a line.

use super::layout::{HZ_PER_LEVEL, Part, level_to_hz};
use super::measurements::{Measurements, Plane};
use super::raster::Span;
use dsp::{Expectation, SLICE_RATE_HZ};

/// How far, in levels, a pixel strays from the mean of its neighbours even where they agree.
/// It is wider than the truth, since the same evidence is counted again in every slice.
const LEAST_SPREAD: f32 = 60.0;
const SPREAD_PER_DISAGREEMENT: f32 = 1.0;
const FIXED_TONE_SPREAD_HZ: f32 = 60.0;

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

    /// One for each of a span's `count` slices.
    pub(super) fn along(&self, span: &Span, count: usize) -> Vec<Expectation> {
        let mut expected = vec![Expectation::default(); count];
        for (time_s, part, row) in span.parts() {
            let (start, end) = (time_s.start * SLICE_RATE_HZ, time_s.end * SLICE_RATE_HZ);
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
                    (hz * span.tuning.scale, spread_hz.powi(-2))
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
        LEAST_SPREAD.hypot(SPREAD_PER_DISAGREEMENT * (above - below)),
    ))
}
