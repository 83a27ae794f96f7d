//! `sstvd decode`.

mod band;
mod branches;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::thread;

use anyhow::{Context, anyhow, bail};
use chrono::{DateTime, Utc};
use indicatif::{ProgressBar, ProgressStyle};

use super::interrupt::Interrupt;
use super::output::{Output, PictureArgs};
use super::{Failure, values};
use crate::archive::Origin;
use crate::config::{self, Config, ConfigArg, ConfigError, Satellite};
use blocks::{Branch, Chain, Feed, IQ_RATES_HZ, Pace};
use recording::{Content, Facts, NeedsFlag, RawFormat, Recording};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sstvd decode pass.wav --out pictures
  sstvd decode pass.cu8 --rate 1024000 --center 437.35M --satellite iss --start 2026-11-12T10:00:00Z
  rtl_fm -f 145.8M -s 24k | sstvd decode - --rate 24k --start now")]
pub(super) struct Args {
    /// Sound or IQ in a common format, raw samples, or a folder of them; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    pictures: PictureArgs,
    /// fm, ssb, audio, or a flowgraph file [default: for IQ, fm and then ssb; else audio]
    #[arg(long, value_name = "NAME")]
    flowgraph: Option<String>,
    #[command(flatten)]
    config: ConfigArg,
    /// Name the pictures after this satellite, and with a station, take its Doppler shift out of IQ
    #[arg(long, value_name = "ID")]
    satellite: Option<String>,
    #[command(flatten)]
    input: InputArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "About the recording, where it does not say so itself")]
struct InputArgs {
    /// Samples a second
    #[arg(long, value_name = "HZ", value_parser = config::parse_hertz)]
    rate: Option<f64>,
    /// The frequency that the receiver was tuned to
    #[arg(long, value_name = "HZ", alias = "centre", value_parser = values::frequency_hz)]
    center: Option<f64>,
    /// The frequency of the signal, in IQ that is tuned beside it
    #[arg(long, value_name = "HZ", value_parser = values::frequency_hz)]
    frequency: Option<f64>,
    /// The time of the first sample, such as 2026-11-12T10:00:00Z, or "now"
    #[arg(long, value_name = "RFC3339", value_parser = values::time)]
    start: Option<DateTime<Utc>>,
    /// The grid square where it was recorded [default: yours, if its Doppler shift is yours]
    #[arg(long, value_parser = values::locator)]
    locator: Option<String>,
    /// The layout of samples that have no header
    #[arg(long, ignore_case = true)]
    format: Option<RawFormat>,
    /// Two channels are I and Q
    #[arg(long, conflicts_with = "audio")]
    iq: bool,
    /// Two channels are stereo sound
    #[arg(long)]
    audio: bool,
}

/// What holds for every file.
struct Job<'a> {
    args: &'a Args,
    chain: Option<Chain>,
    config: Option<&'a Config>,
    satellite: Option<&'a Satellite>,
    /// The satellite's ID and name, which are known without a station too.
    sender: Option<(String, String)>,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let needs_config =
        args.config.config.is_some() || args.satellite.is_some() && config::locate(None).is_ok();
    let config = match args.config.load() {
        Ok(config) => Some(config),
        Err(error) if needs_config => return Err(Failure::usage(error)),
        Err(error) => {
            if config::locate(None).is_ok() {
                tracing::warn!("decoding without the configuration: {error}");
            }
            None
        }
    };
    let satellite = config.as_ref().zip(args.satellite.as_deref());
    let satellite = satellite
        .map(|(config, id)| config.satellite(id))
        .transpose();
    let chain = args
        .flowgraph
        .as_deref()
        .map(config::load_flowgraph)
        .transpose();
    let satellite = satellite.map_err(Failure::usage)?;
    let sender = match (satellite, &args.satellite) {
        (Some(satellite), _) => Some((satellite.id.clone(), satellite.name.clone())),
        (None, Some(id)) => Some((
            id.clone(),
            config::shipped::name_of(id).unwrap_or(id.clone()),
        )),
        (None, None) => None,
    };
    let job = Job {
        sender,
        args: &args,
        chain: chain.map_err(Failure::usage)?,
        config: config.as_ref(),
        satellite,
    };
    let interrupt = Interrupt::watch()?;

    let mut files = Vec::new();
    for path in &args.files {
        let listing = recording::recordings_in(path);
        for skipped in &listing.skipped {
            tracing::warn!(
                "{}: skipped, as it is no recording that sstvd knows",
                label(skipped)
            );
        }
        files.extend(listing.recordings);
    }
    // `*` names both halves of a SigMF recording.
    let mut seen = HashSet::new();
    files.retain(|file| seen.insert(recording::data_file(file)));
    if files.len() > 1 && args.input.start.is_some() {
        tracing::warn!(
            "all {} recordings get the same --start; decode them one by one to give each its own",
            files.len()
        );
    }
    let mut errors = Vec::new();
    for file in &files {
        if let Err(error) = job.decode(file, &interrupt).with_context(|| label(file)) {
            if files.len() > 1 {
                tracing::error!("{error:#}");
            }
            errors.push(error);
        }
        if interrupt.is_raised() {
            break;
        }
    }

    let is_usage = |error: &anyhow::Error| error.is::<NeedsFlag>() || error.is::<ConfigError>();
    let failure = if errors.iter().all(is_usage) {
        Failure::Usage
    } else {
        Failure::Runtime
    };
    match errors.len() {
        0 => Ok(()),
        _ if files.len() == 1 => Err(failure(errors.remove(0))),
        count => Err(failure(anyhow!(
            "{count} of {} files were not decoded",
            files.len()
        ))),
    }
}

impl Job<'_> {
    fn decode(&self, file: &Path, interrupt: &Interrupt) -> anyhow::Result<()> {
        let open = || Recording::open(file, self.given_facts());
        let recording = open()?;
        if let Some(start) = recording.start.filter(|_| recording.is_zone_assumed) {
            let zone = start.with_timezone(&chrono::Local).format("UTC%:z");
            tracing::info!(
                "{}: the time in its name is taken to be in this computer's zone, {zone}; --start says otherwise",
                label(file)
            );
        }
        let mut branches = branches::of(self, file, &recording)?;
        // These read the recording again, and would overrule what the user has said.
        let may_search = !recording.is_pipe && self.chain.is_none();
        let may_try_rates =
            may_search && recording.content == Content::Audio && self.args.input.rate.is_none();
        let is_untuned = recording.content == Content::Iq
            && !recording.is_doppler_free
            && IQ_RATES_HZ.contains(&recording.rate_hz);
        let (mut seen, mut centre) = (String::new(), None);
        if may_search && is_untuned && self.satellite.is_none() {
            let signals = recording::band::survey(open()?, |_| !interrupt.is_raised());
            match self.args.input.frequency {
                Some(_) => band::undo_swap(&mut branches[0].0, &signals),
                None => {
                    centre = Some(branches[0].clone());
                    let searches =
                        recording::band::searches(&signals, open, |_| !interrupt.is_raised())?;
                    branches = band::around(branches.remove(0), &signals, searches);
                }
            }
            seen = format!("; {}", recording::band::describe(&signals));
        }
        let mut saved = 0;
        if !branches.is_empty() {
            saved = self.receive(file, recording, branches.clone(), interrupt)?;
        }
        if saved == 0 && may_try_rates {
            for rate_hz in recording::likely_rates(open()?) {
                let mut recording = open()?;
                let stated_hz = std::mem::replace(&mut recording.rate_hz, rate_hz);
                saved = self.receive(file, recording, branches.clone(), interrupt)?;
                if saved > 0 {
                    tracing::warn!(
                        "{}: it states {stated_hz} samples a second, but was decoded at {rate_hz:.0}",
                        label(file)
                    );
                    break;
                }
            }
        }
        if let Some(centre) = centre.filter(|_| saved == 0) {
            let mut heard = Vec::new();
            for dial in recording::sidebands::dials(open, |_| !interrupt.is_raised())? {
                if heard.iter().any(|other| dial.overlaps(*other)) {
                    continue;
                }
                let branch = band::on_sideband(centre.clone(), dial)?;
                let count = self.receive(file, open()?, vec![branch], interrupt)?;
                heard.extend((count > 0).then_some(dial));
                saved += count;
            }
        }
        if saved == 0 {
            tracing::info!("{}: no picture found{seen}", label(file));
        }
        Ok(())
    }

    /// Gives the number of pictures saved.
    fn receive(
        &self,
        file: &Path,
        recording: Recording,
        branches: Vec<(Branch, Origin)>,
        interrupt: &Interrupt,
    ) -> anyhow::Result<usize> {
        let is_open_ended = recording.length_samples().is_none();
        let progress = progress_bar(file, &recording);
        let (settings, input) = (
            (&self.args.pictures, self.config),
            (recording.rate_hz, Pace::Recorded),
        );
        let output = Output::start(settings, input, branches, &progress, |_, _| {})?;
        let _listening = interrupt.closes(output.feed());

        // On a thread of its own, so that a silent pipe cannot hold up an interrupt.
        let (feed, bar) = (output.feed().clone(), progress.clone());
        let (report, read_error) = std::sync::mpsc::channel();
        thread::Builder::new()
            .name("reader".into())
            .spawn(move || {
                if let Err(error) = pump(recording, &feed, &bar) {
                    let _ = report.send(error);
                }
                feed.close();
            })?;
        let saved = output.wait();
        progress.finish_and_clear();

        let saved = saved?;
        if let Ok(error) = read_error.try_recv() {
            return Err(error);
        }
        // Ctrl-C is the usual end of a pipe from a receiver.
        if interrupt.is_raised() && !is_open_ended {
            bail!("interrupted; the pictures so far are saved");
        }
        Ok(saved)
    }

    fn given_facts(&self) -> Facts {
        let InputArgs {
            rate,
            center,
            start,
            format,
            iq,
            audio,
            ..
        } = self.args.input;
        Facts {
            format,
            content: iq
                .then_some(Content::Iq)
                .or(audio.then_some(Content::Audio)),
            rate_hz: rate,
            centre_hz: center,
            start,
            ..Facts::default()
        }
    }
}

fn pump(mut recording: Recording, feed: &Feed, progress: &ProgressBar) -> anyhow::Result<()> {
    let mut count = 0;
    while let Some(samples) = recording.read()? {
        count += samples.count();
        progress.set_position((count as f64 / recording.rate_hz) as u64);
        if !feed.push(samples) {
            break;
        }
    }
    anyhow::ensure!(count > 0, "it holds no samples; record or copy it again");
    Ok(())
}

/// Counts seconds of signal, and shows only on a terminal.
fn progress_bar(file: &Path, recording: &Recording) -> ProgressBar {
    let (bar, template) = match recording.length_s() {
        Some(seconds) => (
            ProgressBar::new(seconds as u64),
            "{bar:24} {pos}/{len} s  {wide_msg}",
        ),
        None => (ProgressBar::no_length(), "{spinner} {pos} s  {wide_msg}"),
    };
    let style = ProgressStyle::with_template(template);
    bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(label(file))
}

/// A file's name, safe to print.
fn label(file: &Path) -> String {
    match recording::is_standard_input(file) {
        true => "standard input".into(),
        false => file.to_string_lossy().replace(char::is_control, "?"),
    }
}
