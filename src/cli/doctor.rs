//! `sstvd doctor`.

mod beacons;
mod interference;
mod machine;
mod receiver;
mod service;

use std::io::{self, Write};
use std::path::Path;

use anyhow::anyhow;
use chrono::{DateTime, Utc};

use self::service::Service;
use super::Failure;
pub(super) use super::check::Args;
use super::forecast::Forecast;
use super::interrupt::Interrupt;
use crate::archive::is_locked;
use crate::config::{Config, ElementSource, NotifyTarget, Receiver, Satellite};
use crate::elements::{Orbits, Staleness, age_warning};

/// What a test found. Warnings and faults give the cause, then "; " and the fix.
#[derive(Debug, PartialEq)]
enum Finding {
    Good(String),
    /// Only time can tell.
    Open(String),
    Warning(String),
    /// Passes or pictures would be lost.
    Fault(String),
}

#[derive(Default)]
struct Report {
    faults: usize,
}

impl Report {
    /// Prints at once, as the next test may take seconds.
    fn add(&mut self, subject: &str, finding: Finding) -> io::Result<()> {
        self.faults += usize::from(matches!(finding, Finding::Fault(_)));
        let (mark, text) = match finding {
            Finding::Good(text) => ("ok", text),
            Finding::Open(text) => ("?", text),
            Finding::Warning(text) => ("warn", text),
            Finding::Fault(text) => ("FAIL", text),
        };
        let text = match text.rsplit_once("; ") {
            Some((cause, fix)) if matches!(mark, "warn" | "FAIL") => {
                let fix = fix.replace('\n', &format!("\n{:21}", ""));
                format!("{cause}\n{:16}Fix: {fix}", "")
            }
            _ => text.replace('\n', &format!("\n{:16}", "")),
        };
        writeln!(io::stdout(), "{mark:6}{subject:10}{text}")
    }
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let mut report = Report::default();
    let config = match args.config.load() {
        Ok(config) => config,
        Err(error) => {
            report.add("config", Finding::Fault(error.to_string()))?;
            return Err(Failure::usage(anyhow!(
                "the other tests need a good configuration"
            )));
        }
    };
    let place = (config.station).map_or(String::new(), |place| format!(", for {place}"));
    report.add(
        "config",
        Finding::Good(format!("{}{place}", config.path.display())),
    )?;

    let now = Utc::now();
    let forecast = Forecast::new(&config, &args.downloads, now);
    let orbits = &forecast.orbits;
    let epochs = orbits.elements.values().map(|all| all.nearest(now).epoch());
    report.add(
        "clock",
        machine::clock(now, epochs.max(), machine::is_clock_synchronised()),
    )?;
    let unknown = forecast.unknown_satellite();
    for problem in &orbits.problems {
        let fix = "check the network, and `sources` in [elements]";
        let problem = if problem.contains("; ") {
            problem.clone()
        } else {
            format!("{problem}; {fix}")
        };
        report.add("elements", Finding::Warning(problem))?;
    }
    for satellite in config.enabled_satellites() {
        let finding = match &unknown {
            Some(error) if error.place == satellite.norad_id_place => {
                Finding::Fault(error.to_string())
            }
            _ => elements(&config, orbits, satellite, now),
        };
        report.add("elements", finding)?;
    }
    if !orbits.elements.is_empty() {
        let none = "there is none in the next two weeks; check the station's place, `min_elevation` and any [[window]]";
        let next = forecast.describe_next();
        report.add(
            "passes",
            next.map_or(Finding::Warning(none.into()), Finding::Good),
        )?;
    }

    let interrupt = Interrupt::watch()?;
    // Opening the dongle beside the daemon could cost it a pass.
    let is_running = is_locked(&config.output.directory);
    for receiver in &config.receivers {
        let (finding, whistles) = if is_running {
            (receiver::ask_daemon(&config, receiver), None)
        } else {
            receiver::borrow_and_test(&config, receiver, &interrupt)
        };
        if interrupt.is_raised() {
            return Err(anyhow!("interrupted").into());
        }
        report.add("receiver", finding)?;
        if let Some(whistles) = whistles {
            report.add("noise", whistles)?;
        }
    }
    for finding in interference::on_last_passes(&config.output.directory) {
        report.add("noise", finding)?;
    }
    let service = Service::running(&config.path, Path::new("/"));
    report.add(
        "disk",
        machine::disk(&config.output, service.as_ref(), is_running),
    )?;
    for finding in files_needed(&config).filter_map(|file| service.as_ref()?.judge_file(file)) {
        report.add("service", finding)?;
    }
    if let Some(web) = &config.web {
        report.add("web", machine::web_port(web.listen, is_running))?;
    }
    if let Some(rotator) = &config.rotator {
        report.add("rotator", machine::rotator_port(&rotator.address))?;
    }
    for program in notify_programs(&config) {
        report.add(
            "notify",
            machine::program(program, "`command` in [[notify]]"),
        )?;
    }
    for program in config.pass_commands.programs() {
        report.add(
            "commands",
            machine::program(program, "it in [pass_commands]"),
        )?;
    }
    for finding in (config.enabled_satellites())
        .filter_map(|satellite| beacons::configuration(&config, satellite))
    {
        report.add("beacons", finding)?;
    }
    if config.has_satellites() {
        for finding in beacons::hearing(&config, now) {
            report.add("verdict", finding)?;
        }
    }
    match report.faults {
        0 if is_running => Ok(writeln!(io::stdout(), "\nThe station is running.")?),
        0 => Ok(writeln!(
            io::stdout(),
            "\nThe station is ready to be started."
        )?),
        _ if unknown.is_some() => Err(Failure::usage(anyhow!("the configuration needs mending"))),
        1 => Err(anyhow!("1 test failed").into()),
        faults => Err(anyhow!("{faults} tests failed").into()),
    }
}

/// Webhooks are not tried, as that would send a message.
fn notify_programs(config: &Config) -> impl Iterator<Item = &String> {
    config
        .notify
        .iter()
        .filter_map(|notify| match &notify.target {
            NotifyTarget::Command(words) => words.first(),
            _ => None,
        })
}

/// What the configuration names by its path, for the daemon to read or run.
fn files_needed(config: &Config) -> impl Iterator<Item = &Path> {
    let elements = config
        .elements
        .sources
        .iter()
        .filter_map(|source| match source {
            ElementSource::File(path) => Some(path.as_path()),
            ElementSource::Url(_) => None,
        });
    let programs = notify_programs(config)
        .chain(config.pass_commands.programs())
        .chain(config.receivers.iter().flat_map(Receiver::programs));
    let named = programs.chain(config.downlinks().map(|downlink| &downlink.flowgraph_name));
    elements.chain(named.map(Path::new).filter(|path| path.is_absolute()))
}

fn elements(
    config: &Config,
    orbits: &Orbits,
    satellite: &Satellite,
    now: DateTime<Utc>,
) -> Finding {
    let name = &satellite.name;
    let Some(elements) = orbits.nearest(satellite.norad_id, now) else {
        return Finding::Fault(format!(
            "{name} has none; connect to the network, or add a file with them to `sources` in [elements]"
        ));
    };
    match age_warning(elements, now) {
        None => Finding::Good(format!(
            "{name}: {:.1} days old",
            (now - elements.epoch()).as_seconds_f64().max(0.0) / 86_400.0
        )),
        Some(warning) => {
            let file = config.path.display();
            let text =
                format!("{name}: {warning}; renew them, or add a source to [elements] in {file}");
            match warning.level {
                Staleness::Ageing => Finding::Warning(text),
                Staleness::Stale | Staleness::Useless => Finding::Fault(text),
            }
        }
    }
}
