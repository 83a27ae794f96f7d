//! Cancels steady tones, such as a whistle or the harmonics of the mains, by alternating projections.
//!
//! A notch would take the picture's own spectral lines too. But only a foreign tone moves the
//! envelope, so half of it shows as a line in the spectrum of the error y - y/|y|.

use num_complex::Complex32;

use super::{envelope_variance, into_excess, mean_amplitude};
use crate::fft::Transform;
use crate::filter::{median, moving_mean, quantile};
use crate::tuned::restoring::*;

/// Bins to each side over which a line's power is taken.
const LINE_REACH: usize = 2;
const PARTS: usize = 80;

pub(super) fn cancel(tone: &[Complex32], transform: &Transform) -> Option<Vec<Complex32>> {
    let mut lines = vec![Complex32::ZERO; transform.bins()];
    let (mut earlier, mut is_line) = (lines.clone(), Vec::new());
    let heard = line_powers(transform.spectrum(tone).into_iter());
    let without = |lines: &[Complex32]| -> Vec<Complex32> {
        let foreign = transform.samples(lines.to_vec());
        tone.iter()
            .zip(foreign)
            .map(|(z, foreign)| z - foreign)
            .collect()
    };
    for round in 0..WHISTLE_ROUNDS {
        for (line, earlier) in lines.iter_mut().zip(&mut earlier) {
            *line += (*line - std::mem::replace(earlier, *line)) * WHISTLE_MOMENTUM;
        }
        let cleaned = without(&lines);
        let amplitude = mean_amplitude(&cleaned);
        let errors = transform.spectrum(&into_excess(cleaned, amplitude));
        if round < SEARCH_ROUNDS {
            let bins = errors.iter().zip(&lines);
            let halves = line_powers(bins.map(|(error, line)| error + line * 0.5));
            is_line = find_lines(&halves, &heard);
        }
        for ((line, error), is_line) in lines.iter_mut().zip(errors).zip(&is_line) {
            *line = (*line + error * WHISTLE_STEP) * f32::from(*is_line);
        }
        // Lines that hold so little of the error cannot steady the envelope enough to be kept.
        let power = lines.iter().map(Complex32::norm_sqr).sum::<f32>()
            / (transform.bins() * tone.len()) as f32;
        if round == 0 && power < 0.1 * envelope_variance(tone) {
            return None;
        }
    }
    Some(without(&lines))
        .filter(|cleaned| envelope_variance(cleaned) < MOST_VARIANCE_LEFT * envelope_variance(tone))
}

fn line_powers(bins: impl Iterator<Item = Complex32>) -> Vec<f32> {
    moving_mean(
        &bins.map(|bin| bin.norm_sqr()).collect::<Vec<_>>(),
        LINE_REACH,
    )
}

/// The error also shows each line mirrored about the picture's tone, where nothing was `heard`.
fn find_lines(powers: &[f32], heard: &[f32]) -> Vec<bool> {
    let width = powers.len().div_ceil(PARTS);
    let floors: Vec<f32> = (powers.chunks(width))
        .map(|part| median(part.iter().step_by(2 * LINE_REACH + 1).copied()).unwrap_or(0.0))
        .collect();
    // Outside the band there is next to nothing, and anything would stand out.
    let least_floor = 0.3 * quantile(&mut floors.clone(), 0.85);
    let stands_out = |bin: usize| {
        (LEAST_PROMINENCE * floors[bin / width].max(least_floor)..heard[bin]).contains(&powers[bin])
    };
    (0..powers.len()).map(stands_out).collect()
}
