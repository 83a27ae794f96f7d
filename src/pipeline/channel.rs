//! One flowgraph's events, each sent to whom it concerns.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use blocks::{Branch, Doppler, Event};
use sstv::Capture;
use tracing::info;

use super::progress::{Progress, Watcher};
use super::readings::Readings;
use super::render::{Order, RenderPool, Task};
use super::source::Source;
use super::writer::{Job, Note, WriteQueue};

pub(super) const PREVIEW_INTERVAL_S: f64 = 1.0;
/// With the decoder's delay and the writing, this keeps the loss in a crash under 10 s.
const CHECKPOINT_INTERVAL_S: f64 = 3.5;
/// With this much waiting for the disk, recordings are given up so that memory stays bounded.
pub(super) const MOST_WAITING_JOBS: usize = 2000;
const RECORDING_CUT: &str = "The disk was too slow, so the recording is cut short.";

/// The threads that all channels share.
pub(super) struct Shared {
    pub render_pool: RenderPool,
    pub writer: Arc<WriteQueue>,
    pub audience: Mutex<Audience>,
}

/// Who follows the reception as it happens.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Audience {
    Terminal,
    Page,
    Nobody,
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) struct Channel {
    shared: Arc<Shared>,
    source: Arc<Source>,
    watcher: Arc<Watcher>,
    doppler: Option<Doppler>,
    search_hz: f64,
    checkpointed_s: Mutex<Option<f64>>,
    is_recording: AtomicBool,
    readings: Mutex<Readings>,
}

impl Channel {
    pub fn new(shared: Arc<Shared>, branch: &Branch, source: Source, watcher: Watcher) -> Self {
        Self {
            shared,
            source: Arc::new(source),
            watcher: Arc::new(watcher),
            doppler: branch.doppler.clone(),
            search_hz: branch.search_hz,
            checkpointed_s: Mutex::new(None),
            is_recording: AtomicBool::new(true),
            readings: Mutex::default(),
        }
    }

    /// Runs on the flowgraph's thread.
    pub fn handle(&self, event: Event) {
        let may_wait = *lock(&self.shared.audience) == Audience::Nobody;
        let due = lock(&self.readings).add(event, may_wait);
        due.into_iter().for_each(|event| self.send(event));
    }

    fn send(&self, event: Event) {
        let source = self.source.clone();
        match event {
            Event::Level(level) => {
                self.note(Note::Level(source, level));
                self.watcher.tell(Progress::Level(level));
            }
            Event::Interference(interference) => {
                info!("in the way: {interference}");
                self.note(Note::Interference(interference, source.frequency_hz()));
            }
            Event::Waterfall(row) => {
                let doppler_hz = self
                    .doppler
                    .as_ref()
                    .map_or(0.0, |doppler| (doppler.shift_hz)(row.time_s));
                self.watcher.tell(Progress::Waterfall(row.clone()));
                let reach_hz = self.search_hz;
                self.note(Note::Spectrum {
                    source,
                    row,
                    doppler_hz,
                    reach_hz,
                });
            }
            Event::PictureStarted { mode, offset_s } => {
                *lock(&self.checkpointed_s) = None;
                let start = source.time(offset_s);
                self.note(Note::PictureStarted(source));
                self.watcher.tell(Progress::PictureStarted { mode, start });
            }
            Event::Preview(capture) => self.preview(capture),
            Event::PictureEnded(capture) => {
                self.watcher.tell(Progress::PictureEnded);
                self.shared.render_pool.finish_picture(self.order(capture));
            }
            Event::PictureDropped => self.watcher.tell(Progress::PictureEnded),
            Event::Iq { rate_hz, samples } => self.record(Note::Iq(source, rate_hz, samples)),
            Event::Audio { rate_hz, samples } => self.record(Note::Audio(source, rate_hz, samples)),
            Event::Finished(outcome) => {
                self.note(Note::ChannelEnded(source));
                self.watcher.tell(Progress::Finished(outcome));
            }
        }
    }

    fn preview(&self, capture: Capture) {
        let (shared, now_s) = (&self.shared, capture.taken_s());
        let mut last_s = lock(&self.checkpointed_s);
        let checkpoint = last_s.is_none_or(|last_s| now_s - last_s >= CHECKPOINT_INTERVAL_S);
        let draw = *lock(&shared.audience) == Audience::Page;
        if (checkpoint || draw) && shared.render_pool.has_time_for_preview() {
            *last_s = if checkpoint { Some(now_s) } else { *last_s };
            shared
                .render_pool
                .preview(self.order(capture), Task::Preview { checkpoint, draw });
        }
    }

    /// A recording with a hole would have the wrong times, so one that is cut stays so.
    fn record(&self, samples: Note) {
        if !self.is_recording.load(Ordering::Relaxed) {
            return;
        }
        let has_room = self.shared.writer.waiting() <= MOST_WAITING_JOBS;
        self.is_recording.store(has_room, Ordering::Relaxed);
        self.note(if has_room {
            samples
        } else {
            Note::Warning(RECORDING_CUT.into())
        });
    }

    fn order(&self, capture: Capture) -> Order {
        let (source, watcher) = (self.source.clone(), self.watcher.clone());
        Order {
            capture,
            source,
            watcher,
        }
    }

    fn note(&self, note: Note) {
        self.shared.writer.send(Job::Note(self.source.pass, note));
    }
}
