//! The elements and passes that `init`, `check`, `passes` and `doctor` work with.

use anyhow::anyhow;
use chrono::{DateTime, Local, SubsecRound, TimeDelta, Utc};
use orbit::{Pass, Predictor};

use super::Failure;
use crate::config::{Config, ConfigError, Satellite};
use crate::elements::{Https, Orbits, Store, age_warning};

#[derive(clap::Args)]
pub(super) struct Downloads {
    /// Download no elements; use files and earlier downloads
    #[arg(long)]
    offline: bool,
}

/// What a station can expect from `time` on.
pub(super) struct Forecast<'a> {
    config: &'a Config,
    pub orbits: Orbits,
    time: DateTime<Utc>,
}

impl<'a> Forecast<'a> {
    pub fn new(config: &'a Config, downloads: &Downloads, time: DateTime<Utc>) -> Self {
        let (wanted, now) = (config.norad_ids(), Utc::now());
        let mut store = Store::for_command(&config.elements, &config.output.state_directory());
        let refresh = if downloads.offline {
            store.review(&wanted, now)
        } else {
            store.refresh(&wanted, now, &mut Https::default())
        };
        let orbits = store.orbits(&wanted, time, refresh.problems);
        Self {
            config,
            orbits,
            time,
        }
    }

    pub fn unknown_satellite(&self) -> Option<ConfigError> {
        self.config.unknown_satellite(&self.orbits.lacking)
    }

    pub fn require_known(&self) -> Result<(), Failure> {
        self.unknown_satellite()
            .map_or(Ok(()), |error| Err(Failure::usage(error)))
    }

    /// Why the first satellite without elements has none.
    pub fn missing(&self) -> Option<Failure> {
        let mut satellites = self.config.enabled_satellites();
        let satellite = satellites.find(|s| !self.orbits.elements.contains_key(&s.norad_id))?;
        let why = match self.orbits.problems.join("; ") {
            none if none.is_empty() => "none have been downloaded yet".to_owned(),
            problems => problems,
        };
        let (name, file) = (&satellite.name, self.config.path.display());
        Some(if self.config.elements.are_all_files() {
            Failure::usage(anyhow!(
                "{file}: there are no elements for {name}: {why}; fetch that file again, or correct `sources` in [elements]"
            ))
        } else {
            anyhow!("there are no elements for {name}: {why}").into()
        })
    }

    /// Logs whatever makes it doubtful.
    pub fn warn(&self) {
        let doubts = self.config.enabled_satellites().filter_map(|satellite| {
            Some(format!("{}: {}", satellite.name, self.doubt(satellite)?))
        });
        for warning in self.orbits.problems.iter().cloned().chain(doubts) {
            tracing::warn!("{warning}");
        }
    }

    fn doubt(&self, satellite: &Satellite) -> Option<String> {
        let Some(elements) = self.orbits.nearest(satellite.norad_id, self.time) else {
            return Some("there are no elements for it yet".to_owned());
        };
        if Predictor::new(elements, self.config.station?)
            .look(self.time)
            .is_none()
        {
            let date = elements.epoch().date_naive();
            return Some(format!("by its elements of {date}, it has decayed"));
        }
        if (satellite.windows.iter().map(|window| window.until).max())
            .is_some_and(|end| end <= self.time)
        {
            return Some("its last date window has ended".to_owned());
        }
        age_warning(elements, self.time).map(|warning| warning.to_string())
    }

    /// The passes of the enabled satellites, within their date windows, by rising time.
    pub fn passes(&self, within: TimeDelta) -> Vec<(&'a Satellite, Pass)> {
        let Some(observer) = self.config.station else {
            return Vec::new();
        };
        let (until, mut all) = (self.time + within, Vec::new());
        for satellite in self.config.enabled_satellites() {
            if let Some(ephemeris) = self.orbits.elements.get(&satellite.norad_id) {
                let passes =
                    ephemeris.passes(observer, self.time, until, satellite.min_elevation_deg);
                all.extend(passes.into_iter().map(|(pass, _)| (satellite, pass)));
            }
        }
        all.retain(|(satellite, pass)| satellite.is_wanted(pass, &self.config.receivers));
        all.sort_by_key(|(_, pass)| pass.aos);
        all
    }

    pub fn is_behind_horizon(&self, satellite: &Satellite, pass: &Pass) -> bool {
        let elements = self.orbits.nearest(satellite.norad_id, pass.culmination);
        let predictor =
            (elements.zip(self.config.station)).map(|(set, place)| Predictor::new(set, place));
        predictor.is_some_and(|predictor| self.config.horizon.hides_pass(&predictor, pass))
    }

    /// A sentence on the next pass, if there is one within two weeks.
    pub fn describe_next(&self) -> Option<String> {
        let within = |days| self.passes(TimeDelta::days(days)).into_iter().next();
        let (satellite, pass) = within(1).or_else(|| within(14))?;
        let aos = pass.aos.round_subsecs(0);
        Some(format!(
            "{} {} at {} UTC ({} local), with a peak of {:.0}°{}",
            satellite.name,
            if pass.aos < self.time {
                "is up now: it rose"
            } else {
                "rises"
            },
            aos.format("%F %T"),
            aos.with_timezone(&Local).format("%a %R"),
            pass.max_elevation_deg,
            if self.is_behind_horizon(satellite, &pass) {
                ", behind your horizon"
            } else {
                ""
            }
        ))
    }
}
