//! The one way from a flowgraph to saved pictures, for `run`, `decode`, `listen` and `demo`.
//!
//! [`Pipeline::connect`] gives a [`Branch`] a channel, which sends its pictures through the render
//! threads to the writer's thread. The caller feeds the samples, and watches the [`Progress`].

mod channel;
pub mod occupancy;
mod render;
#[cfg(test)]
mod tests;
mod worker;
pub mod writer;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use blocks::{Branch, Doppler, Pace};
use chrono::{DateTime, TimeDelta, Utc};
use orbit::Predictor;

use self::channel::Channel;
pub use self::channel::{ChannelId, Progress, Source};
use self::render::RenderPool;
pub use self::worker::Worker;
use self::writer::{Job, Store, WriteQueue};

/// Clones share their threads, which end with the last clone and channel.
#[derive(Clone)]
pub struct Pipeline(Arc<Shared>);

struct Shared {
    pace: Pace,
    render_pool: RenderPool,
    writer: WriteQueue,
    is_viewed: AtomicBool,
}

impl Pipeline {
    /// Live pictures get checkpoints, and nothing waits. A recording waits for each thread in turn.
    pub fn start(pace: Pace, store: impl Store) -> Result<Self> {
        Ok(Self(Arc::new(Shared {
            pace,
            render_pool: RenderPool::start()?,
            writer: WriteQueue::start(pace, store)?,
            is_viewed: AtomicBool::new(false),
        })))
    }

    /// `watcher` is called on the pipeline's threads, so it must not block.
    pub fn connect(
        &self,
        mut branch: Branch,
        source: Source,
        watcher: impl Fn(Progress) + Send + Sync + 'static,
    ) -> Branch {
        let channel = Channel::new(self.clone(), &branch, source, Box::new(watcher));
        branch.taps.preview_s = (self.0.pace == Pace::Live).then_some(channel::PREVIEW_INTERVAL_S);
        branch.on_event = Arc::new(move |event| channel.handle(event));
        branch
    }

    pub fn writer(&self) -> &WriteQueue {
        &self.0.writer
    }

    /// Pictures in progress are drawn only while somebody looks.
    pub fn set_viewed(&self, is_viewed: bool) {
        self.0.is_viewed.store(is_viewed, Ordering::Relaxed);
    }

    /// The longest that a picture now being rendered has taken.
    pub fn rendering_for(&self, now: Instant) -> Duration {
        self.0.render_pool.busy_for(now)
    }

    /// Waits until the pictures of the flowgraphs that have ended are with the writer.
    pub fn wait_for_pictures(&self) {
        self.0.render_pool.wait();
    }

    /// Has the writer finish all that it can, and waits for that, but no longer than `patience`.
    pub fn flush(&self, patience: Duration) {
        self.writer().send(Job::Flush);
        self.writer().wait(patience);
    }
}

/// The shift of a satellite's signal in samples of which the first is at `start`.
pub fn doppler(predictor: Arc<Predictor>, frequency_hz: f64, start: DateTime<Utc>) -> Doppler {
    Doppler::new(frequency_hz, move |time_s| {
        predictor.doppler_hz(after(start, time_s), frequency_hz)
    })
}

/// Saturates far beyond any pass.
pub fn after(start: DateTime<Utc>, seconds: f64) -> DateTime<Utc> {
    start + TimeDelta::microseconds((seconds.clamp(-1e9, 1e9) * 1e6) as i64)
}

/// A crystal that runs fast tunes too high, so signals appear too low.
pub fn error_ppm(offset_hz: f64, frequency_hz: f64) -> f64 {
    crate::archive::rounded(-1e6 * offset_hz / frequency_hz, 1).unwrap_or(0.0)
}

pub fn offset_hz(error_ppm: f64, frequency_hz: f64) -> f64 {
    -1e-6 * error_ppm * frequency_hz
}
