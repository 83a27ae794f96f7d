//! Measures a picture's noise: how strong it is at each horizontal frequency.
//!
//! Rows are sent one after another, so their noise is independent while their content is alike.
//! What is left after differencing rows is mostly noise. Along a row it is far from white: FM
//! noise rises with frequency, until the receiver's filter ends it.

use super::blocks::cosines;
use crate::dsp::filter::quantile;
use crate::sstv::measurements::Plane;

/// Most differences are of flat parts. This share of a normal variable's sizes lies below the next figure.
const QUIET_SHARE: f32 = 0.5;
const QUIET_DEVIATIONS: f32 = 0.674;
/// Enough runs for a few per cent of accuracy.
const MOST_RUNS: usize = 6000;

/// Variances of cosine coefficients, for pixels of unit weight.
pub(super) struct Noise {
    pub small: [f32; 8],
    pub large: [f32; 16],
    /// The variance at the frequencies that matter most, as one figure.
    pub scale: f32,
}

impl Noise {
    pub(super) fn of(plane: &Plane) -> Self {
        let small = spectrum(plane);
        Self {
            small,
            large: spectrum(plane),
            scale: small[1].max(1e-3),
        }
    }
}

fn spectrum<const N: usize>(plane: &Plane) -> [f32; N] {
    let basis = cosines::<N>();
    let mut sizes: [Vec<f32>; N] = std::array::from_fn(|_| Vec::new());
    let stride = N * (plane.level.len() / N / MOST_RUNS).max(1);
    for y in 1..plane.height - 1 {
        for left in (y * 5 % stride..=plane.width - N).step_by(stride) {
            let rows = [y - 1, y, y + 1].map(|y| y * plane.width + left);
            let variance_of = |first: usize| {
                plane.weight[first..first + N]
                    .iter()
                    .map(|weight| weight.recip())
                    .sum::<f32>()
            };
            let variance =
                (variance_of(rows[0]) + 4.0 * variance_of(rows[1]) + variance_of(rows[2]))
                    / N as f32;
            if !variance.is_finite() {
                continue;
            }
            let bend: [f32; N] = std::array::from_fn(|x| {
                plane.level[rows[0] + x] - 2.0 * plane.level[rows[1] + x] + plane.level[rows[2] + x]
            });
            for (sizes, wave) in sizes.iter_mut().zip(&basis) {
                sizes.push(
                    wave.iter()
                        .zip(&bend)
                        .map(|(a, b)| a * b)
                        .sum::<f32>()
                        .abs()
                        / variance.sqrt(),
                );
            }
        }
    }
    sizes.map(|mut sizes| (quantile(&mut sizes, QUIET_SHARE) / QUIET_DEVIATIONS).powi(2))
}
