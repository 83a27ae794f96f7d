//! Sends a picture as audio and gets it back, with this crate alone.

use sstvd_sstv::{Decoder, Encoder, Mode};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mode: Mode = "robot36".parse()?;
    let orange = [240, 140, 20].repeat((mode.width() * mode.height()) as usize);
    let audio: Vec<f32> = Encoder::new(mode, &orange, 11_025)?.collect();

    let mut decoder = Decoder::new(11_025)?;
    let mut pictures = Vec::new();
    for piece in audio.chunks(4096) {
        pictures.extend(decoder.push(piece));
    }
    pictures.extend(decoder.finish());

    let picture = pictures.first().ok_or("no picture")?;
    let middle = &picture.rgb[3 * (320 * 120 + 160)..][..3];
    println!(
        "{} at {:.2} s, {middle:?} in the middle",
        picture.mode, picture.offset_s
    );
    assert!(
        middle
            .iter()
            .zip(&orange)
            .all(|(got, sent)| got.abs_diff(*sent) <= 4)
    );
    Ok(())
}
