//! Cancels the harmonics that an overdriven input adds, by least squares on the envelope.
//!
//! Harmonic k of a tone with direction u is c uᵏ, where that lies in the band. Each c is chosen to
//! leave the envelope steadiest.

use num_complex::Complex32;

use super::{direction, inner, mean_amplitude};
use crate::fft::Transform;
use crate::filter::{LowPass, convolve};
use crate::slices::{TONE_PER_SLICE, TONE_RATE_HZ};
use crate::tone::{PASS_HZ, STOP_HZ};
use crate::tuned::restoring::*;

/// Higher ones of every SSTV tone lie above the band.
const ORDERS: [u32; 2] = [2, 3];

pub(super) fn cancel(tone: &[Complex32], _: &Transform) -> Option<Vec<Complex32>> {
    let band = LowPass::new(PASS_HZ, STOP_HZ);
    let band = band.taps(TONE_RATE_HZ, band.reach(TONE_RATE_HZ), 0.0);
    let (mut cleaned, mut sizes) = (tone.to_vec(), [Complex32::ZERO; ORDERS.len()]);
    for _ in 0..HARMONIC_ROUNDS {
        let directions: Vec<Complex32> = cleaned.iter().copied().map(direction).collect();
        cleaned.copy_from_slice(tone);
        let harmonics = ORDERS.map(|order| harmonic(&directions, order, &band));
        for (harmonic, size) in harmonics.iter().zip(&sizes) {
            subtract(&mut cleaned, harmonic, *size);
        }
        for (harmonic, size) in harmonics.iter().zip(&mut sizes) {
            let rest = fit(&cleaned, &directions, harmonic);
            subtract(&mut cleaned, harmonic, rest);
            *size += rest;
        }
        if sizes
            .iter()
            .all(|size| size.norm() < LEAST_HARMONIC_AMPLITUDE)
        {
            return None;
        }
    }
    Some(cleaned)
}

fn harmonic(directions: &[Complex32], order: u32, band: &[f32]) -> Vec<Complex32> {
    // The band's centre, which turns once in a slice, is raised to the same power and taken out once.
    let centre: [Complex32; TONE_PER_SLICE] =
        std::array::from_fn(|n| Complex32::I.powu(n as u32 * (order - 1)));
    let raised = directions.iter().zip(centre.iter().cycle());
    let raised: Vec<Complex32> = raised
        .map(|(u, centre)| (0..order).fold(*centre, |product, _| product * u))
        .collect();
    bytemuck::cast_slice(&convolve(bytemuck::cast_slice(&raised), band, 2)).to_vec()
}

/// How much of `harmonic` is in `tone`. Half of its power lies along the tone, and moves the envelope.
fn fit(tone: &[Complex32], directions: &[Complex32], harmonic: &[Complex32]) -> Complex32 {
    let (amplitude, inner) = (mean_amplitude(tone), inner(tone));
    // A harmonic that is nearly always outside the band is not worth guessing at.
    let (mut sum, mut power) = (Complex32::ZERO, 1e-3 * tone.len() as f32);
    for ((z, u), harmonic) in tone
        .iter()
        .zip(directions)
        .zip(harmonic)
        .take(inner.end)
        .skip(inner.start)
    {
        sum += u * harmonic.conj() * ((z * u.conj()).re - amplitude);
        power += harmonic.norm_sqr();
    }
    sum * (2.0 / power)
}

fn subtract(tone: &mut [Complex32], harmonic: &[Complex32], size: Complex32) {
    for (z, harmonic) in tone.iter_mut().zip(harmonic) {
        *z -= size * harmonic;
    }
}
