//! The `[receiver]` and `[rotator]` sections of `sstvd.toml`.

use super::error::choose_from;
use super::reader::{Result, Section, Value};
use super::{Rotator, parse_frequency_hz, parse_hertz};
use crate::radio::{Gain, Settings, Source};

const ROTCTLD_PORT: u16 = 4533;

#[rustfmt::skip]
pub(super) const RECEIVER_KEYS: &[&str] = &[
    "name", "source", "sample_rate_hz", "gain_db", "ppm", "bias_tee",
    "min_frequency_hz", "max_frequency_hz",
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Receiver {
    pub name: String,
    pub source: Source,
    pub settings: Settings,
    /// What its antenna is good for.
    pub min_frequency_hz: f64,
    pub max_frequency_hz: f64,
}

impl Receiver {
    pub fn covers(&self, frequency_hz: f64) -> bool {
        (self.min_frequency_hz..=self.max_frequency_hz).contains(&frequency_hz)
    }
}

pub(super) fn receivers(top: &Section) -> Result<Vec<Receiver>> {
    let mut receivers: Vec<Receiver> = Vec::new();
    for section in top.sections("receiver")? {
        let receiver = receiver(&section)?;
        if receivers
            .iter()
            .any(|other| other.source == receiver.source)
        {
            let fix =
                "give each its own, such as \"rtlsdr:SERIAL\" with the dongle's serial number";
            return Err(section.error("two receivers have the same source", fix));
        }
        if receivers.iter().any(|other| other.name == receiver.name) {
            let cause = format!("two receivers are named {}", receiver.name);
            return Err(section.error(cause, "rename one"));
        }
        receivers.push(receiver);
    }
    if receivers.is_empty() {
        return Err(top.error(
            "there is no receiver",
            "add [receiver] with source = \"rtlsdr\" below it",
        ));
    }
    Ok(receivers)
}

fn receiver(section: &Section) -> Result<Receiver> {
    let source: Source = section
        .required("source", "source = \"rtlsdr\"")?
        .parsed(str::parse)?;
    let frequency = |key| section.optional(key, |value| value.parsed(parse_frequency_hz));
    let name = section.optional("name", Value::name)?;
    let receiver = Receiver {
        name: name.map_or_else(|| source.to_string(), str::to_owned),
        settings: settings(section, &source)?,
        source,
        min_frequency_hz: frequency("min_frequency_hz")?.unwrap_or(0.0),
        max_frequency_hz: frequency("max_frequency_hz")?.unwrap_or(f64::INFINITY),
    };
    if receiver.min_frequency_hz > receiver.max_frequency_hz {
        return Err(section.error("min_frequency_hz is above max_frequency_hz", "swap them"));
    }
    Ok(receiver)
}

fn settings(section: &Section, source: &Source) -> Result<Settings> {
    let usual = Settings::default();
    let rate = |text: &str| parse_hertz(text).and_then(|hz| source.check_rate(hz).map(|()| hz));
    let gain = |value: &Value| {
        if value.is_auto() {
            return Ok(Gain::Auto);
        }
        value
            .number(-10.0..=100.0)
            .map(Gain::Db)
            .map_err(|mut error| {
                error.fix += ", or \"auto\"";
                error
            })
    };
    Ok(Settings {
        sample_rate_hz: section
            .optional("sample_rate_hz", |value| value.parsed(rate))?
            .unwrap_or(usual.sample_rate_hz),
        gain: section.optional("gain_db", gain)?.unwrap_or(usual.gain),
        ppm: section.number("ppm", -200.0..=200.0)?.unwrap_or(usual.ppm),
        bias_tee: section.flag("bias_tee", usual.bias_tee)?,
    })
}

pub(super) fn rotator(section: &Section, receivers: &[Receiver]) -> Result<Rotator> {
    let names: Vec<&str> = receivers
        .iter()
        .map(|receiver| receiver.name.as_str())
        .collect();
    let receiver = match (section.get("receiver"), &names[..]) {
        (None, [only]) => only,
        (None, _) => {
            let fix = format!("add `receiver`, and {}", choose_from("", &names));
            return Err(section.error("it is not said whose antenna the rotator turns", fix));
        }
        (Some(value), _) => {
            value.choice(&names.iter().map(|name| (*name, name)).collect::<Vec<_>>())?
        }
    };
    let park_azimuth = section.number("park_azimuth_deg", -180.0..=450.0)?;
    let park_elevation = section.number("park_elevation_deg", 0.0..=180.0)?;
    Ok(Rotator {
        address: section
            .required("address", "address = \"127.0.0.1:4533\"")?
            .parsed(rotctld_address)?,
        receiver: (*receiver).to_owned(),
        tolerance_deg: section.number("tolerance_deg", 0.1..=45.0)?.unwrap_or(3.0),
        park_deg: park_azimuth
            .or(park_elevation)
            .map(|_| (park_azimuth.unwrap_or(0.0), park_elevation.unwrap_or(0.0))),
    })
}

fn rotctld_address(text: &str) -> std::result::Result<String, String> {
    let url = url::Url::parse(&format!("tcp://{text}")).ok();
    let url = url.filter(|url| url.path().is_empty() && url.port() != Some(0));
    let address = url.and_then(|url| {
        Some(format!(
            "{}:{}",
            url.host_str()?,
            url.port().unwrap_or(ROTCTLD_PORT)
        ))
    });
    address
        .ok_or_else(|| format!("{text} is not rotctld's address; write it like \"127.0.0.1:4533\""))
}
