//! The pipeline as `decode` and `listen` use it: into a folder, naming each picture as it is saved.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use blocks::{Branch, Feed, Pace, Run};
use indicatif::ProgressBar;
use sstv::{ColourRange, Denoise, Mode};

use crate::archive::{Origin, Picture, Rendering};
use crate::config::Config;
use crate::pipeline::writer::FolderWriter;
use crate::pipeline::{PictureState, Pipeline, Progress, Source, Stage};

/// The flags that say which pictures to make, how and where.
#[derive(clap::Args)]
pub(super) struct PictureArgs {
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

/// One run of a flowgraph, and what has come of it.
pub(super) struct Output {
    pipeline: Pipeline,
    run: Run,
    results: Arc<Results>,
}

#[derive(Default)]
struct Results {
    saved: AtomicUsize,
    fault: OnceLock<String>,
    feed: OnceLock<Feed>,
}

impl Results {
    /// Later pictures would fare no better, so this ends the input.
    fn fail(&self, cause: String) {
        self.fault.get_or_init(|| cause);
        self.feed.get().into_iter().for_each(Feed::close);
    }
}

impl Output {
    /// `display` is lifted out of the way of other output. `watcher` sees every branch.
    pub fn start(
        (args, config): (&PictureArgs, Option<&Config>),
        (rate_hz, pace): (f64, Pace),
        branches: Vec<(Branch, Origin)>,
        display: &ProgressBar,
        watcher: impl Fn(&Progress, &ProgressBar) + Clone + Send + Sync + 'static,
    ) -> Result<Self> {
        let results = Arc::<Results>::default();
        let (shared, bar) = (results.clone(), display.clone());
        let on_picture = move |picture: PictureState| match picture.stage {
            Stage::Started if pace == Pace::Live => {
                bar.suspend(|| tracing::info!("receiving {}", picture.mode.name()))
            }
            Stage::Saved(picture) => {
                bar.suspend(|| announce(&picture));
                shared.saved.fetch_add(1, Ordering::Relaxed);
            }
            Stage::Lost(cause) => shared.fail(cause),
            _ => {}
        };
        let out = args.out.display();
        let writer = FolderWriter::open(&args.out)
            .with_context(|| format!("cannot write to {out}; choose another folder with --out"))?;
        let pipeline = Pipeline::start(pace, writer, on_picture)?;
        let connect = |(branch, origin)| {
            let (display, watcher) = (display.clone(), watcher.clone());
            let source = Source {
                origin,
                rendering: args.rendering(config),
                ..Source::default()
            };
            pipeline.connect(branch, source, move |progress| watcher(&progress, &display))
        };
        let run = Run::start(rate_hz, pace, branches.into_iter().map(connect).collect())?;
        results.feed.get_or_init(|| run.feed().clone());
        Ok(Self {
            pipeline,
            run,
            results,
        })
    }

    pub fn feed(&self) -> &Feed {
        self.run.feed()
    }

    /// Waits until the feed has been closed and all is written. Gives the number of pictures.
    pub fn wait(self) -> Result<usize> {
        let outcome = self.run.wait();
        self.pipeline.wait_for_pictures();
        self.pipeline.flush(Duration::MAX);
        if let Some(cause) = self.results.fault.get() {
            bail!("{cause}");
        }
        outcome.map(|()| self.results.saved.load(Ordering::Relaxed))
    }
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
    for warning in record.warnings.iter().chain(&record.slip_warning()) {
        tracing::warn!("{warning}");
    }
    // The pictures are the result, and are saved whether or not anybody reads this.
    let _ = writeln!(io::stdout(), "{}", path.display());
}
