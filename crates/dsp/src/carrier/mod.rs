//! Carrier acquisition and tracking, by spectral symmetry, ahead of the channel filter.
//!
//! Per segment: impulse blanker, Welch spectrum less the whistles, survey for carriers, a search for
//! sync pulses if that leaves a doubt, tracking loop, whistle canceller, mixer, scaling to unit noise,
//! and channel filter. `cleaner.rs` then does what needs a finer time.

mod band;
mod blanker;
mod bursts;
pub(super) mod channel;
mod cleaner;
mod excision;
mod floor;
mod hum;
mod interference;
mod lock;
mod pulses;
mod spectrum;
mod squaring;
mod survey;
mod track;
mod trial;
mod whistles;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

pub use self::band::{BandSignal, BandSurvey};
use self::blanker::{blank_impulses, without_bursts};
use self::channel::ChannelFilter;
use self::cleaner::Cleaner;
pub(crate) use self::excision::Shape;
use self::floor::{NoiseFloor, READINGS};
pub use self::interference::Interference;
use self::interference::Sightings;
use self::lock::{Company, Lock};
use self::pulses::{PulseSearch, PulsedCarrier};
use self::spectrum::{Analyser, Spectrum};
pub use self::survey::Kind;
use self::survey::Survey;
pub use self::whistles::count_whistles;
use self::whistles::{Shift, Whistles};
use super::Stage;
use super::filter::median;
use super::mixer::Mixer;
use super::slices::{CHANNEL_RATE_HZ, ChannelSlice, SLICE_RATE_HZ, Signal};
use super::vector::sane;
use crate::tuned::carrier::*;

/// A segment is this many transforms long: about a quarter of a second.
const SEGMENT_FRAMES: usize = 8;

const STEP_SLICES: usize = 512;

/// Where to look for the carrier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CarrierSearch {
    pub expected_hz: f64,
    /// To each side.
    pub span_hz: f64,
}

impl CarrierSearch {
    /// How far from 0 Hz the input must be flat. A filter's slope would pass for less noise, and
    /// the noise itself for a carrier.
    pub fn flat_hz(&self) -> f64 {
        self.expected_hz.abs() + self.span_hz + survey::NOISE_MARGIN_HZ
    }

    /// Widens a downconverter towards that, as far as its output rate stays the same.
    pub fn widened_hz(&self, rate_hz: f64, half_width_hz: f64) -> f64 {
        let widest_hz = crate::downconverter::widest_half_width_hz(rate_hz, half_width_hz);
        self.flat_hz().clamp(half_width_hz, widest_hz)
    }
}

/// The Doppler shift that has been taken out, for the seconds since the first sample.
type DopplerHz = Arc<dyn Fn(f64) -> f64 + Send + Sync>;

#[derive(Default)]
struct Segment {
    /// Floats are copied faster than complex numbers.
    floats: Vec<f32>,
    /// What its spectrum was divided by.
    level: f32,
    doppler_hz: Shift,
    /// The carrier at its end, once that has been decided.
    lock: Option<Lock>,
}

/// Wide IQ in, the carrier's channel out; silence while there is none.
pub struct CarrierTracker {
    rate_hz: f64,
    search_hz: Range<f64>,
    doppler_hz: DopplerHz,
    analyser: Analyser,
    /// The segment being filled.
    arriving: Vec<f32>,
    segments_in: u64,
    /// Segments that wait for the spectra after them.
    ahead: VecDeque<Segment>,
    /// The first so many of them have been decided, but may yet turn out to hold the start of a picture.
    decided: usize,
    /// Those of the segments ahead, and of some before them.
    spectra: VecDeque<Spectrum>,
    /// Their sum at the last decision, and its noise per frame.
    surveyed: (Spectrum, f32),
    whistles: Whistles,
    pulses: PulseSearch,
    floor: NoiseFloor,
    /// The segments in `floor` that have gone out.
    floor_behind: usize,
    /// What the spectrum shows, and any carrier under it that only its pulses show.
    lock: Option<Lock>,
    drowned: Option<Lock>,
    /// That of the last segment to go out with one, and how often pulses have turned it elsewhere.
    released: Option<Lock>,
    carriers: u8,
    mixer: Mixer,
    channel_filter: ChannelFilter,
    channel: Vec<Complex32>,
    /// When each segment ends, in slices, what was heard in it, and which carrier that was.
    heard: VecDeque<(u64, Option<Signal>, u8)>,
    samples_in: u64,
    slices_out: u64,
    cleaner: Cleaner,
    sightings: Sightings,
    latest_hz: Option<f32>,
}

impl CarrierTracker {
    pub fn new(rate_hz: f64, search: CarrierSearch) -> Self {
        let (analyser, span_hz) = (Analyser::new(rate_hz), search.span_hz.abs());
        let search_hz = search.expected_hz - span_hz..search.expected_hz + span_hz;
        Self {
            rate_hz,
            pulses: PulseSearch::new(rate_hz, &search_hz, SEGMENT_FRAMES * analyser.bins()),
            search_hz,
            doppler_hz: Arc::new(|_| 0.0),
            whistles: Whistles::new(rate_hz),
            floor: NoiseFloor::new(analyser.bins()),
            floor_behind: 0,
            surveyed: Default::default(),
            analyser,
            arriving: Vec::new(),
            segments_in: 0,
            ahead: VecDeque::new(),
            decided: 0,
            spectra: VecDeque::new(),
            lock: None,
            drowned: None,
            released: None,
            carriers: 0,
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

    /// For input whose Doppler shift has been taken out, which has set the station's whistles moving.
    pub fn after_doppler(self, doppler_hz: DopplerHz) -> Self {
        Self { doppler_hz, ..self }
    }

    /// What has turned out to be in the way since the last call. Each thing is told once.
    pub fn take_interference(&mut self) -> Vec<Interference> {
        std::mem::take(&mut self.sightings.untold)
    }

    fn segment_s(&self) -> f64 {
        (SEGMENT_FRAMES * self.analyser.bins()) as f64 / self.rate_hz
    }

    fn close_segment(&mut self) {
        let mut floats = std::mem::take(&mut self.arriving);
        if blank_impulses(&mut floats) >= LEAST_STRUCK_RUNS {
            self.sightings.add(Interference::Impulses);
        }
        let usual = self.ahead.back().map_or(0.0, |segment| segment.level);
        let calmed = without_bursts(&floats);
        let samples = bytemuck::cast_slice(calmed.as_ref().unwrap_or(&floats));
        let mut spectrum = self.analyser.spectrum(samples, 1e-4 * usual);
        let start_s = self.segments_in as f64 * self.segment_s();
        let times_s = [start_s, start_s + (floats.len() / 2) as f64 / self.rate_hz];
        let segment = Segment {
            floats,
            level: spectrum.normalise(),
            doppler_hz: times_s.map(|time_s| sane((self.doppler_hz)(time_s) as f32).into()),
            ..Segment::default()
        };
        self.segments_in += 1;
        if self.segments_in.is_multiple_of(2) && (!self.whistles.is_empty() || spectrum.has_line())
        {
            self.learn_whistles(&segment);
        }
        self.whistles.hide_from(&mut spectrum, segment.doppler_hz);
        self.spectra.push_back(spectrum);
        self.ahead.push_back(segment);
    }

    fn learn_whistles(&mut self, segment: &Segment) {
        let shift = segment.doppler_hz;
        // A comb of whistles can look like FM, but only a satellite follows its Doppler shift.
        let has_doppler = (shift[1] - shift[0]).abs() > STILL_HZ_PER_S * self.segment_s();
        let is_fm = |lock: &Lock| {
            lock.is_sole
                && lock.heard.kind != Kind::Bare
                && !(has_doppler && self.stands_still(lock, shift))
        };
        let sstv = self
            .chosen()
            .filter(|lock| lock.has_pulses() || is_fm(lock));
        let channel = |hz: f64| hz - CHANNEL_RATE_HZ / 2.0..hz + CHANNEL_RATE_HZ / 2.0;
        let covered_hz = sstv.map_or(0.0..0.0, |lock| channel(lock.hz + shift[0]));
        let stands_still = sstv.is_some_and(|lock| self.stands_still(&lock, shift));
        let samples = bytemuck::cast_slice(&segment.floats);
        self.whistles
            .learn(samples, shift, covered_hz, stands_still);
        if let Some(whistles) = self
            .whistles
            .told(|hz| self.search_hz.contains(&(hz - shift[0])))
        {
            self.sightings.add(whistles);
        }
    }

    /// As the receiver sees it, ahead of the Doppler correction.
    fn stands_still(&self, lock: &Lock, [from_hz, to_hz]: Shift) -> bool {
        (lock.drift_hz_per_s + (to_hz - from_hz) / self.segment_s()).abs() < STILL_HZ_PER_S
    }

    fn chosen(&self) -> Option<Lock> {
        self.drowned.or(self.lock)
    }

    /// Decides on the carrier at the end of the oldest segment that is still undecided.
    fn decide(&mut self) {
        let (step_s, later) = (self.segment_s(), self.ahead.len() - self.decided - 1);
        while self.spectra.len() > later + CONTEXT_SEGMENTS {
            self.spectra.pop_front();
        }
        self.decided += 1;
        self.sightings.age(step_s as f32);
        let mut spectrum = Spectrum::sum(self.spectra.iter());
        let occupied_hz = self.chosen().map(|lock| lock.hz);
        let Some(survey) = Survey::new(&spectrum, self.rate_hz, &self.search_hz, occupied_hz)
        else {
            return;
        };
        self.whistles
            .mark_in(&mut spectrum, self.ahead[self.decided - 1].doppler_hz);
        self.surveyed = (spectrum, survey.noise);
        let had_pulses = self.chosen().is_some_and(|lock| lock.has_sure_pulses());
        self.lock = Lock::next(self.lock, &survey, step_s);
        let coasted = |lock: Lock| lock.coasted(step_s);
        self.drowned = self
            .drowned
            .map(coasted)
            .filter(|drowned| drowned.lasts_beside(self.lock));
        if let (Some(pulsed), Some(lock)) = (self.pulsed_carrier(later), &mut self.lock) {
            let (hz, later_hz) = (
                lock.hz,
                lock.hz + lock.drift_hz_per_s * later as f64 * step_s,
            );
            let tried_hz = || {
                [(self.decided - 1, hz), (self.ahead.len() - 1, later_hz)]
                    .into_iter()
                    .find_map(|(n, hz)| {
                        let Segment { floats, level, .. } = &self.ahead[n];
                        trial::carrier_hz(
                            bytemuck::cast_slice(floats),
                            self.rate_hz,
                            hz,
                            survey.noise * level,
                        )
                    })
            };
            self.drowned = lock.meet(pulsed, &survey, self.drowned.is_some(), tried_hz);
        }
        let Some(lock) = self.chosen().filter(|lock| lock.unheard_s < SQUELCH_S) else {
            return;
        };
        if let Some(offset_hz) = survey.neighbour_hz(&lock.heard).filter(|_| lock.is_sstv()) {
            self.sightings.add(Interference::Neighbour { offset_hz });
        }
        let is_faint =
            lock.heard.significance < PROMPT_SIGNIFICANCE && lock.heard.kind != Kind::Bare;
        let has_won = lock.has_sure_pulses() && !had_pulses;
        for (age, segment) in self.ahead.range_mut(..self.decided).rev().enumerate() {
            if age == 0 || has_won || is_faint {
                let hz = lock.hz - lock.drift_hz_per_s * age as f64 * step_s;
                segment.lock.insert(lock).hz = hz;
            }
        }
    }

    /// Brings the noise of the oldest segment to unit power.
    fn scale(&mut self, carrier_hz: f64) {
        let (bins, (spectrum, noise)) = (self.analyser.bins() as f64, &self.surveyed);
        let bin = |hz: f64| (((carrier_hz + hz) / self.rate_hz + 0.5) * bins) as usize;
        let occupied = bin(-CHANNEL_RATE_HZ / 2.0)..bin(CHANNEL_RATE_HZ / 2.0);
        for segment in self
            .ahead
            .iter()
            .skip(self.floor.segments() - self.floor_behind)
        {
            let (samples, in_sum) = (
                bytemuck::cast_slice(&segment.floats),
                noise * spectrum.frames as f32,
            );
            self.floor
                .read(samples, spectrum, in_sum, &occupied, noise * segment.level);
        }
        // Readings are missing where samples were lost, and at the end.
        let usual = noise * self.ahead[0].level;
        let noises = self
            .floor
            .of(self.floor_behind)
            .map(|own| if own > 1e-3 * usual { own } else { usual });
        let (first, last) = (noises[0], noises[READINGS - 1]);
        if first.max(last) > LEAST_GAIN_STEP_RATIO * first.min(last) {
            self.sightings.add(Interference::GainSteps);
        }
        let share = (channel::NOISE_SHARE * CHANNEL_RATE_HZ / self.rate_hz) as f32;
        let parts = self.ahead[0]
            .floats
            .chunks_mut(2 * SEGMENT_FRAMES * bins as usize / READINGS);
        for (part, noise) in parts.zip(noises) {
            let gain = (share * noise).sqrt().recip();
            part.iter_mut()
                .for_each(|value| *value = sane(*value * gain));
        }
        self.floor
            .forget(usize::from(self.floor_behind == CONTEXT_SEGMENTS));
        self.floor_behind = CONTEXT_SEGMENTS.min(self.floor_behind + 1);
    }

    /// While the spectrum leaves a doubt, the carrier that has sync pulses.
    fn pulsed_carrier(&mut self, later: usize) -> Option<PulsedCarrier> {
        if self
            .chosen()
            .is_none_or(|lock| lock.company == Company::Alone)
        {
            self.pulses.forget();
            return None;
        }
        let new = match self.pulses.is_idle() {
            true => self.ahead.len(),
            false => usize::from(later == CONTEXT_SEGMENTS),
        };
        for segment in self.ahead.range(self.ahead.len() - new..) {
            self.pulses
                .add(bytemuck::cast_slice(&segment.floats), segment.level);
        }
        self.pulses.carrier(later)
    }

    /// Sends on all but `kept` of the segments that have been decided.
    fn release(&mut self, kept: usize, output: &mut Vec<ChannelSlice>) {
        while self.decided > kept {
            match self.ahead[0].lock {
                Some(lock) => self.scale(lock.hz),
                None => self
                    .floor
                    .forget(std::mem::take(&mut self.floor_behind) + 1),
            }
            let Some(mut segment) = self.ahead.pop_front() else {
                return;
            };
            self.decided -= 1;
            let (count, lock) = (segment.floats.len() / 2, segment.lock);
            self.samples_in += count as u64;
            if let Some(lock) = lock {
                self.cut_channel(&mut segment, lock);
            } else {
                self.channel_filter.skip(count, &mut self.channel);
            }
            let signal = lock
                .filter(|lock| lock.unheard_s == 0.0)
                .map(|lock| Signal {
                    cnr_db: 10.0 * lock.heard.cnr.max(1e-3).log10(),
                    offset_hz: lock.hz as f32,
                });
            let end = (self.samples_in as f64 / self.rate_hz * SLICE_RATE_HZ) as u64;
            self.heard.push_back((end, signal, self.carriers));
            self.arriving = segment.floats;
            self.arriving.clear();
            self.emit(false, output);
        }
    }

    fn cut_channel(&mut self, segment: &mut Segment, lock: Lock) {
        let (samples, shift) = (
            bytemuck::cast_slice_mut(&mut segment.floats),
            segment.doppler_hz,
        );
        // A transmitter that stood still and idled has been taken for a whistle.
        let spared_hz = if self.stands_still(&lock, shift) {
            OWN_LINE_HZ
        } else {
            0.0
        };
        let in_the_way = spared_hz..CHANNEL_RATE_HZ / 2.0;
        let offset_hz = |hz: f64| hz - shift[1] - lock.hz;
        let strongest_hz = self.whistles.cancel(samples, shift, |hz| {
            in_the_way.contains(&offset_hz(hz).abs())
        });
        if let Some(hz) = strongest_hz.filter(|_| self.whistles.told(|_| true).is_none()) {
            self.cleaner.seen.push(Interference::Carrier {
                offset_hz: offset_hz(hz) as f32,
            });
        }
        let before = self.released.replace(lock).unwrap_or(lock);
        let glides = (before.hz - lock.hz).abs() < LOCK_REACH_HZ;
        if lock.has_sure_pulses() && !before.is_sstv() {
            self.carriers = self.carriers.wrapping_add(1);
        }
        let from_hz = if glides { before.hz } else { lock.hz };
        self.mixer.sweep(samples, -from_hz, -lock.hz);
        self.channel_filter.process(samples, &mut self.channel);
        self.cleaner.company = lock.company;
    }

    fn emit(&mut self, last: bool, output: &mut Vec<ChannelSlice>) {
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
            slice.carrier = self.heard.front().map_or(0, |heard| heard.2);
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
        let is_sstv = self.released.is_some_and(|lock| lock.is_sstv());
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
                if self.ahead.len() > self.decided + CONTEXT_SEGMENTS {
                    self.decide();
                    let is_settled = self.ahead[self.decided - 1]
                        .lock
                        .is_some_and(|lock| lock.is_settled());
                    self.release(if is_settled { 0 } else { HINDSIGHT_SEGMENTS }, output);
                }
            }
            input = later;
        }
    }

    fn finish(&mut self, output: &mut Vec<ChannelSlice>) {
        if !self.arriving.is_empty() {
            self.close_segment();
        }
        while self.ahead.len() > self.decided {
            self.decide();
        }
        self.release(0, output);
        self.channel_filter.finish(&mut self.channel);
        self.emit(true, output);
    }
}
