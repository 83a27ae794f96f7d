//! One downlink's flowgraph, as the supervisor keeps track of it.

use std::time::Instant;

use blocks::{Branch, Level, Taps};
use chrono::{DateTime, Utc};

use crate::archive::{Origin, Rendering};
use crate::config::Receiver;
use crate::pipeline::{self, Source};
use crate::station::scheduler::Assignment;
use crate::station::status::{ChannelStatus, PictureProgress};

pub struct Channel {
    pub assignment: Assignment,
    pub receiver: Receiver,
    pub level: Option<Level>,
    pub picture: Option<PictureProgress>,
    pub last_event: Instant,
    pub is_stopped: bool,
    pub has_finished: bool,
    /// It has gone silent without finishing, and nothing waits for it any more.
    pub is_stuck: bool,
}

impl Channel {
    pub fn new(assignment: Assignment, receiver: Receiver) -> Self {
        Self {
            assignment,
            receiver,
            level: None,
            picture: None,
            last_event: Instant::now(),
            is_stopped: false,
            has_finished: false,
            is_stuck: false,
        }
    }

    pub fn frequency_hz(&self) -> f64 {
        self.assignment.downlink.frequency_hz
    }

    /// Without its place in the receiver's band, or Doppler, which depend on when it starts.
    pub fn branch(&self, error_ppm: f64, taps: Taps) -> Branch {
        let downlink = &self.assignment.downlink;
        Branch {
            expected_hz: pipeline::offset_hz(error_ppm, downlink.frequency_hz),
            search_hz: blocks::dongle_search_hz(downlink.frequency_hz),
            mode: downlink.mode,
            deviation_hz: downlink.deviation_hz,
            taps,
            ..Branch::new(downlink.flowgraph.clone(), drop)
        }
    }

    /// Likewise without its time.
    pub fn source(&self, locator: String, rendering: Rendering) -> Source {
        let satellite = &self.assignment.pass.satellite;
        Source {
            origin: Origin {
                satellite: Some(satellite.id.clone()),
                satellite_name: Some(satellite.name.clone()),
                frequency_hz: Some(self.frequency_hz().round() as u64),
                locator: Some(locator),
                ..Origin::default()
            },
            rendering,
            pass: self.assignment.pass_id,
            channel: self.assignment.channel,
            receiver: self.receiver.name.clone(),
        }
    }

    pub fn heard_s(&self) -> f64 {
        self.level.map_or(0.0, |level| level.time_s)
    }

    pub fn status(&self, now: DateTime<Utc>) -> ChannelStatus {
        let signal = self.level.and_then(|level| level.signal);
        let predictor = &self.assignment.pass.predictor;
        ChannelStatus {
            id: self.assignment.channel.0,
            receiver: self.receiver.name.clone(),
            frequency_hz: self.frequency_hz(),
            doppler_hz: predictor.doppler_hz(now, self.frequency_hz()).round(),
            cnr_db: signal.map(|signal| signal.cnr_db),
            offset_hz: signal.map(|signal| signal.offset_hz),
            tone_hz: self.level.and_then(|level| level.tone_hz),
            picture: self.picture.clone(),
        }
    }
}
