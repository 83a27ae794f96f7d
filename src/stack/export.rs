//! Reads pictures for exports, and names their owner in the metadata of what is made of them.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use image::codecs::jpeg::JpegEncoder;
use image::{DynamicImage, ImageEncoder, ImageReader, Limits, RgbImage};
use png::text_metadata::{EncodableTextChunk, TEXtChunk};

pub const MAX_SIDE_PIXELS: u32 = 8192;
/// The signature, and the start of the header chunk, which always comes first.
const PNG_START: &[u8] = b"\x89PNG\r\n\x1a\n\0\0\0\x0dIHDR";
const PNG_END: &[u8; 8] = b"IEND\xae\x42\x60\x82";
const PNG_HEADER_BYTES: usize = 33;

pub fn open_picture(path: &Path) -> Result<DynamicImage> {
    let open = || -> Result<DynamicImage> {
        let mut reader = ImageReader::open(path)?.with_guessed_format()?;
        let mut limits = Limits::default();
        (limits.max_image_width, limits.max_image_height) =
            (Some(MAX_SIDE_PIXELS), Some(MAX_SIDE_PIXELS));
        reader.limits(limits);
        Ok(reader.decode()?)
    };
    open().with_context(|| {
        format!(
            "cannot read {} as a PNG, JPEG or GIF of at most {MAX_SIDE_PIXELS} pixels a side",
            path.display()
        )
    })
}

/// A quick test for a picture that was cut short.
pub fn has_end(path: &Path) -> bool {
    let end = |file: File| {
        let (mut end, bytes) = ([0; PNG_END.len()], file.metadata().ok()?.len());
        let at = bytes.checked_sub(PNG_END.len() as u64)?;
        file.read_exact_at(&mut end, at).ok().map(|()| end)
    };
    File::open(path).ok().and_then(end).as_ref() == Some(PNG_END)
}

pub(super) fn is_png(bytes: &[u8]) -> bool {
    bytes.starts_with(PNG_START) && bytes.len() > PNG_HEADER_BYTES
}

/// Adds the callsign as the text `Author`, and changes no other byte.
pub fn png_with_author(mut png: Vec<u8>, callsign: Option<&str>) -> Result<Vec<u8>> {
    if let Some(callsign) = callsign {
        ensure!(is_png(&png), "it is not a PNG");
        let rest = png.split_off(PNG_HEADER_BYTES);
        TEXtChunk::new("Author", callsign).encode(&mut png)?;
        png.extend(rest);
    }
    Ok(png)
}

/// With the callsign as Exif's `Artist`.
pub(super) fn jpeg(picture: &RgbImage, quality: u8, callsign: Option<&str>) -> Result<Vec<u8>> {
    let mut jpeg = Vec::new();
    let mut encoder = JpegEncoder::new_with_quality(&mut jpeg, quality);
    if let Some(callsign) = callsign {
        encoder.set_exif_metadata(exif_artist(callsign))?;
    }
    encoder.encode_image(picture)?;
    Ok(jpeg)
}

/// A big-endian TIFF header, and one directory of one ASCII field.
fn exif_artist(text: &str) -> Vec<u8> {
    const UP_TO_THE_LENGTH: &[u8] = b"MM\0\x2a\0\0\0\x08\0\x01\x01\x3b\0\x02";
    const AFTER_THE_DIRECTORY: u32 = 26;
    let mut text = [text.as_bytes(), b"\0"].concat();
    let length = (text.len() as u32).to_be_bytes();
    // Text that fits takes the place of its offset.
    let mut value = match text.len() <= 4 {
        true => std::mem::take(&mut text),
        false => AFTER_THE_DIRECTORY.to_be_bytes().into(),
    };
    value.resize(4, 0);
    [UP_TO_THE_LENGTH, &length, &value, &[0; 4], &text].concat()
}
