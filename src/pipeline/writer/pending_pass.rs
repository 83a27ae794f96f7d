//! All that is gathered about one pass, on disk as soon as the disk allows.

use std::collections::BTreeMap;

use anyhow::Result;
use blocks::Level;
use chrono::SubsecRound;
use num_complex::Complex32;
use tracing::warn;

use super::job::{Note, Report};
use super::pending_beacon::{PendingBeacon, tenths};
use super::recording::Recording;
use crate::archive::{
    Archive, Evidence, Listening, OpenPass, PassRecord, Rendered, SignalPoint, Waterfall,
};
use crate::pipeline::occupancy::Occupancy;
use crate::pipeline::source::{ChannelId, Source, error_ppm};

pub const PICTURE_LOST: &str = "A picture was lost while the disk could not be written.";
const SIGNAL_CURVE_INTERVAL_S: f64 = 2.0;
/// A satellite that never sets gets fewer points instead of more.
const MOST_SIGNAL_POINTS: f64 = 600.0;

/// What is gathered for one channel.
#[derive(Default)]
struct ChannelRecord {
    iq: Recording<Complex32>,
    audio: Recording<f32>,
    occupancy: Occupancy,
    had_signal: bool,
    /// The time of its last point in the signal curve, and its best level since.
    curve: (f64, Option<f32>),
}

pub struct PendingPass {
    /// The prediction alone, from which the record is found again.
    bare: PassRecord,
    /// Stands in for the folder's record while the folder cannot be opened.
    unwritten: PassRecord,
    folder: Option<OpenPass>,
    spectra: BTreeMap<u64, (Waterfall, Occupancy)>,
    channels: BTreeMap<ChannelId, ChannelRecord>,
    /// By frequency and receiver, as each has its own crystal and antenna.
    beacons: BTreeMap<(u64, String), PendingBeacon>,
    pub unsaved: Vec<Rendered>,
    /// A picture was given up for want of disk and memory.
    pub has_lost_picture: bool,
    ending: Option<Evidence>,
    is_recorded: bool,
}

impl PendingPass {
    pub fn new(record: PassRecord) -> Self {
        Self {
            bare: PassRecord {
                warnings: Vec::new(),
                ..record.clone()
            },
            unwritten: record,
            folder: None,
            spectra: BTreeMap::new(),
            channels: BTreeMap::new(),
            beacons: BTreeMap::new(),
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

    fn channel(&mut self, source: &Source) -> &mut ChannelRecord {
        self.channels.entry(source.channel).or_default()
    }

    pub fn note(&mut self, note: Note) {
        match note {
            Note::Warning(warning) => self.record().warn(warning),
            Note::Interference(seen, frequency_hz) => {
                self.record().note_interference(seen, frequency_hz)
            }
            Note::LostSeconds(lost_s) => self.record().lost_s += lost_s,
            Note::Level(source, level) => self.note_level(&source, level),
            Note::PictureStarted(source) => self.channel(&source).had_signal = true,
            Note::Spectrum {
                source,
                row,
                doppler_hz,
                reach_hz,
            } => {
                let new = || (Waterfall::new(row.width_hz), Occupancy::default());
                let spectra = self
                    .spectra
                    .entry(source.frequency_hz())
                    .or_insert_with(new);
                spectra.0.push(&row.power_db);
                spectra.1.add(&row, doppler_hz, reach_hz);
                let channel = self.channel(&source);
                if channel.iq.is_started() || channel.audio.is_started() {
                    channel.occupancy.add(&row, doppler_hz, reach_hz);
                }
            }
            Note::Iq(source, rate_hz, samples) => {
                let kept = &mut self.channels.entry(source.channel).or_default().iq;
                let start =
                    |f: &OpenPass| f.keep_iq(source.frequency_hz(), rate_hz, source.time(0.0));
                let result = kept.append(self.folder.as_ref(), start, &samples);
                self.warn_of(result);
            }
            Note::Audio(source, rate_hz, samples) => {
                let kept = &mut self.channels.entry(source.channel).or_default().audio;
                let start =
                    |f: &OpenPass| f.keep_audio(source.frequency_hz(), rate_hz, source.time(0.0));
                let result = kept.append(self.folder.as_ref(), start, &samples);
                self.warn_of(result);
            }
            Note::Beacon(beacon, events) => {
                let pending = self
                    .beacons
                    .entry((beacon.source.frequency_hz(), beacon.source.receiver.clone()));
                let pending = pending.or_insert_with(|| PendingBeacon::new(beacon.clone()));
                let result = pending.add(&beacon.source, events, self.folder.as_ref());
                self.warn_of(result);
            }
            Note::ChannelEnded(source) => {
                if let Some(channel) = self.channels.remove(&source.channel) {
                    let keep = channel.had_signal || channel.occupancy.shows_signal();
                    self.warn_of(channel.iq.end(keep));
                    self.warn_of(channel.audio.end(keep));
                }
            }
        }
    }

    /// Extends the time listened, and the signal curve when a point is due.
    fn note_level(&mut self, source: &Source, level: Level) {
        let (frequency_hz, time) = (source.frequency_hz(), source.time(level.time_s));
        let (from, until) = (source.time(0.0).round_subsecs(0), time.round_subsecs(0));
        let listened = &mut self.record().listened;
        match listened
            .iter_mut()
            .rfind(|old| (old.from, old.frequency_hz) == (from, frequency_hz))
        {
            Some(span) => span.until = until,
            None => listened.push(Listening {
                receiver: source.receiver.clone(),
                frequency_hz,
                from,
                until,
            }),
        }

        let pass_s = (self.bare.los - self.bare.aos).as_seconds_f64();
        let channel = self.channel(source);
        let best = |a: Option<f32>, b: Option<f32>| a.into_iter().chain(b).reduce(f32::max);
        channel.had_signal |= level.signal.is_some();
        channel.curve.1 = best(channel.curve.1, level.signal.map(|signal| signal.cnr_db));
        if level.time_s - channel.curve.0
            >= SIGNAL_CURVE_INTERVAL_S.max(pass_s / MOST_SIGNAL_POINTS)
        {
            let (_, cnr_db) = std::mem::replace(&mut channel.curve, (level.time_s, None));
            let (cnr_db, record) = (cnr_db.map(tenths), self.record());
            record.peak_cnr_db = best(record.peak_cnr_db, cnr_db);
            record.signal.push(SignalPoint {
                time,
                frequency_hz,
                cnr_db,
            });
        }
    }

    /// Recordings and waterfalls are extras: their loss is noted, and holds nothing up.
    fn warn_of(&mut self, result: Result<()>) {
        if let Err(error) = result {
            warn!("{error:#}");
            self.record().warn(format!("{error:#}"));
        }
    }

    pub fn conclude(&mut self, mut evidence: Evidence) {
        for (frequency_hz, (waterfall, occupancy)) in std::mem::take(&mut self.spectra) {
            // A beacon's frequency is often in use on the ground, and has a stricter test.
            evidence.heard_signal |=
                occupancy.shows_signal() && self.beacons.keys().all(|(hz, _)| *hz != frequency_hz);
            if let Some(folder) = &mut self.folder {
                let saved = folder.save_waterfall(frequency_hz, &waterfall);
                self.warn_of(saved);
            }
        }
        // The highest frequency measures the crystal best.
        for pending in std::mem::take(&mut self.beacons).into_values().rev() {
            let (beacon, kept) = pending.conclude();
            self.warn_of(kept);
            if let Some(beacon) = beacon {
                evidence.heard_signal |= beacon.heard;
                self.record().note_beacon(beacon);
            }
        }
        self.ending = Some(evidence);
    }

    /// Writes whatever is not yet on disk. After an error it can be called again.
    pub fn write(&mut self, archive: &Archive, report: &impl Fn(Report)) -> Result<()> {
        self.open(archive)?;
        let pictures = self.save_pictures(report);
        let Some(mut evidence) = self.ending.clone() else {
            return pictures.and_then(|()| self.open(archive)?.save_record());
        };
        let lost = self.has_lost_picture.then(|| PICTURE_LOST.to_owned());
        evidence.disk_fault = pictures
            .as_ref()
            .err()
            .map(|error| format!("{error:#}"))
            .or(lost);
        // Finishing gives the record away, so first see that it can be written.
        self.open(archive)?.save_record()?;
        self.unwritten = self.bare.clone();
        if let Some(folder) = self.folder.take() {
            let record = folder.finish(evidence)?;
            if !std::mem::replace(&mut self.is_recorded, true) {
                report(Report::Recorded(Box::new(record)));
            }
        }
        pictures
    }

    fn save_pictures(&mut self, report: &impl Fn(Report)) -> Result<()> {
        while let (Some(folder), Some(next)) = (&mut self.folder, self.unsaved.first()) {
            let picture = folder.save_picture(next)?;
            if let Some((offset_hz, hz)) =
                (picture.record.frequency_error_hz).zip(picture.record.frequency_hz)
            {
                folder.record.frequency_error_ppm = Some(error_ppm(offset_hz, hz as f64));
            }
            report(Report::Saved(Box::new(picture)));
            self.unsaved.remove(0);
        }
        Ok(())
    }
}
