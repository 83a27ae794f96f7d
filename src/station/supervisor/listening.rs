//! What the flowgraphs hear, on its way to the scheduler, the live view and the disk.

use std::sync::Arc;
use std::time::Instant;

use tracing::info;

use super::Station;

use crate::flowgraph::{self, Event, WaterfallRow};
use crate::station::clerk::{Developed, Job, Note};
use crate::station::darkroom::{Film, Print, Purpose};
use crate::station::scheduler::{self, ChannelId};
use crate::station::status::PictureProgress;
use crate::station::{memory, spectrum};

const LIVE_WATERFALL_ROWS: usize = 256;
/// Each holds its signal in memory. Beyond this many, the quick picture has to do.
const MOST_DEFERRED_PICTURES: usize = 2;
/// With this much waiting for the disk, recordings are given up so that memory stays bounded.
const MOST_WAITING_JOBS: usize = 2000;
/// A checkpoint that would wait behind this much would be out of date when written.
const MOST_JOBS_BEFORE_CHECKPOINT: usize = 200;

impl Station {
    pub(super) fn note_channel_event(&mut self, id: ChannelId, event: Event) {
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };
        (channel.last_event, channel.is_stuck) = (Instant::now(), false);
        let (pass, source) = (channel.assignment.pass_id, channel.source());
        let note = |note| self.clerk.send(Job::Note(pass, note));
        match event {
            Event::Level(level) => {
                let had_carrier = channel.level.is_some_and(|old| old.signal.is_some());
                channel.measure(level).into_iter().for_each(note);
                if level.signal.is_some() != had_carrier {
                    self.tell_scheduler(scheduler::Event::Carrier(id, !had_carrier));
                }
            }
            Event::Waterfall(row) => self.note_spectrum(id, row),
            Event::PictureStarted { mode, offset_s } => {
                let satellite = &channel.assignment.pass.satellite.id;
                info!(
                    "{satellite}: {} on {:.3} MHz",
                    mode.name(),
                    channel.frequency_hz() / 1e6
                );
                (channel.had_signal, channel.is_in_picture) = (true, true);
                channel.checkpointed_s = f64::NEG_INFINITY;
                channel.progress = Some(PictureProgress {
                    mode: mode.id().to_owned(),
                    start: channel.time(offset_s),
                    rows_received: 0,
                    rows: mode.height(),
                });
                self.upkeep.has_news_to_remember = true;
                self.tell_scheduler(scheduler::Event::PictureStarted(id, mode));
            }
            Event::Preview(capture) => {
                let is_shown = self.publisher.has_viewer();
                // One that had to queue would be out of date.
                if (is_shown || channel.is_checkpoint_due()) && self.darkroom.quick.waiting() < 3 {
                    self.darkroom
                        .develop(channel.film(Purpose::Preview { is_shown }, capture));
                }
            }
            Event::PictureEnded(capture) => {
                self.darkroom.develop(channel.film(Purpose::Proof, capture));
                self.end_picture(id);
            }
            Event::PictureDropped => self.end_picture(id),
            Event::Iq { .. } | Event::Audio { .. } if !channel.is_recording => {}
            Event::Iq { .. } | Event::Audio { .. } if self.clerk.waiting() > MOST_WAITING_JOBS => {
                channel.is_recording = false;
                note(Note::Warning(
                    "The disk was too slow, so the recording is cut short.".into(),
                ));
            }
            Event::Iq { rate_hz, samples } => note(Note::Iq {
                source,
                rate_hz,
                samples,
            }),
            Event::Audio { rate_hz, samples } => note(Note::Audio {
                source,
                rate_hz,
                samples,
            }),
            Event::Finished(outcome) => self.note_finish(id, outcome),
        }
    }

    fn end_picture(&mut self, id: ChannelId) {
        if let Some(channel) = self.channels.get_mut(&id) {
            (channel.is_in_picture, channel.progress) = (false, None);
        }
        self.clear_live_picture(id);
        self.tell_scheduler(scheduler::Event::PictureEnded(id));
    }

    fn note_finish(&mut self, id: ChannelId, outcome: Result<(), String>) {
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };
        (channel.has_finished, channel.is_in_picture) = (true, false);
        let ended = Note::ChannelEnded {
            channel: id,
            had_signal: channel.had_signal,
        };
        // The scheduler has already let go of a stopped channel, so it would not record this.
        let late_fault = outcome.clone().err().filter(|_| channel.is_stopped);
        for note in (channel.listened().into_iter())
            .chain(late_fault.map(Note::Warning))
            .chain([ended])
        {
            self.clerk.send(Job::Note(channel.assignment.pass_id, note));
        }
        if !channel.is_stopped {
            self.fail_channel(
                id,
                outcome.err().unwrap_or_else(|| "its input ended".into()),
            );
        }
        self.clear_live_picture(id);
        (self.publisher.waterfalls).send_if_modified(|all| all.remove(&id.0).is_some());
        self.next_tick = Instant::now();
    }

    fn note_spectrum(&mut self, id: ChannelId, row: WaterfallRow) {
        let Some(channel) = self.channels.get(&id) else {
            return;
        };
        if self.config.web.is_some() {
            self.publisher.waterfalls.send_modify(|all| {
                let waterfall = all.entry(id.0).or_default();
                waterfall.span_hz = row.width_hz;
                waterfall.rows_total += 1;
                waterfall.rows.push_back(spectrum::shades(&row));
                if waterfall.rows.len() > LIVE_WATERFALL_ROWS {
                    waterfall.rows.pop_front();
                }
            });
        }
        let note = Note::Spectrum {
            source: channel.source(),
            doppler_hz: channel.doppler_hz(channel.time(row.time_s)),
            reach_hz: flowgraph::dongle_search_hz(channel.frequency_hz()),
            row,
        };
        self.clerk.send(Job::Note(channel.assignment.pass_id, note));
    }

    fn clear_live_picture(&self, id: ChannelId) {
        (self.publisher.pictures).send_if_modified(|all| all.remove(&id.0).is_some());
    }

    pub(super) fn note_print(&mut self, film: Film, print: Print) {
        let Some(channel) = self.channels.get_mut(&film.channel) else {
            return;
        };
        channel.films -= 1;
        let pass = channel.assignment.pass_id;
        let Some((picture, image)) = print else {
            self.totals.decoder_faults += 1;
            let warning = "Developing a picture failed; at most its last checkpoint is kept.";
            return self
                .clerk
                .send(Job::Note(pass, Note::Warning(warning.into())));
        };
        match film.purpose {
            Purpose::Preview { .. } if !channel.is_in_picture => {}
            Purpose::Preview { .. } => {
                if let Some(progress) = &mut channel.progress {
                    progress.rows_received = picture.reception.rows_received;
                }
                if let Some(image) = image {
                    let insert = |all: &mut std::collections::BTreeMap<_, _>| {
                        all.insert(film.channel.0, Arc::new(image));
                    };
                    self.publisher.pictures.send_modify(insert);
                }
                if channel.is_checkpoint_due() && self.clerk.waiting() < MOST_JOBS_BEFORE_CHECKPOINT
                {
                    channel.checkpointed_s = channel.heard_s();
                    self.clerk.send(Job::Checkpoint(pass, picture));
                }
            }
            Purpose::Proof if self.darkroom.careful.waiting() < MOST_DEFERRED_PICTURES => {
                self.clerk.send(Job::Checkpoint(pass, picture));
                self.darkroom
                    .develop(channel.film(Purpose::Final, film.capture));
            }
            Purpose::Proof | Purpose::Final => self.save(film.channel, picture),
        }
    }

    fn save(&mut self, id: ChannelId, picture: Developed) {
        let Some(channel) = self.channels.get(&id) else {
            return;
        };
        let pass = channel.assignment.pass_id;
        if let Some(signal) = &picture.reception.signal {
            let error_ppm =
                memory::error_ppm_from(signal.frequency_error_hz, channel.frequency_hz());
            let error_ppm = crate::archive::rounded(error_ppm, 1).unwrap_or(0.0);
            self.memory.learn_error(&channel.receiver, error_ppm);
            self.clerk
                .send(Job::Note(pass, Note::CrystalError(error_ppm)));
            self.upkeep.has_news_to_remember = true;
        }
        self.clerk.send(Job::Save(pass, picture));
        self.passes.entry(pass).or_default().pictures += 1;
        self.next_tick = Instant::now();
    }
}
