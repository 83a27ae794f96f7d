//! The folder of a pass while it is being received.

use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use chrono::{DateTime, Utc};
use num_complex::Complex32;

use super::atomic::{self, cannot_write};
use super::layout::{self, OPEN_MARKER, PASS_FILE};
use super::outcome::{Absence, Evidence, Outcome};
use super::pass::{self, Pass, PassRecord};
use super::picture::{self, Picture};
use super::rendered::Rendered;
use super::{CheckpointName, KeptSignal, Waterfall, recovery};

/// Dropping it unfinished is as a crash: the next start recovers the pass.
pub struct OpenPass {
    pub record: PassRecord,
    folder: PathBuf,
    /// How an earlier part of this pass ended.
    earlier: Option<(Outcome, Option<String>)>,
}

impl OpenPass {
    pub(super) fn begin(root: &Path, record: PassRecord) -> Result<Self> {
        let mut pass = Self::locate(root, record)?;
        pass.mark_open()?;
        pass.record.outcome = Outcome::Receiving;
        pass.record.explanation = Outcome::Receiving.explanation().to_owned();
        pass.record.detail = None;
        pass.save_record()?;
        Ok(pass)
    }

    /// Also makes the folder again, if it has gone with its disk.
    pub fn mark_open(&self) -> Result<()> {
        let marker = self.folder.join(OPEN_MARKER);
        if !marker.exists() {
            let marked = atomic::create_folder(&self.folder).and_then(|()| File::create(&marker));
            marked.with_context(|| cannot_write(&marker))?;
        }
        Ok(())
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Writes `pass.json` as it stands.
    pub fn save_record(&self) -> Result<()> {
        atomic::write_json(&self.folder.join(PASS_FILE), &self.record)
    }

    pub fn save_picture(&mut self, picture: &Rendered) -> Result<Picture> {
        let picture = picture.write(&self.folder)?;
        self.record.pictures.extend(picture.name());
        let warnings = picture.record.warnings.iter().cloned();
        warnings
            .chain(picture.record.slip_warning())
            .for_each(|warning| self.record.warn(warning));
        Ok(picture)
    }

    pub fn save_waterfall(&mut self, frequency_hz: u64, waterfall: &Waterfall) -> Result<()> {
        let Some(picture) = waterfall.draw(frequency_hz) else {
            return Ok(());
        };
        let stem = format!("waterfall_{frequency_hz}");
        let mut names = layout::numbered(&stem).map(|stem| format!("{stem}.png"));
        let name = names.find(|name| !self.folder.join(name).exists());
        let name = name.context("no free name is left")?;
        let path = self.folder.join(&name);
        atomic::write_new(&path, &picture::encode_png(&picture)?)
            .with_context(|| cannot_write(&path))?;
        self.record.waterfalls.push(name);
        Ok(())
    }

    /// Starts a SigMF recording whose first sample is at `start`.
    pub fn keep_iq(
        &self,
        frequency_hz: u64,
        rate_hz: f64,
        start: DateTime<Utc>,
    ) -> Result<KeptSignal<Complex32>> {
        KeptSignal::iq(&self.folder, frequency_hz, rate_hz, start)
    }

    /// Starts a WAV recording, for samples within ±1.
    pub fn keep_audio(
        &self,
        frequency_hz: u64,
        rate_hz: f64,
        start: DateTime<Utc>,
    ) -> Result<KeptSignal<f32>> {
        KeptSignal::audio(&self.folder, frequency_hz, rate_hz, start)
    }

    /// Ends the pass. Finish or discard its recordings first. Checkpoints become pictures, but for
    /// those `in_use`, with which the pass stays marked as open.
    pub fn finish(
        mut self,
        mut evidence: Evidence,
        in_use: &BTreeSet<CheckpointName>,
    ) -> Result<PassRecord> {
        evidence.earlier = self.earlier.take();
        recovery::finish(&self.folder, &mut self.record, evidence, in_use)?;
        Ok(self.record)
    }

    fn locate(root: &Path, mut record: PassRecord) -> Result<Self> {
        if let Some(Pass {
            folder,
            record: mut old,
        }) = pass::find(root, &record.satellite, record.aos, record.los)
        {
            let earlier = Some((old.outcome, old.detail.take()));
            record.warnings.retain(|new| !old.warnings.contains(new));
            old.warnings.append(&mut record.warnings);
            old.lost_to.append(&mut record.lost_to);
            old.listened.append(&mut record.listened);
            old.signal.append(&mut record.signal);
            (record.beacons.into_iter()).for_each(|beacon| old.note_beacon(beacon));
            old.los = old.los.max(record.los);
            old.elements_epoch = record.elements_epoch.or(old.elements_epoch);
            if old.track.is_empty() {
                old.track = record.track;
            }
            return Ok(Self {
                record: old,
                folder,
                earlier,
            });
        }
        // A record that could not be read, perhaps a later version's, is left as it is.
        let parent = root.join(layout::satellite_folder(&record.satellite));
        let stamp = layout::stamp(record.aos);
        let mut folders = layout::numbered(&stamp).map(|name| parent.join(name));
        let folder = folders.find(|folder| !folder.join(PASS_FILE).exists());
        let folder = folder.context("no free name is left")?;
        atomic::create_folder(&folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        Ok(Self {
            record,
            folder,
            earlier: None,
        })
    }
}

pub(super) fn record_unheard(
    root: &Path,
    record: PassRecord,
    absence: Absence,
) -> Result<PassRecord> {
    let mut pass = OpenPass::locate(root, record)?;
    pass.record.conclude(Evidence {
        earlier: pass.earlier.take(),
        ..absence.into()
    });
    pass.save_record()?;
    Ok(pass.record)
}
