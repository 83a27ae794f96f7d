//! Reading and checking `flowgraphs/*.toml`.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::Path;

use serde::Deserialize;
use toml::{Spanned, Value};

use super::error::{ConfigError, Place, suggest};
use super::{quantity::parse_hertz, text::read_text};
use blocks::{Chain, Step};
use dsp::Sideband;
use sstv::{Mode, Tones};

const FORMAT: i64 = 1;

const SHIPPED: [(&str, &str); 3] = [
    ("fm", include_str!("../../flowgraphs/fm.toml")),
    ("ssb", include_str!("../../flowgraphs/ssb.toml")),
    ("audio", include_str!("../../flowgraphs/audio.toml")),
];

/// A type of block, and the streams on its two sides.
struct Kind {
    name: &'static str,
    takes: &'static str,
    gives: &'static str,
    read: fn(&mut Parameters) -> Result<Step, Mistake>,
}

const NOTHING: &str = "nothing";
const WIDE_IQ: &str = "wide IQ";
const NARROW_IQ: &str = "narrow IQ";
const CHANNEL: &str = "a channel";
const AUDIO: &str = "audio";
const TONES: &str = "tones";
const PICTURES: &str = "pictures";

const KINDS: [Kind; 10] = [
    Kind::new("iq_source", NOTHING, WIDE_IQ, |_| Ok(Step::IqSource)),
    Kind::new("audio_source", NOTHING, AUDIO, |_| Ok(Step::AudioSource)),
    Kind::new("downconvert", WIDE_IQ, NARROW_IQ, |given| {
        let half_width_hz = given.hertz("half_width_hz", 8_000.0..=150_000.0)?;
        Ok(Step::Downconvert { half_width_hz })
    }),
    Kind::new("doppler", NARROW_IQ, NARROW_IQ, |_| Ok(Step::Doppler)),
    Kind::new("carrier_search", NARROW_IQ, CHANNEL, |given| {
        let span_hz = given.hertz("span_hz", 500.0..=100_000.0)?;
        Ok(Step::CarrierSearch { span_hz })
    }),
    Kind::new("fm_demodulator", CHANNEL, TONES, |given| {
        Ok(Step::FmDemodulator {
            weak_signal: given.switch("weak_signal")?.unwrap_or(true),
            deviation_hz: given.hertz("deviation_hz", 500.0..=8_000.0)?,
        })
    }),
    Kind::new("ssb_demodulator", NARROW_IQ, AUDIO, |given| {
        let sidebands = [("upper", Sideband::Upper), ("lower", Sideband::Lower)];
        let sideband = given
            .choice("sideband", &sidebands)?
            .unwrap_or(Sideband::Upper);
        Ok(Step::SsbDemodulator { sideband })
    }),
    Kind::new("tone_filter", AUDIO, TONES, |_| Ok(Step::ToneFilter)),
    Kind::new("sstv_decoder", TONES, PICTURES, |given| {
        let modes: Vec<_> = Mode::all().map(|mode| (mode.id(), mode)).collect();
        let tones = [("exact", Tones::Exact), ("mistuned", Tones::Mistuned)];
        Ok(Step::SstvDecoder {
            mode: given.choice("mode", &modes)?,
            tones: given.choice("tones", &tones)?.unwrap_or(Tones::Mistuned),
        })
    }),
    Kind::new("picture_sink", PICTURES, NOTHING, |_| Ok(Step::PictureSink)),
];

impl Kind {
    const fn new(
        name: &'static str,
        takes: &'static str,
        gives: &'static str,
        read: fn(&mut Parameters) -> Result<Step, Mistake>,
    ) -> Self {
        Self {
            name,
            takes,
            gives,
            read,
        }
    }
}

pub(super) fn is_shipped(name: &str) -> bool {
    SHIPPED.iter().any(|(shipped, _)| *shipped == name)
}

/// Takes the name of a shipped flowgraph, or a path.
pub(crate) fn load_flowgraph(name: &str) -> Result<Chain, ConfigError> {
    let path = Path::new(name);
    if let Some((_, text)) = SHIPPED.iter().find(|(shipped, _)| *shipped == name) {
        return parse(path, text);
    }
    let text = read_text(path).map_err(|error| {
        let fix = "give fm, ssb, audio or the path of a flowgraph file";
        ConfigError::new(
            Place::file(path),
            format!("cannot read this flowgraph: {error}"),
            fix,
        )
    })?;
    parse(path, &text)
}

pub(crate) fn parse(path: &Path, text: &str) -> Result<Chain, ConfigError> {
    let steps = read_steps(text)
        .map_err(|m| ConfigError::new(Place::at(path, text, m.offset), m.cause, m.fix))?;
    Ok(Chain { steps })
}

struct Mistake {
    offset: usize,
    cause: String,
    fix: String,
}

fn mistake(offset: usize, cause: impl Into<String>, fix: impl Into<String>) -> Mistake {
    Mistake {
        offset,
        cause: cause.into(),
        fix: fix.into(),
    }
}

type Table = BTreeMap<Spanned<String>, Value>;

#[derive(Deserialize)]
struct Version {
    format: Option<Spanned<i64>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "format")]
    _format: Option<i64>,
    #[serde(default)]
    block: Vec<Spanned<Table>>,
}

fn read_steps(text: &str) -> Result<Vec<Step>, Mistake> {
    let malformed = |error: toml::de::Error| {
        let fix = "write each block as [[block]], then type = \"NAME\", then its parameters";
        mistake(
            error.span().map_or(0, |span| span.start),
            error.message(),
            fix,
        )
    };
    let version: Version = toml::from_str(text).map_err(malformed)?;
    if let Some(format) = version.format.filter(|format| *format.get_ref() != FORMAT) {
        let cause = format!("this is format {format}, and this sstvd reads format {FORMAT}");
        return Err(mistake(format.span().start, cause, "upgrade sstvd"));
    }
    let file: File = toml::from_str(text).map_err(malformed)?;

    let mut kinds: Vec<&Kind> = Vec::new();
    let mut steps = Vec::new();
    let mut offset = 0;
    for block in file.block {
        let header_offset = block.span().start;
        let mut given = Parameters {
            table: block.into_inner(),
            known: Vec::new(),
        };
        let kind;
        (kind, offset) = given.kind(header_offset)?;
        check_connection(&kinds, kind).map_err(|(cause, fix)| mistake(offset, cause, fix))?;
        steps.push((kind.read)(&mut given)?);
        given.refuse_rest(kind)?;
        kinds.push(kind);
    }
    match kinds.last() {
        Some(last) if last.gives == NOTHING => Ok(steps),
        Some(last) => {
            let cause = format!("the chain ends at {}, before picture_sink", last.name);
            Err(mistake(
                offset,
                cause,
                format!("go on with {}", takers(last.gives, &kinds)),
            ))
        }
        None => Err(mistake(
            0,
            "there are no blocks",
            "begin with [[block]] and type = \"iq_source\"",
        )),
    }
}

/// The error holds cause and fix.
fn check_connection(before: &[&Kind], kind: &Kind) -> Result<(), (String, String)> {
    let Kind { name, takes, .. } = kind;
    match before.last() {
        None if *takes == NOTHING => Ok(()),
        None => Err((
            format!("{name} takes {takes}, but no block comes before it"),
            format!("begin with {}", takers(NOTHING, before)),
        )),
        Some(last) if last.gives == NOTHING => Err((
            format!("{name} comes after {}, which ends the chain", last.name),
            "move or remove it".into(),
        )),
        Some(_) if before.iter().any(|earlier| earlier.name == *name) => {
            Err((format!("{name} is in the chain twice"), "remove one".into()))
        }
        Some(last) if last.gives != *takes => Err((
            format!(
                "{name} takes {takes}, but {} gives {}",
                last.name, last.gives
            ),
            format!("follow {} with {}", last.name, takers(last.gives, before)),
        )),
        Some(_) => Ok(()),
    }
}

/// The blocks that could come next.
fn takers(stream: &str, used: &[&Kind]) -> String {
    let is_new = |kind: &&Kind| used.iter().all(|used| used.name != kind.name);
    let fitting = KINDS
        .iter()
        .filter(|kind| kind.takes == stream)
        .filter(is_new);
    fitting
        .map(|kind| kind.name)
        .collect::<Vec<_>>()
        .join(" or ")
}

/// The likeliest of `names` for a misspelt `word`, or else all of them.
fn offer(word: &str, names: &[&str]) -> String {
    match suggest(word, names.iter().copied()) {
        Some(name) => format!("write {name}"),
        None => format!("use one of {}", names.join(", ")),
    }
}

/// One `[[block]]`, from which keys are taken as they are understood.
struct Parameters {
    table: Table,
    known: Vec<&'static str>,
}

impl Parameters {
    fn take(&mut self, key: &'static str) -> Option<(usize, Value)> {
        self.known.push(key);
        let (key, value) = self.table.remove_entry(key)?;
        Some((key.span().start, value))
    }

    fn kind(&mut self, header_offset: usize) -> Result<(&'static Kind, usize), Mistake> {
        let names = KINDS.map(|kind| kind.name);
        let Some((offset, value)) = self.take("type") else {
            let fix = format!("add type = \"NAME\", with one of {}", names.join(", "));
            return Err(mistake(header_offset, "this block has no type", fix));
        };
        self.known.clear();
        let name = value.as_str().unwrap_or_default();
        match KINDS.iter().find(|kind| kind.name == name) {
            Some(kind) => Ok((kind, offset)),
            None => Err(mistake(
                offset,
                format!("there is no block {value}"),
                offer(name, &names),
            )),
        }
    }

    fn hertz(
        &mut self,
        key: &'static str,
        range: RangeInclusive<f64>,
    ) -> Result<Option<f64>, Mistake> {
        let Some((offset, value)) = self.take(key) else {
            return Ok(None);
        };
        let hertz = match &value {
            Value::Integer(whole) => Some(*whole as f64),
            Value::Float(number) => Some(*number),
            Value::String(text) => parse_hertz(text).ok(),
            _ => None,
        };
        let fix = format!("give {} to {} hertz", range.start(), range.end());
        match hertz.filter(|hertz| range.contains(hertz)) {
            None => Err(mistake(offset, format!("{key} cannot be {value}"), fix)),
            hertz => Ok(hertz),
        }
    }

    fn switch(&mut self, key: &'static str) -> Result<Option<bool>, Mistake> {
        let read = |(offset, value): (usize, Value)| {
            let fix = "write true or false, without quotes";
            let wrong = || mistake(offset, format!("{key} cannot be {value}"), fix);
            value.as_bool().ok_or_else(wrong)
        };
        self.take(key).map(read).transpose()
    }

    fn choice<T: Copy>(
        &mut self,
        key: &'static str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, Mistake> {
        let Some((offset, value)) = self.take(key) else {
            return Ok(None);
        };
        let word = value.as_str().unwrap_or_default();
        match choices
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(word))
        {
            Some((_, choice)) => Ok(Some(*choice)),
            None => {
                let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
                Err(mistake(
                    offset,
                    format!("{key} cannot be {value}"),
                    offer(word, &names),
                ))
            }
        }
    }

    fn refuse_rest(&self, kind: &Kind) -> Result<(), Mistake> {
        let Some(key) = self.table.keys().min_by_key(|key| key.span().start) else {
            return Ok(());
        };
        let fix = match self.known.is_empty() {
            true => "remove it; this block has none".into(),
            false => offer(key.get_ref(), &self.known),
        };
        let cause = format!("{} has no parameter {:?}", kind.name, key.get_ref());
        Err(mistake(key.span().start, cause, fix))
    }
}
