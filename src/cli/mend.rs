//! `sstvd render`, `sstvd remove` and `sstvd slides`: the owner's corrections to an archive.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use sstv::stacking::align::Fit;
use sstv::{ColourRange, Denoise, Placement};
use tracing::{error, info};

use super::Failure;
use super::stack::{report, with_progress};
use crate::archive::layout::MEASURED_EXTENSION;
use crate::archive::{self, Located, PictureRecord, Rendered, StackRecord, atomic, measured};
use crate::stack::{self, Relation, Start};

#[derive(clap::Args)]
pub(super) struct RenderArgs {
    /// Pictures or stacks
    #[arg(value_name = "PICTURE", required = true)]
    pictures: Vec<PathBuf>,
    /// Try `studio` for pale colours, and `full` for harsh ones [default: as it is]
    #[arg(long, value_name = "RANGE", alias = "color-range", ignore_case = true, value_parser = ["studio", "full"])]
    colour_range: Option<String>,
    /// Whether to take noise out [default: as it is]
    #[arg(long, value_name = "HOW", ignore_case = true, value_parser = ["auto", "off"])]
    denoise: Option<String>,
    /// Move a picture up by so many rows, or down if negative. Only empty rows may leave it
    #[arg(long, value_name = "ROWS", allow_negative_numbers = true, value_parser = clap::value_parser!(i32).range(-1000..=1000))]
    up: Option<i32>,
}

#[derive(clap::Args)]
pub(super) struct RemoveArgs {
    #[arg(value_name = "PICTURE", required = true)]
    pictures: Vec<PathBuf>,
    /// Put back pictures that were removed
    #[arg(long)]
    undo: bool,
}

#[derive(clap::Args)]
pub(super) struct SlidesArgs {
    /// What the pictures are
    verdict: Verdict,
    /// Two or more single pictures of one archive
    #[arg(value_name = "PICTURE", required = true, num_args = 2..=100)]
    pictures: Vec<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Verdict {
    /// Copies of one slide
    Same,
    /// Each of another slide
    Different,
    /// Take back what you said of them
    Auto,
}

pub(super) fn render(args: RenderArgs) -> Result<(), Failure> {
    for_each(&args.pictures, |picture| {
        match picture.is_stack() {
            true => args.redraw_stack(picture)?,
            false => args.redraw_picture(&picture.file())?,
        }
        _ = writeln!(io::stdout(), "{}", picture.file().display());
        Ok(())
    })
}

impl RenderArgs {
    fn choose(&self, colour_range: &mut ColourRange, denoise: &mut Denoise) {
        let is =
            |flag: &Option<String>, name| flag.as_ref().map(|own| own.eq_ignore_ascii_case(name));
        if let Some(is_full) = is(&self.colour_range, "full") {
            *colour_range = if is_full {
                ColourRange::Full
            } else {
                ColourRange::Studio
            };
        }
        if let Some(is_off) = is(&self.denoise, "off") {
            *denoise = if is_off { Denoise::Off } else { Denoise::Auto };
        }
    }

    fn redraw_picture(&self, png: &Path) -> Result<()> {
        let (stored, mut measurements) = measured::read(&png.with_extension(MEASURED_EXTENSION))
            .context("it can be drawn again only from its measurements")?;
        let mut record: PictureRecord =
            archive::read_json(&png.with_extension("json")).unwrap_or(stored);
        self.choose(&mut record.colour_range, &mut record.denoise);
        if let Some(up) = self.up.filter(|&up| up != 0) {
            let planes = &measurements.planes;
            ensure!(
                up % 2 == 0 || planes.iter().all(|plane| plane.height == planes[0].height),
                "in {} two rows share their colour; give an even number of rows",
                record.mode.name()
            );
            let received = |planes: &[sstv::Plane]| {
                planes[0]
                    .weight
                    .iter()
                    .filter(|&&weight| weight > 0.0)
                    .count()
            };
            let moved = Fit::down(-up).apply(&measurements);
            let lost_rows = (received(planes) - received(&moved.planes)).div_ceil(planes[0].width);
            ensure!(
                lost_rows == 0,
                "that would cut off {lost_rows} rows that were received; move it by so many fewer"
            );
            // The owner's eye is no header, so stacking still finds its exact height.
            (measurements, record.placement) = (moved, Placement::End);
        }
        Rendered::new(record, &measurements)?.replace(png)
    }

    fn redraw_stack(&self, stack: &Located) -> Result<()> {
        ensure!(
            self.up.is_none(),
            "a stack lies where its copies do; move those instead"
        );
        let (png, sum) = (stack.file(), stack::sum_of(&stack.root, &stack.path)?);
        let mut record: StackRecord = archive::read_json(&png.with_extension("json"))?;
        self.choose(&mut record.colour_range, &mut record.denoise);
        record.chosen |= self.colour_range.is_some() || self.denoise.is_some();
        let bytes =
            archive::encode_png(&sum.render_thoroughly(record.colour_range, record.denoise))?;
        atomic::write_atomically(&png, &bytes).with_context(|| atomic::cannot_write(&png))?;
        atomic::write_json(&png.with_extension("json"), &record)
    }
}

pub(super) fn remove(args: RemoveArgs) -> Result<(), Failure> {
    for_each(&args.pictures, |picture| {
        ensure!(
            !picture.is_stack(),
            "this is a stack; remove the copies that do not belong in it"
        );
        let file = picture.file();
        match args.undo {
            true => stack::restore(picture).map(|()| info!("put back {}", file.display())),
            false => stack::remove(picture).map(|folder| {
                let (shown, folder) = (quoted(&file), folder.display());
                info!("moved {shown} to {folder}; to undo that: sstvd remove --undo {shown}");
            }),
        }
    })
}

pub(super) fn slides(args: SlidesArgs) -> Result<(), Failure> {
    let read = |file: &PathBuf| {
        let picture = Located::of(file)?;
        ensure!(
            !picture.is_stack(),
            "this is a stack; name one of its copies"
        );
        let record: PictureRecord = archive::read_json(&picture.file().with_extension("json"))?;
        Ok((picture, record))
    };
    let read = |file: &PathBuf| read(file).with_context(|| file.display().to_string());
    let pictures: Result<Vec<_>> = args.pictures.iter().map(read).collect();
    let pictures = pictures.map_err(Failure::usage)?;
    let (first, record) = &pictures[0];
    let refusal = pictures.iter().find_map(|(other, theirs)| {
        let is_apart = (theirs.mode, &theirs.satellite) != (record.mode, &record.satellite);
        match args.verdict {
            _ if other.root != first.root => Some("they are not in one archive; run `sstvd stack` on the folder that holds them all"),
            Verdict::Same if is_apart => Some("they differ in mode or satellite, and cannot be merged; if a label is wrong, decode that recording again with --satellite"),
            _ => None,
        }
    });
    if let Some(refusal) = refusal {
        return Err(Failure::usage(anyhow!(refusal)));
    }
    let relation = match args.verdict {
        Verdict::Same => Some(Relation::Same),
        Verdict::Different => Some(Relation::Different),
        Verdict::Auto => None,
    };
    let paths: Vec<PathBuf> = pictures
        .iter()
        .map(|(picture, _)| picture.path.clone())
        .collect();
    stack::relate(&first.root, &paths, relation)?;
    Ok(update_stacks(&first.root)?)
}

/// Goes on after a failure, and then brings the stacks of the archives concerned up to date.
fn for_each(files: &[PathBuf], change: impl Fn(&Located) -> Result<()>) -> Result<(), Failure> {
    let (mut roots, mut errors, mut done) = (BTreeSet::new(), Vec::new(), BTreeSet::new());
    for file in files {
        let changed = Located::of(file).and_then(|picture| {
            // `*` names all three of a picture's files.
            if done.insert(picture.file()) {
                change(&picture)?;
                roots.insert(picture.root);
            }
            Ok(())
        });
        errors.extend(changed.with_context(|| file.display().to_string()).err());
    }
    for root in roots.iter().filter(|root| stack::has_stacks(root)) {
        errors.extend(update_stacks(root).err());
    }
    let last = errors.pop();
    errors.iter().for_each(|error| error!("{error:#}"));
    last.map_or(Ok(()), |error| Err(error.into()))
}

/// New stacks are drawn as the newest one was.
fn update_stacks(root: &Path) -> Result<()> {
    let stacks = archive::stacks(root, 0, 12).items;
    let usual = stacks.iter().find(|stack| !stack.record.chosen);
    let denoise = usual.map_or(Denoise::Auto, |stack| stack.record.denoise);
    let summary =
        with_progress(|progress| stack::build(root, &[], Start::FromIndex, denoise, progress))?;
    (summary.written.iter()).for_each(|path| info!("wrote {}", path.display()));
    report(&summary);
    Ok(())
}

/// For a command that the owner can paste into a shell.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy().replace(char::is_control, "?");
    match text
        .chars()
        .all(|letter| letter.is_alphanumeric() || "/._-".contains(letter))
    {
        true => text,
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
