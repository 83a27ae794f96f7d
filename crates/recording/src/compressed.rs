//! FLAC, MP3, Ogg, Matroska, M4A, compressed CAF and ADPCM WAV, through Symphonia.

use std::io::ErrorKind;
use std::panic::AssertUnwindSafe;

use anyhow::{Context, Result, anyhow, bail, ensure};
use symphonia::core::errors::Error;
use symphonia::core::formats::probe::Hint;
use symphonia::core::formats::{FormatReader, Track};
use symphonia::core::io::{MediaSource, MediaSourceStream, ReadOnlySource};

use super::codec::{Codec, Sound};
use super::input::{Input, Reader};
use super::{MOST_CHANNELS, claims};
use crate::expected_panic::catch_panic;

pub(super) const CONVERT: &str = "convert it with: ffmpeg -i FILE out.wav";
/// This many in a row are no passing damage.
const MOST_BAD_PACKETS: usize = 1_000;

pub(super) fn has_signature(input: &Input) -> bool {
    const ADPCM_TAGS: [&[u8]; 2] = [b"\x02\0", b"\x11\0"];
    [b"fLaC", b"OggS", b"caff", b"\x1A\x45\xDF\xA3"]
        .iter()
        .any(|first| input.has(0, *first))
        || input.has(4, b"ftyp")
        || input.has(8, b"WAVEfmt ") && ADPCM_TAGS.iter().any(|tag| input.has(20, tag))
}

/// Phones keep photographs in the container of their videos.
pub(super) fn is_sound(input: &Input) -> bool {
    let is_photograph = [b"ftyphei", b"ftypmif", b"ftypavi"]
        .iter()
        .any(|brand| input.has(4, *brand));
    has_signature(input) && !is_photograph
}

/// MP3 and AAC have no signature that raw samples could not have too.
pub(super) fn is_likely(input: &Input, extension: &str) -> bool {
    input.has(0, b"ID3") || ["mp3", "aac", "flac", "ogg", "oga", "m4a", "mp4"].contains(&extension)
}

impl MediaSource for Reader {
    fn is_seekable(&self) -> bool {
        true
    }

    fn byte_len(&self) -> Option<u64> {
        Some(self.file.length_bytes())
    }
}

pub(super) struct Compressed {
    reader: Box<dyn FormatReader>,
    codec: Codec,
    track: u32,
    pub rate_hz: u32,
    pub channels: usize,
    pub length_frames: Option<u64>,
    decoded: Vec<f32>,
    /// Of the latest good packet, to stand in for a bad one.
    packet_frames: usize,
}

impl Compressed {
    pub fn open(input: Input) -> Result<Self> {
        ensure!(
            claims::are_credible(&input),
            "its header claims more than the file holds; record or copy it again"
        );
        let reader = input.reader_at(0);
        let in_order = || survive(|| Self::probe(Box::new(ReadOnlySource::new(input))));
        let Some(reader) = reader else {
            return in_order();
        };
        // A reader that can seek looks for an index at the end, which a file cut short lacks.
        survive(|| Self::probe(Box::new(reader))).or_else(|error| in_order().or(Err(error)))
    }

    fn probe(source: Box<dyn MediaSource>) -> Result<Self> {
        let stream = MediaSourceStream::new(source, Default::default());
        let reader = symphonia::default::get_probe()
            .probe(&Hint::new(), stream, Default::default(), Default::default())
            .map_err(|error| {
                anyhow!("cannot read it as audio ({error}); if it plays, {CONVERT}")
            })?;
        let (track, codec) = choose_track(reader.as_ref())?;
        let mut audio = Self {
            length_frames: track.num_frames,
            track: track.id,
            reader,
            codec,
            rate_hz: 0,
            channels: 0,
            decoded: Vec::new(),
            packet_frames: 0,
        };
        // Only a decoded packet tells the true rate and channels.
        ensure!(
            audio.decode_packet()?,
            "it holds no sound; record or copy it again"
        );
        Ok(audio)
    }

    /// Lossy coding would ruin IQ, so nobody uses it for that.
    pub fn is_lossless(&self) -> bool {
        self.codec.is_lossless()
    }

    pub fn read_interleaved(&mut self, frames: usize) -> Result<Vec<f32>> {
        let wanted = frames * self.channels;
        while self.decoded.len() < wanted && survive(|| self.decode_packet())? {}
        Ok(self
            .decoded
            .drain(..wanted.min(self.decoded.len()))
            .collect())
    }

    /// False at the end.
    fn decode_packet(&mut self) -> Result<bool> {
        let mut bad_packets = 0;
        while bad_packets < MOST_BAD_PACKETS {
            let packet = match self.reader.next_packet() {
                Ok(Some(packet)) if packet.track_id == self.track => packet,
                Ok(Some(_)) => continue,
                Ok(None) => return Ok(false),
                Err(Error::IoError(error)) if error.kind() == ErrorKind::UnexpectedEof => {
                    return Ok(false);
                }
                Err(Error::ResetRequired) => {
                    let (track, codec) = choose_track(self.reader.as_ref())?;
                    (self.track, self.codec) = (track.id, codec);
                    continue;
                }
                Err(Error::DecodeError(_)) => {
                    bad_packets += 1;
                    continue;
                }
                Err(error) => return Err(error).context("cannot read on"),
            };
            let Some(sound) = self.codec.decode(&packet) else {
                // Silence keeps the rows after the damage in their place.
                let length = self.decoded.len() + self.packet_frames * self.channels;
                self.decoded.resize(length, 0.0);
                bad_packets += 1;
                continue;
            };
            if !sound.interleaved.is_empty() {
                self.append(sound)?;
                return Ok(true);
            }
        }
        bail!("its sound is damaged; if it plays, {CONVERT}")
    }

    fn append(&mut self, sound: Sound) -> Result<()> {
        let Sound {
            interleaved,
            rate_hz,
            channels,
        } = sound;
        ensure!(
            (1..=MOST_CHANNELS).contains(&channels),
            "it has {channels} channels; export it with 1 to {MOST_CHANNELS}"
        );
        if self.channels == 0 {
            (self.rate_hz, self.channels) = (rate_hz, channels);
        }
        ensure!(
            rate_hz == self.rate_hz,
            "its sample rate changes on the way; {CONVERT}"
        );
        self.packet_frames = interleaved.len() / channels;
        for frame in interleaved.chunks_exact(channels) {
            self.decoded
                .extend(frame.iter().cycle().take(self.channels));
        }
        Ok(())
    }
}

fn choose_track(reader: &dyn FormatReader) -> Result<(&Track, Codec)> {
    let mut tracks = reader.tracks().iter();
    let playable =
        tracks.find_map(|track| Some((track, Codec::new(track.codec_params.as_ref()?.audio()?)?)));
    playable.with_context(|| {
        format!("it has no sound in a coding that sstvd knows; if it plays, {CONVERT}")
    })
}

/// Symphonia panics on some damaged files, which must not cost the other files.
fn survive<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_panic(AssertUnwindSafe(work))
        .unwrap_or_else(|| bail!("it is damaged; if it plays, {CONVERT}"))
}
