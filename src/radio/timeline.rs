//! Keeps each sample at its true time, although receivers lose some without saying so.
//!
//! A block's delay is its arrival time less the time that the samples so far account for.
//! Scheduling and networks only ever add to it, so its floor is steady, and only a loss raises
//! the floor for good. Late blocks are therefore held: if the delay falls back nothing was lost,
//! and if it settles higher the difference is put in as a gap.

use std::collections::VecDeque;
use std::sync::Arc;

use dsp::Samples;

/// A smaller step is left to the decoder's line clock.
const SMALLEST_LOSS_S: f64 = 0.04;
/// How fast the floor may rise, for a slow crystal and a slewing clock.
const DRIFT: f64 = 400e-6;
/// Long enough to hold one of rtl_tcp's buffers at the lowest rate.
const SLICE_S: f64 = 0.6;
/// The delay has settled when its least values in successive slices are this close.
const STEADY_S: f64 = 0.012;
const SLICES: usize = 3;
/// A known break needs to be measured, but not proven.
const SLICES_AFTER_BREAK: usize = 2;
const LONGEST_HOLD_S: f64 = 5.0;
/// How long a gap can still turn out to have been a delay.
const DOUBT_S: f64 = 60.0;

pub(super) struct Timeline {
    rate_hz: f64,
    /// Samples handed on so far, gaps included.
    position: u64,
    held: VecDeque<Held>,
    held_samples: u64,
    floor_s: f64,
    after_break: bool,
    doubtful: Option<Doubtful>,
    ready: VecDeque<Placed>,
}

#[derive(Debug)]
pub(super) enum Placed {
    Received(Samples),
    /// Samples missed at a known break.
    Missed(u64),
    /// Samples that a running receiver lost.
    Overrun(u64),
}

struct Held {
    samples: Samples,
    arrived_s: f64,
    delay_s: f64,
}

/// The last gap, in case its samples turn up after all.
struct Doubtful {
    samples: u64,
    until_s: f64,
    is_disproved: bool,
}

impl Timeline {
    /// Sample 0 belongs to time 0.
    pub fn new(rate_hz: f64) -> Self {
        Self {
            rate_hz,
            position: 0,
            held: VecDeque::new(),
            held_samples: 0,
            floor_s: 0.0,
            after_break: true,
            doubtful: None,
            ready: VecDeque::new(),
        }
    }

    pub fn push(&mut self, samples: Samples, arrived_s: f64) {
        let Some(samples) = self.take_back(samples, arrived_s) else {
            return;
        };
        // Stale samples come as gaps, and the break that a retune makes may lie behind them.
        let is_stale = matches!(samples, Samples::Gap(_));
        let (count, delay_s) = (samples.count(), self.delay_s(&samples, arrived_s));
        self.held_samples += count;
        self.held.push_back(Held {
            samples,
            arrived_s,
            delay_s,
        });
        if delay_s >= self.floor_s + SMALLEST_LOSS_S {
            return self.judge(arrived_s);
        }
        if delay_s > self.floor_s {
            let drift_s = DRIFT * self.held_samples as f64 / self.rate_hz;
            self.floor_s = delay_s.min(self.floor_s + drift_s);
        } else if self.doubtful.is_none() {
            self.floor_s = delay_s;
        }
        self.after_break &= is_stale;
        self.release(self.held.len());
    }

    /// How far the clock has run ahead of the count of samples, as no two crystals agree.
    pub fn drift_s(&self) -> f64 {
        self.floor_s
    }

    pub fn pop(&mut self) -> Option<Placed> {
        self.ready.pop_front()
    }

    /// Hands on what is held. What comes next need not follow on from it.
    pub fn interrupt(&mut self) {
        if self.after_break && !self.held.is_empty() {
            self.settle(self.least_delay_s(f64::NEG_INFINITY, f64::INFINITY));
        }
        self.release(self.held.len());
        self.after_break = true;
    }

    /// Forgets what is held, as it cannot be trusted.
    pub fn discard(&mut self) {
        self.held.clear();
        self.held_samples = 0;
    }

    /// Nothing from before `time_s` will arrive any more.
    pub fn skip_to(&mut self, time_s: f64) {
        self.interrupt();
        self.doubtful = None;
        let due = ((time_s - self.floor_s) * self.rate_hz) as u64;
        if due > self.position {
            self.ready.push_back(Placed::Missed(due - self.position));
            self.position = due;
        }
    }

    /// Whether samples have been late for longer than it takes to recognise a single loss.
    pub fn is_behind(&self) -> bool {
        !self.after_break && self.held_s() > SLICES as f64 * SLICE_S
    }

    fn delay_s(&self, samples: &Samples, arrived_s: f64) -> f64 {
        arrived_s - (self.position + self.held_samples + samples.count()) as f64 / self.rate_hz
    }

    /// Samples that come too early disprove the last gap. It cannot be recalled, so as many
    /// are left out, which puts all later ones right again.
    fn take_back(&mut self, samples: Samples, arrived_s: f64) -> Option<Samples> {
        let early_s = self.floor_s - self.delay_s(&samples, arrived_s);
        self.doubtful
            .take_if(|gap| gap.samples == 0 || arrived_s > gap.until_s);
        let Some(gap) = &mut self.doubtful else {
            return Some(samples);
        };
        gap.is_disproved |= early_s > SMALLEST_LOSS_S;
        if !gap.is_disproved || early_s < STEADY_S {
            return Some(samples);
        }
        let surplus = gap.samples.min((early_s * self.rate_hz) as u64);
        let surplus = surplus.min(samples.count());
        gap.samples -= surplus;
        (surplus < samples.count()).then(|| without_first(samples, surplus as usize))
    }

    fn judge(&mut self, now_s: f64) {
        let slices = if self.after_break {
            SLICES_AFTER_BREAK
        } else {
            SLICES
        };
        if self.held_s() < slices as f64 * SLICE_S {
            return;
        }
        let least_in = |slice: usize| {
            let end_s = now_s - slice as f64 * SLICE_S;
            self.least_delay_s(end_s - SLICE_S, end_s)
        };
        let (low_s, high_s) = (0..slices)
            .map(least_in)
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), delay| {
                (low.min(delay), high.max(delay))
            });
        let is_overdue = self.held_s() > LONGEST_HOLD_S;
        let is_catching_up = least_in(0) < least_in(slices) - SMALLEST_LOSS_S;
        if high_s - low_s < STEADY_S || (is_overdue && !is_catching_up) {
            self.settle(low_s);
        } else if is_overdue {
            // How much was lost is still unknown, so the gap will come late.
            self.release(1);
        }
    }

    /// Takes `delay_s` as the new floor, and the step up to it as lost.
    fn settle(&mut self, delay_s: f64) {
        let precedes_loss = |block: &Held| block.delay_s < delay_s - SMALLEST_LOSS_S;
        let last_before = self.held.iter().rposition(precedes_loss);
        let now_s = self.held.back().map_or(0.0, |block| block.arrived_s);
        if let (Some(last), false) = (last_before, self.after_break) {
            self.release(last + 1);
        }
        let lost = ((delay_s - self.floor_s) * self.rate_hz).round() as u64;
        self.doubtful = Some(Doubtful {
            samples: lost,
            until_s: now_s + DOUBT_S,
            is_disproved: false,
        })
        .filter(|_| !self.after_break);
        self.position += lost;
        self.ready.push_back(if self.after_break {
            Placed::Missed(lost)
        } else {
            Placed::Overrun(lost)
        });
        self.after_break = false;
        self.release(self.held.len());
    }

    fn release(&mut self, blocks: usize) {
        for Held { samples, .. } in self.held.drain(..blocks) {
            self.held_samples -= samples.count();
            self.position += samples.count();
            self.ready.push_back(Placed::Received(samples));
        }
    }

    fn held_s(&self) -> f64 {
        let ends = self.held.front().zip(self.held.back());
        ends.map_or(0.0, |(first, last)| last.arrived_s - first.arrived_s)
    }

    fn least_delay_s(&self, after_s: f64, until_s: f64) -> f64 {
        let within = |block: &&Held| block.arrived_s > after_s && block.arrived_s <= until_s;
        let delays = self.held.iter().filter(within).map(|block| block.delay_s);
        delays.fold(f64::INFINITY, f64::min)
    }
}

fn without_first(samples: Samples, count: usize) -> Samples {
    match samples {
        Samples::Cu8(all) => Samples::Cu8(Arc::new(all[count..].to_vec())),
        Samples::Cf32(all) => Samples::Cf32(Arc::new(all[count..].to_vec())),
        Samples::Audio(all) => Samples::Audio(Arc::new(all[count..].to_vec())),
        Samples::Gap(all) => Samples::Gap(all - count as u64),
    }
}

#[cfg(test)]
mod tests;
