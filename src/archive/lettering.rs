//! Captions on pictures.

use font8x8::{BASIC_FONTS, LATIN_FONTS, UnicodeFonts};
use image::{ImageBuffer, Pixel};

/// A letter's width and height in pixels.
pub const LETTER_SIZE: u32 = 8;

/// Writes one line, cut off at the picture's edge. A letter that the font lacks becomes `?`.
pub fn write<P: Pixel>(
    picture: &mut ImageBuffer<P, Vec<P::Subpixel>>,
    (left, top): (u32, u32),
    text: &str,
    ink: P,
) {
    for (letter, left) in text.chars().zip((left..).step_by(LETTER_SIZE as usize)) {
        let glyph = BASIC_FONTS.get(letter).or_else(|| LATIN_FONTS.get(letter));
        let glyph = glyph.or_else(|| BASIC_FONTS.get('?')).unwrap_or_default();
        for (bits, y) in glyph.into_iter().zip(top..) {
            for x in (0..LETTER_SIZE).filter(|x| bits >> x & 1 == 1) {
                if let Some(pixel) = picture.get_pixel_mut_checked(left + x, y) {
                    *pixel = ink;
                }
            }
        }
    }
}
