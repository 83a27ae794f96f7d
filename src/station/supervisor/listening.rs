//! What the channels report, on its way to the scheduler and the live view.

use std::time::Instant;

use blocks::WaterfallRow;

use super::Station;
use crate::pipeline::writer::{Job, Note};
use crate::pipeline::{ChannelId, Progress, occupancy};
use crate::station::scheduler::Event;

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
                if level.dropped_s > 0.0 || level.is_hurried {
                    self.note_too_slow(pass);
                }
            }
            Progress::LikeSstv => self.tell_scheduler(Event::LikeSstv(id)),
            Progress::Waterfall(row) => self.show_spectrum(id, &row),
            Progress::Finished(outcome) => {
                match outcome {
                    // The scheduler has already let go of a stopped channel, so it would not record this.
                    Err(fault) if channel.is_stopped => {
                        self.write(Job::Note(pass, Note::Warning(fault)))
                    }
                    Ok(()) if channel.is_stopped => {}
                    _ => self.fail_channel(id, outcome.err().unwrap_or("its input ended".into())),
                }
                (self.publisher.waterfalls).send_if_modified(|all| all.remove(&id.0).is_some());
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
