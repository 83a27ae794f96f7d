//! The one way from a flowgraph to saved pictures, for `run`, `decode`, `listen` and `demo`.
//!
//! [`Pipeline::connect`] gives a [`Branch`] a channel, which sends its pictures through the render
//! threads to the writer's thread. The caller feeds the samples, and watches the [`Progress`].

mod beacon;
mod channel;
pub mod occupancy;
mod progress;
mod readings;
mod render;
mod source;
#[cfg(test)]
mod tests;
mod worker;
pub mod writer;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;
use blocks::{Branch, Doppler, Pace};
use dsp::BeaconSettings;

pub use self::beacon::BeaconChannel;
use self::channel::{Audience, Channel, Shared};
pub use self::progress::Progress;
use self::progress::Watcher;
use self::render::RenderPool;
pub use self::source::{ChannelId, PassId, Source, after, doppler, error_ppm, offset_hz};
pub use self::worker::Worker;
use self::writer::{Job, Store, WriteQueue};

/// Clones share their threads, which end with the last clone and channel.
#[derive(Clone)]
pub struct Pipeline(Arc<Shared>);

impl Pipeline {
    /// Live pictures get checkpoints, and nothing waits. A recording waits for each thread in turn.
    pub fn start(pace: Pace, store: impl Store) -> Result<Self> {
        let writer = Arc::new(WriteQueue::start(pace, store)?);
        Ok(Self(Arc::new(Shared {
            render_pool: RenderPool::start(&writer)?,
            writer,
            audience: Mutex::new(Audience::Terminal),
        })))
    }

    /// `watcher` is called on the pipeline's threads, so it must not block.
    pub fn connect(
        &self,
        mut branch: Branch,
        source: Source,
        watcher: impl Fn(Progress) + Send + Sync + 'static,
    ) -> Branch {
        let channel = Channel::new(self.0.clone(), &branch, source, Watcher(Box::new(watcher)));
        branch.taps.preview_s =
            (self.0.writer.pace == Pace::Live).then_some(channel::PREVIEW_INTERVAL_S);
        branch.on_event = Arc::new(move |event| channel.handle(event));
        branch
    }

    /// The same for a beacon, which has no flowgraph. `beacon` is its source and its name.
    pub fn monitor(
        &self,
        settings: BeaconSettings,
        doppler: Doppler,
        beacon: (Source, Option<String>),
        watcher: impl Fn(Progress) + Send + Sync + 'static,
    ) -> BeaconChannel {
        BeaconChannel::new(
            self.0.clone(),
            settings,
            doppler,
            beacon,
            Watcher(Box::new(watcher)),
        )
    }

    pub fn writer(&self) -> &WriteQueue {
        &self.0.writer
    }

    /// While somebody looks, pictures in progress are drawn. While nobody does, readings may wait.
    pub fn set_viewed(&self, is_viewed: bool) {
        *channel::lock(&self.0.audience) = match is_viewed {
            true => Audience::Page,
            false => Audience::Nobody,
        };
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
