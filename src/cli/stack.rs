//! `sstvd stack`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use indicatif::ProgressBar;
use tracing::{info, warn};

use super::Failure;
use crate::stack::{self, Start, Summary};
use crate::words::counted;
use sstv::Denoise;

const MOST_NAMED: usize = 12;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Archives, or any folders of pictures from sstvd; the stacks go to stacks/ in the first
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// Use what the last run worked out, as the daemon does. The slides come out the same
    #[arg(long)]
    update: bool,
    /// `off` gives the plain average
    #[arg(long, default_value = "auto", value_parser = ["auto", "off"])]
    denoise: String,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    args.folders
        .iter()
        .try_for_each(|folder| require_folder(folder))?;
    let start = if args.update {
        Start::FromIndex
    } else {
        Start::Afresh
    };
    let denoise = if args.denoise == "off" {
        Denoise::Off
    } else {
        Denoise::Auto
    };
    let (root, others) = (&args.folders[0], &args.folders[1..]);
    let summary = with_progress(|progress| stack::build(root, others, start, denoise, progress))?;
    for path in &summary.written {
        writeln!(io::stdout(), "{}", path.display())?;
    }
    if summary.stacks + summary.single + summary.set_aside.len() == 0 {
        info!(
            "no pictures were found; give the folder that `sstvd run` or `sstvd decode` wrote to"
        );
    } else {
        report(&summary);
    }
    Ok(())
}

pub(super) fn report(summary: &Summary) {
    for path in summary.doubtful.iter().map(|path| path.display()) {
        warn!(
            "{path} is doubtful: it may mix slides that look alike. More copies may settle that, \
             and so can `sstvd slides different PICTURE PICTURE`"
        );
    }
    for [a, b] in &summary.parted_by_label {
        let (a, b) = (a.display(), b.display());
        warn!(
            "{a} and {b} look the same, but are not credited to the same satellite. To merge \
             them, decode the recording again with --satellite"
        );
    }
    for path in summary.set_aside.iter().take(MOST_NAMED) {
        info!(
            "{} is left out: it fits several slides, or cannot be read",
            path.display()
        );
    }
    let mut parts = vec![
        counted(summary.stacks as u64, "stack", "stacks"),
        format!(
            "{} with one copy",
            counted(summary.single as u64, "slide", "slides")
        ),
    ];
    for (count, fate) in [
        (summary.set_aside.len(), "left out"),
        (summary.repeats, "decoded twice and counted once"),
    ] {
        parts.extend(
            (count > 0).then(|| format!("{} {fate}", counted(count as u64, "picture", "pictures"))),
        );
    }
    info!(
        "{} added. Now: {}",
        counted(summary.added as u64, "picture", "pictures"),
        parts.join(", ")
    );
}

pub(super) fn require_folder(folder: &Path) -> Result<(), Failure> {
    folder.read_dir().map(drop).map_err(|error| {
        let folder = folder.display();
        Failure::usage(anyhow!(
            "cannot open {folder}: {error}; give the folder that holds the pictures"
        ))
    })
}

/// Shows a bar on a terminal.
pub(super) fn with_progress<T>(work: impl FnOnce(stack::Progress) -> T) -> T {
    let bar = ProgressBar::no_length();
    let result = work(&mut |done, total| {
        bar.set_length(total as u64);
        bar.set_position(done as u64);
        true
    });
    bar.finish_and_clear();
    result
}
