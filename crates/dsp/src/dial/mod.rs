//! Tunes a sideband, which has no carrier, by a picture's header or else by its sync pulses.
//!
//! The dial never moves while a picture is being decoded, and one that gives no picture is given
//! up for the last one that did.

mod header;
mod pulses;

use std::f64::consts::PI;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use num_complex::Complex32;

use self::header::{HeaderSearch, LEADER_HZ};
use self::pulses::{PulseSearch, Pulses, SIGNAL_BINS, SYNC_HZ};
use crate::fft::{self, Fft, FftDirection};
use crate::tuned::dial::{HARMLESS_ERROR_HZ, PULSE_NATS, STAYING_NATS, TRIAL_S};
use crate::{Mixer, Sideband, Stage};

/// A frame is two hops long, 6 ms, which is about the shortest sync pulse.
const FRAME_RATE_HZ: f64 = 320.0;
const BIN_HZ: f64 = 100.0;
/// The signal is held back for this long, so that the dial is right when its header begins.
const DELAY_S: f64 = header::LENGTH_S + 0.6;
const BEFORE_HEADER_S: f64 = 0.3;
const PULSE_INTERVAL_FRAMES: u64 = FRAME_RATE_HZ as u64;
/// Above the dial: white, and a margin.
const HIGHEST_TONE_HZ: f64 = 2500.0;

pub struct DialSearch {
    pub sideband: Sideband,
    /// To either side.
    pub span_hz: f64,
    pub line_periods_s: Vec<f64>,
    pub picture_end: PictureEnd,
}

/// When the picture that is being decoded should be over, in seconds since the first sample. The
/// decoder itself knows of the end only seconds later, when the next sender may have begun.
#[derive(Clone, Default)]
pub struct PictureEnd(Arc<AtomicU64>);

impl PictureEnd {
    /// 0 while there is no picture.
    pub fn set(&self, time_s: f64) {
        self.0.store(time_s.to_bits(), Ordering::Relaxed);
    }

    fn time_s(&self) -> f64 {
        f64::from_bits(self.0.load(Ordering::Relaxed))
    }
}

/// A move of the dial that waits for its header to come out of the delay.
struct Move {
    frame: u64,
    dial_hz: f64,
    strength: f32,
}

/// IQ in, and the same IQ out with the signal's true dial frequency at 0 Hz.
///
/// Its frequencies are those of an upper sideband: a lower one is mirrored.
pub struct DialTuner {
    search: DialSearch,
    fft: Fft,
    window: Vec<f32>,
    hop_s: f64,
    bin_hz: f64,
    /// The bins that are looked at lie from this one up, on both sides of 0 Hz.
    lowest_bin: isize,
    bins: usize,
    headers: HeaderSearch,
    pulses: PulseSearch,
    mixer: Mixer,
    /// From the first sample that has not been handed on.
    held: Vec<Complex32>,
    frames_in: u64,
    frames_out: u64,
    next: Option<Move>,
    dial_hz: f64,
    /// The last dial that gave a picture.
    proven_hz: f64,
    /// The frame until which the dial is on trial.
    trial_end: u64,
}

impl DialTuner {
    pub fn new(rate_hz: f64, mut search: DialSearch) -> Self {
        search.span_hz = search.span_hz.min(rate_hz / 2.0 - HIGHEST_TONE_HZ).max(0.0);
        let hop = (rate_hz / FRAME_RATE_HZ).round().max(1.0);
        let fft = fft::plan(
            (rate_hz / BIN_HZ).round().max(2.0 * hop) as usize,
            FftDirection::Forward,
        );
        let bin_hz = rate_hz / fft.len() as f64;
        // A signal just below the span must show its pulses, or its picture would pass for them.
        let lowest_bin = (-search.span_hz / bin_hz).floor() as isize;
        let bins = ((2.0 * search.span_hz + HIGHEST_TONE_HZ) / bin_hz) as usize + 2;
        let periods = search
            .line_periods_s
            .iter()
            .map(|line_s| line_s * rate_hz / hop);
        let hann = |n: usize| (PI * (n as f64 + 0.5) / (2.0 * hop)).sin().powi(2) as f32;
        Self {
            window: (0..2 * hop as usize).map(hann).collect(),
            pulses: PulseSearch::new(bins, periods.collect()),
            headers: HeaderSearch::default(),
            mixer: Mixer::new(rate_hz),
            held: Vec::new(),
            frames_in: 0,
            frames_out: 0,
            next: None,
            dial_hz: 0.0,
            proven_hz: 0.0,
            trial_end: 0,
            search,
            fft,
            hop_s: hop / rate_hz,
            bin_hz,
            lowest_bin,
            bins,
        }
    }

    /// -1 for a sideband that is mirrored.
    fn sign(&self) -> isize {
        match self.search.sideband {
            Sideband::Upper => 1,
            Sideband::Lower => -1,
        }
    }

    fn power(&self, start: usize) -> Vec<f32> {
        let windowed = self.held[start..].iter().zip(&self.window);
        let mut spectrum = Vec::from_iter(windowed.map(|(sample, weight)| sample * weight));
        spectrum.resize(self.fft.len(), Complex32::ZERO);
        self.fft.process(&mut spectrum);
        let index =
            |n: isize| (self.sign() * (self.lowest_bin + n)).rem_euclid(spectrum.len() as isize);
        (0..self.bins as isize)
            .map(|n| spectrum[index(n) as usize].norm_sqr())
            .collect()
    }

    /// The dial of a signal that has this tone in this bin.
    fn dial_for(&self, bin: f64, tone_hz: f64) -> f64 {
        (self.lowest_bin as f64 + bin) * self.bin_hz - tone_hz
    }

    fn look(&mut self, power: &[f32]) {
        for header in self.headers.push(power) {
            let dial_hz = self.dial_for(header.leader_bin, LEADER_HZ);
            let is_stronger =
                (self.next.as_ref()).is_none_or(|next| header.strength > next.strength);
            if is_stronger && dial_hz.abs() <= self.search.span_hz {
                let frame = self
                    .frames_in
                    .saturating_sub(frames(header::LENGTH_S + BEFORE_HEADER_S));
                let strength = header.strength;
                self.next = Some(Move {
                    frame,
                    dial_hz,
                    strength,
                });
            }
        }
        self.pulses.push(power);
        self.frames_in += 1;
    }

    /// Of the signals that show pulses, the dial of the one that is nearest to the present dial.
    fn dial_by_pulses(&self) -> Option<f64> {
        let dial_hz = |pulses: &Pulses| self.dial_for(pulses.bin, SYNC_HZ);
        let distance_hz = |pulses: &Pulses| (dial_hz(pulses) - self.dial_hz).abs();
        let mut syncs: Vec<Pulses> = Vec::new();
        for pulses in self.pulses.find() {
            let is_tuned = distance_hz(&pulses) < 2.0 * HARMLESS_ERROR_HZ;
            if pulses.nats < if is_tuned { STAYING_NATS } else { PULSE_NATS } {
                continue;
            }
            match syncs.last_mut() {
                Some(last) if pulses.bin - last.bin < 1.5 && pulses.nats > last.nats => {
                    *last = pulses
                }
                // It is in that one's picture.
                Some(last) if pulses.bin - last.bin <= SIGNAL_BINS as f64 => {}
                _ => syncs.push(pulses),
            }
        }
        syncs.retain(|pulses| dial_hz(pulses).abs() <= self.search.span_hz);
        let nearest = syncs
            .iter()
            .min_by(|a, b| distance_hz(a).total_cmp(&distance_hz(b)));
        nearest.map(dial_hz)
    }

    fn steer(&mut self) {
        let now = self.frames_out;
        let by_header = self.next.take_if(|next| next.frame <= now);
        if now as f64 * self.hop_s < self.search.picture_end.time_s() {
            (self.proven_hz, self.trial_end) = (self.dial_hz, now);
        } else if let Some(Move { dial_hz, .. }) = by_header {
            self.try_dial(dial_hz);
        } else if now >= self.trial_end && now.is_multiple_of(PULSE_INTERVAL_FRAMES) {
            match self.dial_by_pulses() {
                Some(dial_hz) => self.try_dial(dial_hz),
                None => self.dial_hz = self.proven_hz,
            }
        }
    }

    fn try_dial(&mut self, dial_hz: f64) {
        if (dial_hz - self.dial_hz).abs() > HARMLESS_ERROR_HZ {
            self.dial_hz = dial_hz;
        }
        self.trial_end = self.frames_out + frames(TRIAL_S);
    }

    /// Hands on a hop's samples from `start`, or what is left.
    fn release(&mut self, start: usize, output: &mut Vec<Complex32>) {
        self.steer();
        let (from, end) = (output.len(), start + self.window.len() / 2);
        output.extend_from_slice(&self.held[start..end.min(self.held.len())]);
        self.mixer
            .shift(&mut output[from..], -self.sign() as f64 * self.dial_hz);
        self.frames_out += 1;
    }
}

impl Stage for DialTuner {
    type In = Complex32;
    type Out = Complex32;

    fn process(&mut self, input: &[Complex32], output: &mut Vec<Complex32>) {
        self.held.extend_from_slice(input);
        let (hop, first) = (self.window.len() / 2, self.frames_out);
        let start = |frame: u64| (frame - first) as usize * hop;
        while start(self.frames_in + 2) <= self.held.len() {
            self.look(&self.power(start(self.frames_in)));
            if self.frames_in - self.frames_out > frames(DELAY_S) {
                self.release(start(self.frames_out), output);
            }
        }
        self.held.drain(..start(self.frames_out));
    }

    fn finish(&mut self, output: &mut Vec<Complex32>) {
        for start in (0..self.held.len()).step_by(self.window.len() / 2) {
            self.release(start, output);
        }
        self.held.clear();
    }
}

fn frames(seconds: f64) -> u64 {
    (seconds * FRAME_RATE_HZ) as u64
}
