//! Matched filters for sync pulses: how much each millisecond looks like one, and exactly when and
//! at what pitch one came.

use std::f32::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::clock::Line;
use super::history::{History, SAMPLES_PER_MS, to_ms};
use super::layout::{BLACK_HZ, Pulse, SYNC_HZ};
use super::tuning::Tuning;
use dsp::TONE_RATE_HZ;
use dsp::filter::{best_by, convolve, peak_offset};
use dsp::vector::cis;

/// About the shortest pulse, and long enough to tell 1200 Hz from black.
pub(super) const WINDOW_MS: usize = 4;
/// The quiet that a pulse is expected to have on each side, in windows a millisecond apart.
const FLANK_MS: usize = 4;
/// How far from its rough position a pulse's end is looked for.
const TIMING_REACH_MS: i64 = 3;
/// Only this much of a pulse is compared in phase with its porch, in case the tuning is a little off.
const COHERENT_S: f64 = 0.0105;

/// The share of the power that lies at the sync's pitch, around each millisecond.
pub(super) struct SyncShares {
    pub hz: f32,
    first_ms: i64,
    shares: Vec<f32>,
}

impl SyncShares {
    pub(super) fn new(hz: f32, from_s: f64) -> Self {
        Self {
            hz,
            first_ms: to_ms(from_s),
            shares: Vec::new(),
        }
    }

    pub(super) fn catch_up(&mut self, history: &History) {
        let half = WINDOW_MS as i64 / 2;
        loop {
            let from_ms = self.first_ms + self.shares.len() as i64;
            let until_ms = (to_ms(history.end_s()) - half).min(from_ms + 4000);
            if until_ms <= from_ms {
                return;
            }
            if history.is_silent_from(from_ms - half) {
                self.shares.resize((until_ms - self.first_ms) as usize, 0.0);
                continue;
            }
            let [shares] = history.excerpt(from_ms - half..until_ms + half - 1).shares(
                [self.hz],
                1,
                WINDOW_MS,
            );
            self.shares.extend(shares);
        }
    }

    pub(super) fn forget_before(&mut self, time_s: f64) {
        let count = (to_ms(time_s) - self.first_ms).max(0);
        self.shares.drain(..self.shares.len().min(count as usize));
        self.first_ms += count;
    }

    /// The share of the last `ms` in which a pulse may have been.
    pub(super) fn busy_share(&self, ms: usize) -> f32 {
        let last = &self.shares[self.shares.len().saturating_sub(ms)..];
        last.iter().filter(|share| **share > 0.2).count() as f32 / ms as f32
    }

    /// For each millisecond, how much it looks like the end of a pulse: about 1 for a clean one, 0 for noise.
    pub(super) fn pulse_scores(&self, width_s: f64, ms: Range<i64>) -> Vec<f32> {
        let width_ms = to_ms(width_s).max(WINDOW_MS as i64) as usize;
        let inside = width_ms + 1 - WINDOW_MS;
        let flank = [-0.5 / FLANK_MS as f32; FLANK_MS];
        let edge = [0.0; WINDOW_MS - 1];
        let mut taps = [
            &flank[..],
            &edge,
            &vec![1.0 / inside as f32; inside],
            &edge,
            &flank,
        ]
        .concat();
        let before_end = taps.len() - FLANK_MS - WINDOW_MS / 2;
        taps.resize(taps.len() | 1, 0.0);
        let from_ms = ms.start - before_end as i64 - self.first_ms;
        let count = (ms.end - ms.start).max(0) as usize;
        let mut shares = vec![0.0; count + taps.len()];
        let held = self
            .shares
            .get(from_ms.max(0) as usize..)
            .unwrap_or_default();
        shares
            .iter_mut()
            .skip((-from_ms).max(0) as usize)
            .zip(held)
            .for_each(|(share, held)| *share = *held);
        convolve(&shares, &taps, 1)[taps.len() / 2..][..count].to_vec()
    }
}

/// When the pulse near `rough_s` ends, to a small part of a sample.
///
/// The tone's phase runs on from the pulse into the porch at a new rate, so their relative phase
/// dates the change far better than their strengths do.
pub(super) fn pulse_end_s(history: &History, rough_s: f64, pulse: Pulse, tuning: Tuning) -> f64 {
    let samples = |duration_s: f64| (tuning.stretched(duration_s) * TONE_RATE_HZ) as usize;
    let (width, after) = (samples(pulse.width_s), samples(pulse.porch_s));
    let lead_ms = width.div_ceil(SAMPLES_PER_MS) as i64;
    let from_ms = to_ms(rough_s) - TIMING_REACH_MS - lead_ms;
    let mut excerpt =
        history.excerpt(from_ms..to_ms(rough_s + pulse.porch_s) + TIMING_REACH_MS + 2);
    // Pre-emphasis makes the picture louder than the pulse, which would pull the match towards it.
    excerpt
        .0
        .iter_mut()
        .for_each(|z| *z /= (z.norm_sqr() + 0.2).sqrt());
    let [sync, porch] = [SYNC_HZ, BLACK_HZ].map(|hz| running_sums(&excerpt.at(tuning.heard(hz))));
    let radians_per_sample = TAU * tuning.scale() * (BLACK_HZ - SYNC_HZ) / TONE_RATE_HZ as f32;
    let coherent = width.min(samples(COHERENT_S));
    let candidates = lead_ms as usize * SAMPLES_PER_MS
        ..=(lead_ms + 2 * TIMING_REACH_MS) as usize * SAMPLES_PER_MS;
    let length = |z: Complex32| z.norm_sqr().sqrt();
    let matches: Vec<f32> = candidates
        .clone()
        .map(|end| {
            let turned =
                (porch[end + after] - porch[end]) * cis(radians_per_sample * (end as f32 - 0.5));
            length(sync[end] - sync[end - coherent] + turned)
                + length(sync[end - coherent] - sync[end - width])
        })
        .collect();
    let (best, top) = best_by(1..matches.len() - 1, |&n| matches[n]).unwrap_or((1, 0.0));
    let end = (candidates.start() + best) as f64 - 0.5
        + f64::from(peak_offset(matches[best - 1], top, matches[best + 1]));
    from_ms as f64 / 1000.0 + end / TONE_RATE_HZ
}

fn running_sums(samples: &[Complex32]) -> Vec<Complex32> {
    let sums = samples.iter().scan(Complex32::ZERO, |sum, sample| {
        *sum += sample;
        Some(*sum)
    });
    std::iter::once(Complex32::ZERO).chain(sums).collect()
}

/// The pitch of these lines' pulses, which must be within 150 Hz of `rough_hz`.
pub(super) fn pulse_pitch_hz(
    history: &History,
    lines: &[Line],
    width_s: f64,
    rough_hz: f32,
) -> f32 {
    // The pulse's ends are smeared by the receiver's filters.
    const TRIM_S: f64 = 0.0007;
    let length = ((width_s - 2.0 * TRIM_S) * TONE_RATE_HZ) as usize;
    let pulses: Vec<_> = lines
        .iter()
        .map(|line| {
            let start_s = line.pulse_s - width_s + TRIM_S;
            let from_ms = (start_s * 1000.0).floor() as i64;
            let skip = ((start_s - from_ms as f64 / 1000.0) * TONE_RATE_HZ).round() as usize;
            (history.excerpt(from_ms..from_ms + to_ms(width_s) + 2), skip)
        })
        .collect();
    // A short lag first, whose phase cannot wrap; then the longest, which is precise.
    [length.min(24) / 2, length / 2]
        .into_iter()
        .fold(rough_hz, |hz, lag| {
            let mut turn = Complex32::ZERO;
            for (excerpt, skip) in &pulses {
                let parts: Vec<Complex32> = excerpt.at(hz)[*skip..][..length]
                    .chunks_exact(lag)
                    .map(|part| part.iter().sum())
                    .collect();
                turn += parts
                    .windows(2)
                    .map(|pair| pair[1] * pair[0].conj())
                    .sum::<Complex32>();
            }
            hz + turn.arg() * TONE_RATE_HZ as f32 / (TAU * lag as f32)
        })
}
