//! One downlink's flowgraph, as the supervisor keeps track of it.

use std::time::Instant;

use chrono::{DateTime, SubsecRound, Utc};

use super::{Message, Post};
use crate::archive::{Listening, Origin, Rendering, SignalPoint};
use crate::config::{Config, Output, Receiver};
use crate::flowgraph::{self, Branch, Chain, Doppler, Level, Taps};
use crate::sstv::Capture;
use crate::station::clerk::{Note, Source};
use crate::station::darkroom::{Film, Purpose};
use crate::station::scheduler::Assignment;
use crate::station::status::{ChannelStatus, PictureProgress};
use crate::station::tuner::StartTime;
use crate::station::{memory, seconds};

/// With the decoder's delay and the writing, this keeps the loss in a crash under 10 s.
const CHECKPOINT_INTERVAL_S: f64 = 3.5;
const PREVIEW_INTERVAL_S: f64 = 1.0;
const SIGNAL_CURVE_INTERVAL_S: f64 = 2.0;
/// A satellite that never sets gets fewer points instead of more.
const MOST_SIGNAL_POINTS: f64 = 600.0;

pub struct Channel {
    pub assignment: Assignment,
    pub receiver: Receiver,
    pub start: StartTime,
    locator: String,
    rendering: Rendering,
    pub level: Option<Level>,
    pub had_signal: bool,
    pub is_in_picture: bool,
    pub is_recording: bool,
    pub progress: Option<PictureProgress>,
    pub checkpointed_s: f64,
    /// The last point of the signal curve, and the best level since.
    curve: (f64, Option<f32>),
    /// Seconds of lost samples that are not yet in the record.
    pub lost_s: f64,
    /// Films that are in the darkroom.
    pub films: usize,
    pub last_event: Instant,
    pub is_stopped: bool,
    pub has_finished: bool,
    /// It has gone silent without finishing, and nothing waits for it any more.
    pub is_stuck: bool,
}

impl Channel {
    pub fn new(assignment: Assignment, receiver: Receiver, config: &Config) -> Self {
        Self {
            assignment,
            receiver,
            start: StartTime::default(),
            locator: config.station.locator(),
            rendering: Rendering {
                colour_range: config.output.colour_range,
                denoise: config.output.denoise,
            },
            level: None,
            had_signal: false,
            is_in_picture: false,
            is_recording: true,
            progress: None,
            checkpointed_s: f64::NEG_INFINITY,
            curve: (0.0, None),
            lost_s: 0.0,
            films: 0,
            last_event: Instant::now(),
            is_stopped: false,
            has_finished: false,
            is_stuck: false,
        }
    }

    pub fn frequency_hz(&self) -> f64 {
        self.assignment.downlink.frequency_hz
    }

    /// Whether a picture may still come of it.
    pub fn is_awaited(&self) -> bool {
        self.films > 0 || !(self.has_finished || self.is_stuck)
    }

    /// `error_ppm` is what is known of the receiver's crystal.
    pub fn branch(
        &self,
        chain: Chain,
        output: &Output,
        error_ppm: f64,
        may_record: bool,
        post: Post,
    ) -> Branch {
        let Assignment {
            channel,
            downlink,
            pass,
            ..
        } = self.assignment.clone();
        let frequency_hz = downlink.frequency_hz;
        let start = self.start.clone();
        let doppler = Doppler::new(frequency_hz, move |time_s| {
            let start = start.get().copied().unwrap_or_else(Utc::now);
            pass.predictor
                .doppler_hz(start + seconds(time_s), frequency_hz)
        });
        let expected_hz = memory::offset_hz_from(error_ppm, frequency_hz);
        let on_event = move |event| post.send(Message::Channel(channel, Box::new(event)));
        Branch {
            doppler: Some(doppler),
            expected_hz,
            search_hz: flowgraph::dongle_search_hz(frequency_hz),
            mode: downlink.mode,
            deviation_hz: downlink.deviation_hz,
            taps: Taps {
                level: true,
                waterfall: true,
                preview_s: Some(PREVIEW_INTERVAL_S),
                iq: output.keep_iq && may_record,
                audio: output.keep_audio && may_record,
            },
            ..Branch::new(chain, on_event)
        }
    }

    pub fn source(&self) -> Source {
        Source {
            channel: self.assignment.channel,
            frequency_hz: self.frequency_hz().round() as u64,
            start: self.start.get().copied().unwrap_or_else(Utc::now),
        }
    }

    pub fn time(&self, time_s: f64) -> DateTime<Utc> {
        self.source().start + seconds(time_s)
    }

    pub fn heard_s(&self) -> f64 {
        self.level.map_or(0.0, |level| level.time_s)
    }

    pub fn is_checkpoint_due(&self) -> bool {
        self.heard_s() - self.checkpointed_s > CHECKPOINT_INTERVAL_S
    }

    pub fn doppler_hz(&self, time: DateTime<Utc>) -> f64 {
        (self.assignment.pass.predictor).doppler_hz(time, self.frequency_hz())
    }

    pub fn film(&mut self, purpose: Purpose, capture: Capture) -> Film {
        self.films += 1;
        let (source, satellite) = (self.source(), &self.assignment.pass.satellite);
        Film {
            channel: source.channel,
            purpose,
            capture,
            origin: Origin {
                time_zero: Some(source.start),
                satellite: Some(satellite.id.clone()),
                satellite_name: Some(satellite.name.clone()),
                frequency_hz: Some(source.frequency_hz),
                locator: Some(self.locator.clone()),
                recording: None,
            },
            rendering: self.rendering,
        }
    }

    /// Takes a level, and returns a point of the signal curve when one is due.
    pub fn measure(&mut self, level: Level) -> Option<Note> {
        self.level = Some(level);
        self.had_signal |= level.signal.is_some();
        let levels = self
            .curve
            .1
            .into_iter()
            .chain(level.signal.map(|s| s.cnr_db));
        self.curve.1 = levels.reduce(f32::max);
        let pass = &self.assignment.pass;
        let pass_s = (pass.los - pass.aos).as_seconds_f64();
        if level.time_s - self.curve.0 < SIGNAL_CURVE_INTERVAL_S.max(pass_s / MOST_SIGNAL_POINTS) {
            return None;
        }
        let (_, cnr_db) = std::mem::replace(&mut self.curve, (level.time_s, None));
        Some(Note::Signal(SignalPoint {
            time: self.time(level.time_s),
            frequency_hz: self.source().frequency_hz,
            cnr_db: cnr_db.map(|db| (10.0 * db).round() / 10.0),
        }))
    }

    /// How long it has listened so far, for the record.
    pub fn listened(&mut self) -> Option<Note> {
        let source = self.level.map(|_| self.source())?;
        Some(Note::Listened {
            span: Listening {
                receiver: self.receiver.name.clone(),
                frequency_hz: source.frequency_hz,
                from: source.start.round_subsecs(0),
                until: self.time(self.heard_s()).round_subsecs(0),
            },
            lost_s: std::mem::take(&mut self.lost_s),
        })
    }

    pub fn status(&self, now: DateTime<Utc>) -> ChannelStatus {
        let signal = self.level.and_then(|level| level.signal);
        ChannelStatus {
            id: self.assignment.channel.0,
            receiver: self.receiver.name.clone(),
            frequency_hz: self.frequency_hz(),
            doppler_hz: self.doppler_hz(now).round(),
            cnr_db: signal.map(|signal| signal.cnr_db),
            offset_hz: signal.map(|signal| signal.offset_hz),
            tone_hz: self.level.and_then(|level| level.tone_hz),
            picture: self.progress.clone(),
        }
    }
}
