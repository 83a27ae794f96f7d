//! What is in the satellites' way: as the receiver shows it now, and as their last passes did.

use std::path::Path;

use blocks::dongle_search_hz;
use dsp::{IqInput, Samples, Stage, count_whistles};
use num_complex::Complex32;

use super::Finding;
use crate::archive::{Catalogue, interference_phrase};

/// Enough to tell a whistle from a passing signal.
const SURVEY_S: f64 = 1.0;

/// The channel at the centre of a receiver's stream.
pub(super) struct WhistleSurvey {
    frequency_hz: f64,
    input: IqInput,
    channel: Vec<Complex32>,
}

impl WhistleSurvey {
    pub fn new(rate_hz: f64, frequency_hz: f64) -> Self {
        Self {
            frequency_hz,
            input: IqInput::new(rate_hz, 0.0, dongle_search_hz(frequency_hz)),
            channel: Vec::new(),
        }
    }

    pub fn add(&mut self, samples: Samples) {
        if !self.is_done() {
            self.input.process(&[samples], &mut self.channel);
        }
    }

    pub fn is_done(&self) -> bool {
        self.channel.len() as f64 >= SURVEY_S * self.input.output_rate_hz()
    }

    pub fn finding(&self) -> Option<Finding> {
        let span_hz = dongle_search_hz(self.frequency_hz);
        let whistles = count_whistles(&self.channel, self.input.output_rate_hz(), span_hz)?;
        let phrase = interference_phrase(whistles, self.frequency_hz);
        Some(Finding::Warning(phrase))
    }
}

/// A phrase that ends in a fix is a warning; the receiver has coped with the others.
pub(super) fn on_last_passes(archive: &Path) -> Vec<Finding> {
    let mut findings = Vec::new();
    for pass in Catalogue::new(archive).last_passes() {
        for phrase in &pass.record.interference {
            let name = &pass.record.satellite_name;
            let text = format!("the last pass of {name} had {phrase}");
            findings.push(match phrase.contains("; ") {
                true => Finding::Warning(text),
                false => Finding::Good(text),
            });
        }
    }
    findings
}
