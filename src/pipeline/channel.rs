//! One flowgraph's events, each sent to whom it concerns.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use blocks::{Branch, Doppler, Event, Level, Pace, Step, WaterfallRow};
use chrono::{DateTime, Utc};
use sstv::Capture;
use tracing::info;

use super::pictures::{CHECKPOINT_INTERVAL_S, Heard, News};
use super::readings::Readings;
use super::render::Renderer;
use super::sender::Sighting;
use super::source::Source;
use super::worker::{Worker, lock};
use super::writer::{Job, MOST_WAITING_JOBS, Note, WriteQueue};

pub(super) const PREVIEW_INTERVAL_S: f64 = 1.0;
/// Of the carrier's frequency, which is read four times a second: enough for the longest mode.
const TRACK_POINTS: usize = 1800;
const RECORDING_CUT: &str = "The disk was too slow, so the recording is cut short.";

/// What a channel tells the command that runs it. Pictures are told of apart.
pub enum Progress {
    Level(Level),
    Waterfall(WaterfallRow),
    /// A beacon seems to carry SSTV.
    LikeSstv,
    /// The last of all: the input has ended, or the flowgraph has failed.
    Finished(Result<(), String>),
}

pub(super) type Watcher = Arc<dyn Fn(Progress) + Send + Sync>;

/// The threads that all channels share.
pub(super) struct Shared {
    pub pictures: Worker<(Arc<Source>, News)>,
    pub renderer: Arc<Renderer>,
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

impl Shared {
    pub fn wait_for_pictures(&self) {
        self.pictures.wait(Duration::MAX);
        self.renderer.wait();
    }
}

/// It runs on the flowgraph's thread.
pub(super) struct Channel {
    shared: Arc<Shared>,
    source: Arc<Source>,
    watcher: Watcher,
    /// The shift that the flowgraph takes out.
    doppler: Option<Doppler>,
    expected_hz: f64,
    search_hz: f64,
    track_hz: VecDeque<(DateTime<Utc>, f64)>,
    previewed_s: Option<f64>,
    is_recording: bool,
    readings: Readings,
}

impl Channel {
    pub fn new(shared: Arc<Shared>, branch: &Branch, source: Source, watcher: Watcher) -> Self {
        Self {
            shared,
            source: Arc::new(source),
            watcher,
            doppler: (branch.doppler.clone())
                .filter(|_| branch.chain.steps.contains(&Step::Doppler)),
            expected_hz: branch.expected_hz,
            search_hz: branch.search_hz,
            track_hz: VecDeque::new(),
            previewed_s: None,
            is_recording: true,
            readings: Readings::default(),
        }
    }

    pub fn handle(&mut self, event: Event) {
        let may_wait = *lock(&self.shared.audience) == Audience::Nobody;
        let due = self.readings.add(event, may_wait);
        due.into_iter().for_each(|event| self.send(event));
    }

    fn send(&mut self, event: Event) {
        let source = self.source.clone();
        match event {
            Event::Level(level) => {
                self.follow_carrier(level);
                self.note(Note::Level(source, level));
                (self.watcher)(Progress::Level(level));
            }
            Event::Interference(interference) => {
                info!("in the way: {interference}");
                self.note(Note::Interference(interference, source.frequency_hz()));
            }
            Event::Waterfall(row) => {
                (self.watcher)(Progress::Waterfall(row.clone()));
                let (doppler_hz, reach_hz) = (self.doppler_hz(row.time_s), self.search_hz);
                self.note(Note::Spectrum {
                    source,
                    row,
                    doppler_hz,
                    reach_hz,
                });
            }
            Event::PictureStarted { mode, offset_s } => {
                self.previewed_s = None;
                self.note(Note::PictureStarted(source));
                self.tell(News::Started { mode, offset_s });
            }
            Event::Preview(capture) => self.preview(capture),
            Event::PictureEnded(capture) => {
                if self.shared.writer.pace == Pace::Recorded {
                    self.shared.wait_for_pictures();
                }
                self.tell(News::Ended(self.heard(capture)));
            }
            Event::PictureDropped => self.tell(News::Dropped),
            Event::Iq { rate_hz, samples } => self.record(Note::Iq(source, rate_hz, samples)),
            Event::Audio { rate_hz, samples } => self.record(Note::Audio(source, rate_hz, samples)),
            Event::Finished(outcome) => {
                self.note(Note::ChannelEnded(source));
                let watcher = self.watcher.clone();
                self.tell(News::Finished(Box::new(move || {
                    watcher(Progress::Finished(outcome))
                })));
            }
        }
    }

    fn doppler_hz(&self, time_s: f64) -> f64 {
        let doppler = self.doppler.as_ref();
        doppler.map_or(0.0, |doppler| (doppler.shift_hz)(time_s))
    }

    fn follow_carrier(&mut self, Level { time_s, signal, .. }: Level) {
        if let Some(signal) = signal {
            let tuned_hz = self.source.frequency_hz() as f64 + self.doppler_hz(time_s);
            (self.track_hz).push_back((
                self.source.time(time_s),
                tuned_hz + f64::from(signal.offset_hz),
            ));
            self.track_hz
                .drain(..self.track_hz.len().saturating_sub(TRACK_POINTS));
        }
    }

    fn heard(&self, capture: Capture) -> Heard {
        let heard_s = capture.heard_s();
        let heard = self.source.time(heard_s.start)..self.source.time(heard_s.end);
        let track_hz = self
            .track_hz
            .iter()
            .filter(|point| heard.contains(&point.0));
        let sighting = Sighting {
            source: self.source.clone(),
            doppler: self.doppler.clone(),
            expected_hz: self.expected_hz,
            start: self.source.time(capture.offset_s()),
            track_hz: track_hz.copied().collect(),
            heard,
        };
        Heard { capture, sighting }
    }

    fn preview(&mut self, capture: Capture) {
        let (now_s, draw) = (
            capture.taken_s(),
            *lock(&self.shared.audience) == Audience::Page,
        );
        if draw || (self.previewed_s).is_none_or(|last_s| now_s >= last_s + CHECKPOINT_INTERVAL_S) {
            self.previewed_s = Some(now_s);
            let heard = self.heard(capture);
            self.tell(News::Arriving { heard, draw });
        }
    }

    fn tell(&self, news: News) {
        let outdates = |new: &(Arc<Source>, News), old: &(Arc<Source>, News)| {
            Arc::ptr_eq(&new.0, &old.0)
                && matches!(
                    (&new.1, &old.1),
                    (News::Arriving { .. }, News::Arriving { .. })
                )
        };
        (self.shared.pictures).send_in_place_of((self.source.clone(), news), outdates);
    }

    /// A recording with a hole would have the wrong times, so one that is cut stays so.
    fn record(&mut self, samples: Note) {
        if self.is_recording {
            self.is_recording = self.shared.writer.waiting() <= MOST_WAITING_JOBS;
            self.note(match self.is_recording {
                true => samples,
                false => Note::Warning(RECORDING_CUT.into()),
            });
        }
    }

    fn note(&self, note: Note) {
        if !self.source.origin.is_watch {
            self.shared.writer.send(Job::Note(self.source.pass, note));
        }
    }
}
