//! Sideband squaring: takes the tone out of an FM signal, and leaves its carrier at twice its phase.
//!
//! For x = exp(j (θ + β sin φ)), the product of the two n-th sidebands is (-1)^n Jn(β)² exp(j 2θ),
//! whatever the tone's phase φ. Summed over the distances d at which sidebands lie, with weights
//! H(d), that is z(t) = Σ h(τ) x(t + τ/2) x(t - τ/2), where h is the transform of H.

use std::f32::consts::{PI, TAU};
use std::sync::LazyLock;

use num_complex::Complex32;

use crate::slices::CHANNEL_RATE_HZ;
use crate::vector::{LANES, mul_add, vectorised};

pub(super) const DECIMATION: usize = 4;
pub(super) const SQUARED_RATE_HZ: f32 = CHANNEL_RATE_HZ as f32 / DECIMATION as f32;
/// Channel samples that it needs on each side.
pub(super) const REACH: usize = LAGS / 2;
const LAGS: usize = 16;
/// The first and the second sidebands of a picture's tones, with their weights at usual deviations.
const BANDS_HZ: [(f32, f32, f32); 2] = [(1300.0, 2500.0, -1.0), (3000.0, 4600.0, 0.35)];

static TAPS: LazyLock<[f32; LAGS]> = LazyLock::new(|| {
    std::array::from_fn(|lag| {
        let radians_per_hz = TAU * lag as f32 / CHANNEL_RATE_HZ as f32;
        let band = |&(low_hz, high_hz, weight): &(f32, f32, f32)| match lag {
            0 => weight * (high_hz - low_hz) / 2.0,
            _ => {
                weight * ((high_hz * radians_per_hz).sin() - (low_hz * radians_per_hz).sin())
                    / radians_per_hz
            }
        };
        let window = (0.5 * PI * lag as f32 / LAGS as f32).cos();
        BANDS_HZ.iter().map(band).sum::<f32>() * window * 1e-3
    })
});

/// Of all of `channel` but `REACH` samples at each end, which must leave whole vectors.
pub(super) fn squared(channel: &[Complex32]) -> Vec<Complex32> {
    // Limiting keeps the products within range, and a strong moment from outvoting the rest.
    let power = crate::filter::mean(channel.iter().step_by(7).map(Complex32::norm_sqr));
    let scale = 1.0 / power.max(1.0).sqrt();
    let (re, im): (Vec<f32>, Vec<f32>) =
        channel.iter().map(|x| (x.re * scale, x.im * scale)).unzip();
    products(&re, &im, &TAPS)
}

vectorised! {
    fn products(re: &[f32], im: &[f32], taps: &[f32; LAGS]) -> Vec<Complex32> {
        let count = re.len().saturating_sub(2 * REACH) / LANES;
        let mut squared = Vec::with_capacity(count * LANES / DECIMATION);
        for first in (0..count).map(|run| REACH + run * LANES) {
            let [mut sum_re, mut sum_im] = [[0.0; LANES]; 2];
            for (lag, &tap) in taps.iter().enumerate() {
                let (late, early) = (first + lag.div_ceil(2), first - lag / 2);
                let (a, b) = (&re[late..][..LANES], &im[late..][..LANES]);
                let (c, d) = (&re[early..][..LANES], &im[early..][..LANES]);
                for n in 0..LANES {
                    let (a, b) = (tap * a[n], tap * b[n]);
                    sum_re[n] = mul_add::<FUSED>(a, c[n], mul_add::<FUSED>(-b, d[n], sum_re[n]));
                    sum_im[n] = mul_add::<FUSED>(a, d[n], mul_add::<FUSED>(b, c[n], sum_im[n]));
                }
            }
            let [sum_re, sum_im] = std::hint::black_box([sum_re, sum_im]);
            let parts = sum_re.as_chunks::<DECIMATION>().0.iter().zip(sum_im.as_chunks::<DECIMATION>().0);
            squared.extend(parts.map(|(re, im)| Complex32::new(re.iter().sum(), im.iter().sum())));
        }
        squared
    }
}
