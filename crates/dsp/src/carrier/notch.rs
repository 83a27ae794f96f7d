//! Frequency-domain excision of whatever has no mirror image about the carrier.
//!
//! It works by overlap-add with sine windows, and its limits are empirical. FM has a constant
//! envelope, so the result is kept only if that is no less true of it.

use num_complex::Complex32;

use crate::fft::{self, Fft, FftDirection};
use crate::filter::{best_by, mean, moving_mean};
use crate::slices::CHANNEL_RATE_HZ;

pub(super) const NOTCH_FRAME: usize = 512;
/// A bin this much stronger than its mirror image holds something else.
const LOPSIDED_RATIO: f32 = 4.0;
/// The same for the mean over this many bins to each side, which shows the flank of a neighbour.
const BAND_REACH: usize = 8;
const LOPSIDED_BAND_RATIO: f32 = 1.5;
const WAVERING_SCATTER: f32 = 0.03;
/// Less than this share of the channel's power does no harm.
const HARMFUL_SHARE: f32 = 0.01;

/// Turns down whatever has no mirror image on the other side of the carrier.
pub(super) struct Notch {
    forward: Fft,
    inverse: Fft,
    window: Vec<f32>,
}

impl Notch {
    pub(super) fn new() -> Self {
        let sine = |n: usize| (std::f32::consts::PI * n as f32 / NOTCH_FRAME as f32).sin();
        Self {
            forward: fft::plan(NOTCH_FRAME, FftDirection::Forward),
            inverse: fft::plan(NOTCH_FRAME, FftDirection::Inverse),
            window: (0..NOTCH_FRAME).map(sine).collect(),
        }
    }

    /// Cleans all of `channel` but a frame at each end. A mirror image may be `slack_bins` off its place.
    /// Returns the frequency at which it took out the most.
    pub(super) fn apply(&self, channel: &mut [Complex32], slack_bins: usize) -> Option<f32> {
        let mut frames = Vec::with_capacity(2 * channel.len());
        for frame in channel.windows(NOTCH_FRAME).step_by(NOTCH_FRAME / 2) {
            frames.extend(
                frame
                    .iter()
                    .zip(&self.window)
                    .map(|(sample, window)| sample * window),
            );
        }
        self.forward.process(&mut frames);
        let mut power = [0.0; NOTCH_FRAME];
        for frame in frames.as_chunks::<NOTCH_FRAME>().0 {
            power
                .iter_mut()
                .zip(frame)
                .for_each(|(power, bin)| *power += bin.norm_sqr());
        }
        let removed = shares_to_remove(&power, frames.len() as f32 / 2.0, slack_bins)?;
        for frame in frames.as_chunks_mut::<NOTCH_FRAME>().0 {
            frame
                .iter_mut()
                .zip(&removed)
                .for_each(|(bin, share)| *bin *= share / NOTCH_FRAME as f32);
        }
        self.inverse.process(&mut frames);
        let mut cleaned = channel.to_vec();
        for (n, frame) in frames.as_chunks::<NOTCH_FRAME>().0.iter().enumerate() {
            let samples = cleaned[n * NOTCH_FRAME / 2..].iter_mut();
            samples
                .zip(frame)
                .zip(&self.window)
                .for_each(|((sample, part), window)| *sample -= part * window);
        }
        let ([before, noise], [after, _]) = (wavering(channel), wavering(&cleaned));
        (after < before + WAVERING_SCATTER * noise).then(|| channel.copy_from_slice(&cleaned))?;
        let (bin, _) = best_by(0..NOTCH_FRAME, |&bin| removed[bin] * power[bin])?;
        let turns = bin as f32 / NOTCH_FRAME as f32;
        Some((turns - turns.round()) * CHANNEL_RATE_HZ as f32)
    }
}

/// The variance of the envelope's power over short times, which fading hardly adds to:
/// the part that noise of unit power does not explain, and the part that it does.
fn wavering(channel: &[Complex32]) -> [f32; 2] {
    let inside = &channel[NOTCH_FRAME / 2..channel.len() - NOTCH_FRAME / 2];
    let noise = 2.0 * mean(inside.iter().map(Complex32::norm_sqr)) - 1.0;
    let all = mean(inside.chunks(64).map(|run| {
        let level = mean(run.iter().map(Complex32::norm_sqr));
        mean(run.iter().map(|sample| (sample.norm_sqr() - level).powi(2)))
    }));
    [all - noise, noise]
}

fn shares_to_remove(power: &[f32; NOTCH_FRAME], noise: f32, slack_bins: usize) -> Option<Vec<f32>> {
    // Bin n of this is the mirror image of bin n - `slack_bins`.
    let mut mirror: Vec<f32> = (0..NOTCH_FRAME + 2 * slack_bins)
        .map(|n| power[(2 * NOTCH_FRAME + slack_bins - n) % NOTCH_FRAME])
        .collect();
    let mut width = 1;
    while width <= 2 * slack_bins {
        let step = width.min(2 * slack_bins + 1 - width);
        mirror = mirror
            .iter()
            .zip(&mirror[step..])
            .map(|(a, b)| a.max(*b))
            .collect();
        width += step;
    }
    // A line must not take its whole band with it.
    let without_line = |(own, mirror): (&f32, &f32)| {
        if *own > LOPSIDED_RATIO * mirror {
            *mirror
        } else {
            *own
        }
    };
    let rest: Vec<f32> = power.iter().zip(&mirror).map(without_line).collect();
    let [own_bands, mirror_bands] = [&rest, &mirror].map(|bins| {
        // The carrier lies at both ends.
        let wrapped = [&bins[NOTCH_FRAME - BAND_REACH..], bins, &bins[..BAND_REACH]].concat();
        moving_mean(&wrapped, BAND_REACH).split_off(BAND_REACH)
    });
    let share = |bin: usize| {
        let band_mirror = match slack_bins > BAND_REACH {
            true => mirror_bands[bin],
            false => own_bands[(NOTCH_FRAME - bin) % NOTCH_FRAME],
        };
        let (own, mirror) = match power[bin] > LOPSIDED_RATIO * mirror[bin] {
            true => (power[bin], mirror[bin]),
            false if own_bands[bin] > LOPSIDED_BAND_RATIO * band_mirror => {
                (own_bands[bin], band_mirror)
            }
            false => return 0.0,
        };
        // It is weighted by its share of signal, but the noise is left white.
        1.0 - (mirror / own).max((noise.min(mirror) / own).sqrt())
    };
    let removed: Vec<f32> = (0..NOTCH_FRAME).map(share).collect();
    let foreign = mean(
        removed
            .iter()
            .zip(power)
            .map(|(share, power)| share * power),
    );
    (foreign > HARMFUL_SHARE * mean(*power)).then_some(removed)
}
