//! A two-filter Kalman smoother for a clock that wanders from line to line, as in recordings made
//! through resampling software.

use dsp::filter::quantile;

/// Lines between the errors that are compared, to tell wander from noise.
const FAR_LINES: usize = 8;
/// Less wander than this over those lines is not worth the jitter that following it adds.
const LEAST_WANDER_S: f64 = 0.000_08;
const FEWEST_PAIRS: usize = 40;

/// For each line, the part of its pulse's error that is the clock's. Each error comes with a weight of at most one.
pub(super) fn follow(errors: &[Option<(f64, f64)>]) -> Option<Vec<f64>> {
    let variance_over = |lines: usize| {
        let change = |pair: &[Option<(f64, f64)>]| Some((pair[lines]?.0 - pair[0]?.0).abs() as f32);
        let mut changes: Vec<f32> = errors.windows(lines + 1).filter_map(change).collect();
        (changes.len() >= FEWEST_PAIRS)
            .then(|| f64::from(1.48 * quantile(&mut changes, 0.5)).powi(2))
    };
    // Noise is the same over any distance, and a random walk grows with it.
    let (near, far) = (variance_over(1)?, variance_over(FAR_LINES)?);
    if far < 2.0 * near || far - near < LEAST_WANDER_S * LEAST_WANDER_S {
        return None;
    }
    let walk = (far - near) / (FAR_LINES - 1) as f64;
    let noise = ((near - walk) / 2.0).max(0.1 * walk);
    // A Kalman filter in each direction; the forward one includes each line's own error.
    let filter = |errors: &mut dyn Iterator<Item = &Option<(f64, f64)>>| {
        let (mut estimate, mut variance) = (0.0_f64, 100.0 * walk);
        let step = |error: &Option<(f64, f64)>| {
            variance += walk;
            let before = (estimate, variance);
            if let Some((error, weight)) = *error {
                let (surprise, own) = (error - estimate, noise / weight.powi(3));
                let gain = variance
                    / (variance + own + (surprise * surprise / 9.0 - variance - own).max(0.0));
                (estimate, variance) = (estimate + gain * surprise, variance * (1.0 - gain));
            }
            [before, (estimate, variance)]
        };
        errors.map(step).collect::<Vec<_>>()
    };
    let (forward, backward) = (filter(&mut errors.iter()), filter(&mut errors.iter().rev()));
    let joined = forward.iter().zip(backward.iter().rev()).map(
        |([_, (a, a_variance)], [(b, b_variance), _])| {
            (a * b_variance + b * a_variance) / (a_variance + b_variance)
        },
    );
    Some(joined.collect())
}
