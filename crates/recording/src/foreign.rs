//! Files that are refused, and what to do with each.

use super::compressed::CONVERT;
use super::input::Input;

const UNPACK: &str = "unpack it first";
const ENCODE: &str = "sstvd encode turns a picture into sound";

/// Where the signature stands, the signature, what it shows, and the fix.
const KINDS: [(usize, &[u8], &str, &str); 10] = [
    (0, b"#!AMR", "AMR sound", CONVERT),
    (0, b"\x30\x26\xB2\x75\x8E\x66", "Windows Media", CONVERT),
    (0, b"wvpk", "WavPack sound", CONVERT),
    (8, b"AVI LIST", "an AVI video", CONVERT),
    (0, b"PK\x03\x04", "a ZIP archive", UNPACK),
    (0, b"\x1F\x8B\x08", "a gzip archive", UNPACK),
    (0, b"\x28\xB5\x2F\xFD", "a Zstandard archive", UNPACK),
    (0, b"\x89PNG", "a PNG picture", ENCODE),
    (0, b"\xFF\xD8\xFF", "a JPEG picture", ENCODE),
    (0, b"GIF8", "a GIF picture", ENCODE),
];

pub(super) fn advice(input: &Input) -> Option<String> {
    let (.., name, fix) = KINDS.iter().find(|(at, bytes, ..)| input.has(*at, bytes))?;
    Some(format!(
        "this is {name}; {fix}. Raw samples that only begin like it need --format"
    ))
}
