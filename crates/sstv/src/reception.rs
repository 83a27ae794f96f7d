//! Measures a capture's pixels, searching weak lines again with the rows around them.

use super::capture::{Capture, Placement};
use super::colour::ColourRange;
use super::history::to_ms;
use super::measurements::Measurements;
use super::raster::{Raster, Span};
use super::slips::Slip;
use super::{expectations, fsk_id, header, restoration};
use crate::tuned::*;
use dsp::filter::{mean, median};
use dsp::{Modulation, Retracer, ToneSlice};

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
    pub slips: Vec<Slip>,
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
        let mut raster = Raster::new(self);
        let samples = self.sample_slices();
        let faint =
            effort == Effort::Full && self.history.is_faint(self.offset_s()..self.last_heard_s());
        let retracer = Retracer::new(usual_modulation(&samples), self.tuning.offset_hz.into());
        let retrace = |span: &mut Span, picture: &expectations::Picture| {
            let expected = picture.along(span);
            retracer.retrace(&mut span.slices, &expected, span.shortfall)
        };
        let weak = effort == Effort::Full && raster.weak_share() > LEAST_WEAK_SHARE;
        let biased = mean(samples.iter().map(|slice| f32::from(slice.is_biased())));
        let is_replaced = weak && biased > LEAST_BIASED_SHARE;
        if is_replaced {
            raster.drop_caution();
        }
        // Nothing can be expected from a biased picture, nor from a faint tone, which was drawn
        // towards the pitch of pulses to find them. So these are first searched afresh.
        let mut measurements = raster.measure(|span| {
            if is_replaced || weak && faint {
                retrace(span, &expectations::Picture::unknown());
            }
        });
        for _ in 0..usize::from(weak) + usize::from(weak && faint) {
            let picture = expectations::Picture::new(measurements);
            measurements = raster.measure(|span| retrace(span, &picture));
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
            clock_error_ppm: (raster.stretch() - 1.0) * 1e6,
            tone_offset_hz: self.tuning.offset_hz.into(),
            fsk_id: fsk_id::read(&self.history, self.last_heard_s(), self.tuning),
            signal: signal_report(&samples),
            slips: raster.slips,
            measurements,
        }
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
