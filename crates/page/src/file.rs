//! Finds the pictures in a recording, trying what `sstvd decode` tries when it is given no flags.

use std::sync::Arc;

use anyhow::Result;
use dsp::{CHANNEL_RATE_HZ, IQ_RATES_HZ, IqInput, Samples, SsbDemodulator, Stage};
use recording::sidebands::{self, Dial};
use recording::{Content, Facts, NeedsFlag, Recording, band};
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
}

struct Job<'a> {
    file: Arc<host::File>,
    name: &'a str,
    content: Option<Content>,
    longest_s: f64,
    outcome: Outcome,
}

/// An error means that the browser's own codecs should be tried.
pub(super) fn decode(file: host::File, name: &str, longest_s: f64) -> Result<()> {
    let mut job = Job {
        file: Arc::new(file),
        name,
        content: None,
        longest_s,
        outcome: Outcome::default(),
    };
    let contents = match job.open() {
        Ok(recording) => vec![recording.content],
        // Nobody can be asked what two channels are, so both are tried.
        Err(error) if error.is::<NeedsFlag>() => vec![Content::Audio, Content::Iq],
        Err(error) => return Err(error),
    };
    for content in contents {
        job.content = Some(content);
        let recording = job.open()?;
        if length_s(&recording).is_some_and(|length_s| length_s > longest_s) {
            job.outcome.is_too_long = true;
        } else if job.is_searching() {
            let start_ms = recording.start.map(|start| start.timestamp_millis());
            let is_local = recording.is_zone_assumed;
            let opened = json!({ "kind": "opened", "start_ms": start_ms, "is_local": is_local });
            host::report(opened, &[]);
            match content {
                Content::Audio => job.search_sound(recording)?,
                Content::Iq => job.search_iq(recording)?,
            }
        }
    }
    host::report(json!({ "kind": "outcome", "outcome": job.outcome }), &[]);
    Ok(())
}

impl Job<'_> {
    fn open(&self) -> Result<Recording> {
        let given = Facts {
            content: self.content,
            ..Facts::default()
        };
        Recording::of_bytes(self.file.clone(), self.name, given)
    }

    fn is_searching(&self) -> bool {
        self.outcome.pictures == 0 && !self.outcome.is_too_long
    }

    fn search_sound(&mut self, recording: Recording) -> Result<()> {
        self.receive_sound(recording.rate_hz, recording, "decoding")?;
        if self.is_searching() {
            for rate_hz in recording::likely_rates(self.open()?) {
                if self.is_searching() {
                    self.receive_sound(rate_hz, self.open()?, "other_rate")?;
                }
            }
        }
        Ok(())
    }

    fn receive_sound(&mut self, rate_hz: f64, recording: Recording, step: &str) -> Result<()> {
        let (mut decoder, mut peak) = (Decoder::new(rate_hz.round() as u32)?, self.outcome.peak);
        self.read(recording, step, |samples| match samples {
            Samples::Audio(sound) => {
                peak = sound.iter().fold(peak, |peak, x| peak.max(x.abs()));
                decoder.push(&sound)
            }
            _ => Vec::new(),
        })?;
        self.outcome.peak = peak;
        self.report(&decoder.finish())
    }

    fn search_iq(&mut self, recording: Recording) -> Result<()> {
        let rate_hz = recording.rate_hz;
        if !IQ_RATES_HZ.contains(&rate_hz) {
            return Ok(());
        }
        let proceed = self.progress(&recording, "searching");
        let signals = band::survey(recording, proceed);
        self.outcome.band = Some(band::describe(&signals));
        let decoder = |band::Search { offset_hz, span_hz }| {
            let carrier_hz = offset_hz - span_hz..=offset_hz + span_hz;
            Decoder::builder()
                .iq(rate_hz.round() as u32, carrier_hz)
                .ok()
        };
        let mut decoders = Vec::from_iter(band::searches(&signals).into_iter().filter_map(decoder));
        self.read(self.open()?, "decoding", |samples| {
            let iq = pairs(&samples);
            Vec::from_iter(decoders.iter_mut().flat_map(|decoder| decoder.push(&iq)))
        })?;
        for decoder in decoders {
            self.report(&decoder.finish())?;
        }
        if self.is_searching() {
            self.search_sidebands()?;
        }
        Ok(())
    }

    fn search_sidebands(&mut self) -> Result<()> {
        let recording = self.open()?;
        let proceed = self.progress(&recording, "sideband");
        let mut heard = Vec::new();
        for dial in sidebands::dials(recording, proceed) {
            let before = self.outcome.pictures;
            if !heard.iter().any(|other| dial.overlaps(*other)) {
                self.receive_sideband(dial)?;
            }
            heard.extend((self.outcome.pictures > before).then_some(dial));
        }
        Ok(())
    }

    /// A sideband is sound that has only been moved.
    fn receive_sideband(&mut self, dial: Dial) -> Result<()> {
        let recording = self.open()?;
        let half_width_hz = dsp::half_width_for_hz(0.0);
        let mut input = IqInput::new(recording.rate_hz, dial.offset_hz, half_width_hz);
        let mut demodulator = SsbDemodulator::new(input.output_rate_hz(), dial.sideband);
        let mut decoder = Decoder::new(CHANNEL_RATE_HZ as u32)?;
        let mut sound_of = |samples: Option<Samples>| {
            let (mut iq, mut sound) = (Vec::new(), Vec::new());
            match &samples {
                Some(samples) => input.process(std::slice::from_ref(samples), &mut iq),
                None => input.finish(&mut iq),
            }
            demodulator.process(&iq, &mut sound);
            if samples.is_none() {
                demodulator.finish(&mut sound);
            }
            sound
        };
        self.read(recording, "sideband", |samples| {
            decoder.push(&sound_of(Some(samples)))
        })?;
        self.report(&[decoder.push(&sound_of(None)), decoder.finish()].concat())
    }

    /// Gives each piece to `decode`, and reports its pictures.
    fn read(
        &mut self,
        mut recording: Recording,
        step: &str,
        mut decode: impl FnMut(Samples) -> Vec<Picture>,
    ) -> Result<()> {
        let (mut proceed, mut count) = (self.progress(&recording, step), 0);
        loop {
            self.outcome.length_s = count as f64 / recording.rate_hz;
            self.outcome.is_too_long = !proceed(self.outcome.length_s);
            let piece = recording.read();
            self.outcome.is_damaged = piece.is_err();
            let Some(samples) = piece.ok().flatten().filter(|_| !self.outcome.is_too_long) else {
                return Ok(());
            };
            count += samples.count();
            self.report(&decode(samples))?;
        }
    }

    /// Is told the seconds so far, and says whether they are within the limit.
    fn progress<'s>(
        &self,
        recording: &Recording,
        step: &'s str,
    ) -> impl FnMut(f64) -> bool + use<'s> {
        let (length_s, longest_s, mut told_s) = (length_s(recording), self.longest_s, f64::MIN);
        move |done_s| {
            if done_s >= told_s + 1.0 {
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

fn length_s(recording: &Recording) -> Option<f64> {
    Some(recording.length_samples()? as f64 / recording.rate_hz)
}

fn pairs(samples: &Samples) -> Vec<[f32; 2]> {
    match samples {
        Samples::Cf32(iq) => bytemuck::cast_slice(iq).to_vec(),
        Samples::Cu8(iq) => Vec::from_iter(iq.iter().map(|pair| pair.map(dsp::from_byte))),
        Samples::Audio(_) | Samples::Gap(_) => Vec::new(),
    }
}
