//! Makes the channel what the demodulator assumes: one steady carrier at 0 Hz, in white noise of unit power.
//!
//! In turn: bursts are weighted down, strong foreign lines are notched, the carrier's phase is freed
//! of low tones and of its remaining offset, and whatever is then lopsided is notched.

use std::collections::VecDeque;
use std::f32::consts::TAU;

use num_complex::Complex32;

use super::bursts;
use super::hum::{SPAN, ToneFinder};
use super::interference::Interference;
use super::notch::{NOTCH_FRAME, Notch};
use super::squaring::{DECIMATION, REACH, squared};
use super::track::{HOP, LineTracker};
use crate::Stage;
use crate::slices::{CHANNEL_RATE_HZ, ChannelSlice, IQ_PER_SLICE};
use crate::vector::phasors;
use crate::windows::Windows;

const BLOCK: usize = 8 * NOTCH_FRAME;
const BURST_MARGIN: usize = 2 * NOTCH_FRAME;
/// Channel samples to a frame of the track.
const FRAME: usize = HOP * DECIMATION;
/// A carrier that the survey has misplaced by a kilohertz must not look lopsided.
const UNCENTRED_BINS: usize = 70;
const CENTRED_BINS: usize = 2;
/// What the notch finds further out than this is the flank of a neighbour.
const INSIDE_HZ: f32 = 6000.0;
/// Slices in a row that a burst spoils, and a spark does not.
const BURST_SLICES: usize = 40;

/// The channel in, with its noise at unit power; slices out, which do not yet say what was heard.
pub(super) struct Cleaner {
    notch: Notch,
    raw: Windows<Complex32>,
    weighted: Windows<Complex32>,
    /// Those of the slices in `weighted` that have not gone out.
    weights: VecDeque<f32>,
    centring: Centring,
    /// What it has dealt with since this was last emptied.
    pub(super) seen: Vec<Interference>,
}

impl Cleaner {
    pub(super) fn new() -> Self {
        Self {
            notch: Notch::new(),
            raw: Windows::new(BLOCK, BURST_MARGIN),
            weighted: Windows::new(BLOCK, BLOCK),
            weights: VecDeque::new(),
            centring: Centring {
                squared: vec![Complex32::ZERO; SPAN],
                finder: ToneFinder::new(),
                tracker: LineTracker::new(),
                phase_rad: 0.0,
            },
            seen: Vec::new(),
        }
    }

    fn clean(&mut self, input: &[Complex32], is_last: bool, output: &mut Vec<ChannelSlice>) {
        let mut weighted = Vec::new();
        let mut weigh = |window: &[Complex32]| {
            let weights = weigh(&self.notch, window, &mut weighted, &mut self.seen);
            self.weights.extend(weights);
        };
        self.raw.push(input, &mut weigh);
        if is_last {
            self.raw.finish(weigh);
        }
        let mut centre = |window: &[Complex32]| {
            let (iq, offsets_hz) = self.centring.centred(&self.notch, window, &mut self.seen);
            let slices = iq.as_chunks().0.iter().zip(0..);
            output.extend(slices.map(|(&iq, n)| {
                ChannelSlice {
                    iq,
                    weight: self.weights.pop_front().unwrap_or(1.0),
                    signal: Some(crate::Signal {
                        offset_hz: offsets_hz
                            .get(n * IQ_PER_SLICE / FRAME)
                            .copied()
                            .unwrap_or(0.0),
                        ..Default::default()
                    }),
                }
            }));
        };
        self.weighted.push(&weighted, &mut centre);
        if is_last {
            // Silence completes the last block, and is then cut off.
            let excess = self.weighted.pad(&mut centre);
            output.truncate(output.len() - excess / IQ_PER_SLICE);
        }
    }
}

impl Stage for Cleaner {
    type In = Complex32;
    type Out = ChannelSlice;

    fn process(&mut self, input: &[Complex32], output: &mut Vec<ChannelSlice>) {
        self.clean(input, false, output);
    }

    fn finish(&mut self, output: &mut Vec<ChannelSlice>) {
        self.clean(&[], true, output);
    }
}

fn is_silent(samples: &[Complex32]) -> bool {
    let floats: &[f32] = bytemuck::cast_slice(samples);
    floats
        .iter()
        .fold(true, |silent, value| silent & (*value == 0.0))
}

/// Appends the window's block, scaled so that each slice's noise is again about one. Returns each slice's weight.
fn weigh(
    notch: &Notch,
    window: &[Complex32],
    output: &mut Vec<Complex32>,
    seen: &mut Vec<Interference>,
) -> Vec<f32> {
    let slices = (window.len() - 2 * BURST_MARGIN) / IQ_PER_SLICE;
    if is_silent(window) {
        output.resize(output.len() + slices * IQ_PER_SLICE, Complex32::ZERO);
        return vec![1.0; slices];
    }
    let mut window = window.to_vec();
    let weights = bursts::weights(&window);
    let mut means = Vec::with_capacity(window.len() / IQ_PER_SLICE);
    for (iq, weights) in window
        .chunks_exact_mut(IQ_PER_SLICE)
        .zip(weights.chunks_exact(IQ_PER_SLICE))
    {
        let mean = weights.iter().sum::<f32>() / IQ_PER_SLICE as f32;
        if mean < 1.0 {
            let scale = 1.0 / mean.max(1e-12).sqrt();
            iq.iter_mut()
                .zip(weights)
                .for_each(|(sample, weight)| *sample *= weight * scale);
        }
        means.push(mean);
    }
    let notched = notch.apply(
        &mut window[BURST_MARGIN - NOTCH_FRAME..][..slices * IQ_PER_SLICE + 2 * NOTCH_FRAME],
        UNCENTRED_BINS,
    );
    output.extend_from_slice(&window[BURST_MARGIN..][..slices * IQ_PER_SLICE]);
    let means = &means[BURST_MARGIN / IQ_PER_SLICE..][..slices];
    let is_burst = |run: &[f32]| run.iter().sum::<f32>() < 0.55 * BURST_SLICES as f32;
    if means.chunks_exact(BURST_SLICES).any(is_burst) {
        seen.push(Interference::Bursts);
    } else {
        seen.extend(carrier_at(notched));
    }
    means.to_vec()
}

fn carrier_at(notched_hz: Option<f32>) -> Option<Interference> {
    let offset_hz = notched_hz.filter(|hz| hz.abs() < INSIDE_HZ)?;
    Some(Interference::Carrier { offset_hz })
}

struct Centring {
    /// It ends `REACH` channel samples before the latest window does.
    squared: Vec<Complex32>,
    finder: ToneFinder,
    tracker: LineTracker,
    /// What the track had turned the carrier by at the start of the block.
    phase_rad: f32,
}

impl Centring {
    /// The middle one of three blocks, and its carrier's offset in each frame.
    fn centred(
        &mut self,
        notch: &Notch,
        window: &[Complex32],
        seen: &mut Vec<Interference>,
    ) -> (Vec<Complex32>, Vec<f32>) {
        let new = BLOCK / DECIMATION;
        self.squared.drain(..new);
        if is_silent(window) {
            self.squared.resize(SPAN, Complex32::ZERO);
            return (vec![Complex32::ZERO; BLOCK], Vec::new());
        }
        self.squared
            .extend(squared(&window[2 * BLOCK - 2 * REACH..]));
        let mut steadied = self.squared.clone();
        let tones = self.finder.remove_tones(&mut steadied);
        let offsets_hz = self
            .tracker
            .follow(&steadied[SPAN - 3 * new..], BLOCK / FRAME);

        let around = BLOCK - NOTCH_FRAME..2 * BLOCK + NOTCH_FRAME;
        let first_frame = (around.start - FRAME / 2) / FRAME;
        let mut angles = Vec::with_capacity(around.len() + FRAME);
        let mut phase_rad = 0.0;
        for hz in &offsets_hz[first_frame..][..around.len() / FRAME + 1] {
            let step_rad = -TAU * hz / CHANNEL_RATE_HZ as f32;
            angles.extend((0..FRAME as i32).map(|n| phase_rad + step_rad * n as f32));
            phase_rad = (phase_rad + step_rad * FRAME as f32) % TAU;
        }
        let angles = &mut angles[FRAME / 2..][..around.len()];
        let shift_rad = self.phase_rad - angles[NOTCH_FRAME];
        self.phase_rad = (angles[NOTCH_FRAME + BLOCK] + shift_rad) % TAU;
        angles.iter_mut().for_each(|angle| *angle += shift_rad);
        for tone in tones {
            seen.push(Interference::LowTone { hz: tone.hz() });
            // Each squared sample is the mean of four, and half of the products lie half a sample late.
            let start = (SPAN - 3 * new) as f32
                + (around.start as f32 + REACH as f32 - 1.75) / DECIMATION as f32;
            for (angle, n) in angles.iter_mut().zip(0..) {
                *angle -= 0.5 * tone.phase_rad(start + n as f32 / DECIMATION as f32);
            }
        }
        let mut centred = phasors(angles);
        centred
            .iter_mut()
            .zip(&window[around])
            .for_each(|(turn, sample)| *turn *= sample);
        seen.extend(carrier_at(notch.apply(&mut centred, CENTRED_BINS)));
        (
            centred[NOTCH_FRAME..][..BLOCK].to_vec(),
            offsets_hz[BLOCK / FRAME..].to_vec(),
        )
    }
}
