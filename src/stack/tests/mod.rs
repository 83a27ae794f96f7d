//! Simulated receptions, and a station that keeps them.

mod campaigns;
mod corrections;
mod loops;
mod merging;
mod properties;
mod sorting;
mod upkeep;

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::sync::OnceLock;

use image::{Rgb, RgbImage, imageops};
use sstv::stacking::{align, compare, merge};
use tempfile::{TempDir, tempdir};

use super::*;
use crate::archive::tests::{from_iss, reception};
use crate::archive::{self, Rendering, STACKS_FOLDER, StackRecord, layout, lettering};
use sstv::{ColourRange, Measurements, Mode, Placement, Plane, test_slide};

const HEIGHT: usize = 240;

fn robot36() -> Mode {
    "robot36".parse().unwrap()
}

/// How one copy was received.
#[derive(Clone)]
struct Channel {
    /// Of a pixel, in levels.
    noise: f32,
    rows: Range<usize>,
    /// Whether the rows were put at the top for want of a header.
    unplaced: bool,
    late_pixels: f32,
    /// How far the timing swings to and fro, as after a poor resampler.
    wander_pixels: f32,
    range: ColourRange,
    /// Rows that are ten times as noisy, and known to be.
    fade: Range<usize>,
    /// Rows in which a patch is wrong, with nothing to show for it in the weights.
    blotch: Range<usize>,
}

fn noisy(noise: f32) -> Channel {
    Channel {
        noise,
        rows: 0..HEIGHT,
        unplaced: false,
        late_pixels: 0.0,
        wander_pixels: 0.0,
        range: ColourRange::Studio,
        fade: 0..0,
        blotch: 0..0,
    }
}

impl Channel {
    fn receive(&self, slide: &RgbImage, seed: u64) -> Measurements {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut normal = || ((0..4).map(|_| random.f32()).sum::<f32>() - 2.0) * 3f32.sqrt();
        let mut measurements = Measurements::blank(robot36());
        for (index, plane) in measurements.planes.iter_mut().enumerate() {
            let sent = imageops::resize(
                slide,
                plane.width as u32,
                plane.height as u32,
                imageops::Triangle,
            );
            let Plane { width, height, .. } = *plane;
            let (top, rows) = (
                self.rows.start * height / HEIGHT,
                self.rows.len() * height / HEIGHT,
            );
            for y in top..top + rows {
                let row = y * HEIGHT / height;
                let noise = if self.fade.contains(&row) {
                    10.0 * self.noise
                } else {
                    self.noise
                };
                let late_pixels = self.late_pixels + self.wander_pixels * (row as f32 / 3.0).sin();
                let mut before = normal();
                // A receiver's bandwidth smooths a row, wherever its pixels fall.
                let taps: [f32; 9] =
                    std::array::from_fn(|tap| (-(tap as f32 - 4.0 + late_pixels).powi(2)).exp());
                let taps = taps.map(|tap| tap / taps.iter().sum::<f32>());
                let pixel =
                    |x: usize| *sent.get_pixel(x.saturating_sub(4).min(width - 1) as u32, y as u32);
                let padded: Vec<f32> = (0..width + 8)
                    .map(|x| self.level(pixel(x), index))
                    .collect();
                for (x, near) in padded.windows(9).enumerate() {
                    let level: f32 = near.iter().zip(&taps).map(|(level, tap)| level * tap).sum();
                    let now = normal();
                    let blue = (now - 0.8 * std::mem::replace(&mut before, now)) / 1.28;
                    let is_blotched = self.blotch.contains(&row) && (40..100).contains(&x);
                    let wrong = if is_blotched { 120.0 } else { 0.0 };
                    let at = (if self.unplaced { y - top } else { y }) * width + x;
                    plane.level[at] = level + noise * blue + wrong;
                    plane.weight[at] = noise.powi(-2);
                }
            }
        }
        measurements
    }

    fn level(&self, pixel: Rgb<u8>, plane: usize) -> f32 {
        let [red, green, blue] = pixel.0.map(f32::from);
        let luma = 0.299 * red + 0.587 * green + 0.114 * blue;
        let chroma = [0.0, (red - luma) / 1.402, (blue - luma) / 1.772][plane];
        match (plane, self.range == ColourRange::Studio) {
            (0, true) => 16.0 + luma * 219.0 / 255.0,
            (0, false) => luma,
            (_, true) => 128.0 + chroma * 224.0 / 255.0,
            (_, false) => 128.0 + chroma,
        }
    }
}

struct Station {
    folder: TempDir,
    /// Which slide each picture shows.
    shown: BTreeMap<PathBuf, u32>,
    next_start_s: i64,
}

impl Station {
    fn new() -> Self {
        Self {
            folder: tempdir().unwrap(),
            shown: BTreeMap::new(),
            next_start_s: 0,
        }
    }

    fn root(&self) -> &Path {
        self.folder.path()
    }

    fn receive(&mut self, number: u32, slide: &RgbImage, channel: &Channel) -> PathBuf {
        self.receive_from("iss", number, slide, channel)
    }

    fn receive_from(
        &mut self,
        satellite: &str,
        number: u32,
        slide: &RgbImage,
        channel: &Channel,
    ) -> PathBuf {
        let count = self.shown.len();
        let mut copy = reception(
            channel.receive(slide, count as u64 + 1000 * channel.noise as u64),
            0.0,
        );
        copy.placement = if channel.unplaced {
            Placement::Unknown
        } else {
            Placement::Header
        };
        copy.colour_range = channel.range;
        let mut origin = from_iss(self.next_start_s);
        self.next_start_s += 156;
        origin.satellite = Some(satellite.into());
        let plain = Rendering {
            denoise: Denoise::Off,
            ..Rendering::default()
        };
        let path = archive::tests::save_picture(&self.root().join("pass"), &copy, &origin, plain)
            .unwrap()
            .path;
        self.shown
            .insert(path.strip_prefix(self.root()).unwrap().to_owned(), number);
        path
    }

    fn stack(&self, start: Start) -> Summary {
        build(self.root(), &[], start, Denoise::Off, &mut |_, _| true).unwrap()
    }

    fn records(&self) -> Vec<StackRecord> {
        let stacks = archive::stacks(self.root(), 0, usize::MAX).items;
        stacks.into_iter().map(|stack| stack.record).collect()
    }

    /// The slide of each source of each stack.
    fn groups(&self) -> Vec<Vec<u32>> {
        let slides = |record: &StackRecord| {
            record
                .sources
                .iter()
                .map(|source| self.shown[&source.path])
                .collect()
        };
        let mut groups: Vec<Vec<u32>> = self.records().iter().map(slides).collect();
        groups.sort();
        groups
    }

    /// The RMS error of the only stack's luma, in levels.
    fn error(&self, slide: &RgbImage) -> f32 {
        self.stack(Start::Afresh);
        let summary = self.stack(Start::FromIndex);
        assert_eq!(self.groups().concat().len(), self.shown.len());
        assert_eq!(summary.stacks, 1);
        let stack = archive::stacks(self.root(), 0, 1).items.remove(0).path;
        rms_error(&sum_of(self.root(), &stack).unwrap(), slide)
    }
}

fn rms_error(copy: &Measurements, slide: &RgbImage) -> f32 {
    let sent = noisy(1e-3).receive(slide, 0);
    let pairs = copy.planes[0].level.iter().zip(&sent.planes[0].level);
    (pairs.map(|(got, sent)| (got - sent).powi(2)).sum::<f32>() / sent.planes[0].level.len() as f32)
        .sqrt()
}

fn slide(number: u32) -> RgbImage {
    static DRAWN: [OnceLock<RgbImage>; 13] = [const { OnceLock::new() }; 13];
    DRAWN[number as usize]
        .get_or_init(|| test_slide(320, 240, number))
        .clone()
}

/// All but a fifth of the area, in rows 72 to 168, is the same in every one.
fn framed(number: u32) -> RgbImage {
    let mut framed = slide(0);
    let inset = imageops::crop_imm(&slide(number), 80, 110, 160, 96).to_image();
    imageops::replace(&mut framed, &inset, 80, 72);
    framed
}

/// The same but for one letter of 8 by 8 pixels, in rows 222 to 230.
fn numbered(digit: u32) -> RgbImage {
    let mut numbered = slide(0);
    lettering::write(&mut numbered, (236, 222), &digit.to_string(), Rgb([20; 3]));
    numbered
}
