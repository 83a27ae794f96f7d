//! Turns the signal that the decoder has captured into a picture's files, in memory.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use blocks::Pace;
use sstv::{Capture, Denoise, Effort};

use super::Worker;
use super::channel::{Channel, Progress};
use super::writer::{Job, Note};
use crate::archive::{Checkpoint, Rendered};

/// A preview that would wait behind this many would be out of date.
const MOST_WAITING_PREVIEWS: usize = 3;
/// Each holds its signal in memory. Beyond this many, the quick measurements have to do.
const MOST_WAITING_PICTURES: usize = 2;
const NICENESS: i32 = 5;
const FAILED: &str = "Rendering a picture failed; at most its last checkpoint is kept.";

pub(super) enum Task {
    Preview {
        checkpoint: bool,
        draw: bool,
    },
    /// A checkpoint of a picture that has ended, to keep it safe during its `Final` task.
    LastCheckpoint,
    Final,
}

type Order = (Arc<Channel>, Capture, Task);

/// A final picture can take many seconds on a small computer, so checkpoints have their own thread.
pub(super) struct RenderPool {
    previews: Worker<Order>,
    finals: Worker<Order>,
}

impl RenderPool {
    pub fn start() -> Result<Self> {
        let work = |order: Option<Order>, _| {
            let (channel, capture, task) = order?;
            let rendered =
                panic::catch_unwind(AssertUnwindSafe(|| render(&channel, capture, task)));
            if !matches!(rendered, Ok(Ok(()))) {
                channel.note(Note::Warning(FAILED.into()));
                (channel.watcher)(Progress::RenderFailed);
            }
            None
        };
        Ok(Self {
            previews: Worker::spawn("preview", work)?,
            finals: Worker::spawn("render", work)?,
        })
    }

    pub fn has_time_for_preview(&self) -> bool {
        self.previews.waiting() < MOST_WAITING_PREVIEWS
    }

    pub fn finish_picture(&self, channel: Arc<Channel>, capture: Capture) {
        match channel.pipeline.0.pace {
            Pace::Live => self.send(channel, capture, Task::LastCheckpoint),
            Pace::Recorded => {
                self.wait();
                self.send(channel, capture, Task::Final);
            }
        }
    }

    pub fn send(&self, channel: Arc<Channel>, capture: Capture, task: Task) {
        let worker = match task {
            Task::Final => &self.finals,
            Task::Preview { .. } | Task::LastCheckpoint => &self.previews,
        };
        worker.send((channel, capture, task));
    }

    pub fn busy_for(&self, now: Instant) -> Duration {
        self.previews.busy_for(now).max(self.finals.busy_for(now))
    }

    pub fn wait(&self) {
        self.previews.wait(Duration::MAX);
        self.finals.wait(Duration::MAX);
    }
}

fn render(channel: &Arc<Channel>, capture: Capture, task: Task) -> Result<()> {
    let (shared, source) = (&channel.pipeline.0, &channel.source);
    let is_final = matches!(task, Task::Final);
    if is_final && shared.pace == Pace::Live {
        // On Linux this lowers the calling thread alone.
        let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
    }
    let reception = capture.measure(if is_final {
        Effort::Full
    } else {
        Effort::Quick
    });
    let write_checkpoint = || {
        let checkpoint = Checkpoint::new(&reception, &source.origin, source.rendering);
        checkpoint.map(|checkpoint| shared.writer.send(Job::Checkpoint(source.pass, checkpoint)))
    };
    match task {
        Task::Preview { checkpoint, draw } => {
            let range = source
                .rendering
                .colour_range
                .unwrap_or(reception.colour_range);
            (channel.watcher)(Progress::Preview {
                rows_received: reception.rows_received,
                // Denoising takes far too long to do every second.
                image: draw.then(|| reception.measurements.render(range, Denoise::Off)),
            });
            checkpoint.then(write_checkpoint).transpose()?;
        }
        Task::LastCheckpoint if shared.render_pool.finals.waiting() < MOST_WAITING_PICTURES => {
            write_checkpoint()?;
            shared
                .render_pool
                .send(channel.clone(), capture, Task::Final);
        }
        Task::LastCheckpoint | Task::Final => {
            // Its minutes of signal need not stay in memory while the picture is denoised.
            drop(capture);
            let picture = Rendered::new(&reception, &source.origin, source.rendering)?;
            let frequency_error_hz = picture.record().frequency_error_hz;
            shared.writer.send(Job::Save(source.pass, picture));
            (channel.watcher)(Progress::Rendered { frequency_error_hz });
        }
    }
    Ok(())
}
