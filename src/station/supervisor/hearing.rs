//! What finished passes and saved pictures teach the station about itself.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::Station;
use crate::archive::{PassRecord, Picture, crystal_error_ppm};
use crate::pipeline::PictureState;
use crate::pipeline::writer::Job;
use crate::station::Notice;
use crate::station::hearing::{Findings, HearingLog, NoiseFloor};
use crate::station::saved_state::SavedState;
use crate::station::status::{ProblemKind, Severity, Verdict};

pub struct Hearing {
    pub findings: Findings,
    pub is_unsaved: bool,
    log: HearingLog,
    /// When each satellite had last sent SSTV as this run began.
    heard_before: BTreeMap<String, DateTime<Utc>>,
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
        }
    }
}

impl Station {
    pub(super) fn learn_from_picture(&mut self, state: &PictureState, picture: &Picture) {
        let (hearing, record, name) = (&mut self.hearing, &picture.record, &state.source.receiver);
        let Some(pass) =
            (self.passes.get(&state.source.pass)).filter(|_| !state.has_doubtful_sender)
        else {
            return;
        };
        let id = &pass.prediction.satellite.id;
        if (hearing.log).begins_campaign(id, state.start, hearing.heard_before.get(id).copied()) {
            let _ = self
                .publisher
                .notices
                .send(Notice::Campaign(picture.into()));
        }
        (hearing.log).note_picture(&pass.prediction.record(), name, record, &self.config);
        hearing.is_unsaved = true;
        let receiver = self.config.receivers.iter().find(|one| one.name == *name);
        if let Some((receiver, error_ppm)) = receiver.zip(state.crystal_error_ppm(record)) {
            self.state.learn_error(receiver, error_ppm);
            self.upkeep.has_state_to_save = true;
        }
        self.judge_hearing();
    }

    pub(super) fn learn_from_pass(&mut self, record: &PassRecord) {
        self.hearing.is_unsaved |= self.hearing.log.note_pass(record, &self.config);
        for receiver in &self.config.receivers {
            let own = record
                .beacons
                .iter()
                .filter(|b| b.receiver == receiver.name);
            for beacon in own.filter(|beacon| beacon.heard) {
                self.state
                    .doubt_error(receiver, &beacon.possible_errors_ppm);
                self.upkeep.has_state_to_save = true;
            }
            if let Some(error_ppm) = crystal_error_ppm(&record.beacons, &receiver.name) {
                self.state.learn_error(receiver, error_ppm);
            }
        }
        self.judge_hearing();
    }

    pub(super) fn judge_hearing(&mut self) {
        self.hearing.findings = self.hearing.log.findings(&self.config, self.clock.last());
        if !self.config.has_satellites() {
            self.hearing.findings.verdict = Verdict::default();
        }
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
