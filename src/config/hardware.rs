//! The `[receiver]` and `[rotator]` sections of `sstvd.toml`.

use super::error::choose_from;
use super::reader::{Result, Section, Value};
use super::source::{Gain, Settings, Source};
use super::{Rotator, parse_frequency_hz, parse_hertz};

const RIGCTLD_PORT: u16 = 4532;
const ROTCTLD_PORT: u16 = 4533;

#[rustfmt::skip]
pub(super) const RECEIVER_KEYS: &[&str] = &[
    "name", "source", "sample_rate_hz", "gain_db", "ppm", "bias_tee",
    "min_frequency_hz", "max_frequency_hz", "frequency_hz", "rigctld",
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Receiver {
    pub name: String,
    pub source: Source,
    pub settings: Settings,
    /// What its antenna is good for.
    pub min_frequency_hz: f64,
    pub max_frequency_hz: f64,
    /// `HOST:PORT` of the rigctld that tunes a radio on a sound card.
    pub rigctld: Option<String>,
}

impl Receiver {
    pub fn covers(&self, frequency_hz: f64) -> bool {
        (self.min_frequency_hz..=self.max_frequency_hz).contains(&frequency_hz)
    }

    /// The frequency of a radio that nothing tunes, which is then all that it covers.
    pub fn fixed_hz(&self) -> Option<f64> {
        (self.source.is_audio() && self.rigctld.is_none()).then_some(self.min_frequency_hz)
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
        if receiver.rigctld.is_some() && receivers.iter().any(|r| r.rigctld == receiver.rigctld) {
            let fix = "start one for each radio, each on a port of its own";
            return Err(section.error("two receivers have the same rigctld", fix));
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
    check_keys(section, &source)?;
    let frequency = |key| section.optional(key, |value| value.parsed(parse_frequency_hz));
    let name = section.optional("name", Value::name)?;
    let fixed_hz = frequency("frequency_hz")?;
    let rigctld = |text: &str| hamlib_address(text, "rigctld", RIGCTLD_PORT);
    let receiver = Receiver {
        name: name.map_or_else(|| source.to_string(), str::to_owned),
        settings: settings(section, &source)?,
        source,
        min_frequency_hz: frequency("min_frequency_hz")?.or(fixed_hz).unwrap_or(0.0),
        max_frequency_hz: (frequency("max_frequency_hz")?.or(fixed_hz)).unwrap_or(f64::INFINITY),
        rigctld: section.optional("rigctld", |value| value.parsed(rigctld))?,
    };
    if receiver.min_frequency_hz > receiver.max_frequency_hz {
        return Err(section.error("min_frequency_hz is above max_frequency_hz", "swap them"));
    }
    Ok(receiver)
}

/// Refuses the keys that would have no effect on this kind of receiver.
fn check_keys(section: &Section, source: &Source) -> Result<()> {
    let refuse = |keys: &[&'static str], message: &str| {
        let value = keys.iter().find_map(|key| section.get(key));
        value.map_or(Ok(()), |value| Err(value.refusal(message)))
    };
    if !source.is_audio() {
        return refuse(
            &["frequency_hz", "rigctld"],
            "only a radio on a sound card needs it, as sstvd tunes this receiver itself; remove it",
        );
    }
    refuse(
        &["gain_db"],
        "sstvd does not set a sound card's level; remove it, and use the radio's volume or alsamixer",
    )?;
    refuse(
        &["ppm", "bias_tee"],
        "a radio on a sound card has no such setting; remove it",
    )?;
    match (section.get("frequency_hz"), section.get("rigctld")) {
        (None, None) => Err(section.error(
            "it is not said how the radio on this sound card is tuned",
            "add frequency_hz = 437_550_000 if it stays there, or rigctld = \"127.0.0.1:4532\"",
        )),
        (Some(_), _) => refuse(
            &["rigctld", "min_frequency_hz", "max_frequency_hz"],
            "a radio with a `frequency_hz` stays on it; remove one of the two",
        ),
        (None, Some(_)) => Ok(()),
    }
}

fn settings(section: &Section, source: &Source) -> Result<Settings> {
    let usual = source.default_settings();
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
            .parsed(|text| hamlib_address(text, "rotctld", ROTCTLD_PORT))?,
        receiver: (*receiver).to_owned(),
        tolerance_deg: section.number("tolerance_deg", 0.1..=45.0)?.unwrap_or(3.0),
        park_deg: park_azimuth
            .or(park_elevation)
            .map(|_| (park_azimuth.unwrap_or(0.0), park_elevation.unwrap_or(0.0))),
    })
}

fn hamlib_address(text: &str, program: &str, port: u16) -> std::result::Result<String, String> {
    let url = url::Url::parse(&format!("tcp://{text}")).ok();
    let url = url.filter(|url| url.path().is_empty() && url.port() != Some(0));
    let address = url.and_then(|url| {
        Some(format!(
            "{}:{}",
            url.host_str()?,
            url.port().unwrap_or(port)
        ))
    });
    address.ok_or_else(|| {
        format!("{text} is not {program}'s address; write it like \"127.0.0.1:{port}\"")
    })
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use crate::config::shipped::SATELLITES;
    use crate::config::{Config, ConfigError};

    const CARD: &str = "source = 'alsa:plughw:1,0'";

    fn read(receiver: &str) -> Result<Config, ConfigError> {
        let text = format!(
            "station = {{ locator = 'JO22' }}\nelements = {{ sources = ['iss.tle'] }}\n\
             output = {{ directory = 'passes' }}\n[[receiver]]\n{receiver}"
        );
        Config::from_texts(Path::new("/station/sstvd.toml"), &text, SATELLITES)
    }

    #[test]
    fn a_radio_covers_its_one_frequency_or_all_that_rigctld_tunes() {
        let describe = |line: &str| {
            let radio = read(&format!("{CARD}\n{line}"))
                .unwrap()
                .receivers
                .remove(0);
            assert_eq!(radio.settings.sample_rate_hz, 48_000.0);
            (
                [145.8e6, 437.55e6].map(|hz| radio.covers(hz)),
                radio.rigctld,
            )
        };
        assert_eq!(
            describe("frequency_hz = '145.8 MHz'"),
            ([true, false], None)
        );
        let address = Some("shack:4532".into());
        assert_eq!(describe("rigctld = 'shack'"), ([true, true], address));
    }

    #[test]
    fn keys_that_do_not_suit_the_receiver_are_refused() {
        const SECOND: &str = "rigctld = 'a'\n[[receiver]]\nsource = 'alsa:b'\nrigctld = 'a:4532'";
        for (source, lines, words) in [
            (CARD, "", "toml:4: it is not said how"),
            (CARD, "rigctld = 'a'\ngain_db = 3", "toml:7: `gain_db`"),
            (CARD, "rigctld = 'a'\nppm = 3", "toml:7: `ppm`"),
            (CARD, "rigctld = 'a'\nbias_tee = true", "toml:7: `bias_tee`"),
            (CARD, "rigctld = 'a'\nsample_rate_hz = 1e6", "8000 to"),
            (CARD, "rigctld = 'a:b'", "127.0.0.1:4532"),
            (CARD, "rigctld = 'a'\nfrequency_hz = 1e8", "one of the two"),
            (CARD, "frequency_hz = 437.5e6", "stays on 437.5 MHz"),
            (CARD, SECOND, "the same rigctld"),
            ("source = 'alsa'", "rigctld = 'a'", "needs a device"),
            ("source = 'rtlsdr'", "rigctld = 'a'", "only a radio"),
            ("source = 'rtlsdr'", "frequency_hz = 1e8", "only a radio"),
        ] {
            let error = read(&format!("{source}\n{lines}")).unwrap_err();
            let is_clear = error.to_string().contains(words) && !error.fix.is_empty();
            assert!(is_clear, "{error}");
        }
    }
}
