//! From measurements to a picture: denoising, chroma at full size, and RGB.

use image::{Rgb, RgbImage};

use super::chroma::Siting;
use super::colour::{ColourRange, NEUTRAL};
use super::denoise;
use super::measurements::{Measurements, Plane};
use super::modes::Colours;

/// Rows that never came are this grey, which neither noise nor a picture's black or white is.
const BLANK: Rgb<u8> = Rgb([128; 3]);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Denoise {
    /// As much as the measured noise calls for.
    #[default]
    Auto,
    Off,
}

impl Measurements {
    /// Short gaps are filled, and have a small weight; long ones keep none.
    pub fn denoised(self) -> Vec<Plane> {
        denoise::planes(self, denoise::USUAL)
    }

    pub fn render(&self, range: ColourRange, denoise: Denoise) -> RgbImage {
        self.render_in_rounds(range, denoise, denoise::USUAL)
    }

    /// A few tenths of a decibel better than `render`, and slower.
    pub fn render_thoroughly(&self, range: ColourRange, denoise: Denoise) -> RgbImage {
        self.render_in_rounds(range, denoise, denoise::THOROUGH)
    }

    /// For a picture that is still arriving. In place of denoising, noisy rows are only blurred.
    pub fn render_quickly(&self, range: ColourRange, denoise: Denoise) -> RgbImage {
        let blurred = (denoise == Denoise::Auto).then(|| denoise::blurred(self));
        blurred.as_ref().unwrap_or(self).render(range, Denoise::Off)
    }

    fn render_in_rounds(
        &self,
        range: ColourRange,
        denoise: Denoise,
        rounds: &[denoise::Round],
    ) -> RgbImage {
        let denoised = (denoise == Denoise::Auto).then(|| denoise::planes(self.clone(), rounds));
        let planes = denoised.as_ref().unwrap_or(&self.planes);
        let luma = denoised.as_ref().map(|planes| &planes[0]);
        let restored =
            |index: usize| Siting::of(self.mode, planes, index).restore(&planes[index], luma);
        let others: Vec<Plane> = (1..planes.len()).map(restored).collect();
        let (width, spec) = (self.mode.width(), self.mode.spec());
        RgbImage::from_fn(width, self.mode.height(), |x, y| {
            let at = (y * width + x) as usize;
            let level = |index: usize| {
                let plane = if index == 0 {
                    &planes[0]
                } else {
                    others.get(index - 1)?
                };
                (plane.weight[at] > 0.0).then(|| plane.level[at])
            };
            let Some(first) = level(0) else { return BLANK };
            let absent = if spec.colours == Colours::Rgb {
                first
            } else {
                NEUTRAL
            };
            let levels = [
                first,
                level(1).unwrap_or(absent),
                level(2).unwrap_or(absent),
            ];
            Rgb(range
                .rgb(spec.colours, levels)
                .map(|value| (value + 0.5) as u8))
        })
    }
}
