//! The signal-processing stages, fitted to a run: its input, its clock and its pace.

use std::sync::Arc;

use num_complex::Complex32;

use super::taps::IqKeeper;
use super::{Doppler, Event, Feed};
use dsp::{
    CarrierTracker, ChannelSlice, FmDemodulator, FmSettings, Mixer, PictureEnd, SLICE_RATE_HZ,
    Samples, Stage, ToneSlice,
};
use sstv::{DecoderOptions, ToneDecoder};

/// The predictor is asked this often, and Doppler is a straight line in between.
const DOPPLER_STEPS_PER_KNOT: u64 = 25;
/// On 70 cm a step is at most 2 Hz.
const DOPPLER_STEP_S: f64 = 0.01;

pub(super) struct AudioInput;

impl Stage for AudioInput {
    type In = Samples;
    type Out = f32;

    fn process(&mut self, input: &[Samples], output: &mut Vec<f32>) {
        for samples in input {
            match samples {
                Samples::Audio(audio) => output.extend_from_slice(audio),
                other => output.resize(output.len() + other.count() as usize, 0.0),
            }
        }
    }
}

/// Takes Doppler out in whole steps, counted from the first sample, so chunking cannot matter.
pub(super) struct DopplerShift {
    doppler: Doppler,
    mixer: Mixer,
    step_samples: usize,
    knot_s: f64,
    steps_done: u64,
    /// The shift at the knots before and after the current step.
    knots_hz: [f64; 2],
    unfinished_step: Vec<Complex32>,
}

impl DopplerShift {
    pub fn new(rate_hz: f64, doppler: Doppler) -> Self {
        let step_samples = (DOPPLER_STEP_S * rate_hz).ceil() as usize;
        let mut shift = Self {
            doppler,
            mixer: Mixer::new(rate_hz),
            step_samples,
            knot_s: (DOPPLER_STEPS_PER_KNOT as usize * step_samples) as f64 / rate_hz,
            steps_done: 0,
            knots_hz: [0.0; 2],
            unfinished_step: Vec::new(),
        };
        shift.advance_to_knot(0);
        shift
    }

    fn advance_to_knot(&mut self, knot: u64) {
        let latest_hz = self.knots_hz[1];
        let next_hz = (self.doppler.shift_hz)(knot as f64 * self.knot_s);
        self.knots_hz = [
            latest_hz,
            if next_hz.is_finite() {
                next_hz
            } else {
                latest_hz
            },
        ];
    }

    fn shift_step(&mut self, samples: &mut [Complex32]) {
        let step = self.steps_done % DOPPLER_STEPS_PER_KNOT;
        if step == 0 {
            self.advance_to_knot(self.steps_done / DOPPLER_STEPS_PER_KNOT + 1);
        }
        let [from_hz, to_hz] = self.knots_hz;
        let progress = (step as f64 + 0.5) / DOPPLER_STEPS_PER_KNOT as f64;
        self.mixer
            .shift(samples, -(from_hz + progress * (to_hz - from_hz)));
        self.steps_done += 1;
    }
}

impl Stage for DopplerShift {
    type In = Complex32;
    type Out = Complex32;

    fn process(&mut self, input: &[Complex32], output: &mut Vec<Complex32>) {
        let start = output.len();
        output.reserve(self.unfinished_step.len() + input.len());
        output.append(&mut self.unfinished_step);
        output.extend_from_slice(input);
        let whole = output.len() - (output.len() - start) % self.step_samples;
        self.unfinished_step.extend(output.drain(whole..));
        for step in output[start..].chunks_mut(self.step_samples) {
            self.shift_step(step);
        }
    }

    fn finish(&mut self, output: &mut Vec<Complex32>) {
        let start = output.len();
        output.append(&mut self.unfinished_step);
        self.shift_step(&mut output[start..]);
    }
}

/// The carrier tracker, and the keeper of IQ, which needs both its input and its output.
pub(super) struct CarrierSearcher {
    tracker: CarrierTracker,
    keeper: Option<IqKeeper>,
    on_event: Arc<dyn Fn(Event) + Send + Sync>,
}

impl CarrierSearcher {
    pub fn new(
        tracker: CarrierTracker,
        keeper: Option<IqKeeper>,
        on_event: Arc<dyn Fn(Event) + Send + Sync>,
    ) -> Self {
        Self {
            on_event,
            keeper,
            tracker,
        }
    }
}

impl Stage for CarrierSearcher {
    type In = Complex32;
    type Out = ChannelSlice;

    fn process(&mut self, input: &[Complex32], output: &mut Vec<ChannelSlice>) {
        let start = output.len();
        self.tracker.process(input, output);
        for interference in self.tracker.take_interference() {
            (self.on_event)(Event::Interference(interference));
        }
        if let Some(keeper) = &mut self.keeper {
            keeper.keep(input, &output[start..]);
        }
    }

    fn finish(&mut self, output: &mut Vec<ChannelSlice>) {
        let start = output.len();
        self.tracker.finish(output);
        if let Some(keeper) = &mut self.keeper {
            keeper.keep(&[], &output[start..]);
            keeper.finish();
        }
    }
}

/// The FM demodulator, which puts off the trellis while live input is waiting.
pub(super) struct Demodulator {
    demodulator: FmDemodulator,
    feed: Feed,
}

impl Demodulator {
    pub fn new(settings: FmSettings, feed: Feed) -> Self {
        let demodulator = FmDemodulator::new(settings);
        Self { demodulator, feed }
    }
}

impl Stage for Demodulator {
    type In = ChannelSlice;
    type Out = ToneSlice;

    fn process(&mut self, input: &[ChannelSlice], output: &mut Vec<ToneSlice>) {
        self.demodulator.set_behind(self.feed.is_behind());
        self.demodulator.process(input, output);
    }

    fn finish(&mut self, output: &mut Vec<ToneSlice>) {
        self.demodulator.finish(output);
    }
}

/// The SSTV decoder, with a look at the picture in progress at regular times.
pub(super) struct Pictures {
    decoder: ToneDecoder,
    preview_slices: Option<usize>,
    slices_since_preview: usize,
    picture_end: PictureEnd,
}

impl Pictures {
    pub fn new(options: DecoderOptions, preview_s: Option<f64>, picture_end: PictureEnd) -> Self {
        Self {
            decoder: ToneDecoder::new(options),
            preview_slices: preview_s.map(|seconds| (seconds * SLICE_RATE_HZ) as usize),
            slices_since_preview: 0,
            picture_end,
        }
    }
}

impl Stage for Pictures {
    type In = ToneSlice;
    type Out = Event;

    fn process(&mut self, input: &[ToneSlice], output: &mut Vec<Event>) {
        let mut events = Vec::new();
        self.decoder.process(input, &mut events);
        for event in &events {
            self.picture_end.set(match event {
                sstv::Event::Started { mode, offset_s } => offset_s + mode.duration_s(),
                _ => 0.0,
            });
        }
        output.extend(events.into_iter().map(Event::from));
        self.slices_since_preview = self.slices_since_preview.saturating_add(input.len());
        if self
            .preview_slices
            .is_some_and(|due| self.slices_since_preview >= due)
            && let Some(capture) = self.decoder.in_progress()
        {
            self.slices_since_preview = 0;
            output.push(Event::Preview(capture));
        }
    }

    fn finish(&mut self, output: &mut Vec<Event>) {
        let mut events = Vec::new();
        self.decoder.finish(&mut events);
        output.extend(events.into_iter().map(Event::from));
    }
}

impl From<sstv::Event> for Event {
    fn from(event: sstv::Event) -> Self {
        match event {
            sstv::Event::Started { mode, offset_s } => Self::PictureStarted { mode, offset_s },
            sstv::Event::Ended(capture) => Self::PictureEnded(capture),
            sstv::Event::Dropped => Self::PictureDropped,
        }
    }
}
