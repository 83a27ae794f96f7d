//! Tells SSTV from voice and packets by the signal's autocorrelation, the transform of its spectrum.
//!
//! FM by a tone of frequency f and index β has R(τ) = J₀(2β sin πfτ), which falls off and is back
//! at 1 after a period. Voice does not come back at SSTV's periods. Packets do, but do not last.

use std::array::from_fn;
use std::collections::VecDeque;
use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use super::detection::{CHANNEL_HZ, Detection, detect};
use super::periodogram::Spectrum;
use crate::filter::mean;

/// Three seconds.
const ROWS: usize = 6;
/// The periods of the picture tones, from 2300 Hz down to 1500 Hz.
const PERIODS_S: [f64; 6] = [435e-6, 475e-6, 520e-6, 565e-6, 615e-6, 665e-6];
/// Of R(τ) - R(τ/2), as a share of the signal's power.
const LEAST_RECOVERY: f32 = 0.2;
const LEAST_SIGMAS: f32 = 2.5;
/// Of the mean power, what each row must have, give or take its noise. A fade leaves this much.
const LEAST_ROW_SHARE: f32 = 0.05;
/// One row's noise hides the silence around a weak packet. That of three rows does not.
const LEAST_WEAKER_HALF_SHARE: f32 = 0.33;

#[derive(Default)]
pub(super) struct Periodicity {
    /// The latest spectra, with their Doppler taken out.
    rows: VecDeque<Spectrum>,
}

impl Periodicity {
    /// Whether the latest rows hold something like SSTV within `search_hz`.
    pub fn add(
        &mut self,
        row: &Spectrum,
        doppler_hz: f64,
        search_hz: &RangeInclusive<f64>,
    ) -> bool {
        if self.rows.len() == ROWS {
            self.rows.pop_front();
        }
        self.rows.push_back(Spectrum {
            first_hz: row.first_hz - doppler_hz,
            ..row.clone()
        });
        if self.rows.len() < ROWS {
            return false;
        }
        let mean = self.mean();
        let mut signals = detect(&mean)
            .into_iter()
            .filter(|signal| search_hz.contains(&signal.hz));
        signals.any(|signal| {
            let least = LEAST_RECOVERY * signal.cnr + LEAST_SIGMAS * mean.cnr_scatter(CHANNEL_HZ);
            self.lasts(&signal)
                && PERIODS_S
                    .iter()
                    .any(|&period_s| recovery(&mean, signal.hz, period_s) > least)
        })
    }

    fn lasts(&self, signal: &Detection) -> bool {
        let mut cnrs: [f32; ROWS] = from_fn(|row| self.rows[row].cnr(signal.hz, CHANNEL_HZ));
        cnrs.sort_by(f32::total_cmp);
        let scatter = self.rows[0].cnr_scatter(CHANNEL_HZ);
        cnrs[0] > LEAST_ROW_SHARE * signal.cnr - 2.0 * scatter
            && mean(cnrs.into_iter().take(ROWS / 2)) > LEAST_WEAKER_HALF_SHARE * signal.cnr
    }

    fn mean(&self) -> Spectrum {
        let middle = &self.rows[ROWS / 2];
        let mut excess = vec![0.0; middle.excess.len()];
        for row in &self.rows {
            let shift = ((middle.first_hz - row.first_hz) / row.bin_hz).round() as isize;
            let sums = excess.iter_mut().skip(shift.min(0).unsigned_abs());
            for (sum, value) in sums.zip(row.excess.iter().skip(shift.max(0) as usize)) {
                *sum += value / ROWS as f32;
            }
        }
        Spectrum {
            excess,
            frames: ROWS * middle.frames,
            ..*middle
        }
    }
}

/// R(τ) - R(τ/2), over the noise in 15 kHz.
fn recovery(spectrum: &Spectrum, carrier_hz: f64, period_s: f64) -> f32 {
    let bins = spectrum.between(carrier_hz - CHANNEL_HZ, carrier_hz + CHANNEL_HZ);
    let term = |(hz, excess): (f64, f32)| {
        let half = ((TAU * (hz - carrier_hz) * period_s / 2.0) as f32).cos();
        excess * (2.0 * half * half - 1.0 - half)
    };
    bins.map(term).sum::<f32>() * (spectrum.bin_hz / (2.0 * CHANNEL_HZ)) as f32
}
