//! WAV, RF64 and Wave64, as recorders really leave them.

use std::io::{self, Read, Take};

use anyhow::{Context, Result, bail, ensure};
use chrono::{DateTime, NaiveDate, Utc};

use super::input::Input;
use super::pcm::{Encoding, Layout, Pcm};
use super::{Content, Facts, MOST_CHANNELS};

const RIFF_HEADER_BYTES: u64 = 12;
const CHUNK_HEADER_BYTES: u64 = 8;
/// Leaves room for cover art, and ends a header that goes on for ever.
const MOST_HEADER_BYTES: u64 = 64 << 20;
const MOST_CHUNKS: usize = 1_000;
/// All that is needed of any chunk lies within this.
const USEFUL_CHUNK_BYTES: usize = 40;

const INTEGER: u16 = 1;
const FLOAT: u16 = 3;
const A_LAW: u16 = 6;
const MU_LAW: u16 = 7;
const EXTENSIBLE: u16 = 0xFFFE;

pub(super) fn is_wav(input: &Input) -> bool {
    [b"RIFF", b"RF64", b"BW64"]
        .iter()
        .any(|form| input.has(0, *form))
        && input.has(8, b"WAVE")
}

/// Reads the header, without seeking, and leaves the input at the first sample.
pub(super) fn open(mut input: Input) -> Result<(Pcm, Facts)> {
    input.skip(RIFF_HEADER_BYTES)?;
    let mut position = RIFF_HEADER_BYTES;
    let mut layout = None;
    let mut long_size = None;
    let mut is_from_kiwisdr = false;
    let mut facts = Facts::default();
    for _ in 0..MOST_CHUNKS {
        let (id, size, header_bytes) = read_chunk_header(&mut input)
            .context("this WAV file ends before its first sample; record or copy it again")?;
        position += header_bytes;
        if &id == b"data" {
            let layout = layout
                .context("this WAV file has no format before its samples; export it again")?;
            if is_from_kiwisdr {
                let length_bytes = input.length_bytes;
                let chunks = DataChunks(input.take(size.into()));
                return Ok((Pcm::new(chunks, layout, length_bytes), facts));
            }
            let claimed = long_size
                .filter(|_| size == u32::MAX)
                .unwrap_or(size.into());
            let length_bytes = true_length(&input, position, claimed);
            return Ok((Pcm::new(input, layout, length_bytes), facts));
        }
        position += u64::from(size);
        ensure!(
            position
                <= input
                    .length_bytes
                    .unwrap_or(u64::MAX)
                    .min(MOST_HEADER_BYTES),
            "this WAV file's \"{}\" chunk claims {size} bytes, so it is damaged; export it again",
            id.escape_ascii()
        );
        let chunk = Chunk::read(&mut input, size)?;
        match &id {
            b"fmt " => {
                layout = Some(chunk.layout()?);
                facts.rate_hz = Some(chunk.u32(4).into());
            }
            b"ds64" => long_size = Some(u64::from(chunk.u32(8)) | u64::from(chunk.u32(12)) << 32),
            b"kiwi" => (is_from_kiwisdr, facts.content) = (true, Some(Content::Iq)),
            b"auxi" => {
                // Some programs put XML here instead, which gives no sensible time.
                facts.start = chunk.windows_time();
                let centre_hz = facts.start.map(|_| f64::from(chunk.u32(32)));
                facts.centre_hz = centre_hz.filter(|hz| *hz > 0.0);
            }
            _ => {}
        }
    }
    bail!("this WAV file has no samples in its first {MOST_CHUNKS} chunks; export it again")
}

/// The samples of every data chunk in turn: a KiwiSDR starts one after each time stamp.
struct DataChunks(Take<Input>);

impl Read for DataChunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.0.limit() == 0 {
            match read_chunk_header(self.0.get_mut()) {
                Ok((id, size, _)) if &id == b"data" => self.0.set_limit(size.into()),
                Ok((_, size, _)) => self.0.get_mut().skip(size.into())?,
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(0),
                Err(error) => return Err(error),
            }
        }
        self.0.read(buffer)
    }
}

pub(super) fn is_wave64(input: &Input) -> bool {
    input.has(0, b"riff\x2E\x91\xCF\x11")
}

/// Its chunks are WAV's, but each has a 16-byte ID and a 64-bit size, and is padded to 8 bytes.
pub(super) fn open_wave64(mut input: Input) -> Result<(Pcm, Facts)> {
    const FIRST_CHUNK_BYTES: u64 = 40;
    const DAMAGED: &str = "this Wave64 file's header is damaged; export it again";
    input.skip(FIRST_CHUNK_BYTES)?;
    let mut format: Option<Chunk> = None;
    for _ in 0..MOST_CHUNKS {
        let mut header = [[0; 8]; 3];
        input
            .read_exact(header.as_flattened_mut())
            .context(DAMAGED)?;
        let size = u64::from_le_bytes(header[2]).saturating_sub(size_of_val(&header) as u64);
        if header[0].starts_with(b"data") {
            let format = format.context(DAMAGED)?;
            let facts = Facts {
                rate_hz: Some(format.u32(4).into()),
                ..Facts::default()
            };
            // A recorder that was cut off leaves no size.
            let length_bytes =
                (input.length_bytes).map(|all| if size > 0 { size.min(all) } else { all });
            return Ok((Pcm::new(input, format.layout()?, length_bytes), facts));
        }
        ensure!(size < MOST_HEADER_BYTES, DAMAGED);
        let chunk = Chunk::read(&mut input, size.next_multiple_of(8) as u32)?;
        if header[0].starts_with(b"fmt ") {
            format = Some(chunk);
        }
    }
    bail!(DAMAGED)
}

/// Gives the ID, the size and the bytes read. A chunk of odd size should be followed by a zero,
/// but not every program writes it.
fn read_chunk_header(input: &mut Input) -> io::Result<([u8; 4], u32, u64)> {
    let mut header = [[0; 4]; 2];
    let bytes = header.as_flattened_mut();
    input.read_exact(bytes)?;
    let is_padded = bytes[0] <= b' ';
    if is_padded {
        bytes.rotate_left(1);
        input.read_exact(&mut bytes[7..])?;
    }
    let [id, size] = header;
    Ok((
        id,
        u32::from_le_bytes(size),
        CHUNK_HEADER_BYTES + u64::from(is_padded),
    ))
}

/// The claimed size is often zero, overflowed or out of date. It is believed only where another
/// chunk really starts there; otherwise the samples last to the end.
fn true_length(input: &Input, start: u64, claimed: u64) -> Option<u64> {
    let file_bytes = input.length_bytes?;
    let available = file_bytes.saturating_sub(start);
    if claimed >= available {
        return Some(available);
    }
    let is_chunk_at = |offset: u64| {
        input
            .peek::<8>(offset)
            .is_some_and(|[id @ .., a, b, c, d]| {
                let end = offset + CHUNK_HEADER_BYTES + u64::from(u32::from_le_bytes([a, b, c, d]));
                let is_name = id
                    .iter()
                    .all(|byte| byte.is_ascii_graphic() || *byte == b' ');
                is_name && end <= file_bytes
            })
    };
    let end = start + claimed;
    let is_right =
        available - claimed == claimed % 2 || is_chunk_at(end) || is_chunk_at(end + claimed % 2);
    Some(if is_right { claimed } else { available })
}

/// The start of a chunk, with zeros where it is shorter.
struct Chunk([u8; USEFUL_CHUNK_BYTES]);

impl Chunk {
    fn read(input: &mut Input, size: u32) -> Result<Self> {
        let mut bytes = [0; USEFUL_CHUNK_BYTES];
        let useful = USEFUL_CHUNK_BYTES.min(size as usize);
        input
            .read_exact(&mut bytes[..useful])
            .context("this WAV file ends in its header")?;
        input.skip(u64::from(size) - useful as u64)?;
        Ok(Self(bytes))
    }

    fn u16(&self, offset: usize) -> u16 {
        u16::from_le_bytes([self.0[offset], self.0[offset + 1]])
    }

    fn u32(&self, offset: usize) -> u32 {
        u32::from(self.u16(offset)) | u32::from(self.u16(offset + 2)) << 16
    }

    fn layout(&self) -> Result<Layout> {
        let channels = usize::from(self.u16(2));
        ensure!(
            (1..=MOST_CHANNELS).contains(&channels),
            "its header claims {channels} channels; export it with 1 to {MOST_CHANNELS}"
        );
        let tag = match self.u16(0) {
            EXTENSIBLE => self.u16(24),
            tag => tag,
        };
        let bits = self.u16(14);
        // 24 bits may sit in 4 bytes, which only the size of a frame shows.
        let is_widened = bits == 24 && usize::from(self.u16(12)) == 4 * channels;
        let encoding = match (tag, bits.div_ceil(8)) {
            (INTEGER, 1) => Encoding::U8,
            (INTEGER, 2) => Encoding::I16,
            (INTEGER, 3) if !is_widened => Encoding::I24,
            (INTEGER, 3 | 4) => Encoding::I32,
            (FLOAT, 4) => Encoding::F32,
            (FLOAT, 8) => Encoding::F64,
            (A_LAW, 1) => Encoding::ALaw,
            (MU_LAW, 1) => Encoding::MuLaw,
            _ => bail!(
                "WAV encoding {tag} with {bits} bits is not supported; convert it to 16-bit PCM"
            ),
        };
        Ok(Layout::little_endian(encoding, channels))
    }

    fn windows_time(&self) -> Option<DateTime<Utc>> {
        let [year, month, _weekday, day, hour, minute, second, milli] =
            std::array::from_fn(|field| u32::from(self.u16(2 * field)));
        let date = NaiveDate::from_ymd_opt(year as i32, month, day)?;
        let time = date.and_hms_milli_opt(hour, minute, second, milli)?;
        (1970..2200).contains(&year).then(|| time.and_utc())
    }
}

/// A whole file of mono 16-bit audio.
pub fn wav_bytes(rate_hz: u32, samples: &[i16]) -> Vec<u8> {
    let data_bytes = u32::try_from(size_of_val(samples)).unwrap_or(u32::MAX);
    let format: [&[u8]; 6] = [
        &INTEGER.to_le_bytes(),
        &1_u16.to_le_bytes(),
        &rate_hz.to_le_bytes(),
        &(2 * rate_hz).to_le_bytes(),
        &2_u16.to_le_bytes(),
        &16_u16.to_le_bytes(),
    ];
    let header: [&[u8]; 7] = [
        b"RIFF",
        &data_bytes.saturating_add(36).to_le_bytes(),
        b"WAVEfmt ",
        &16_u32.to_le_bytes(),
        &format.concat(),
        b"data",
        &data_bytes.to_le_bytes(),
    ];
    let data = samples.iter().flat_map(|sample| sample.to_le_bytes());
    header.concat().into_iter().chain(data).collect()
}
