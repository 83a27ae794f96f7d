//! A blur along each row, as wide as its noise calls for. It is cheap enough for previews.

use crate::Measurements;
use crate::tuned::BLUR_NOISE_LEVELS;
use dsp::filter::{median, moving_mean};

/// Any wider, and lettering is gone.
const WIDEST_S: f64 = 0.001;

pub(crate) fn blurred(measurements: &Measurements) -> Measurements {
    let mut blurred = measurements.clone();
    for (index, plane) in blurred.planes.iter_mut().enumerate() {
        let (width, pixel_s) = (plane.width, measurements.pixel_s(index));
        for (levels, weights) in plane
            .level
            .chunks_mut(width)
            .zip(plane.weight.chunks(width))
        {
            let some = weights.iter().copied().step_by(16);
            let Some(weight) = median(some.filter(|weight| *weight > 0.0)) else {
                continue;
            };
            // A weight holds for a millisecond, and a tone's variance falls with the cube of the time.
            let width_s = 1e-3 * f64::from(weight * BLUR_NOISE_LEVELS.powi(2)).cbrt().recip();
            let reach = (width_s.min(WIDEST_S) / pixel_s / 2.0) as usize;
            if reach > 0 {
                levels.copy_from_slice(&moving_mean(&moving_mean(levels, reach), reach));
            }
        }
    }
    blurred
}
