//! The queue between a source of samples and its flowgraph.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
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
/// Live input that has waited this long makes the chain take its cheap path...
const BEHIND_ABOVE_S: f64 = 2.0;
/// ...until it has caught up to this.
const CAUGHT_UP_BELOW_S: f64 = 0.25;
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
    is_behind: AtomicBool,
}

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Samples>,
    bytes: usize,
    /// Gaps are no sign of a slow machine, and are not counted.
    real_samples: u64,
    overflowing: bool,
    closed: bool,
    reader: Option<BlockNotifier>,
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
            is_behind: AtomicBool::new(false),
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
            Pace::Live if queue.bytes >= LIVE_QUEUE_BYTES => {
                if !std::mem::replace(&mut queue.overflowing, true) {
                    tracing::warn!("this machine cannot keep up: lower the sample rate");
                }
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
        self.0.is_behind.load(Ordering::Relaxed)
    }

    /// After [`Next::Later`], `reader` is woken when there is more.
    pub(super) fn next(&self, reader: BlockNotifier) -> Next {
        let mut queue = self.lock();
        if self.0.pace == Pace::Live {
            let backlog_s = queue.real_samples as f64 / self.0.rate_hz;
            if backlog_s > BEHIND_ABOVE_S || queue.bytes > LIVE_QUEUE_BYTES / 2 {
                self.0.is_behind.store(true, Ordering::Relaxed);
            } else if backlog_s < CAUGHT_UP_BELOW_S {
                self.0.is_behind.store(false, Ordering::Relaxed);
            }
        }
        match queue.take((LONGEST_GAP_S * self.0.rate_hz).ceil() as u64) {
            Some(samples) => {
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
    fn append(&mut self, samples: Samples) {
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
