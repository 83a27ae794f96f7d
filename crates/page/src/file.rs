//! Finds the pictures in a recording, trying what `sstvd decode` tries when it is given no flags.

use std::sync::Arc;

use anyhow::Result;
use recording::{Content, Facts, Floats, NeedsFlag, Recording, band, sidebands};
use serde::Serialize;
use serde_json::json;
use sstv::{Decoder, Picture};

use super::{host, pictures};

/// How it ended. `site/recordings.js` puts it into words.
#[derive(Default, Serialize)]
struct Outcome {
    pictures: usize,
    /// As much as was read.
    length_s: f64,
    is_too_long: bool,
    is_damaged: bool,
    /// Of sound, where full scale is 1.
    peak: f32,
    /// What IQ holds, in words.
    band: Option<String>,
    /// Why IQ could not be decoded.
    refusal: Option<String>,
}

struct Job<'a> {
    file: Arc<host::File>,
    name: &'a str,
    longest_s: f64,
    outcome: Outcome,
}

/// An error means that the browser's own codecs should be tried.
pub(super) fn decode(file: host::File, name: &str, longest_s: f64) -> Result<()> {
    let mut job = Job {
        file: Arc::new(file),
        name,
        longest_s,
        outcome: Outcome::default(),
    };
    match job.open(None) {
        Ok(recording) => job.search(recording)?,
        // Nobody can be asked what two channels are, so both are tried.
        Err(error) if error.is::<NeedsFlag>() => {
            job.search(job.open(Some(Content::Audio))?)?;
            if job.is_searching() {
                job.search(job.open(Some(Content::Iq))?)?;
            }
            (job.outcome.band, job.outcome.refusal) = (None, None);
        }
        Err(error) => return Err(error),
    }
    host::report(json!({ "kind": "outcome", "outcome": job.outcome }), &[]);
    Ok(())
}

impl Job<'_> {
    fn open(&self, content: Option<Content>) -> Result<Recording> {
        let given = Facts {
            content,
            ..Facts::default()
        };
        Recording::of_bytes(self.file.clone(), self.name, given)
    }

    fn is_searching(&self) -> bool {
        self.outcome.pictures == 0 && !self.outcome.is_too_long
    }

    fn search(&mut self, recording: Recording) -> Result<()> {
        if recording.length_s() > Some(self.longest_s) {
            self.outcome.is_too_long = true;
            return Ok(());
        }
        let start_ms = recording.start.map(|start| start.timestamp_millis());
        let is_local = recording.is_zone_assumed;
        let opened = json!({ "kind": "opened", "start_ms": start_ms, "is_local": is_local });
        host::report(opened, &[]);
        match recording.content {
            Content::Audio => self.search_sound(recording),
            Content::Iq => self.search_iq(recording),
        }
    }

    fn search_sound(&mut self, recording: Recording) -> Result<()> {
        self.receive_sound(Floats::sound(recording), "decoding")?;
        if self.is_searching() {
            for rate_hz in recording::likely_rates(self.open(Some(Content::Audio))?) {
                if self.is_searching() {
                    let mut sound = Floats::sound(self.open(Some(Content::Audio))?);
                    sound.rate_hz = rate_hz;
                    self.receive_sound(sound, "other_rate")?;
                }
            }
        }
        Ok(())
    }

    fn receive_sound(&mut self, sound: Floats<f32>, step: &str) -> Result<()> {
        let mut decoder = Decoder::new(sound.rate_hz.round() as u32)?;
        let mut peak = self.outcome.peak;
        self.read(sound, step, |piece| {
            peak = piece.iter().fold(peak, |peak, x| peak.max(x.abs()));
            decoder.push(piece)
        })?;
        self.outcome.peak = peak;
        self.report(&decoder.finish())
    }

    fn search_iq(&mut self, recording: Recording) -> Result<()> {
        let (rate_hz, length_s) = (recording.rate_hz.round() as u32, recording.length_s());
        if let Err(error) = Decoder::builder().iq(rate_hz, 0.0..=0.0) {
            self.outcome.refusal = Some(error.to_string());
            return Ok(());
        }
        let mut proceed = self.progress(length_s, "searching");
        let signals = band::survey(recording, &mut proceed);
        self.outcome.band = Some(band::describe(&signals));
        let searches = band::searches(&signals, || self.open(Some(Content::Iq)), proceed)?;
        let decoder = |search: &band::Search| Decoder::builder().iq(rate_hz, search.carrier_hz());
        let mut decoders = Vec::from_iter(searches.iter().flat_map(decoder));
        let iq = Floats::iq(self.open(Some(Content::Iq))?);
        self.read(iq, "decoding", |piece| {
            Vec::from_iter(decoders.iter_mut().flat_map(|decoder| decoder.push(piece)))
        })?;
        for decoder in decoders {
            self.report(&decoder.finish())?;
        }
        if self.is_searching() {
            self.search_sidebands(length_s)?;
        }
        Ok(())
    }

    fn search_sidebands(&mut self, length_s: Option<f64>) -> Result<()> {
        let proceed = self.progress(length_s, "sideband");
        let mut heard = Vec::new();
        for dial in sidebands::dials(|| self.open(Some(Content::Iq)), proceed)? {
            let before = self.outcome.pictures;
            if !heard.iter().any(|other| dial.overlaps(*other)) {
                let sound = Floats::sideband(self.open(Some(Content::Iq))?, dial);
                self.receive_sound(sound, "sideband")?;
            }
            heard.extend((self.outcome.pictures > before).then_some(dial));
        }
        Ok(())
    }

    /// Gives each piece to `decode`, and reports its pictures.
    fn read<T>(
        &mut self,
        mut floats: Floats<T>,
        step: &str,
        mut decode: impl FnMut(&[T]) -> Vec<Picture>,
    ) -> Result<()> {
        let mut proceed = self.progress(floats.length_s(), step);
        loop {
            self.outcome.length_s = floats.position_s();
            self.outcome.is_too_long = !proceed(self.outcome.length_s);
            let piece = floats.read();
            self.outcome.is_damaged = piece.is_err();
            let Some(piece) = piece.ok().flatten().filter(|_| !self.outcome.is_too_long) else {
                return Ok(());
            };
            self.report(&decode(&piece))?;
        }
    }

    /// Is told the seconds so far, and says whether they are within the limit.
    fn progress<'s>(
        &self,
        length_s: Option<f64>,
        step: &'s str,
    ) -> impl FnMut(f64) -> bool + use<'s> {
        let (longest_s, mut told_s) = (self.longest_s, f64::MIN);
        move |done_s| {
            if (done_s - told_s).abs() >= 1.0 {
                told_s = done_s;
                let message = json!({ "kind": "progress", "step": step, "done_s": done_s, "length_s": length_s });
                host::report(message, &[]);
            }
            done_s <= longest_s
        }
    }

    fn report(&mut self, found: &[Picture]) -> Result<()> {
        self.outcome.pictures += found.len();
        pictures::report_all(found)
    }
}
