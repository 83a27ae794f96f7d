//! Turns the signal that the decoder has captured into a picture's files, in memory.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use blocks::Pace;
use sstv::{Capture, Denoise, Effort};

use super::progress::{Progress, Watcher};
use super::source::Source;
use super::worker::Worker;
use super::writer::{Job, Note, WriteQueue};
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

pub(super) struct Order {
    pub capture: Capture,
    pub source: Arc<Source>,
    pub watcher: Arc<Watcher>,
}

type Queue = Worker<(Order, Task)>;

/// A final picture can take many seconds on a small computer, so checkpoints have their own thread.
pub(super) struct RenderPool {
    pace: Pace,
    previews: Queue,
    finals: Arc<Queue>,
}

impl RenderPool {
    pub fn start(writer: &Arc<WriteQueue>) -> Result<Self> {
        let finals = Arc::new(spawn("render", writer.clone(), None)?);
        Ok(Self {
            pace: writer.pace,
            previews: spawn("preview", writer.clone(), Some(finals.clone()))?,
            finals,
        })
    }

    pub fn has_time_for_preview(&self) -> bool {
        self.previews.waiting() < MOST_WAITING_PREVIEWS
    }

    pub fn preview(&self, order: Order, task: Task) {
        self.previews.send((order, task));
    }

    pub fn finish_picture(&self, order: Order) {
        match self.pace {
            Pace::Live => self.preview(order, Task::LastCheckpoint),
            Pace::Recorded => {
                self.wait();
                self.finals.send((order, Task::Final));
            }
        }
    }

    pub fn busy_for(&self, now: Instant) -> Duration {
        self.previews.busy_for(now).max(self.finals.busy_for(now))
    }

    pub fn wait(&self) {
        self.previews.wait(Duration::MAX);
        self.finals.wait(Duration::MAX);
    }
}

fn spawn(name: &str, writer: Arc<WriteQueue>, finals: Option<Arc<Queue>>) -> Result<Queue> {
    Worker::spawn(name, move |job: Option<(Order, Task)>, _| {
        let (order, task) = job?;
        let (pass, watcher) = (order.source.pass, order.watcher.clone());
        let work = || render(order, task, &writer, finals.as_deref());
        if !matches!(panic::catch_unwind(AssertUnwindSafe(work)), Ok(Ok(()))) {
            writer.send(Job::Note(pass, Note::Warning(FAILED.into())));
            watcher.tell(Progress::RenderFailed);
        }
        None
    })
}

fn render(order: Order, task: Task, writer: &WriteQueue, finals: Option<&Queue>) -> Result<()> {
    let is_final = matches!(task, Task::Final);
    if is_final && writer.pace == Pace::Live {
        // On Linux this lowers the calling thread alone.
        let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
    }
    let effort = if is_final {
        Effort::Full
    } else {
        Effort::Quick
    };
    let (reception, source) = (order.capture.measure(effort), &order.source);
    let write_checkpoint = || {
        let checkpoint = Checkpoint::new(&reception, &source.origin, source.rendering);
        checkpoint.map(|checkpoint| writer.send(Job::Checkpoint(source.pass, checkpoint)))
    };
    match (
        task,
        finals.filter(|finals| finals.waiting() < MOST_WAITING_PICTURES),
    ) {
        (Task::Preview { checkpoint, draw }, _) => {
            let range = source
                .rendering
                .colour_range
                .unwrap_or(reception.colour_range);
            order.watcher.tell(Progress::Preview {
                rows_received: reception.rows_received,
                // Denoising takes far too long to do every second.
                image: draw.then(|| reception.measurements.render(range, Denoise::Off)),
            });
            checkpoint.then(write_checkpoint).transpose()?;
        }
        (Task::LastCheckpoint, Some(finals)) => {
            write_checkpoint()?;
            finals.send((order, Task::Final));
        }
        (Task::LastCheckpoint | Task::Final, _) => {
            // Its minutes of signal need not stay in memory while the picture is denoised.
            drop(order.capture);
            let picture = Rendered::new(&reception, &source.origin, source.rendering)?;
            let frequency_error_hz = picture.record().frequency_error_hz;
            writer.send(Job::Save(source.pass, picture));
            order
                .watcher
                .tell(Progress::Rendered { frequency_error_hz });
        }
    }
    Ok(())
}
