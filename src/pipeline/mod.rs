//! The one way from a flowgraph to saved pictures, for `run`, `decode`, `listen` and `demo`.
//!
//! [`Pipeline::connect`] gives a [`Branch`] a channel, which sends its pictures through `pictures.rs`
//! and `render.rs` to the writer. The caller feeds the samples, and is told each [`PictureState`].

mod beacon;
mod channel;
mod life;
pub mod occupancy;
mod pictures;
mod readings;
mod render;
mod sender;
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
pub use self::channel::Progress;
use self::channel::{Audience, Channel, Shared};
#[cfg(test)]
pub use self::life::Life;
pub use self::life::{PictureId, PictureState, Stage};
use self::pictures::Pictures;
use self::render::Renderer;
pub use self::source::{ChannelId, Source, after, doppler, offset_hz};
pub use self::worker::Worker;
use self::worker::lock;
use self::writer::{BeaconSource, Job, Store, WriteQueue};

/// Clones share their threads, which end with the last clone and channel.
#[derive(Clone)]
pub struct Pipeline(Arc<Shared>);

impl Pipeline {
    /// Live pictures get checkpoints, and nothing waits. A recording waits for each thread in turn.
    /// `on_picture` is called on the pipeline's threads, so it must not block.
    pub fn start(
        pace: Pace,
        store: impl Store,
        on_picture: impl Fn(PictureState) + Send + Sync + 'static,
    ) -> Result<Self> {
        let writer = Arc::new(WriteQueue::start(pace, store)?);
        let renderer = Arc::new(Renderer::start(writer.clone())?);
        let mut pictures = Pictures::new(writer.clone(), renderer.clone(), Arc::new(on_picture));
        let handle = move |job: Option<_>, _| {
            let (source, news) = job?;
            pictures.handle(source, news);
            None
        };
        Ok(Self(Arc::new(Shared {
            pictures: Worker::spawn("pictures", handle)?,
            renderer,
            writer,
            audience: Mutex::new(Audience::Terminal),
        })))
    }

    /// Nor must `watcher`.
    pub fn connect(
        &self,
        mut branch: Branch,
        source: Source,
        watcher: impl Fn(Progress) + Send + Sync + 'static,
    ) -> Branch {
        let channel = Mutex::new(Channel::new(
            self.0.clone(),
            &branch,
            source,
            Arc::new(watcher),
        ));
        branch.taps.preview_s =
            (self.0.writer.pace == Pace::Live).then_some(channel::PREVIEW_INTERVAL_S);
        branch.on_event = Arc::new(move |event| lock(&channel).handle(event));
        branch
    }

    /// The same for a beacon, which has no flowgraph.
    pub fn monitor(
        &self,
        settings: BeaconSettings,
        doppler: Doppler,
        beacon: BeaconSource,
        watcher: impl Fn(Progress) + Send + Sync + 'static,
    ) -> BeaconChannel {
        BeaconChannel::new(self.0.clone(), settings, doppler, beacon, Arc::new(watcher))
    }

    pub fn writer(&self) -> &WriteQueue {
        &self.0.writer
    }

    /// While somebody looks, pictures in progress are drawn. While nobody does, readings may wait.
    pub fn set_viewed(&self, is_viewed: bool) {
        *lock(&self.0.audience) = match is_viewed {
            true => Audience::Page,
            false => Audience::Nobody,
        };
    }

    /// The longest that a picture now being rendered has taken.
    pub fn rendering_for(&self, now: Instant) -> Duration {
        (self.0.pictures.busy_for(now)).max(self.0.renderer.busy_for(now))
    }

    /// Waits until the pictures of the flowgraphs that have ended are with the writer.
    pub fn wait_for_pictures(&self) {
        self.0.wait_for_pictures();
    }

    /// Has the writer finish all that it can, and waits for that, but no longer than `patience`.
    pub fn flush(&self, patience: Duration) {
        self.writer().send(Job::Flush);
        self.writer().wait(patience);
    }
}
