//! `sstvd.toml`.

mod notify;

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use chrono::TimeDelta;
use url::Url;

use super::reader::{Document, Result, Schema, Section, Value};
use super::{
    Config, ConfigError, ElementSource, ElementSources, Output, Web, hardware, horizon,
    parse_latitude_deg, parse_longitude_deg, sharing, watch,
};
use crate::archive::Limits;
use orbit::Observer;
use sstv::{ColourRange, Denoise};

#[rustfmt::skip]
pub(super) const SCHEMA: Schema = &[
    ("", &["format", "station", "receiver", "elements", "output", "rotator", "web", "notify",
           "pass_commands", "watch", "satellites"]),
    ("station", &["latitude", "longitude", "locator", "altitude_m", "callsign", "horizon"]),
    ("receiver", hardware::RECEIVER_KEYS),
    ("sharing", sharing::KEYS),
    ("watch", watch::KEYS),
    ("elements", &["sources", "refresh_hours"]),
    ("output", &["directory", "max_age_days", "max_size_gb", "min_free_gb", "delete_pictures",
                 "keep_iq", "keep_audio", "colour_range", "denoise", "stack"]),
    ("rotator", &["address", "receiver", "tolerance_deg", "park_azimuth_deg", "park_elevation_deg"]),
    ("web", &["listen", "allowed_hosts"]),
    ("notify", &["url", "service", "token", "chat_id", "command", "events"]),
    ("pass_commands", &["start", "end", "timeout_s"]),
];

/// Stands for each satellite's catalogue number in a source's address.
pub(crate) const NORAD_PLACEHOLDER: &str = "{norad_id}";

const USUAL_REFRESH_HOURS: f64 = 12.0;
const PLACE_EXAMPLE: &str = "latitude = 52.1 and longitude = 4.3";
const SOURCES_EXAMPLE: &str = "sources = [\"elements.tle\"]";
const DIRECTORY_EXAMPLE: &str = "directory = \"passes\"";

pub(super) struct StationFile {
    /// Still without its satellites.
    pub config: Config,
    /// False leaves every satellite switched off, whatever its file says.
    pub wants_satellites: bool,
    /// What is missing if any satellite turns out to be switched on.
    pub lack: Option<ConfigError>,
}

pub(super) fn read(file: &Path, text: &str) -> Result<StationFile> {
    let document = Document::parse(file, text, SCHEMA)?;
    let top = document.top()?;
    let site = top.optional("station", Value::section)?;
    let is_placed = |site: &Section| {
        let keys = ["latitude", "longitude", "locator"];
        keys.iter().any(|key| site.get(key).is_some())
    };
    let (station, lacks_place) = match top.required_section("station", PLACE_EXAMPLE) {
        Ok(site) if is_placed(&site) => (Some(observer(&site)?), None),
        Ok(site) => (None, observer(&site).err()),
        Err(error) => (None, Some(error)),
    };
    let of_site = |key| site.as_ref().and_then(|site| site.get(key));
    let receivers = hardware::receivers(&top)?;
    let elements = top.optional("elements", |value| element_sources(&value.section()?))?;
    let config = Config {
        path: file.to_owned(),
        station,
        callsign: (of_site("callsign").map(|value| value.parsed(parse_callsign))).transpose()?,
        horizon: (of_site("horizon").map(|value| horizon::read(&value)))
            .transpose()?
            .unwrap_or_default(),
        elements: elements.unwrap_or(ElementSources {
            sources: Vec::new(),
            refresh: TimeDelta::hours(USUAL_REFRESH_HOURS as i64),
        }),
        output: archive(&top.required_section("output", DIRECTORY_EXAMPLE)?)?,
        rotator: top.optional("rotator", |value| {
            hardware::rotator(&value.section()?, &receivers)
        })?,
        web: top.optional("web", |value| web(&value.section()?))?,
        notify: top
            .sections("notify")?
            .iter()
            .map(notify::read)
            .collect::<Result<_>>()?,
        pass_commands: top
            .optional("pass_commands", |value| {
                notify::pass_commands(&value.section()?)
            })?
            .unwrap_or_default(),
        watches: watch::read_all(&top, &receivers)?,
        receivers,
        satellites: Vec::new(),
    };
    Ok(StationFile {
        config,
        wants_satellites: top.flag("satellites", true)?,
        lack: lacks_place.or(top.required_section("elements", SOURCES_EXAMPLE).err()),
    })
}

/// Reads a Maidenhead locator as the middle of its square.
pub(crate) fn parse_locator(text: &str) -> std::result::Result<Observer, String> {
    Observer::from_locator(text, 0.0).ok_or_else(|| {
        format!("{text} is not a Maidenhead locator; write one such as JO22 or JO22dc")
    })
}

/// Listeners' numbers such as NL-12345 count too.
pub(crate) fn parse_callsign(text: &str) -> std::result::Result<String, String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/-".contains(c);
    match text.trim() {
        sign if (3..=20).contains(&sign.len()) && sign.chars().all(is_plain) => {
            Ok(sign.to_ascii_uppercase())
        }
        _ => Err(format!(
            "{text} is not a callsign; write 3 to 20 letters, digits, / and -, such as N0CALL"
        )),
    }
}

fn observer(section: &Section) -> Result<Observer> {
    let altitude_m = section
        .number("altitude_m", -500.0..=9000.0)?
        .unwrap_or(0.0);
    let square = section.optional("locator", |value| value.parsed(parse_locator))?;
    if let Some(square) = square
        && section
            .get("latitude")
            .or(section.get("longitude"))
            .is_none()
    {
        return Ok(Observer::new(
            square.latitude_deg,
            square.longitude_deg,
            altitude_m,
        ));
    }
    let latitude = section.required("latitude", "latitude = 52.1, or locator = \"JO22dc\"")?;
    let longitude = section.required("longitude", "longitude = 4.3")?;
    let observer = Observer::new(
        latitude.parsed(parse_latitude_deg)?,
        longitude.parsed(parse_longitude_deg)?,
        altitude_m,
    );
    // A square of four characters is 1° by 2°.
    match square {
        Some(square)
            if (square.latitude_deg - observer.latitude_deg).abs() > 0.5
                || (square.longitude_deg - observer.longitude_deg).abs() > 1.0 =>
        {
            Err(section.error(
                format!("the coordinates are at {observer}, but the locator at {square}"),
                "check the signs (south and west are negative), or remove one of the two",
            ))
        }
        _ => Ok(observer),
    }
}

fn element_sources(section: &Section) -> Result<ElementSources> {
    let listed = section.required("sources", SOURCES_EXAMPLE)?;
    let sources: Vec<_> = listed
        .list()
        .iter()
        .map(element_source)
        .collect::<Result<_>>()?;
    if sources.is_empty() {
        return Err(listed.error(
            "`sources` is empty",
            "list a file or a URL with orbital elements",
        ));
    }
    // CelesTrak blocks those who ask more often than every two hours.
    let hours = section
        .number("refresh_hours", 2.0..=168.0)?
        .unwrap_or(USUAL_REFRESH_HOURS);
    Ok(ElementSources {
        sources,
        refresh: TimeDelta::seconds((hours * 3600.0) as i64),
    })
}

fn element_source(value: &Value) -> Result<ElementSource> {
    let text = value.text()?;
    if !text.contains("://") && !text.contains('?') {
        return Ok(ElementSource::File(value.path()?));
    }
    if text.replace(NORAD_PLACEHOLDER, "").contains(['{', '}']) {
        let fix = format!("the only one is {NORAD_PLACEHOLDER}");
        return Err(value.error("this address has an unknown placeholder", fix));
    }
    let url = web_address(value)?;
    // It answers these with a redirect, and counts that as an error.
    let is_celestrak = |host: &str| host.trim_start_matches("www.").starts_with("celestrak.");
    if url.host_str().is_some_and(is_celestrak) && url.host_str() != Some("celestrak.org") {
        let fix = "start it with https://celestrak.org/, without www";
        return Err(value.error("CelesTrak does not serve this address", fix));
    }
    Ok(ElementSource::Url(text.to_owned()))
}

/// The error does not quote the address, which may hold a secret.
fn web_address(value: &Value) -> Result<Url> {
    let cause = match Url::parse(value.text()?) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => return Ok(url),
        Ok(_) => "this is not a web address".to_owned(),
        Err(error) => format!("this is not a web address ({error})"),
    };
    Err(value.error(cause, "write it like https://example.org/path"))
}

fn archive(section: &Section) -> Result<Output> {
    let bytes = |gigabytes: f64| (gigabytes * 1e9).round() as u64;
    let colour_ranges = [
        ("auto", None),
        ("studio", Some(ColourRange::Studio)),
        ("full", Some(ColourRange::Full)),
    ];
    let denoisers = [("auto", Denoise::Auto), ("off", Denoise::Off)];
    Ok(Output {
        directory: section.required("directory", DIRECTORY_EXAMPLE)?.path()?,
        limits: Limits {
            max_age_days: section.number("max_age_days", 0.01..=36_500.0)?,
            max_bytes: section.number("max_size_gb", 0.001..=100_000.0)?.map(bytes),
            min_free_bytes: bytes(
                section
                    .number("min_free_gb", 0.0..=100_000.0)?
                    .unwrap_or(0.5),
            ),
            delete_pictures: section.flag("delete_pictures", false)?,
        },
        keep_iq: section.flag("keep_iq", false)?,
        keep_audio: section.flag("keep_audio", false)?,
        colour_range: section
            .optional("colour_range", |value| value.choice(&colour_ranges))?
            .flatten(),
        denoise: section
            .optional("denoise", |value| value.choice(&denoisers))?
            .unwrap_or(Denoise::Auto),
        stack: section.flag("stack", true)?,
    })
}

fn web(section: &Section) -> Result<Web> {
    let listen = section.required("listen", "listen = \"127.0.0.1:8437\"")?;
    let hosts = section
        .get("allowed_hosts")
        .map_or(Vec::new(), |value| value.list());
    Ok(Web {
        listen: listen.parsed(listening_address)?,
        allowed_hosts: hosts
            .iter()
            .map(|host| host.parsed(host_name))
            .collect::<Result<_>>()?,
    })
}

fn listening_address(text: &str) -> std::result::Result<SocketAddr, String> {
    let port = text.strip_prefix("localhost:").unwrap_or(text).parse();
    let local = port.map(|port| SocketAddr::new(IpAddr::from([127, 0, 0, 1]), port));
    local.or(text.parse()).map_err(|_| {
        format!(
            "{text} is not an IP address with a port; write \"127.0.0.1:8437\" for this \
             computer alone, or \"0.0.0.0:8437\" for the home network"
        )
    })
}

fn host_name(text: &str) -> std::result::Result<String, String> {
    match url::Host::parse(text) {
        Ok(host) if !text.contains('*') => Ok(host.to_string()),
        _ => Err(format!(
            "{text} is not a host's name; write one such as sstv.example.org, without http://, port or *"
        )),
    }
}
