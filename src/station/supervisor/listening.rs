//! What the pipeline reports, on its way to the scheduler and the live view.

use std::sync::Arc;
use std::time::Instant;

use blocks::WaterfallRow;
use tracing::info;

use super::Station;
use crate::pipeline::writer::{Job, Note};
use crate::pipeline::{self, ChannelId, Progress, occupancy};
use crate::station::scheduler::Event;
use crate::station::status::PictureProgress;

const LIVE_WATERFALL_ROWS: usize = 256;

impl Station {
    pub(super) fn note_progress(&mut self, id: ChannelId, progress: Progress) {
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };
        (channel.last_event, channel.is_stuck) = (Instant::now(), false);
        let pass = channel.assignment.pass_id;
        match progress {
            Progress::Level(level) => {
                let had_carrier = channel
                    .level
                    .replace(level)
                    .is_some_and(|old| old.signal.is_some());
                if level.signal.is_some() != had_carrier {
                    self.tell_scheduler(Event::Carrier(id, !had_carrier));
                }
            }
            Progress::LikeSstv => self.tell_scheduler(Event::LikeSstv(id)),
            Progress::Waterfall(row) => self.show_spectrum(id, &row),
            Progress::PictureStarted { mode, start } => {
                let satellite = &channel.assignment.pass.satellite.id;
                info!(
                    "{satellite}: {} on {:.3} MHz",
                    mode.name(),
                    channel.frequency_hz() / 1e6
                );
                channel.picture = Some(PictureProgress {
                    mode: mode.id().to_owned(),
                    start,
                    rows_received: 0,
                    rows: mode.height(),
                });
                self.upkeep.has_state_to_save = true;
                self.tell_scheduler(Event::PictureStarted(id, mode));
            }
            Progress::Preview {
                rows_received,
                image,
            } => {
                if let Some(picture) = &mut channel.picture {
                    picture.rows_received = rows_received;
                    if let Some(image) = image {
                        (self.publisher.pictures)
                            .send_modify(|all| _ = all.insert(id.0, Arc::new(image)));
                    }
                }
            }
            Progress::PictureEnded => {
                channel.picture = None;
                (self.publisher.pictures).send_if_modified(|all| all.remove(&id.0).is_some());
                self.tell_scheduler(Event::PictureEnded(id));
            }
            Progress::Rendered { frequency_error_hz } => {
                if let Some(offset_hz) = frequency_error_hz {
                    let error_ppm = pipeline::error_ppm(offset_hz, channel.frequency_hz());
                    self.state.learn_error(&channel.receiver, error_ppm);
                    self.upkeep.has_state_to_save = true;
                }
                self.passes.entry(pass).or_default().pictures += 1;
                self.next_tick = Instant::now();
            }
            Progress::RenderFailed => self.totals.decoder_faults += 1,
            Progress::Finished(outcome) => {
                (channel.has_finished, channel.picture) = (true, None);
                match outcome {
                    // The scheduler has already let go of a stopped channel, so it would not record this.
                    Err(fault) if channel.is_stopped => {
                        self.write(Job::Note(pass, Note::Warning(fault)))
                    }
                    Ok(()) if channel.is_stopped => {}
                    _ => self.fail_channel(id, outcome.err().unwrap_or("its input ended".into())),
                }
                (self.publisher.pictures).send_if_modified(|all| all.remove(&id.0).is_some());
                (self.publisher.waterfalls).send_if_modified(|all| all.remove(&id.0).is_some());
            }
            Progress::Drained => {
                self.channels.remove(&id);
                self.next_tick = Instant::now();
            }
        }
    }

    fn show_spectrum(&self, id: ChannelId, row: &WaterfallRow) {
        if self.config.web.is_some() {
            self.publisher.waterfalls.send_modify(|all| {
                let waterfall = all.entry(id.0).or_default();
                waterfall.span_hz = row.width_hz;
                waterfall.rows_total += 1;
                waterfall.rows.push_back(occupancy::shades(row));
                if waterfall.rows.len() > LIVE_WATERFALL_ROWS {
                    waterfall.rows.pop_front();
                }
            });
        }
    }
}
