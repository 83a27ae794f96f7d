//! All that is gathered about one pass, on disk as soon as the disk allows.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::{DateTime, Utc};
use num_complex::Complex32;
use tracing::warn;

use super::{Developed, Note, Report};
use crate::archive::{Archive, KeptSignal, OpenPass, Origin, Outcome, PassRecord, Waterfall};
use crate::station::live::NewPicture;
use crate::station::scheduler::{ChannelId, Verdict};
use crate::station::spectrum::Occupancy;

/// A receiver that fails in ever new words must not make the record grow without end.
const MOST_WARNINGS: usize = 20;
pub const PICTURE_LOST: &str = "A picture was lost while the disk could not be written.";

/// What a channel keeps. A recording that has failed is `Some(None)`, and is not started again.
#[derive(Default)]
struct Recordings {
    iq: Option<Option<KeptSignal<Complex32>>>,
    audio: Option<Option<KeptSignal<f32>>>,
    occupancy: Occupancy,
}

pub struct Dossier {
    /// The prediction alone, from which the record is found again.
    bare: PassRecord,
    /// Stands in for the folder's record while the folder cannot be opened.
    unwritten: PassRecord,
    folder: Option<OpenPass>,
    spectra: BTreeMap<u64, (Waterfall, Occupancy)>,
    recordings: BTreeMap<ChannelId, Recordings>,
    pub unsaved: Vec<Developed>,
    /// A picture was given up for want of disk and memory.
    pub has_lost_picture: bool,
    ending: Option<(Outcome, Option<String>)>,
    is_recorded: bool,
}

impl Dossier {
    pub fn new(record: PassRecord) -> Self {
        Self {
            bare: PassRecord {
                warnings: Vec::new(),
                ..record.clone()
            },
            unwritten: record,
            folder: None,
            spectra: BTreeMap::new(),
            recordings: BTreeMap::new(),
            unsaved: Vec::new(),
            has_lost_picture: false,
            ending: None,
            is_recorded: false,
        }
    }

    pub fn is_over(&self) -> bool {
        self.ending.is_some()
    }

    /// Whether the pass has no record on disk yet.
    pub fn is_unwritten(&self) -> bool {
        self.folder.is_none() && !self.is_recorded
    }

    pub fn open(&mut self, archive: &Archive) -> Result<&mut OpenPass> {
        let folder = match self.folder.take() {
            Some(folder) => folder,
            None => archive.begin_pass(self.unwritten.clone())?,
        };
        let folder = self.folder.insert(folder);
        folder.mark_open()?;
        Ok(folder)
    }

    fn record(&mut self) -> &mut PassRecord {
        (self.folder.as_mut()).map_or(&mut self.unwritten, |folder| &mut folder.record)
    }

    fn warn(&mut self, warning: String) {
        let warnings = &mut self.record().warnings;
        if warnings.len() < MOST_WARNINGS && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    pub fn note(&mut self, note: Note) {
        match note {
            Note::Warning(warning) => self.warn(warning),
            Note::CrystalError(ppm) => self.record().frequency_error_ppm = Some(ppm),
            Note::Signal(point) => {
                let record = self.record();
                let levels = record.peak_cnr_db.into_iter().chain(point.cnr_db);
                record.peak_cnr_db = levels.reduce(f32::max);
                record.signal.push(point);
            }
            Note::Listened { span, lost_s } => {
                let record = self.record();
                record.lost_s += lost_s;
                let is_same = |old: &&mut crate::archive::Listening| {
                    (old.from, old.frequency_hz) == (span.from, span.frequency_hz)
                };
                match record.listened.iter_mut().rfind(is_same) {
                    Some(old) => old.until = span.until,
                    None => record.listened.push(span),
                }
            }
            Note::Spectrum {
                source,
                row,
                doppler_hz,
                reach_hz,
            } => {
                let new = || (Waterfall::new(row.width_hz), Occupancy::default());
                let spectra = self.spectra.entry(source.frequency_hz).or_insert_with(new);
                spectra.0.push(&row.power_db);
                spectra.1.add(&row, doppler_hz, reach_hz);
                if let Some(recordings) = self.recordings.get_mut(&source.channel) {
                    recordings.occupancy.add(&row, doppler_hz, reach_hz);
                }
            }
            Note::Iq {
                source,
                rate_hz,
                samples,
            } => {
                let kept = &mut self.recordings.entry(source.channel).or_default().iq;
                let start = |f: &OpenPass| f.keep_iq(source.frequency_hz, rate_hz, source.start);
                let result = append(kept, self.folder.as_ref(), start, &samples);
                self.warn_of(result);
            }
            Note::Audio {
                source,
                rate_hz,
                samples,
            } => {
                let kept = &mut self.recordings.entry(source.channel).or_default().audio;
                let start = |f: &OpenPass| f.keep_audio(source.frequency_hz, rate_hz, source.start);
                let result = append(kept, self.folder.as_ref(), start, &samples);
                self.warn_of(result);
            }
            Note::ChannelEnded {
                channel,
                had_signal,
            } => {
                if let Some(kept) = self.recordings.remove(&channel) {
                    let keep = had_signal || kept.occupancy.shows_signal();
                    self.warn_of(end(kept.iq.flatten(), keep));
                    self.warn_of(end(kept.audio.flatten(), keep));
                }
            }
        }
    }

    /// Recordings and waterfalls are extras: their loss is noted, and holds nothing up.
    fn warn_of(&mut self, result: Result<()>) {
        if let Err(error) = result {
            warn!("{error:#}");
            self.warn(format!("{error:#}"));
        }
    }

    pub fn conclude(&mut self, verdict: Verdict) {
        verdict
            .warnings
            .into_iter()
            .for_each(|warning| self.warn(warning));
        let lost_to = &mut self.record().lost_to;
        lost_to.extend(verdict.lost_to);
        lost_to.sort();
        lost_to.dedup();
        let mut outcome = verdict.outcome;
        for (frequency_hz, (waterfall, occupancy)) in std::mem::take(&mut self.spectra) {
            if outcome == Outcome::NothingHeard && occupancy.shows_signal() {
                outcome = Outcome::CarrierWithoutSstv;
            }
            if let Some(folder) = &mut self.folder {
                let saved = folder.save_waterfall(frequency_hz, &waterfall);
                self.warn_of(saved);
            }
        }
        self.ending = Some((outcome, verdict.detail));
    }

    /// Writes whatever is not yet on disk. After an error it can be called again.
    pub fn write(&mut self, archive: &Archive, report: &impl Fn(Report)) -> Result<()> {
        self.open(archive)?;
        let pictures = self.save_pictures(report);
        let Some((mut outcome, mut detail)) = self.ending.clone() else {
            return pictures.and_then(|()| self.open(archive)?.save_record());
        };
        if let Err(error) = &pictures {
            (outcome, detail) = (Outcome::DiskFault, Some(format!("{error:#}")));
        } else if self.has_lost_picture {
            (outcome, detail) = (Outcome::DiskFault, Some(PICTURE_LOST.to_owned()));
        }
        // Finishing gives the record away, so first see that it can be written.
        self.open(archive)?.save_record()?;
        self.unwritten = self.bare.clone();
        if let Some(folder) = self.folder.take() {
            let record = folder.finish(outcome, detail)?;
            if !std::mem::replace(&mut self.is_recorded, true) {
                report(Report::Recorded(Box::new(record)));
            }
        }
        pictures
    }

    fn save_pictures(&mut self, report: &impl Fn(Report)) -> Result<()> {
        while let (Some(folder), Some(next)) = (&mut self.folder, self.unsaved.first()) {
            let picture = folder.save_picture(&next.reception, &next.origin, next.rendering)?;
            report(Report::Saved(NewPicture {
                path: picture.path,
                satellite: self.bare.satellite.clone(),
                name: self.bare.satellite_name.clone(),
                mode: picture.record.mode.id().to_owned(),
                start: picture.record.start.unwrap_or(self.bare.aos),
                frequency_hz: frequency_hz(&next.origin),
                complete: picture.record.complete,
                cnr_db: picture.record.cnr_db,
            }));
            self.unsaved.remove(0);
        }
        Ok(())
    }
}

fn frequency_hz(origin: &Origin) -> f64 {
    origin.frequency_hz.unwrap_or_default() as f64
}

fn append<S: crate::archive::Sample>(
    kept: &mut Option<Option<KeptSignal<S>>>,
    folder: Option<&OpenPass>,
    start: impl FnOnce(&OpenPass) -> Result<KeptSignal<S>>,
    samples: &[S],
) -> Result<()> {
    let signal = match kept.replace(None) {
        Some(signal) => signal,
        None => folder.map(start).transpose()?,
    };
    let Some(mut signal) = signal else {
        return Ok(());
    };
    match signal.write(samples) {
        Ok(()) => *kept = Some(Some(signal)),
        // Most likely the disk is full, and the pictures need its room.
        Err(error) => return signal.discard().and(Err(error)),
    }
    Ok(())
}

fn end<S: crate::archive::Sample>(signal: Option<KeptSignal<S>>, keep: bool) -> Result<()> {
    match signal {
        Some(signal) if keep => signal.finish(),
        Some(signal) => signal.discard(),
        None => Ok(()),
    }
}

/// Where a note comes from.
#[derive(Clone, Copy, Debug)]
pub struct Source {
    pub channel: ChannelId,
    pub frequency_hz: u64,
    /// The time of the channel's first sample.
    pub start: DateTime<Utc>,
}
