//! `sstvd check`.

use std::io::{self, Write};

use chrono::Utc;

use super::Failure;
use super::forecast::{Downloads, Forecast};
use crate::config::{ConfigArg, Receiver, Satellite, Watch};
use crate::radio;
use crate::station::fits_beside;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    pub config: ConfigArg,
    #[command(flatten)]
    pub downloads: Downloads,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let config = args.config.load().map_err(Failure::usage)?;
    let forecast = Forecast::new(&config, &args.downloads, Utc::now());
    forecast.require_known()?;
    // A source that cannot be reached just now is no fault of the configuration.
    if let Some(fault @ Failure::Usage(_)) = forecast.missing() {
        return Err(fault);
    }
    forecast.warn();
    let mut out = io::stdout().lock();
    if let Some(place) = config.station {
        writeln!(out, "Station    {place}")?;
    }
    for receiver in &config.receivers {
        let tuning = match (receiver.fixed_hz, &receiver.rigctld) {
            (Some(hz), _) => format!(", which stays on {:.3} MHz", hz / 1e6),
            (None, Some(address)) => format!(", tuned by rigctld at {address}"),
            (None, None) => String::new(),
        };
        writeln!(out, "Receiver   {}{tuning}", receiver.source)?;
        if let Some(sharing) = &receiver.sharing {
            let lead_s = sharing.lead.num_seconds();
            writeln!(
                out,
                "Shared     taken from {lead_s} s before a pass until its end"
            )?;
        }
    }
    for satellite in config.enabled_satellites() {
        writeln!(out, "Satellite  {}", describe(satellite, &config.receivers))?;
    }
    for watch in &config.watches {
        writeln!(out, "Watch      {}", describe_watch(watch))?;
    }
    writeln!(out, "Pictures   {}", config.output.directory.display())?;
    if let Some(web) = &config.web {
        writeln!(out, "Web page   {}", web.listen)?;
    }
    if let Some(rotator) = &config.rotator {
        writeln!(out, "Rotator    {}", rotator.address)?;
    }
    for notify in &config.notify {
        writeln!(out, "Notify     {:?}", notify.target)?;
    }
    for program in config.pass_commands.programs() {
        writeln!(out, "Command    {program}")?;
    }
    if let Some(next) = forecast.describe_next() {
        writeln!(out, "Next pass  {next}")?;
    }
    writeln!(out, "\n{} is valid.", config.path.display())?;
    Ok(())
}

pub(super) fn describe_watch(Watch { name, downlink, .. }: &Watch) -> String {
    let modulation = radio::modulation(&downlink.flowgraph);
    format!(
        "{name}, on {:.3} MHz {modulation}",
        downlink.frequency_hz / 1e6
    )
}

/// With the downlinks and beacons that will be listened to.
fn describe(satellite: &Satellite, receivers: &[Receiver]) -> String {
    let downlinks_hz = (satellite.downlinks.iter().map(|link| link.frequency_hz))
        .filter(|&hz| receivers.iter().any(|one| one.covers(hz)));
    let beacons_hz = (satellite
        .beacons
        .iter()
        .map(|beacon| beacon.downlink.frequency_hz))
    .filter(|&hz| fits_beside(receivers, satellite, hz));
    let beacons = match megahertz(beacons_hz) {
        none if none.is_empty() => none,
        list => format!(", with beacons on {list} MHz"),
    };
    let (name, number) = (&satellite.name, satellite.norad_id);
    format!(
        "{name}, NORAD {number}, on {} MHz{beacons}",
        megahertz(downlinks_hz)
    )
}

fn megahertz(all_hz: impl Iterator<Item = f64>) -> String {
    Vec::from_iter(all_hz.map(|hz| format!("{:.3}", hz / 1e6))).join(" and ")
}
