//! Hands one receiver's samples to each of its channels.

use std::collections::{BTreeMap, VecDeque};
use std::panic::{self, AssertUnwindSafe};

use blocks::{Branch, Event, Pace, Run};
use chrono::{DateTime, Utc};
use dsp::Samples;

use crate::pipeline::{self, BeaconChannel, ChannelId};
use crate::radio::Block;

/// A monitor needs 3.5 s to notice SSTV, and the header comes before that.
const HISTORY_S: f64 = 6.0;
/// Well within a flowgraph's queue.
const HISTORY_BYTES: usize = 24 << 20;

/// Makes something, given the time of its first sample and the receiver's centre frequency.
pub type Connect<T> = Box<dyn FnOnce(DateTime<Utc>, f64) -> T + Send>;

pub enum Listener {
    Flowgraph(Connect<Branch>),
    /// It starts with the samples that the monitors have seen lately.
    BackdatedFlowgraph(Connect<Branch>),
    Monitor(Connect<BeaconChannel>),
}

pub struct FanOut {
    rate_hz: f64,
    centre_hz: f64,
    start: DateTime<Utc>,
    /// How far the clock has run ahead of the samples.
    pub drift_s: f64,
    pub pace: Pace,
    samples: u64,
    runs: BTreeMap<ChannelId, Run>,
    monitors: BTreeMap<ChannelId, BeaconChannel>,
    /// The newest first.
    history: VecDeque<Samples>,
}

impl FanOut {
    pub fn new(rate_hz: f64, centre_hz: f64, start: DateTime<Utc>) -> Self {
        Self {
            rate_hz,
            centre_hz,
            start,
            drift_s: 0.0,
            pace: Pace::Live,
            samples: 0,
            runs: BTreeMap::new(),
            monitors: BTreeMap::new(),
            history: VecDeque::new(),
        }
    }

    pub fn deliver(&mut self, block: Block) {
        match block {
            Block::Retuned { centre_hz } => {
                self.centre_hz = centre_hz;
                self.history.clear();
            }
            Block::Samples(samples) => {
                self.samples += samples.count();
                self.runs.retain(|_, run| run.feed().push(samples.clone()));
                // A monitor runs on this thread, and its fault must not cost a picture.
                (self.monitors).retain(|_, monitor| {
                    panic::catch_unwind(AssertUnwindSafe(|| monitor.push(&samples))).is_ok()
                });
                self.remember(samples);
            }
        }
    }

    pub fn attach(&mut self, id: ChannelId, listener: Listener) {
        let (connect, earlier) = match listener {
            Listener::Flowgraph(connect) => (connect, VecDeque::new()),
            Listener::BackdatedFlowgraph(connect) => (connect, self.history.clone()),
            Listener::Monitor(connect) => {
                let monitor = connect(self.time_of(self.samples), self.centre_hz);
                self.monitors.insert(id, monitor);
                return;
            }
        };
        let first_sample = self.samples - earlier.iter().map(Samples::count).sum::<u64>();
        let branch = connect(self.time_of(first_sample), self.centre_hz);
        let on_event = branch.on_event.clone();
        match Run::start(self.rate_hz, self.pace, vec![branch]) {
            Ok(run) => {
                earlier
                    .into_iter()
                    .rev()
                    .for_each(|samples| _ = run.feed().push(samples));
                self.runs.insert(id, run);
            }
            Err(error) => on_event(Event::Finished(Err(format!("{error:#}")))),
        }
    }

    pub fn detach(&mut self, id: ChannelId) {
        self.runs.remove(&id);
        self.monitors.remove(&id);
    }

    fn time_of(&self, sample: u64) -> DateTime<Utc> {
        pipeline::after(self.start, sample as f64 / self.rate_hz + self.drift_s)
    }

    fn remember(&mut self, samples: Samples) {
        if self.monitors.is_empty() {
            return self.history.clear();
        }
        self.history.push_front(samples);
        let (mut count, mut bytes) = (0, 0);
        let fits = |samples: &&Samples| {
            (count, bytes) = (count + samples.count(), bytes + samples.size_bytes());
            count as f64 <= HISTORY_S * self.rate_hz && bytes <= HISTORY_BYTES
        };
        let kept = self.history.iter().take_while(fits).count();
        self.history.truncate(kept);
    }
}
