//! How far elements can still be trusted.

use std::fmt;

use chrono::{DateTime, Utc};

use orbit::Elements;

/// Up to this age no other source is asked for better ones.
pub(super) const FRESH_DAYS: i64 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Staleness {
    Ageing,
    Stale,
    Useless,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct AgeWarning {
    pub level: Staleness,
    /// Negative if the elements lie in the future.
    pub days: f64,
}

pub(crate) fn age_warning(elements: &Elements, now: DateTime<Utc>) -> Option<AgeWarning> {
    let days = (now - elements.epoch()).as_seconds_f64() / 86_400.0;
    let level = match days.abs() {
        ..5.0 => return None,
        ..14.0 => Staleness::Ageing,
        ..30.0 => Staleness::Stale,
        _ => Staleness::Useless,
    };
    Some(AgeWarning { level, days })
}

pub(crate) fn is_fresh(elements: &Elements, time: DateTime<Utc>) -> bool {
    (time - elements.epoch()).num_days().abs() < FRESH_DAYS
}

impl fmt::Display for AgeWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let days = self.days.abs().floor();
        if self.days < 0.0 {
            return write!(
                f,
                "the elements are dated {days} days ahead, so they or the clock may be wrong"
            );
        }
        let effect = match self.level {
            Staleness::Ageing => "passes may be some seconds off",
            Staleness::Stale => "passes may be minutes off and pictures lost",
            Staleness::Useless => "passes are probably being missed",
        };
        write!(f, "the elements are {days} days old, so {effect}")
    }
}
