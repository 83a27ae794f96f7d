//! The files of `config/`, from which `sstvd init` makes a station's own.

use std::net::SocketAddr;
use std::path::Path;

use orbit::Observer;

use super::{Beacon, Config, FILE_NAME};

pub(super) const STATION: &str = include_str!("../../config/sstvd.toml");

macro_rules! satellites {
    ($($id:literal),*) => {
        &[$(($id, include_str!(concat!("../../config/satellites/", $id, ".toml")))),*]
    };
}

/// Each one's ID and text.
pub(crate) const SATELLITES: &[(&str, &str)] = satellites![
    "iss",
    "monitor-3",
    "qmr-kwt-2",
    "sakhacube",
    "sonate-2",
    "umka-1",
    "utmn-2",
    "vizard-meteo"
];

/// Those of the shipped satellite with this number.
pub(crate) fn beacons(norad_id: u32) -> Vec<Beacon> {
    let config = Config::from_texts(Path::new(FILE_NAME), STATION, SATELLITES);
    let mut satellites = config.into_iter().flat_map(|config| config.satellites);
    (satellites.find(|satellite| satellite.norad_id == norad_id))
        .map_or(Vec::new(), |satellite| satellite.beacons)
}

/// For where there is no station.
pub(crate) fn name_of(id: &str) -> Option<String> {
    let (_, text) = SATELLITES.iter().find(|(own, _)| *own == id)?;
    Some(
        text.parse::<toml::Table>()
            .ok()?
            .get("name")?
            .as_str()?
            .to_owned(),
    )
}

/// A frequency on which amateurs call in SSTV.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct UsualWatch {
    pub id: &'static str,
    pub name: &'static str,
    pub frequency_hz: f64,
}

const fn usual(id: &'static str, name: &'static str, frequency_hz: f64) -> UsualWatch {
    UsualWatch {
        id,
        name,
        frequency_hz,
    }
}

pub(crate) const WATCHES: [UsualWatch; 5] = [
    usual("2m", "2 m", 144.5e6),
    usual("20m", "20 m", 14.23e6),
    usual("40m", "40 m", 7.165e6),
    usual("80m", "80 m", 3.73e6),
    usual("qo-100", "QO-100", 10_489.625e6),
];
/// The oscillator of a satellite television LNB, and the lowest frequency that needs one.
const LNB_HZ: f64 = 9_750e6;

/// What differs from the shipped `sstvd.toml`.
pub(crate) struct Choices {
    /// Without one, the station has no satellites.
    pub station: Option<Observer>,
    pub watches: Vec<UsualWatch>,
    pub source: Option<String>,
    /// How a radio on a sound card is tuned.
    pub frequency_hz: Option<f64>,
    pub rigctld: Option<String>,
    /// None at all keeps the shipped ones.
    pub element_sources: Vec<String>,
    pub directory: Option<String>,
    pub listen: Option<SocketAddr>,
}

impl Choices {
    /// The shipped file, comments and all, with these values in it.
    pub fn station_text(&self) -> String {
        let quoted = |text: &String| toml::Value::from(text.as_str()).to_string();
        // Five places are a metre.
        let degrees = |angle: f64| Some(((angle * 1e5).round() / 1e5).to_string());
        let sources: String = self
            .element_sources
            .iter()
            .map(|source| format!("    {},\n", quoted(source)))
            .collect();
        // The shipped file has no lines for these, so they follow the source's.
        let tuning = [
            self.frequency_hz.map(|hz| format!("\nfrequency_hz = {hz}")),
            self.rigctld
                .as_ref()
                .map(|address| format!("\nrigctld = {}", quoted(address))),
            self.needs_lnb()
                .then(|| format!("\nconverter_offset_hz = \"{} MHz\"", LNB_HZ / 1e6)),
        ];
        let tuning: String = tuning.into_iter().flatten().collect();
        let source = self.source.clone().unwrap_or("rtlsdr".into());
        let place = self.station;
        let values = [
            (
                "latitude",
                place.and_then(|place| degrees(place.latitude_deg)),
            ),
            (
                "longitude",
                place.and_then(|place| degrees(place.longitude_deg)),
            ),
            (
                "altitude_m",
                place.map(|place| place.altitude_m.to_string()),
            ),
            ("source", Some(quoted(&source) + &tuning)),
            (
                "sources",
                (!sources.is_empty()).then(|| format!("[\n{sources}]")),
            ),
            ("directory", self.directory.as_ref().map(quoted)),
            (
                "listen",
                self.listen.map(|address| quoted(&address.to_string())),
            ),
        ];
        let mut text = String::new();
        let mut lines = STATION.lines();
        while let Some(line) = lines.next() {
            let (key, shipped) = line.split_once(" = ").unwrap_or_default();
            match values.iter().find(|(name, _)| *name == key) {
                Some((_, Some(value))) => {
                    if shipped == "[" {
                        lines.find(|line| *line == "]");
                    }
                    text += &format!("{key} = {value}\n");
                }
                Some(("latitude" | "longitude", None)) => text += &format!("#{line}\n"),
                _ if key == "#satellites" && !self.has_satellites() => {
                    text += &format!("{}\n", &line[1..]);
                }
                _ => text += &format!("{line}\n"),
            }
        }
        for UsualWatch {
            id,
            name,
            frequency_hz,
        } in &self.watches
        {
            text += &format!(
                "\n[[watch]]\nid = \"{id}\"\nname = \"{name}\"\nfrequency_hz = \"{} MHz\"\n",
                frequency_hz / 1e6
            );
        }
        text
    }

    pub fn has_satellites(&self) -> bool {
        self.station.is_some() && !self.needs_lnb()
    }

    fn needs_lnb(&self) -> bool {
        self.watches.iter().any(|watch| watch.frequency_hz > LNB_HZ)
    }
}
