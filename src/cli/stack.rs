//! `sstvd stack`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use indicatif::ProgressBar;
use tracing::{info, warn};

use super::Failure;
use crate::stack::{self, Start};
use sstv::Denoise;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Archives, or any folders of pictures from sstvd; the stacks go to stacks/ in the first
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// Add only the pictures that are new, as the daemon does, rather than start afresh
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
    for path in &summary.doubtful {
        let path = path.display();
        warn!("{path} is doubtful: it may mix slides that look alike, until more copies come");
    }
    if summary.stacks + summary.single + summary.set_aside == 0 {
        info!(
            "no pictures were found; give the folder that `sstvd run` or `sstvd decode` wrote to"
        );
    } else {
        info!(
            "pictures added: {}; stacks: {}, of which doubtful: {}; only copies of their slide: {}; left out as ambiguous or unreadable: {}",
            summary.added,
            summary.stacks,
            summary.doubtful.len(),
            summary.single,
            summary.set_aside
        );
    }
    Ok(())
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
