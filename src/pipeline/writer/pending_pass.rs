//! All that is gathered about one pass, on disk as soon as the disk allows.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use anyhow::Result;
use blocks::Level;
use num_complex::Complex32;
use tracing::warn;

use super::job::{Note, Report, Unsaved};
use super::pending_beacon::{PendingBeacon, tenths};
use super::recording::Recording;
use crate::archive::{
    Archive, Checkpoint, CheckpointName, Evidence, OpenPass, PassId, PassRecord, SignalPoint,
    Waterfall,
};
use crate::pipeline::life::Stage;
use crate::pipeline::occupancy::Occupancy;
use crate::pipeline::source::{ChannelId, Source};

pub(super) const STOPPED_UNSAVED: &str =
    "A picture was lost, because sstvd was stopped while the disk could not be written.";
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
    id: PassId,
    /// The prediction alone, from which the record is found again.
    bare: PassRecord,
    /// Stands in for the folder's record while the folder cannot be opened.
    unwritten: PassRecord,
    folder: Option<OpenPass>,
    spectra: BTreeMap<u64, (Waterfall, Occupancy)>,
    channels: BTreeMap<ChannelId, ChannelRecord>,
    /// By frequency and receiver, as each has its own crystal and antenna.
    beacons: BTreeMap<(u64, String), PendingBeacon>,
    unsaved: VecDeque<Unsaved>,
    /// Those of pictures that may yet be saved, and those that the disk has not let go of.
    checkpoints: BTreeSet<CheckpointName>,
    stale_checkpoints: Vec<CheckpointName>,
    /// Why a picture was given up.
    loss: Option<&'static str>,
    ending: Option<Evidence>,
    is_recorded: bool,
    is_done: bool,
}

impl PendingPass {
    pub fn new(id: PassId, record: PassRecord) -> Self {
        Self {
            id,
            bare: PassRecord {
                warnings: Vec::new(),
                ..record.clone()
            },
            unwritten: record,
            folder: None,
            spectra: BTreeMap::new(),
            channels: BTreeMap::new(),
            beacons: BTreeMap::new(),
            unsaved: VecDeque::new(),
            checkpoints: BTreeSet::new(),
            stale_checkpoints: Vec::new(),
            loss: None,
            ending: None,
            is_recorded: false,
            is_done: false,
        }
    }

    pub fn is_over(&self) -> bool {
        self.ending.is_some()
    }

    /// Whether it is over, and all of it is on disk.
    pub fn is_done(&self) -> bool {
        self.is_done && self.checkpoints.is_empty()
    }

    /// Whether the pass has no record on disk yet.
    pub fn is_unwritten(&self) -> bool {
        self.folder.is_none() && !self.is_recorded
    }

    fn open(&mut self, archive: &Archive) -> Result<&mut OpenPass> {
        self.is_done = false;
        let folder = match self.folder.take() {
            Some(folder) => folder,
            None => archive.begin_pass(self.unwritten.clone())?,
        };
        let folder = self.folder.insert(folder);
        folder.mark_open()?;
        Ok(folder)
    }

    pub fn checkpoint(
        &mut self,
        archive: &Archive,
        name: CheckpointName,
        checkpoint: Option<Checkpoint>,
    ) -> Result<()> {
        let Some(checkpoint) = checkpoint else {
            self.stale_checkpoints.extend(self.checkpoints.take(&name));
            return self.remove_stale_checkpoints(archive);
        };
        self.checkpoints.insert(name.clone());
        checkpoint.write(self.open(archive)?.folder(), &name)
    }

    fn remove_stale_checkpoints(&mut self, archive: &Archive) -> Result<()> {
        while let Some(name) = self.stale_checkpoints.last().cloned() {
            name.remove(self.open(archive)?.folder())?;
            self.stale_checkpoints.pop();
        }
        Ok(())
    }

    pub fn add(&mut self, mut picture: Unsaved) {
        picture.life.reach(Stage::Rendered);
        self.checkpoints.insert(picture.life.checkpoint.clone());
        self.unsaved.push_back(picture);
    }

    pub fn lose(&mut self, name: CheckpointName, cause: &'static str) {
        self.checkpoints.remove(&name);
        self.loss = Some(cause);
    }

    /// At a stop. The next write makes pictures of the checkpoints.
    pub fn give_up(&mut self) {
        self.is_done = self.is_done();
        self.checkpoints.clear();
        for Unsaved { mut life, .. } in std::mem::take(&mut self.unsaved) {
            self.loss = Some(STOPPED_UNSAVED);
            life.reach(Stage::Lost(STOPPED_UNSAVED.to_owned()));
        }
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
        self.record().lost_s += level.dropped_s;
        if !level.has_samples {
            return;
        }
        let from = source.time(level.time_s - Level::INTERVAL_S);
        self.record()
            .note_listening(&source.receiver, frequency_hz, from..time);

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
        let pictures = self.save_pictures(archive);
        let count = self.record().pictures.len();
        report(Report::Pictures(self.id, count));
        self.remove_stale_checkpoints(archive)?;
        // Finishing gives the record away, so first see that it can be written.
        self.open(archive)?.save_record()?;
        let Some(mut evidence) = self.ending.clone() else {
            return pictures;
        };
        let fault = pictures.as_ref().err().map(|error| format!("{error:#}"));
        evidence.disk_fault = self.loss.map(String::from).or(fault);
        self.unwritten = self.bare.clone();
        if let Some(folder) = self.folder.take() {
            let record = folder.finish(evidence, &self.checkpoints)?;
            if !std::mem::replace(&mut self.is_recorded, true) {
                report(Report::Recorded(Box::new(record)));
            }
        }
        self.is_done = pictures.is_ok();
        pictures
    }

    fn save_pictures(&mut self, archive: &Archive) -> Result<()> {
        while let (Some(folder), Some(next)) = (&mut self.folder, self.unsaved.front_mut()) {
            let Unsaved { life, picture, .. } = next;
            let saved = folder.save_picture(picture);
            let picture = saved.inspect_err(|_| life.checkpoint.mark(folder.folder()))?;
            let error_ppm = life.state.crystal_error_ppm(&picture.record);
            folder.record.frequency_error_ppm = error_ppm.or(folder.record.frequency_error_ppm);
            self.stale_checkpoints
                .extend(self.checkpoints.take(&life.checkpoint));
            life.reach(Stage::Saved(Arc::new(picture)));
            self.unsaved.pop_front();
            self.remove_stale_checkpoints(archive)?;
        }
        Ok(())
    }
}
