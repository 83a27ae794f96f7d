//! Carrier acquisition and tracking, by spectral symmetry, ahead of the channel filter.
//!
//! Per segment: impulse blanker, Welch spectrum, survey for carriers, tracking loop, mixer, channel
//! filter, and scaling to unit noise. `cleaner.rs` then does what needs a finer time.

mod band;
mod blanker;
mod bursts;
pub(super) mod channel;
mod cleaner;
mod floor;
mod hum;
mod interference;
mod lock;
mod notch;
mod spectrum;
mod squaring;
mod survey;
mod track;

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

pub use self::band::{BandSignal, BandSurvey};
use self::blanker::{blank_impulses, without_bursts};
use self::channel::ChannelFilter;
use self::cleaner::Cleaner;
use self::floor::{NoiseFloor, READINGS};
pub use self::interference::Interference;
use self::interference::Sightings;
use self::lock::Lock;
use self::spectrum::{Analyser, Spectrum};
pub use self::survey::Kind;
use self::survey::Survey;
use super::Stage;
use super::filter::median;
use super::mixer::Mixer;
use super::slices::{CHANNEL_RATE_HZ, ChannelSlice, SLICE_RATE_HZ, Signal};
use super::vector::sane;

/// A segment is this many transforms long: about a quarter of a second.
const SEGMENT_FRAMES: usize = 8;
/// Each decision sees this many segments behind and ahead, so the search costs no rows.
const CONTEXT_SEGMENTS: usize = 6;
/// A faint carrier shows only once it fills the context, by when its header is over. So the
/// channel then opens this many segments earlier.
const HINDSIGHT_SEGMENTS: usize = 8;
/// One that shows this clearly at once has not been there for long.
const PROMPT_SIGNIFICANCE: f32 = 10.0;

/// A carrier that has been gone this long is still awaited, but its channel is silenced.
const SQUELCH_S: f64 = 4.0;

/// Noise alone strikes the blanker in about one run of a thousand.
const LEAST_STRUCK_RUNS: usize = 4;
const LEAST_GAIN_STEP: f32 = 1.5;
const LEAST_FREQUENCY_STEP_HZ: f32 = 250.0;
const STEP_SLICES: usize = 512;
/// Below this the track itself jumps about.
const STEADY_TRACK_CNR_DB: f32 = -8.0;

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
    /// Segments that wait for the spectra after them, each with what its spectrum was divided by.
    ahead: VecDeque<(Vec<f32>, f32)>,
    /// The first so many of them had no carrier, but a faint one may yet turn out to have begun there.
    unheard: usize,
    /// Those of the segments ahead, and of some before them.
    spectra: VecDeque<Spectrum>,
    /// About the noise in the latest segment.
    level: f32,
    floor: NoiseFloor,
    /// The segments in `floor` that have gone out.
    floor_behind: usize,
    /// For each reading since the last channel sample: the input sample at which it ends, and the gain.
    gains: VecDeque<(u64, f32)>,
    channel_samples: u64,
    lock: Option<Lock>,
    mixer: Mixer,
    channel_filter: ChannelFilter,
    channel: Vec<Complex32>,
    /// When each segment ends, in slices, and what was heard in it.
    heard: VecDeque<(u64, Option<Signal>)>,
    samples_in: u64,
    slices_out: u64,
    cleaner: Cleaner,
    sightings: Sightings,
    latest_hz: Option<f32>,
}

impl CarrierTracker {
    pub fn new(rate_hz: f64, search: CarrierSearch) -> Self {
        let analyser = Analyser::new(rate_hz);
        Self {
            rate_hz,
            search_hz: search.expected_hz - search.span_hz.abs()
                ..search.expected_hz + search.span_hz.abs(),
            floor: NoiseFloor::new(analyser.bins()),
            floor_behind: 0,
            gains: VecDeque::new(),
            channel_samples: 0,
            analyser,
            arriving: Vec::new(),
            ahead: VecDeque::new(),
            unheard: 0,
            spectra: VecDeque::new(),
            level: 0.0,
            lock: None,
            mixer: Mixer::new(rate_hz),
            channel_filter: ChannelFilter::new(rate_hz),
            channel: Vec::new(),
            heard: VecDeque::new(),
            samples_in: 0,
            slices_out: 0,
            cleaner: Cleaner::new(),
            sightings: Sightings::default(),
            latest_hz: None,
        }
    }

    /// What has turned out to be in the way since the last call. Each thing is told once.
    pub fn take_interference(&mut self) -> Vec<Interference> {
        std::mem::take(&mut self.sightings.untold)
    }

    fn close_segment(&mut self) {
        let mut segment = std::mem::take(&mut self.arriving);
        if blank_impulses(&mut segment) >= LEAST_STRUCK_RUNS {
            self.sightings.add(Interference::Impulses);
        }
        let calmed = without_bursts(&segment);
        let samples = bytemuck::cast_slice(calmed.as_ref().unwrap_or(&segment));
        let mut spectrum = self.analyser.spectrum(samples, 1e-4 * self.level);
        self.level = spectrum.normalise();
        self.spectra.push_back(spectrum);
        self.ahead.push_back((segment, self.level));
    }

    /// Decides on the carrier at the end of the oldest segment that is still undecided.
    fn decide(&mut self) {
        let duration_s = self.ahead[self.unheard].0.len() as f64 / 2.0 / self.rate_hz;
        while self.spectra.len() >= self.ahead.len() - self.unheard + CONTEXT_SEGMENTS {
            self.spectra.pop_front();
        }
        let (before, spectrum) = (self.lock, Spectrum::sum(self.spectra.iter()));
        let survey = Survey::new(
            &spectrum,
            self.rate_hz,
            &self.search_hz,
            before.map(|lock| lock.hz),
        );
        if let Some(survey) = &survey {
            self.lock = Lock::next(before, survey, duration_s);
        }
        self.unheard += 1;
        self.sightings.age(duration_s as f32);
        let Some((lock, survey)) = self
            .lock
            .filter(|lock| lock.unheard_s < SQUELCH_S)
            .zip(survey)
        else {
            return self.release_silence(HINDSIGHT_SEGMENTS);
        };
        if lock.heard.significance > PROMPT_SIGNIFICANCE || lock.heard.kind == Kind::Bare {
            self.release_silence(1);
        }
        if lock.heard.kind == Kind::LikeSstv
            && let Some(offset_hz) = survey.neighbour_hz(&lock.heard)
        {
            self.sightings.add(Interference::Neighbour { offset_hz });
        }
        let glides = |before: &Lock| (before.hz - lock.hz).abs() < 150.0 && self.unheard == 1;
        let from_hz = before.filter(glides).map_or(lock.hz, |before| before.hz);
        for _ in 0..std::mem::take(&mut self.unheard) {
            self.measure_noise(&spectrum, survey.noise, lock.hz);
            let (mut floats, _) = self.ahead.pop_front().unwrap_or_default();
            let segment = bytemuck::cast_slice_mut(&mut floats);
            self.centre(segment, from_hz, lock.hz);
            self.channel_filter.process(segment, &mut self.channel);
            let signal = (lock.unheard_s == 0.0).then(|| Signal {
                cnr_db: 10.0 * lock.heard.cnr.max(1e-3).log10(),
                offset_hz: lock.hz as f32,
            });
            self.note_released(floats, signal);
        }
    }

    /// Sends on as silence all but `kept` of the segments in which nothing was heard.
    fn release_silence(&mut self, kept: usize) {
        while self.unheard > kept {
            self.unheard -= 1;
            let (floats, _) = self.ahead.pop_front().unwrap_or_default();
            self.floor
                .forget(std::mem::take(&mut self.floor_behind) + 1);
            self.gains
                .push_back((self.samples_in + floats.len() as u64 / 2, 0.0));
            self.channel_filter
                .skip(floats.len() / 2, &mut self.channel);
            self.note_released(floats, None);
        }
    }

    fn note_released(&mut self, mut floats: Vec<f32>, signal: Option<Signal>) {
        self.samples_in += floats.len() as u64 / 2;
        let end = (self.samples_in as f64 / self.rate_hz * SLICE_RATE_HZ) as u64;
        self.heard.push_back((end, signal));
        floats.clear();
        self.arriving = floats;
    }

    /// Notes the gains that bring the oldest segment's noise to unit power. `noise` is the survey's.
    fn measure_noise(&mut self, spectrum: &Spectrum, noise: f32, carrier_hz: f64) {
        let bins = self.analyser.bins();
        let bin =
            |hz: f64| ((carrier_hz + hz) / self.rate_hz * bins as f64 + bins as f64 / 2.0) as usize;
        let occupied = bin(-CHANNEL_RATE_HZ / 2.0)..bin(CHANNEL_RATE_HZ / 2.0);
        let ahead = self
            .ahead
            .iter()
            .map(|(floats, level)| (bytemuck::cast_slice(floats), *level));
        for (segment, level) in ahead.skip(self.floor.segments() - self.floor_behind) {
            (self.floor).read(
                segment,
                spectrum,
                noise * spectrum.frames as f32,
                &occupied,
                noise * level,
            );
        }
        let share = (channel::NOISE_SHARE * CHANNEL_RATE_HZ / self.rate_hz) as f32;
        let ends = (1..).map(|n| self.samples_in + (n * SEGMENT_FRAMES * bins / READINGS) as u64);
        // Readings are missing where samples were lost, and at the end.
        let usual = noise * self.ahead[0].1;
        let gain = |reading: f32| {
            sane(
                (share
                    * if reading > 1e-3 * usual {
                        reading
                    } else {
                        usual
                    })
                .sqrt()
                .recip()
                    * 1e-6,
            ) * 1e6
        };
        let gains = self.floor.of(self.floor_behind).map(gain);
        let (first, last) = (gains[0], gains[READINGS - 1]);
        if first.max(last) > LEAST_GAIN_STEP * first.min(last) {
            self.sightings.add(Interference::GainSteps);
        }
        self.gains.extend(ends.zip(gains));
        if self.floor_behind == CONTEXT_SEGMENTS {
            self.floor.forget(1);
        } else {
            self.floor_behind += 1;
        }
    }

    /// Applies the gains to the channel, which the filter gives a little later than it takes its input.
    fn scale(&mut self) {
        let mut rest = &mut self.channel[..];
        while let Some(&(end, gain)) = self.gains.front().filter(|_| !rest.is_empty()) {
            let left = ((end as f64 * CHANNEL_RATE_HZ / self.rate_hz) as u64)
                .saturating_sub(self.channel_samples);
            let count = if self.gains.len() > 1 {
                rest.len().min(left as usize)
            } else {
                rest.len()
            };
            let now;
            (now, rest) = rest.split_at_mut(count);
            for value in bytemuck::cast_slice_mut::<_, f32>(now) {
                *value = sane(*value * gain);
            }
            self.channel_samples += count as u64;
            if !rest.is_empty() {
                self.gains.pop_front();
            }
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
        self.scale();
        let start = output.len();
        self.cleaner.process(&self.channel, output);
        self.channel.clear();
        if last {
            self.cleaner.finish(output);
        }
        for slice in &mut output[start..] {
            while self.heard.len() > 1 && self.heard[0].0 <= self.slices_out {
                self.heard.pop_front();
            }
            let heard = self.heard.front().and_then(|heard| heard.1);
            slice.signal = heard.zip(slice.signal).map(|(heard, fine)| Signal {
                offset_hz: heard.offset_hz + fine.offset_hz,
                ..heard
            });
            self.slices_out += 1;
        }
        self.note_interference(&output[start..]);
    }

    fn note_interference(&mut self, slices: &[ChannelSlice]) {
        for block in slices.chunks(STEP_SLICES) {
            let signals = block.iter().step_by(16).filter_map(|slice| slice.signal);
            let steady = signals.filter(|signal| signal.cnr_db > STEADY_TRACK_CNR_DB);
            let now_hz = median(steady.map(|signal| signal.offset_hz));
            let before_hz = std::mem::replace(&mut self.latest_hz, now_hz);
            if (before_hz.zip(now_hz)).is_some_and(|(a, b)| (a - b).abs() > LEAST_FREQUENCY_STEP_HZ)
            {
                self.cleaner.seen.push(Interference::FrequencySteps);
            }
        }
        // Voice and data have low tones and lopsided spectra of their own.
        let is_sstv = self
            .lock
            .is_some_and(|lock| lock.heard.kind == Kind::LikeSstv);
        for seen in self.cleaner.seen.drain(..).filter(|_| is_sstv) {
            self.sightings.add(seen);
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
                if self.ahead.len() > self.unheard + CONTEXT_SEGMENTS {
                    self.decide();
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
        while self.ahead.len() > self.unheard {
            self.decide();
        }
        self.release_silence(0);
        self.channel_filter.finish(&mut self.channel);
        self.emit(true, output);
    }
}
