//! Makes the channel what the demodulator assumes: one steady carrier at 0 Hz, in white noise of unit power.
//!
//! In turn: bursts are weighted down, what is plainly foreign is excised, the carrier's phase is freed
//! of low tones and of its remaining offset, and whatever is then lopsided is excised.

use std::collections::VecDeque;
use std::f32::consts::TAU;

use num_complex::Complex32;

use super::bursts;
use super::excision::{BINS, Exciser};
use super::hum::{SPAN, ToneFinder};
use super::interference::Interference;
use super::lock::Company;
use super::squaring::{DECIMATION, REACH, squared};
use super::track::{HOP, LineTracker};
use crate::Stage;
use crate::filter::{mean, quantile, smooth};
use crate::slices::{CHANNEL_RATE_HZ, ChannelSlice, IQ_PER_SLICE};
use crate::tuned::carrier::*;
use crate::vector::phasors;
use crate::windows::Windows;

const BLOCK: usize = 8 * BINS;
const BURST_MARGIN: usize = 2 * BINS;
/// Channel samples to a frame of the track.
const FRAME: usize = HOP * DECIMATION;
/// What the exciser finds further out than this is the flank of a neighbour.
const INSIDE_HZ: f32 = 6000.0;
/// Slices in a row that a burst spoils, and a spark does not.
const BURST_SLICES: usize = 40;

/// The channel in, with its noise at unit power; slices out, which do not yet say what was heard.
pub(super) struct Cleaner {
    exciser: Exciser,
    raw: Windows<Complex32>,
    weighted: Windows<Complex32>,
    /// Those of the slices in `weighted` that have not gone out.
    weights: VecDeque<f32>,
    centring: Centring,
    /// What it has dealt with since this was last emptied.
    pub(super) seen: Vec<Interference>,
    pub(super) company: Company,
}

impl Cleaner {
    pub(super) fn new() -> Self {
        Self {
            exciser: Exciser::new(),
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
            company: Company::Alone,
        }
    }

    fn clean(&mut self, input: &[Complex32], is_last: bool, output: &mut Vec<ChannelSlice>) {
        let mut weighted = Vec::new();
        let mut weigh = |window: &[Complex32]| {
            let weights = weigh(
                &self.exciser,
                window,
                self.company,
                &mut weighted,
                &mut self.seen,
            );
            self.weights.extend(weights);
        };
        self.raw.push(input, &mut weigh);
        if is_last {
            self.raw.finish(weigh);
        }
        let mut centre = |window: &[Complex32]| {
            let (mut iq, offsets_hz) =
                self.centring
                    .centred(&self.exciser, window, self.company, &mut self.seen);
            if let Company::Drowned(cnr) = self.company {
                level_noise(&mut iq, self.weights.make_contiguous(), cnr);
            }
            let slices = iq.as_chunks().0.iter().zip(0..);
            output.extend(slices.map(|(&iq, n)| {
                ChannelSlice {
                    iq,
                    carrier: 0, is_drowned: matches!(self.company, Company::Drowned(cnr) if cnr < UNMEASURABLE_DROWNED_CNR),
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
    exciser: &Exciser,
    window: &[Complex32],
    company: Company,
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
    let framed = &mut window[BURST_MARGIN - BINS..][..slices * IQ_PER_SLICE + 2 * BINS];
    let excised = match company {
        Company::Alone => None,
        Company::Shared => exciser.apply(
            framed,
            &FOREIGN_SHAPES,
            FINE_TRACK_REACH_HZ as f32,
            f32::INFINITY,
        ),
        Company::Drowned(cnr) => exciser.apply(framed, &FOREIGN_SHAPES, PINNED_HZ, cnr.max(0.01)),
    };
    output.extend_from_slice(&window[BURST_MARGIN..][..slices * IQ_PER_SLICE]);
    let means = &means[BURST_MARGIN / IQ_PER_SLICE..][..slices];
    let is_burst = |run: &[f32]| run.iter().sum::<f32>() < 0.55 * BURST_SLICES as f32;
    if means.chunks_exact(BURST_SLICES).any(is_burst) {
        seen.push(Interference::Bursts);
    } else {
        seen.extend(carrier_at(excised));
    }
    means.to_vec()
}

fn carrier_at(excised_hz: Option<f32>) -> Option<Interference> {
    let offset_hz = excised_hz.filter(|hz| hz.abs() < INSIDE_HZ)?;
    Some(Interference::Carrier { offset_hz })
}

/// What is left of an interferer is noise too, which is scaled to unit power as it comes and goes.
fn level_noise(channel: &mut [Complex32], weights: &mut [f32], cnr: f32) {
    let power = |iq: &[Complex32]| mean(iq.iter().map(Complex32::norm_sqr));
    let powers: Vec<f32> = channel.chunks(IQ_PER_SLICE).map(power).collect();
    let noise = |power: &f32| (power - DROWNED_SIGNAL_SHARE * cnr).max(LEAST_DROWNED_NOISE);
    let noises: Vec<f32> = smooth(&powers, DROWNED_REACH_SLICES)
        .iter()
        .map(noise)
        .collect();
    let usual = quantile(&mut noises.clone(), 0.4);
    for ((iq, noise), weight) in channel.chunks_mut(IQ_PER_SLICE).zip(noises).zip(weights) {
        iq.iter_mut().for_each(|sample| *sample /= noise.sqrt());
        *weight *= (DROWNED_BURST_RATIO * usual / noise).min(1.0);
    }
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
        exciser: &Exciser,
        window: &[Complex32],
        company: Company,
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
        let is_drowned = matches!(company, Company::Drowned(_));
        let offsets_hz =
            self.tracker
                .follow(&steadied[SPAN - 3 * new..], BLOCK / FRAME, is_drowned);

        let around = BLOCK - BINS..2 * BLOCK + BINS;
        let first_frame = (around.start - FRAME / 2) / FRAME;
        let mut angles = Vec::with_capacity(around.len() + FRAME);
        let mut phase_rad = 0.0;
        for hz in &offsets_hz[first_frame..][..around.len() / FRAME + 1] {
            let step_rad = -TAU * hz / CHANNEL_RATE_HZ as f32;
            angles.extend((0..FRAME as i32).map(|n| phase_rad + step_rad * n as f32));
            phase_rad = (phase_rad + step_rad * FRAME as f32) % TAU;
        }
        let angles = &mut angles[FRAME / 2..][..around.len()];
        let shift_rad = self.phase_rad - angles[BINS];
        self.phase_rad = (angles[BINS + BLOCK] + shift_rad) % TAU;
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
        // Only a faint line can have escaped the survey.
        let shapes = if company == Company::Alone {
            &FOREIGN_SHAPES[..1]
        } else {
            &FOREIGN_SHAPES
        };
        seen.extend(carrier_at(exciser.apply(
            &mut centred,
            shapes,
            PINNED_HZ / 2.0,
            f32::INFINITY,
        )));
        (
            centred[BINS..][..BLOCK].to_vec(),
            offsets_hz[BLOCK / FRAME..].to_vec(),
        )
    }
}
