//! FM demodulation: a quadrature discriminator, arg(x[n] x*[n-1]), and below its threshold the trellis.
//!
//! A discriminator clicks below about 10 dB CNR (Rice, 1963).

mod amplitude;
mod fixed_tones;
mod modulation;

use std::f32::consts::PI;
use std::ops::Range;

use num_complex::Complex32;

use self::amplitude::AmplitudeEstimate;
use self::modulation::ModulationEstimate;
pub use self::modulation::{LEAST_DEVIATION_HZ, MOST_DEVIATION_HZ};
use super::Stage;
use super::filter::{mean, median};
use super::slices::{CLICK_FREE_CNR, ChannelSlice, FAINT_CNR, Iq, TONE_PER_SLICE, ToneSlice};
use super::tone::{ToneBand, measured_slices, turns};
use super::trellis::{Expectation, FmModel, SETTLING_SLICES, trace_fm};
use super::tuned::carrier::OWN_NOISE_SHARE;
use super::whitener::tilted;
use super::windows::Windows;
use crate::tuned::tone::*;

const BLOCK_SLICES: usize = 520;
const MARGIN_SLICES: usize = 2 * amplitude::SLOWEST_REACH_SLICES;
/// What the tone filter and its noise measure need around a block.
const TONE_MARGIN_SLICES: usize = 60;
/// The part of each block on which deviation and fit are tried.
const TRIAL_SLICES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FmSettings {
    /// Where the measurement of the deviation starts.
    pub deviation_hz: Option<f64>,
    /// Without it, only the discriminator is used.
    pub weak_signal: bool,
}

pub struct FmDemodulator {
    windows: Windows<ChannelSlice>,
    blocks: BlockDemodulator,
}

impl FmDemodulator {
    pub fn new(settings: FmSettings) -> Self {
        Self {
            windows: Windows::new(BLOCK_SLICES, MARGIN_SLICES),
            blocks: BlockDemodulator {
                settings,
                is_behind: false,
                band: ToneBand::new(0.5),
                modulation: ModulationEstimate::new(settings.deviation_hz),
                amplitude: AmplitudeEstimate::default(),
                misfits: 0,
                carrier: 0,
            },
        }
    }

    /// While behind its input it only keeps weak IQ, for the trellis to search once the picture has ended.
    pub fn set_behind(&mut self, is_behind: bool) {
        self.blocks.is_behind = is_behind;
    }
}

impl Stage for FmDemodulator {
    type In = ChannelSlice;
    type Out = ToneSlice;

    fn process(&mut self, input: &[ChannelSlice], output: &mut Vec<ToneSlice>) {
        self.windows
            .push(input, |window| self.blocks.demodulate(window, output));
    }

    fn finish(&mut self, output: &mut Vec<ToneSlice>) {
        self.windows
            .finish(|window| self.blocks.demodulate(window, output));
    }
}

struct BlockDemodulator {
    settings: FmSettings,
    is_behind: bool,
    band: ToneBand,
    modulation: ModulationEstimate,
    amplitude: AmplitudeEstimate,
    /// Weak blocks in a row that were not a single tone.
    misfits: usize,
    /// The one that the estimates belong to.
    carrier: u8,
}

impl BlockDemodulator {
    fn demodulate(&mut self, window: &[ChannelSlice], output: &mut Vec<ToneSlice>) {
        let block = MARGIN_SLICES..window.len() - MARGIN_SLICES;
        let is_silent =
            |slice: &ChannelSlice| slice.signal.is_none() && slice.iq[0] == Complex32::ZERO;
        if window[block.clone()].iter().all(is_silent) {
            return output.resize(output.len() + block.len(), ToneSlice::default());
        }
        let carrier = window[block.start].carrier;
        if carrier != self.carrier {
            (self.carrier, self.misfits) = (carrier, 0);
            self.modulation = ModulationEstimate::new(self.settings.deviation_hz);
        }
        self.modulation
            .set_drowned(window[block.start].is_drowned, self.settings.deviation_hz);
        let mut iq: Vec<Iq> = window.iter().map(|slice| slice.iq).collect();
        let weights: Vec<f32> = window.iter().map(|slice| slice.weight).collect();
        let powers = level(&mut iq, &block);
        let amplitudes = self.amplitude.next(&powers, &weights);
        let cnrs = || {
            amplitudes[block.clone()]
                .iter()
                .map(|amplitude| amplitude * amplitude)
        };
        let weak = self.settings.weak_signal && cnrs().any(|cnr| cnr < CLICK_FREE_CNR);
        if cnrs().all(|cnr| cnr < HOPELESS_CNR) {
            let heard = |slice: &ChannelSlice| ToneSlice {
                signal: slice.signal,
                modulation: self.modulation.current(),
                ..ToneSlice::default()
            };
            return output.extend(window[block].iter().map(heard));
        }
        let traced = (weak && !self.is_behind)
            .then(|| self.trace(&iq, &amplitudes, &block))
            .flatten();
        let is_strong = |n: usize| {
            amplitudes[n - 4..n + 4]
                .iter()
                .all(|amplitude| amplitude * amplitude > CLICK_FREE_CNR)
        };
        let keep_iq = traced.is_some() || (weak && self.is_behind);
        let mut slices = match traced {
            Some(traced) if !block.clone().any(is_strong) => traced,
            // Through fades, each has its part of the block.
            Some(traced) => {
                let plain = self.discriminate(&iq, &block, mean(cnrs()));
                let better = |((n, plain), traced)| if is_strong(n) { plain } else { traced };
                block.clone().zip(plain).zip(traced).map(better).collect()
            }
            None => self.discriminate(&iq, &block, mean(cnrs())),
        };
        for (slice, n) in slices.iter_mut().zip(block) {
            // Lost samples arrive as zeros, far below any noise.
            if powers[n] < 0.01 * weights[n] {
                *slice = ToneSlice::default();
            } else if keep_iq {
                slice.keep_weak_iq(&iq[n], amplitudes[n].max(0.01));
            }
            slice.signal = window[n].signal;
            slice.modulation = self.modulation.current();
        }
        output.extend(slices);
    }

    /// None if the signal is not the single tone that the trellis assumes.
    fn trace(
        &mut self,
        iq: &[Iq],
        amplitudes: &[f32],
        block: &Range<usize>,
    ) -> Option<Vec<ToneSlice>> {
        let least_fit = least_fit(&amplitudes[block.clone()]);
        // Voice or packets may go on for minutes, and should cost little.
        if self.misfits > 0 {
            self.misfits += 1;
        }
        if self.misfits > 8 && self.misfits.is_multiple_of(2) {
            return None;
        }
        let trial = block.start..block.start + TRIAL_SLICES;
        let trial_fit = self
            .modulation
            .try_rivals(&iq[trial.clone()], &amplitudes[trial]);
        if self.misfits > 0 && trial_fit < least_fit {
            return None;
        }
        let wide = block.start - SETTLING_SLICES..block.end + SETTLING_SLICES;
        let model = FmModel::new(self.modulation.current());
        let expected = vec![Expectation::default(); wide.len()];
        let (iq, amplitudes) = (&iq[wide.clone()], &amplitudes[wide]);
        let (mut slices, fit) = trace_fm(&model, iq, amplitudes, &expected);
        if amplitudes
            .iter()
            .any(|amplitude| amplitude * amplitude < FAINT_CNR)
        {
            let faint: Vec<f32> = amplitudes
                .iter()
                .map(|&a| if a * a < 2.0 * FAINT_CNR { a } else { 0.0 })
                .collect();
            fixed_tones::add(&mut slices, iq, &faint, self.modulation.current());
        }
        self.misfits = usize::from(fit < least_fit);
        (fit >= least_fit).then(|| slices[SETTLING_SLICES..][..block.len()].to_vec())
    }

    fn discriminate(&mut self, iq: &[Iq], block: &Range<usize>, cnr: f32) -> Vec<ToneSlice> {
        let wide = block.start - TONE_MARGIN_SLICES..block.end + TONE_MARGIN_SLICES;
        let tone = self.band.tone(&turns(iq[wide].as_flattened()));
        // Above its threshold, a discriminator's noise rises with frequency.
        let tilt = if cnr > 3.0 {
            let for_noise = NOISE_TILT * HALF_TILT_CNR / (HALF_TILT_CNR + cnr);
            -for_noise.max(DE_EMPHASIS_TILT * self.modulation.current().emphasis)
        } else {
            0.0
        };
        let slices =
            measured_slices(&tilted(&tone, tilt))[TONE_MARGIN_SLICES..][..block.len()].to_vec();
        if cnr > CLICK_FREE_CNR
            && slices
                .iter()
                .step_by(16)
                .all(|slice| slice.tone_hz().is_some())
        {
            self.modulation.measure(
                &tone[TONE_MARGIN_SLICES * TONE_PER_SLICE..][..block.len() * TONE_PER_SLICE],
            );
        }
        slices
    }
}

/// The better the discriminator would do where the signal is weak, the better the trellis must fit to be preferred.
pub(super) fn least_fit(amplitudes: &[f32]) -> f32 {
    // Clicks come at a rate of about exp(-CNR), so this is the steady CNR that clicks as often.
    let weak = amplitudes.iter().filter(|a| *a * *a < CLICK_FREE_CNR);
    let click_rate = mean(weak.map(|amplitude| (-amplitude * amplitude).exp()));
    let cnr = -click_rate.max((-CLICK_FREE_CNR).exp()).ln();
    LEAST_FIT_WHEN_WEAK
        + (LEAST_FIT_WHEN_STRONG - LEAST_FIT_WHEN_WEAK) * cnr * cnr
            / (cnr * cnr + HALF_STRONG_CNR * HALF_STRONG_CNR)
}

/// Each slice's power, after scaling down noise that the envelope shows but the spectrum did not:
/// interference in the channel, or a recording that was filtered close to the signal.
fn level(iq: &mut [Iq], block: &Range<usize>) -> Vec<f32> {
    let power_of =
        |run: &[Complex32]| run.iter().map(Complex32::norm_sqr).sum::<f32>() / run.len() as f32;
    let mut powers: Vec<f32> = iq.iter().map(|slice| power_of(slice)).collect();
    let power = mean(powers[block.clone()].iter().copied());
    if power > 4.0 {
        let noise_of = |run: &[Complex32]| {
            let power = power_of(run).max(1e-9);
            let wavering = mean(run.iter().map(|z| (z.norm_sqr() / power - 1.0).powi(2)));
            power * (1.0 - (1.0 - wavering).max(0.0).sqrt() - OWN_NOISE_SHARE)
        };
        // The median, since bursts and steps of gain are dealt with already.
        let runs = iq[block.clone()].as_flattened().chunks(128).step_by(2);
        let noise = median(runs.map(noise_of)).unwrap_or(0.0);
        if noise > 1.3 {
            iq.as_flattened_mut()
                .iter_mut()
                .for_each(|sample| *sample *= 1.0 / noise.sqrt());
            powers.iter_mut().for_each(|power| *power /= noise);
        }
    }
    powers
}

/// Plain discriminator audio at the channel rate, within ±1.
#[derive(Default)]
pub struct FmAudio {
    previous: Complex32,
}

impl Stage for FmAudio {
    type In = ChannelSlice;
    type Out = f32;

    fn process(&mut self, input: &[ChannelSlice], output: &mut Vec<f32>) {
        let mut samples = vec![self.previous];
        samples.extend(input.iter().flat_map(|slice| slice.iq));
        output.extend(
            turns(&samples)[..samples.len() - 1]
                .iter()
                .map(|turn| turn / PI),
        );
        self.previous = samples[samples.len() - 1];
    }
}
