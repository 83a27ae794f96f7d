//! One flowgraph's events, each sent to whom it concerns.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use blocks::{Branch, Doppler, Event, Level, WaterfallRow};
use chrono::{DateTime, Utc};
use image::RgbImage;
use sstv::{Capture, Mode};

use super::render::Task;
use super::writer::{Job, Note, PassId};
use super::{Pipeline, after};
use crate::archive::{Origin, Rendering};

pub(super) const PREVIEW_INTERVAL_S: f64 = 1.0;
/// With the decoder's delay and the writing, this keeps the loss in a crash under 10 s.
const CHECKPOINT_INTERVAL_S: f64 = 3.5;
/// With this much waiting for the disk, recordings are given up so that memory stays bounded.
const MOST_WAITING_JOBS: usize = 2000;
const RECORDING_CUT: &str = "The disk was too slow, so the recording is cut short.";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ChannelId(pub u64);

/// What a channel's pictures and records say of where they came from.
#[derive(Clone, Debug, Default)]
pub struct Source {
    pub origin: Origin,
    pub rendering: Rendering,
    /// The rest matters only in an archive.
    pub pass: PassId,
    pub channel: ChannelId,
    pub receiver: String,
}

impl Source {
    pub(super) fn time(&self, time_s: f64) -> DateTime<Utc> {
        after(self.origin.time_zero.unwrap_or_default(), time_s)
    }

    pub(super) fn frequency_hz(&self) -> u64 {
        self.origin.frequency_hz.unwrap_or_default()
    }
}

/// What a channel tells its watcher.
pub enum Progress {
    Level(Level),
    Waterfall(WaterfallRow),
    PictureStarted {
        mode: Mode,
        start: DateTime<Utc>,
    },
    /// It may come just after the picture has ended.
    Preview {
        rows_received: u32,
        image: Option<RgbImage>,
    },
    PictureEnded,
    /// A picture is on its way to the disk. How far off its carrier was, if it had one.
    Rendered {
        frequency_error_hz: Option<f64>,
    },
    RenderFailed,
    /// The input has ended, or the flowgraph has failed.
    Finished(Result<(), String>),
    /// The last of all: every picture is with the writer.
    Drained,
}

/// The flowgraph and each render task hold it, so it is dropped when they are all done.
pub(super) struct Channel {
    pub pipeline: Pipeline,
    pub source: Arc<Source>,
    pub watcher: Box<dyn Fn(Progress) + Send + Sync>,
    doppler: Option<Doppler>,
    search_hz: f64,
    checkpointed_s: Mutex<Option<f64>>,
    is_recording: AtomicBool,
}

impl Channel {
    pub fn new(
        pipeline: Pipeline,
        branch: &Branch,
        source: Source,
        watcher: Box<dyn Fn(Progress) + Send + Sync>,
    ) -> Arc<Self> {
        Arc::new(Self {
            pipeline,
            source: Arc::new(source),
            watcher,
            doppler: branch.doppler.clone(),
            search_hz: branch.search_hz,
            checkpointed_s: Mutex::new(None),
            is_recording: AtomicBool::new(true),
        })
    }

    /// Runs on the flowgraph's thread.
    pub fn handle(self: &Arc<Self>, event: Event) {
        let (shared, source) = (&self.pipeline.0, self.source.clone());
        match event {
            Event::Level(level) => {
                self.note(Note::Level(source, level));
                (self.watcher)(Progress::Level(level));
            }
            Event::Waterfall(row) => {
                let doppler_hz = self
                    .doppler
                    .as_ref()
                    .map_or(0.0, |doppler| (doppler.shift_hz)(row.time_s));
                (self.watcher)(Progress::Waterfall(row.clone()));
                let reach_hz = self.search_hz;
                self.note(Note::Spectrum {
                    source,
                    row,
                    doppler_hz,
                    reach_hz,
                });
            }
            Event::PictureStarted { mode, offset_s } => {
                *self
                    .checkpointed_s
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner) = None;
                let start = source.time(offset_s);
                self.note(Note::PictureStarted(source));
                (self.watcher)(Progress::PictureStarted { mode, start });
            }
            Event::Preview(capture) => self.preview(capture),
            Event::PictureEnded(capture) => {
                (self.watcher)(Progress::PictureEnded);
                shared.render_pool.finish_picture(self.clone(), capture);
            }
            Event::PictureDropped => (self.watcher)(Progress::PictureEnded),
            Event::Iq { rate_hz, samples } => self.record(Note::Iq(source, rate_hz, samples)),
            Event::Audio { rate_hz, samples } => self.record(Note::Audio(source, rate_hz, samples)),
            Event::Finished(outcome) => {
                self.note(Note::ChannelEnded(source));
                (self.watcher)(Progress::Finished(outcome));
            }
        }
    }

    fn preview(self: &Arc<Self>, capture: Capture) {
        let (shared, now_s) = (&self.pipeline.0, capture.taken_s());
        let mut last_s = self
            .checkpointed_s
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let checkpoint = last_s.is_none_or(|last_s| now_s - last_s >= CHECKPOINT_INTERVAL_S);
        let draw = shared.is_viewed.load(Ordering::Relaxed);
        if (checkpoint || draw) && shared.render_pool.has_time_for_preview() {
            *last_s = if checkpoint { Some(now_s) } else { *last_s };
            shared
                .render_pool
                .send(self.clone(), capture, Task::Preview { checkpoint, draw });
        }
    }

    /// A recording with a hole would have the wrong times, so one that is cut stays so.
    fn record(&self, samples: Note) {
        if !self.is_recording.load(Ordering::Relaxed) {
            return;
        }
        let has_room = self.pipeline.writer().waiting() <= MOST_WAITING_JOBS;
        self.is_recording.store(has_room, Ordering::Relaxed);
        self.note(if has_room {
            samples
        } else {
            Note::Warning(RECORDING_CUT.into())
        });
    }

    pub fn note(&self, note: Note) {
        self.pipeline
            .writer()
            .send(Job::Note(self.source.pass, note));
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        (self.watcher)(Progress::Drained);
    }
}
