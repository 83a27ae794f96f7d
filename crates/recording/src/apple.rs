//! Uncompressed AIFF and CAF, also where the recorder never came back to write their sizes.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};

use super::compressed::CONVERT;
use super::input::Input;
use super::pcm::{Encoding, Layout, Pcm};
use super::{Facts, MOST_CHANNELS};

const DAMAGED: &str = "its header is damaged or cut short; record or copy it again";
const MOST_CHUNKS: usize = 1_000;
/// Leaves room for cover art, and ends a header that goes on for ever.
const MOST_CHUNK_BYTES: u64 = 64 << 20;
/// A CAF file begins with its description, and that has the coding's name here.
const CAF_CODING_OFFSET: usize = 28;

struct Format {
    layout: Layout,
    rate_hz: f64,
}

pub(super) fn is_aiff(input: &Input) -> bool {
    input.has(0, b"FORM") && input.has(8, b"AIF")
}

pub(super) fn is_plain_caf(input: &Input) -> bool {
    let is_coded_as = |coding: &&[u8; 4]| input.has(CAF_CODING_OFFSET, *coding);
    input.has(0, b"caff") && [b"lpcm", b"ulaw", b"alaw"].iter().any(is_coded_as)
}

pub(super) fn open_aiff(mut input: Input) -> Result<(Pcm, Facts)> {
    input.skip(8)?;
    let form = read::<4>(&mut input)?;
    let (mut position, mut format) = (12, None);
    for _ in 0..MOST_CHUNKS {
        let header = read::<8>(&mut input)?;
        let size = number(&header[4..]);
        let padded = size.next_multiple_of(2);
        position += 8;
        if header.starts_with(b"SSND") {
            let lead = 8 + number(&read::<8>(&mut input)?[..4]);
            input.skip(lead - 8)?;
            // Some programs put the description after the samples.
            let later = input.peek::<30>(position + padded);
            let later = later.filter(|chunk| chunk.starts_with(b"COMM"));
            let format = match (format, later) {
                (Some(format), _) => format,
                (None, chunk) => aiff_format(&chunk.context(DAMAGED)?[8..], &form)?,
            };
            return samples(input, format, position + lead, size.saturating_sub(lead));
        }
        let body = read_body(&mut input, padded)?;
        position += padded;
        if header.starts_with(b"COMM") {
            format = Some(aiff_format(&body, &form)?);
        }
    }
    bail!(DAMAGED)
}

fn aiff_format(body: &[u8], form: &[u8; 4]) -> Result<Format> {
    let field = |range| body.get(range).context(DAMAGED);
    let (channels, bits) = (number(field(0..2)?), number(field(6..8)?));
    // An 80-bit float: a biased exponent, and a mantissa with its point after the first bit.
    let exponent = number(field(8..10)?) as i32 - 16_383 - 63;
    let rate_hz = number(field(10..18)?) as f64 * 2_f64.powi(exponent);
    let coding = match form {
        b"AIFC" => field(18..22)?.to_ascii_lowercase(),
        _ => b"none".to_vec(),
    };
    let encoding = match &coding[..] {
        b"none" | b"twos" | b"sowt" | b"in24" | b"in32" => integer(bits)?,
        b"raw " => Encoding::U8,
        b"fl32" => Encoding::F32,
        b"fl64" => Encoding::F64,
        b"ulaw" => Encoding::MuLaw,
        b"alaw" => Encoding::ALaw,
        _ => bail!("sstvd does not know its coding; {CONVERT}"),
    };
    let layout = Layout {
        encoding,
        is_big_endian: coding != b"sowt",
        channels: channels as usize,
    };
    Ok(Format { layout, rate_hz })
}

pub(super) fn open_caf(mut input: Input) -> Result<(Pcm, Facts)> {
    input.skip(8)?;
    let (mut position, mut format) = (8, None);
    for _ in 0..MOST_CHUNKS {
        let header = read::<12>(&mut input)?;
        let size = number(&header[4..]);
        position += 12;
        if header.starts_with(b"data") {
            // The samples follow a count of edits.
            input.skip(4)?;
            let format = format.context(DAMAGED)?;
            return samples(input, format, position + 4, size.saturating_sub(4));
        }
        let body = read_body(&mut input, size)?;
        position += size;
        if header.starts_with(b"desc") {
            format = Some(caf_format(&body)?);
        }
    }
    bail!(DAMAGED)
}

fn caf_format(body: &[u8]) -> Result<Format> {
    const FLOAT: u64 = 1;
    const LITTLE_ENDIAN: u64 = 2;
    let field = |range| body.get(range).map(number).context(DAMAGED);
    let (flags, frame_bytes, channels) = (field(12..16)?, field(16..20)?, field(24..28)?);
    // Samples with fewer bits than their room stand at its top.
    let bits = 8 * frame_bytes.checked_div(channels).context(DAMAGED)?;
    let encoding = match (flags & FLOAT, bits) {
        _ if body[8..].starts_with(b"ulaw") => Encoding::MuLaw,
        _ if body[8..].starts_with(b"alaw") => Encoding::ALaw,
        (0, _) => integer(bits)?,
        (_, 32) => Encoding::F32,
        (_, 64) => Encoding::F64,
        _ => bail!(DAMAGED),
    };
    let layout = Layout {
        encoding,
        is_big_endian: flags & LITTLE_ENDIAN == 0,
        channels: channels as usize,
    };
    let rate_hz = f64::from_bits(field(0..8)?);
    Ok(Format { layout, rate_hz })
}

/// A size of 0, or one beyond the file's end, means all that follows.
fn samples(input: Input, format: Format, start: u64, claimed: u64) -> Result<(Pcm, Facts)> {
    let channels = format.layout.channels;
    ensure!(
        (1..=MOST_CHANNELS).contains(&channels),
        "it has {channels} channels; export it with 1 to {MOST_CHANNELS}"
    );
    let claimed = if claimed > 0 { claimed } else { u64::MAX };
    let length_bytes = (input.length_bytes).map(|all| all.saturating_sub(start).min(claimed));
    let facts = Facts {
        rate_hz: Some(format.rate_hz),
        ..Facts::default()
    };
    Ok((Pcm::new(input, format.layout, length_bytes), facts))
}

fn integer(bits: u64) -> Result<Encoding> {
    Ok(match bits.div_ceil(8) {
        1 => Encoding::I8,
        2 => Encoding::I16,
        3 => Encoding::I24,
        4 => Encoding::I32,
        _ => bail!("it has samples of {bits} bits; {CONVERT}"),
    })
}

fn number(big_endian: &[u8]) -> u64 {
    let digits = big_endian.iter();
    digits.fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn read<const N: usize>(input: &mut Input) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).context(DAMAGED)?;
    Ok(bytes)
}

fn read_body(input: &mut Input, size: u64) -> Result<Vec<u8>> {
    ensure!(size <= MOST_CHUNK_BYTES, DAMAGED);
    let mut body = Vec::new();
    input.take(size).read_to_end(&mut body)?;
    Ok(body)
}
