//! A look at the sizes that a file claims, before Symphonia reads them.
//!
//! It reserves memory for as much as is claimed, and failing that aborts the process.

use std::ops::Range;

use chrono::{DateTime, Utc};

use super::input::Input;

/// The boxes of an M4A file that lead to the tables, outermost first.
const WAY_IN: [&[u8; 4]; 5] = [b"moov", b"trak", b"mdia", b"minf", b"stbl"];
const LEAST_ENTRY_BYTES: u64 = 4;

/// So much can be set aside anywhere.
const HARMLESS_BYTES: u64 = 64 << 20;
const MOST_PACKET_FRAMES: u32 = 1 << 16;

/// False if it claims more than the file could hold. A pipe cannot be judged.
pub(super) fn are_credible(input: &Input) -> bool {
    input.length_bytes.is_none_or(|file_bytes| {
        if input.has(4, b"ftyp") {
            are_tables_credible(input, 0..file_bytes, &WAY_IN)
        } else if input.has(0, b"caff") {
            is_caf_credible(input, file_bytes)
        } else if input.has(8, b"WAVE") {
            let claimed = input.peek(4).map_or(0, u32::from_le_bytes);
            u64::from(claimed) <= file_bytes + HARMLESS_BYTES
        } else {
            true
        }
    })
}

/// After eight bytes come chunks, each with a name and a 64-bit size.
fn is_caf_credible(input: &Input, file_bytes: u64) -> bool {
    let mut start = 8;
    while let Some([a, b, c, d, size @ ..]) = input.peek::<12>(start) {
        let (size, body) = (u64::from_be_bytes(size), start + 12);
        let is_credible = match &[a, b, c, d] {
            b"desc" => input.peek(body + 20).map_or(0, u32::from_be_bytes) <= MOST_PACKET_FRAMES,
            b"kuki" => size <= file_bytes,
            b"pakt" => input.peek(body).map_or(0, u64::from_be_bytes) <= file_bytes,
            _ => true,
        };
        if !is_credible {
            return false;
        }
        start = body.saturating_add(size).min(file_bytes);
    }
    true
}

fn are_tables_credible(input: &Input, mut boxes: Range<u64>, way_in: &[&[u8; 4]]) -> bool {
    let number_at = |offset| input.peek(offset).map_or(0, u32::from_be_bytes);
    while let Some((name, body)) = next_box(input, &mut boxes) {
        let entries = match (&name, way_in) {
            (name, [next, rest @ ..]) if name == *next => {
                match are_tables_credible(input, body, rest) {
                    true => 0,
                    false => return false,
                }
            }
            (b"stts" | b"stsc" | b"stco" | b"co64", []) => number_at(body.start + 4),
            // Samples that all have one size need no entries.
            (b"stsz", []) if number_at(body.start + 4) == 0 => number_at(body.start + 8),
            _ => 0,
        };
        if Some(u64::from(entries) * LEAST_ENTRY_BYTES) > input.length_bytes {
            return false;
        }
    }
    true
}

/// When an MP4, MOV or 3GP file says that it was made.
pub(super) fn creation_time(input: &Input) -> Option<DateTime<Utc>> {
    const FROM_1904_TO_1970_S: i64 = 2_082_844_800;
    let mut boxes = 0..input.length_bytes.filter(|_| input.has(4, b"ftyp"))?;
    for wanted in [b"moov", b"mvhd"] {
        boxes = std::iter::from_fn(|| next_box(input, &mut boxes))
            .find(|(name, _)| name == wanted)?
            .1;
    }
    let seconds = match input.peek(boxes.start)? {
        [0] => u32::from_be_bytes(input.peek(boxes.start + 4)?).into(),
        _ => i64::from_be_bytes(input.peek(boxes.start + 4)?),
    };
    let seconds = seconds
        .checked_sub(FROM_1904_TO_1970_S)
        .filter(|&seconds| seconds > 0);
    DateTime::from_timestamp(seconds?, 0)
}

/// Takes the first box off `boxes`, and gives its name and where its body lies.
fn next_box(input: &Input, boxes: &mut Range<u64>) -> Option<([u8; 4], Range<u64>)> {
    let start = boxes.next()?;
    let [a, b, c, d, name @ ..] = input.peek::<8>(start)?;
    let (header_bytes, size) = match u32::from_be_bytes([a, b, c, d]) {
        0 => (8, u64::MAX),
        1 => (16, u64::from_be_bytes(input.peek(start + 8)?)),
        size => (8, size.into()),
    };
    boxes.start = start.saturating_add(size.max(header_bytes)).min(boxes.end);
    Some((name, start + header_bytes..boxes.start))
}
