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

/// One line period, over the length of the history.
struct Period {
    frames: f64,
    /// Each frame's place in its line.
    phases: Vec<u16>,
}

pub struct PulseSearch {
    periods: Vec<Period>,
    /// For each bin, the latest frames in which it was the strongest of any one signal's.
    peaks: Vec<VecDeque<u64>>,
    frames: u64,
}

impl PulseSearch {
    pub fn new(bins: usize, periods_frames: Vec<f64>) -> Self {
        let period = |frames: f64| Period {
            frames,
            phases: (0..=HISTORY_FRAMES)
                .map(|frame| (frame as f64 % frames) as u16)
                .collect(),
        };
        Self {
            periods: periods_frames.into_iter().map(period).collect(),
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
        let since_first = |bin: usize| {
            self.peaks[bin]
                .iter()
                .map(move |frame| (frame - first) as usize)
        };
        // A short pulse falls into one frame or the next.
        let peaks = since_first(bin).chain(since_first(bin + 1));
        let mut frames = Vec::from_iter(peaks.flat_map(|frame| [frame, frame + 1]));
        frames.sort_unstable();
        frames.dedup();
        let length = (self.frames - first) as f64;
        let folds = (self.periods.iter())
            .filter_map(|period| Some((period, period.fold(&frames, length)?)));
        let (period, (slot, nats)) = folds.max_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
        let count = |bin: usize| {
            let is_on_time = |&frame: &usize| period.phases[frame..=frame + 1].contains(&slot);
            since_first(bin).filter(is_on_time).count() as f64
        };
        Some(Pulses {
            bin: bin as f64 + count(bin + 1) / (count(bin) + count(bin + 1)).max(1.0),
            nats,
        })
    }
}

impl Period {
    /// The phase at which `frames` recur, and how unlikely that is to be chance.
    fn fold(&self, frames: &[usize], length: f64) -> Option<(u16, f32)> {
        let mut counts = vec![0_u16; self.frames as usize + 1];
        frames
            .iter()
            .for_each(|&frame| counts[usize::from(self.phases[frame])] += 1);
        let lines = (length / self.frames).ceil() as f32;
        let least = (LEAST_PULSE_SHARE * lines).ceil() as u16;
        let most = counts.iter().copied().max().filter(|&most| most >= least)?;
        let longest = counts
            .split(|&count| count < least)
            .map(<[u16]>::len)
            .max()?;
        let share = (f32::from(most) / lines).min(0.999);
        let chance = frames.len() as f32 / length as f32;
        let divergence =
            share * (share / chance).ln() + (1.0 - share) * ((1.0 - share) / (1.0 - chance)).ln();
        let is_pulse = share > chance && longest as f64 <= LONGEST_PULSE_S * FRAME_RATE_HZ;
        let slot = counts.iter().position(|&count| count == most)?;
        is_pulse.then_some((slot as u16, lines * divergence))
    }
}
