//! Pictures in the forms in which the page shows, keeps and saves them.

use anyhow::Result;
use chrono::DateTime;
use serde::Deserialize;
use serde_json::{Value, json};
use sstv::Picture;

use super::{host, zip};

/// What the page knows of a picture, and the decoder does not.
#[derive(Deserialize)]
pub(super) struct Label {
    stem: String,
    start_ms: Option<i64>,
    satellite: Option<String>,
}

pub(super) fn report_all(pictures: &[Picture]) -> Result<()> {
    for picture in pictures {
        let message = json!({ "kind": "picture", "figures": figures(picture) });
        host::report(message, &[&png(picture)?, &picture.to_measured()]);
    }
    Ok(())
}

pub(super) fn report_preview(preview: Option<&Picture>, to_keep: bool) -> Result<()> {
    let message = json!({ "kind": "preview", "figures": preview.map(figures) });
    match preview {
        Some(picture) if to_keep => {
            let parts = [&png(picture)?[..], &picture.to_measured(), &picture.rgb];
            host::report(message, &parts);
        }
        Some(picture) => host::report(message, &[&picture.rgb]),
        None => host::report(message, &[]),
    }
    Ok(())
}

/// A ZIP of the three files that a picture has in an archive.
pub(super) fn pack(png: &[u8], measured: &[u8], label: Label) -> Result<Vec<u8>> {
    let mut picture = Picture::from_measured(measured)?;
    picture.start = label.start_ms.and_then(DateTime::from_timestamp_millis);
    picture.satellite = label.satellite;
    let name = |extension| format!("{}.{extension}", label.stem);
    Ok(zip::pack(&[
        (name("png"), png),
        (name("json"), picture.to_json().as_bytes()),
        (name("measured"), &picture.to_measured()),
    ]))
}

fn figures(picture: &Picture) -> Value {
    json!({
        "mode": picture.mode.id(),
        "mode_name": picture.mode.name(),
        "width": picture.mode.width(),
        "height": picture.mode.height(),
        "duration_s": picture.mode.duration_s(),
        "offset_s": picture.offset_s,
        "rows_received": picture.rows_received,
        "fsk_id": picture.fsk_id,
        "cnr_db": picture.cnr_db,
        "tone_offset_hz": picture.tone_offset_hz,
    })
}

/// Not through a canvas, whose pixels some browsers change to foil fingerprinting.
fn png(picture: &Picture) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, picture.mode.width(), picture.mode.height());
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    encoder.write_header()?.write_image_data(&picture.rgb)?;
    Ok(bytes)
}
