//! Narrow-band IQ and audio kept from a pass. They grow under a hidden name until finished.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::marker::PhantomData;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, SecondsFormat, Utc};
use num_complex::Complex32;

use super::atomic::{self, cannot_write};
use super::layout;

const UNFINISHED_PREFIX: &str = ".unfinished_";
const IQ_DATA: &str = "sigmf-data";
const IQ_META: &str = "sigmf-meta";
const AUDIO: &str = "wav";
const IQ_SAMPLE_BYTES: u64 = 8;
const AUDIO_SAMPLE_BYTES: u64 = 2;
const WAV_HEADER_BYTES: u64 = 44;
/// A recording stops before it takes the room that pictures need.
pub(super) const RESERVE_BYTES: u64 = 32 << 20;
const CHECK_EVERY_BYTES: u64 = 1 << 20;
/// The most that a WAV header can state.
const MAX_BYTES: u64 = u32::MAX as u64 - CHECK_EVERY_BYTES;

pub trait Sample: Copy {
    fn append_to(self, bytes: &mut Vec<u8>);
}

impl Sample for Complex32 {
    fn append_to(self, bytes: &mut Vec<u8>) {
        bytes.extend(self.re.to_le_bytes());
        bytes.extend(self.im.to_le_bytes());
    }
}

impl Sample for f32 {
    fn append_to(self, bytes: &mut Vec<u8>) {
        bytes.extend(((self * f32::from(i16::MAX)).round() as i16).to_le_bytes());
    }
}

pub struct KeptSignal<S> {
    folder: PathBuf,
    name: String,
    file: BufWriter<File>,
    written_bytes: u64,
    next_check_bytes: u64,
    sample: PhantomData<S>,
}

impl KeptSignal<Complex32> {
    pub(super) fn iq(
        folder: &Path,
        frequency_hz: u64,
        rate_hz: f64,
        start: DateTime<Utc>,
    ) -> Result<Self> {
        let kept = Self::create(folder, frequency_hz, start, IQ_DATA)?;
        let meta = serde_json::json!({
            "global": {
                "core:datatype": "cf32_le",
                "core:sample_rate": rate_hz,
                "core:version": "1.2.0",
                "core:recorder": "sstvd",
                "core:description": "One downlink, with the Doppler shift taken out",
            },
            "captures": [{
                "core:sample_start": 0,
                "core:frequency": frequency_hz,
                "core:datetime": start.to_rfc3339_opts(SecondsFormat::Millis, true),
            }],
            "annotations": [],
        });
        atomic::write_json(&folder.join(&kept.name).with_extension(IQ_META), &meta)?;
        Ok(kept)
    }
}

impl KeptSignal<f32> {
    pub(super) fn audio(
        folder: &Path,
        frequency_hz: u64,
        rate_hz: f64,
        start: DateTime<Utc>,
    ) -> Result<Self> {
        let mut kept = Self::create(folder, frequency_hz, start, AUDIO)?;
        let rate_hz = rate_hz.round() as u32;
        // One channel of 16-bit PCM. `finish_file` fills in the two sizes.
        let header: [&[u8]; 4] = [
            b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0\x01\0\x01\0",
            &rate_hz.to_le_bytes(),
            &rate_hz.saturating_mul(2).to_le_bytes(),
            b"\x02\0\x10\0data\0\0\0\0",
        ];
        kept.append(&header.concat())?;
        Ok(kept)
    }
}

impl<S: Sample> KeptSignal<S> {
    /// After an error, `finish` still keeps what came before it.
    pub fn write(&mut self, samples: &[S]) -> Result<()> {
        let mut bytes = Vec::with_capacity(size_of_val(samples));
        for sample in samples {
            sample.append_to(&mut bytes);
        }
        self.append(&bytes)
    }

    pub fn finish(mut self) -> Result<()> {
        // On a full disk the recording is only shorter.
        let _ = self.file.flush();
        drop(self.file.into_parts());
        finish_file(&self.folder, &self.name)
    }

    pub fn discard(self) -> Result<()> {
        discard_file(&self.folder.join(self.name))
    }

    fn create(
        folder: &Path,
        frequency_hz: u64,
        start: DateTime<Utc>,
        extension: &str,
    ) -> Result<Self> {
        // The time and frequency are written as SDR# does, which other programs understand.
        let stem = format!("sstvd_{}_{frequency_hz}Hz", start.format("%Y%m%d_%H%M%SZ"));
        let stem = format!("{stem}_{}", if extension == AUDIO { "AF" } else { "IQ" });
        let free = |name: &String| {
            !folder.join(name).exists()
                && !folder.join(format!("{UNFINISHED_PREFIX}{name}")).exists()
        };
        let mut names = layout::numbered(&stem).map(|stem| format!("{stem}.{extension}"));
        let name = names.find(free).context("no free name is left")?;
        let name = format!("{UNFINISHED_PREFIX}{name}");
        let path = folder.join(&name);
        let file = File::create_new(&path).with_context(|| cannot_write(&path))?;
        Ok(Self {
            folder: folder.to_owned(),
            name,
            file: BufWriter::with_capacity(1 << 16, file),
            written_bytes: 0,
            next_check_bytes: 0,
            sample: PhantomData,
        })
    }

    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        let mut append = || {
            if self.written_bytes >= self.next_check_bytes {
                let free_bytes = atomic::free_bytes(&self.folder);
                ensure!(
                    free_bytes.is_none_or(|free| free > RESERVE_BYTES),
                    "the disk is nearly full"
                );
                ensure!(self.written_bytes < MAX_BYTES, "it has reached 4 GB");
                self.next_check_bytes = self.written_bytes + CHECK_EVERY_BYTES;
            }
            self.written_bytes += bytes.len() as u64;
            Ok(self.file.write_all(bytes)?)
        };
        append().with_context(|| cannot_write(&self.folder.join(&self.name)))
    }
}

pub(super) fn is_unfinished(name: &str) -> bool {
    name.strip_prefix(UNFINISHED_PREFIX)
        .is_some_and(is_recording)
}

pub(super) fn is_recording(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(stem, extension)| {
        let stem = stem.trim_end_matches(|letter: char| letter.is_ascii_digit() || letter == '-');
        let ending = match extension {
            IQ_DATA | IQ_META => "Hz_IQ",
            AUDIO => "Hz_AF",
            _ => return false,
        };
        stem.starts_with("sstvd_") && stem.ends_with(ending)
    })
}

/// Cuts an unfinished recording to whole samples and gives it its name. Safe to interrupt.
pub(super) fn finish_file(folder: &Path, name: &str) -> Result<()> {
    let path = folder.join(name);
    let finished = folder.join(name.trim_start_matches(UNFINISHED_PREFIX));
    let finish = || {
        if !path.exists() {
            return Ok(());
        }
        if name.ends_with(IQ_META) {
            if !finished.with_extension(IQ_DATA).exists() {
                return atomic::remove(&path);
            }
            return Ok(atomic::rename(&path, &finished)?);
        }
        let is_audio = name.ends_with(AUDIO);
        let meta = path.with_extension(IQ_META);
        let (header_bytes, sample_bytes) = match is_audio {
            true => (WAV_HEADER_BYTES, AUDIO_SAMPLE_BYTES),
            false => (0, IQ_SAMPLE_BYTES),
        };
        let data_bytes = path.metadata()?.len().saturating_sub(header_bytes);
        let data_bytes = data_bytes - data_bytes % sample_bytes;
        if data_bytes == 0 || !(is_audio || meta.exists()) {
            return discard_file(&path);
        }
        let trim = || {
            let file = File::options().write(true).open(&path)?;
            if is_audio {
                file.write_all_at(&((data_bytes + header_bytes - 8) as u32).to_le_bytes(), 4)?;
                file.write_all_at(&(data_bytes as u32).to_le_bytes(), header_bytes - 4)?;
            }
            atomic::sync(&file)?;
            file.set_len(header_bytes + data_bytes)
        };
        // Where a file cannot be changed once written, readers take a size of zero for "all of it".
        if let Err(error) = trim()
            && !atomic::is_unsupported(&error)
        {
            return Err(error.into());
        }
        atomic::rename(&path, &finished)?;
        if !is_audio {
            atomic::rename(&meta, &finished.with_extension(IQ_META))?;
        }
        atomic::sync_folder(folder);
        Ok(())
    };
    finish().with_context(|| cannot_write(&finished))
}

fn discard_file(path: &Path) -> Result<()> {
    atomic::remove(path)?;
    atomic::remove(&path.with_extension(IQ_META))
}
