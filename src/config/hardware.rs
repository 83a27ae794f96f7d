//! The `[receiver]` and `[rotator]` sections of `sstvd.toml`.

use chrono::{DateTime, Utc};
use clap::ValueEnum;

use super::command::command_words;
use super::error::choose_from;
use super::reader::{Result, Section, Value};
use super::source::{Gain, Program, Settings, Source};
use super::{Rotator, Sharing, parse_frequency_hz, parse_hertz, sharing};
use recording::RawFormat;

const RIGCTLD_PORT: u16 = 4532;
const ROTCTLD_PORT: u16 = 4533;
/// The share of the sample rate, on each side, before a receiver's filter rolls off.
pub(crate) const FLAT_SHARE: f64 = 0.4;
/// What a signal takes up on each side of its frequency, at the least.
const SIGNAL_HALF_WIDTH_HZ: f64 = 5_000.0;

#[rustfmt::skip]
pub(super) const RECEIVER_KEYS: &[&str] = &[
    "name", "source", "sample_rate_hz", "gain_db", "ppm", "bias_tee",
    "min_frequency_hz", "max_frequency_hz", "frequency_hz", "rigctld",
    "converter_offset_hz", "direct_sampling", "command", "sample_format", "sharing",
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
    /// Where a receiver that nothing tunes stays.
    pub fixed_hz: Option<f64>,
    pub sharing: Option<Sharing>,
}

impl Receiver {
    /// As one that has only its `source` given.
    pub fn new(source: Source) -> Self {
        Self {
            name: source.to_string(),
            settings: source.default_settings(),
            source,
            min_frequency_hz: 0.0,
            max_frequency_hz: f64::INFINITY,
            rigctld: None,
            fixed_hz: None,
            sharing: None,
        }
    }

    pub fn covers(&self, frequency_hz: f64) -> bool {
        (self.min_frequency_hz..=self.max_frequency_hz).contains(&frequency_hz)
    }

    /// Those that are run for it, without their arguments.
    pub fn programs(&self) -> impl Iterator<Item = &String> {
        let own = match &self.source {
            Source::Command(program) => program.words.first(),
            _ => None,
        };
        own.into_iter()
            .chain(self.sharing.iter().flat_map(Sharing::programs))
    }

    /// Whether it may be used for this pass.
    pub fn admits(&self, aos: DateTime<Utc>, los: DateTime<Utc>, max_elevation_deg: f64) -> bool {
        self.sharing.as_ref().is_none_or(|sharing| {
            max_elevation_deg >= sharing.min_elevation_deg
                && (sharing.window).is_none_or(|window| window.overlaps(aos, los))
        })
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
            return Err(section.error(cause, "give one another `name`"));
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
    let source = source(section)?;
    check_keys(section, &source)?;
    check_tuning(section, &source)?;
    let frequency = |key| section.optional(key, |value| value.parsed(parse_frequency_hz));
    let name = section.optional("name", Value::name)?;
    let settings = settings(section, &source)?;
    let fixed_hz = frequency("frequency_hz")?;
    let (lowest_hz, highest_hz) = match fixed_hz {
        Some(hz) if source.is_audio() => (hz, hz),
        Some(hz) => {
            let reach_hz = (FLAT_SHARE * settings.sample_rate_hz - SIGNAL_HALF_WIDTH_HZ).max(0.0);
            (hz - reach_hz, hz + reach_hz)
        }
        None => (settings.converter_offset_hz.max(0.0), f64::INFINITY),
    };
    let rigctld = |text: &str| hamlib_address(text, "rigctld", RIGCTLD_PORT);
    let receiver = Receiver {
        name: name.map_or_else(|| source.to_string(), str::to_owned),
        settings,
        source,
        min_frequency_hz: frequency("min_frequency_hz")?.map_or(lowest_hz, |hz| hz.max(lowest_hz)),
        max_frequency_hz: frequency("max_frequency_hz")?.unwrap_or(highest_hz),
        rigctld: section.optional("rigctld", |value| value.parsed(rigctld))?,
        fixed_hz,
        sharing: section.optional("sharing", |value| sharing::read(&value.section()?))?,
    };
    if receiver.min_frequency_hz > receiver.max_frequency_hz {
        return Err(match lowest_hz > receiver.max_frequency_hz {
            true => section.error(
                "max_frequency_hz is below converter_offset_hz",
                "give the real frequency, from before the converter",
            ),
            false => section.error("min_frequency_hz is above max_frequency_hz", "swap them"),
        });
    }
    Ok(receiver)
}

fn source(section: &Section) -> Result<Source> {
    let source = section.required("source", "source = \"rtlsdr\"")?;
    if source.text()? != "command" {
        return source.parsed(str::parse);
    }
    let example = "command = [\"rtl_fm\", \"-f\", \"{frequency_hz}\", \"-s\", \"48000\"]";
    let command = section.required("command", example)?;
    let names =
        Vec::from_iter(RawFormat::value_variants().iter().filter_map(|format| {
            Some((format.to_possible_value()?.get_name().to_owned(), *format))
        }));
    let formats = Vec::from_iter(names.iter().map(|(name, format)| (name.as_str(), *format)));
    let format = section.required("sample_format", "sample_format = \"s16\"")?;
    section.required("sample_rate_hz", "sample_rate_hz = 48_000")?;
    let program = Program {
        words: command_words(&command)?,
        format: format.choice(&formats)?,
    };
    let is_misspelt = |word: &String| word.contains("{freq") || word.contains("{sample");
    if program.arguments(0.0, 0.0).iter().any(is_misspelt) {
        let fix = "use {frequency_hz}, {frequency_khz} or {sample_rate_hz}";
        return Err(command.error("this command has an unknown placeholder", fix));
    }
    Ok(Source::Command(program))
}

fn refuse(section: &Section, keys: &[&'static str], message: &str) -> Result<()> {
    let value = keys.iter().find_map(|key| section.get(key));
    value.map_or(Ok(()), |value| Err(value.refusal(message)))
}

/// Refuses the keys that would have no effect on this kind of receiver.
fn check_keys(section: &Section, source: &Source) -> Result<()> {
    if matches!(source, Source::Command(_)) {
        let keys = ["gain_db", "ppm", "bias_tee", "direct_sampling"];
        let message =
            "sstvd cannot set that for a command; remove it, and use the program's own flag";
        return refuse(section, &keys, message);
    }
    let message = "only source = \"command\" takes it; change the source, or remove it";
    refuse(section, &["command", "sample_format"], message)?;
    if !source.is_audio() {
        return Ok(());
    }
    let message = "sstvd does not set a sound card's level; remove it, and use the radio's volume or alsamixer";
    refuse(section, &["gain_db"], message)?;
    let message = "a radio on a sound card has no such setting; remove it";
    refuse(section, &["ppm", "bias_tee", "direct_sampling"], message)
}

/// A receiver is tuned by sstvd, or through rigctld, or stays where it is.
fn check_tuning(section: &Section, source: &Source) -> Result<()> {
    if source.is_tunable() {
        let message =
            "only a radio on a sound card needs it, as sstvd tunes this receiver itself; remove it";
        return refuse(section, &["frequency_hz", "rigctld"], message);
    }
    if !source.is_audio() {
        let message =
            "it tunes only a receiver that gives sound; put {frequency_hz} in the command";
        refuse(section, &["rigctld"], message)?;
    }
    match (section.get("frequency_hz"), section.get("rigctld"), source) {
        (None, None, Source::Command(_)) => Err(section.error(
            "it is not said how this command is tuned",
            "put {frequency_hz} in the command, or add frequency_hz = 437_550_000 if it stays there",
        )),
        (None, None, _) => Err(section.error(
            "it is not said how the radio on this sound card is tuned",
            "add frequency_hz = 437_550_000 if it stays there, or rigctld = \"127.0.0.1:4532\"",
        )),
        (Some(_), ..) => refuse(
            section,
            &["rigctld", "min_frequency_hz", "max_frequency_hz"],
            "a radio with a `frequency_hz` stays on it; remove one of the two",
        ),
        (None, Some(_), _) => Ok(()),
    }
}

/// Zero, or at least 100 kHz either way: anything smaller has lost its unit.
fn converter_offset_hz(text: &str) -> std::result::Result<f64, String> {
    let hz = parse_hertz(text)?;
    match hz == 0.0 || (1e5..=100e9).contains(&hz.abs()) {
        true => Ok(hz),
        false => Err(format!(
            "{text} is not a converter's offset; write \"9750 MHz\" for an LNB, or \"-125 MHz\" \
             for an upconverter"
        )),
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
        converter_offset_hz: section
            .optional("converter_offset_hz", |value| {
                value.parsed(converter_offset_hz)
            })?
            .unwrap_or(usual.converter_offset_hz),
        direct_sampling: section.flag("direct_sampling", usual.direct_sampling)?,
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
