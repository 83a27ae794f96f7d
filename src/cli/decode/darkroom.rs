//! Develops and saves pictures as a flowgraph delivers them, beside it on another thread.

use std::io::{self, Write};
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};

use anyhow::{Context, Result, bail};
use indicatif::ProgressBar;

use crate::archive::{self, Origin, Picture, Rendering};
use crate::config::Config;
use crate::flowgraph::{Event, Pace, Run};
use crate::sstv::{Capture, ColourRange, Denoise, Effort, Mode};

/// How many pictures may wait before a live flowgraph has to. A recording's waits at once.
const LIVE_BACKLOG: usize = 4;

/// The flags that say which pictures to make, how and where.
#[derive(clap::Args)]
pub(in crate::cli) struct PictureArgs {
    /// The folder for the pictures
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    /// Look for this mode only, such as robot36 or pd120 [default: every mode]
    #[arg(long, value_name = "ID")]
    pub mode: Option<Mode>,
    /// Whether to take noise out of the pictures [default: auto]
    #[arg(long, value_name = "HOW", ignore_case = true)]
    denoise: Option<DenoiseArg>,
    /// The range that colour was sent in [default: auto]
    #[arg(long, value_name = "RANGE", alias = "color-range", ignore_case = true)]
    colour_range: Option<RangeArg>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum DenoiseArg {
    Auto,
    Off,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum RangeArg {
    Auto,
    Studio,
    Full,
}

impl PictureArgs {
    /// A flag overrules the configuration.
    fn rendering(&self, config: Option<&Config>) -> Rendering {
        let output = config.map(|config| &config.output);
        Rendering {
            colour_range: match self.colour_range {
                None => output.and_then(|output| output.colour_range),
                Some(RangeArg::Auto) => None,
                Some(RangeArg::Studio) => Some(ColourRange::Studio),
                Some(RangeArg::Full) => Some(ColourRange::Full),
            },
            denoise: match self.denoise {
                None => output.map_or(Denoise::Auto, |output| output.denoise),
                Some(DenoiseArg::Auto) => Denoise::Auto,
                Some(DenoiseArg::Off) => Denoise::Off,
            },
        }
    }
}

pub(in crate::cli) struct Darkroom {
    folder: PathBuf,
    rendering: Rendering,
    /// Is lifted out of the way of other output.
    progress: ProgressBar,
    hatch: SyncSender<(Capture, Origin)>,
    waiting: Receiver<(Capture, Origin)>,
}

impl Darkroom {
    pub fn new(
        args: &PictureArgs,
        config: Option<&Config>,
        pace: Pace,
        progress: &ProgressBar,
    ) -> Result<Self> {
        // Better to hear of this now than after the pass.
        check_writable(&args.out).with_context(|| {
            format!(
                "cannot write to {}; choose another folder with --out",
                args.out.display()
            )
        })?;
        let (hatch, waiting) =
            mpsc::sync_channel(if pace == Pace::Live { LIVE_BACKLOG } else { 0 });
        Ok(Self {
            folder: args.out.clone(),
            rendering: args.rendering(config),
            progress: progress.clone(),
            hatch,
            waiting,
        })
    }

    /// Takes the events of one branch.
    pub fn listener(&self, origin: Origin) -> impl Fn(Event) + Send + Sync + use<> {
        let hatch = self.hatch.clone();
        move |event| {
            if let Event::PictureEnded(capture) = event {
                // The darkroom closes early only with an error of its own to report.
                let _ = hatch.send((capture, origin.clone()));
            }
        }
    }

    /// Works until `run` has ended and dropped its listeners. Gives the number of pictures.
    pub fn work(self, run: Run) -> Result<usize> {
        drop(self.hatch);
        let mut saved = 0;
        for (capture, origin) in self.waiting {
            let effort = if run.feed().is_hurried() {
                Effort::Quick
            } else {
                Effort::Full
            };
            let save = || {
                let reception = capture.develop(effort);
                // Its minutes of signal need not stay in memory while the picture is denoised.
                drop(capture);
                archive::save_picture(&self.folder, &reception, &origin, self.rendering)
            };
            let picture = panic::catch_unwind(AssertUnwindSafe(save))
                .unwrap_or_else(|_| bail!("developing a picture panicked"))?;
            self.progress.suspend(|| announce(&picture));
            saved += 1;
        }
        run.finish()?;
        Ok(saved)
    }
}

fn check_writable(folder: &Path) -> io::Result<()> {
    std::fs::create_dir_all(folder)?;
    tempfile::tempfile_in(folder).map(drop)
}

fn announce(Picture { path, record }: &Picture) {
    let strength = record
        .cnr_db
        .map(|db| format!(", CNR {db:.0} dB"))
        .unwrap_or_default();
    tracing::info!(
        "{} at {:.1} s: {} of {} rows{strength}",
        record.mode.name(),
        record.offset_s,
        record.rows_received,
        record.height
    );
    // The pictures are the result, and are saved whether or not anybody reads this.
    let _ = writeln!(io::stdout(), "{}", path.display());
}
