//! Updates the stacks and enforces the disk limits, in that order.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use anyhow::Result;
use chrono::{DateTime, TimeDelta, Utc};
use tracing::{info, warn};

use crate::archive::{self, Archive, Circumstances, Cleanup};
use crate::pipeline::Worker;
use crate::{config, stack};

pub struct Request {
    pub output: config::Output,
    pub has_new_pictures: bool,
    /// From [`ProvenTime`].
    pub now: Option<DateTime<Utc>>,
}

pub enum Done {
    Stacks,
    /// With the size of all that is left in the archive.
    Limits(Cleanup, u64),
}

pub fn spawn(
    archive: Archive,
    stop: Arc<AtomicBool>,
    report: impl Fn(Done) + Send + 'static,
) -> Result<Worker<Request>> {
    let mut stacks_are_behind = false;
    Worker::spawn("maintenance", move |request: Option<Request>, waiting| {
        let request = request?;
        stacks_are_behind |= request.has_new_pictures;
        // Stacking fails on a full disk, so it is tried again once the limits have made room.
        for _ in 0..2 {
            if waiting > 0 || stop.load(Ordering::Relaxed) {
                return None;
            }
            if request.output.stack && stacks_are_behind {
                stacks_are_behind = !update_stacks(&archive, &request.output, &stop);
                report(Done::Stacks);
            }
            let cleanup = enforce_limits(&archive, &request);
            let Ok(cleanup) = cleanup.inspect_err(|error| warn!("{error:#}")) else {
                break;
            };
            report(Done::Limits(cleanup, archive::size_bytes(archive.root())));
            if !stacks_are_behind || cleanup.deleted == 0 {
                break;
            }
        }
        super::heap::release_unused();
        None
    })
}

fn update_stacks(archive: &Archive, output: &config::Output, stop: &AtomicBool) -> bool {
    match stack::update(archive.root(), output.denoise, stop) {
        Ok(summary) => {
            (summary.written.iter()).for_each(|path| info!("stacked {}", path.display()))
        }
        Err(error) => {
            warn!("cannot update the stacks: {error:#}");
            return false;
        }
    }
    true
}

fn enforce_limits(archive: &Archive, request: &Request) -> Result<Cleanup> {
    let mut limits = request.output.limits;
    let mut circumstances = Circumstances {
        now: request.now,
        free_bytes: archive::free_bytes(archive.root()),
        unstacked: Vec::new(),
    };
    if request.output.stack && limits.delete_pictures {
        match stack::unstacked(archive.root()) {
            Ok(pictures) => circumstances.unstacked = pictures,
            Err(_) => limits.delete_pictures = false,
        }
    }
    archive.enforce(&limits, &circumstances)
}

/// How late it is at least, whatever the clock says. A clock that jumps ahead ages every file.
///
/// Orbital elements prove their date, and from there the time that sstvd has run is counted.
#[derive(Default)]
pub struct ProvenTime(Option<(DateTime<Utc>, Instant)>);

impl ProvenTime {
    /// `issued` is the latest date that the elements in hand prove.
    pub fn read(
        &mut self,
        issued: Option<DateTime<Utc>>,
        clock: DateTime<Utc>,
        now: Instant,
    ) -> Option<DateTime<Utc>> {
        let counted = self
            .0
            .map(|(time, at)| time + TimeDelta::from_std(now - at).unwrap_or_default());
        let proven = counted.max(issued)?.min(clock);
        self.0 = Some((proven, now));
        Some(proven)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::station::testing::at;

    #[test]
    fn a_clock_that_jumps_ahead_ages_nothing() {
        const DAY: i64 = 86_400;
        let (mut time, began) = (ProvenTime::default(), Instant::now());
        let mut read = |issued_day: Option<i64>, clock_day: i64, uptime_days: u64| {
            let now = began + Duration::from_secs(uptime_days * 86_400);
            time.read(
                issued_day.map(|day| at(day * DAY)),
                at(clock_day * DAY),
                now,
            )
        };
        assert_eq!(read(None, 3650, 0), None);
        assert_eq!(read(Some(0), 3650, 0), Some(at(0)));
        assert_eq!(read(Some(0), 3652, 2), Some(at(2 * DAY)));
        assert_eq!(read(Some(40), 41, 3), Some(at(40 * DAY)));
        assert_eq!(read(Some(45), 42, 4), Some(at(42 * DAY)));
    }
}
