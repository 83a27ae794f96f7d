//! `sstvd listen`.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{anyhow, bail};
use chrono::Utc;
use indicatif::ProgressBar;

use super::Failure;
use super::interrupt::Interrupt;
use super::output::{Output, PictureArgs};
use crate::archive::Origin;
use crate::config::{self, Config, ConfigArg, Settings, Source};
use crate::pipeline::Progress;
use crate::radio::{self, Block, LOSING_SAMPLES, Rig, State, Stream, Tuning};
use blocks::{Branch, Feed, Level, Pace, dongle_search_hz};
use dsp::Samples;

/// The receiver is tuned this share of its rate below the signal, to keep its spike away.
const TUNING_OFFSET: f64 = 0.2;
const POLL: Duration = Duration::from_millis(200);
/// Without a terminal to redraw, the level is logged this often.
const LOG_EVERY_S: f64 = 2.0;
const METER_CELLS: usize = 16;
const METER_FLOOR_DB: f32 = -12.0;
const METER_CELL_DB: f32 = 3.0;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Such as 145.8M, "433.400 MHz" or 437550000
    #[arg(value_parser = super::values::frequency_hz)]
    frequency: f64,
    #[command(flatten)]
    pictures: PictureArgs,
    /// fm, ssb, or a flowgraph file
    #[arg(long, value_name = "NAME", default_value = "fm")]
    flowgraph: String,
    #[command(flatten)]
    config: ConfigArg,
    /// rtlsdr, rtlsdr:SERIAL, rtl_tcp://HOST:PORT, soapy:ARGS or alsa:DEVICE [default: the station's, else rtlsdr]
    #[arg(long)]
    source: Option<Source>,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let config = config::locate(args.config.config.clone()).ok();
    let config = config
        .map(|path| Config::load(&path))
        .transpose()
        .map_err(Failure::usage)?;
    let (source, settings, rigctld) = receiver(&args, config.as_ref()).map_err(Failure::Usage)?;
    let chain = config::load_flowgraph(&args.flowgraph).map_err(Failure::usage)?;
    if chain.takes_audio() && !source.is_audio() {
        let cause = "this flowgraph takes audio, and a receiver gives IQ; use fm or ssb";
        return Err(Failure::usage(anyhow!("{}: {cause}", args.flowgraph)));
    }
    let interrupt = Interrupt::watch()?;
    let display = ProgressBar::new_spinner();

    let sideband = radio::sideband(&chain);
    let (chain, offset_hz) = if source.is_audio() {
        (radio::audio_chain(&chain), 0.0)
    } else {
        let offset_hz = TUNING_OFFSET * settings.sample_rate_hz;
        (chain, offset_hz.min(args.frequency / 2.0))
    };
    let origin = Origin {
        time_zero: Some(Utc::now()),
        frequency_hz: Some(args.frequency.round() as u64),
        locator: config.as_ref().map(|config| config.station.locator()),
        ..Origin::default()
    };
    let mut branch = Branch::new(chain, drop);
    branch.offset_hz = offset_hz;
    branch.search_hz = dongle_search_hz(args.frequency);
    branch.mode = args.pictures.mode;
    branch.taps.level = true;
    let (pictures, input) = (
        (&args.pictures, config.as_ref()),
        (settings.sample_rate_hz, Pace::Live),
    );
    let show = if source.is_audio() { show_sound } else { show };
    let output = Output::start(pictures, input, vec![(branch, origin)], &display, show)?;
    let _listening = interrupt.closes(output.feed());
    tracing::info!(
        "listening on {:.4} MHz with {source}; Ctrl-C ends it",
        args.frequency / 1e6
    );

    let rig = rigctld.map(Rig::start);
    match &rig {
        Some(rig) => rig.follow(Tuning {
            frequency_hz: args.frequency,
            sideband,
            doppler_hz: Box::new(|| 0.0),
        }),
        None if source.is_audio() => tracing::info!("tune the radio there by hand"),
        None => {}
    }
    let stream = Stream::start(&source, settings, args.frequency - offset_hz);
    let pumped = pump(stream, &source, rig, output.feed());
    output.feed().close();
    let saved = output.wait();
    display.finish_and_clear();
    pumped.map_err(|error| error.context(source))?;
    if saved? == 0 {
        tracing::info!("no picture was heard");
    }
    Ok(())
}

/// The station's receiver for this frequency, or the one asked for with the station's settings,
/// and its rigctld.
fn receiver<'a>(
    args: &Args,
    config: Option<&'a Config>,
) -> anyhow::Result<(Source, Settings, Option<&'a str>)> {
    let receivers = config.map_or(&[][..], |config| &config.receivers);
    let chosen = match &args.source {
        Some(source) => receivers.iter().find(|receiver| receiver.source == *source),
        None => receivers
            .iter()
            .find(|receiver| receiver.covers(args.frequency))
            .or(receivers.first()),
    };
    if let Some(receiver) = chosen {
        let rigctld = receiver.rigctld.as_deref();
        return Ok((receiver.source.clone(), receiver.settings, rigctld));
    }
    let source = args
        .source
        .clone()
        .unwrap_or(Source::RtlSdr { serial: None });
    let settings = source.default_settings();
    source
        .check_rate(settings.sample_rate_hz)
        .map_err(anyhow::Error::msg)?;
    Ok((source, settings, None))
}

/// A receiver that fails later is waited for. One that never starts is an error: somebody is watching.
fn pump(mut stream: Stream, source: &Source, rig: Option<Rig>, feed: &Feed) -> anyhow::Result<()> {
    let (mut has_streamed, mut said) = (false, BTreeSet::new());
    loop {
        let samples = match stream.recv(POLL) {
            Some(Block::Samples(samples)) => samples,
            _ => Samples::Gap(0),
        };
        if !feed.push(samples) {
            return Ok(());
        }
        let health = stream.health();
        has_streamed |= health.state == State::Streaming;
        let fault = match &health.state {
            State::Fault(cause) if !has_streamed => bail!("{cause}"),
            State::Fault(cause) => Some(cause.clone()),
            _ => None,
        };
        let troubles = [
            fault,
            rig.as_ref()
                .and_then(|rig| rig.outcome()?.err())
                .map(|fault| fault.to_string()),
            health.input_fault(source).map(String::from),
            health.tuning_doubt.map(|doubt| doubt.to_string()),
            (health.has_fallen_behind || feed.is_behind()).then(|| LOSING_SAMPLES.into()),
        ];
        for trouble in troubles.into_iter().flatten() {
            if said.insert(trouble.clone()) {
                tracing::warn!("{trouble}");
            }
        }
    }
}

fn show(progress: &Progress, display: &ProgressBar) {
    match progress {
        Progress::Level(level) if !display.is_hidden() => {
            display.set_message(format!("{} {}", meter(level), describe(level)));
            display.tick();
        }
        Progress::Level(level) if level.time_s % LOG_EVERY_S == 0.0 => {
            tracing::info!("{}", describe(level));
        }
        _ => {}
    }
}

/// Sound has no carrier for the meter to show.
fn show_sound(progress: &Progress, display: &ProgressBar) {
    match progress {
        Progress::Level(level) if !display.is_hidden() => {
            display.set_message(describe(level));
            display.tick();
        }
        _ => show(progress, display),
    }
}

fn meter(level: &Level) -> String {
    let cells = level.signal.map_or(0.0, |signal| {
        (signal.cnr_db - METER_FLOOR_DB) / METER_CELL_DB
    });
    format!(
        "[{:METER_CELLS$}]",
        "#".repeat((cells as usize).min(METER_CELLS))
    )
}

fn describe(level: &Level) -> String {
    let carrier = level.signal.map(|signal| {
        format!(
            "CNR {:.0} dB, {:+.1} kHz off",
            signal.cnr_db,
            signal.offset_hz / 1e3
        )
    });
    let tone = level.tone_hz.map(|hz| format!("tone {hz:.0} Hz"));
    let heard: Vec<String> = carrier.into_iter().chain(tone).collect();
    if heard.is_empty() {
        "no signal".into()
    } else {
        heard.join(", ")
    }
}
