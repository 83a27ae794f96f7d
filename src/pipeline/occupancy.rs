//! Reads the waterfall: is anything there that the carrier search passes over, such as telemetry?

use std::collections::BTreeMap;
use std::sync::Arc;

use blocks::WaterfallRow;
use dsp::filter::median;

/// Noise never gets this far above its median in a row, which averages many spectra.
const SIGNAL_ABOVE_NOISE_DB: f32 = 7.0;
/// No receiver is this quiet. Lost samples are, but for what the filters let through of them.
const SILENCE_DB: f32 = -130.0;
const CELL_HZ: f64 = 500.0;
/// A cell that is lit this often holds a transmitter on the ground, or the dongle's own whistle.
const STEADY_SHARE: f64 = 0.5;
/// A steady signal spills into this many cells on each side.
const SPILL_CELLS: i64 = 3;
/// Only after this much Doppler can the satellite be told from those.
const TELLING_DOPPLER_HZ: f64 = 4_000.0;
const LEAST_LIT_CELLS: u32 = 6;
const DRAWN_BELOW_NOISE_DB: f32 = 3.0;
const DRAWN_RANGE_DB: f32 = 30.0;

#[derive(Default)]
struct Cell {
    seen: u32,
    lit: u32,
}

/// Counts, for each frequency on the ground, how often it stood out from the noise.
#[derive(Default)]
pub struct Occupancy {
    cells: BTreeMap<i64, Cell>,
    doppler_range_hz: Option<(f64, f64)>,
}

impl Occupancy {
    /// `doppler_hz` has been removed from the row. Only `reach_hz` to each side of it is looked at.
    pub fn add(&mut self, row: &WaterfallRow, doppler_hz: f64, reach_hz: f64) {
        let threshold_db = noise_db(row) + SIGNAL_ABOVE_NOISE_DB;

        if threshold_db < SILENCE_DB + SIGNAL_ABOVE_NOISE_DB {
            return;
        }
        let bin_hz = row.width_hz / row.power_db.len() as f64;
        let mut lit_cells = BTreeMap::<i64, bool>::new();
        for (bin, &power_db) in row.power_db.iter().enumerate() {
            let offset_hz = (bin as f64 + 0.5) * bin_hz - row.width_hz / 2.0;
            if offset_hz.abs() <= reach_hz {
                let cell = ((offset_hz + doppler_hz) / CELL_HZ).round() as i64;
                *lit_cells.entry(cell).or_default() |= power_db > threshold_db;
            }
        }
        for (cell, is_lit) in lit_cells {
            let cell = self.cells.entry(cell).or_default();
            (cell.seen, cell.lit) = (cell.seen + 1, cell.lit + u32::from(is_lit));
        }
        let (low, high) = self.doppler_range_hz.unwrap_or((doppler_hz, doppler_hz));
        self.doppler_range_hz = Some((low.min(doppler_hz), high.max(doppler_hz)));
    }

    /// Whether there was a signal that may have been the satellite's.
    pub fn shows_signal(&self) -> bool {
        let can_tell = (self.doppler_range_hz).is_some_and(|(lo, hi)| hi - lo > TELLING_DOPPLER_HZ);
        let is_steady = |index: i64| {
            let mut near = self.cells.range(index - SPILL_CELLS..=index + SPILL_CELLS);
            near.any(|(_, cell)| f64::from(cell.lit) > STEADY_SHARE * f64::from(cell.seen))
        };
        let moving = (self.cells.iter()).filter(|(index, _)| !(can_tell && is_steady(**index)));
        moving.map(|(_, cell)| cell.lit).sum::<u32>() >= LEAST_LIT_CELLS
    }
}

/// The row as brightness, for the live view.
pub fn shades(row: &WaterfallRow) -> Arc<[u8]> {
    let noise_db = noise_db(row);
    if noise_db < SILENCE_DB {
        return vec![0; row.power_db.len()].into();
    }
    let black_db = noise_db - DRAWN_BELOW_NOISE_DB;
    let shade = |power_db: &f32| (255.0 * (power_db - black_db) / DRAWN_RANGE_DB) as u8;
    row.power_db.iter().map(shade).collect()
}

fn noise_db(row: &WaterfallRow) -> f32 {
    median(row.power_db.iter().copied()).unwrap_or(f32::NEG_INFINITY)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten minutes on 70 cm. `signal_hz` gives the place in the corrected row, from row and Doppler.
    fn shows_signal(signal_hz: impl Fn(u32, f64) -> Option<f64>) -> bool {
        let mut random = fastrand::Rng::with_seed(1);
        let mut occupancy = Occupancy::default();
        for index in 0..1200 {
            let doppler_hz = -10_000.0 * ((f64::from(index) - 600.0) / 150.0).tanh();
            let mut noise = || (0..16).map(|_| -(1.0 - random.f32()).ln()).sum::<f32>() / 16.0;
            let mut power: Vec<_> = (0..360).map(|_| 1e-6 * noise()).collect();
            if let Some(hz) = signal_hz(index, doppler_hz) {
                let bin = (180.0 + hz / 250.0) as usize;
                power[bin..bin + 2]
                    .iter_mut()
                    .for_each(|power| *power += 2e-5);
            }
            let row = WaterfallRow {
                time_s: f64::from(index) / 2.0,
                width_hz: 90_000.0,
                power_db: power.iter().map(|power| 10.0 * power.log10()).collect(),
            };
            occupancy.add(&row, doppler_hz, 28_000.0);
        }
        occupancy.shows_signal()
    }

    #[test]
    fn noise_and_signals_on_the_ground_are_not_the_satellite() {
        assert!(!shows_signal(|_, _| None));
        assert!(!shows_signal(|_, doppler_hz| Some(8_000.0 - doppler_hz)));
        assert!(!shows_signal(|_, doppler_hz| Some(-30_000.0 - doppler_hz)));
    }

    #[test]
    fn a_beacon_and_a_few_packets_are() {
        assert!(shows_signal(|_, _| Some(-12_000.0)));
        assert!(shows_signal(|row, _| (row % 120 == 60).then_some(3_000.0)));
    }
}
