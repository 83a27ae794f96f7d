//! An alpha-beta tracker of the carrier's frequency, and the choice between rival carriers.
//!
//! f += α e and drift += β e / Δt, for an error e. Both gains grow with the signal's significance,
//! by empirical rules.

use super::survey::{Candidate, Kind, SIGNAL_REACH_HZ, Survey};

/// A fade may last this long before its frequency is given up.
const HOLD_S: f64 = 30.0;
/// A header or a burst of noise may hide the look of SSTV for this long.
const LOYALTY_S: f64 = 3.0;
/// Faster than uncorrected Doppler on 70 cm.
const FASTEST_DRIFT_HZ_PER_S: f64 = 300.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Lock {
    pub hz: f64,
    /// As last heard.
    pub heard: Candidate,
    pub unheard_s: f64,
    drift_hz_per_s: f64,
    like_sstv_ago_s: f64,
    updates: u32,
}

impl Lock {
    fn on(candidate: Candidate) -> Self {
        Self {
            hz: candidate.hz,
            heard: candidate,
            unheard_s: 0.0,
            drift_hz_per_s: 0.0,
            like_sstv_ago_s: if candidate.kind == Kind::LikeSstv {
                0.0
            } else {
                f64::INFINITY
            },
            updates: 1,
        }
    }

    /// The lock `step_s` later, given what the spectrum then shows.
    pub(super) fn next(lock: Option<Self>, survey: &Survey, step_s: f64) -> Option<Self> {
        let Some(mut lock) = lock.filter(|lock| lock.heard.kind != Kind::Bare) else {
            return survey.best().map(Self::on);
        };
        lock.coast(step_s);
        let own = survey.near(lock.hz, 150.0 + 10.0 * lock.unheard_s);
        if let Some(own) = own {
            lock.follow(own, step_s);
        }
        match survey.best() {
            Some(rival) if lock.yields_to(&rival, own.as_ref()) => Some(Self::on(rival)),
            _ => (lock.unheard_s < HOLD_S).then_some(lock),
        }
    }

    fn coast(&mut self, step_s: f64) {
        if self.unheard_s > 2.0 {
            self.drift_hz_per_s = 0.0;
        }
        self.hz += self.drift_hz_per_s * step_s;
        self.unheard_s += step_s;
        self.like_sstv_ago_s += step_s;
    }

    fn follow(&mut self, own: Candidate, step_s: f64) {
        self.updates += 1;
        // A strong signal is followed at once, a weak one averaged over seconds.
        let strength = f64::from(own.significance / 120.0).powi(2);
        let growing = own.significance > 1.05 * self.heard.significance && self.updates < 12;
        let trust = strength.clamp(0.12, 0.9).max(1.0 / f64::from(self.updates));
        let error_hz = own.hz - self.hz;
        self.hz += error_hz * if growing { trust.max(0.6) } else { trust };
        let drift =
            self.drift_hz_per_s + 0.3 * strength.clamp(0.05, 0.9).powi(2) * error_hz / step_s;
        self.drift_hz_per_s = drift.clamp(-FASTEST_DRIFT_HZ_PER_S, FASTEST_DRIFT_HZ_PER_S);
        self.heard = own;
        self.unheard_s = 0.0;
        if own.kind == Kind::LikeSstv {
            self.like_sstv_ago_s = 0.0;
        }
    }

    fn yields_to(&self, rival: &Candidate, own: Option<&Candidate>) -> bool {
        let distance_hz = (rival.hz - self.hz).abs();
        let Some(own) = own else {
            let awaited = self.like_sstv_ago_s < HOLD_S;
            return rival.kind == Kind::LikeSstv || (!awaited && self.unheard_s > 1.0);
        };
        let stronger = rival.significance > 1.2 * own.significance;
        if distance_hz < 150.0 {
            false
        } else if distance_hz < SIGNAL_REACH_HZ {
            // The same signal, on one of whose sidebands the lock sits.
            stronger && (rival.kind == Kind::LikeSstv || self.like_sstv_ago_s > LOYALTY_S)
        } else {
            self.like_sstv_ago_s > LOYALTY_S && (rival.kind == Kind::LikeSstv || stronger)
        }
    }
}
