//! One downlink's or watch's flowgraph, or one beacon's monitor, as the supervisor keeps track of it.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Instant;

use blocks::{Branch, Level, Taps};
use chrono::{DateTime, Utc};
use dsp::BeaconSettings;
use orbit::Predictor;

use crate::archive::{Origin, Rendering};
use crate::config::Receiver;
use crate::pipeline::writer::BeaconSource;
use crate::pipeline::{self, PictureState, Pipeline, Progress, Source, Stage};
use crate::radio::{self, Tuning};
use crate::station::fan_out::Listener;
use crate::station::scheduler::{Assignment, Prediction, Role, Subject};
use crate::station::status::{ChannelStatus, PictureProgress};

/// Wider than the search for pictures, as it costs little, and shows that one where to look.
const BEACON_SEARCH_PPM: f64 = 100.0;

pub struct Channel {
    pub assignment: Assignment,
    pub receiver: Receiver,
    pub level: Option<Level>,
    pub last_event: Instant,
    pub is_stopped: bool,
    /// It has gone silent without finishing, and nothing waits for it any more.
    pub is_stuck: bool,
}

impl Channel {
    pub fn new(assignment: Assignment, receiver: Receiver) -> Self {
        Self {
            assignment,
            receiver,
            level: None,
            last_event: Instant::now(),
            is_stopped: false,
            is_stuck: false,
        }
    }

    pub fn frequency_hz(&self) -> f64 {
        self.assignment.downlink.frequency_hz
    }

    pub fn is_monitor(&self) -> bool {
        matches!(self.assignment.role, Role::BeaconMonitor(_))
    }

    pub fn is_watch(&self) -> bool {
        matches!(self.assignment.subject, Subject::Watch(_))
    }

    fn predictor(&self) -> Option<Arc<Predictor>> {
        Some(self.assignment.subject.pass()?.predictor.clone())
    }

    /// What its tuner is to run.
    pub fn listener(
        &self,
        pipeline: Pipeline,
        mut source: Source,
        error_ppm: f64,
        taps: Taps,
        watcher: impl Fn(Progress) + Send + Sync + 'static,
    ) -> Listener {
        let (role, predictor) = (&self.assignment.role, self.predictor());
        let frequency_hz = self.frequency_hz();
        // A beacon's sound is kept by its monitor.
        let audio = taps.audio && *role == Role::Downlink;
        let mut branch = self.branch(error_ppm, Taps { audio, ..taps });
        if let (Role::BeaconMonitor(name), Some(predictor)) = (role.clone(), predictor.clone()) {
            let (rate_hz, search_hz) = (
                self.receiver.settings.sample_rate_hz,
                self.beacon_search_hz(branch.expected_hz),
            );
            let others_hz = self.others_hz();
            return Listener::Monitor(Box::new(move |start, centre_hz| {
                source.origin.time_zero = Some(start);
                let doppler = pipeline::doppler(predictor, frequency_hz, start);
                let settings = BeaconSettings {
                    rate_hz,
                    offset_hz: frequency_hz - centre_hz,
                    search_hz: search_hz.clone(),
                    expected_hz: branch.expected_hz,
                    largest_doppler_hz: doppler.largest_hz,
                    keeps_sound: taps.audio,
                };
                let beacon = BeaconSource {
                    source,
                    name,
                    search_hz,
                    others_hz,
                };
                pipeline.monitor(settings, doppler, beacon, watcher)
            }));
        }
        let connect = Box::new(move |start, centre_hz: f64| {
            source.origin.time_zero = Some(start);
            branch.offset_hz = frequency_hz - centre_hz;
            branch.doppler = predictor.map(|orbit| pipeline::doppler(orbit, frequency_hz, start));
            pipeline.connect(branch, source, watcher)
        });
        match role {
            Role::BeaconDecoder => Listener::BackdatedFlowgraph(connect),
            _ => Listener::Flowgraph(connect),
        }
    }

    /// What a radio has to follow to hear it.
    pub fn tuning(&self) -> Tuning {
        let (predictor, frequency_hz) = (self.predictor(), self.frequency_hz());
        Tuning {
            frequency_hz: self.receiver.settings.tuned_hz(frequency_hz),
            sideband: radio::sideband(&self.assignment.downlink.flowgraph),
            doppler_hz: Box::new(move || {
                doppler_hz(predictor.as_deref(), Utc::now(), frequency_hz)
            }),
        }
    }

    /// The frequencies of the satellite's other transmitters, which follow the same Doppler curve.
    fn others_hz(&self) -> Vec<f64> {
        let Subject::Pass(Prediction { satellite, .. }) = &self.assignment.subject else {
            return Vec::new();
        };
        let all = (satellite.downlinks.iter()).chain(satellite.beacons.iter().map(|b| &b.downlink));
        all.map(|link| link.frequency_hz)
            .filter(|hz| *hz != self.frequency_hz())
            .collect()
    }

    /// No further than halfway to those.
    fn beacon_search_hz(&self, expected_hz: f64) -> RangeInclusive<f64> {
        let reach_hz = 1e-6 * BEACON_SEARCH_PPM * self.frequency_hz();
        let (mut low_hz, mut high_hz) = (-reach_hz, reach_hz);
        for apart_hz in self.others_hz().iter().map(|hz| hz - self.frequency_hz()) {
            if apart_hz < 0.0 {
                low_hz = low_hz.max(expected_hz + apart_hz / 2.0);
            } else if apart_hz > 0.0 {
                high_hz = high_hz.min(expected_hz + apart_hz / 2.0);
            }
        }
        low_hz..=high_hz
    }

    /// Without its place in the receiver's band, or Doppler, which depend on when it starts.
    fn branch(&self, error_ppm: f64, taps: Taps) -> Branch {
        let downlink = &self.assignment.downlink;
        let chain = match self.receiver.source.is_audio() {
            true => radio::audio_chain(&downlink.flowgraph),
            false => downlink.flowgraph.clone(),
        };
        let tuned_hz = self.receiver.settings.tuned_hz(downlink.frequency_hz);
        Branch {
            dial_search_hz: blocks::dongle_dial_search_hz(tuned_hz),
            expected_hz: pipeline::offset_hz(error_ppm, downlink.frequency_hz),
            search_hz: blocks::dongle_search_hz(tuned_hz),
            mode: downlink.mode,
            deviation_hz: downlink.deviation_hz,
            taps,
            ..Branch::new(chain, drop)
        }
    }

    /// Likewise without its time.
    pub fn source(&self, locator: Option<String>, rendering: Rendering) -> Source {
        let subject = &self.assignment.subject;
        Source {
            origin: Origin {
                satellite: Some(subject.id().to_owned()),
                satellite_name: Some(subject.name().to_owned()),
                is_watch: self.is_watch(),
                frequency_hz: Some(self.frequency_hz().round() as u64),
                locator,
                ..Origin::default()
            },
            rendering,
            pass: self.assignment.pass_id,
            channel: self.assignment.channel,
            receiver: self.receiver.name.clone(),
            is_beacon: self.assignment.role != Role::Downlink,
            late_start: Some(self.assignment.late_start),
        }
    }

    pub fn heard_s(&self) -> f64 {
        self.level.map_or(0.0, |level| level.time_s)
    }

    pub fn status<'a>(
        &self,
        mut pictures: impl Iterator<Item = &'a PictureState>,
        now: DateTime<Utc>,
    ) -> ChannelStatus {
        let picture = pictures.find(|picture| {
            picture.source.channel == self.assignment.channel
                && matches!(picture.stage, Stage::Confirmed(_))
        });
        let signal = self.level.and_then(|level| level.signal);
        ChannelStatus {
            id: self.assignment.channel.0,
            receiver: self.receiver.name.clone(),
            frequency_hz: self.frequency_hz(),
            doppler_hz: doppler_hz(self.predictor().as_deref(), now, self.frequency_hz()).round(),
            is_audio: self.receiver.source.is_audio(),
            cnr_db: signal.map(|signal| signal.cnr_db),
            offset_hz: signal.map(|signal| signal.offset_hz),
            tone_hz: self.level.and_then(|level| level.tone_hz),
            picture: picture.map(|picture| PictureProgress {
                mode: picture.mode.id().to_owned(),
                start: picture.start,
                rows_received: picture.rows_received,
                rows: picture.mode.height(),
            }),
        }
    }
}

fn doppler_hz(predictor: Option<&Predictor>, time: DateTime<Utc>, frequency_hz: f64) -> f64 {
    predictor.map_or(0.0, |predictor| predictor.doppler_hz(time, frequency_hz))
}
