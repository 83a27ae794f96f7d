//! `sstvd status`.

use std::io::{self, Write};

use anyhow::{Context, anyhow};
use chrono::{DateTime, Utc};

use super::Failure;
use crate::archive;
use crate::config::ConfigArg;
use crate::station::status::{
    ChannelStatus, CurrentPass, ReceiverState, ReceiverStatus, SatelliteStatus, Severity,
    WatchStatus,
};
use crate::station::{Status, status_file};
use crate::words::{counted, span};

#[derive(clap::Args)]
#[command(after_help = "The exit status is 1 if the daemon is not running, or is losing passes.")]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let config = args.config.load().map_err(Failure::usage)?;
    let root = &config.output.directory;
    if let Err(error) = std::fs::read_dir(config.output.state_directory())
        && error.kind() == io::ErrorKind::PermissionDenied
    {
        return Err(anyhow!(
            "this user may not read {}; try it with sudo",
            root.display()
        )
        .into());
    }
    if !archive::is_locked(root) {
        let (root, fix) = (root.display(), "`sstvd run` or `systemctl start sstvd`");
        return Err(anyhow!("sstvd is not running on {root}; start it with {fix}").into());
    }
    let mut status =
        status_file::read(root).context("sstvd is running, but has not said how it is")?;
    // Other programs write to the archive too, and the daemon measures it only around passes.
    if let Some(disk) = &mut status.disk {
        disk.archive_bytes = archive::size_bytes(root);
    }
    let mut out = io::stdout().lock();
    if args.json {
        writeln!(out, "{}", serde_json::to_string_pretty(&status)?)?;
    } else {
        for (label, text) in lines(&status, Utc::now()) {
            writeln!(out, "{label:<11}{}", text.replace(char::is_control, " "))?;
        }
    }
    match status.is_healthy() {
        true => Ok(()),
        false => Err(anyhow!("the station needs attention").into()),
    }
}

fn lines(status: &Status, now: DateTime<Utc>) -> Vec<(&'static str, String)> {
    let uptime = span(now - status.started);
    let mut lines = vec![(
        "Running",
        format!("sstvd {} has run for {uptime}.", status.version),
    )];
    // A daemon from before an upgrade gives none.
    if !status.verdict.sentence.is_empty() {
        lines.push(("Verdict", status.verdict.sentence.clone()));
    }
    let notes = status.verdict.limits.iter().chain(&status.sky.blocked);
    lines.extend(notes.map(|note| ("", note.clone())));
    for problem in &status.problems {
        let label = match problem.severity {
            Severity::Warning => "Warning",
            Severity::Error => "Error",
        };
        lines.push((
            label,
            format!("{} (for {})", problem.message, span(now - problem.since)),
        ));
    }
    lines.extend(
        status
            .current_passes
            .iter()
            .flat_map(|pass| current_pass(pass, now)),
    );
    let next = status.next_pass.as_ref().map(|pass| {
        let (time, wait) = (pass.aos.format("%F %T"), span(pass.aos - now));
        format!("{} at {time} UTC, in {wait}, {}.", pass.name, pass.height())
    });
    let has_satellites = !status.satellites.is_empty();
    if has_satellites {
        lines.push((
            "Next pass",
            next.unwrap_or_else(|| "None is predicted.".into()),
        ));
    }
    lines.extend(status.watches.iter().map(|one| ("Watch", watch(one))));
    lines.extend(
        status
            .receivers
            .iter()
            .map(|one| ("Receiver", receiver(one, now))),
    );
    lines.extend(
        status
            .satellites
            .iter()
            .map(|one| ("Satellite", satellite(one, now))),
    );
    if let Some(disk) = status.disk {
        let (used_mb, free_gb) = (
            disk.archive_bytes as f64 / 1e6,
            disk.free_bytes as f64 / 1e9,
        );
        lines.push((
            "Disk",
            format!("The archive takes {used_mb:.1} MB, and {free_gb:.1} GB are free."),
        ));
    }
    let totals = &status.totals;
    let (pictures, passes) = (
        counted(totals.pictures, "picture", "pictures"),
        counted(totals.passes, "pass", "passes"),
    );
    let missed = totals.passes_missed;
    lines.push(match has_satellites {
        true => (
            "This run",
            format!("{pictures} saved and {passes} recorded, {missed} of them missed."),
        ),
        false => ("This run", format!("{pictures} saved.")),
    });
    lines
}

/// The daemon does not write a watch's signal down, to spare the disk.
fn watch(watch: &WatchStatus) -> String {
    let (name, megahertz) = (&watch.name, watch.frequency_hz / 1e6);
    let place = format!("{megahertz:.3} MHz {}", watch.modulation);
    match (&watch.channel, &watch.waiting) {
        (Some(channel), _) if channel.picture.is_some() => {
            format!("{name} is receiving a picture on {place}.")
        }
        (_, Some(cause)) => format!("{name} is not listening on {place}, because {cause}."),
        _ => format!("{name} is listening on {place}."),
    }
}

fn current_pass(current: &CurrentPass, now: DateTime<Utc>) -> Vec<(&'static str, String)> {
    let (name, elevation, left) = (
        &current.pass.name,
        current.elevation,
        span(current.pass.los - now),
    );
    let pictures = counted(current.pictures.into(), "picture", "pictures");
    let mut lines = vec![(
        "Now",
        format!(
            "{name} is {elevation:.0}° high and sets in {left}. It has given {pictures} so far."
        ),
    )];
    lines.extend(
        current
            .channels
            .iter()
            .map(|one| ("", channel("Listening", one))),
    );
    lines.extend(
        current
            .beacons
            .iter()
            .map(|one| ("", channel("Listening for a beacon", one))),
    );
    if current.channels.is_empty() {
        lines.push(("", "No receiver is listening to it.".into()));
    }
    lines
}

fn channel(doing: &str, channel: &ChannelStatus) -> String {
    let signal = match channel.cnr_db {
        Some(cnr_db) => format!(" The signal's CNR is {cnr_db:.0} dB."),
        None if channel.is_audio => String::new(),
        None => " There is no signal.".into(),
    };
    let picture = channel.picture.as_ref().map_or(String::new(), |picture| {
        format!(
            " A {} picture is at row {} of {}.",
            picture.mode, picture.rows_received, picture.rows
        )
    });
    format!(
        "{doing} on {:.3} MHz with {}.{signal}{picture}",
        channel.frequency_hz / 1e6,
        channel.receiver
    )
}

fn receiver(receiver: &ReceiverStatus, now: DateTime<Utc>) -> String {
    let seen = match receiver.last_seen {
        Some(time) => format!("It last delivered samples {} ago.", span(now - time)),
        None => "It has delivered no samples since sstvd started.".into(),
    };
    let state = match receiver.state {
        ReceiverState::Idle => format!("idle. {seen}"),
        ReceiverState::Lent => format!("left to the other program until the next pass. {seen}"),
        ReceiverState::Starting => "starting.".into(),
        ReceiverState::Receiving => "receiving.".into(),
        ReceiverState::Down => format!("down. {seen}"),
    };
    let error = (receiver.error_ppm).map(|ppm| format!(" Its measured error is {ppm:+.1} ppm."));
    format!("{} is {state}{}", receiver.name, error.unwrap_or_default())
}

fn satellite(satellite: &SatelliteStatus, now: DateTime<Utc>) -> String {
    let elements = match satellite.elements_epoch {
        Some(epoch) => format!("orbital elements that are {} old", span(now - epoch)),
        None => "no orbital elements".into(),
    };
    let heard = satellite.last_heard.map_or(String::new(), |heard| {
        let (age, mhz) = (span(now - heard.time), heard.frequency_hz / 1e6);
        format!(" It last sent SSTV {age} ago, on {mhz:.3} MHz.")
    });
    format!("{} has {elements}.{heard}", satellite.name)
}
