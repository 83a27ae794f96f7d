//! `sstvd export`.

mod award;
mod dither;
mod sheet;

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use chrono::{DateTime, Utc};
use tracing::warn;

use super::Failure;
use super::stack::{require_folder, with_progress};
use crate::archive::{PictureRecord, atomic};
use crate::config::{self, Config, ConfigArg};
use crate::stack::export::png_with_author;
use crate::stack::{self, Slide};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    kind: Kind,
}

#[derive(clap::Subcommand)]
enum Kind {
    /// The best single reception of each slide, ready for the ARISS gallery
    Award(award::Args),
    /// One picture that shows every slide of a campaign
    Sheet(sheet::Args),
    /// A picture in two or four greys, for a small display
    Dither(dither::Args),
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    match args.kind {
        Kind::Award(args) => award::run(&args),
        Kind::Sheet(args) => sheet::run(&args),
        Kind::Dither(args) => dither::run(&args),
    }
}

/// Which receptions of an archive count.
#[derive(clap::Args)]
struct Campaign {
    /// The archive, or any folder of pictures from sstvd
    #[arg(value_name = "DIR")]
    archive: PathBuf,
    /// Only this satellite's
    #[arg(long, value_name = "ID")]
    satellite: Option<String>,
    /// Only from this UTC date (2026-11-12) or RFC 3339 time
    #[arg(long, value_name = "TIME", value_parser = super::values::time)]
    from: Option<DateTime<Utc>>,
    /// Only until the end of this UTC date, or this RFC 3339 time
    #[arg(long, value_name = "TIME", value_parser = config::parse_end)]
    until: Option<DateTime<Utc>>,
}

impl Campaign {
    /// At least one, in order of time.
    fn slides(&self) -> Result<Vec<Slide>, Failure> {
        require_folder(&self.archive)?;
        let wanted = |record: &PictureRecord| {
            (self.satellite.is_none() || self.satellite == record.satellite)
                && self
                    .from
                    .is_none_or(|from| record.start.is_some_and(|start| start >= from))
                && self
                    .until
                    .is_none_or(|until| record.start.is_some_and(|start| start < until))
        };
        let slides = with_progress(|progress| stack::slides(&self.archive, &wanted, progress))?;
        if slides.is_empty() {
            let archive = self.archive.display();
            return Err(anyhow!(
                "{archive} has no such pictures; check the folder, --satellite, --from and --until"
            )
            .into());
        }
        Ok(slides)
    }
}

/// Whose callsign goes into the metadata.
#[derive(clap::Args)]
struct Owner {
    /// Your callsign, for the metadata and never the pixels [default: the configuration's]
    #[arg(long, value_parser = config::parse_callsign)]
    callsign: Option<String>,
    #[command(flatten)]
    config: ConfigArg,
}

impl Owner {
    /// An export needs no configuration, so only one that was named has to be sound.
    fn callsign(&self) -> Result<Option<String>, Failure> {
        if self.callsign.is_some() {
            return Ok(self.callsign.clone());
        }
        let Ok(path) = config::locate(self.config.config.clone()) else {
            return Ok(None);
        };
        match Config::load(&path) {
            Ok(config) => Ok(config.callsign),
            Err(error) if self.config.config.is_some() => Err(Failure::usage(error)),
            Err(error) => {
                warn!("no callsign is added; give yours with --callsign, or mend this: {error}");
                Ok(None)
            }
        }
    }
}

/// The one PNG that a command makes.
#[derive(clap::Args)]
struct Output {
    /// The PNG to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Replace it if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    owner: Owner,
}

impl Output {
    fn write(&self, make_png: impl FnOnce() -> Result<Vec<u8>, Failure>) -> Result<(), Failure> {
        let (path, shown) = (&self.out, self.out.display());
        let exists = || {
            Failure::usage(anyhow!(
                "{shown} exists; choose another name, or add --force"
            ))
        };
        if !path
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("png"))
        {
            return Err(Failure::usage(anyhow!(
                "{shown} would be a PNG; end its name with .png"
            )));
        }
        if path.exists() && !self.force {
            return Err(exists());
        }
        let callsign = self.owner.callsign()?;
        let png = png_with_author(make_png()?, callsign.as_deref())?;
        let write = if self.force {
            atomic::write_atomically
        } else {
            atomic::write_new
        };
        let folder = path.parent().unwrap_or(Path::new(""));
        match atomic::create_folder(folder).and_then(|()| write(path, &png)) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists && path.exists() => {
                Err(exists())
            }
            result => {
                result.with_context(|| atomic::cannot_write(path))?;
                Ok(writeln!(io::stdout(), "{shown}")?)
            }
        }
    }
}
