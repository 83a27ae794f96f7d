//! The queue between a source of samples and its flowgraph.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use futuresdr::runtime::dev::BlockNotifier;

use dsp::Samples;

/// A recording's reader stays this far ahead.
const RECORDED_QUEUE_BYTES: usize = 1 << 20;
/// 16 s of a dongle's samples at 1.024 MS/s.
const LIVE_QUEUE_BYTES: usize = 32 << 20;
/// A chain that has slept starts with cold caches, so it is woken for no less than one of these.
const LIVE_BATCH_S: f64 = 0.38;
const LIVE_BATCH_BYTES: usize = 1 << 20;
/// A chain that cannot work off a backlog of this length takes its cheap path...
const BEHIND_ABOVE_S: f64 = 2.0;
/// ...until it has caught up to this.
const CAUGHT_UP_BELOW_S: f64 = 0.25;
/// The backlog is compared this often, in signal worked off. After a pause it grows only once.
const TREND_STEP_S: f64 = 4.0;
const FAILED_STEPS: u32 = 2;
/// Levels come at most a queue and a look-ahead late.
const REMEMBERED_GAPS: usize = 1024;
/// Gaps are handed on in pieces, since they become real samples downstream.
const LONGEST_GAP_S: f64 = 0.125;

/// Whether the source can wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// Pushing never blocks. A chain that falls behind gives up quality to keep the samples.
    Live,
    /// Pushing waits for the chain, which always does its best.
    Recorded,
}

/// The way into a run. Clones feed the same run.
#[derive(Clone)]
pub struct Feed(Arc<Shared>);

struct Shared {
    pace: Pace,
    rate_hz: f64,
    queue: Mutex<Queue>,
    has_room: Condvar,
}

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Samples>,
    bytes: usize,
    /// Gaps are no sign of a slow machine, and are not counted.
    real_samples: u64,
    /// All that has been pushed, the places of the gaps in it, and what found no room.
    pushed: u64,
    gaps: VecDeque<Range<u64>>,
    dropped: u64,
    trend: Trend,
    closed: bool,
    reader: Option<BlockNotifier>,
}

/// Whether the chain gains on its backlog.
#[derive(Default)]
struct Trend {
    worked_off: (u64, usize),
    backlog: u64,
    failed_steps: u32,
    is_behind: bool,
}

pub(super) enum Next {
    Samples(Samples),
    Later,
    End,
}

impl Feed {
    pub(super) fn new(rate_hz: f64, pace: Pace) -> Self {
        Self(Arc::new(Shared {
            pace,
            rate_hz,
            queue: Mutex::default(),
            has_room: Condvar::new(),
        }))
    }

    /// Appends to the input. False once the feed is closed or the run has failed.
    pub fn push(&self, samples: impl Into<Samples>) -> bool {
        let mut samples = samples.into();
        let mut queue = self.lock();
        match self.0.pace {
            Pace::Recorded => {
                let full = |queue: &mut Queue| queue.bytes >= RECORDED_QUEUE_BYTES && !queue.closed;
                let waited = self.0.has_room.wait_while(queue, full);
                queue = waited.unwrap_or_else(PoisonError::into_inner);
            }
            Pace::Live if queue.bytes >= LIVE_QUEUE_BYTES && samples.size_bytes() > 0 => {
                queue.dropped += samples.count();
                samples = Samples::Gap(samples.count());
            }
            Pace::Live => {}
        }
        if queue.closed {
            return false;
        }
        let may_wait = self.0.pace == Pace::Live && !matches!(samples, Samples::Gap(_));
        queue.append(samples);
        let is_batch = queue.real_samples as f64 >= LIVE_BATCH_S * self.0.rate_hz
            || queue.bytes >= LIVE_BATCH_BYTES;
        if is_batch || !may_wait {
            queue.wake_reader();
        }
        true
    }

    /// Ends the input. What is queued is still received, and a partial picture is delivered.
    pub fn close(&self) {
        let mut queue = self.lock();
        queue.closed = true;
        queue.wake_reader();
        self.0.has_room.notify_all();
    }

    /// Whether the chain is behind its live input, so that other work should be kept short too.
    pub fn is_behind(&self) -> bool {
        self.0.pace == Pace::Live && self.lock().trend.is_behind
    }

    /// The seconds of input so far that found the queue full.
    pub(super) fn dropped_s(&self) -> f64 {
        self.lock().dropped as f64 / self.0.rate_hz
    }

    /// Whether most of this time had samples, as opposed to gaps.
    pub(super) fn has_samples(&self, span_s: Range<f64>) -> bool {
        let [from, until] = [span_s.start, span_s.end].map(|s| (s * self.0.rate_hz) as u64);
        let overlap = |gap: &Range<u64>| gap.end.min(until).saturating_sub(gap.start.max(from));
        2 * self.lock().gaps.iter().map(overlap).sum::<u64>() < until - from
    }

    /// After [`Next::Later`], `reader` is woken when there is more.
    pub(super) fn next(&self, reader: BlockNotifier) -> Next {
        let mut queue = self.lock();
        match queue.take((LONGEST_GAP_S * self.0.rate_hz).ceil() as u64) {
            Some(samples) => {
                queue.judge_backlog(&samples, self.0.rate_hz);
                // Waking the writer for several pieces at once saves context switches.
                if self.0.pace == Pace::Recorded && queue.bytes <= RECORDED_QUEUE_BYTES / 4 {
                    self.0.has_room.notify_all();
                }
                Next::Samples(samples)
            }
            None if queue.closed => Next::End,
            None => {
                queue.reader = Some(reader);
                Next::Later
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.0.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Queue {
    fn judge_backlog(&mut self, taken: &Samples, rate_hz: f64) {
        let (trend, backlog_s) = (&mut self.trend, self.real_samples as f64 / rate_hz);
        let (count, bytes) = &mut trend.worked_off;
        if taken.size_bytes() > 0 {
            (*count, *bytes) = (*count + taken.count(), *bytes + taken.size_bytes());
        }
        if *count as f64 >= TREND_STEP_S * rate_hz || *bytes >= LIVE_QUEUE_BYTES / 4 {
            let is_long = backlog_s > BEHIND_ABOVE_S || self.bytes > LIVE_QUEUE_BYTES / 2;
            let has_failed = is_long && self.real_samples + *count / 10 > trend.backlog;
            trend.failed_steps = if has_failed {
                trend.failed_steps + 1
            } else {
                0
            };
            (trend.worked_off, trend.backlog) = ((0, 0), self.real_samples);
        }
        trend.is_behind = trend.failed_steps >= FAILED_STEPS
            || (trend.is_behind && backlog_s >= CAUGHT_UP_BELOW_S);
    }

    fn append(&mut self, samples: Samples) {
        let place = self.pushed..self.pushed.saturating_add(samples.count());
        self.pushed = place.end;
        match (self.gaps.back_mut(), &samples) {
            (Some(gap), Samples::Gap(_)) if gap.end == place.start => gap.end = place.end,
            (_, Samples::Gap(1..)) => self.gaps.push_back(place),
            _ => {}
        }
        self.gaps
            .drain(..self.gaps.len().saturating_sub(REMEMBERED_GAPS));
        match (self.waiting.back_mut(), samples) {
            (Some(Samples::Gap(lost)), Samples::Gap(more)) => *lost = lost.saturating_add(more),
            (_, gap @ Samples::Gap(_)) => self.waiting.push_back(gap),
            (_, samples) => {
                self.bytes += samples.size_bytes();
                self.real_samples += samples.count();
                self.waiting.push_back(samples);
            }
        }
    }

    fn take(&mut self, longest_gap: u64) -> Option<Samples> {
        match self.waiting.front_mut()? {
            Samples::Gap(lost) if *lost > longest_gap => {
                *lost -= longest_gap;
                return Some(Samples::Gap(longest_gap));
            }
            Samples::Gap(_) => {}
            samples => {
                self.bytes -= samples.size_bytes();
                self.real_samples -= samples.count();
            }
        }
        self.waiting.pop_front()
    }

    fn wake_reader(&mut self) {
        if let Some(reader) = self.reader.take() {
            reader.notify();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_live_chain_is_woken_for_a_batch_of_time_or_of_bytes() {
        let pushes_to_wake = |rate_hz, samples: Samples| {
            let feed = Feed::new(rate_hz, Pace::Live);
            assert!(matches!(feed.next(Default::default()), Next::Later));
            (1..100).find(|_| feed.push(samples.clone()) && feed.lock().reader.is_none())
        };
        let buffer = Samples::from(vec![[0_u8; 2]; 1 << 17]);
        assert_eq!(pushes_to_wake(1.024e6, buffer.clone()), Some(3));
        assert_eq!(pushes_to_wake(20e6, buffer), Some(4));
        assert_eq!(pushes_to_wake(1.024e6, Samples::Gap(10)), Some(1));
    }
}
