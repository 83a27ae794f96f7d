//! What becomes of each picture, on its way to the scheduler, the page, the log and the notices.

use std::time::Instant;

use tracing::info;

use super::Station;
use crate::archive::{PassId, Picture};
use crate::pipeline::writer::{Job, Note};
use crate::pipeline::{PictureState, Stage};
use crate::station::Notice;
use crate::station::scheduler::Event;
use crate::station::status::{ProblemKind, Severity};

const TOO_SLOW: &str = "the computer or its network could not keep up, which cost samples or a \
    picture's quality; lower sample_rate_hz, or stop other programs";
const UNSAVED: &str =
    "sstvd stopped before it had saved a picture. At most its last checkpoint is kept.";

impl Station {
    pub(super) fn note_picture(&mut self, picture: PictureState) {
        let (source, before) = (picture.source.clone(), self.pictures.remove(&picture.id));
        let (channel, satellite) = (
            source.channel.0,
            source.origin.satellite.as_deref().unwrap_or_default(),
        );
        let was_confirmed = before.is_some_and(|old| matches!(old.stage, Stage::Confirmed(_)));
        if was_confirmed && !picture.stage.is_arriving() {
            (self.publisher.pictures).send_if_modified(|all| all.remove(&channel).is_some());
        }
        match &picture.stage {
            Stage::Confirmed(image) => {
                if !was_confirmed {
                    let megahertz = source.origin.frequency_hz.unwrap_or_default() as f64 / 1e6;
                    info!("{satellite}: {} on {megahertz:.3} MHz", picture.mode.name());
                }
                if let Some(image) = image {
                    (self.publisher.pictures)
                        .send_modify(|all| _ = all.insert(channel, image.clone()));
                }
            }
            Stage::Ended => self.upkeep.has_state_to_save |= !source.origin.is_watch,
            Stage::Rendered if picture.is_hurried => self.note_too_slow(source.pass),
            Stage::Saved(saved) => self.note_saved(&picture, saved),
            Stage::Lost(cause) => self.note_lost(&picture, cause),
            Stage::Started | Stage::Rendered | Stage::Dropped => {}
        }
        if !picture.stage.is_last() {
            self.pictures.insert(picture.id, picture.clone());
        }
        self.tell_scheduler(Event::Picture(picture));
    }

    fn note_saved(&mut self, state: &PictureState, picture: &Picture) {
        info!("saved {}", picture.path.display());
        self.learn_from_picture(state, picture);
        let _ = self.publisher.notices.send(Notice::Picture(picture.into()));
        self.totals.pictures += 1;
        self.note_archive_change();
        if picture.record.watch {
            let id = picture.record.satellite.as_deref().unwrap_or_default();
            self.problems.set(ProblemKind::PictureLost, id, None);
            self.upkeep.has_watch_pictures = true;
            return;
        }
        // Otherwise the pass's end sees to it.
        let is_late = self
            .passes
            .get(&state.source.pass)
            .is_none_or(|pass| pass.is_closed);
        self.upkeep.needs_maintenance |= is_late;
        self.upkeep.has_new_pictures |= is_late;
    }

    fn note_lost(&mut self, picture: &PictureState, cause: &str) {
        let name = picture
            .source
            .origin
            .satellite_name
            .as_deref()
            .unwrap_or_default();
        let message = format!("{name}, {}: {cause}", picture.start.format("%F %T UTC"));
        // Each is news of its own.
        let subject = self.watch_id(picture.source.pass).unwrap_or_default();
        self.problems.forget(ProblemKind::PictureLost, &subject);
        self.raise_for_pass(picture.source.pass, ProblemKind::PictureLost, &message);
        self.send_notices();
    }

    pub(super) fn note_too_slow(&mut self, pass: PassId) {
        if let Some(id) = self.watch_id(pass) {
            self.upkeep.slow_watches.insert(id, Instant::now());
        }
        if self.raise_for_pass(pass, ProblemKind::TooSlow, TOO_SLOW) {
            self.write(Job::Note(pass, Note::Warning(TOO_SLOW.to_owned())));
        }
    }

    /// Says whether it is this pass's first of the kind.
    fn raise_for_pass(&mut self, pass: PassId, kind: ProblemKind, message: &str) -> bool {
        let subject = self.watch_id(pass).unwrap_or_default();
        (self.problems).set(
            kind,
            &subject,
            Some((Severity::Warning, message.to_owned())),
        );
        self.next_tick = Instant::now();
        (self.passes.get_mut(&pass)).is_some_and(|pass| pass.problems.insert(kind))
    }

    /// At a stop, of those that a stuck thread or a hanging disk still holds.
    pub(super) fn report_unsaved_pictures(&mut self) {
        for picture in std::mem::take(&mut self.pictures).into_values() {
            if !matches!(picture.stage, Stage::Started) {
                self.note_lost(&picture, UNSAVED);
            }
        }
    }

    /// Whether more may yet come for its record.
    pub(super) fn is_decoding(&self, pass: PassId) -> bool {
        let is_rendering =
            |p: &PictureState| p.source.pass == pass && matches!(p.stage, Stage::Ended);
        (self.channels.values())
            .any(|channel| channel.assignment.pass_id == pass && !channel.is_stuck)
            || self.pictures.values().any(is_rendering)
    }

    /// Whether more may yet come from any pass or watch, also one that is no longer configured.
    pub(super) fn is_decoding_any(&self) -> bool {
        let channels = self.channels.values().map(|one| one.assignment.pass_id);
        let pictures = self.pictures.values().map(|one| one.source.pass);
        channels.chain(pictures).any(|id| self.is_decoding(id))
    }

    /// Closes the passes that are over and have all their pictures, or `at_once` all that are over.
    pub(super) fn close_passes(&mut self, at_once: bool) {
        for id in Vec::from_iter(self.passes.keys().copied()) {
            let is_due = at_once || !self.is_decoding(id);
            if let Some(pass) = self.passes.get_mut(&id).filter(|_| is_due)
                && let Some(mut evidence) = pass.evidence.take()
            {
                evidence.has_unfinished_picture = self.pictures.values().any(|picture| {
                    picture.source.pass == id
                        && matches!(picture.stage, Stage::Confirmed(_) | Stage::Ended)
                });
                pass.is_closed = true;
                let was_heard = evidence.listening_s > 0.0;
                self.write(Job::Close(id, evidence));
                let stands = |kind| {
                    !was_heard
                        || self
                            .passes
                            .values()
                            .any(|pass| pass.problems.contains(&kind))
                };
                let (is_slow, has_lost) = (
                    stands(ProblemKind::TooSlow),
                    stands(ProblemKind::PictureLost),
                );
                if !is_slow {
                    self.problems.set(ProblemKind::TooSlow, "", None);
                }
                if !has_lost {
                    self.problems.forget(ProblemKind::PictureLost, "");
                }
            }
        }
        let has_picture = |id: &PassId| self.pictures.values().any(|p| p.source.pass == *id);
        (self.passes).retain(|id, pass| !pass.is_closed || has_picture(id));
    }
}
