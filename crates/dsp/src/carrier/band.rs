//! Finds the signals anywhere in a recorded band, by `survey.rs` on spot spectra of all of it.

use std::ops::Range;

use num_complex::Complex32;

use super::SEGMENT_FRAMES;
use super::spectrum::{Analyser, Spectrum};
use super::survey::{Kind, Survey};
use crate::Samples;
use crate::vector::make_sane;

/// A segment, about a quarter of a second, is looked at in so many.
const STRIDE_SEGMENTS: u64 = 4;
/// About three seconds, in which Doppler moves a carrier by up to 600 Hz.
const SEGMENTS_PER_SURVEY: usize = 3;
/// Carriers closer than this are one signal that has moved.
const SAME_SIGNAL_HZ: f64 = 3000.0;
/// Bounds the memory and time that a band full of signals can take.
const MOST_SIGNALS: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct BandSignal {
    /// Where its carrier has been, from the centre.
    pub span_hz: Range<f64>,
    pub kind: Kind,
    /// How many surveys saw it.
    pub sightings: usize,
}

pub struct BandSurvey {
    rate_hz: f64,
    analyser: Analyser,
    position: u64,
    segment: Vec<Complex32>,
    spectra: Vec<Spectrum>,
    signals: Vec<BandSignal>,
}

impl BandSurvey {
    pub fn new(rate_hz: f64) -> Self {
        Self {
            rate_hz,
            analyser: Analyser::new(rate_hz),
            position: 0,
            segment: Vec::new(),
            spectra: Vec::new(),
            signals: Vec::new(),
        }
    }

    pub fn add(&mut self, samples: &Samples) {
        let length = (SEGMENT_FRAMES * self.analyser.bins()) as u64;
        let mut from = 0;
        while from < samples.count() {
            let count = (length - self.position % length).min(samples.count() - from);
            if (self.position / length).is_multiple_of(STRIDE_SEGMENTS) {
                self.keep(samples, from as usize..(from + count) as usize);
            }
            (from, self.position) = (from + count, self.position + count);
            if self.position.is_multiple_of(length) && !self.segment.is_empty() {
                self.close_segment();
            }
        }
    }

    /// The likeliest to be SSTV first, and among those the most often seen.
    pub fn finish(mut self) -> Vec<BandSignal> {
        self.survey();
        (self.signals).sort_by_key(|signal| std::cmp::Reverse((signal.kind, signal.sightings)));
        self.signals
    }

    fn keep(&mut self, samples: &Samples, part: Range<usize>) {
        let from_byte = |byte: u8| f32::from(byte) - 127.4;
        match samples {
            Samples::Cf32(iq) => self.segment.extend_from_slice(&iq[part]),
            Samples::Cu8(iq) => (self.segment).extend(
                iq[part]
                    .iter()
                    .map(|&[i, q]| Complex32::new(from_byte(i), from_byte(q))),
            ),
            Samples::Audio(_) | Samples::Gap(_) => {}
        }
    }

    fn close_segment(&mut self) {
        make_sane(bytemuck::cast_slice_mut(&mut self.segment));
        let mut spectrum = self.analyser.spectrum(&self.segment, 0.0);
        self.segment.clear();
        spectrum.normalise();
        self.spectra.push(spectrum);
        if self.spectra.len() == SEGMENTS_PER_SURVEY {
            self.survey();
        }
    }

    fn survey(&mut self) {
        let spectrum = Spectrum::sum(std::mem::take(&mut self.spectra).iter());
        let band_hz = -self.rate_hz / 2.0..self.rate_hz / 2.0;
        let survey = (spectrum.frames > 0)
            .then(|| Survey::new(&spectrum, self.rate_hz, &band_hz, None))
            .flatten();
        for found in survey.iter().flat_map(Survey::all) {
            self.note(found.hz, found.kind);
        }
    }

    fn note(&mut self, hz: f64, kind: Kind) {
        let mut joined = BandSignal {
            span_hz: hz..hz,
            kind,
            sightings: 1,
        };
        let is_same = |other: &mut BandSignal| {
            let Range { start, end } = other.span_hz;
            other.kind == kind && (start - SAME_SIGNAL_HZ..end + SAME_SIGNAL_HZ).contains(&hz)
        };
        for BandSignal {
            span_hz, sightings, ..
        } in self.signals.extract_if(.., is_same)
        {
            joined.span_hz =
                joined.span_hz.start.min(span_hz.start)..joined.span_hz.end.max(span_hz.end);
            joined.sightings += sightings;
        }
        if self
            .signals
            .iter()
            .filter(|other| other.kind == kind)
            .count()
            < MOST_SIGNALS
        {
            self.signals.push(joined);
        }
    }
}
