//! A look at an M4A file's tables before Symphonia reads them.
//!
//! It reserves memory for as many entries as a table claims, and failing that aborts the process.

use std::ops::Range;

use super::input::Input;

/// The boxes that lead to the tables, outermost first.
const WAY_IN: [&[u8; 4]; 5] = [b"moov", b"trak", b"mdia", b"minf", b"stbl"];
const LEAST_ENTRY_BYTES: u64 = 4;

/// False if a table claims more entries than the file could hold.
pub(super) fn has_credible_tables(input: &Input) -> bool {
    input
        .length_bytes
        .is_none_or(|file_bytes| are_credible(input, 0..file_bytes, &WAY_IN))
}

fn are_credible(input: &Input, mut boxes: Range<u64>, way_in: &[&[u8; 4]]) -> bool {
    let number_at = |offset| input.peek(offset).map_or(0, u32::from_be_bytes);
    while let Some((name, body)) = next_box(input, &mut boxes) {
        let entries = match (&name, way_in) {
            (name, [next, rest @ ..]) if name == *next => match are_credible(input, body, rest) {
                true => 0,
                false => return false,
            },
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
