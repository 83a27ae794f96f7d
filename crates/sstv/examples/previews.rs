//! Shows how far a picture has come, after each second of its sound.

use sstvd_sstv::{Decoder, Encoder, Mode};

const RATE_HZ: u32 = 8_000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mode: Mode = "robot36".parse()?;
    let orange = [240, 140, 20].repeat((mode.width() * mode.height()) as usize);
    let audio: Vec<f32> = Encoder::new(mode, &orange, RATE_HZ)?.collect();

    let mut decoder = Decoder::builder().mode(mode).audio(RATE_HZ)?;
    let (mut pictures, mut rows) = (Vec::new(), Vec::new());
    for second in audio.chunks(RATE_HZ as usize) {
        pictures.extend(decoder.push(second));
        if let Some(preview) = decoder.preview() {
            // A program with a screen would draw `preview.rgb` here.
            println!("{} of {} rows", preview.rows_received, mode.height());
            rows.push(preview.rows_received);
        }
    }
    pictures.extend(decoder.finish());

    assert!(rows.len() > 20 && rows.is_sorted());
    assert!(pictures.first().ok_or("no picture")?.complete);
    Ok(())
}
