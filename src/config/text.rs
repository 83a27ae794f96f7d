//! Text files as editors and spreadsheets save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

const SETTINGS_LIMIT_MB: u64 = 1;

/// Reads a settings file; see [`decode_text`].
pub(crate) fn read_text(path: &Path) -> io::Result<String> {
    let bytes = read_limited(path, SETTINGS_LIMIT_MB)?;
    if encoding_of(&bytes) == WINDOWS_1252 {
        tracing::warn!("{path:?} is not UTF-8, so it is read as Windows-1252; save it as UTF-8");
    }
    Ok(decode_text(&bytes))
}

/// Reads a whole file, unless it is too large or could block for ever, as a pipe can.
pub(crate) fn read_limited(path: &Path, limit_mb: u64) -> io::Result<Vec<u8>> {
    let limit = limit_mb * 1_000_000;
    let metadata = path.metadata()?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a plain file"));
    }
    if metadata.len() > limit {
        return Err(io::Error::other(format!("it is larger than {limit_mb} MB")));
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(limit).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Decodes UTF-8, UTF-16 or Windows-1252, without any byte-order mark, and with `\n` for every line end.
pub(crate) fn decode_text(bytes: &[u8]) -> String {
    let text: String = match encoding_of(bytes) {
        // One stray byte must not garble the lines that are good UTF-8.
        legacy if legacy == WINDOWS_1252 => bytes
            .split_inclusive(|&byte| byte == b'\n')
            .map(|line| {
                str::from_utf8(line)
                    .map_or_else(|_| legacy.decode_without_bom_handling(line).0, Into::into)
            })
            .collect(),
        unicode => unicode.decode_without_bom_handling(bytes).0.into(),
    };
    // Joined files have marks in the middle too; DOS ends a file with Ctrl-Z.
    text.trim_end_matches(['\u{1a}', '\0'])
        .replace('\u{feff}', "")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

fn encoding_of(bytes: &[u8]) -> &'static Encoding {
    match (Encoding::for_bom(bytes), bytes) {
        (Some((marked, _)), _) => marked,
        (None, [1..=255, 0, 1..=255, 0, ..]) => UTF_16LE,
        (None, [0, 1..=255, 0, 1..=255, ..]) => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}
