//! Does all of the station's writing, so that a slow or full disk never holds up reception.

mod dossier;
mod queue;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use anyhow::Result;
use image::RgbImage;
use num_complex::Complex32;

use self::dossier::Dossier;
pub use self::dossier::Source;
pub use self::queue::Queue;
use super::live::NewPicture;
use super::memory::Memory;
use super::scheduler::{ChannelId, PassId, Prediction, Verdict};
use super::status::Status;
use crate::archive::{
    self, Archive, InUse, Listening, Origin, Outcome, PassRecord, Rendering, SignalPoint,
    TrackPoint,
};
use crate::elements;
use crate::flowgraph::WaterfallRow;
use crate::sstv::{Denoise, Reception};

/// Pictures that wait in memory for room on the disk; the largest take 8 MB each.
const MOST_UNSAVED_PICTURES: usize = 6;
/// After a long absence, records are written this many at a time, between more urgent jobs.
const MISSED_PER_TURN: usize = 4;

/// A picture, ready to be written.
#[derive(Clone)]
pub struct Developed {
    pub reception: Arc<Reception>,
    pub origin: Origin,
    pub rendering: Rendering,
}

impl Developed {
    /// Without denoising, which takes far too long to do every second.
    pub fn sketch(&self) -> RgbImage {
        let range = self.rendering.colour_range;
        (self.reception.measurements)
            .render(range.unwrap_or(self.reception.colour_range), Denoise::Off)
    }
}

pub enum Job {
    Open(PassId, Prediction),
    Note(PassId, Note),
    Checkpoint(PassId, Developed),
    Save(PassId, Developed),
    Close(PassId, Verdict),
    Missed(Prediction, Outcome),
    Remember(Memory),
    Status(Arc<Status>),
    /// Brings the records of open passes up to date, and tries again what has failed.
    Flush,
    /// Sees that the archive is still there, and measures its room.
    Inspect,
}

pub enum Note {
    Warning(String),
    CrystalError(f64),
    Signal(SignalPoint),
    /// Extends the span with the same start. `lost_s` counts since the last such note.
    Listened {
        span: Listening,
        lost_s: f64,
    },
    Spectrum {
        source: Source,
        row: WaterfallRow,
        doppler_hz: f64,
        reach_hz: f64,
    },
    Iq {
        source: Source,
        rate_hz: f64,
        samples: Vec<Complex32>,
    },
    Audio {
        source: Source,
        rate_hz: f64,
        samples: Vec<f32>,
    },
    ChannelEnded {
        channel: ChannelId,
        had_signal: bool,
    },
}

pub enum Report {
    Saved(NewPicture),
    /// A pass has its final record.
    Recorded(Box<PassRecord>),
    /// Why the archive cannot be written, or `None` once all has been written after all.
    Fault(Option<String>),
    FreeBytes(u64),
    /// Another folder has taken the archive's place, and is written to from now on.
    Replaced,
    /// The same, but another daemon has that folder.
    Evicted(String),
}

pub struct Clerk<R> {
    archive: Archive,
    report: R,
    dossiers: BTreeMap<PassId, Dossier>,
    missed: VecDeque<PassRecord>,
    memory: Option<Memory>,
    status: Option<Arc<Status>>,
    has_fault: bool,
    /// A disk that has come back may hold a pass that was cut off.
    needs_recovery: bool,
}

impl<R: Fn(Report)> Clerk<R> {
    pub fn new(archive: Archive, report: R) -> Self {
        Self {
            archive,
            report,
            dossiers: BTreeMap::new(),
            missed: VecDeque::new(),
            memory: None,
            status: None,
            has_fault: false,
            needs_recovery: false,
        }
    }

    pub fn handle(&mut self, job: Job) {
        let is_flush = matches!(job, Job::Flush);
        let locked = match job {
            Job::Note(..) => Ok(()),
            _ => self.keep_lock(),
        };
        // A picture is worth saving even without the lock.
        match locked.and(self.attempt(job)) {
            Err(error) => self.fail(&error),
            Ok(()) if is_flush && self.has_fault => {
                self.has_fault = false;
                (self.report)(Report::Fault(None));
            }
            Ok(()) => {}
        }
    }

    fn keep_lock(&mut self) -> Result<()> {
        let is_replaced = self.archive.keep_lock().inspect_err(|error| {
            if error.is::<InUse>() {
                (self.report)(Report::Evicted(error.to_string()));
            }
        })?;
        if is_replaced {
            self.needs_recovery = true;
            (self.report)(Report::Replaced);
        }
        if self.dossiers.is_empty() && std::mem::take(&mut self.needs_recovery) {
            self.archive.recover();
        }
        Ok(())
    }

    /// Does a little of what is not urgent, and says whether there is more of that.
    pub fn catch_up(&mut self) -> bool {
        if !self.has_fault
            && let Err(error) = self.write_backlog()
        {
            self.fail(&error);
        }
        !self.has_fault && !self.missed.is_empty()
    }

    fn fail(&mut self, error: &anyhow::Error) {
        self.has_fault = true;
        (self.report)(Report::Fault(Some(format!("{error:#}"))));
    }

    fn attempt(&mut self, job: Job) -> Result<()> {
        match job {
            Job::Open(id, pass) => {
                let dossier = self
                    .dossiers
                    .entry(id)
                    .or_insert(Dossier::new(record(&pass)));
                dossier.open(&self.archive)?;
            }
            Job::Note(id, note) => {
                if let Some(dossier) = self.dossiers.get_mut(&id) {
                    dossier.note(note);
                }
            }
            Job::Checkpoint(id, picture) => {
                if let Some(dossier) = self.dossiers.get_mut(&id).filter(|d| !d.is_over()) {
                    let folder = dossier.open(&self.archive)?;
                    folder.checkpoint(&picture.reception, &picture.origin, picture.rendering)?;
                }
            }
            Job::Save(id, picture) => return self.save(id, picture),
            Job::Close(id, verdict) => {
                if let Some(dossier) = self.dossiers.get_mut(&id) {
                    dossier.conclude(verdict);
                }
                return self.write(id);
            }
            Job::Missed(pass, outcome) => self.missed.push_back(PassRecord {
                outcome,
                ..record(&pass)
            }),
            Job::Remember(memory) => self.memory = Some(memory),
            Job::Status(status) => {
                self.status = Some(status);
                if self.has_fault {
                    // It is never more wanted than now, and the fault is already known.
                    let _ = self.write_status();
                }
            }
            Job::Flush => return self.flush(),
            Job::Inspect => {
                if let Some(bytes) = archive::free_bytes(self.archive.root()) {
                    (self.report)(Report::FreeBytes(bytes));
                }
            }
        }
        Ok(())
    }

    fn save(&mut self, id: PassId, picture: Developed) -> Result<()> {
        let waiting: usize = self.dossiers.values().map(|d| d.unsaved.len()).sum();
        if let Some(dossier) = self.dossiers.get_mut(&id) {
            dossier.unsaved.push(picture);
        }
        let written = self.write(id);
        if let Some(dossier) = self.dossiers.get_mut(&id)
            && waiting >= MOST_UNSAVED_PICTURES
        {
            dossier.has_lost_picture |= dossier.unsaved.pop().is_some();
        }
        written
    }

    fn write(&mut self, id: PassId) -> Result<()> {
        if let Some(dossier) = self.dossiers.get_mut(&id) {
            dossier.write(&self.archive, &self.report)?;
            if dossier.is_over() {
                self.dossiers.remove(&id);
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let ids: Vec<_> = self.dossiers.keys().copied().collect();
        // One pass that cannot be written must not keep the others from the disk.
        let results: Vec<_> = ids.into_iter().map(|id| self.write(id)).collect();
        self.write_backlog()?;
        results.into_iter().collect()
    }

    fn write_backlog(&mut self) -> Result<()> {
        self.write_status()?;
        for _ in 0..MISSED_PER_TURN {
            let Some(record) = self.missed.pop_front() else {
                break;
            };
            match self.archive.record_pass(record.clone()) {
                Ok(record) => (self.report)(Report::Recorded(Box::new(record))),
                Err(error) => {
                    self.missed.push_back(record);
                    return Err(error);
                }
            }
        }
        // The memory says which passes have a record, so it must not get ahead of them.
        let is_owing = !self.missed.is_empty() || self.dossiers.values().any(Dossier::is_unwritten);
        if let Some(memory) = self.memory.as_ref().filter(|_| !is_owing) {
            memory.save(self.archive.root())?;
            self.memory = None;
        }
        Ok(())
    }

    fn write_status(&mut self) -> Result<()> {
        if let Some(status) = &self.status {
            super::status_file::write(self.archive.root(), status)?;
            self.status = None;
        }
        Ok(())
    }
}

fn record(pass: &Prediction) -> PassRecord {
    let satellite = &pass.satellite;
    let point = |point: &super::status::SkyPoint| TrackPoint {
        time: point.time,
        azimuth: point.azimuth,
        elevation: point.elevation,
    };
    let old_elements = elements::age_warning(&pass.elements, pass.aos);
    PassRecord {
        norad_id: Some(satellite.norad_id),
        elements_epoch: Some(pass.elements.epoch()),
        track: pass.describe().track.iter().map(point).collect(),
        warnings: old_elements.iter().map(ToString::to_string).collect(),
        ..PassRecord::new(
            &satellite.id,
            &satellite.name,
            pass.aos,
            pass.los,
            pass.max_elevation_deg,
        )
    }
}
