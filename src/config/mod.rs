//! The station's and the satellites' TOML files.

mod command;
mod downlink;
mod error;
pub(crate) mod flowgraph;
mod hardware;
mod horizon;
mod model;
mod quantity;
mod reader;
mod satellite_file;
mod sharing;
pub(crate) mod shipped;
mod source;
mod station_file;
#[cfg(test)]
mod tests;
mod text;
mod watch;

use std::io;
use std::path::{Path, PathBuf};

use orbit::Observer;

pub(crate) use error::{ConfigError, Place};
pub(crate) use flowgraph::load_flowgraph;
pub(crate) use hardware::{FLAT_SHARE, Receiver};
pub(crate) use horizon::Horizon;
pub(crate) use model::*;
pub(crate) use quantity::{
    frequency_doubt, parse_frequency_hz, parse_hertz, parse_latitude_deg, parse_longitude_deg,
};
pub(crate) use satellite_file::{parse_end, parse_time};
pub(crate) use sharing::Sharing;
#[cfg(feature = "soapy")]
pub(crate) use source::soapy_argument;
pub(crate) use source::{Gain, Program, Settings, Source};
use station_file::StationFile;
pub(crate) use station_file::{NORAD_PLACEHOLDER, parse_callsign, parse_locator};
pub(crate) use text::{decode_text, read_limited, read_text};
pub(crate) use watch::Watch;

pub(crate) const FILE_NAME: &str = "sstvd.toml";
pub(crate) const SYSTEM_FOLDER: &str = "/etc/sstvd";
const SATELLITES_FOLDER: &str = "satellites";

/// The `--config` flag.
#[derive(clap::Args, Clone, Debug)]
pub(crate) struct ConfigArg {
    /// The station's settings [default: ./sstvd.toml, else /etc/sstvd/sstvd.toml]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
}

impl ConfigArg {
    pub fn load(&self) -> Result<Config, ConfigError> {
        let config = Config::load(&locate(self.config.clone())?)?;
        for satellite in config.enabled_satellites() {
            let downlinks = satellite.downlinks.iter();
            for doubt in downlinks.filter_map(|downlink| config.doubt(downlink)) {
                tracing::warn!("satellites/{}.toml: {doubt}", satellite.id);
            }
        }
        for watch in &config.watches {
            if let Some(doubt) = config.doubt(&watch.downlink) {
                tracing::warn!("the watch {}: {doubt}", watch.id);
            }
        }
        Ok(config)
    }
}

/// The file that was named (or is in the folder that was), else the first of the usual ones.
pub(crate) fn locate(named: Option<PathBuf>) -> Result<PathBuf, ConfigError> {
    let system = Path::new(SYSTEM_FOLDER).join(FILE_NAME);
    match named {
        Some(folder) if folder.is_dir() || folder.to_string_lossy().ends_with('/') => {
            Ok(folder.join(FILE_NAME))
        }
        Some(file) => Ok(file),
        None if Path::new(FILE_NAME).exists() => Ok(FILE_NAME.into()),
        // One that may not be looked at is reported when it is read.
        None if system.try_exists().unwrap_or(true) => Ok(system),
        None => Err(ConfigError::new(
            Place::file(Path::new(FILE_NAME)),
            format!("there is none here or in {SYSTEM_FOLDER}"),
            "write one with `sstvd init`, or name it with --config",
        )),
    }
}

impl Config {
    /// Reads and checks `sstvd.toml` and the satellites beside it.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let path = &std::path::absolute(path).map_err(|error| unreadable(path, &error))?;
        let read = |file: &Path| read_text(file).map_err(|error| unreadable(file, &error));
        let mut station = station_file::read(path, &read(path)?)?;
        for file in satellite_files(&station.config.satellites_folder())? {
            station.add_satellite(&file, &read(&file)?)?;
        }
        station.finished()
    }

    /// As if `station` were the file at `path`, and `satellites` (ID and text) lay beside it.
    pub fn from_texts(
        path: &Path,
        station: &str,
        satellites: &[(&str, &str)],
    ) -> Result<Self, ConfigError> {
        let mut station = station_file::read(path, station)?;
        for (id, text) in satellites {
            station.add_satellite(&satellite_path(path, id), text)?;
        }
        station.finished()
    }

    /// The satellite with this ID, whether switched on or not.
    pub fn satellite(&self, id: &str) -> Result<&Satellite, ConfigError> {
        let found = self
            .satellites
            .iter()
            .find(|s| s.id.eq_ignore_ascii_case(id));
        found.ok_or_else(|| {
            let ids: Vec<&str> = self.satellites.iter().map(|s| s.id.as_str()).collect();
            ConfigError::new(
                Place::file(&self.satellites_folder()),
                format!("there is no satellite `{id}`"),
                error::choose_from(id, &ids),
            )
        })
    }

    /// The error for the first enabled satellite with one of these numbers, which no source has.
    pub fn unknown_satellite(&self, lacking: &[u32]) -> Option<ConfigError> {
        let satellite = self
            .enabled_satellites()
            .find(|s| lacking.contains(&s.norad_id))?;
        Some(ConfigError::new(
            satellite.norad_id_place.clone(),
            format!("NORAD number {} is not in the elements", satellite.norad_id),
            format!(
                "correct it, add a source that has it to [elements] in {}, or set `enabled = false`",
                self.path.display()
            ),
        ))
    }

    fn satellites_folder(&self) -> PathBuf {
        self.path.with_file_name(SATELLITES_FOLDER)
    }

    /// The station's place, for what cannot do without.
    pub fn observer(&self) -> Result<Observer, ConfigError> {
        self.station.ok_or_else(|| {
            let fix = "add [station], and below it latitude = 52.1 and longitude = 4.3";
            ConfigError::new(Place::file(&self.path), "the station has no place", fix)
        })
    }

    /// Why no receiver is likely to reach a frequency, even through its converter.
    fn doubt(&self, downlink: &Downlink) -> Option<String> {
        let hz = downlink.frequency_hz;
        let is_reached = |receiver: &Receiver| {
            let is_dongle = !matches!(receiver.source, Source::Command(_) | Source::Alsa { .. });
            let is_doubtful = frequency_doubt(receiver.settings.tuned_hz(hz)).is_some();
            receiver.covers(hz) && !(is_dongle && is_doubtful)
        };
        frequency_doubt(hz).filter(|_| !self.receivers.iter().any(is_reached))
    }
}

impl StationFile {
    fn add_satellite(&mut self, file: &Path, text: &str) -> Result<(), ConfigError> {
        let config = &mut self.config;
        let receivers = self.wants_satellites.then_some(&config.receivers[..]);
        let satellite = satellite_file::read(file, text, receivers)?;
        if let Ok(twin) = config.satellite(&satellite.id) {
            let cause = format!("{} has the same ID", twin.norad_id_place.file.display());
            let fix = "rename or remove one";
            return Err(ConfigError::new(Place::file(file), cause, fix));
        }
        let is_twin = |watch: &&Watch| watch.id.eq_ignore_ascii_case(&satellite.id);
        if let Some(watch) = config.watches.iter().find(is_twin) {
            let cause = format!("{} has the same ID", file.display());
            let fix = "give the watch another";
            return Err(ConfigError::new(watch.id_place.clone(), cause, fix));
        }
        config.satellites.push(satellite);
        Ok(())
    }

    fn finished(self) -> Result<Config, ConfigError> {
        let mut config = self.config;
        config.satellites.sort_by(|a, b| a.id.cmp(&b.id));
        if config.has_satellites() {
            return self.lack.map_or(Ok(config), Err);
        }
        if !config.watches.is_empty() {
            return Ok(config);
        }
        let folder = config.satellites_folder();
        let (file, cause, fix) = if !self.wants_satellites {
            (
                &config.path,
                "there is nothing to receive",
                "add a [[watch]], or remove `satellites = false`",
            )
        } else if config.satellites.is_empty() {
            (
                &folder,
                "there is no satellite here",
                "add iss.toml with the lines `norad_id = 25544`, `[[downlink]]` and `frequency_hz = 437_550_000`",
            )
        } else {
            (
                &folder,
                "every satellite is switched off",
                "set `enabled = true` in one",
            )
        };
        Err(ConfigError::new(Place::file(file), cause, fix))
    }
}

/// Where the satellite `id` is described, for the `sstvd.toml` at `config`.
pub(crate) fn satellite_path(config: &Path, id: &str) -> PathBuf {
    config
        .with_file_name(SATELLITES_FOLDER)
        .join(format!("{id}.toml"))
}

fn satellite_files(folder: &Path) -> Result<Vec<PathBuf>, ConfigError> {
    let listing = folder
        .read_dir()
        .and_then(|entries| entries.collect::<io::Result<Vec<_>>>());
    let entries = match listing {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        listing => listing.map_err(|error| unreadable(folder, &error))?,
    };
    // Editors and macOS leave hidden twins.
    let mut files: Vec<PathBuf> = entries
        .iter()
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        .map(|entry| entry.path())
        .filter(|file| {
            file.extension()
                .is_some_and(|end| end.eq_ignore_ascii_case("toml"))
        })
        .collect();
    files.sort();
    Ok(files)
}

fn unreadable(file: &Path, error: &io::Error) -> ConfigError {
    let fix = match error.kind() {
        io::ErrorKind::NotFound => "check the name, or write a configuration with `sstvd init`",
        io::ErrorKind::PermissionDenied => "run with sudo, or let this user read it",
        _ => "check that it is the file you mean",
    };
    ConfigError::new(Place::file(file), format!("cannot read it: {error}"), fix)
}
