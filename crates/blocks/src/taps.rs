//! Side branches that watch the signal: its level, its spectrum, and a copy to keep.

use std::collections::VecDeque;
use std::f32::consts::PI;
use std::sync::Arc;

use dsp::fft::{self, Fft, FftDirection};
use num_complex::Complex32;

use super::{Event, Feed, Level, WaterfallRow};
use dsp::filter::median;
use dsp::{ChannelSlice, Mixer, Resampler, SLICE_RATE_HZ, Stage, ToneSlice};

const LEVEL_SLICES: u64 = (SLICE_RATE_HZ * Level::INTERVAL_S) as u64;
/// The tone is the median of one slice in this many.
const TONE_STRIDE: u64 = 20;

const WATERFALL_BINS: usize = 512;
const WATERFALL_ROW_S: f64 = 0.5;
const SPECTRA_PER_ROW: usize = 16;
/// Digital silence is drawn at this power, -200 dB.
const LEAST_POWER: f32 = 1e-20;

const KEPT_RATE_HZ: f64 = 48_000.0;
const KEPT_HALF_WIDTH_HZ: f64 = 18_000.0;
/// Kept IQ is retuned only when the carrier is this far off, which a tuned search still reaches.
const RETUNE_BEYOND_HZ: f64 = 3_000.0;

pub(super) struct LevelMeter {
    feed: Feed,
    slices: u64,
    tones_hz: Vec<f32>,
    dropped_s: f64,
}

impl LevelMeter {
    pub fn new(feed: Feed) -> Self {
        Self {
            feed,
            slices: 0,
            tones_hz: Vec::new(),
            dropped_s: 0.0,
        }
    }
}

impl Stage for LevelMeter {
    type In = ToneSlice;
    type Out = Event;

    fn process(&mut self, input: &[ToneSlice], output: &mut Vec<Event>) {
        for slice in input {
            self.slices += 1;
            if self.slices.is_multiple_of(TONE_STRIDE) {
                self.tones_hz.extend(slice.tone_hz());
            }
            if self.slices.is_multiple_of(LEVEL_SLICES) {
                let [from_s, time_s] =
                    [self.slices - LEVEL_SLICES, self.slices].map(|n| n as f64 / SLICE_RATE_HZ);
                let before_s = std::mem::replace(&mut self.dropped_s, self.feed.dropped_s());
                output.push(Event::Level(Level {
                    time_s,
                    signal: slice.signal(),
                    tone_hz: median(self.tones_hz.drain(..)),
                    has_samples: self.feed.has_samples(from_s..time_s),
                    dropped_s: self.dropped_s - before_s,
                    is_hurried: self.feed.is_behind(),
                }));
            }
        }
    }
}

/// Averages a few spectra from each row's time, and skips the samples between them.
pub(super) struct Waterfall {
    feed: Feed,
    rate_hz: f64,
    fft: Fft,
    window: Vec<f32>,
    shown_bins: usize,
    /// From the start of one spectrum to the start of the next.
    period_samples: usize,
    position: usize,
    frame: Vec<Complex32>,
    power: Vec<f32>,
    spectra: u64,
}

impl Waterfall {
    pub fn new(feed: Feed, rate_hz: f64, half_width_hz: f64) -> Self {
        let period_samples = (WATERFALL_ROW_S * rate_hz / SPECTRA_PER_ROW as f64) as usize;
        let bins = WATERFALL_BINS.min(1 << period_samples.ilog2());
        // Hann, scaled so that a full-scale carrier reads 0 dB.
        let hann = |n: usize| 2.0 * (PI * n as f32 / bins as f32).sin().powi(2) / bins as f32;
        Self {
            feed,
            rate_hz,
            fft: fft::plan(bins, FftDirection::Forward),
            window: (0..bins).map(hann).collect(),
            shown_bins: (2 * (half_width_hz / rate_hz * bins as f64) as usize + 1).min(bins - 1),
            period_samples,
            position: 0,
            frame: Vec::with_capacity(bins),
            power: vec![0.0; bins],
            spectra: 0,
        }
    }

    fn add_spectrum(&mut self) {
        for (sample, weight) in self.frame.iter_mut().zip(&self.window) {
            *sample *= weight;
        }
        self.fft.process(&mut self.frame);
        for (power, bin) in self.power.iter_mut().zip(self.frame.drain(..)) {
            *power += bin.norm_sqr() / SPECTRA_PER_ROW as f32;
        }
        self.spectra += 1;
    }

    fn take_row(&mut self) -> WaterfallRow {
        self.power.rotate_right(self.shown_bins / 2);
        let shown = self.power[..self.shown_bins].iter();
        let row = WaterfallRow {
            time_s: (self.spectra * self.period_samples as u64) as f64 / self.rate_hz,
            width_hz: self.rate_hz * self.shown_bins as f64 / self.power.len() as f64,
            power_db: shown
                .map(|power| 10.0 * power.max(LEAST_POWER).log10())
                .collect(),
        };
        self.power.fill(0.0);
        row
    }
}

impl Stage for Waterfall {
    type In = Complex32;
    type Out = Event;

    fn process(&mut self, mut input: &[Complex32], output: &mut Vec<Event>) {
        while !input.is_empty() {
            let (now, later) = input.split_at(input.len().min(self.period_samples - self.position));
            let wanted = self.window.len() - self.frame.len();
            self.frame.extend(now.iter().take(wanted));
            self.position = (self.position + now.len()) % self.period_samples;
            if self.position == 0 {
                self.add_spectrum();
                if self.spectra.is_multiple_of(SPECTRA_PER_ROW as u64) {
                    let row = self.take_row();
                    if self
                        .feed
                        .has_samples(row.time_s - WATERFALL_ROW_S..row.time_s)
                    {
                        output.push(Event::Waterfall(row));
                    }
                }
            }
            input = later;
        }
    }
}

/// Reports a stream's samples as they are.
pub(super) struct Copier<T>(f64, fn(f64, Vec<T>) -> Event);

impl Copier<f32> {
    pub fn audio(rate_hz: f64) -> Self {
        Self(rate_hz, |rate_hz, samples| Event::Audio {
            rate_hz,
            samples,
        })
    }
}

impl Copier<Complex32> {
    pub fn iq(rate_hz: f64) -> Self {
        Self(rate_hz, |rate_hz, samples| Event::Iq { rate_hz, samples })
    }
}

impl<T: Clone> Stage for Copier<T> {
    type In = T;
    type Out = Event;

    fn process(&mut self, input: &[T], output: &mut Vec<Event>) {
        output.push(self.1(self.0, input.to_vec()));
    }
}

/// Holds IQ back until the carrier search has seen it, then centres and narrows it.
pub(super) struct IqKeeper {
    rate_hz: f64,
    held: VecDeque<Complex32>,
    slices_seen: u64,
    samples_released: u64,
    centre_hz: f64,
    mixer: Mixer,
    /// `None` for IQ that is narrow already.
    resampler: Option<Resampler<Complex32>>,
    on_event: Arc<dyn Fn(Event) + Send + Sync>,
}

impl IqKeeper {
    pub fn new(rate_hz: f64, centre_hz: f64, on_event: Arc<dyn Fn(Event) + Send + Sync>) -> Self {
        let stop_hz = KEPT_RATE_HZ - KEPT_HALF_WIDTH_HZ;
        Self {
            rate_hz,
            held: VecDeque::new(),
            slices_seen: 0,
            samples_released: 0,
            centre_hz,
            mixer: Mixer::new(rate_hz),
            resampler: (rate_hz > 2.0 * stop_hz)
                .then(|| Resampler::new(rate_hz, KEPT_RATE_HZ, KEPT_HALF_WIDTH_HZ, stop_hz)),
            on_event,
        }
    }

    /// Takes what went into the search, and what came out meanwhile.
    pub fn keep(&mut self, input: &[Complex32], slices: &[ChannelSlice]) {
        self.held.extend(input);
        for slice in slices {
            let carrier_hz = slice.signal().map(|signal| f64::from(signal.offset_hz));
            if let Some(hz) = carrier_hz.filter(|hz| (hz - self.centre_hz).abs() > RETUNE_BEYOND_HZ)
            {
                self.release_seen();
                self.centre_hz = hz;
            }
            self.slices_seen += 1;
        }
        self.release_seen();
    }

    pub fn finish(&mut self) {
        self.release(self.held.len());
        let mut rest = Vec::new();
        if let Some(resampler) = &mut self.resampler {
            resampler.finish(&mut rest);
        }
        self.report(rest);
    }

    fn release_seen(&mut self) {
        let seen = (self.slices_seen as f64 * self.rate_hz / SLICE_RATE_HZ) as u64;
        self.release(self.held.len().min((seen - self.samples_released) as usize));
    }

    fn release(&mut self, count: usize) {
        let mut samples: Vec<_> = self.held.drain(..count).collect();
        self.samples_released += count as u64;
        self.mixer.shift(&mut samples, -self.centre_hz);
        if let Some(resampler) = &mut self.resampler {
            resampler.process(&std::mem::take(&mut samples), &mut samples);
        }
        self.report(samples);
    }

    fn report(&self, samples: Vec<Complex32>) {
        let rate_hz = self
            .resampler
            .as_ref()
            .map_or(self.rate_hz, |_| KEPT_RATE_HZ);
        if !samples.is_empty() {
            (self.on_event)(Event::Iq { rate_hz, samples });
        }
    }
}
