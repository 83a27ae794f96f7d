//! `sstvd init`.

mod questions;

use std::fs;
use std::io::{self, IsTerminal, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use chrono::Utc;

use super::Failure;
use super::check::describe_watch;
use super::forecast::{Downloads, Forecast};
use crate::archive::write_new;
use crate::config::Source;
use crate::config::shipped::{Choices, SATELLITES, UsualWatch};
use crate::config::{self, Config, FILE_NAME, SYSTEM_FOLDER};
use orbit::Observer;

/// The systemd unit's state directory.
const SYSTEM_ARCHIVE: &str = "/var/lib/sstvd";

#[derive(clap::Args)]
pub(super) struct Args {
    /// Your Maidenhead locator, such as JO22dc
    #[arg(long, value_parser = config::parse_locator, conflicts_with_all = ["latitude", "longitude"])]
    locator: Option<Observer>,
    /// Your latitude; south is negative
    #[arg(long, value_name = "DEGREES", value_parser = config::parse_latitude_deg)]
    #[arg(allow_hyphen_values = true, requires = "longitude")]
    latitude: Option<f64>,
    /// Your longitude; west is negative
    #[arg(long, value_name = "DEGREES", value_parser = config::parse_longitude_deg)]
    #[arg(allow_hyphen_values = true, requires = "latitude")]
    longitude: Option<f64>,
    /// Your height above sea level
    #[arg(
        long,
        value_name = "METRES",
        default_value_t = 0.0,
        allow_negative_numbers = true
    )]
    altitude: f64,
    /// Also watch 2m (144.500 MHz), 20m (14.230), 40m (7.165), 80m (3.730) or qo-100; may be
    /// repeated. Without a place, the station has no satellites
    #[arg(long, value_name = "BAND", value_parser = questions::parse_watch)]
    watch: Vec<UsualWatch>,
    /// The receiver: rtlsdr, rtlsdr:SERIAL, rtl_tcp://HOST:PORT, soapy:ARGS, or alsa:DEVICE for a
    /// radio on a sound card [default: rtlsdr]
    #[arg(long)]
    source: Option<String>,
    /// The downlink that a radio on a sound card stays on, such as 437.55M
    #[arg(long, value_parser = super::values::frequency_hz, requires = "source")]
    frequency: Option<f64>,
    /// The rigctld that tunes a radio on a sound card
    #[arg(long, value_name = "HOST:PORT")]
    #[arg(requires = "source", conflicts_with = "frequency")]
    rigctld: Option<String>,
    /// A source of elements; may be repeated [default: CelesTrak, AMSAT, SatNOGS]
    #[arg(long, value_name = "FILE|URL")]
    elements: Vec<String>,
    /// The web page's address; 0.0.0.0:8437 opens it to the home network [default: 127.0.0.1:8437]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// The file to write [default: ./sstvd.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Write /etc/sstvd/sstvd.toml, for the systemd service
    #[arg(long, conflicts_with = "config")]
    system: bool,
    #[command(flatten)]
    downloads: Downloads,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let path = target(&args)?;
    if path.symlink_metadata().is_ok() {
        return Err(Failure::usage(anyhow!(
            "{} exists already, and init overwrites nothing; edit it, or move it away first",
            path.display()
        )));
    }
    let is_system = path.parent() == Some(Path::new(SYSTEM_FOLDER));
    if is_system {
        // The service's user has to read what root writes here.
        rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o022));
    }
    let is_radio = is_radio(&args)?;
    let (station, watches) = place_and_watches(&args)?;
    let choices = Choices {
        station,
        watches,
        source: args.source,
        frequency_hz: args.frequency,
        rigctld: args.rigctld,
        element_sources: args
            .elements
            .into_iter()
            .map(anchored)
            .collect::<io::Result<_>>()?,
        directory: is_system.then(|| SYSTEM_ARCHIVE.to_owned()),
        listen: args.listen,
    };
    let text = choices.station_text();
    Config::from_texts(&path, &text, SATELLITES)
        .map_err(|error| Failure::usage(anyhow!("{}; {}", error.cause, error.fix)))?;
    // The station's file comes last, so that an init that fails can be run again.
    for (id, satellite) in SATELLITES {
        write_unless_there(&config::satellite_path(&path, id), satellite)?;
    }
    write_unless_there(&path, &text)?;

    let config = Config::load(&path).map_err(Failure::usage)?;
    let mut out = io::stdout().lock();
    let beside = if config.has_satellites() {
        ", with the satellites beside it"
    } else {
        ""
    };
    writeln!(out, "Wrote {}{beside}.\n", path.display())?;
    if let Some(place) = config.station {
        writeln!(out, "Station    {place}")?;
    }
    for watch in &config.watches {
        writeln!(out, "Watch      {}", describe_watch(watch))?;
    }
    writeln!(out, "Pictures   {}", config.output.directory.display())?;
    if config.has_satellites() {
        let forecast = Forecast::new(&config, &args.downloads, Utc::now());
        forecast.warn();
        let next = forecast.describe_next();
        writeln!(
            out,
            "Next pass  {}",
            next.as_deref().unwrap_or("not known yet")
        )?;
    }
    let steps = match args.config {
        _ if is_system => {
            ["sudo -u sstvd sstvd doctor", "sudo systemctl start sstvd"].map(String::from)
        }
        Some(_) => ["doctor", "run"].map(|command| format!("sstvd {command} --config {path:?}")),
        None => ["sstvd doctor", "sstvd run"].map(String::from),
    };
    let (hardware, access) = match is_radio {
        true if is_system => ("radio", "sudo adduser sstvd audio\n  "),
        true => ("radio", ""),
        false => ("dongle", ""),
    };
    writeln!(
        out,
        "\nNow plug in the {hardware}, and run:\n  {access}{}",
        steps.join("\n  ")
    )?;
    Ok(())
}

/// Whether the receiver is a radio on a sound card, of which it must be said how it is tuned.
fn is_radio(args: &Args) -> Result<bool, Failure> {
    let source = args.source.as_deref().map(str::parse::<Source>);
    let is_audio = source.is_some_and(|parsed| parsed.is_ok_and(|source| source.is_audio()));
    if is_audio && args.frequency.is_none() && args.rigctld.is_none() {
        return Err(Failure::usage(anyhow!(
            "init needs to know how the radio is tuned; add --frequency 437.55M if it stays \
             there, or --rigctld 127.0.0.1:4532"
        )));
    }
    Ok(is_audio)
}

fn target(args: &Args) -> Result<PathBuf, Failure> {
    let path = match &args.config {
        Some(named) => config::locate(Some(named.clone())).map_err(Failure::usage)?,
        None if args.system => Path::new(SYSTEM_FOLDER).join(FILE_NAME),
        None => FILE_NAME.into(),
    };
    Ok(std::path::absolute(path)?)
}

/// A file on the command line starts at the current folder, but one in the config at the config's.
fn anchored(source: String) -> io::Result<String> {
    if source.contains("://") {
        return Ok(source);
    }
    Ok(std::path::absolute(source)?.to_string_lossy().into_owned())
}

fn write_unless_there(path: &Path, text: &str) -> anyhow::Result<()> {
    if path.symlink_metadata().is_ok() {
        return Ok(());
    }
    let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
    folder
        .and_then(|()| write_new(path, text.as_bytes()))
        .map_err(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => {
                anyhow!("permission denied; run with sudo, or name another file with --config")
            }
            _ => error.into(),
        })
        .with_context(|| format!("cannot write {}", path.display()))
}

/// The station's place and its watches. With a watch and no place, it has no satellites.
fn place_and_watches(args: &Args) -> Result<(Option<Observer>, Vec<UsualWatch>), Failure> {
    let coordinates = args.latitude.zip(args.longitude);
    let mut place = coordinates
        .map(|(north, east)| Observer::new(north, east, 0.0))
        .or(args.locator);
    let mut watches = args.watch.clone();
    if place.is_none() && watches.is_empty() && io::stdin().is_terminal() {
        let (input, prompts) = (&mut io::stdin().lock(), &mut io::stderr());
        place = questions::ask_place(input, prompts)?;
        if place.is_some() && args.frequency.is_none() {
            watches = questions::ask_watches(input, prompts)?;
        }
    }
    if place.is_none() && watches.is_empty() {
        return Err(Failure::usage(anyhow!(
            "init needs your place; add --locator JO22dc, or --latitude 52.1 --longitude 4.3, or \
             for a station without satellites --watch 2m"
        )));
    }
    let place = place.map(|at| Observer::new(at.latitude_deg, at.longitude_deg, args.altitude));
    Ok((place, watches))
}
