//! The commands for `rotctld`.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::range::{Bearing, Range};
use crate::radio::Hamlib;

/// A rotator on a slow serial line takes its time.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Rotctld {
    hamlib: Hamlib,
    range: Range,
    sent: Option<Bearing>,
}

impl Rotctld {
    pub fn connect(address: &str) -> Result<Self> {
        let mut link = Self {
            hamlib: Hamlib::connect("rotctld", address, PATIENCE)?,
            range: Range::USUAL,
            sent: None,
        };
        if let (lines, 0) = link.hamlib.ask("+\\dump_state")? {
            link.range = read_range(&lines).unwrap_or(Range::USUAL);
        }
        Ok(link)
    }

    pub fn turn(&mut self, wanted: Bearing, tolerance_deg: f64) -> Result<()> {
        let to = self.range.reach(wanted, self.sent);
        if self
            .sent
            .is_some_and(|sent| sent.separation_deg(to) < tolerance_deg)
        {
            return Ok(());
        }
        let command = format!("P {:.1} {:.1}", to.azimuth_deg, to.elevation_deg);
        let (_, code) = self.hamlib.ask(&command)?;
        ensure!(
            code == 0,
            "the rotator does not turn (Hamlib error {code}); check its power and serial cable"
        );
        self.sent = Some(to);
        Ok(())
    }
}

/// Reads lines such as `Minimum Azimuth: -180.000000`.
fn read_range(lines: &[String]) -> Option<Range> {
    let value = |name: &str| {
        let text = lines.iter().find_map(|line| line.strip_prefix(name))?;
        text.trim().parse().ok().filter(|deg: &f64| deg.is_finite())
    };
    let range = Range {
        min_azimuth_deg: value("Minimum Azimuth:")?,
        max_azimuth_deg: value("Maximum Azimuth:")?,
        min_elevation_deg: value("Minimum Elevation:")?,
        max_elevation_deg: value("Maximum Elevation:")?,
    };
    (range.min_azimuth_deg < range.max_azimuth_deg).then_some(range)
}
