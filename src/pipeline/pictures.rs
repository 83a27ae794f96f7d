//! Owns each picture from its start until it has ended and it is settled whose it is.
//!
//! All channels' pictures pass through one thread, so that news of each stays in order.

use std::collections::VecDeque;
use std::sync::Arc;

use blocks::Pace;
use sstv::{Capture, Effort, Mode};

use super::life::{Life, OnPicture, PictureId, PictureState, Stage};
use super::render::{Order, Renderer};
use super::sender::{Sighting, sender};
use super::source::Source;
use super::writer::{Job, Note, WriteQueue};
use crate::archive::Checkpoint;

/// With the decoder's delay and the writing, this keeps the loss in a crash under 10 s.
pub(super) const CHECKPOINT_INTERVAL_S: f64 = 3.5;
/// For a flowgraph that lags behind another.
const REMEMBERED_PICTURES: usize = 8;

/// What a channel's decoder says.
pub(super) enum News {
    Started {
        mode: Mode,
        offset_s: f64,
    },
    Arriving {
        heard: Heard,
        draw: bool,
    },
    Ended(Heard),
    Dropped,
    /// This is called once the channel's last picture has been told of.
    Finished(Box<dyn FnOnce() + Send>),
}

pub(super) struct Heard {
    pub capture: Capture,
    pub sighting: Sighting,
}

struct Open {
    life: Life,
    /// From its confirmation on.
    heard: Option<Heard>,
    checkpointed_s: Option<f64>,
    has_ended: bool,
}

impl Open {
    fn sighting(&self) -> Option<&Sighting> {
        self.heard.as_ref().map(|heard| &heard.sighting)
    }
}

pub(super) struct Pictures {
    writer: Arc<WriteQueue>,
    renderer: Arc<Renderer>,
    on_picture: OnPicture,
    open: Vec<Open>,
    settled: VecDeque<Sighting>,
    last_id: u64,
}

impl Pictures {
    pub fn new(writer: Arc<WriteQueue>, renderer: Arc<Renderer>, on_picture: OnPicture) -> Self {
        Self {
            writer,
            renderer,
            on_picture,
            open: Vec::new(),
            settled: VecDeque::new(),
            last_id: 0,
        }
    }

    pub fn handle(&mut self, source: Arc<Source>, news: News) {
        let is_its = |open: &Open| !open.has_ended && Arc::ptr_eq(&open.life.state.source, &source);
        let (index, mut on_finished) = (self.open.iter().position(is_its), None);
        match (news, index) {
            (News::Started { mode, offset_s }, _) => {
                self.last_id += 1;
                let start = source.time(offset_s);
                let state = PictureState::new(PictureId(self.last_id), source, mode, start);
                let life = Life::start(state, self.on_picture.clone());
                self.open.push(Open {
                    life,
                    heard: None,
                    checkpointed_s: None,
                    has_ended: false,
                });
            }
            (News::Arriving { heard, draw }, Some(index)) => {
                let due_s = self.open[index]
                    .checkpointed_s
                    .map(|s| s + CHECKPOINT_INTERVAL_S);
                let is_due = due_s.is_none_or(|due_s| heard.capture.taken_s() >= due_s);
                self.open[index].heard = Some(heard);
                self.confirm(index, is_due, draw);
            }
            (News::Ended(heard), Some(index)) => {
                (self.open[index].heard, self.open[index].has_ended) = (Some(heard), true);
                if self.writer.pace == Pace::Live {
                    self.confirm(index, true, false);
                }
            }
            (News::Dropped, Some(index)) => self.drop_picture(index),
            (News::Finished(done), index) => {
                // A decoder that fails says no more, and its last preview has to do.
                match index {
                    Some(index) if self.open[index].heard.is_some() => {
                        self.open[index].has_ended = true
                    }
                    Some(index) => self.drop_picture(index),
                    None => {}
                }
                on_finished = Some(done);
            }
            (_, None) => {}
        }
        while let Some(group) = self.ended_group() {
            self.settle(&group);
        }
        on_finished.into_iter().for_each(|done| done());
    }

    fn confirm(&mut self, index: usize, is_checkpoint_due: bool, draw: bool) {
        let group = self.group(index);
        // After a crash every checkpoint becomes a picture, so a transmission has only one.
        let is_sender = group.len() < 2 || group[sender(&self.sightings(&group)).0] == index;
        let Open {
            life,
            heard: Some(heard),
            checkpointed_s,
            ..
        } = &mut self.open[index]
        else {
            return;
        };
        let (reception, source) = (
            heard.capture.measure(Effort::Quick),
            life.state.source.clone(),
        );
        let record = source.record(&reception);
        if is_checkpoint_due {
            *checkpointed_s = Some(heard.capture.taken_s());
            let checkpoint = is_sender.then(|| Checkpoint::new(&record, &reception.measurements));
            let name = life.checkpoint.clone();
            (self.writer).send(Job::Checkpoint(
                source.pass,
                name,
                checkpoint.and_then(Result::ok),
            ));
        }
        (life.state.mode, life.state.start) = (record.mode, heard.sighting.start);
        life.state.rows_received = record.rows_received;
        let measurements = &reception.measurements;
        let image = draw.then(|| measurements.render_quickly(record.colour_range, record.denoise));
        life.reach(Stage::Confirmed(image.map(Arc::new)));
    }

    fn drop_picture(&mut self, index: usize) {
        let open = self.open.remove(index);
        self.give_up(open.life);
    }

    fn give_up(&self, mut life: Life) {
        let (pass, name) = (life.state.source.pass, life.checkpoint.clone());
        self.writer.send(Job::Checkpoint(pass, name, None));
        life.reach(Stage::Dropped);
    }

    /// The indices of a picture and of those that are the same transmission, in order.
    fn group(&self, index: usize) -> Vec<usize> {
        let is_same = |&other: &usize| {
            let both = self.open[index].sighting().zip(self.open[other].sighting());
            other == index || both.is_some_and(|(own, other)| own.is_same_transmission(other))
        };
        (0..self.open.len()).filter(is_same).collect()
    }

    fn sightings(&self, group: &[usize]) -> Vec<&Sighting> {
        group
            .iter()
            .filter_map(|&n| self.open[n].sighting())
            .collect()
    }

    /// The longest goes first, as it may span several pieces in another channel.
    fn ended_group(&self) -> Option<Vec<usize>> {
        let has_ended = |&n: &usize| self.group(n).iter().all(|&n| self.open[n].has_ended);
        let ended = (0..self.open.len()).filter(has_ended);
        let longest = ended.max_by_key(|&n| self.open[n].sighting().map(Sighting::length));
        longest.map(|index| self.group(index))
    }

    /// Hands one picture of the group on, under its sender, and drops the rest.
    fn settle(&mut self, group: &[usize]) {
        let (place, doubt) = sender(&self.sightings(group));
        let mut others: Vec<Open> = group.iter().rev().map(|&n| self.open.remove(n)).collect();
        let Open {
            mut life,
            heard: Some(mut heard),
            ..
        } = others.remove(group.len() - 1 - place)
        else {
            return;
        };
        let (name, source) = (heard.sighting.name().to_owned(), life.state.source.clone());
        for other in others {
            if other.life.state.source.pass != source.pass {
                let sentence =
                    format!("A picture that was heard during this pass is saved under {name}.");
                let note = Note::Warning(doubt.clone().unwrap_or(sentence));
                self.writer
                    .send(Job::Note(other.life.state.source.pass, note));
            }
            let is_longer =
                |other: &Heard| other.sighting.length() * 9 > heard.sighting.length() * 10;
            heard = other.heard.filter(is_longer).unwrap_or(heard);
            self.give_up(other.life);
        }
        let holds_it = |saved: &Sighting| {
            saved.is_same_transmission(&heard.sighting)
                && saved.length() * 10 > heard.sighting.length() * 9
        };
        if self.settled.iter().any(holds_it) {
            return self.give_up(life);
        }
        self.settled.push_front(heard.sighting.clone());
        self.settled.truncate(REMEMBERED_PICTURES);
        (life.state.mode, life.state.start) = (heard.capture.mode(), heard.sighting.start);
        life.state.has_doubtful_sender = doubt.is_some();
        life.reach(Stage::Ended);
        self.renderer.send(
            Order {
                life,
                heard_by: heard.sighting.source,
                doubt,
            },
            heard.capture,
        );
    }
}
