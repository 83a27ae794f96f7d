//! `sstvd export award`.

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tracing::warn;

use super::{Campaign, Failure, Owner};
use crate::archive::{atomic, layout};
use crate::stack::{self, Entrant};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    campaign: Campaign,
    /// The folder for the pictures and uploads.csv
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Your grid square, for pictures that were saved without one
    #[arg(long, value_parser = crate::cli::values::locator)]
    locator: Option<String>,
    #[command(flatten)]
    owner: Owner,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let callsign = args.owner.callsign()?;
    let slides = args.campaign.slides()?;
    atomic::create_folder(&args.out)
        .with_context(|| format!("cannot create {}", args.out.display()))?;
    let entrant = Entrant {
        callsign: callsign.as_deref(),
        locator: args.locator.as_deref(),
    };
    for (best, record) in slides.iter().filter_map(stack::Slide::reception) {
        let name = best.display();
        if entrant.locator_of(record).is_none() {
            warn!("{name} has no grid square; give yours with --locator");
        }
        if record.start.is_none() {
            warn!("{name} has no time; decode its recording again with --start");
        }
    }
    let mut save =
        |stem: &str, extension: &str, bytes: &[u8]| write_beside(&args.out, stem, extension, bytes);
    let table = stack::save_award(&args.campaign.archive, &slides, entrant, &mut save)?;
    Ok(io::stdout().write_all(&table)?)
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
