//! Holds the tone's variance to what the sync pulses bear out.
//!
//! A demodulator judges its noise by how the envelope wavers. But behind an audio filter a busy
//! picture makes it waver too, and clipping hides the noise from it. Sync pulses are all alike, so
//! what differs from one to the next is noise, and no picture can imitate that.

use super::capture::Capture;
use super::clock::Line;
use super::pitch::Pitch;
use crate::tuned::*;
use dsp::ToneSlice;
use dsp::filter::{mean, median, quantile};

/// What is left out at each end of a pulse, where the tones beside it still ring.
const SETTLING_S: f64 = 0.0012;
/// A pulse's pitch is read this often.
const STEP_S: f64 = 0.000_25;

pub(super) struct Calibration {
    /// By what the demodulator's variances fall short, and the most that they can be, in Hz².
    lines: Vec<(f32, f32)>,
    /// Above 1 where the worst errors are greater than in Gaussian noise, as among sparks.
    pub caution: f32,
}

impl Calibration {
    pub(super) fn new(capture: &Capture, pulse_width_s: f64) -> Self {
        let steps = ((pulse_width_s - 2.0 * SETTLING_S - 0.001) / STEP_S) as u32;
        let read = |line: &Line| {
            let pitch = Pitch::over(&capture.history, line.pulse_s - pulse_width_s..line.pulse_s);
            let times_s = (0..=steps)
                .map(|step| line.pulse_s - SETTLING_S - 0.0005 - f64::from(step) * STEP_S);
            let claimed = mean(
                times_s
                    .clone()
                    .map(|time_s| pitch.precision(time_s).recip()),
            );
            // Two windows together weigh a millisecond as a line of best fit does.
            let hz =
                |time_s| 0.5 * (pitch.mean_hz(time_s, 0.001) + pitch.mean_hz(time_s, 0.000_55));
            (line.is_timed && claimed.is_finite())
                .then(|| (times_s.map(hz).collect::<Vec<f32>>(), claimed))
        };
        let pulses: Vec<_> = capture.lines.iter().map(read).collect();
        // Two lines apart, since some modes alternate what comes before the pulse.
        let compare = |three: &[Option<(Vec<f32>, f32)>]| {
            let ((a, a_claimed), (b, b_claimed)) = (three[0].as_ref()?, three[2].as_ref()?);
            let variance = mean(a.iter().zip(b).map(|(a, b)| 0.5 * (a - b).powi(2)));
            Some((variance, 2.0 * variance / (a_claimed + b_claimed)))
        };
        let measured: Vec<Option<(f32, f32)>> = pulses.windows(3).map(compare).collect();
        let mut variances: Vec<f32> = measured.iter().flatten().map(|pulse| pulse.0).collect();
        let usual = if variances.is_empty() {
            f32::INFINITY
        } else {
            quantile(&mut variances, USUAL_PULSE_SHARE)
        };
        let near = |line: usize, reach: usize| {
            measured
                .iter()
                .skip(line.saturating_sub(reach))
                .take(2 * reach - 1)
                .flatten()
        };
        let usual_ratio =
            |line| median(near(line, SHORTFALL_REACH_LINES).map(|pulse| pulse.1)).unwrap_or(1.0);
        let of_line = |line: usize| {
            let most = near(line, BOUND_REACH_LINES).fold(usual, |most, pulse| most.max(pulse.0));
            (usual_ratio(line).max(1.0), BOUND_RATIO * most)
        };
        let excess = |(pulse, line): (&Option<(f32, f32)>, usize)| {
            Some(
                (pulse.as_ref()?.1 / usual_ratio(line).max(LEAST_USUAL_RATIO))
                    .min(MOST_PULSE_EXCESS),
            )
        };
        let skew = mean(measured.iter().zip(0..).filter_map(excess));
        Self {
            lines: (0..capture.lines.len()).map(of_line).collect(),
            caution: (skew / GAUSSIAN_SKEW).max(1.0),
        }
    }

    /// Returns the shortfall.
    pub(super) fn apply(&self, line: usize, slices: &mut [ToneSlice]) -> f32 {
        let (shortfall, most) = self.lines[line];
        slices
            .iter_mut()
            .for_each(|slice| slice.calibrate(shortfall, most));
        shortfall
    }
}
