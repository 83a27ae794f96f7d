//! `sstvd listen`.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{anyhow, bail};
use chrono::Utc;
use indicatif::ProgressBar;

use super::Failure;
use super::interrupt::Interrupt;
use super::output::{Output, PictureArgs};
use crate::archive::Origin;
use crate::config::{self, Config, ConfigArg, Receiver, Source};
use crate::pipeline::Progress;
use crate::radio::{self, Block, LOSING_SAMPLES, Rig, State, Stream, Tuning};
use blocks::{Branch, Feed, Level, Pace, dongle_dial_search_hz, dongle_search_hz};
use dsp::Samples;

/// The receiver is tuned this share of its rate below the signal, to keep its spike away.
const TUNING_OFFSET: f64 = 0.2;
const POLL: Duration = Duration::from_millis(200);
/// Without a terminal to redraw, a signal is logged when it has come or gone for this long.
const LASTING_S: f64 = 1.0;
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
    /// fm, ssb, lsb, or a flowgraph file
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
    let receiver = receiver(&args, config.as_ref()).map_err(Failure::Usage)?;
    let (source, settings) = (receiver.source.clone(), receiver.settings);
    let tuned_hz = settings.tuned_hz(args.frequency);
    let chain = config::load_flowgraph(&args.flowgraph).map_err(Failure::usage)?;
    if chain.takes_audio() && !source.is_audio() {
        let cause = "this flowgraph takes audio, and a receiver gives IQ; use fm, ssb or lsb";
        return Err(Failure::usage(anyhow!("{}: {cause}", args.flowgraph)));
    }
    let interrupt = Interrupt::watch()?;
    let display = ProgressBar::new_spinner();

    let sideband = radio::sideband(&chain);
    let (chain, offset_hz) = if source.is_audio() {
        (radio::audio_chain(&chain), 0.0)
    } else {
        let offset_hz = (TUNING_OFFSET * settings.sample_rate_hz).min(tuned_hz / 2.0);
        (
            chain,
            (receiver.fixed_hz).map_or(offset_hz, |hz| args.frequency - hz),
        )
    };
    let origin = Origin {
        time_zero: Some(Utc::now()),
        frequency_hz: Some(args.frequency.round() as u64),
        locator: config
            .as_ref()
            .and_then(|config| Some(config.station?.locator())),
        ..Origin::default()
    };
    let mut branch = Branch::new(chain, drop);
    branch.offset_hz = offset_hz;
    branch.search_hz = dongle_search_hz(tuned_hz);
    branch.dial_search_hz = dongle_dial_search_hz(tuned_hz);
    branch.mode = args.pictures.mode;
    branch.taps.level = true;
    let (pictures, input) = (
        (&args.pictures, config.as_ref()),
        (settings.sample_rate_hz, Pace::Live),
    );
    let (has_meter, log) = (
        !source.is_audio() && sideband.is_none(),
        Arc::<Mutex<SignalLog>>::default(),
    );
    let show = move |progress: &Progress, display: &ProgressBar| match progress {
        Progress::Level(level) if display.is_hidden() => {
            let mut log = log.lock().unwrap_or_else(PoisonError::into_inner);
            log.news(level).inspect(|news| tracing::info!("{news}"));
        }
        Progress::Level(level) => show(level, has_meter, display),
        _ => {}
    };
    let output = Output::start(pictures, input, vec![(branch, origin)], &display, show)?;
    let _listening = interrupt.closes(output.feed());
    tracing::info!(
        "listening on {:.4} MHz with {source}; Ctrl-C ends it",
        args.frequency / 1e6
    );

    let rig = receiver.rigctld.as_deref().map(Rig::start);
    match &rig {
        Some(rig) => rig.follow(Tuning {
            frequency_hz: tuned_hz,
            sideband,
            doppler_hz: Box::new(|| 0.0),
        }),
        None if !source.is_tunable() && source.is_audio() => {
            tracing::info!("tune the radio there by hand")
        }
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

/// The station's receiver for this frequency, or the one asked for with the station's settings.
fn receiver(args: &Args, config: Option<&Config>) -> anyhow::Result<Receiver> {
    let receivers = config.map_or(&[][..], |config| &config.receivers);
    let chosen = match &args.source {
        Some(source) => receivers.iter().find(|receiver| receiver.source == *source),
        None => receivers
            .iter()
            .find(|receiver| receiver.covers(args.frequency))
            .or(receivers.first()),
    };
    let Some(receiver) = chosen else {
        return Ok(Receiver::new(
            args.source
                .clone()
                .unwrap_or(Source::RtlSdr { serial: None }),
        ));
    };
    let is_fixed_band = receiver.fixed_hz.is_some() && !receiver.source.is_audio();
    let is_beyond = is_fixed_band || receiver.settings.tuned_hz(args.frequency) <= 0.0;
    if is_beyond && !receiver.covers(args.frequency) {
        let (name, megahertz) = (&receiver.name, args.frequency / 1e6);
        bail!("{name} cannot reach {megahertz} MHz; name another receiver with --source");
    }
    Ok(receiver.clone())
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

/// Only a carrier moves the meter.
fn show(level: &Level, has_meter: bool, display: &ProgressBar) {
    display.set_message(match has_meter {
        true => format!("{} {}", meter(level), describe(level)),
        false => describe(level),
    });
    display.tick();
}

/// Tells of a signal once as it comes, and once as it goes.
#[derive(Default)]
struct SignalLog {
    told: Option<bool>,
    /// Whether there is one, and since when.
    present: (bool, f64),
}

impl SignalLog {
    fn news(&mut self, level: &Level) -> Option<String> {
        let is_heard = level.signal.is_some() || level.tone_hz.is_some();
        if is_heard != self.present.0 {
            self.present = (is_heard, level.time_s);
        }
        let has_lasted = level.time_s - self.present.1 >= LASTING_S;
        (has_lasted && self.told.replace(is_heard) != Some(is_heard)).then(|| describe(level))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_tells_of_changes_that_last() {
        let mut log = SignalLog::default();
        let news = (1..400).filter_map(|step| {
            let has_tone = step == 50 || ((100..200).contains(&step) && step != 150);
            log.news(&Level {
                time_s: f64::from(step) * Level::INTERVAL_S,
                tone_hz: has_tone.then_some(1900.0),
                ..Level::default()
            })
        });
        assert_eq!(
            Vec::from_iter(news),
            ["no signal", "tone 1900 Hz", "no signal"]
        );
    }
}
