//! `sstvd export dither`.

use std::path::PathBuf;

use image::imageops::{self, FilterType};
use image::{DynamicImage, GrayImage};

use super::{Failure, Output};
use crate::stack::export::{MAX_SIDE_PIXELS, open_picture};

#[derive(clap::Args)]
pub(super) struct Args {
    /// A PNG, JPEG or GIF
    picture: PathBuf,
    #[command(flatten)]
    output: Output,
    /// How many greys the display has
    #[arg(long, default_value = "2", value_parser = ["2", "4"])]
    levels: String,
    /// The display's size in pixels, such as 296x128; the picture is fitted into it, on black
    #[arg(long, value_name = "WIDTHxHEIGHT", value_parser = parse_size)]
    size: Option<(u32, u32)>,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let depth = if args.levels == "4" {
        png::BitDepth::Two
    } else {
        png::BitDepth::One
    };
    args.output.write(|| {
        let greys = fitted(&open_picture(&args.picture)?, args.size);
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, greys.width(), greys.height());
        encoder.set_color(png::ColorType::Grayscale);
        encoder.set_depth(depth);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&dithered(&greys, depth as usize))?;
        writer.finish()?;
        Ok(bytes)
    })
}

fn parse_size(text: &str) -> Result<(u32, u32), String> {
    let side = |text: &str| {
        text.trim()
            .parse()
            .ok()
            .filter(|side| (1..=MAX_SIDE_PIXELS).contains(side))
    };
    let size = text
        .split_once(['x', 'X', '×'])
        .and_then(|(width, height)| side(width).zip(side(height)));
    size.ok_or(format!(
        "write it as 296x128, with at most {MAX_SIDE_PIXELS} pixels a side"
    ))
}

fn fitted(picture: &DynamicImage, size: Option<(u32, u32)>) -> GrayImage {
    let Some((width, height)) = size else {
        return picture.to_luma8();
    };
    let greys = picture
        .grayscale()
        .resize(width, height, FilterType::Lanczos3)
        .into_luma8();
    let mut display = GrayImage::new(width, height);
    let corner = (
        width.saturating_sub(greys.width()) / 2,
        height.saturating_sub(greys.height()) / 2,
    );
    imageops::replace(&mut display, &greys, corner.0.into(), corner.1.into());
    display
}

/// Floyd-Steinberg, packed as PNG rows. Rows alternate in direction, which avoids diagonal streaks.
fn dithered(greys: &GrayImage, bits: usize) -> Vec<u8> {
    let width = greys.width() as usize;
    let brightest = ((1 << bits) - 1) as f32;
    let mut packed = Vec::new();
    // With a spare place at either end.
    let mut errors = vec![0.0; width + 2];
    for (y, row) in greys.as_raw().chunks_exact(width).enumerate() {
        let mut below = vec![0.0; width + 2];
        let mut bytes = vec![0; (width * bits).div_ceil(8)];
        for step in 0..width {
            let x = if y % 2 == 0 { step } else { width - 1 - step };
            let (ahead, behind) = if y % 2 == 0 { (x + 2, x) } else { (x, x + 2) };
            let wanted = f32::from(row[x]) / 255.0 * brightest + errors[x + 1];
            let level = wanted.round().clamp(0.0, brightest);
            let error = (wanted - level) / 16.0;
            errors[ahead] += 7.0 * error;
            below[behind] += 3.0 * error;
            below[x + 1] += 5.0 * error;
            below[ahead] += error;
            bytes[x * bits / 8] |= (level as u8) << (8 - bits - x * bits % 8);
        }
        packed.extend(bytes);
        errors = below;
    }
    packed
}
