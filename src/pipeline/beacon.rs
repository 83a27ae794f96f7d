//! One beacon's monitor, with its events sent to whom they concern.

use std::sync::Arc;

use blocks::{Doppler, Level};
use dsp::{BeaconEvent, BeaconMonitor, BeaconSettings, Samples};

use super::channel::{Progress, Shared, Watcher};
use super::writer::{BeaconSource, Job, Note};

/// Events wait for this many seconds of input, as waking a thread costs more than making them.
const BATCH_S: f64 = 4.0;

/// It runs on its caller's thread. Dropping it ends its channel.
pub struct BeaconChannel {
    monitor: BeaconMonitor,
    shared: Arc<Shared>,
    beacon: Arc<BeaconSource>,
    watcher: Watcher,
    held: Vec<BeaconEvent>,
    level: Level,
    sent_s: f64,
}

impl BeaconChannel {
    pub(super) fn new(
        shared: Arc<Shared>,
        settings: BeaconSettings,
        doppler: Doppler,
        beacon: BeaconSource,
        watcher: Watcher,
    ) -> Self {
        Self {
            monitor: BeaconMonitor::new(settings, move |time_s| (doppler.shift_hz)(time_s)),
            shared,
            beacon: Arc::new(beacon),
            watcher,
            held: Vec::new(),
            level: Level::default(),
            sent_s: 0.0,
        }
    }

    pub fn push(&mut self, samples: &Samples) {
        let mut events = Vec::new();
        self.monitor.push(samples, &mut events);
        for event in events {
            match event {
                BeaconEvent::Level { time_s, signal } => {
                    (self.level.time_s, self.level.signal) = (time_s, signal);
                }
                BeaconEvent::LikeSstv => (self.watcher)(Progress::LikeSstv),
                BeaconEvent::Row(_) | BeaconEvent::Sound { .. } => self.held.push(event),
            }
        }
        if self.level.time_s - self.sent_s >= BATCH_S {
            self.sent_s = self.level.time_s;
            (self.watcher)(Progress::Level(self.level));
            self.send_held();
        }
    }

    fn send_held(&mut self) {
        let note = Note::Beacon(self.beacon.clone(), std::mem::take(&mut self.held));
        (self.shared.writer).send(Job::Note(self.beacon.source.pass, note));
    }
}

impl Drop for BeaconChannel {
    fn drop(&mut self) {
        self.send_held();
        (self.watcher)(Progress::Finished(Ok(())));
    }
}
