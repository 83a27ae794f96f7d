//! Solves a Hermitian Toeplitz system for many right-hand sides.
//!
//! The Levinson-Durbin recursion gives the prediction filter a and its error power p, once. By the
//! Gohberg-Semencul formula the inverse is then (A Aᴴ - B Bᴴ) / p, where A convolves with a, and B
//! with a reversed, conjugated and delayed.

use num_complex::{Complex32, Complex64};

use super::fft::Transform;

pub(super) struct Toeplitz {
    transform: Transform,
    /// The spectra of A and B.
    factors: [Vec<Complex32>; 2],
    error_power: f32,
}

impl Toeplitz {
    /// `column` is the matrix's first, and the matrix positive definite.
    pub(super) fn new(column: &[Complex32]) -> Self {
        let (predictor, error_power) = levinson_durbin(column);
        let reversed = predictor[1..].iter().rev().map(Complex32::conj);
        let delayed: Vec<_> = std::iter::once(Complex32::ZERO).chain(reversed).collect();
        let transform = Transform::new(2 * column.len());
        Self {
            factors: [&predictor, &delayed].map(|factor| transform.spectrum(factor)),
            transform,
            error_power,
        }
    }

    pub(super) fn solve(&self, right: &[Complex32]) -> Vec<Complex32> {
        let (transform, spectrum) = (&self.transform, self.transform.spectrum(right));
        let [added, taken] = self.factors.each_ref().map(|factor| {
            let half = transform.correlation(spectrum.clone(), factor);
            transform.convolution(transform.spectrum(&half[..right.len()]), factor)
        });
        let terms = added.iter().zip(taken).take(right.len());
        terms
            .map(|(added, taken)| (added - taken) / self.error_power)
            .collect()
    }
}

fn levinson_durbin(column: &[Complex32]) -> (Vec<Complex32>, f32) {
    let widen = |z: &Complex32| Complex64::new(z.re.into(), z.im.into());
    let column: Vec<Complex64> = column.iter().map(widen).collect();
    let (mut predictor, mut earlier) = (vec![Complex64::ONE], Vec::new());
    let mut error_power = column[0].re;
    for order in 1..column.len() {
        let terms = predictor.iter().zip(column[..=order].iter().rev());
        let reflection = -terms.map(|(a, r)| a * r).sum::<Complex64>() / error_power;
        predictor.push(Complex64::ZERO);
        earlier.clone_from(&predictor);
        for (tap, mirrored) in predictor.iter_mut().zip(earlier.iter().rev()) {
            *tap += reflection * mirrored.conj();
        }
        error_power *= 1.0 - reflection.norm_sqr();
    }
    let narrow = |z: &Complex64| Complex32::new(z.re as f32, z.im as f32);
    (predictor.iter().map(narrow).collect(), error_power as f32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_solution_times_the_matrix_is_the_right_hand_side() {
        let mut random = fastrand::Rng::with_seed(1);
        for size in 1..40 {
            let mut values = || -> Vec<Complex32> {
                let value = |_| Complex32::new(random.f32() - 0.5, random.f32() - 0.5);
                (0..size).map(value).collect()
            };
            let (signal, right) = (values(), values());
            let at_lag = |lag: usize| -> Complex32 {
                let pairs = signal[lag..].iter().zip(&signal);
                pairs.map(|(a, b)| a * b.conj()).sum()
            };
            let column: Vec<_> = (0..size).map(at_lag).collect();
            let solution = Toeplitz::new(&column).solve(&right);
            for (row, wanted) in right.iter().enumerate() {
                let term = |n: usize| match row.checked_sub(n) {
                    Some(lag) => column[lag] * solution[n],
                    None => column[n - row].conj() * solution[n],
                };
                let got: Complex32 = (0..size).map(term).sum();
                assert!((got - wanted).norm() < 1e-4, "size {size}, row {row}");
            }
        }
    }
}
