//! `sstvd check`.

use std::io::{self, Write};

use anyhow::anyhow;
use chrono::{DateTime, Utc};

use super::Failure;
use super::passes::describe_next;
use crate::config::{Config, ConfigArg, ElementSource, Satellite};
use crate::elements::{Https, Store, age_warning, unknown_satellite};
use crate::orbit::Predictor;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    pub config: ConfigArg,
    #[command(flatten)]
    pub downloads: Downloads,
}

#[derive(clap::Args)]
pub(super) struct Downloads {
    /// Download no elements; use files and earlier downloads
    #[arg(long)]
    offline: bool,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let config = args.config.load().map_err(Failure::usage)?;
    let orbits = Orbits::gather(&config, &args.downloads);
    orbits.require_known(&config)?;
    // A source that cannot be reached just now is no fault of the configuration.
    if let Some(fault @ Failure::Usage(_)) = orbits.missing(&config) {
        return Err(fault);
    }
    let now = Utc::now();
    for warning in orbits.warnings(&config, now) {
        tracing::warn!("{warning}");
    }
    let mut out = io::stdout().lock();
    writeln!(out, "Station    {}", config.station)?;
    for receiver in &config.receivers {
        writeln!(out, "Receiver   {}", receiver.source)?;
    }
    for satellite in config.enabled_satellites() {
        writeln!(out, "Satellite  {}", describe(satellite))?;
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
    if let Some(next) = describe_next(&config, &orbits.store, now) {
        writeln!(out, "Next pass  {next}")?;
    }
    writeln!(out, "\n{} is valid.", config.path.display())?;
    Ok(())
}

fn describe(satellite: &Satellite) -> String {
    let megahertz = satellite
        .downlinks
        .iter()
        .map(|link| format!("{:.3}", link.frequency_hz / 1e6));
    let megahertz = megahertz.collect::<Vec<_>>().join(" and ");
    format!(
        "{}, NORAD {}, on {megahertz} MHz",
        satellite.name, satellite.norad_id
    )
}

/// The elements that a command works with.
pub(super) struct Orbits {
    pub store: Store,
    /// What is wrong with the sources.
    pub problems: Vec<String>,
}

impl Orbits {
    pub fn gather(config: &Config, downloads: &Downloads) -> Self {
        let (wanted, now) = (config.norad_ids(), Utc::now());
        let mut store = Store::visit(config);
        let refresh = if downloads.offline {
            store.review(&wanted, now)
        } else {
            store.refresh(&wanted, now, &mut Https::default())
        };
        Self {
            store,
            problems: refresh.problems,
        }
    }

    fn unknown(&self, config: &Config) -> Option<Failure> {
        unknown_satellite(config, &self.store).map(Failure::usage)
    }

    pub fn require_known(&self, config: &Config) -> Result<(), Failure> {
        self.unknown(config).map_or(Ok(()), Err)
    }

    /// Why the first satellite without elements has none.
    pub fn missing(&self, config: &Config) -> Option<Failure> {
        let satellite = config
            .enabled_satellites()
            .find(|s| !self.store.has(s.norad_id))?;
        let why = match self.problems.join("; ") {
            none if none.is_empty() => "none have been downloaded yet".to_owned(),
            problems => problems,
        };
        let (name, file) = (&satellite.name, config.path.display());
        let is_file = |source: &ElementSource| matches!(source, ElementSource::File(_));
        Some(if config.elements.sources.iter().all(is_file) {
            Failure::usage(anyhow!(
                "{file}: there are no elements for {name}: {why}; fetch that file again, or correct `sources` in [elements]"
            ))
        } else {
            anyhow!("there are no elements for {name}: {why}").into()
        })
    }

    /// Whatever makes predictions for `time` doubtful.
    pub fn warnings(&self, config: &Config, time: DateTime<Utc>) -> Vec<String> {
        let doubts = config.enabled_satellites().filter_map(|satellite| {
            let doubt = self.doubt(config, satellite, time)?;
            Some(format!("{}: {doubt}", satellite.name))
        });
        self.problems.iter().cloned().chain(doubts).collect()
    }

    pub fn doubt(
        &self,
        config: &Config,
        satellite: &Satellite,
        time: DateTime<Utc>,
    ) -> Option<String> {
        let Some(elements) = &self.store.get(satellite.norad_id, time) else {
            return Some("there are no elements for it yet".to_owned());
        };
        if Predictor::new(elements, config.station)
            .look(time)
            .is_none()
        {
            return Some(format!(
                "by its elements of {}, it has decayed",
                elements.epoch().date_naive()
            ));
        }
        if !satellite.is_wanted(time, DateTime::<Utc>::MAX_UTC) {
            return Some("its last date window has ended".to_owned());
        }
        age_warning(elements, time).map(|warning| warning.to_string())
    }
}
