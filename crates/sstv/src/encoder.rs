//! Pictures to audio.

use image::RgbImage;
use image::imageops::{self, FilterType};

use super::colour::ColourRange;
use super::layout::{Part, SYNC_HZ, level_to_hz};
use super::modes::Mode;
use super::{fsk_id, header};

/// What MMSSTV sends first, 100 ms each, to open a squelch or key a transmitter.
const LEAD_IN_HZ: [f32; 8] = [
    1900.0, 1500.0, 1900.0, 1500.0, 2300.0, 1500.0, 2300.0, 1500.0,
];

/// What is sent besides the picture, and how.
#[derive(Clone, Debug, Default)]
pub struct EncoderOptions {
    pub colour_range: ColourRange,
    /// A callsign to send after the picture.
    pub fsk_id: Option<String>,
    pub lead_in: bool,
}

/// One transmission, as phase-continuous audio samples between -1 and 1.
pub struct ToneEncoder {
    /// Seconds and hertz.
    tones: std::vec::IntoIter<(f64, f32)>,
    first_row_s: f64,
    rate_hz: f64,
    samples: u64,
    /// The tone being sent: its span, its frequency, and the phase at its start in turns.
    span_s: std::ops::Range<f64>,
    hz: f64,
    turns: f64,
}

impl ToneEncoder {
    /// The picture is stretched to the mode's size.
    pub fn new(mode: Mode, picture: &RgbImage, rate_hz: f64, options: &EncoderOptions) -> Self {
        let mut tones: Vec<(f64, f32)> = Vec::new();
        if options.lead_in {
            tones.extend(LEAD_IN_HZ.map(|hz| (0.1, hz)));
        }
        tones.extend(header::tones(mode));
        let pulse = mode.spec().layout.pulse();
        if pulse.end_s > pulse.width_s {
            // Scottie's sync comes late in the line, so one more starts the picture.
            tones.push((pulse.width_s, SYNC_HZ));
        }
        let first_row_s = tones.iter().map(|tone| tone.0).sum();
        let picture = match picture.dimensions() {
            (0, _) | (_, 0) => RgbImage::new(mode.width(), mode.height()),
            _ => imageops::resize(picture, mode.width(), mode.height(), FilterType::Lanczos3),
        };
        push_lines(mode, &picture, options.colour_range, &mut tones);
        tones.extend(options.fsk_id.iter().flat_map(|id| fsk_id::tones(id)));
        Self {
            first_row_s,
            ..Self::of_tones(tones, rate_hz)
        }
    }

    pub(super) fn of_tones(tones: Vec<(f64, f32)>, rate_hz: f64) -> Self {
        Self {
            tones: tones.into_iter(),
            first_row_s: 0.0,
            rate_hz,
            samples: 0,
            span_s: 0.0..0.0,
            hz: 0.0,
            turns: 0.0,
        }
    }

    /// When row 0 begins.
    pub fn first_row_s(&self) -> f64 {
        self.first_row_s
    }
}

fn push_lines(mode: Mode, picture: &RgbImage, range: ColourRange, tones: &mut Vec<(f64, f32)>) {
    let (layout, colours) = (&mode.spec().layout, mode.spec().colours);
    let rows_per_line = layout.rows_per_line();
    for line in 0..mode.lines() {
        for (_, part) in layout.parts(line) {
            let Part::Scan { plane, row, .. } = part else {
                tones.extend(part.fixed_hz().map(|hz| (part.duration_s(), hz)));
                continue;
            };
            let top = line * rows_per_line + row;
            // A scan that serves both rows of a line is their mean.
            let bottom = top + layout.scan_of(plane).1.min(rows_per_line) - 1;
            let level = |x, y: usize| {
                range.levels(colours, picture.get_pixel(x, y as u32).0.map(f32::from))[plane]
            };
            let pixel_s = part.duration_s() / f64::from(mode.width());
            tones.extend((0..mode.width()).map(|x| {
                (
                    pixel_s,
                    level_to_hz(0.5 * (level(x, top) + level(x, bottom))),
                )
            }));
        }
    }
}

impl Iterator for ToneEncoder {
    type Item = f32;

    fn next(&mut self) -> Option<f32> {
        let time_s = self.samples as f64 / self.rate_hz;
        while !self.span_s.contains(&time_s) {
            let (duration_s, hz) = self.tones.next()?;
            self.turns = (self.turns + self.hz * (self.span_s.end - self.span_s.start)).fract();
            self.span_s = self.span_s.end..self.span_s.end + duration_s;
            self.hz = hz.into();
        }
        self.samples += 1;
        let turns = self.turns + self.hz * (time_s - self.span_s.start);
        Some(((turns - f64::from(turns as u32)) as f32 * std::f32::consts::TAU).sin())
    }
}
