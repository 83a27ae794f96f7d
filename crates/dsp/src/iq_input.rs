//! A downconverter for whichever kind of IQ arrives.

use std::ops::RangeInclusive;

use num_complex::Complex32;

use crate::{Cu8, Downconverter, Samples, Stage};

/// From a KiwiSDR's up to the widest common SDRs.
pub const IQ_RATES_HZ: RangeInclusive<f64> = 11_000.0..=64e6;
/// How far from its place a carrier is sought in IQ that somebody has already tuned.
pub const TUNED_SEARCH_HZ: f64 = 6_000.0;
/// How far an FM signal reaches to either side of its carrier.
const FM_HALF_WIDTH_HZ: f64 = 6_200.0;
const LEAST_HALF_WIDTH_HZ: f64 = 12_000.0;

/// Room for a signal whose carrier is within `reach_hz` of 0 Hz.
pub fn half_width_for_hz(reach_hz: f64) -> f64 {
    (reach_hz + FM_HALF_WIDTH_HZ).max(LEAST_HALF_WIDTH_HZ)
}

pub struct IqInput {
    rate_hz: f64,
    offset_hz: f64,
    half_width_hz: f64,
    converter: Converter,
}

enum Converter {
    Bytes(Box<Downconverter<Cu8>>),
    Floats(Box<Downconverter<Complex32>>),
}

impl IqInput {
    pub fn new(rate_hz: f64, offset_hz: f64, half_width_hz: f64) -> Self {
        let floats = Downconverter::new(rate_hz, offset_hz, half_width_hz);
        let converter = Converter::Floats(Box::new(floats));
        Self {
            rate_hz,
            offset_hz,
            half_width_hz,
            converter,
        }
    }

    pub fn output_rate_hz(&self) -> f64 {
        match &self.converter {
            Converter::Bytes(converter) => converter.output_rate_hz(),
            Converter::Floats(converter) => converter.output_rate_hz(),
        }
    }

    fn convert(&mut self, samples: &Samples, output: &mut Vec<Complex32>) {
        let Self {
            rate_hz,
            offset_hz,
            half_width_hz,
            ..
        } = *self;
        let count = samples.count() as usize;
        self.converter = match (&mut self.converter, samples) {
            (Converter::Bytes(bytes), Samples::Cu8(iq)) => return bytes.process(iq, output),
            (Converter::Floats(floats), Samples::Cf32(iq)) => return floats.process(iq, output),
            (Converter::Bytes(bytes), Samples::Gap(_) | Samples::Audio(_)) => {
                // No byte is exactly zero, and the carrier search would see what is left as a spike.
                let start = output.len();
                bytes.process(&vec![[127; 2]; count], output);
                return output[start..].fill(Complex32::ZERO);
            }
            (Converter::Floats(floats), Samples::Gap(_) | Samples::Audio(_)) => {
                return floats.process(&vec![Complex32::ZERO; count], output);
            }
            (Converter::Floats(floats), Samples::Cu8(_)) => {
                floats.finish(output);
                Converter::Bytes(Box::new(Downconverter::new(
                    rate_hz,
                    offset_hz,
                    half_width_hz,
                )))
            }
            (Converter::Bytes(bytes), Samples::Cf32(_)) => {
                bytes.finish(output);
                Converter::Floats(Box::new(Downconverter::new(
                    rate_hz,
                    offset_hz,
                    half_width_hz,
                )))
            }
        };
        self.convert(samples, output);
    }
}

impl Stage for IqInput {
    type In = Samples;
    type Out = Complex32;

    fn process(&mut self, input: &[Samples], output: &mut Vec<Complex32>) {
        for samples in input {
            self.convert(samples, output);
        }
    }

    fn finish(&mut self, output: &mut Vec<Complex32>) {
        match &mut self.converter {
            Converter::Bytes(converter) => converter.finish(output),
            Converter::Floats(converter) => converter.finish(output),
        }
    }
}
