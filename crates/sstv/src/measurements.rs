//! The level and reliability of every pixel.

use super::colour::{ColourRange, NEUTRAL};
use super::modes::{Colours, Mode};
use dsp::filter::quantile;

/// No receiver's audio can carry pixels shorter than this, so such chroma is kept at half the width.
const SHORTEST_PIXEL_S: f64 = 0.000_15;

/// One colour component, row by row.
#[derive(Clone, Debug, PartialEq)]
pub struct Plane {
    pub width: usize,
    pub height: usize,
    /// Nominally 0 to 255, but neither smoothed nor clipped, so that noise averages out.
    pub level: Vec<f32>,
    /// The inverse variance of the level's mean over a millisecond; zero where nothing was received.
    pub weight: Vec<f32>,
}

impl Plane {
    pub(super) fn rows_received(&self) -> usize {
        self.weight
            .chunks(self.width)
            .filter(|row| row.iter().any(|weight| *weight > 0.0))
            .count()
    }

    /// The share of the plane that lies clearly outside `low..high`, in patches large enough to be sure of.
    /// The margin is in units of the usual difference between two patches, and wider in a fade.
    fn share_outside(&self, low: f32, high: f32, margin: f32) -> f32 {
        let patch = |left: usize, top: usize| {
            let pixels =
                (top..top + 2).flat_map(|y| (left..left + 12).map(move |x| y * self.width + x));
            let (sum, weakest) = pixels.fold((0.0, f32::MAX), |(sum, weakest), at| {
                (sum + self.level[at], weakest.min(self.weight[at]))
            });
            (weakest > 0.0).then_some((sum / 24.0, weakest))
        };
        let corners = (0..self.height - 3).step_by(4).flat_map(|top| {
            (4..self.width - 16)
                .step_by(12)
                .map(move |left| (left, top))
        });
        let pairs: Vec<(f32, f32, f32)> = corners
            .filter_map(|(left, top)| patch(left, top).zip(patch(left, top + 2)))
            .map(|((a, weight_a), (b, weight_b))| (a, b, weight_a.min(weight_b)))
            .collect();
        let (mut differences, mut weights): (Vec<_>, Vec<_>) = (pairs.iter())
            .map(|&(a, b, weight)| ((a - b).abs(), weight))
            .unzip();
        let (noise, usual_weight) = (quantile(&mut differences, 0.4), quantile(&mut weights, 0.5));
        let outside = pairs.iter().filter(|&&(a, b, weight)| {
            let margin = margin * noise * (usual_weight / weight).sqrt().max(1.0);
            a.max(b) < low - margin || a.min(b) > high + margin
        });
        outside.count() as f32 / pairs.len().max(1) as f32
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Measurements {
    pub mode: Mode,
    /// Y alone; Y, Cr and Cb; or R, G and B.
    pub planes: Vec<Plane>,
}

impl Measurements {
    /// With nothing received.
    pub fn blank(mode: Mode) -> Self {
        let plane = |index: usize| {
            let (scan_s, rows_shared) = mode.spec().layout.scan_of(index);
            let halved = scan_s / f64::from(mode.width()) < SHORTEST_PIXEL_S;
            let (width, height) = (
                mode.width() as usize >> u8::from(halved),
                mode.height() as usize / rows_shared,
            );
            Plane {
                width,
                height,
                level: vec![NEUTRAL; width * height],
                weight: vec![0.0; width * height],
            }
        };
        let count = if mode.spec().colours == Colours::Grey {
            1
        } else {
            3
        };
        Self {
            mode,
            planes: (0..count).map(plane).collect(),
        }
    }

    /// How long a pixel of a plane takes to send.
    pub fn pixel_s(&self, plane: usize) -> f64 {
        self.mode.spec().layout.scan_of(plane).0 / self.planes[plane].width as f64
    }

    /// Full where the levels go beyond what studio range allows, else studio.
    /// It takes less to convince where the sender `is_unlike_mmsstv`.
    pub(super) fn colour_range(&self, is_unlike_mmsstv: bool) -> ColourRange {
        let shows = |leeway: f32, margin: f32, most_share: f32| {
            self.planes[0].share_outside(16.0 - leeway, 236.0 + leeway, margin) > most_share
        };
        // Where one patch decides, noise must almost never reach its margin.
        let full = !self.mode.is_luma_chroma()
            || shows(5.0, 1.5, 0.01)
            || (is_unlike_mmsstv && shows(2.0, 3.5, 0.0005));
        if full {
            ColourRange::Full
        } else {
            ColourRange::Studio
        }
    }
}
