//! Where SSTV on single sideband may be, by a histogram of the frequencies of the tones in a recording.
//!
//! Such a signal is one tone at a time. It spends a small share of the time at the sync frequency,
//! most of it between black and white, and next to none beside those.

use std::f32::consts::PI;
use std::ops::Range;

use dsp::fft::{self, Fft, FftDirection};
use dsp::filter::{median, peak_offset};
use dsp::{IqInput, Samples, Sideband, Stage};
use num_complex::Complex32;

use super::{Dial, SAME_DIAL_HZ};

/// Frames then last 6 ms, and their window about as long as the shortest pulse.
const BIN_HZ: f64 = 160.0;
const CELL_HZ: f64 = 25.0;
/// A tone is the strongest thing within this many bins, and this many times the median bin.
const REACH_BINS: usize = 7;
const LEAST_TONE_RATIO: f32 = 8.0;

/// From the dial frequency.
pub(super) const SYNC_HZ: Range<f64> = 1125.0..1275.0;
const BESIDE_SYNC_HZ: [Range<f64>; 2] = [975.0..1050.0, 1325.0..1400.0];
pub(super) const PICTURE_HZ: Range<f64> = 1450.0..2350.0;
const VOICE_HZ: Range<f64> = 300.0..3000.0;
/// Standard deviations by which the pulses must stand above what lies beside them.
const LEAST_SIGNIFICANCE: f64 = 5.0;
/// No mode spends so much of its time on pulses.
const MOST_SYNC_SHARE: f64 = 0.25;
/// Each costs a reading of the recording.
const MOST_DIALS: usize = 6;

pub(super) struct SidebandSurvey {
    input: IqInput,
    fft: Fft,
    window: Vec<f32>,
    waiting: Vec<Complex32>,
    /// For each cell, from the lowest frequency, how many frames had a tone in it.
    counts: Vec<u32>,
}

impl SidebandSurvey {
    pub fn new(rate_hz: f64, half_width_hz: f64) -> Self {
        let input = IqInput::new(rate_hz, 0.0, half_width_hz.min(rate_hz));
        let rate_hz = input.output_rate_hz();
        let bins = ((rate_hz / BIN_HZ) as usize).next_multiple_of(16);
        let hann = |n: usize| (PI * n as f32 / bins as f32).sin().powi(2);
        Self {
            input,
            fft: fft::plan(bins, FftDirection::Forward),
            window: (0..bins).map(hann).collect(),
            waiting: Vec::new(),
            counts: vec![0; (rate_hz / CELL_HZ) as usize + 1],
        }
    }

    pub fn add(&mut self, samples: Samples) {
        self.input.process(&[samples], &mut self.waiting);
        let bins = self.window.len();
        let whole = self.waiting.len() / bins * bins;
        let windowed = self.waiting.drain(..whole).zip(self.window.iter().cycle());
        let mut frames: Vec<Complex32> = windowed.map(|(z, window)| z * window).collect();
        if !frames.is_empty() {
            self.fft.process(&mut frames);
        }
        for frame in frames.chunks_mut(bins) {
            frame.rotate_left(bins / 2);
            self.count_tones(&Vec::from_iter(frame.iter().map(Complex32::norm_sqr)));
        }
    }

    fn count_tones(&mut self, power: &[f32]) {
        let some = power.iter().copied().step_by(power.len() / 64 + 1);
        let least = LEAST_TONE_RATIO * median(some).unwrap_or(0.0);
        let cells_per_bin = self.input.output_rate_hz() / power.len() as f64 / CELL_HZ;
        for (near, bin) in power.windows(2 * REACH_BINS + 1).zip(REACH_BINS..) {
            if power[bin] > least && near.iter().all(|other| *other <= power[bin]) {
                let [below, at, above] = [bin - 1, bin, bin + 1].map(|bin| power[bin].ln());
                let place = bin as f64 + f64::from(peak_offset(below, at, above));
                let count = &mut self.counts[(place * cells_per_bin) as usize];
                *count = count.saturating_add(1);
            }
        }
    }

    /// The likeliest first.
    pub fn finish(self) -> Vec<Dial> {
        let lowest_hz = -self.input.output_rate_hz() / 2.0;
        let dials = (0..self.counts.len()).flat_map(|cell| {
            [Sideband::Upper, Sideband::Lower].map(|sideband| Dial {
                offset_hz: lowest_hz + cell as f64 * CELL_HZ,
                sideband,
            })
        });
        let mut scored: Vec<(Dial, f64)> = dials
            .filter_map(|dial| Some((dial, self.score(dial)?)))
            .collect();
        scored.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut best: Vec<Dial> = Vec::new();
        for (dial, _) in scored {
            let is_same = |other: &Dial| {
                other.sideband == dial.sideband
                    && (other.offset_hz - dial.offset_hz).abs() < SAME_DIAL_HZ
            };
            if best.len() < MOST_DIALS && !best.iter().any(is_same) {
                best.push(dial);
            }
        }
        best
    }

    /// The tones that SSTV at this dial explains, less those that it does not.
    fn score(&self, dial: Dial) -> Option<f64> {
        let count = |tones_hz: Range<f64>| {
            let [a, b] = [tones_hz.start, tones_hz.end].map(|hz| {
                let cell = (dial.place_hz(hz) + self.input.output_rate_hz() / 2.0) / CELL_HZ;
                (cell.round() as usize).min(self.counts.len())
            });
            let counts = self.counts[a.min(b)..a.max(b)].iter();
            counts.copied().map(f64::from).sum::<f64>()
        };
        let (sync, picture) = (count(SYNC_HZ), count(PICTURE_HZ));
        // Each is half as wide as the pulses' band. The fuller one counts, lest a slope pass for a peak.
        let [below, above] = BESIDE_SYNC_HZ.map(count);
        let beside = 2.0 * below.max(above);
        let has_pulses = sync - beside > LEAST_SIGNIFICANCE * (sync + 2.0 * beside).sqrt();
        (has_pulses && sync < MOST_SYNC_SHARE * picture)
            .then(|| 2.0 * (sync + picture) - count(VOICE_HZ))
    }
}
