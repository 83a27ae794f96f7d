//! The picture of a pass's spectrum against time.

use image::{Rgb, RgbImage};

use super::lettering::{self, LETTER_SIZE};

/// Beyond this, rows are averaged in pairs, so that a pass of any length takes the same room.
const MAX_ROWS: usize = 480;
const SCALE_HEIGHT: u32 = 2 * LETTER_SIZE;
/// The colours start just above the noise: the plain background keeps a silent pass's file small.
const DARKEST_ABOVE_NOISE_DB: f32 = 0.5;
const MIN_RANGE_DB: f32 = 12.0;
const SHADES: f32 = 31.0;
const COLOURS: [[f32; 3]; 5] = [
    [8.0, 12.0, 40.0],
    [30.0, 80.0, 170.0],
    [40.0, 180.0, 170.0],
    [240.0, 215.0, 70.0],
    [255.0, 255.0, 255.0],
];

pub struct Waterfall {
    span_hz: f64,
    /// Mean power, earliest first. The last row may still be gathering.
    rows: Vec<Vec<f32>>,
    spectra_per_row: usize,
    spectra_in_last_row: usize,
}

impl Waterfall {
    /// `span_hz` is the whole width of a spectrum, which is centred on the downlink.
    pub fn new(span_hz: f64) -> Self {
        Self {
            span_hz,
            rows: Vec::new(),
            spectra_per_row: 1,
            spectra_in_last_row: 1,
        }
    }

    /// Adds the next spectrum, lowest frequency first.
    pub fn push(&mut self, spectrum_db: &[f32]) {
        if self.spectra_in_last_row == self.spectra_per_row {
            if self.rows.len() == MAX_ROWS {
                let mean = |pair: &[Vec<f32>]| {
                    let bins = pair[0].iter().zip(&pair[1]);
                    bins.map(|(early, late)| (early + late) / 2.0).collect()
                };
                self.rows = self.rows.chunks_exact(2).map(mean).collect();
                self.spectra_per_row *= 2;
            }
            let width = self.rows.first().map_or(spectrum_db.len(), Vec::len);
            self.rows.push(vec![0.0; width]);
            self.spectra_in_last_row = 0;
        }
        self.spectra_in_last_row += 1;
        let row = self.rows.last_mut().into_iter().flatten();
        for (mean, level_db) in row.zip(spectrum_db) {
            let power = Some(10f32.powf(level_db / 10.0)).filter(|power| power.is_finite());
            *mean += (power.unwrap_or(0.0) - *mean) / self.spectra_in_last_row as f32;
        }
    }

    /// `None` if nothing was ever received.
    pub(super) fn draw(&self, frequency_hz: u64) -> Option<RgbImage> {
        let mut powers: Vec<f32> = self.rows.concat();
        powers.retain(|&power| power > 0.0);
        powers.sort_unstable_by(f32::total_cmp);
        let decibels = |power: f32| 10.0 * power.log10();
        let darkest_db = decibels(*powers.get(powers.len() / 2)?) + DARKEST_ABOVE_NOISE_DB;
        let brightest_db = decibels(powers[powers.len() * 999 / 1000]);
        let range_db = (brightest_db - darkest_db).max(MIN_RANGE_DB);
        let (width, height) = (self.rows[0].len() as u32, self.rows.len() as u32);
        let mut picture = RgbImage::from_fn(width, SCALE_HEIGHT + height, |x, y| {
            let row = y.checked_sub(SCALE_HEIGHT).map(|y| &self.rows[y as usize]);
            row.map_or(Rgb([0; 3]), |row| {
                colour((decibels(row[x as usize]) - darkest_db) / range_db)
            })
        });
        let scale = format!(
            "{:.3} MHz ±{:.0} kHz",
            frequency_hz as f64 / 1e6,
            self.span_hz / 2e3
        );
        let left = width.saturating_sub(scale.chars().count() as u32 * LETTER_SIZE) / 2;
        lettering::write(&mut picture, (left, 2), &scale, Rgb([220; 3]));
        for y in SCALE_HEIGHT - 4..SCALE_HEIGHT {
            picture.put_pixel(width / 2, y, Rgb([220; 3]));
        }
        Some(picture)
    }
}

fn colour(brightness: f32) -> Rgb<u8> {
    let shade = (brightness.clamp(0.0, 1.0) * SHADES).round() / SHADES;
    let position = shade * (COLOURS.len() - 1) as f32;
    let below = (position as usize).min(COLOURS.len() - 2);
    let (from, to) = (COLOURS[below], COLOURS[below + 1]);
    let mix = |band: usize| from[band] + (to[band] - from[band]) * (position - below as f32);
    Rgb(std::array::from_fn(|band| mix(band) as u8))
}
