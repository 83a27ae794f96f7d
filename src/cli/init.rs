//! `sstvd init`.

use std::fs;
use std::io::{self, BufRead, IsTerminal, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use chrono::Utc;

use super::Failure;
use super::forecast::{Downloads, Forecast};
use crate::archive::write_new;
use crate::config::Source;
use crate::config::shipped::{Choices, SATELLITES};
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
    let place = place(&args)?;
    let choices = Choices {
        station: Observer::new(place.latitude_deg, place.longitude_deg, args.altitude),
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
    writeln!(
        out,
        "Wrote {}, with the satellites beside it.\n",
        path.display()
    )?;
    writeln!(out, "Station    {}", config.station)?;
    writeln!(out, "Pictures   {}", config.output.directory.display())?;
    let forecast = Forecast::new(&config, &args.downloads, Utc::now());
    forecast.warn();
    let next = forecast.describe_next();
    writeln!(
        out,
        "Next pass  {}",
        next.as_deref().unwrap_or("not known yet")
    )?;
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

fn place(args: &Args) -> Result<Observer, Failure> {
    let coordinates = args.latitude.zip(args.longitude);
    let given = coordinates
        .map(|(north, east)| Observer::new(north, east, 0.0))
        .or(args.locator);
    let place = match given {
        None if io::stdin().is_terminal() => ask(&mut io::stdin().lock(), &mut io::stderr())?,
        given => given,
    };
    place.ok_or_else(|| {
        Failure::usage(anyhow!(
            "init needs your place; add --locator JO22dc, or --latitude 52.1 --longitude 4.3"
        ))
    })
}

/// Asks until the user confirms a place, or ends the input.
fn ask(input: &mut impl BufRead, prompts: &mut impl Write) -> io::Result<Option<Observer>> {
    let mut answer = |prompt: &str| -> io::Result<Option<String>> {
        write!(prompts, "{prompt}")?;
        let mut line = Vec::new();
        let is_ended = input.read_until(b'\n', &mut line)? == 0;
        Ok((!is_ended).then(|| String::from_utf8_lossy(&line).trim().to_owned()))
    };
    let mut complaint = String::new();
    loop {
        let question = "Where is the antenna? Type a locator (JO22dc), or latitude and longitude (52.1, 4.3): ";
        let Some(typed) = answer(&format!("{}{question}", std::mem::take(&mut complaint)))? else {
            return Ok(None);
        };
        match parse_place(&typed) {
            Err(why) => complaint = format!("{why}\n"),
            Ok(place) => match answer(&format!("That is {place}. Is it right? [Y/n] "))? {
                Some(word) if word.is_empty() || word.starts_with(['y', 'Y']) => {
                    return Ok(Some(place));
                }
                Some(_) => complaint = "South and west are negative.\n".to_owned(),
                None => return Ok(None),
            },
        }
    }
}

/// A locator, or two coordinates as a map gives them.
fn parse_place(text: &str) -> Result<Observer, String> {
    if let Ok(square) = config::parse_locator(text) {
        return Ok(square);
    }
    let after_hemisphere = text.find(['N', 'S', 'n', 's']).filter(|at| *at > 0);
    let pair = after_hemisphere
        .map(|at| text.split_at(at + 1))
        .or_else(|| {
            [";", ", ", " "]
                .iter()
                .find_map(|mark| text.split_once(mark))
        })
        // In "52,1" the comma may be a decimal one.
        .or_else(|| text.split_once(',').filter(|_| text.contains('.')));
    let (north, east) = pair.ok_or("That is neither a locator nor two coordinates.")?;
    Ok(Observer::new(
        config::parse_latitude_deg(north)?,
        config::parse_longitude_deg(east.trim_start_matches([',', ';', ' ']))?,
        0.0,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_places_as_maps_give_them() {
        for text in [
            "40.5, -74.25",
            "40.5,-74.25",
            "40.5 -74.25",
            "40,5; -74,25",
            "40,5 -74,25",
            "40.5° N, 74.25° W",
            "40°30'00.0\"N 74°15'00.0\"W",
            "N40.5 W74.25",
        ] {
            assert_eq!(
                parse_place(text),
                Ok(Observer::new(40.5, -74.25, 0.0)),
                "{text}"
            );
        }
        for text in ["", "52,1", "52.1", "Delft", "95, 4", "52 N, -4 W"] {
            assert!(parse_place(text).is_err(), "{text}");
        }
    }

    #[test]
    fn asks_until_the_place_is_confirmed() {
        let mut prompts = Vec::new();
        let place = ask(
            &mut &b"nowhere\n40.7, 74\nn\n40.7, -74\n\n"[..],
            &mut prompts,
        )
        .unwrap();
        assert_eq!(place, Some(Observer::new(40.7, -74.0, 0.0)));
        let prompts = String::from_utf8(prompts).unwrap();
        assert!(
            prompts.contains("40.7° N, 74.0° E, MN70")
                && prompts.contains("40.7° N, 74.0° W, FN30")
        );
        assert_eq!(ask(&mut &b"JO22\n"[..], &mut io::sink()).unwrap(), None);
    }
}
