//! What finished passes and saved pictures teach the station about itself.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::Station;
use crate::archive::{PassRecord, Picture, PictureRecord};
use crate::pipeline::writer::Job;
use crate::station::Notice;
use crate::station::hearing::{Findings, HearingLog, NoiseFloor};
use crate::station::saved_state::SavedState;
use crate::station::status::{ProblemKind, Severity};

pub struct Hearing {
    pub findings: Findings,
    pub is_unsaved: bool,
    log: HearingLog,
    /// When each satellite had last sent SSTV as this run began.
    heard_before: BTreeMap<String, DateTime<Utc>>,
    /// Of the passes that have no record yet.
    pictures: Vec<PictureRecord>,
}

impl Hearing {
    pub fn load(root: &Path, state: &SavedState) -> Self {
        Self {
            findings: Findings::default(),
            is_unsaved: false,
            log: HearingLog::load(root),
            heard_before: state
                .heard
                .iter()
                .map(|(id, heard)| (id.clone(), heard.time))
                .collect(),
            pictures: Vec::new(),
        }
    }
}

impl Station {
    pub(super) fn learn_from_picture(&mut self, picture: &Picture) {
        let (hearing, record) = (&mut self.hearing, &picture.record);
        if let Some((id, start)) = record.satellite.as_ref().zip(record.start)
            && hearing
                .log
                .note_picture(id, start, hearing.heard_before.get(id).copied())
        {
            let _ = self
                .publisher
                .notices
                .send(Notice::Campaign(picture.into()));
            hearing.is_unsaved = true;
        }
        hearing.pictures.push(record.clone());
    }

    pub(super) fn learn_from_pass(&mut self, record: &PassRecord) {
        let is_its =
            |picture: &mut PictureRecord| picture.satellite.as_ref() == Some(&record.satellite);
        let pictures: Vec<_> = self.hearing.pictures.extract_if(.., is_its).collect();
        self.hearing.is_unsaved |= self.hearing.log.note_pass(record, &pictures, &self.config);
        // Pictures have told their own, and the highest frequency tells it best.
        for receiver in self.config.receivers.iter().filter(|_| pictures.is_empty()) {
            let heard = record
                .beacons
                .iter()
                .filter(|beacon| beacon.receiver == receiver.name && beacon.heard);
            let highest = heard.max_by_key(|beacon| beacon.frequency_hz);
            if let Some(error_ppm) = highest.and_then(|beacon| beacon.frequency_error_ppm) {
                self.state.learn_error(receiver, error_ppm);
                self.upkeep.has_state_to_save = true;
            }
        }
        self.judge_hearing();
    }

    pub(super) fn judge_hearing(&mut self) {
        self.hearing.findings = self.hearing.log.findings(&self.config, self.clock.last());
        for (receiver, alarms) in self
            .config
            .receivers
            .iter()
            .zip(&self.hearing.findings.alarms)
        {
            let warning = |message: &String| (Severity::Warning, message.clone());
            let (problems, name) = (&mut self.problems, &receiver.name);
            problems.set(
                ProblemKind::BeaconsSilent,
                name,
                alarms.silence.as_ref().map(warning),
            );
            match &alarms.noise_floor {
                NoiseFloor::Steady => problems.set(ProblemKind::NoiseFloor, name, None),
                NoiseFloor::Accepted => problems.forget(ProblemKind::NoiseFloor, name),
                NoiseFloor::Jumped(text) => {
                    problems.set(ProblemKind::NoiseFloor, name, Some(warning(text)))
                }
            }
        }
    }

    pub(super) fn save_hearing(&mut self) {
        if std::mem::take(&mut self.hearing.is_unsaved) {
            self.write(Job::State(Arc::new(self.hearing.log.clone())));
        }
    }
}
