//! The files for the ARISS gallery. It refuses composites, so no stack is ever used.

use std::collections::HashSet;
use std::fs;
use std::io::{Seek, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use chrono::{Datelike, Timelike};
use image::imageops::FilterType;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::export::{self, open_picture};
use super::{Campaign, Slide};
use crate::archive::{PictureRecord, layout};
use orbit::Observer;

/// The limits of the ARISS gallery.
const MAX_BYTES: usize = 800_000;
const MAX_SIDE_PIXELS: u32 = 800;

/// Who sends the pictures in.
#[derive(Clone, Copy, Default)]
pub struct Entrant<'a> {
    pub callsign: Option<&'a str>,
    /// For pictures that were saved without one.
    pub locator: Option<&'a str>,
}

impl<'a> Entrant<'a> {
    pub fn locator_of(&self, record: &'a PictureRecord) -> Option<&'a str> {
        let stated = record.locator.as_deref().map(str::trim);
        let stated = stated.filter(|text| Observer::from_locator(text, 0.0).is_some());
        stated.or(self.locator)
    }
}

/// Is given a file's stem, extension and bytes, and returns the name that it was saved under.
type Save<'a> = &'a mut dyn FnMut(&str, &str, &[u8]) -> Result<String>;

/// Saves each slide's best single reception, then `uploads.csv`, which it also returns.
pub fn save_award(root: &Path, slides: &[Slide], entrant: Entrant, save: Save) -> Result<Vec<u8>> {
    let mut table = csv::Writer::from_writer(Vec::new());
    table.write_record([
        "file",
        "date_utc",
        "time_utc",
        "grid_square",
        "satellite",
        "mode",
        "frequency_mhz",
        "callsign",
    ])?;
    for (best, record) in slides.iter().filter_map(Slide::reception) {
        let (bytes, extension) = within_limits(&root.join(best), entrant.callsign)?;
        let stem = layout::label(&best.file_stem().unwrap_or_default().to_string_lossy());
        let time = |format| record.start.map(|start| start.format(format).to_string());
        let megahertz = |hz: u64| format!("{:.3}", hz as f64 / 1e6);
        let row = [
            Some(save(&stem, extension, &bytes)?),
            time("%Y-%m-%d"),
            time("%H:%M:%S"),
            entrant.locator_of(record).map(str::to_owned),
            record.satellite.as_deref().map(layout::label),
            Some(record.mode.id().into()),
            record.frequency_hz.map(megahertz),
            entrant.callsign.map(str::to_owned),
        ];
        table.write_record(row.map(Option::unwrap_or_default))?;
    }
    let table = table.into_inner().map_err(|error| error.into_error())?;
    save("uploads", "csv", &table)?;
    Ok(table)
}

/// The same files as a ZIP, of at most 800 kB a slide. It holds one picture in memory at a time.
pub fn write_award_zip(
    root: &Path,
    campaign: &Campaign,
    entrant: Entrant,
    out: impl Write + Seek,
) -> Result<()> {
    let wanted = |record: &PictureRecord| {
        let period = campaign.from..=campaign.until;
        record.satellite == campaign.satellite
            && record.start.is_some_and(|start| period.contains(&start))
    };
    let slides = super::slides(root, &wanted, &mut |_, _| true)?;
    ensure!(!slides.is_empty(), "none of its single receptions is left");
    let until = campaign.until;
    let [month, day, hour, minute] =
        [until.month(), until.day(), until.hour(), until.minute()].map(|part| part as u8);
    let time = zip::DateTime::from_date_and_time(until.year() as u16, month, day, hour, minute, 0);
    let options = SimpleFileOptions::default()
        .compression_method(CompressionMethod::Stored)
        .last_modified_time(time.unwrap_or_default());
    let (mut zip, mut taken) = (ZipWriter::new(out), HashSet::new());
    let mut save = |stem: &str, extension: &str, bytes: &[u8]| {
        let mut names = layout::numbered(stem).map(|stem| format!("{stem}.{extension}"));
        let name = names.find(|name| taken.insert(name.clone()));
        let name = name.context("no free name is left")?;
        zip.start_file(&name, options)?;
        zip.write_all(bytes)?;
        Ok(name)
    };
    save_award(root, &slides, entrant, &mut save)?;
    zip.finish()?;
    Ok(())
}

/// Warns of a picture that cannot be handed in.
pub(super) fn is_sound(root: &Path, picture: &Path) -> bool {
    let opened = open_picture(&root.join(picture));
    let advice = "another copy takes its place if there is one, and `sstvd render` draws it again";
    opened
        .inspect_err(|error| tracing::warn!("{error:#}; {advice}"))
        .is_ok()
}

/// The PNG itself if it is small enough, else the best JPEG that is.
fn within_limits(path: &Path, callsign: Option<&str>) -> Result<(Vec<u8>, &'static str)> {
    let mut picture = open_picture(path)?;
    if picture.width().max(picture.height()) > MAX_SIDE_PIXELS {
        picture = picture.resize(MAX_SIDE_PIXELS, MAX_SIDE_PIXELS, FilterType::Lanczos3);
    } else {
        let file = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        if export::is_png(&file) {
            let png = export::png_with_author(file, callsign)?;
            if png.len() <= MAX_BYTES {
                return Ok((png, "png"));
            }
        }
    }
    let picture = picture.into_rgb8();
    for quality in (20..=95).rev().step_by(5) {
        let jpeg = export::jpeg(&picture, quality, callsign)?;
        if jpeg.len() <= MAX_BYTES {
            return Ok((jpeg, "jpg"));
        }
    }
    bail!("cannot bring {} under {MAX_BYTES} bytes", path.display())
}
