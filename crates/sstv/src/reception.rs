//! Measures a capture's pixels, searching weak lines again with the rows around them.

use super::capture::{Capture, Placement};
use super::colour::ColourRange;
use super::history::to_ms;
use super::measurements::Measurements;
use super::raster::Raster;
use super::{expectations, fsk_id, header, restoration};
use dsp::filter::{mean, median};
use dsp::{Modulation, Retracer, ToneSlice, best_modulation};

/// A few weak moments are filled from their neighbours, which is much cheaper.
const LEAST_WEAK_SHARE: f32 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Only reads the pixels off the tone.
    Quick,
    /// Restores spoilt audio, and searches weak stretches again, knowing the rows around them.
    Full,
}

/// The FM carrier, over the rows that were received.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SignalReport {
    /// Mean carrier power over the noise in 15 kHz.
    pub cnr_db: f64,
    /// How far above the predicted frequency it came.
    pub frequency_error_hz: f64,
    /// Peak, for a 1900 Hz tone.
    pub deviation_hz: f64,
}

#[derive(Clone, Debug)]
pub struct Reception {
    pub measurements: Measurements,
    /// When row 0 began, from the start of the input; negative if that was before it.
    pub offset_s: f64,
    /// As the levels suggest.
    pub colour_range: ColourRange,
    pub placement: Placement,
    pub rows_received: u32,
    pub complete: bool,
    /// Positive if the lines were longer than the mode's.
    pub clock_error_ppm: f64,
    pub tone_offset_hz: f64,
    pub fsk_id: Option<String>,
    pub signal: Option<SignalReport>,
}

impl Capture {
    pub fn measure(&self, effort: Effort) -> Reception {
        let restored = (effort == Effort::Full).then(|| restoration::restored(self));
        restored.flatten().as_ref().unwrap_or(self).read(effort)
    }

    /// Takes the audio as it is.
    pub(super) fn read(&self, effort: Effort) -> Reception {
        let raster = Raster::new(self);
        let samples = self.sample_slices();
        let faint = effort == Effort::Full
            && samples.iter().filter(|slice| slice.is_faint()).count() * 4 > samples.len();
        let modulation = usual_modulation(&samples).map(|usual| match faint {
            true => best_modulation(usual, &self.sample_stretches()),
            false => usual,
        });
        let retracer = Retracer::new(modulation, self.tuning.offset_hz.into());
        let retraced = |expected: expectations::Picture| {
            raster.measure(|span, slices| {
                retracer.retrace(slices, &expected.along(span, slices.len()))
            })
        };
        let weak = effort == Effort::Full && raster.weak_share() > LEAST_WEAK_SHARE;
        // A discriminator's picture of a weak tone is too biased to expect anything from.
        let discriminated = samples
            .iter()
            .filter(|slice| slice.is_weak() && !slice.is_traced())
            .count();
        let mut measurements = match weak && (faint || discriminated * 20 > samples.len()) {
            true => retraced(expectations::Picture::unknown()),
            false => raster.measure(|_, _| {}),
        };
        if weak {
            for _ in 0..1 + usize::from(faint) {
                measurements = retraced(expectations::Picture::new(measurements));
            }
        }
        let rows_received = measurements.planes[0].rows_received() as u32;
        Reception {
            offset_s: self.offset_s(),
            colour_range: measurements.colour_range(header::lacks_lead_in(
                &self.history,
                self.offset_s(),
                self.tuning,
                self.mode,
            )),
            placement: self.placement,
            rows_received,
            complete: rows_received == self.mode.height(),
            clock_error_ppm: (self.tuning.stretched(1.0) - 1.0) * 1e6,
            tone_offset_hz: self.tuning.offset_hz.into(),
            fsk_id: fsk_id::read(&self.history, self.last_heard_s(), self.tuning),
            signal: signal_report(&samples),
            measurements,
        }
    }

    /// Some seconds in all, from all over the picture.
    fn sample_stretches(&self) -> Vec<Vec<ToneSlice>> {
        let present = self.lines.iter().filter(|line| line.present);
        let starts_ms = present
            .step_by(self.lines.len() / 40)
            .map(|line| to_ms(line.pulse_s));
        starts_ms
            .map(|start_ms| self.history.slices(start_ms - 75..start_ms + 75))
            .collect()
    }

    /// A few slices from each line that was received.
    fn sample_slices(&self) -> Vec<ToneSlice> {
        let present = self.lines.iter().filter(|line| line.present);
        present
            .flat_map(|line| {
                self.history
                    .slices(to_ms(line.pulse_s)..to_ms(line.pulse_s) + 1)
            })
            .collect()
    }
}

/// None for audio.
fn usual_modulation(slices: &[ToneSlice]) -> Option<Modulation> {
    let heard = || {
        slices
            .iter()
            .filter(|slice| slice.signal().is_some())
            .map(ToneSlice::modulation)
    };

    Some(Modulation {
        deviation_hz: median(heard().map(|m| m.deviation_hz))?,
        emphasis: median(heard().map(|m| m.emphasis))?,
    })
}

fn signal_report(slices: &[ToneSlice]) -> Option<SignalReport> {
    let signals = || slices.iter().filter_map(ToneSlice::signal);
    Some(SignalReport {
        deviation_hz: usual_modulation(slices)?.deviation_hz.into(),
        cnr_db: 10.0
            * f64::from(mean(
                signals().map(|signal| 10f32.powf(signal.cnr_db / 10.0)),
            ))
            .log10(),
        frequency_error_hz: median(signals().map(|signal| signal.offset_hz))?.into(),
    })
}
