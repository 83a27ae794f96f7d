//! Turns the signal that the decoder has captured into a picture's files, in memory.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use blocks::Pace;
use sstv::{Capture, Effort, Reception};

use super::life::{Life, Stage};
use super::source::Source;
use super::worker::Worker;
use super::writer::{Job, Unsaved, WriteQueue};
use crate::archive::Rendered;

/// Each holds its signal in memory. Beyond this many, the quick measurements have to do.
const MOST_WAITING_CAPTURES: usize = 2;
/// Two good passes. In Robot 36 they take 5 MB.
const MOST_UNSAVED_PICTURES: usize = 12;
const NICENESS: i32 = 5;
const HURRIED: &str = "The computer was too slow to make the most of a picture.";
const FAILED: &str = "A picture could not be drawn. At most its last checkpoint is kept.";
const NO_ROOM: &str = "A picture was lost while the disk could not be written.";

pub(super) struct Order {
    pub life: Life,
    /// Another channel's, if that heard more of it than its sender's did.
    pub heard_by: Arc<Source>,
    pub doubt: Option<String>,
}

enum Material {
    Capture(Capture),
    Measured(Reception),
}

/// A picture can take many seconds on a small computer, so nothing else is done on this thread.
pub(super) struct Renderer {
    pace: Pace,
    worker: Worker<(Order, Material)>,
}

impl Renderer {
    pub fn start(writer: Arc<WriteQueue>) -> Result<Self> {
        let (pace, unsaved) = (writer.pace, Arc::new(()));
        let worker = Worker::spawn("render", move |job: Option<(Order, Material)>, _| {
            let (order, material) = job?;
            if pace == Pace::Live {
                // On Linux this lowers the calling thread alone.
                let _ =
                    rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
            }
            let rendered = panic::catch_unwind(AssertUnwindSafe(|| render(&order, material)));
            let mut life = order.life;
            // A watch leaves room for a pass's pictures.
            let room = match life.state.source.origin.is_watch {
                true => MOST_UNSAVED_PICTURES / 2,
                false => MOST_UNSAVED_PICTURES,
            };
            let cause = match rendered {
                Ok(Ok(picture)) if Arc::strong_count(&unsaved) <= room => {
                    let _counted = unsaved.clone();
                    writer.send(Job::Save(Box::new(Unsaved {
                        life,
                        picture,
                        _counted,
                    })));
                    return None;
                }
                Ok(Ok(_)) => NO_ROOM,
                _ => FAILED,
            };
            writer.send(Job::Lost(
                life.state.source.pass,
                life.checkpoint.clone(),
                cause,
            ));
            life.reach(Stage::Lost(cause.to_owned()));
            None
        })?;
        Ok(Self { pace, worker })
    }

    pub fn send(&self, mut order: Order, capture: Capture) {
        let is_late = self.pace == Pace::Live && self.worker.waiting() >= MOST_WAITING_CAPTURES;
        order.life.state.is_hurried = is_late;
        let material = match is_late {
            true => Material::Measured(capture.measure(Effort::Quick)),
            false => Material::Capture(capture),
        };
        self.worker.send((order, material));
    }

    pub fn busy_for(&self, now: Instant) -> Duration {
        self.worker.busy_for(now)
    }

    pub fn wait(&self) {
        self.worker.wait(Duration::MAX);
    }
}

fn render(order: &Order, material: Material) -> Result<Rendered> {
    // Its minutes of signal need not stay in memory while the picture is denoised.
    let reception = match material {
        Material::Capture(capture) => capture.measure(Effort::Full),
        Material::Measured(reception) => reception,
    };
    let (state, mut record) = (&order.life.state, order.heard_by.record(&reception));
    if !Arc::ptr_eq(&order.heard_by, &state.source) {
        let sender = state.source.origin.clone();
        (record.satellite, record.satellite_name) = (sender.satellite, sender.satellite_name);
        record.watch = sender.is_watch;
        (record.frequency_hz, record.frequency_error_hz) = (sender.frequency_hz, None);
    }
    record.warnings.extend(order.doubt.clone());
    record
        .warnings
        .extend(state.is_hurried.then(|| HURRIED.to_owned()));
    Rendered::new(record, &reception.measurements)
}
