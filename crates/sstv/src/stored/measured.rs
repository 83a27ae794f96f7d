//! The `.measured` file: a picture's record with its unsmoothed levels and their weights.

use std::io::{Read, Write};

use anyhow::{Context, Result, ensure};
use flate2::Compression;
use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;

use super::{FORMAT, PictureRecord, check_format, parse_json};
use crate::{Measurements, Plane};

const MAGIC: &[u8; 8] = b"SSTVMEAS";
/// Weights are kept as logarithms, to within 9 %, over 19 decades.
const WEIGHT_STEPS_PER_OCTAVE: f32 = 4.0;
const CUT_SHORT: &str = "it is cut short";

pub fn encode(record: &PictureRecord, measurements: &Measurements) -> Result<Vec<u8>> {
    encode_at(Compression::new(3), record, measurements)
}

/// For a file that is replaced within seconds.
pub fn encode_fast(record: &PictureRecord, measurements: &Measurements) -> Result<Vec<u8>> {
    encode_at(Compression::fast(), record, measurements)
}

fn encode_at(
    compression: Compression,
    record: &PictureRecord,
    measurements: &Measurements,
) -> Result<Vec<u8>> {
    let json = serde_json::to_vec(record)?;
    let length = json.len() as u32;
    let head = [
        MAGIC,
        &FORMAT.to_le_bytes()[..],
        &length.to_le_bytes(),
        &json,
    ]
    .concat();
    let mut packer = ZlibEncoder::new(head, compression);
    for plane in &measurements.planes {
        packer.write_all(&pack(plane))?;
    }
    Ok(packer.finish()?)
}

pub fn decode(bytes: &[u8]) -> Result<(PictureRecord, Measurements)> {
    let rest = bytes.strip_prefix(MAGIC);
    let mut rest = rest.context("it is not a file of sstvd's measurements")?;
    check_format(u32::from_le_bytes(take(&mut rest)?))?;
    let length = u32::from_le_bytes(take(&mut rest)?) as usize;
    let (json, packed) = rest.split_at_checked(length).context(CUT_SHORT)?;
    let record: PictureRecord = parse_json(json)?;
    let mut measurements = Measurements::blank(record.mode);
    let mut unpacker = ZlibDecoder::new(packed);
    for plane in &mut measurements.planes {
        unpack(&mut unpacker, plane)?;
    }
    // Reading on to the end verifies the checksum.
    ensure!(unpacker.read(&mut [0])? == 0, "it is too long for its mode");
    Ok((record, measurements))
}

/// Equal for equal measurements, and all but never for others.
pub fn fingerprint(measurements: &Measurements) -> u64 {
    let (mut levels, mut weights) = (flate2::Crc::new(), flate2::Crc::new());
    for plane in &measurements.planes {
        levels.update(bytemuck::cast_slice(&plane.level));
        weights.update(bytemuck::cast_slice(&plane.weight));
    }
    u64::from(levels.sum()) << 32 | u64::from(weights.sum())
}

/// Size, greatest weight, then all low bytes, all high bytes and all weights: like with like packs best.
fn pack(plane: &Plane) -> Vec<u8> {
    let usable = |weight: f32, level: f32| weight > 0.0 && weight.is_finite() && level.is_finite();
    let samples = || {
        let pairs = plane.level.iter().zip(&plane.weight).enumerate();
        pairs.filter(|&(_, (&level, &weight))| usable(weight, level))
    };
    let greatest = samples().fold(0.0, |most: f32, (_, (_, weight))| most.max(*weight));
    let mut bytes = Vec::new();
    bytes.extend((plane.width as u16).to_le_bytes());
    bytes.extend((plane.height as u16).to_le_bytes());
    bytes.extend(greatest.to_le_bytes());
    let (head, count) = (bytes.len(), plane.level.len());
    bytes.resize(head + 3 * count, 0);
    let body = &mut bytes[head..];
    // The pixels of one millisecond share their weight, which saves most of the logarithms.
    let mut coded = (0.0, 0);
    for (at, (level, &weight)) in samples() {
        if weight != coded.0 {
            let code = 255.0 + WEIGHT_STEPS_PER_OCTAVE * (weight / greatest).log2();
            coded = (weight, code.round().max(1.0) as u8);
        }
        [body[at], body[count + at]] = (level.round() as i16).to_le_bytes();
        body[2 * count + at] = coded.1;
    }
    bytes
}

fn unpack(source: &mut impl Read, plane: &mut Plane) -> Result<()> {
    let width = usize::from(u16::from_le_bytes(take(source)?));
    let height = usize::from(u16::from_le_bytes(take(source)?));
    let greatest = f32::from_le_bytes(take(source)?);
    ensure!(
        (width, height) == (plane.width, plane.height) && (0.0..=f32::MAX).contains(&greatest),
        "its planes do not fit its mode"
    );
    let count = width * height;
    let mut bytes = vec![0; 3 * count];
    source.read_exact(&mut bytes).context("it is damaged")?;
    let weights: [f32; 256] = std::array::from_fn(|code| match code {
        0 => 0.0,
        _ => greatest * ((code as f32 - 255.0) / WEIGHT_STEPS_PER_OCTAVE).exp2(),
    });
    for at in 0..count {
        plane.level[at] = f32::from(i16::from_le_bytes([bytes[at], bytes[count + at]]));
        plane.weight[at] = weights[usize::from(bytes[2 * count + at])];
    }
    Ok(())
}

fn take<const N: usize>(source: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    source.read_exact(&mut bytes).context(CUT_SHORT)?;
    Ok(bytes)
}
