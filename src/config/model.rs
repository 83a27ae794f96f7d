//! A configuration that has been read and found good.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use url::Url;

use super::{Horizon, Place, Receiver, Watch};
use crate::archive::Limits;
use orbit::{Observer, Pass};
use sstv::{ColourRange, Denoise, Mode};

/// `sstvd.toml` and the satellites beside it. Every path in it is absolute.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Config {
    /// The `sstvd.toml` that this was read from.
    pub path: PathBuf,
    /// Only a station without satellites may lack it.
    pub station: Option<Observer>,
    /// In capitals.
    pub callsign: Option<String>,
    pub horizon: Horizon,
    /// At least one, each with its own name and source.
    pub receivers: Vec<Receiver>,
    pub elements: ElementSources,
    pub output: Output,
    pub rotator: Option<Rotator>,
    pub web: Option<Web>,
    pub notify: Vec<Notify>,
    pub pass_commands: PassCommandSettings,
    /// Sorted by ID, those switched off too.
    pub satellites: Vec<Satellite>,
    /// Those that are switched on, the most important first.
    pub watches: Vec<Watch>,
}

impl Config {
    pub fn enabled_satellites(&self) -> impl Iterator<Item = &Satellite> {
        self.satellites.iter().filter(|satellite| satellite.enabled)
    }

    pub fn has_satellites(&self) -> bool {
        self.enabled_satellites().next().is_some()
    }

    /// Those of the satellites that are switched on, and then the watches'.
    pub fn downlinks(&self) -> impl Iterator<Item = &Downlink> {
        let of_satellites = self.enabled_satellites().flat_map(|one| &one.downlinks);
        of_satellites.chain(self.watches.iter().map(|watch| &watch.downlink))
    }

    /// The catalogue numbers that elements are needed for.
    pub fn norad_ids(&self) -> Vec<u32> {
        self.enabled_satellites().map(|s| s.norad_id).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ElementSources {
    /// In order of preference.
    pub sources: Vec<ElementSource>,
    /// How long a download is good for.
    pub refresh: TimeDelta,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ElementSource {
    File(PathBuf),
    /// May hold `{norad_id}`, which makes it one address per satellite.
    Url(String),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Output {
    pub directory: PathBuf,
    pub limits: Limits,
    pub keep_iq: bool,
    pub keep_audio: bool,
    /// `None` takes it from each picture's levels.
    pub colour_range: Option<ColourRange>,
    pub denoise: Denoise,
    /// Whether the daemon updates `stacks/` after each pass.
    pub stack: bool,
}

impl Output {
    /// Where the daemon remembers things between runs.
    pub fn state_directory(&self) -> PathBuf {
        self.directory.join(".sstvd")
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Rotator {
    /// `HOST:PORT` of rotctld.
    pub address: String,
    /// The name of the receiver whose antenna it turns.
    pub receiver: String,
    /// How far the satellite may move before the antenna follows.
    pub tolerance_deg: f64,
    /// Azimuth and elevation between passes.
    pub park_deg: Option<(f64, f64)>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Web {
    pub listen: SocketAddr,
    /// Further names accepted in the Host header: lower case, without a port.
    pub allowed_hosts: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Notify {
    pub target: NotifyTarget,
    pub pictures: bool,
    /// Trouble, and recovery from it.
    pub trouble: bool,
    pub campaigns: bool,
}

#[derive(Clone, PartialEq)]
pub(crate) enum NotifyTarget {
    Webhook {
        url: Url,
        service: Service,
        /// Sent as `Authorization: Bearer`.
        token: Option<String>,
    },
    Telegram(TelegramChat),
    /// The program, then its arguments; never empty.
    Command(Vec<String>),
}

#[derive(Clone, PartialEq)]
pub(crate) struct TelegramChat {
    /// The Bot API's address, up to where the token goes.
    pub server: Url,
    /// Safe in a path as it is.
    pub token: String,
    /// A number, or `@name`.
    pub chat_id: String,
}

// A webhook's path and a command's arguments are often secrets.
impl std::fmt::Debug for NotifyTarget {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Webhook { url, .. } => write!(f, "webhook at {}", url.host_str().unwrap_or("?")),
            Self::Telegram(chat) => write!(f, "Telegram chat {}", chat.chat_id),
            Self::Command(words) => write!(f, "command {}", words.first().map_or("", |w| w)),
        }
    }
}

/// The form that a webhook's requests take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Service {
    Generic,
    Ntfy,
    Discord,
}

#[derive(Clone, PartialEq)]
pub(crate) struct PassCommandSettings {
    /// The program, then its arguments; never empty.
    pub start: Option<Vec<String>>,
    pub end: Option<Vec<String>>,
    pub timeout: Duration,
}

impl PassCommandSettings {
    /// Without their arguments, which may be secrets.
    pub fn programs(&self) -> impl Iterator<Item = &String> {
        (self.start.iter().chain(&self.end)).filter_map(|words| words.first())
    }
}

impl Default for PassCommandSettings {
    fn default() -> Self {
        Self {
            start: None,
            end: None,
            timeout: Duration::from_secs(10),
        }
    }
}

impl std::fmt::Debug for PassCommandSettings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.programs()).finish()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Satellite {
    /// The file's stem: letters, digits, `-`, `_` and `.`, so safe in a file name.
    pub id: String,
    pub name: String,
    pub norad_id: u32,
    /// Where `norad_id` was written.
    pub norad_id_place: Place,
    pub enabled: bool,
    pub min_elevation_deg: f64,
    /// The higher one wins where passes overlap.
    pub priority: i32,
    /// None at all means always.
    pub windows: Vec<Window>,
    /// At least one.
    pub downlinks: Vec<Downlink>,
    pub beacons: Vec<Beacon>,
}

impl Satellite {
    /// Whether any part of a pass lies in a date window, and some receiver may be had for it.
    pub fn is_wanted(&self, pass: &Pass, receivers: &[Receiver]) -> bool {
        let is_in = |window: &Window| window.overlaps(pass.aos, pass.los);
        let serves = |receiver: &Receiver| {
            receiver.admits(pass.aos, pass.los, pass.max_elevation_deg)
                && (self.downlinks.iter()).any(|link| receiver.covers(link.frequency_hz))
        };
        (self.windows.is_empty() || self.windows.iter().any(is_in)) && receivers.iter().any(serves)
    }

    /// The beacons on which SSTV would need a decoder of its own, as no downlink's search finds it.
    pub fn separate_beacons(&self) -> impl Iterator<Item = &Downlink> {
        let beacons = self.beacons.iter().map(|beacon| &beacon.downlink);
        beacons.filter(|beacon| {
            let search_hz = blocks::dongle_search_hz(beacon.frequency_hz);
            (self.downlinks.iter())
                .all(|link| (link.frequency_hz - beacon.frequency_hz).abs() >= search_hz)
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Window {
    pub from: DateTime<Utc>,
    pub until: DateTime<Utc>,
}

impl Window {
    pub fn overlaps(self, aos: DateTime<Utc>, los: DateTime<Utc>) -> bool {
        self.from < los && aos < self.until
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Downlink {
    pub frequency_hz: f64,
    pub flowgraph: blocks::Chain,
    /// The name of a shipped one, or an absolute path.
    pub flowgraph_name: String,
    /// Look for this mode only.
    pub mode: Option<Mode>,
    pub deviation_hz: Option<f64>,
}

/// Another transmitter on board. Hearing it shows that the station works.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Beacon {
    pub name: Option<String>,
    /// How SSTV is received, should it appear there.
    pub downlink: Downlink,
}

impl ElementSources {
    pub fn are_all_files(&self) -> bool {
        (self.sources.iter()).all(|source| matches!(source, ElementSource::File(_)))
    }
}
