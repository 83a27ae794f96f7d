//! `sstvd status`.

use std::io::{self, Write};

use anyhow::{Context, anyhow};
use chrono::{DateTime, TimeDelta, Utc};

use super::Failure;
use crate::archive;
use crate::config::ConfigArg;
use crate::station::status::{ChannelStatus, ReceiverState, Severity};
use crate::station::{Status, status_file};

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
    let status = status_file::read(root).context("sstvd is running, but has not said how it is")?;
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
    let mut lines = vec![("Running", format!("sstvd {}, for {uptime}", status.version))];
    // A daemon from before an upgrade gives none.
    if !status.verdict.sentence.is_empty() {
        lines.push(("Verdict", status.verdict.sentence.clone()));
    }
    lines.extend(
        status
            .verdict
            .limits
            .iter()
            .map(|limit| ("", limit.clone())),
    );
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
    for current in &status.current_passes {
        let (name, elevation, pictures) = (&current.pass.name, current.elevation, current.pictures);
        let left = span(current.pass.los - now);
        let pass = format!("{name} at {elevation:.0}°, {left} to go, pictures so far: {pictures}");
        lines.push(("Now", pass));
        lines.extend(
            current
                .channels
                .iter()
                .map(|channel| ("", describe(channel))),
        );
        lines.extend(
            (current.beacons.iter()).map(|beacon| ("", format!("beacon at {}", describe(beacon)))),
        );
        if current.channels.is_empty() {
            lines.push(("", "waiting for a receiver".into()));
        }
    }
    let next = status.next_pass.as_ref().map(|pass| {
        let (time, wait) = (pass.aos.format("%Y-%m-%d %H:%M:%S"), span(pass.aos - now));
        format!(
            "{} at {time} UTC, in {wait}, up to {:.0}°",
            pass.name, pass.max_elevation
        )
    });
    lines.push((
        "Next pass",
        next.unwrap_or_else(|| "none is predicted".into()),
    ));
    for receiver in &status.receivers {
        let state = match receiver.state {
            ReceiverState::Idle => "idle",
            ReceiverState::Starting => "starting",
            ReceiverState::Receiving => "receiving",
            ReceiverState::Down => "down",
        };
        let error = (receiver.error_ppm).map(|ppm| format!(", measured error {ppm:+.1} ppm"));
        lines.push((
            "Receiver",
            format!("{}: {state}{}", receiver.name, error.unwrap_or_default()),
        ));
    }
    for satellite in &status.satellites {
        let elements = match satellite.elements_epoch {
            Some(epoch) => format!("elements {} old", span(now - epoch)),
            None => "no elements".into(),
        };
        let heard = satellite.last_heard.map_or(String::new(), |heard| {
            let (age, mhz) = (span(now - heard.time), heard.frequency_hz / 1e6);
            format!(", last SSTV {age} ago on {mhz:.3} MHz")
        });
        lines.push((
            "Satellite",
            format!("{}: {elements}{heard}", satellite.name),
        ));
    }
    if let Some(disk) = status.disk {
        let (used_mb, free_gb) = (
            disk.archive_bytes as f64 / 1e6,
            disk.free_bytes as f64 / 1e9,
        );
        lines.push((
            "Disk",
            format!("{used_mb:.1} MB in the archive, {free_gb:.1} GB free"),
        ));
    }
    let totals = &status.totals;
    let (passes, missed, pictures) = (totals.passes, totals.passes_missed, totals.pictures);
    lines.push((
        "This run",
        format!("passes: {passes} ({missed} missed), pictures: {pictures}"),
    ));
    lines
}

fn describe(channel: &ChannelStatus) -> String {
    let signal = match channel.cnr_db {
        Some(cnr_db) => format!("CNR {cnr_db:.0} dB"),
        None if channel.is_audio => "sound".into(),
        None => "no signal".into(),
    };
    let picture = channel.picture.as_ref().map_or(String::new(), |picture| {
        format!(
            ", {} row {} of {}",
            picture.mode, picture.rows_received, picture.rows
        )
    });
    format!(
        "{:.3} MHz on {}: {signal}{picture}",
        channel.frequency_hz / 1e6,
        channel.receiver
    )
}

fn span(time: TimeDelta) -> String {
    match time.num_seconds().max(0) {
        s @ ..60 => format!("{s} s"),
        s @ ..3600 => format!("{} min", s / 60),
        s @ ..172_800 => format!("{} h {} min", s / 3600, s % 3600 / 60),
        s => format!("{} days", s / 86_400),
    }
}
