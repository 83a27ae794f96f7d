//! Telling stereo IQ from stereo audio by the samples themselves.

use num_complex::Complex32;

use super::Content;
use super::channels::{Band, impurity};

/// Ten seconds of clear evidence.
const ENOUGH_VOTES: usize = 40;
const MAJORITY: f64 = 0.8;

/// Collects a vote from each piece that shows which it is.
pub(super) struct Ballot {
    band: Band,
    for_audio: usize,
    for_iq: usize,
    heard_anything: bool,
}

impl Ballot {
    pub fn new(rate_hz: f64) -> Self {
        Self {
            band: Band::new(rate_hz),
            for_audio: 0,
            for_iq: 0,
            heard_anything: false,
        }
    }

    pub fn add(&mut self, stereo: &[f32]) {
        self.heard_anything |= stereo.iter().any(|sample| *sample != 0.0);
        match self.vote(stereo) {
            Some(Content::Audio) => self.for_audio += 1,
            Some(Content::Iq) => self.for_iq += 1,
            None => {}
        }
    }

    pub fn is_settled(&self) -> bool {
        self.for_audio + self.for_iq >= ENOUGH_VOTES && self.result().is_some()
    }

    pub fn result(&self) -> Option<Content> {
        let majority = MAJORITY * (self.for_audio + self.for_iq) as f64;
        if !self.heard_anything || self.for_audio as f64 > majority {
            Some(Content::Audio)
        } else {
            (self.for_iq as f64 > majority).then_some(Content::Iq)
        }
    }

    fn vote(&self, stereo: &[f32]) -> Option<Content> {
        let points: &[Complex32] = bytemuck::cast_slice(stereo);
        let count = points.len() as f32;
        let mean = points.iter().sum::<Complex32>() / count;
        let centred = || points.iter().map(|point| point - mean);
        let powers = centred().fold([0.0; 2], |[left, right], point| {
            [
                left + point.re * point.re / count,
                right + point.im * point.im / count,
            ]
        });
        let power = powers[0] + powers[1];
        let in_band = [0, 1].map(|channel| {
            let band = self.band.sample(stereo, 2, channel);
            2.0 * band.iter().map(Complex32::norm_sqr).sum::<f32>() / band.len() as f32
        });
        // 1 where the points lie on a line, as one sound on two channels does; IQ fills a circle.
        let flatness = centred()
            .map(|point| point * point)
            .sum::<Complex32>()
            .norm()
            / (count * power);
        // Only IQ can have more power above 0 Hz than below.
        let turns = centred()
            .zip(centred().skip(1))
            .map(|(from, to)| (to * from.conj()).im);
        let lopsidedness = turns.sum::<f32>().abs() / (count * power);
        let is_steady = impurity(points.iter().map(Complex32::norm_sqr)) < 0.25;
        let is_wide = in_band[0] + in_band[1] < 0.8 * power;
        let has_tone = (0..2).any(|channel| in_band[channel] > 0.7 * powers[channel]);

        if is_steady && is_wide && flatness < 0.7 && mean.norm_sqr() < power {
            Some(Content::Iq)
        } else if flatness > 0.6 || has_tone {
            Some(Content::Audio)
        } else {
            (flatness < 0.1 && lopsidedness > 0.05).then_some(Content::Iq)
        }
    }
}
