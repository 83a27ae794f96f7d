//! The station's own whistles: lines that stand still once the Doppler correction is undone.
//!
//! They are learnt from occasional fine spectra. The carrier search is shown a spectrum without
//! them, and those in the channel are fitted by least squares and subtracted, which takes next to
//! nothing from the signal under them.

use std::f32::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::interference::Interference;
use super::spectrum::{Analyser, Spectrum};
use crate::filter::{best_by, convolve, mean, peak_offset};
use crate::mixer::Mixer;
use crate::tuned::carrier::*;

/// A line is compared with the bins just beyond its window's main lobe.
const BESIDE: [f32; 13] = [
    0.125, 0.125, 0.125, 0.125, 0.0, 0.0, 0.0, 0.0, 0.0, 0.125, 0.125, 0.125, 0.125,
];
/// A segment is fitted in so many runs, each too short for a whistle to turn far.
const RUNS: usize = 32;

/// The shift that the Doppler correction took out at a segment's start, and at its end.
pub(super) type Shift = [f64; 2];

pub(super) struct Whistles {
    rate_hz: f64,
    analyser: Analyser,
    /// For each bin, in what share of the latest spectra it held a line.
    persistence: Vec<f32>,
    /// As the receiver gives them.
    frequencies_hz: Vec<f64>,
}

impl Whistles {
    pub(super) fn new(rate_hz: f64) -> Self {
        let bins = 2 * Analyser::bins_at(rate_hz);
        Self {
            rate_hz,
            analyser: Analyser::with_bins(bins),
            persistence: vec![0.0; bins],
            frequencies_hz: Vec::new(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.frequencies_hz.is_empty()
    }

    /// Those that count, if they are enough to be worth a word.
    pub(super) fn told(&self, counts: impl Fn(f64) -> bool) -> Option<Interference> {
        let count = self.frequencies_hz.iter().filter(|hz| counts(**hz)).count();
        (count >= LEAST_TOLD_WHISTLES).then_some(Interference::Whistles { count })
    }

    /// Learns from the start of a segment. A signal covers `hidden_hz`, and if it `stands_still`,
    /// it has steady lines of its own there.
    pub(super) fn learn(
        &mut self,
        segment: &[Complex32],
        shift: Shift,
        hidden_hz: Range<f64>,
        stands_still: bool,
    ) {
        let bins = self.analyser.bins();
        let Some(mut frame) = segment.get(..bins).map(<[_]>::to_vec) else {
            return;
        };
        let end_hz = shift[0] + (shift[1] - shift[0]) * bins as f64 / segment.len() as f64;
        Mixer::new(self.rate_hz).sweep(&mut frame, shift[0], end_hz);
        let power = self.analyser.spectrum(&frame, 0.0).power;
        let hz_of = |bin: f64| (bin / bins as f64 - 0.5) * self.rate_hz;
        let lines = power.iter().zip(convolve(&power, &BESIDE, 1));
        for (bin, (share, (power, beside))) in self.persistence.iter_mut().zip(lines).enumerate() {
            let is_line = *power > WHISTLE_LINE_RATIO * beside;
            if !hidden_hz.contains(&hz_of(bin as f64)) || is_line && !stands_still {
                *share += (f32::from(is_line) - *share) / WHISTLE_MEMORY_SPECTRA;
            }
        }
        self.frequencies_hz.clear();
        let (is_whistle, mut first) = (|share: &f32| *share > WHISTLE_LEAST_SHARE, 0);
        for run in self
            .persistence
            .chunk_by(|a, b| is_whistle(a) == is_whistle(b))
        {
            if is_whistle(&run[0]) {
                self.frequencies_hz
                    .push(hz_of(first as f64 + (run.len() - 1) as f64 / 2.0));
            }
            first += run.len();
        }
    }

    /// Cuts each whistle in a segment's spectrum down to what lies beside it.
    pub(super) fn hide_from(&self, spectrum: &mut Spectrum, shift: Shift) {
        let (power, rate_hz) = (&mut spectrum.power, self.rate_hz);
        let last = power.len() - 1;
        for hz in &self.frequencies_hz {
            let [a, b] = shift.map(|shift| {
                (((hz - shift) / rate_hz + 0.5) * power.len() as f64).round() as usize
            });
            let (mut low, mut high) = (
                a.min(b).saturating_sub(2).min(last),
                (a.max(b) + 2).min(last),
            );
            // A strong one has skirts.
            while low > 0
                && high < last
                && power[low] + power[high] > 1.5 * (power[low - 1] + power[high + 1])
            {
                (low, high) = (low - 1, high + 1);
            }
            let beside = (power[low] + power[high]) / 2.0;
            power[low..high].fill(beside);
        }
    }

    /// Shows again where they are, so that no noise is read there.
    pub(super) fn mark_in(&self, spectrum: &mut Spectrum, shift: Shift) {
        let bins = spectrum.power.len();
        for hz in &self.frequencies_hz {
            let bin = (((hz - shift[0]) / self.rate_hz + 0.5) * bins as f64) as usize;
            spectrum.power[bin.min(bins - 1)] = f32::INFINITY;
        }
    }

    /// Subtracts those whose frequency `is_in_the_way`. Returns the frequency of the strongest.
    pub(super) fn cancel(
        &self,
        segment: &mut [Complex32],
        shift: Shift,
        is_in_the_way: impl Fn(f64) -> bool,
    ) -> Option<f64> {
        let mut strongest = (None, 0.0);
        let run = segment.len().div_ceil(RUNS);
        for &hz in self.frequencies_hz.iter().filter(|hz| is_in_the_way(**hz)) {
            // Lost samples stay zero.
            let present = |z: &Complex32| Complex32::from(f32::from(*z != Complex32::ZERO));
            let mut whistle: Vec<Complex32> = segment.iter().map(present).collect();
            Mixer::new(self.rate_hz).sweep(&mut whistle, hz - shift[0], hz - shift[1]);
            let runs = segment.chunks(run).zip(whistle.chunks(run));
            let sums: Vec<Complex32> = runs
                .map(|(heard, own)| heard.iter().zip(own).map(|(a, b)| a * b.conj()).sum())
                .collect();
            let widest_turns = (run as f64 / self.analyser.bins() as f64) as f32;
            let (turns, amplitude) = fit(&sums, widest_turns);
            Mixer::new(1.0).shift(&mut whistle, f64::from(turns) / run as f64);
            let amplitude = amplitude / run as f32;
            segment
                .iter_mut()
                .zip(whistle)
                .for_each(|(heard, own)| *heard -= amplitude * own);
            if amplitude.norm() > strongest.1 {
                strongest = (Some(hz), amplitude.norm());
            }
        }
        strongest.0
    }
}

/// The whistles within `span_hz` of the centre of a second of IQ, but for the receiver's spike there.
pub fn count_whistles(iq: &[Complex32], rate_hz: f64, span_hz: f64) -> Option<Interference> {
    let mut whistles = Whistles::new(rate_hz);
    for frame in iq.chunks(whistles.analyser.bins()) {
        whistles.learn(frame, [0.0; 2], 0.0..0.0, false);
    }
    whistles.told(|hz| (OWN_LINE_HZ..span_hz).contains(&hz.abs()))
}

/// The turns per run, up to `widest_turns`, and the amplitude of the tone that best fits the sums of runs.
fn fit(sums: &[Complex32], widest_turns: f32) -> (f32, Complex32) {
    let step_turns = 0.25 / RUNS as f32;
    let at = |steps: f32| {
        let turned = sums
            .iter()
            .zip(0..)
            .map(|(sum, n)| sum * Complex32::cis(-TAU * steps * step_turns * (n as f32 + 0.5)));
        turned.sum::<Complex32>() / sums.len() as f32
    };
    let (most, size) = ((widest_turns / step_turns) as i32, |steps: &i32| {
        at(*steps as f32).norm()
    });
    let (best, top) = best_by(-most..=most, size).unwrap_or_default();
    let steps = best as f32 + peak_offset(size(&(best - 1)), top, size(&(best + 1)));
    // Where the signal drowns it, the fit is mostly signal.
    let rest = (mean(sums.iter().map(Complex32::norm_sqr)) - top * top) / sums.len() as f32;
    let share = (1.0 - WHISTLE_CAUTION_RATIO * rest / (top * top)).max(0.0);
    (steps * step_turns, share * at(steps))
}
