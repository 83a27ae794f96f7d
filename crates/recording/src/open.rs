//! Working out what a recording is, and reading it.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use chrono::{DateTime, Local, Utc};
use num_complex::Complex32;

use super::channels::Downmix;
use super::compressed::{self, Compressed};
use super::content::Ballot;
use super::input::{Input, ReadAt, Reader, is_standard_input};
use super::pcm::Pcm;
use super::{
    Content, Facts, NeedsFlag, RawFormat, Samples, apple, au, claims, foreign, names, piece_frames,
    sdriq, sigmf, wav,
};

/// What each content really needs is narrower; beyond these, the header is nonsense.
const CREDIBLE_RATES_HZ: RangeInclusive<f64> = 1_000.0..=1e9;
/// Sound is seldom recorded faster, and no RTL-SDR runs as slowly.
const USUAL_AUDIO_RATE_HZ: f64 = 192_000.0;
const HIGHEST_AUDIO_RATE_HZ: f64 = 384_000.0;
/// How much of a stereo recording is examined at most, in pieces. A pipe's are held in memory.
const EXAMINED_FILE_PIECES: usize = 4_800;
const EXAMINED_PIPE_PIECES: usize = 60;

/// The file that holds the samples: the same for both halves of a SigMF pair.
pub fn data_file(path: &Path) -> PathBuf {
    sigmf::pair(path).map_or(path.into(), |(_, data)| data)
}

pub struct Recording {
    pub content: Content,
    pub rate_hz: f64,
    pub centre_hz: Option<f64>,
    pub start: Option<DateTime<Utc>>,
    pub is_zone_assumed: bool,
    pub is_doppler_free: bool,
    /// It can be read only once.
    pub is_pipe: bool,
    frames: Frames,
    /// Pieces of a pipe that were read to find out what it holds.
    examined: VecDeque<Vec<f32>>,
    downmix: Option<Downmix>,
}

impl Recording {
    /// `given` overrules what the file says of itself. `-` is standard input.
    pub fn open(path: &Path, given: Facts) -> Result<Self> {
        Self::new(|| identify_path(path, given), given)
    }

    /// For bytes that have no path. A local time in the name is given as if it were UTC.
    pub fn of_bytes(file: Arc<dyn ReadAt>, name: &str, given: Facts) -> Result<Self> {
        let open = || {
            let (file, position) = (file.clone(), 0);
            let input = Input::of_file(Reader { file, position })?;
            let named = (names::read(name, &Utc), names::extension(name));
            let (frames, facts) = identify(input, named, given, false)?;
            Ok((frames, facts, false))
        };
        Self::new(open, given)
    }

    /// `open` gives the samples, all that is known of them, and whether they can be read only once.
    fn new(open: impl Fn() -> Result<(Frames, Facts, bool)>, given: Facts) -> Result<Self> {
        let (frames, facts, is_pipe) = open()?;
        let Some(rate_hz) = facts.rate_hz else {
            bail!(NeedsFlag(
                "its sample rate is unknown; add --rate HZ".into()
            ));
        };
        ensure!(
            CREDIBLE_RATES_HZ.contains(&rate_hz),
            "a rate of {rate_hz} samples a second is not credible; give the true one with --rate HZ"
        );
        let mut recording = Self {
            content: Content::Audio,
            rate_hz,
            centre_hz: facts.centre_hz,
            start: facts.start,
            is_zone_assumed: facts.is_zone_assumed,
            is_doppler_free: facts.is_doppler_free,
            is_pipe,
            frames,
            examined: VecDeque::new(),
            downmix: None,
        };
        let channels = recording.frames.channels();
        recording.content = match facts.content {
            _ if channels != 2 && given.content == Some(Content::Iq) => {
                bail!(NeedsFlag(format!(
                    "IQ has two channels, not {channels}; leave out --iq"
                )))
            }
            _ if channels != 2 => Content::Audio,
            Some(content) => content,
            None if rate_hz > HIGHEST_AUDIO_RATE_HZ => Content::Iq,
            None if rate_hz > USUAL_AUDIO_RATE_HZ && is_pipe => Content::Iq,
            None => {
                let content = recording.examine(is_pipe)?;
                if !is_pipe {
                    recording.frames = open()?.0;
                }
                content
            }
        };
        Ok(recording)
    }

    pub fn length_samples(&self) -> Option<u64> {
        match &self.frames {
            Frames::Plain(pcm) => pcm.length_frames,
            Frames::Compressed(audio) => audio.length_frames,
        }
    }

    pub fn length_s(&self) -> Option<f64> {
        Some(self.length_samples()? as f64 / self.rate_hz)
    }

    /// The next piece, or `None` at the end.
    pub fn read(&mut self) -> Result<Option<Samples>> {
        let frames = piece_frames(self.rate_hz);
        let interleaved = match (self.examined.pop_front(), &mut self.frames) {
            (Some(piece), _) => piece,
            (None, Frames::Plain(pcm)) if self.content == Content::Iq && pcm.has_byte_pairs() => {
                let pairs = pcm.read_byte_pairs(frames).context("cannot read on")?;
                return Ok((!pairs.is_empty()).then_some(Samples::Cu8(pairs)));
            }
            (None, source) => source.read(frames)?,
        };
        if interleaved.is_empty() {
            return Ok(None);
        }
        Ok(Some(match self.content {
            Content::Iq => bytemuck::cast_slice::<_, Complex32>(&interleaved)
                .to_vec()
                .into(),
            Content::Audio => {
                let new = || Downmix::new(self.rate_hz, self.frames.channels());
                self.downmix
                    .get_or_insert_with(new)
                    .mono(interleaved)
                    .into()
            }
        }))
    }

    /// The pieces, for a survey, while `proceed` says so. It is told the seconds so far.
    ///
    /// Damage ends them silently: it is reported when the recording is read again to be decoded.
    pub(super) fn skim(
        mut self,
        mut proceed: impl FnMut(f64) -> bool,
    ) -> impl Iterator<Item = Samples> {
        let mut count = 0;
        std::iter::from_fn(move || {
            let samples = proceed(count as f64 / self.rate_hz).then(|| self.read().ok())???;
            count += samples.count();
            Some(samples)
        })
    }

    fn examine(&mut self, is_pipe: bool) -> Result<Content> {
        let mut ballot = Ballot::new(self.rate_hz);
        let is_likely_iq = self.rate_hz > USUAL_AUDIO_RATE_HZ;
        for _ in 0..if is_pipe || is_likely_iq {
            EXAMINED_PIPE_PIECES
        } else {
            EXAMINED_FILE_PIECES
        } {
            // Damage further on is reported once the pictures before it are safe.
            let piece = self
                .frames
                .read(piece_frames(self.rate_hz))
                .unwrap_or_default();
            if piece.is_empty() {
                break;
            }
            ballot.add(&piece);
            if is_pipe {
                self.examined.push_back(piece);
            }
            if ballot.is_settled() {
                break;
            }
        }
        if is_likely_iq && !ballot.is_settled() {
            return Ok(Content::Iq);
        }
        let unclear = "its two channels could be IQ or stereo audio; add --iq or --audio";
        Ok(ballot.result().ok_or(NeedsFlag(unclear.into()))?)
    }
}

enum Frames {
    Plain(Pcm),
    Compressed(Compressed),
}

impl Frames {
    fn channels(&self) -> usize {
        match self {
            Self::Plain(pcm) => pcm.layout.channels,
            Self::Compressed(audio) => audio.channels,
        }
    }

    fn read(&mut self, frames: usize) -> Result<Vec<f32>> {
        match self {
            Self::Plain(pcm) => pcm.read_interleaved(frames).context("cannot read on"),
            Self::Compressed(audio) => audio.read_interleaved(frames),
        }
    }
}

fn identify_path(path: &Path, given: Facts) -> Result<(Frames, Facts, bool)> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let named = names::read(&name, &Local);
    if let Some((meta, data)) = sigmf::pair(path)
        && (given.format.is_none() || meta.exists())
    {
        let (pcm, described) = sigmf::open(&meta, &data)?;
        return Ok((Frames::Plain(pcm), given.or(described).or(named), false));
    }

    let input = Input::open(path)?;
    let is_pipe = input.length_bytes.is_none() || is_standard_input(path);
    let (frames, facts) = identify(input, (named, names::extension(&name)), given, is_pipe)?;
    Ok((frames, facts, is_pipe))
}

fn identify(
    input: Input,
    (named, extension): (Facts, String),
    given: Facts,
    is_pipe: bool,
) -> Result<(Frames, Facts)> {
    let format = given.format.or(named.format);
    let open_plain: Option<fn(Input) -> _> = match &input {
        input if wav::is_wav(input) && !compressed::has_signature(input) => Some(wav::open),
        input if wav::is_wave64(input) => Some(wav::open_wave64),
        input if au::is_au(input) => Some(au::open),
        input if apple::is_aiff(input) => Some(apple::open_aiff),
        input if apple::is_plain_caf(input) => Some(apple::open_caf),
        _ if extension == sdriq::EXTENSION && format.is_none() => Some(sdriq::open),
        _ => None,
    };
    if let Some(advice) =
        foreign::advice(&input).filter(|_| format.is_none() && !is_pipe && open_plain.is_none())
    {
        bail!(NeedsFlag(advice));
    }
    let (frames, stated) = if let Some(open) = open_plain {
        let (pcm, header) = open(input)?;
        // Programs disagree on the clock of a header's time; that of a name is known.
        let start = header.start.filter(|_| named.start.is_none());
        (Frames::Plain(pcm), Facts { start, ..header })
    } else if compressed::has_signature(&input)
        || format.is_none() && compressed::is_likely(&input, &extension)
    {
        // Some phones give the end as the time of creation, so a name is trusted more.
        let start = claims::creation_time(&input).filter(|_| named.start.is_none());
        let audio = Compressed::open(input)?;
        let stated = Facts {
            start,
            rate_hz: Some(audio.rate_hz.into()),
            content: (!audio.is_lossless()).then_some(Content::Audio),
            ..Facts::default()
        };
        (Frames::Compressed(audio), stated)
    } else {
        let format = format.map_or_else(|| guess_format(&extension, is_pipe, given), Ok)?;
        let length_bytes = input.length_bytes;
        let stated = Facts {
            content: Some(format.content()),
            ..Facts::default()
        };
        (
            Frames::Plain(Pcm::new(input, format.layout(), length_bytes)),
            stated,
        )
    };
    Ok((frames, given.or(stated).or(named)))
}

/// For input with no header and no telling name. In a pipe, the rate tells rtl_fm from rtl_sdr.
fn guess_format(extension: &str, is_pipe: bool, given: Facts) -> Result<RawFormat> {
    match extension {
        "wav" => bail!("it has no WAV header; if it holds raw samples, add --format and --rate"),
        "sigmf" => bail!("this is a SigMF archive; unpack it with tar, and name the .sigmf-meta"),
        _ if !is_pipe => bail!(NeedsFlag(
            "this is no kind of recording that sstvd knows; if it holds raw samples, add --format \
             (cu8 for rtl_sdr, s16 for rtl_fm; also cs8, cs16, cs32, cf32, f32) and --rate HZ"
                .into()
        )),
        _ => {}
    }
    let Some(rate_hz) = given.rate_hz else {
        bail!(NeedsFlag(
            "it has no header; add --rate HZ, the rate that rtl_fm or rtl_sdr puts out, and for \
             other programs --format too"
                .into()
        ));
    };
    let usual = if rate_hz > USUAL_AUDIO_RATE_HZ {
        Content::Iq
    } else {
        Content::Audio
    };
    let (format, description) = match given.content.unwrap_or(usual) {
        Content::Audio => (RawFormat::S16, "16-bit audio, as from rtl_fm"),
        Content::Iq => (RawFormat::Cu8, "8-bit IQ, as from rtl_sdr"),
    };
    tracing::info!("taking the input for {description}; --format says otherwise");
    Ok(format)
}
