//! Finds sync pulses at any frequency: the lowest tone of a signal that is back on every line.

use std::collections::VecDeque;

use super::{BIN_HZ, FRAME_RATE_HZ};
use crate::tuned::dial::{LEAST_PULSE_SHARE, LONGEST_PULSE_S, PULSE_HISTORY_S};

pub const SYNC_HZ: f64 = 1200.0;
/// From a sync pulse to just above white.
pub const SIGNAL_BINS: usize = (1200.0 / BIN_HZ) as usize;
const HISTORY_FRAMES: u64 = (PULSE_HISTORY_S * FRAME_RATE_HZ) as u64;

#[derive(Clone, Copy)]
pub struct Pulses {
    /// With a fraction.
    pub bin: f64,
    pub nats: f32,
}

pub struct PulseSearch {
    periods_frames: Vec<f64>,
    /// For each bin, the latest frames in which it was the strongest of any one signal's.
    peaks: Vec<VecDeque<u64>>,
    frames: u64,
}

impl PulseSearch {
    pub fn new(bins: usize, periods_frames: Vec<f64>) -> Self {
        Self {
            periods_frames,
            peaks: vec![VecDeque::new(); bins],
            frames: 0,
        }
    }

    pub fn push(&mut self, power: &[f32]) {
        for (bin, peaks) in self.peaks.iter_mut().enumerate() {
            let below = power[..bin].iter().rev().take(SIGNAL_BINS);
            let above = power[bin + 1..].iter().take(SIGNAL_BINS);
            if below.chain(above).all(|&other| other < power[bin]) {
                peaks.push_back(self.frames);
            }
            if (peaks.front()).is_some_and(|&frame| frame + HISTORY_FRAMES <= self.frames) {
                peaks.pop_front();
            }
        }
        self.frames += 1;
    }

    /// Whatever recurs like a pulse, lowest first. Upright edges in a picture do so too.
    pub fn find(&self) -> Vec<Pulses> {
        (0..self.peaks.len() - 1)
            .filter_map(|bin| self.between(bin))
            .collect()
    }

    /// In this bin and the next, as a tone between them is the strongest in either by turns.
    fn between(&self, bin: usize) -> Option<Pulses> {
        let first = self.frames.saturating_sub(HISTORY_FRAMES);
        let since_first = |bin: usize| self.peaks[bin].iter().map(move |frame| frame - first);
        // A short pulse falls into one frame or the next.
        let peaks = since_first(bin).chain(since_first(bin + 1));
        let mut frames = Vec::from_iter(peaks.flat_map(|frame| [frame, frame + 1]));
        frames.sort_unstable();
        frames.dedup();
        let length = (self.frames - first) as f64;
        let folds = (self.periods_frames.iter())
            .filter_map(|&period| Some((period, fold(&frames, period, length)?)));
        let (period, (slot, nats)) = folds.max_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
        let count = |bin: usize| {
            let is_on_time =
                |frame: &u64| (phase(*frame, period)..=phase(*frame, period) + 1).contains(&slot);
            since_first(bin).filter(is_on_time).count() as f64
        };
        Some(Pulses {
            bin: bin as f64 + count(bin + 1) / (count(bin) + count(bin + 1)).max(1.0),
            nats,
        })
    }
}

fn phase(frame: u64, period: f64) -> usize {
    let lines = (frame as f64 / period) as u64;
    (frame as f64 - lines as f64 * period) as usize
}

/// The phase at which `frames` recur with this period, and how unlikely that is to be chance.
fn fold(frames: &[u64], period: f64, length: f64) -> Option<(usize, f32)> {
    let mut counts = vec![0.0_f32; period as usize + 1];
    frames
        .iter()
        .for_each(|&frame| counts[phase(frame, period)] += 1.0);
    let lines = (length / period).ceil() as f32;
    let is_regular = |count: &f32| *count >= LEAST_PULSE_SHARE * lines;
    let runs = counts.split(|count| !is_regular(count));
    let longest = runs.map(<[f32]>::len).max()?;
    if longest == 0 || longest as f64 > LONGEST_PULSE_S * FRAME_RATE_HZ {
        return None;
    }
    let (slot, count) = counts
        .iter()
        .enumerate()
        .max_by(|a, b| a.1.total_cmp(b.1))?;
    let (share, chance) = (
        (count / lines).min(0.999),
        frames.len() as f32 / length as f32,
    );
    let divergence =
        share * (share / chance).ln() + (1.0 - share) * ((1.0 - share) / (1.0 - chance)).ln();
    (share > chance).then_some((slot, lines * divergence))
}
