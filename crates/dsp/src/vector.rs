//! Loops compiled once per instruction set, and chosen between at run time.

use std::cell::Cell;
use std::sync::LazyLock;

use num_complex::Complex32;

/// Compiles a function for AVX-512, AVX2 and the baseline (which on 64-bit ARM includes NEON).
///
/// The bodies are plain loops over fixed-size arrays, and what they call must be
/// `#[inline(always)]`. They are given `FUSED`, for [`mul_add`].
#[macro_export]
macro_rules! vectorised {
    (
        $(#[$attribute:meta])*
        $visibility:vis fn $name:ident $(<const $size:ident: usize>)?
        ($($argument:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block
    ) => {
        $(#[$attribute])*
        $visibility fn $name $(<const $size: usize>)? ($($argument: $type),*) $(-> $result)? {
            #[cfg(target_arch = "x86_64")]
            {
                use $crate::vector::Width;
                #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl")]
                fn avx512 $(<const $size: usize>)? ($($argument: $type),*) $(-> $result)? {
                    #[allow(dead_code)]
                    const FUSED: bool = true;
                    $body
                }
                #[target_feature(enable = "avx2,fma")]
                fn avx2 $(<const $size: usize>)? ($($argument: $type),*) $(-> $result)? {
                    #[allow(dead_code)]
                    const FUSED: bool = true;
                    $body
                }
                match $crate::vector::width() {
                    // SAFETY: `width` gives only what this processor has.
                    Width::Avx512 => return unsafe { avx512($($argument),*) },
                    // SAFETY: likewise.
                    Width::Avx2 => return unsafe { avx2($($argument),*) },
                    Width::Baseline => {}
                }
            }
            #[inline(never)]
            fn baseline $(<const $size: usize>)? ($($argument: $type),*) $(-> $result)? {
                #[allow(dead_code)]
                const FUSED: bool = cfg!(target_arch = "aarch64");
                $body
            }
            baseline($($argument),*)
        }
    };
}
pub use crate::vectorised;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Width {
    Baseline,
    Avx2,
    Avx512,
}

static WIDEST: LazyLock<Width> = LazyLock::new(|| {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
        let has_avx512 = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl");
        return if has_avx512 {
            Width::Avx512
        } else {
            Width::Avx2
        };
    }
    Width::Baseline
});

thread_local!(static NARROWED: Cell<Option<Width>> = const { Cell::new(None) });

#[inline]
pub fn width() -> Width {
    NARROWED.get().unwrap_or_else(|| *WIDEST)
}

/// For tests: does `work` on this thread with each instruction set that the processor has.
pub fn on_every_path<T>(mut work: impl FnMut() -> T) -> Vec<(Width, T)> {
    let paths = [Width::Avx512, Width::Avx2, Width::Baseline].into_iter();
    let run = |path| {
        NARROWED.set(Some(path));
        (path, work())
    };
    let results = paths.filter(|path| *path <= *WIDEST).map(run).collect();
    NARROWED.set(None);
    results
}

/// Floats in the widest vector.
pub const LANES: usize = 16;
/// Sums that are worked on together. WebAssembly's narrow vectors have registers for fewer.
pub const RUN: usize = if cfg!(target_arch = "wasm32") { 2 } else { 4 } * LANES;

/// Adding this to a float leaves the nearest whole number in its low bits.
const ROUNDER: f32 = 12_582_912.0;

/// `a * b + c`, in one instruction where there is one. Elsewhere `f32::mul_add` is very slow.
#[inline(always)]
pub fn mul_add<const FUSED: bool>(a: f32, b: f32, c: f32) -> f32 {
    if FUSED { a.mul_add(b, c) } else { a * b + c }
}

/// In a loop over rows, makes the compiler vectorise along each row and not gather across them.
#[inline(always)]
pub fn row_by_row() {
    std::hint::black_box(());
}

/// The sum of a vector's lanes.
#[inline(always)]
pub fn total(lanes: [f32; LANES]) -> f32 {
    let [even, odd] = totals_apart(lanes);
    even + odd
}

/// The sum of the even lanes, and that of the odd.
#[inline(always)]
pub fn totals_apart(lanes: [f32; LANES]) -> [f32; 2] {
    // Otherwise the compiler is tempted to use only two lanes in the loop that made these.
    let lanes = std::hint::black_box(lanes);
    let quarter: [f32; 4] =
        std::array::from_fn(|n| (lanes[n] + lanes[n + 8]) + (lanes[n + 4] + lanes[n + 12]));
    [quarter[0] + quarter[2], quarter[1] + quarter[3]]
}

/// Sums that keep even and odd positions apart, which for interleaved IQ are I and Q.
#[inline(always)]
pub fn dot_pairs<const FUSED: bool>(a: &[f32], b: &[f32]) -> [f32; 2] {
    // Two sets of sums, so that one addition need not wait for the one before.
    let mut sums = [0.0; 2 * LANES];
    for (a, b) in a
        .as_chunks::<{ 2 * LANES }>()
        .0
        .iter()
        .zip(b.as_chunks::<{ 2 * LANES }>().0)
    {
        for lane in 0..2 * LANES {
            sums[lane] = mul_add::<FUSED>(a[lane], b[lane], sums[lane]);
        }
    }
    totals_apart(std::array::from_fn(|n| sums[n] + sums[n + LANES]))
}

/// The larger of two numbers in one instruction; `f32::max` takes three to honour NaN.
#[inline(always)]
pub fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

#[inline(always)]
pub fn smaller(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

/// e^x to 0.02 %, with x held to -40..40.
#[inline(always)]
pub fn exp(x: f32) -> f32 {
    let octaves = smaller(larger(x, -40.0), 40.0) * std::f32::consts::LOG2_E;
    let rounded = octaves + ROUNDER;
    let rest = octaves - (rounded - ROUNDER);
    let power = 1.0 + rest * (0.693_28 + rest * (0.242_21 + rest * 0.055_01));
    f32::from_bits(power.to_bits().wrapping_add(rounded.to_bits() << 23))
}

/// The angle of (x, y) to 2e-5 rad.
#[inline(always)]
pub fn atan2(y: f32, x: f32) -> f32 {
    use std::f32::consts::{FRAC_PI_2, PI};
    let (across, up) = (x.abs(), y.abs());
    let ratio = smaller(across, up) / larger(larger(across, up), f32::MIN_POSITIVE);
    let square = ratio * ratio;
    // Abramowitz and Stegun 4.4.47.
    let series = 0.180_141 + square * (-0.085_133 + square * 0.020_835_1);
    let octant = ratio * (0.999_866 + square * (-0.330_299_5 + square * series));
    let quadrant = if up > across {
        FRAC_PI_2 - octant
    } else {
        octant
    };
    let half = if x < 0.0 { PI - quadrant } else { quadrant };
    half.copysign(y)
}

/// The unit vector at `angle`, to 3e-4 for angles of a few turns.
#[inline(always)]
pub fn cis(angle: f32) -> Complex32 {
    let sine = |turns: f32| {
        let within = turns - ((turns + ROUNDER) - ROUNDER);
        let x = smaller(within.abs(), 0.5 - within.abs()).copysign(within) * std::f32::consts::TAU;
        // Abramowitz and Stegun 4.3.96.
        x * (1.0 + x * x * (-0.166_05 + x * x * 0.007_61))
    };
    let turns = angle * (1.0 / std::f32::consts::TAU);
    Complex32::new(sine(turns + 0.25), sine(turns))
}

vectorised! {
    pub fn phasors(angles: &[f32]) -> Vec<Complex32> {
        let mut phasors = vec![Complex32::ZERO; angles.len()];
        for (phasor, angle) in phasors.iter_mut().zip(angles) {
            *phasor = cis(*angle);
        }
        phasors
    }
}

/// Zero for what no receiver delivers: NaN, and values whose fourth power would overflow.
#[inline(always)]
pub fn sane(x: f32) -> f32 {
    if x.abs() < 1e7 { x } else { 0.0 }
}

vectorised! {
    pub fn make_sane(values: &mut [f32]) {
        values.iter_mut().for_each(|value| *value = sane(*value));
    }
}

#[cfg(test)]
mod tests {
    use super::{Width, on_every_path, width};

    vectorised! {
        fn is_fused() -> bool {
            FUSED
        }
    }

    #[test]
    fn each_path_is_really_taken() {
        let paths = on_every_path(is_fused);
        assert_eq!(paths[0].0, width());
        assert_eq!(
            paths.last(),
            Some(&(Width::Baseline, cfg!(target_arch = "aarch64")))
        );
        assert!(
            paths
                .iter()
                .all(|&(path, is_fused)| is_fused || path == Width::Baseline)
        );
    }

    #[test]
    fn approximations_hold_their_stated_accuracy() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let (x, y) = (80.0 * random.f32() - 40.0, 80.0 * random.f32() - 40.0);
            assert!(
                (super::cis(x) - num_complex::Complex32::cis(x)).norm() < 3e-4,
                "cis({x})"
            );
            assert!((super::exp(x) / x.exp() - 1.0).abs() < 2e-4, "exp({x})");
            assert!(
                (super::atan2(y, x) - y.atan2(x)).abs() < 2e-5,
                "atan2({y}, {x})"
            );
        }
        assert_eq!(super::atan2(0.0, 0.0), 0.0);
    }
}
