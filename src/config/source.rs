//! Which receiver to use, as the configuration names it, and how it is set up.

use std::fmt;
use std::str::FromStr;

use recording::RawFormat;

const RTL_TCP_PORT: u16 = 1234;
const FORMS: &str = "write \"rtlsdr\", \"rtlsdr:SERIAL\", \"rtl_tcp://HOST:PORT\", \
    \"soapy:driver=NAME\", \"alsa:DEVICE\" or \"command\"";
/// Every sound card has it.
const SOUND_RATE_HZ: f64 = 48_000.0;
/// As from a KiwiSDR.
const NARROWEST_IQ_HZ: f64 = 12_000.0;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// An RTL-SDR on USB; without a serial number, the first.
    RtlSdr {
        serial: Option<String>,
    },
    /// An IPv6 `host` has no brackets.
    RtlTcp {
        host: String,
        port: u16,
    },
    Soapy {
        arguments: String,
    },
    /// A radio on a sound card, by ALSA's name for it.
    Alsa {
        device: String,
    },
    Command(Program),
}

/// A program that writes samples to its standard output.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Program {
    /// The program, then its arguments; never empty.
    pub words: Vec<String>,
    pub format: RawFormat,
}

impl Program {
    /// What an argument may hold, and the hertz in one of its units.
    const FREQUENCY_PLACEHOLDERS: [(&str, f64); 2] =
        [("{frequency_hz}", 1.0), ("{frequency_khz}", 1e3)];

    /// Without its folder or its arguments, which may be secrets.
    pub fn name(&self) -> &str {
        let path = self.words.first().map_or("", String::as_str);
        path.rsplit('/').next().unwrap_or(path)
    }

    /// Whether it is told its frequency when it starts.
    pub fn is_tunable(&self) -> bool {
        self.arguments(0.0, 1.0) != self.arguments(1.0, 1.0)
    }

    pub fn arguments(&self, frequency_hz: f64, rate_hz: f64) -> Vec<String> {
        let filled = |word: &String| {
            let mut word = word.replace("{sample_rate_hz}", &format!("{rate_hz:.0}"));
            for (placeholder, unit_hz) in Self::FREQUENCY_PLACEHOLDERS {
                word = word.replace(placeholder, &(frequency_hz.round() / unit_hz).to_string());
            }
            word
        };
        self.words.iter().skip(1).map(filled).collect()
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Applied in full each time that a receiver is opened.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Settings {
    pub sample_rate_hz: f64,
    pub gain: Gain,
    /// The crystal's error, with the sign that `rtl_test -p` prints.
    pub ppm: f64,
    pub bias_tee: bool,
    /// The real frequency less the one that a converter makes of it.
    pub converter_offset_hz: f64,
    /// Whether a dongle whose tuner stops at 24 MHz takes what is lower straight from its antenna.
    pub direct_sampling: bool,
}

impl Settings {
    /// What the receiver itself is tuned to for a real frequency.
    pub fn tuned_hz(&self, frequency_hz: f64) -> f64 {
        frequency_hz - self.converter_offset_hz
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Gain {
    /// The tuner's automatic control.
    Auto,
    /// The receiver takes the nearest step that it has.
    Db(f64),
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            sample_rate_hz: 1_024_000.0,
            // High enough for the tuner's noise to hide the converter's. Automatic gain
            // follows the strongest signal in the band, which is never the satellite.
            gain: Gain::Db(40.0),
            ppm: 0.0,
            bias_tee: false,
            converter_offset_hz: 0.0,
            direct_sampling: true,
        }
    }
}

impl Source {
    /// Whether it gives the sound of one frequency, and not the IQ of a band.
    pub fn is_audio(&self) -> bool {
        match self {
            Self::Command(program) => program.format.is_audio(),
            _ => matches!(self, Self::Alsa { .. }),
        }
    }

    /// Whether sstvd can set its frequency without rigctld.
    pub fn is_tunable(&self) -> bool {
        match self {
            Self::Command(program) => program.is_tunable(),
            _ => !self.is_audio(),
        }
    }

    /// Tells it from any other, also from another use of the same program.
    pub fn key(&self) -> String {
        match self {
            Self::Command(program) => {
                let mut checksum = flate2::Crc::new();
                checksum.update(program.words.join("\0").as_bytes());
                format!("{self}:{:08x}", checksum.sum())
            }
            _ => self.to_string(),
        }
    }

    pub fn default_settings(&self) -> Settings {
        let mut settings = Settings::default();
        if self.is_audio() {
            settings.sample_rate_hz = SOUND_RATE_HZ;
        }
        settings
    }

    /// Refuses, with the fix, a sample rate that this kind of receiver cannot deliver.
    pub fn check_rate(&self, rate_hz: f64) -> Result<(), String> {
        let within = |low: f64, high: f64| (low..=high).contains(&rate_hz);
        let is_rtl = match self {
            Self::RtlSdr { .. } | Self::RtlTcp { .. } => true,
            Self::Soapy { arguments } => soapy_argument(arguments, "driver") == Some("rtlsdr"),
            _ if self.is_audio() && within(8_000.0, 192_000.0) => return Ok(()),
            Self::Command(_) if !self.is_audio() && within(NARROWEST_IQ_HZ, 20e6) => return Ok(()),
            Self::Command(_) if !self.is_audio() => {
                return Err(format!(
                    "{rate_hz} samples a second is out of range; use {NARROWEST_IQ_HZ} to 20000000"
                ));
            }
            Self::Alsa { .. } | Self::Command(_) => {
                return Err(format!(
                    "sound cannot have a rate of {rate_hz}; use 8000 to 192000, such as 48000"
                ));
            }
        };
        if is_rtl && !within(225_001.0, 300_000.0) && !within(900_001.0, 3_200_000.0) {
            Err(format!(
                "an RTL-SDR refuses {rate_hz} samples a second; use 225001 to 300000 or \
                 900001 to 3200000, such as 1024000"
            ))
        } else if !within(48_000.0, 20e6) {
            Err(format!(
                "{rate_hz} samples a second is out of range; use 48000 to 20000000"
            ))
        } else {
            Ok(())
        }
    }
}

impl FromStr for Source {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.chars().any(char::is_control) {
            return Err(format!("{text:?} holds a control character; {FORMS}"));
        }
        let text = text.trim();
        match text.split_once(':').unwrap_or((text, "")) {
            ("rtlsdr", serial) => Ok(Self::RtlSdr {
                serial: Some(serial.trim().to_owned()).filter(|serial| !serial.is_empty()),
            }),
            ("rtl_tcp", address) => server(address).ok_or_else(|| {
                format!("{text:?} is not a server's address; write \"rtl_tcp://HOST:PORT\"")
            }),
            ("soapy", _) if !cfg!(feature = "soapy") => Err(
                "this sstvd was built without SoapySDR; install the Debian package, or build \
                 with --features soapy"
                    .to_owned(),
            ),
            ("soapy", arguments) => Ok(Self::Soapy {
                arguments: arguments.trim().to_owned(),
            }),
            ("alsa", "") => Err(
                "alsa needs a device; write \"alsa:plughw:1,0\" for card 1 of `arecord -l`"
                    .to_owned(),
            ),
            ("alsa", device) => Ok(Self::Alsa {
                device: device.trim().to_owned(),
            }),
            ("command", _) => Err(
                "a command is set up in sstvd.toml; write source = \"command\" there, and add \
                 `command`, `sample_format` and `sample_rate_hz`"
                    .to_owned(),
            ),
            _ => Err(format!("{text:?} is not a kind of receiver; {FORMS}")),
        }
    }
}

/// Looks a key up in SoapySDR's `key=value,key=value`.
pub(crate) fn soapy_argument<'a>(arguments: &'a str, key: &str) -> Option<&'a str> {
    let mut pairs = arguments.split(',').filter_map(|pair| pair.split_once('='));
    pairs.find_map(|(name, value)| (name.trim() == key).then(|| value.trim()))
}

/// Reads `//HOST` or `//HOST:PORT`.
fn server(address: &str) -> Option<Source> {
    let url = url::Url::parse(&format!("tcp://{}", address.strip_prefix("//")?)).ok()?;
    let has_more = !url.username().is_empty()
        || url.password().or(url.query()).or(url.fragment()).is_some()
        || !matches!(url.path(), "" | "/");
    let host = url.host_str()?.trim_matches(['[', ']']).to_owned();
    let port = url.port().unwrap_or(RTL_TCP_PORT);
    (!has_more && !host.is_empty() && port != 0).then_some(Source::RtlTcp { host, port })
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RtlSdr { serial: None } => f.write_str("rtlsdr"),
            Self::RtlSdr {
                serial: Some(serial),
            } => write!(f, "rtlsdr:{serial}"),
            Self::RtlTcp { host, port } if host.contains(':') => {
                write!(f, "rtl_tcp://[{host}]:{port}")
            }
            Self::RtlTcp { host, port } => write!(f, "rtl_tcp://{host}:{port}"),
            Self::Soapy { arguments } => write!(f, "soapy:{arguments}"),
            Self::Alsa { device } => write!(f, "alsa:{device}"),
            Self::Command(program) => write!(f, "command:{}", program.name()),
        }
    }
}
