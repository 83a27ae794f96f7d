//! Watches a satellite's other transmitters, for a small part of what a receive chain costs.
//!
//! [`BeaconMonitor`] makes two spectra a second, and says when they look like SSTV. Once the pass
//! is over, [`fit_doppler`] decides from all of them whether the satellite was heard.

mod detection;
mod doppler_fit;
mod periodicity;
mod periodogram;
mod sound;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use self::detection::{Detection, FLANK_HZ, detect};
pub use self::doppler_fit::{DopplerFit, fit_doppler};
use self::periodicity::Periodicity;
use self::periodogram::{Periodogram, ROW_S, Row, Spectrum};
use self::sound::Discriminator;
use crate::{CHANNEL_RATE_HZ, Samples, Signal};

/// So wide that the beacon and one neighbour leave most of it to the noise.
const LEAST_HALF_WIDTH_HZ: f64 = 45_000.0;

#[derive(Clone, Debug)]
pub struct BeaconSettings {
    pub rate_hz: f64,
    /// The beacon's nominal frequency less the input's centre frequency.
    pub offset_hz: f64,
    /// Where its carrier may be once Doppler is taken out, and where it most likely is.
    pub search_hz: RangeInclusive<f64>,
    pub expected_hz: f64,
    pub largest_doppler_hz: f64,
    pub keeps_sound: bool,
}

impl BeaconSettings {
    fn half_width_hz(&self) -> f64 {
        let reach_hz = self.search_hz.end().max(-self.search_hz.start());
        (reach_hz + self.largest_doppler_hz + FLANK_HZ).max(LEAST_HALF_WIDTH_HZ)
    }
}

/// Half a second of the band around a beacon.
#[derive(Clone, Debug)]
pub struct BeaconRow {
    /// Of its middle, since the first sample.
    pub time_s: f64,
    /// In 15 kHz.
    pub noise_dbfs: f32,
    doppler_hz: f64,
    doppler_hz_per_s: f64,
    spectrum: Spectrum,
}

impl BeaconRow {
    pub const DURATION_S: f64 = ROW_S;
}

#[derive(Clone, Debug)]
pub enum BeaconEvent {
    /// None comes for a stretch in which samples were lost.
    Row(BeaconRow),
    /// Twice a second, whatever the input. The signal may be from anywhere.
    Level { time_s: f64, signal: Option<Signal> },
    /// The last three seconds were like SSTV.
    LikeSstv,
    /// At the channel rate. Between these there was no signal.
    Sound { start_s: f64, samples: Vec<f32> },
}

pub struct BeaconMonitor {
    settings: BeaconSettings,
    doppler_hz: Box<dyn Fn(f64) -> f64 + Send>,
    periodogram: Periodogram,
    periodicity: Periodicity,
    /// The input since the last row, kept until its row shows whether it has sound.
    undecided: Vec<Samples>,
    decided_samples: u64,
    /// With the time of its next sample of sound.
    discriminator: Option<(Discriminator, f64)>,
}

impl BeaconMonitor {
    /// `doppler_hz` is given the seconds since the first sample.
    pub fn new(settings: BeaconSettings, doppler_hz: impl Fn(f64) -> f64 + Send + 'static) -> Self {
        Self {
            periodogram: Periodogram::new(
                settings.rate_hz,
                settings.offset_hz,
                settings.half_width_hz(),
            ),
            settings,
            doppler_hz: Box::new(doppler_hz),
            periodicity: Periodicity::default(),
            undecided: Vec::new(),
            decided_samples: 0,
            discriminator: None,
        }
    }

    pub fn push(&mut self, samples: &Samples, events: &mut Vec<BeaconEvent>) {
        let mut rows = Vec::new();
        self.periodogram.push(samples, &mut rows);
        if self.settings.keeps_sound {
            self.undecided.push(samples.clone());
        }
        let carriers_hz: Vec<_> = rows
            .into_iter()
            .map(|row| self.examine(row, events))
            .collect();
        if self.settings.keeps_sound && !carriers_hz.is_empty() {
            self.demodulate(carriers_hz.into_iter().flatten().last(), events);
        }
    }

    /// Returns where the beacon's carrier seems to be, with Doppler.
    fn examine(
        &mut self,
        Row { time_s, spectrum }: Row,
        events: &mut Vec<BeaconEvent>,
    ) -> Option<f64> {
        let Some((spectrum, noise)) = spectrum else {
            events.push(BeaconEvent::Level {
                time_s,
                signal: None,
            });
            return None;
        };
        let BeaconSettings {
            search_hz,
            expected_hz,
            ..
        } = &self.settings;
        let doppler_hz = (self.doppler_hz)(time_s);
        let miss_hz = |found: &Detection| (found.hz - doppler_hz - expected_hz).abs();
        let nearest = (detect(&spectrum).into_iter())
            .filter(|found| search_hz.contains(&(found.hz - doppler_hz)))
            .min_by(|a, b| miss_hz(a).total_cmp(&miss_hz(b)));
        let signal = nearest.map(|found| Signal {
            cnr_db: found.cnr_db(),
            offset_hz: (found.hz - doppler_hz) as f32,
        });
        events.push(BeaconEvent::Level { time_s, signal });
        if self.periodicity.add(&spectrum, doppler_hz, search_hz) {
            events.push(BeaconEvent::LikeSstv);
        }
        events.push(BeaconEvent::Row(BeaconRow {
            time_s,
            noise_dbfs: 10.0 * noise.log10(),
            doppler_hz,
            doppler_hz_per_s: ((self.doppler_hz)(time_s + ROW_S) - doppler_hz) / ROW_S,
            spectrum,
        }));
        nearest.map(|found| found.hz)
    }

    fn demodulate(&mut self, carrier_hz: Option<f64>, events: &mut Vec<BeaconEvent>) {
        let (input, settings) = (std::mem::take(&mut self.undecided), &self.settings);
        let input_start_s = self.decided_samples as f64 / settings.rate_hz;
        self.decided_samples += input.iter().map(Samples::count).sum::<u64>();
        let (start_s, samples) = match (self.discriminator.take(), carrier_hz) {
            (None, None) => return,
            (Some((discriminator, start_s)), None) => (start_s, discriminator.finish()),
            (open, Some(carrier_hz)) => {
                let (mut discriminator, start_s) = open.unwrap_or_else(|| {
                    let new = Discriminator::new(
                        settings.rate_hz,
                        settings.offset_hz,
                        settings.half_width_hz(),
                    );
                    (new, input_start_s)
                });
                let samples = discriminator.process(&input, carrier_hz);
                let next_s = start_s + samples.len() as f64 / CHANNEL_RATE_HZ;
                self.discriminator = Some((discriminator, next_s));
                (start_s, samples)
            }
        };
        events.push(BeaconEvent::Sound { start_s, samples });
    }
}
