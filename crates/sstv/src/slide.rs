//! A picture to send when there is none: the Earth from orbit, in a campaign's frame.

use font8x8::{BASIC_FONTS, UnicodeFonts};
use image::imageops::{self, FilterType};
use image::{Rgb, RgbImage};

const WIDTH: u32 = 640;
const HEIGHT: u32 = 480;
const TITLE_HEIGHT: u32 = 60;
const CAPTION_HEIGHT: u32 = 44;

type Colour = [f32; 3];

/// Slides of different numbers share their frame, and differ in their view and caption.
pub fn test_slide(width: u32, height: u32, number: u32) -> RgbImage {
    let mut slide = RgbImage::from_fn(WIDTH, HEIGHT, |x, y| match y {
        _ if y < TITLE_HEIGHT => Rgb([20, 40, 110]),
        _ if y >= HEIGHT - CAPTION_HEIGHT => Rgb([232, 230, 220]),
        _ => Rgb(
            view(x as f32 / HEIGHT as f32, y as f32 / HEIGHT as f32, number)
                .map(|level| level as u8),
        ),
    });
    write(
        &mut slide,
        "SSTV FROM ORBIT",
        (20, 11),
        5,
        Rgb([255, 215, 60]),
    );
    write(
        &mut slide,
        &format!("Simulated slide {number}"),
        (20, HEIGHT - 34),
        3,
        Rgb([25, 25, 25]),
    );
    for (n, bar) in (0..).zip([[220, 40, 40], [40, 180, 60], [50, 80, 230]]) {
        imageops::replace(
            &mut slide,
            &RgbImage::from_pixel(34, 28, Rgb(bar)),
            514 + 38 * n,
            i64::from(HEIGHT) - 36,
        );
    }
    imageops::resize(&slide, width.max(1), height.max(1), FilterType::Triangle)
}

fn view(x: f32, y: f32, number: u32) -> Colour {
    let seed = number.wrapping_mul(16);
    let lot = |n: u32| hash(0, 0, seed.wrapping_add(n));
    let (from_x, from_y) = (x - 0.2 - 0.9 * lot(0), y - 1.35 - 0.15 * lot(1));
    let altitude = from_x.hypot(from_y) - 1.08;
    if altitude > 0.0 {
        let from_moon = (x - 0.15 - lot(2)).hypot(y - 0.21);
        let sky = blend(
            [4.0, 6.0, 18.0],
            [90.0, 150.0, 255.0],
            (-altitude * 45.0).exp(),
        );
        let moon = blend(
            [130.0; 3],
            [235.0, 230.0, 215.0],
            terrain(x * 30.0, y * 30.0, seed),
        );
        return blend(sky, moon, (0.045 - from_moon) * 300.0);
    }
    // The ground is foreshortened towards the limb.
    let depth = 1.0 / (0.22 + (-altitude).sqrt());
    let (east, north) = (from_x * depth * 2.5, depth * 4.0);
    let land = blend(
        [50.0, 120.0, 50.0],
        [205.0, 165.0, 95.0],
        4.0 * terrain(east, north, seed ^ 3) - 1.5,
    );
    let ground = blend(
        [15.0, 60.0, 150.0],
        land,
        (terrain(east, north, seed ^ 5) - 0.5) * 60.0,
    );
    let clouded = blend(
        ground,
        [245.0; 3],
        (terrain(1.7 * east, 1.7 * north, seed ^ 9) - 0.53) * 7.0,
    );
    blend(clouded, [130.0, 180.0, 255.0], (altitude * 30.0).exp())
}

fn blend(from: Colour, to: Colour, share: f32) -> Colour {
    std::array::from_fn(|n| from[n] + (to[n] - from[n]) * share.clamp(0.0, 1.0))
}

fn hash(x: i32, y: i32, seed: u32) -> f32 {
    let key = (u64::from(x as u32) << 32 | u64::from(y as u32))
        ^ u64::from(seed).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    fastrand::Rng::with_seed(key).f32()
}

/// Smooth noise between 0 and 1, with detail at five scales.
fn terrain(x: f32, y: f32, seed: u32) -> f32 {
    let octave = |scale: f32| {
        let (x, y) = (x * scale + 500.0, y * scale + 500.0);
        let between = |a: f32, b: f32, t: f32| a + (b - a) * t * t * (3.0 - 2.0 * t);
        let (column, row) = (x as i32, y as i32);
        let along = |row| {
            between(
                hash(column, row, seed),
                hash(column + 1, row, seed),
                x - column as f32,
            )
        };
        between(along(row), along(row + 1), y - row as f32) / scale
    };
    [1.0, 2.0, 4.0, 8.0, 16.0].map(octave).iter().sum::<f32>() * 16.0 / 31.0
}

fn write(slide: &mut RgbImage, text: &str, (left, top): (u32, u32), scale: u32, ink: Rgb<u8>) {
    for (column, glyph) in (0..).zip(text.chars().filter_map(|letter| BASIC_FONTS.get(letter))) {
        for (x, y) in (0..8 * scale).flat_map(|x| (0..8 * scale).map(move |y| (x, y))) {
            let inked = glyph[(y / scale) as usize] >> (x / scale) & 1 == 1;
            if let Some(pixel) = slide
                .get_pixel_mut_checked(left + 8 * scale * column + x, top + y)
                .filter(|_| inked)
            {
                *pixel = ink;
            }
        }
    }
}
