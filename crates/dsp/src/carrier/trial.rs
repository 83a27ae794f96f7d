//! Tries a plain receiver on a carrier, to learn whether its sound is one tone, as SSTV is.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::channel::{ChannelFilter, NOISE_SHARE};
use super::excision::{BINS, Exciser};
use crate::filter::{mean, mean_of, median};
use crate::mixer::Mixer;
use crate::slices::{CHANNEL_RATE_HZ, IQ_PER_SLICE};
use crate::tone::{ToneBand, measured_slices, turns};
use crate::tuned::carrier::*;
use crate::{Stage, ToneSlice};

/// Halfway to black.
const HIGHEST_PULSE_HZ: f32 = 1350.0;

/// Where the carrier is, if its sound is SSTV's. `noise` is the segment's, per sample.
pub(super) fn carrier_hz(
    segment: &[Complex32],
    rate_hz: f64,
    tuned_hz: f64,
    noise: f32,
) -> Option<f64> {
    let gain = (noise * (NOISE_SHARE * CHANNEL_RATE_HZ / rate_hz) as f32)
        .sqrt()
        .recip();
    let mut centred: Vec<Complex32> = segment.iter().map(|sample| sample * gain).collect();
    Mixer::new(rate_hz).shift(&mut centred, -tuned_hz);
    let mut channel = Vec::new();
    ChannelFilter::new(rate_hz).process(&centred, &mut channel);
    if channel.len() < 4 * BINS || !gain.is_normal() {
        return None;
    }
    Exciser::new().apply(
        &mut channel,
        &FOREIGN_SHAPES,
        FINE_TRACK_REACH_HZ as f32,
        f32::INFINITY,
    );
    let turns = turns(&channel);
    let slices = measured_slices(&ToneBand::new(0.5).tone(&turns));
    let snr = median(slices.iter().map(ToneSlice::snr))?;
    // In a burst the discriminator follows the interferer, so only the better half counts.
    let clear = || {
        turns
            .chunks(IQ_PER_SLICE)
            .zip(&slices)
            .filter(|(_, slice)| slice.snr() >= snr)
    };
    let offset_hz =
        f64::from(mean(clear().map(|(turns, _)| mean_of(turns)))) / TAU * CHANNEL_RATE_HZ;
    // Packets are one tone too, but at the pitch of a pulse for much of the time.
    let pitches_hz = clear().filter_map(|(_, slice)| slice.tone_hz());
    let pulse_share = mean(pitches_hz.map(|hz| f32::from(hz < HIGHEST_PULSE_HZ)));
    (snr > LEAST_TRIAL_SNR && pulse_share < MOST_TRIAL_PULSE_SHARE).then_some(tuned_hz + offset_hz)
}
