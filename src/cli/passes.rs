//! `sstvd passes`.

use std::io::{self, Write};

use chrono::{DateTime, Local, SecondsFormat, SubsecRound, TimeDelta, Utc};
use serde::Serialize;

use super::Failure;
use super::forecast::{Downloads, Forecast};
use crate::config::{Config, ConfigArg, Satellite};
use orbit::Pass;

const MAX_HOURS: f64 = 366.0 * 24.0;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Start at this time, such as 2026-11-12T09:30:00Z [default: now]
    #[arg(long, value_name = "RFC3339", value_parser = super::values::time)]
    from: Option<DateTime<Utc>>,
    /// Look this far ahead
    #[arg(long, value_name = "N", default_value = "24", value_parser = parse_hours, allow_negative_numbers = true)]
    hours: TimeDelta,
    /// List only this satellite, even if it is switched off
    #[arg(long, value_name = "ID")]
    satellite: Option<String>,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    downloads: Downloads,
}

fn parse_hours(text: &str) -> Result<TimeDelta, String> {
    match text.parse::<f64>() {
        Ok(hours @ 0.0..=MAX_HOURS) => Ok(TimeDelta::seconds((hours * 3600.0).round() as i64)),
        _ => Err(format!("give a number from 0 to {MAX_HOURS}")),
    }
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let mut config = args.config.load().map_err(Failure::usage)?;
    if let Some(id) = &args.satellite {
        let only = config.satellite(id).map_err(Failure::usage)?.clone();
        config.observer().map_err(Failure::usage)?;
        config.satellites = vec![Satellite {
            enabled: true,
            ..only
        }];
    }
    let from = args.from.unwrap_or_else(Utc::now);
    let forecast = Forecast::new(&config, &args.downloads, from);
    forecast.require_known()?;
    if let Some(failure) = forecast
        .missing()
        .filter(|_| forecast.orbits.elements.is_empty())
    {
        return Err(failure);
    }
    forecast.warn();
    let passes = forecast.passes(args.hours);
    let mut out = io::stdout().lock();
    if args.json {
        let rows: Vec<Row> = passes
            .iter()
            .map(|(satellite, pass)| {
                Row::new(satellite, pass, forecast.is_behind_horizon(satellite, pass))
            })
            .collect();
        writeln!(out, "{}", serde_json::to_string_pretty(&rows)?)?;
    } else {
        write_table(&mut out, &config, &forecast, &passes)?;
    }
    Ok(())
}

#[derive(Serialize)]
struct Row<'a> {
    satellite: &'a str,
    name: &'a str,
    norad_id: u32,
    aos: String,
    los: String,
    culmination: String,
    max_elevation: f64,
    aos_azimuth: f64,
    los_azimuth: f64,
    frequencies_hz: Vec<u64>,
    behind_horizon: bool,
}

impl<'a> Row<'a> {
    fn new(satellite: &'a Satellite, pass: &Pass, behind_horizon: bool) -> Self {
        let time = |time: DateTime<Utc>| time.to_rfc3339_opts(SecondsFormat::Millis, true);
        let angle = |degrees: f64| (degrees * 100.0).round() / 100.0;
        Self {
            behind_horizon,
            satellite: &satellite.id,
            name: &satellite.name,
            norad_id: satellite.norad_id,
            aos: time(pass.aos),
            los: time(pass.los),
            culmination: time(pass.culmination),
            max_elevation: angle(pass.max_elevation_deg),
            aos_azimuth: angle(pass.aos_azimuth_deg),
            los_azimuth: angle(pass.los_azimuth_deg),
            frequencies_hz: satellite
                .downlinks
                .iter()
                .map(|link| link.frequency_hz.round() as u64)
                .collect(),
        }
    }
}

fn write_table(
    out: &mut impl Write,
    config: &Config,
    forecast: &Forecast,
    passes: &[(&Satellite, Pass)],
) -> io::Result<()> {
    let Some(place) = config.station.filter(|_| config.has_satellites()) else {
        return writeln!(out, "This station has no satellites, only watches.");
    };
    if passes.is_empty() {
        return writeln!(out, "No passes over {place} in this time.");
    }
    let names = passes
        .iter()
        .map(|(satellite, _)| satellite.name.chars().count());
    let width = names.fold("Satellite".len(), usize::max);
    writeln!(out, "Passes over {place}\n")?;
    writeln!(
        out,
        "{:width$}  {:19}  {:19}  {:>6}  {:>4}  From  To",
        "Satellite", "Rises (UTC)", "Rises (local)", "Lasts", "Peak"
    )?;
    for (satellite, pass) in passes {
        let aos = pass.aos.round_subsecs(0);
        let seconds = (pass.los.round_subsecs(0) - aos).num_seconds();
        writeln!(
            out,
            "{:width$}  {}  {}  {:3}:{:02}  {:3.0}°  {:4}  {}{}",
            satellite.name,
            aos.format("%F %T"),
            aos.with_timezone(&Local).format("%a %T %:z"),
            seconds / 60,
            seconds % 60,
            pass.max_elevation_deg,
            compass_point(pass.aos_azimuth_deg),
            compass_point(pass.los_azimuth_deg),
            if forecast.is_behind_horizon(satellite, pass) {
                "  (behind your horizon)"
            } else {
                ""
            },
        )?;
    }
    Ok(())
}

fn compass_point(azimuth_deg: f64) -> &'static str {
    const POINTS: [&str; 8] = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
    POINTS[(azimuth_deg / 45.0).round() as usize % POINTS.len()]
}
