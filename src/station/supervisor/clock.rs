//! The time of day, checked against a clock that cannot be set.

use std::time::Instant;

use chrono::{DateTime, TimeDelta, Utc};

/// Less than this does no harm to Doppler correction or to a picture's time.
const LEAST_STEP: TimeDelta = TimeDelta::milliseconds(1500);

pub struct Clock {
    wall: DateTime<Utc>,
    steady: Instant,
    /// It then moves only when it is set.
    is_virtual: bool,
}

impl Clock {
    pub fn new() -> Self {
        Self {
            wall: Utc::now(),
            steady: Instant::now(),
            is_virtual: false,
        }
    }

    #[cfg(any(test, feature = "watch-soak"))]
    pub fn standing_at(wall: DateTime<Utc>) -> Self {
        Self {
            wall,
            is_virtual: true,
            ..Self::new()
        }
    }

    pub fn last(&self) -> DateTime<Utc> {
        self.wall
    }

    /// The time, and how far it has jumped since the last reading. Suspend shows as a jump.
    pub fn read(&mut self) -> (DateTime<Utc>, Option<TimeDelta>) {
        if self.is_virtual {
            return (self.wall, None);
        }
        // A thread that is held up between its two clocks would see a jump that is not there.
        let (wall, steady) = loop {
            let (steady, wall) = (Instant::now(), Utc::now());
            if steady.elapsed().as_millis() < 100 {
                break (wall, steady);
            }
        };
        let elapsed = TimeDelta::from_std(steady - self.steady).unwrap_or_default();
        let step = wall - self.wall - elapsed;
        (self.wall, self.steady) = (wall, steady);
        (wall, (step.abs() >= LEAST_STEP).then_some(step))
    }
}
