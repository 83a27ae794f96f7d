//! Strength by direction.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use dsp::filter::median;

use super::cell::{Cell, ring};
use super::log::Series;
use crate::config::Horizon;
use crate::station::status::{SkyCell, SkyMap};

/// A direction is blocked if it should have been heard this often, and was on a quarter of that.
const LEAST_EXPECTED_PASSES: f64 = 5.0;
const MOST_BLOCKED_SHARE: f64 = 0.25;
const POINTS: [&str; 8] = [
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
];

pub(super) fn map(series: &[&Series], horizon: &Horizon, now: DateTime<Utc>) -> SkyMap {
    let mut visits = BTreeMap::<_, Vec<&Cell>>::new();
    for series in series {
        for cell in series.recent(now).iter().flat_map(|entry| &entry.cells) {
            (visits
                .entry((&series.band, cell.elevation, cell.azimuth))
                .or_default())
            .push(cell);
        }
    }
    let summary = |((band, elevation, azimuth), cells): ((&String, u16, u16), Vec<&Cell>)| {
        let (low, high, width) = ring(elevation.into());
        SkyCell {
            band: band.clone(),
            azimuth: (azimuth.into(), f64::from(azimuth) + f64::from(width)),
            elevation: (low.into(), high.into()),
            passes: cells.len() as u32,
            heard: cells.iter().filter(|cell| cell.heard).count() as u32,
            cnr_db: median(cells.iter().filter_map(|cell| cell.cnr_db)),
        }
    };
    let cells: Vec<SkyCell> = visits.into_iter().map(summary).collect();
    SkyMap {
        blocked: blocked(&cells, horizon),
        cells,
        horizon: horizon.points_deg().to_vec(),
    }
}

/// Each cell is compared with the others at its height, since a silent beacon is silent in all.
fn blocked(cells: &[SkyCell], horizon: &Horizon) -> Vec<String> {
    let middle = |(from, to): (f64, f64)| (from + to) / 2.0;
    let is_blocked = |cell: &&SkyCell| {
        let others = cells.iter().filter(|other| {
            other.band == cell.band && other.elevation == cell.elevation && other != cell
        });
        let (heard, passes) = others.fold((0, 0), |sum, other| {
            (sum.0 + other.heard, sum.1 + other.passes)
        });
        let expected = f64::from(cell.passes * heard) / f64::from(passes.max(1));
        expected >= LEAST_EXPECTED_PASSES
            && f64::from(cell.heard) <= MOST_BLOCKED_SHARE * expected
            && !horizon.hides(middle(cell.azimuth), middle(cell.elevation))
    };
    // By band and point of the compass, the highest such cell.
    let mut highest = BTreeMap::new();
    for cell in cells.iter().filter(is_blocked) {
        let point = (middle(cell.azimuth) / 45.0).round() as usize % POINTS.len();
        highest.insert((&cell.band, point), cell);
    }
    let sentence = |((band, point), cell): ((&String, usize), &SkyCell)| {
        format!(
            "On {band}, something seems to block the {} up to {:.0}°. The satellite was heard there \
             on {} of {} passes.",
            POINTS[point], cell.elevation.1, cell.heard, cell.passes
        )
    };
    highest.into_iter().map(sentence).collect()
}
