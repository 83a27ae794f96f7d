//! `sstvd notify`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, anyhow};
use chrono::{SubsecRound, Utc};
use image::{Rgb, RgbImage};

use super::Failure;
use crate::config::{Config, ConfigArg, ConfigError, Place};
use crate::notify::send_test;
use crate::station::live::NewPicture;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArg,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let config = args.config.load().map_err(Failure::usage)?;
    if config.notify.is_empty() {
        return Err(Failure::usage(ConfigError::new(
            Place::file(&config.path),
            "there is nobody to notify",
            "add a line [[notify]], and below it url = \"https://ntfy.sh/a-topic-of-your-own\"",
        )));
    }
    let folder = tempfile::tempdir().context("cannot make a folder for the test picture")?;
    let picture = test_picture(&config, folder.path().join("test.png"))?;
    let answers = send_test(&config.notify, picture);
    let mut out = io::stdout().lock();
    // Numbered, since all that tells two targets apart may be secret.
    for (number, (notify, answer)) in (1..).zip(config.notify.iter().zip(&answers)) {
        let (verdict, words) = match answer {
            Ok(words) => ("ok", words),
            Err(words) => ("FAILED", words),
        };
        writeln!(out, "{verdict:<6} {number}. {:?}: {words}", notify.target)?;
    }
    match answers.iter().filter(|answer| answer.is_err()).count() {
        0 => Ok(()),
        failed => Err(anyhow!("{failed} of {} notifications failed", answers.len()).into()),
    }
}

/// Colour bars, described as one of this station's pictures would be, for programs that read that.
fn test_picture(config: &Config, path: PathBuf) -> anyhow::Result<NewPicture> {
    let bars = RgbImage::from_fn(320, 240, |x, _| {
        let is_lit = |bit: u32| (x / 40) & bit == 0;
        Rgb([2, 4, 1].map(|bit| 255 * u8::from(is_lit(bit))))
    });
    (bars.save(&path)).with_context(|| format!("cannot write {}", path.display()))?;
    let satellite = config.enabled_satellites().next();
    let satellite = satellite.context("no satellite is switched on")?;
    Ok(NewPicture {
        path,
        satellite: satellite.id.clone(),
        name: satellite.name.clone(),
        mode: "robot36".into(),
        start: Utc::now().trunc_subsecs(0),
        frequency_hz: satellite.downlinks[0].frequency_hz,
        complete: true,
        cnr_db: None,
    })
}
