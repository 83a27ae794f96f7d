//! Finds an FM carrier by its sync pulses, among stronger signals that have none.
//!
//! A pulse has sidebands X(k) at k × 1200 Hz from its carrier. Whatever the deviation, the products
//! (-1)^k X(k) X(-k) share one phase, so their sum shows pulses in a spectrogram, and only at the
//! true centre. The best centres are then folded at every row time, as in a search for pulsars.

use std::collections::VecDeque;
use std::f32::consts::PI;
use std::ops::Range;

use num_complex::Complex32;

use crate::fft::{self, Fft, FftDirection};
use crate::filter::{best_by, mean, mean_of, peak_offset};
use crate::tuned::carrier::*;
use crate::vector::{LANES, larger, row_by_row, vectorised};

const SYNC_HZ: f64 = 1200.0;
/// Of a pulse, on each side.
const SIDEBANDS: usize = 4;
/// From Robot's monochrome modes to Scottie DX.
const ROW_TIMES_S: Range<f32> = 0.06..1.1;
/// Frames in a segment.
const FRAMES: usize = 64;

/// One segment.
struct Marks {
    /// For each frame, how much each centre looks like a pulse.
    frames: Vec<Vec<f32>>,
    /// For each centre, how much of that stands out.
    totals: Vec<f32>,
    /// For each centre, the power of those pulses, times their share of its total.
    powers: Vec<f32>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct PulsedCarrier {
    /// At the end of the latest segment.
    pub hz: f64,
    pub drift_hz_per_s: f64,
    /// In units of the segments' levels.
    pub power: f32,
    nats: f32,
    /// How many searches in a row before this one found it on the same path.
    repeats: usize,
}

impl PulsedCarrier {
    /// Whether its carrier neither drifts nor steps, which would smear its pulses.
    pub(super) fn stands_still(&self) -> bool {
        self.repeats > 1 && self.drift_hz_per_s.abs() < STILL_HZ_PER_S
    }

    /// A slow mode has too few pulses in one search, but shows the same carrier in each.
    pub(super) fn is_sure(&self) -> bool {
        self.nats > 2.0 * LEAST_TRAIN_NATS
            || self.repeats * PULSE_STRIDE_SEGMENTS > PULSE_MEMORY_SEGMENTS / 2
    }
}

pub(super) struct PulseSearch {
    fft: Fft,
    window: Vec<f32>,
    hop: usize,
    bin_hz: f64,
    hop_s: f64,
    /// In bins from 0 Hz.
    centres: Range<isize>,
    /// Those of the latest segments, with no gap.
    marks: VecDeque<Marks>,
    /// What the last search found, and how many segments have come since.
    found: Option<PulsedCarrier>,
    unsearched: usize,
}

impl PulseSearch {
    pub(super) fn new(rate_hz: f64, search_hz: &Range<f64>, segment_length: usize) -> Self {
        let bins = segment_length / 16;
        let bin_hz = rate_hz / bins as f64;
        let length = ((PULSE_WINDOW_S * rate_hz) as usize).min(bins);
        let bin = |hz: f64| (hz.clamp(-rate_hz / 2.0, rate_hz / 2.0) / bin_hz) as isize;
        Self {
            fft: fft::plan(bins, FftDirection::Forward),
            window: (0..length)
                .map(|n| (PI * (n as f32 + 0.5) / length as f32).sin())
                .collect(),
            hop: segment_length / FRAMES,
            bin_hz,
            hop_s: (segment_length / FRAMES) as f64 / rate_hz,
            centres: bin(search_hz.start) - 1..bin(search_hz.end) + 2,
            marks: VecDeque::new(),
            found: None,
            unsearched: 0,
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.marks.is_empty()
    }

    pub(super) fn forget(&mut self) {
        self.marks.clear();
        self.found = None;
    }

    pub(super) fn add(&mut self, segment: &[Complex32], level: f32) {
        let bins = self.fft.len();
        let offsets: [usize; SIDEBANDS] =
            std::array::from_fn(|k| ((k + 1) as f64 * SYNC_HZ / self.bin_hz).round() as usize);
        let reach = offsets[SIDEBANDS - 1];
        let lowest = (self.centres.start - reach as isize).rem_euclid(bins as isize) as usize;
        let mut usual = vec![0.0; self.centres.len() + 2 * reach];
        let mut scratch = vec![Complex32::ZERO; self.fft.get_inplace_scratch_len()];
        let mut spectrum = |start: usize| {
            let mut frame = vec![Complex32::ZERO; bins];
            let samples = segment[start.min(segment.len())..].iter().zip(&self.window);
            for (slot, (sample, window)) in frame.iter_mut().zip(samples) {
                *slot = sample * window;
            }
            self.fft.process_with_scratch(&mut frame, &mut scratch);
            frame.rotate_left(lowest);
            frame.resize(usual.len(), Complex32::ZERO);
            for (usual, bin) in usual.iter_mut().zip(&frame) {
                *usual += bin.norm_sqr() / FRAMES as f32;
            }
            frame
        };
        let spectra: Vec<_> = (0..FRAMES).map(|n| spectrum(n * self.hop)).collect();
        let mut totals = vec![0.0; self.centres.len()];
        let (mut powers, mut frames) = (totals.clone(), Vec::new());
        // The window passes 1 / 1.8 of a pulse's amplitude.
        let unit = vec![level * (self.window.len() as f32 / 1.8).powi(2); usual.len()];
        for spectrum in &spectra {
            let marks = likeness(spectrum, &usual, &offsets, PULSE_BIN_LIMIT_RATIO);
            let own = likeness(spectrum, &unit, &offsets, f32::INFINITY);
            for (((total, power), mark), own) in
                totals.iter_mut().zip(&mut powers).zip(&marks).zip(own)
            {
                *total += larger(mark - LEAST_PULSE_LIKENESS, 0.0);
                *power += larger(mark - LEAST_PULSE_LIKENESS, 0.0) * 2.0 * own.sqrt();
            }
            frames.push(marks);
        }
        self.unsearched += 1;
        if self.marks.len() == PULSE_MEMORY_SEGMENTS {
            self.marks.pop_front();
        }
        self.marks.push_back(Marks {
            frames,
            totals,
            powers,
        });
    }

    /// The carrier of the strongest train of pulses, as it was `age` segments before the end.
    pub(super) fn carrier(&mut self, age: usize) -> Option<PulsedCarrier> {
        if self.unsearched >= PULSE_STRIDE_SEGMENTS {
            let (before, mut found) = (self.found_at(0), self.find());
            if let Some((found, before)) = found.as_mut().zip(before)
                && (found.hz - before.hz).abs() < PINNED_HZ.into()
            {
                found.repeats = before.repeats + 1;
            }
            (self.found, self.unsearched) = (found, 0);
        }
        self.found_at(age)
    }

    fn found_at(&self, age: usize) -> Option<PulsedCarrier> {
        let later_s = (self.unsearched as f64 - age as f64) * FRAMES as f64 * self.hop_s;
        self.found.map(|found| PulsedCarrier {
            hz: found.hz + found.drift_hz_per_s * later_s,
            ..found
        })
    }

    fn find(&self) -> Option<PulsedCarrier> {
        let paths = self.likeliest_paths();
        let mut nats = vec![[0.0; LANES]; self.marks.len() * FRAMES];
        for (lane, path) in paths.iter().enumerate() {
            let ratios = self.contrasts(path);
            let (usual, miss) = (mean_of(&ratios).max(1e-9), MISSED_PULSE_CHANCE);
            // With a mean of one these are likelihood ratios, whatever the interference is like.
            for (nats, ratio) in nats.iter_mut().zip(ratios) {
                nats[lane] = (miss + (1.0 - miss) * ratio / usual).ln();
            }
        }
        let rows = ROW_TIMES_S.start / self.hop_s as f32..ROW_TIMES_S.end / self.hop_s as f32;
        let folded = best_folds(&nats, rows);
        // Images of strong pulses repeat just as well, but are fainter.
        let least = folded.iter().fold(LEAST_TRAIN_NATS, |least, nats| {
            least.max(LEAST_TRAIN_SHARE * nats)
        });
        let sum = |path: &[usize], by: isize, of: fn(&Marks) -> &[f32]| {
            let values = path
                .iter()
                .zip(&self.marks)
                .map(|(at, marks)| of(marks).get(at.wrapping_add_signed(by)));
            values.flatten().sum::<f32>()
        };
        let pulsed = paths.iter().zip(folded).filter(|(_, nats)| *nats > least);
        let ((path, score), power) =
            best_by(pulsed, |(path, _)| sum(path, 0, |marks| &marks.powers))?;
        let [below, total, above] = [-1, 0, 1].map(|by| sum(path, by, |marks| &marks.totals));
        let centre = mean(path.iter().map(|at| *at as f32)) + peak_offset(below, total, above);
        let drift_hz = (path[path.len() - 1] as f64 - path[0] as f64) * self.bin_hz;
        let hz = (f64::from(centre) + self.centres.start as f64) * self.bin_hz;
        Some(PulsedCarrier {
            hz: hz + drift_hz / 2.0,
            drift_hz_per_s: drift_hz / (nats.len() as f64 * self.hop_s),
            power: power / total,
            nats: score,
            repeats: 0,
        })
    }

    /// The straight paths, as a centre for each segment, along which most looks like pulses.
    fn likeliest_paths(&self) -> Vec<Vec<usize>> {
        let segments = self.marks.len();
        let duration_s = (segments * FRAMES) as f64 * self.hop_s;
        let most = (FASTEST_DRIFT_HZ_PER_S * duration_s / self.bin_hz) as isize;
        let path = |centre: usize, drift: isize| {
            let shift = move |n: usize| drift as f32 * ((n as f32 + 0.5) / segments as f32 - 0.5);
            (0..segments).map(move |n| centre.wrapping_add_signed(shift(n).round() as isize))
        };
        let mut best = vec![(0.0, 0); self.centres.len()];
        for drift in -most..=most {
            let mut totals = vec![0.0; best.len()];
            for (marks, shifted) in self.marks.iter().zip(path(most as usize, drift)) {
                let from = marks
                    .totals
                    .get(shifted.saturating_sub(most as usize)..)
                    .unwrap_or(&[]);
                let to =
                    totals[(most as usize).saturating_sub(shifted).min(best.len())..].iter_mut();
                to.zip(from).for_each(|(total, own)| *total += own);
            }
            for (best, total) in best.iter_mut().zip(totals) {
                if total > best.0 {
                    *best = (total, drift);
                }
            }
        }
        let is_peak = |&at: &usize| best[at].0 > best[at - 1].0.max(best[at + 1].0);
        let mut peaks: Vec<usize> = (1..best.len() - 1).filter(is_peak).collect();
        peaks.sort_by(|a, b| best[*b].0.total_cmp(&best[*a].0));
        let paths = peaks.iter().map(|&at| path(at, best[at].1).collect());
        paths.take(LANES).collect()
    }

    /// Each frame's mark on a path, over those beside it, which a burst would lift as well.
    fn contrasts(&self, path: &[usize]) -> Vec<f32> {
        let step = (200.0 / self.bin_hz) as isize;
        let mut ratios = Vec::new();
        for (marks, at) in self.marks.iter().zip(path) {
            for frame in &marks.frames {
                let mark = |steps: isize| {
                    *frame
                        .get(at.wrapping_add_signed(steps * step))
                        .unwrap_or(&0.0)
                };
                ratios.push(mark(0) / (1.0 + mean([-2, -1, 1, 2].map(mark))));
            }
        }
        ratios
    }
}

vectorised! {
    /// How much each centre looks like a pulse. No bin counts for much more than its `usual` power.
    fn likeness(spectrum: &[Complex32], usual: &[f32], offsets: &[usize; SIDEBANDS], limit: f32) -> Vec<f32> {
        let [mut re, mut im] = [(); 2].map(|()| vec![0.0; spectrum.len()]);
        for (((re, im), bin), usual) in re.iter_mut().zip(&mut im).zip(spectrum).zip(usual) {
            let scale = (usual + bin.norm_sqr() / limit + f32::MIN_POSITIVE).sqrt().recip();
            (*re, *im) = (bin.re * scale, bin.im * scale);
        }
        let reach = offsets[SIDEBANDS - 1];
        let count = spectrum.len() - 2 * reach;
        let mut sums = [(); 2].map(|()| [vec![0.0f32; count], vec![0.0f32; count]]);
        for (k, offset) in offsets.iter().enumerate() {
            let [sum_re, sum_im] = &mut sums[k % 2];
            let (sum_re, sum_im) = (&mut sum_re[..count], &mut sum_im[..count]);
            let (a, b) = (&re[reach + offset..][..count], &im[reach + offset..][..count]);
            let (c, d) = (&re[reach - offset..][..count], &im[reach - offset..][..count]);
            for n in 0..count {
                sum_re[n] += a[n] * c[n] - b[n] * d[n];
                sum_im[n] += a[n] * d[n] + b[n] * c[n];
            }
        }
        let [[mut marks, odd_im], [even_re, even_im]] = sums;
        for (((odd_re, odd_im), even_re), even_im) in marks.iter_mut().zip(odd_im).zip(even_re).zip(even_im) {
            *odd_re = larger(-4.0 * (*odd_re * even_re + odd_im * even_im), 0.0);
        }
        marks
    }
}

vectorised! {
    /// For each lane, the largest sum of frames that lie a row apart, for any row time, from any frame on.
    fn best_folds(nats: &[[f32; LANES]], row_frames: Range<f32>) -> [f32; LANES] {
        let (mut best, mut row) = ([0.0; LANES], row_frames.start);
        let mut sums = vec![0.0; LANES * row_frames.end.ceil() as usize];
        while row < row_frames.end {
            let sums = &mut sums[..LANES * row.ceil() as usize];
            sums.fill(0.0);
            for start in (0..).map(|n| (n as f32 * row + 0.5) as usize).take_while(|at| *at < nats.len()) {
                for (sum, nats) in sums.iter_mut().zip(nats[start..].as_flattened()) {
                    *sum = larger(*sum, 0.0) + nats;
                }
            }
            for sums in sums.as_chunks::<LANES>().0 {
                for lane in 0..LANES {
                    best[lane] = larger(best[lane], sums[lane]);
                }
                row_by_row();
            }
            // The last row moves by two frames.
            row *= 1.0 + 2.0 / nats.len() as f32;
        }
        best
    }
}
