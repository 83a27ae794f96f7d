//! Reading and checking `flowgraphs/*.toml`.

use std::ops::RangeInclusive;
use std::path::Path;

use super::error::{ConfigError, Place};
use super::reader::{Document, Result, Schema, Section, Value};
use super::{quantity::parse_hertz, text::read_text};
use blocks::{Chain, Step};
use dsp::Sideband;
use sstv::{Mode, Tones};

/// A `[[block]]` is checked against the section that its type names.
const SCHEMA: Schema = &[
    ("", &["format", "block"]),
    ("downconvert", &["type", "half_width_hz"]),
    ("carrier_search", &["type", "span_hz"]),
    ("fm_demodulator", &["type", "weak_signal", "deviation_hz"]),
    ("ssb_demodulator", &["type", "sideband"]),
    ("sstv_decoder", &["type", "mode", "tones"]),
];
const SHIPPED: [(&str, &str); 4] = [
    ("fm", include_str!("../../flowgraphs/fm.toml")),
    ("ssb", include_str!("../../flowgraphs/ssb.toml")),
    ("lsb", include_str!("../../flowgraphs/lsb.toml")),
    ("audio", include_str!("../../flowgraphs/audio.toml")),
];

/// A type of block: its name, the stream that it takes, the one that it gives, and its reader.
type Kind = (
    &'static str,
    &'static str,
    &'static str,
    fn(&Section) -> Result<Step>,
);

const NOTHING: &str = "nothing";
const WIDE_IQ: &str = "wide IQ";
const NARROW_IQ: &str = "narrow IQ";
const CHANNEL: &str = "a channel";
const AUDIO: &str = "audio";
const TONES: &str = "tones";
const PICTURES: &str = "pictures";

const KINDS: [Kind; 10] = [
    ("iq_source", NOTHING, WIDE_IQ, |_| Ok(Step::IqSource)),
    ("audio_source", NOTHING, AUDIO, |_| Ok(Step::AudioSource)),
    ("downconvert", WIDE_IQ, NARROW_IQ, |block| {
        let half_width_hz = hertz(block, "half_width_hz", 8_000.0..=150_000.0)?;
        Ok(Step::Downconvert { half_width_hz })
    }),
    ("doppler", NARROW_IQ, NARROW_IQ, |_| Ok(Step::Doppler)),
    ("carrier_search", NARROW_IQ, CHANNEL, |block| {
        let span_hz = hertz(block, "span_hz", 500.0..=100_000.0)?;
        Ok(Step::CarrierSearch { span_hz })
    }),
    ("fm_demodulator", CHANNEL, TONES, |block| {
        Ok(Step::FmDemodulator {
            weak_signal: block.flag("weak_signal", true)?,
            deviation_hz: block.optional("deviation_hz", deviation_hz)?,
        })
    }),
    ("ssb_demodulator", NARROW_IQ, AUDIO, |block| {
        let sidebands = [("upper", Sideband::Upper), ("lower", Sideband::Lower)];
        let sideband = block.optional("sideband", |value| value.choice(&sidebands))?;
        let sideband = sideband.unwrap_or(Sideband::Upper);
        Ok(Step::SsbDemodulator { sideband })
    }),
    ("tone_filter", AUDIO, TONES, |_| Ok(Step::ToneFilter)),
    ("sstv_decoder", TONES, PICTURES, |block| {
        let modes: Vec<_> = Mode::all().map(|mode| (mode.id(), mode)).collect();
        let tones = [("exact", Tones::Exact), ("mistuned", Tones::Mistuned)];
        let tones = block.optional("tones", |value| value.choice(&tones))?;
        Ok(Step::SstvDecoder {
            mode: block.optional("mode", |value| value.choice(&modes))?,
            tones: tones.unwrap_or(Tones::Mistuned),
        })
    }),
    ("picture_sink", PICTURES, NOTHING, |_| Ok(Step::PictureSink)),
];

pub(super) fn is_shipped(name: &str) -> bool {
    SHIPPED.iter().any(|(shipped, _)| *shipped == name)
}

/// Takes the name of a shipped flowgraph, or a path.
pub(crate) fn load_flowgraph(name: &str) -> Result<Chain> {
    let path = Path::new(name);
    if let Some((_, text)) = SHIPPED.iter().find(|(shipped, _)| *shipped == name) {
        return parse(path, text);
    }
    let text = read_text(path).map_err(|error| {
        let fix = "give fm, ssb, lsb, audio or the path of a flowgraph file";
        ConfigError::new(
            Place::file(path),
            format!("cannot read this flowgraph: {error}"),
            fix,
        )
    })?;
    parse(path, &text)
}

pub(crate) fn parse(path: &Path, text: &str) -> Result<Chain> {
    let document = Document::parse(path, text, SCHEMA)?;
    let top = document.top()?;
    let blocks = top.get("block").map_or(Vec::new(), |all| all.list());
    let (mut kinds, mut steps) = (Vec::new(), Vec::new());
    let mut unfinished = Some(top.error(
        "there are no blocks",
        "begin with [[block]] and type = \"iq_source\"",
    ));
    for block in blocks {
        let named = block.table()?.required("type", "type = \"doppler\"")?;
        let kind @ (name, _, gives, read) = named.choice(&KINDS.map(|kind| (kind.0, kind)))?;
        if let Some((cause, fix)) = misfit(&kinds, kind) {
            return Err(named.error(cause, fix));
        }
        steps.push(read(&block.table()?.checked_as(name, &["type"])?)?);
        kinds.push(kind);
        unfinished = (gives != NOTHING).then(|| {
            let cause = format!("the chain ends at {name}, before picture_sink");
            named.error(cause, format!("go on with {}", takers(gives, &kinds)))
        });
    }
    unfinished.map_or(Ok(Chain { steps }), Err)
}

/// Why a block cannot follow those before it, and the fix.
fn misfit(before: &[Kind], (name, takes, ..): Kind) -> Option<(String, String)> {
    Some(match before.last() {
        None if takes == NOTHING => return None,
        None => (
            format!("{name} takes {takes}, but no block comes before it"),
            format!("begin with {}", takers(NOTHING, before)),
        ),
        Some((last, _, NOTHING, _)) => (
            format!("{name} comes after {last}, which ends the chain"),
            "move or remove it".into(),
        ),
        Some(_) if before.iter().any(|earlier| earlier.0 == name) => {
            (format!("{name} is in the chain twice"), "remove one".into())
        }
        Some((last, _, gives, _)) if *gives != takes => (
            format!("{name} takes {takes}, but {last} gives {gives}"),
            format!("follow {last} with {}", takers(gives, before)),
        ),
        Some(_) => return None,
    })
}

/// The blocks that could come next.
fn takers(stream: &str, used: &[Kind]) -> String {
    let fits = |&(name, takes, ..): &Kind| takes == stream && used.iter().all(|old| old.0 != name);
    let names: Vec<_> = KINDS.into_iter().filter(fits).map(|kind| kind.0).collect();
    names.join(" or ")
}

/// The demodulator covers less than is accepted, and says so.
pub(super) fn deviation_hz(value: &Value) -> Result<f64> {
    let given_hz = value.parsed(|text| match parse_hertz(text)? {
        hertz @ 500.0..=8000.0 => Ok(hertz),
        hertz => Err(format!(
            "{hertz} Hz is no deviation for SSTV; write 500 to 8000, or leave it out to have it measured"
        )),
    })?;
    let (least_hz, most_hz) = (dsp::LEAST_DEVIATION_HZ, dsp::MOST_DEVIATION_HZ);
    let used_hz = given_hz.clamp(least_hz.into(), most_hz.into());
    if used_hz != given_hz {
        tracing::warn!(
            "{}: deviation_hz is taken as {used_hz}, because sstvd demodulates only {least_hz} to \
             {most_hz} Hz; change it, or leave it out",
            value.place()
        );
    }
    Ok(used_hz)
}

fn hertz(block: &Section, key: &'static str, range: RangeInclusive<f64>) -> Result<Option<f64>> {
    let within = |text: &str| {
        let hertz = parse_hertz(text).ok().filter(|hertz| range.contains(hertz));
        hertz.ok_or(format!(
            "{text} will not do; give {} to {} hertz",
            range.start(),
            range.end()
        ))
    };
    block.optional(key, |value| value.parsed(within))
}
