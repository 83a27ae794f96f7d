//! Estimates a transmitter's deviation and pre-emphasis.
//!
//! From a strong signal, by linear regression of log deviation on log tone frequency. From a weak
//! one, by hill climbing on the trellis's likelihood.

use std::f32::consts::{PI, TAU};

use num_complex::Complex32;

use crate::filter::{mean, peak_offset};
use crate::slices::{CHANNEL_RATE_HZ, IQ_PER_SLICE, Iq, Modulation, TONE_CENTRE_HZ, TONE_RATE_HZ};
use crate::trellis::FmModel;
use crate::tuned::tone::*;
use crate::vector::sane;

const USUAL_DEVIATION_HZ: f32 = 4000.0;
/// Beyond these, a signal is either not FM voice equipment or wider than the channel.
pub const LEAST_DEVIATION_HZ: f32 = 1000.0;
pub const MOST_DEVIATION_HZ: f32 = 6500.0;

pub(super) struct ModulationEstimate {
    current: Modulation,
    /// Since the last sign that the estimate may be far off. The first of every eight looks far.
    trials: usize,
    is_idle: bool,
    least_deviation_hz: f32,
    /// Until then the other emphasis may fit better only by making up for a wrong deviation.
    is_near_peak: bool,
    /// How much better the other emphasis has fitted of late.
    case_for_other_emphasis: f32,
}

impl ModulationEstimate {
    pub(super) fn new(deviation_hz: Option<f64>) -> Self {
        let mut estimate = Self {
            current: Modulation::default(),
            trials: 0,
            is_idle: false,
            least_deviation_hz: 0.0,
            is_near_peak: false,
            case_for_other_emphasis: 0.0,
        };
        estimate.set_deviation(deviation_hz.map_or(USUAL_DEVIATION_HZ, |hz| hz as f32));
        estimate
    }

    pub(super) fn current(&self) -> Modulation {
        self.current
    }

    /// What is left of a narrow interferer passes for a small deviation.
    pub(super) fn set_drowned(&mut self, is_drowned: bool, deviation_hz: Option<f64>) {
        let usual_hz = deviation_hz.map_or(USUAL_DEVIATION_HZ, |hz| hz as f32);
        self.least_deviation_hz = f32::from(is_drowned) * LEAST_DROWNED_DEVIATION_SHARE * usual_hz;
        self.set_deviation(self.current.deviation_hz);
    }

    fn set_deviation(&mut self, hz: f32) {
        self.current.deviation_hz = sane(hz)
            .max(self.least_deviation_hz)
            .clamp(LEAST_DEVIATION_HZ, MOST_DEVIATION_HZ);
    }

    /// From a discriminator's clean tone, in radians per channel sample.
    pub(super) fn measure(&mut self, tone: &[Complex32]) {
        // Per millisecond, the logarithms of frequency over 1900 Hz and of deviation.
        let point = |run: &[Complex32]| {
            let turn: Complex32 = run.windows(2).map(|pair| pair[1] * pair[0].conj()).sum();
            let hz =
                (TONE_CENTRE_HZ + turn.arg() * TONE_RATE_HZ as f32 / TAU).clamp(1000.0, 2500.0);
            // The discriminator averages over a sample, which makes high tones look weaker.
            let half_turn = PI * hz / CHANNEL_RATE_HZ as f32;
            let amplitude =
                mean(run.iter().map(Complex32::norm_sqr)).sqrt() * half_turn / half_turn.sin();
            (
                (hz / 1900.0).ln(),
                (amplitude.max(1e-3) * CHANNEL_RATE_HZ as f32 / TAU).ln(),
            )
        };
        let points: Vec<(f32, f32)> = tone.chunks_exact(8).step_by(2).map(point).collect();
        let (pitch, deviation) = (
            mean(points.iter().map(|p| p.0)),
            mean(points.iter().map(|p| p.1)),
        );
        let spread = mean(points.iter().map(|p| (p.0 - pitch).powi(2)));
        if spread > 0.004 {
            let slope = mean(points.iter().map(|p| (p.0 - pitch) * (p.1 - deviation))) / spread;
            self.current.emphasis += 0.2 * (slope.clamp(0.0, 1.0) - self.current.emphasis);
        }
        let measured_hz = (deviation - self.current.emphasis * pitch).exp();
        self.set_deviation(0.5 * (self.current.deviation_hz + measured_hz));
    }

    /// Tries two rivals of the estimate on a weak signal; returns the best fit that it saw.
    pub(super) fn try_rivals(&mut self, iq: &[Iq], amplitudes: &[f32]) -> f32 {
        let current = self.current;
        let fit = |modulation| FmModel::new(modulation).fit(iq, amplitudes);
        let scaled = |ratio: f32| Modulation {
            deviation_hz: current.deviation_hz * ratio,
            ..current
        };
        let own = fit(current);
        // The least deviation would fit an idle carrier best, and then miss the header after it.
        // Noise hides its idleness now and then, but seldom twice running.
        let was_idle = std::mem::replace(&mut self.is_idle, is_idle(iq, amplitudes));
        if was_idle || self.is_idle {
            self.trials = 0;
            return own;
        }
        self.trials += 1;
        if own < LEAST_TELLING_FIT || self.trials % 8 == 1 {
            let (lower, higher) = (
                fit(scaled(1.0 / FAR_DEVIATION_RATIO)),
                fit(scaled(FAR_DEVIATION_RATIO)),
            );
            let best = lower.max(higher);
            let nats_per_fit = amplitudes.iter().map(|a| a * a).sum::<f32>() * IQ_PER_SLICE as f32;
            let least_gain = LEAST_FAR_GAIN.max(LEAST_FAR_GAIN_NATS / nats_per_fit);
            if best > LEAST_TELLING_FIT && best > own + least_gain {
                self.is_near_peak = false;
                self.set_deviation(
                    current.deviation_hz
                        * FAR_DEVIATION_RATIO.powf(0.7f32.copysign(higher - lower)),
                );
            }
            own.max(best)
        } else if self.trials.is_multiple_of(2) || !self.is_near_peak {
            let (lower, higher) = (
                fit(scaled(1.0 / NEAR_DEVIATION_RATIO)),
                fit(scaled(NEAR_DEVIATION_RATIO)),
            );
            let concave = 2.0 * own > lower + higher;
            let step = if concave {
                peak_offset(lower, own, higher)
            } else {
                (higher - lower).signum()
            };
            self.set_deviation(current.deviation_hz * NEAR_DEVIATION_RATIO.powf(0.35 * step));
            self.is_near_peak = own >= lower.max(higher);
            if lower.max(higher) > own + STEEP_GAIN {
                self.trials = 0;
            }
            own.max(lower).max(higher)
        } else {
            let other = current.with_other_emphasis();
            let other_fit = fit(other);
            self.case_for_other_emphasis =
                (self.case_for_other_emphasis + other_fit - own).max(-0.03);
            if self.case_for_other_emphasis > 0.03 {
                (self.current, self.case_for_other_emphasis) = (other, 0.0);
            }
            own.max(other_fit)
        }
    }
}

fn is_idle(iq: &[Iq], amplitudes: &[f32]) -> bool {
    const RUN: usize = 32;
    let line = |run: &[Complex32]| (run.iter().sum::<Complex32>() / RUN as f32).norm_sqr();
    let line_power = mean(iq.as_flattened().chunks_exact(RUN).map(line)) - 1.0 / RUN as f32;
    let fit = |deviation_hz| {
        let emphasis = 0.0;
        FmModel::new(Modulation {
            deviation_hz,
            emphasis,
        })
        .fit(iq, amplitudes)
    };
    line_power > 0.5 * mean(amplitudes.iter().map(|a| a * a)) && fit(0.0) > fit(LEAST_DEVIATION_HZ)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::CNR_BANDWIDTH_HZ;
    use crate::simulation::Noise;

    #[test]
    fn a_moment_of_faint_carrier_seldom_moves_the_deviation() {
        let amplitude = 0.05f32.sqrt();
        let mut noise = Noise::new(1, CNR_BANDWIDTH_HZ);
        let mut moves = |_: &usize| {
            let iq: Vec<Iq> = (0..100)
                .map(|_| std::array::from_fn(|_| noise.sample() + 0.5 * amplitude))
                .collect();
            let mut estimate = ModulationEstimate::new(None);
            estimate.try_rivals(&iq, &[amplitude; 100]);
            estimate.current().deviation_hz != USUAL_DEVIATION_HZ
        };
        let moved = (0..300).filter(&mut moves).count();
        assert!(moved < 50, "{moved} of 300");
    }
}
