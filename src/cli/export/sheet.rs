//! `sstvd export sheet`.

use std::path::Path;

use anyhow::anyhow;
use image::imageops::{self, FilterType};
use image::{Rgb, RgbImage};

use super::{Campaign, Failure, Output};
use crate::archive::PictureRecord;
use crate::archive::encode_png;
use crate::archive::lettering::{self, LETTER_SIZE};
use crate::stack::Slide;
use crate::stack::export::open_picture;

const TILE: (u32, u32) = (320, 256);
const GAP: u32 = 12;
const LINE: u32 = LETTER_SIZE + 4;
const MAX_SLIDES: usize = 400;
const PAPER: Rgb<u8> = Rgb([24, 26, 32]);
const INK: Rgb<u8> = Rgb([225, 228, 235]);

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    campaign: Campaign,
    #[command(flatten)]
    output: Output,
    /// Slides in a row [default: about square]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=50))]
    columns: Option<u32>,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    args.output.write(|| {
        let slides = args.campaign.slides()?;
        if slides.len() > MAX_SLIDES {
            return Err(Failure::usage(anyhow!(
                "a sheet holds {MAX_SLIDES} slides, not {}; choose fewer with --satellite, --from and --until",
                slides.len()
            )));
        }
        Ok(encode_png(&draw(&args.campaign.archive, &slides, args.columns)?)?)
    })
}

fn draw(root: &Path, slides: &[Slide], columns: Option<u32>) -> anyhow::Result<RgbImage> {
    let count = slides.len() as u32;
    let columns = columns
        .unwrap_or((count as f32).sqrt().ceil() as u32)
        .min(count);
    let pitch = (TILE.0 + GAP, TILE.1 + 2 * LINE + GAP);
    let mut sheet = RgbImage::from_pixel(
        GAP + columns * pitch.0,
        GAP + count.div_ceil(columns) * pitch.1,
        PAPER,
    );
    let receptions = slides
        .iter()
        .filter_map(|slide| Some((slide, slide.reception()?)));
    for ((slide, (best, record)), at) in receptions.zip(0..) {
        let picture = open_picture(&root.join(slide.stack.as_ref().unwrap_or(best)))?;
        let picture = picture
            .resize(TILE.0, TILE.1, FilterType::Lanczos3)
            .into_rgb8();
        let mut tile = RgbImage::from_pixel(TILE.0, TILE.1 + 2 * LINE, PAPER);
        let corner = ((TILE.0 - picture.width()) / 2, TILE.1 - picture.height());
        imageops::replace(&mut tile, &picture, corner.0.into(), corner.1.into());
        for (text, line) in caption(slide, record).iter().zip(0..) {
            lettering::write(&mut tile, (0, TILE.1 + 4 + line * LINE), text, INK);
        }
        let corner = (GAP + at % columns * pitch.0, GAP + at / columns * pitch.1);
        imageops::replace(&mut sheet, &tile, corner.0.into(), corner.1.into());
    }
    Ok(sheet)
}

fn caption(slide: &Slide, record: &PictureRecord) -> [String; 2] {
    let satellite = record.satellite_name.clone().or(record.satellite.clone());
    let time = record
        .start
        .map(|start| start.format("%Y-%m-%d %H:%M UTC").to_string());
    let copies = match (slide.copies, &slide.stack) {
        (1, _) => String::new(),
        (copies, Some(_)) => format!(", {copies} copies merged"),
        (copies, None) => format!(", best of {copies} copies"),
    };
    let first: Vec<String> = [time, satellite].into_iter().flatten().collect();
    [first.join(" "), format!("{}{copies}", record.mode.name())]
}
