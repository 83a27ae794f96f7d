//! `sstvd export award`. ARISS refuses composites, so no stack is ever used.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use image::codecs::jpeg::JpegEncoder;
use image::imageops::FilterType;
use tracing::warn;

use super::{Campaign, Failure, open_picture};
use crate::archive::{atomic, layout};
use orbit::Observer;

/// The limits of the ARISS gallery.
const MAX_BYTES: usize = 800_000;
const MAX_SIDE_PIXELS: u32 = 800;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    campaign: Campaign,
    /// The folder for the pictures and uploads.csv
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Your grid square, for pictures that were saved without one
    #[arg(long, value_parser = parse_locator)]
    locator: Option<String>,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let slides = args.campaign.slides()?;
    atomic::create_folder(&args.out)
        .with_context(|| format!("cannot create {}", args.out.display()))?;
    let mut table = csv::Writer::from_writer(Vec::new());
    table.write_record([
        "file",
        "date_utc",
        "time_utc",
        "grid_square",
        "satellite",
        "mode",
    ])?;
    for slide in &slides {
        let (path, record) = (&slide.best.path, &slide.best.record);
        let (bytes, extension) = within_limits(path)?;
        let stem = layout::label(&path.file_stem().unwrap_or_default().to_string_lossy());
        let name = write_beside(&args.out, &stem, extension, &bytes)?;
        let stated = record
            .locator
            .as_deref()
            .and_then(|text| parse_locator(text).ok());
        let locator = stated.or(args.locator.clone());
        if locator.is_none() {
            warn!("{name} has no grid square; give yours with --locator");
        }
        if record.start.is_none() {
            warn!("{name} has no time; decode its recording again with --start");
        }
        let time = |format| record.start.map(|start| start.format(format).to_string());
        let satellite = record.satellite.as_deref().map(layout::label);
        let row = [
            Some(name),
            time("%Y-%m-%d"),
            time("%H:%M:%S"),
            locator,
            satellite,
            Some(record.mode.id().into()),
        ];
        table.write_record(row.map(Option::unwrap_or_default))?;
    }
    let table = table.into_inner().map_err(|error| error.into_error())?;
    write_beside(&args.out, "uploads", "csv", &table)?;
    Ok(io::stdout().write_all(&table)?)
}

fn parse_locator(text: &str) -> Result<String, String> {
    let text = text.trim();
    let place = Observer::from_locator(text, 0.0);
    place
        .map(|_| text.to_owned())
        .ok_or("write it as JO22 or JO22dc".into())
}

/// The PNG itself if it is small enough, else the best JPEG that is.
fn within_limits(path: &Path) -> Result<(Vec<u8>, &'static str)> {
    let mut picture = open_picture(path)?;
    if picture.width().max(picture.height()) > MAX_SIDE_PIXELS {
        picture = picture.resize(MAX_SIDE_PIXELS, MAX_SIDE_PIXELS, FilterType::Lanczos3);
    } else {
        let png = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        if png.len() <= MAX_BYTES {
            return Ok((png, "png"));
        }
    }
    let picture = picture.into_rgb8();
    for quality in (20..=95).rev().step_by(5) {
        let mut jpeg = Vec::new();
        JpegEncoder::new_with_quality(&mut jpeg, quality).encode_image(&picture)?;
        if jpeg.len() <= MAX_BYTES {
            return Ok((jpeg, "jpg"));
        }
    }
    bail!("cannot bring {} under {MAX_BYTES} bytes", path.display())
}

/// Replaces nothing, and writes nothing that is there already. Returns the file's name.
fn write_beside(folder: &Path, stem: &str, extension: &str, bytes: &[u8]) -> Result<String> {
    for name in layout::numbered(stem).map(|stem| format!("{stem}.{extension}")) {
        let path = folder.join(&name);
        match atomic::write_new(&path, bytes) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                return Err(error).context(atomic::cannot_write(&path));
            }
            Err(_)
                if !atomic::read_limited(&path, bytes.len() as u64)
                    .is_ok_and(|there| there == bytes) => {}
            _ => return Ok(name),
        }
    }
    bail!("no free name is left in {}", folder.display())
}
