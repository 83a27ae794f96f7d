//! Carrier acquisition and tracking, by spectral symmetry, ahead of the channel filter.
//!
//! Per segment: impulse blanker, Welch spectrum, survey for carriers, tracking loop, mixer, channel
//! filter, notch. The output is scaled so that its noise has unit power.

pub(super) mod channel;
mod interference;
mod lock;
mod spectrum;
mod survey;

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use self::channel::ChannelFilter;
use self::interference::{NOTCH_FRAME, Notch, blank_impulses};
use self::lock::Lock;
use self::spectrum::{Analyser, Spectrum};
use self::survey::Survey;
use super::Stage;
use super::mixer::Mixer;
use super::slices::{CHANNEL_RATE_HZ, ChannelSlice, IQ_PER_SLICE, SLICE_RATE_HZ, Signal};
use super::vector::sane;
use super::windows::Windows;

/// A segment is this many transforms long: about a quarter of a second.
const SEGMENT_FRAMES: usize = 8;
/// Each decision sees this many segments behind and ahead, so the search costs no rows.
const CONTEXT_SEGMENTS: usize = 6;

/// A carrier that has been gone this long is still awaited, but its channel is silenced.
const SQUELCH_S: f64 = 4.0;

/// Where to look for the carrier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CarrierSearch {
    pub expected_hz: f64,
    /// To each side.
    pub span_hz: f64,
}

/// Wide IQ in, the carrier's channel out; silence while there is none.
pub struct CarrierTracker {
    rate_hz: f64,
    search_hz: Range<f64>,
    analyser: Analyser,
    /// The segment being filled, as floats, which are copied faster than complex numbers.
    arriving: Vec<f32>,
    /// Segments that wait for the spectra after them.
    ahead: VecDeque<Vec<f32>>,
    /// Those of the segments ahead, and of some before them.
    spectra: VecDeque<Spectrum>,
    noise: f32,
    lock: Option<Lock>,
    mixer: Mixer,
    channel_filter: ChannelFilter,
    channel: Vec<Complex32>,
    /// When each segment ends, in slices, and what was heard in it.
    heard: VecDeque<(u64, Option<Signal>)>,
    samples_in: u64,
    slices_out: u64,
    windows: Windows<Complex32>,
    notch: Notch,
}

impl CarrierTracker {
    pub fn new(rate_hz: f64, search: CarrierSearch) -> Self {
        Self {
            rate_hz,
            search_hz: search.expected_hz - search.span_hz.abs()
                ..search.expected_hz + search.span_hz.abs(),
            analyser: Analyser::new(rate_hz),
            arriving: Vec::new(),
            ahead: VecDeque::new(),
            spectra: VecDeque::new(),
            noise: 0.0,
            lock: None,
            mixer: Mixer::new(rate_hz),
            channel_filter: ChannelFilter::new(rate_hz),
            channel: Vec::new(),
            heard: VecDeque::new(),
            samples_in: 0,
            slices_out: 0,
            windows: Windows::new(8 * NOTCH_FRAME, NOTCH_FRAME),
            notch: Notch::new(),
        }
    }

    fn close_segment(&mut self) {
        let mut segment = std::mem::take(&mut self.arriving);
        blank_impulses(&mut segment);
        let samples = bytemuck::cast_slice(&segment);
        self.spectra
            .push_back(self.analyser.spectrum(samples, 1e-3 * self.noise));
        self.ahead.push_back(segment);
    }

    /// Decides on the carrier at the end of the oldest waiting segment, and sends that on.
    fn release_segment(&mut self) {
        let Some(mut floats) = self.ahead.pop_front() else {
            return;
        };
        let segment: &mut [Complex32] = bytemuck::cast_slice_mut(&mut floats);
        while self.spectra.len() > self.ahead.len() + CONTEXT_SEGMENTS {
            self.spectra.pop_front();
        }
        let before = self.lock;
        let spectrum = Spectrum::sum(self.spectra.iter());
        let survey = Survey::new(
            &spectrum,
            self.rate_hz,
            &self.search_hz,
            before.map(|lock| lock.hz),
        );
        self.noise = survey.as_ref().map_or(0.0, |survey| survey.noise);
        if let Some(survey) = &survey {
            self.lock = Lock::next(before, survey, segment.len() as f64 / self.rate_hz);
        }
        let lock = (self.lock).filter(|lock| survey.is_some() && lock.unheard_s < SQUELCH_S);
        match lock {
            Some(lock) => {
                let glides = |before: &Lock| (before.hz - lock.hz).abs() < 150.0;
                self.centre(
                    segment,
                    before.filter(glides).map_or(lock.hz, |before| before.hz),
                    lock.hz,
                );
                let start = self.channel.len();
                self.channel_filter.process(segment, &mut self.channel);
                self.scale_from(start);
            }
            None => self.channel_filter.skip(segment.len(), &mut self.channel),
        }
        self.samples_in += segment.len() as u64;
        let signal = lock
            .filter(|lock| lock.unheard_s == 0.0)
            .map(|lock| Signal {
                cnr_db: 10.0 * lock.heard.cnr.max(1e-3).log10(),
                offset_hz: lock.hz as f32,
            });
        self.heard.push_back((
            (self.samples_in as f64 / self.rate_hz * SLICE_RATE_HZ) as u64,
            signal,
        ));
        floats.clear();
        self.arriving = floats;
    }

    /// Brings the noise in the newest part of the channel to unit power.
    fn scale_from(&mut self, start: usize) {
        let share = channel::NOISE_SHARE * CHANNEL_RATE_HZ / self.rate_hz;
        let gain = (f64::from(self.noise) * share).sqrt().recip() as f32;
        for value in bytemuck::cast_slice_mut::<_, f32>(&mut self.channel[start..]) {
            *value = sane(*value * gain);
        }
    }

    /// Moves the carrier to 0 Hz.
    fn centre(&mut self, segment: &mut [Complex32], from_hz: f64, to_hz: f64) {
        for (n, frame) in segment.chunks_mut(self.analyser.bins()).enumerate() {
            let progress = (n as f64 + 0.5) / SEGMENT_FRAMES as f64;
            self.mixer
                .shift(frame, -(from_hz + progress * (to_hz - from_hz)));
        }
    }

    fn emit(&mut self, last: bool, output: &mut Vec<ChannelSlice>) {
        let mut work = |window: &[Complex32]| {
            let floats: &[f32] = bytemuck::cast_slice(window);
            let is_silent = floats
                .iter()
                .fold(true, |silent, value| silent & (*value == 0.0));
            let mut window = window.to_vec();
            if !is_silent {
                self.notch.apply(&mut window);
            }
            for &iq in window[NOTCH_FRAME..window.len() - NOTCH_FRAME]
                .as_chunks::<IQ_PER_SLICE>()
                .0
            {
                while self.heard.len() > 1 && self.heard[0].0 <= self.slices_out {
                    self.heard.pop_front();
                }
                output.push(ChannelSlice {
                    iq,
                    signal: self.heard.front().and_then(|heard| heard.1),
                });
                self.slices_out += 1;
            }
        };
        self.windows.push(&self.channel, &mut work);
        self.channel.clear();
        if last {
            self.windows.finish(work);
        }
    }
}

impl Stage for CarrierTracker {
    type In = Complex32;
    type Out = ChannelSlice;

    fn process(&mut self, mut input: &[Complex32], output: &mut Vec<ChannelSlice>) {
        let segment_length = SEGMENT_FRAMES * self.analyser.bins();
        while !input.is_empty() {
            let (now, later) =
                input.split_at(input.len().min(segment_length - self.arriving.len() / 2));
            self.arriving.extend_from_slice(bytemuck::cast_slice(now));
            if self.arriving.len() == 2 * segment_length {
                self.close_segment();
                if self.ahead.len() > CONTEXT_SEGMENTS {
                    self.release_segment();
                    self.emit(false, output);
                }
            }
            input = later;
        }
    }

    fn finish(&mut self, output: &mut Vec<ChannelSlice>) {
        if !self.arriving.is_empty() {
            self.close_segment();
        }
        while !self.ahead.is_empty() {
            self.release_segment();
        }
        let start = self.channel.len();
        self.channel_filter.finish(&mut self.channel);
        self.scale_from(start);
        self.emit(true, output);
    }
}
