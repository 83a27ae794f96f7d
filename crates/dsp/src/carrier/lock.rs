//! An alpha-beta tracker of the carrier's frequency, and the choice between rival carriers.
//!
//! f += α e and drift += β e / Δt, for an error e. The loop is critically damped: its double pole
//! lies at θ = exp(-2π B Δt) for a bandwidth B, which gives α = 1 - θ² and β = (1 - θ)².

use std::f64::consts::TAU;

use super::pulses::PulsedCarrier;
use super::survey::{Candidate, Kind, SIGNAL_REACH_HZ, Survey};
use crate::tuned::carrier::*;

/// What else there is to hear.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Company {
    /// Nothing but what looks like SSTV.
    Alone,
    Shared,
    /// So much in the channel that only the sync pulses show the carrier, and this CNR.
    Drowned(f32),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Lock {
    pub hz: f64,
    pub drift_hz_per_s: f64,
    /// As last heard.
    pub heard: Candidate,
    pub company: Company,
    /// Whether the spectrum shows nothing else.
    pub is_sole: bool,
    /// Whether its pulses have been beyond doubt.
    is_sure: bool,
    pub unheard_s: f64,
    like_sstv_ago_s: f64,
    pulses_ago_s: f64,
    one_tone_ago_s: f64,
    age_s: f64,
}

impl Lock {
    fn on(heard: Candidate) -> Self {
        let is_like_sstv = heard.kind == Kind::LikeSstv;
        Self {
            hz: heard.hz,
            drift_hz_per_s: 0.0,
            heard,
            company: Company::Shared,
            is_sole: false,
            is_sure: false,
            unheard_s: 0.0,
            like_sstv_ago_s: if is_like_sstv { 0.0 } else { f64::INFINITY },
            pulses_ago_s: f64::INFINITY,
            one_tone_ago_s: f64::INFINITY,
            age_s: 0.0,
        }
    }

    pub(super) fn has_pulses(&self) -> bool {
        self.pulses_ago_s < PULSE_LOYALTY_S
    }

    pub(super) fn has_sure_pulses(&self) -> bool {
        self.is_sure && self.has_pulses()
    }

    pub(super) fn is_sstv(&self) -> bool {
        self.has_sure_pulses() || self.company == Company::Alone
    }

    /// For a drowned lock. An interferer that crosses its carrier makes the spectrum look clean, but too strong.
    pub(super) fn lasts_beside(&self, shown: Option<Self>) -> bool {
        let is_cleared = |shown: Self| {
            shown.company == Company::Alone
                && matches!(self.company, Company::Drowned(cnr) if cnr > GHOST_SHARE * shown.heard.cnr)
        };
        self.has_pulses() && !shown.is_some_and(is_cleared)
    }

    pub(super) fn is_settled(&self) -> bool {
        self.is_sstv() && (self.heard.significance > PROMPT_SIGNIFICANCE || self.age_s >= LOYALTY_S)
    }

    /// The lock `step_s` later, given what the spectrum then shows.
    pub(super) fn next(lock: Option<Self>, survey: &Survey, step_s: f64) -> Option<Self> {
        let mut lock = match lock.filter(|lock| lock.heard.kind != Kind::Bare) {
            Some(lock) => lock.coasted(step_s).continued(survey, step_s)?,
            None => Self::on(survey.best()?),
        };
        let was_like_sstv = lock.like_sstv_ago_s < LOYALTY_S + lock.unheard_s;
        lock.is_sole = survey.holds_only(lock.hz, lock.heard.cnr);
        lock.company = if was_like_sstv && lock.is_sole {
            Company::Alone
        } else {
            Company::Shared
        };
        Some(lock)
    }

    /// Takes note of a train of pulses. Returns a lock on it if the spectrum does not show its carrier.
    pub(super) fn meet(
        &mut self,
        pulsed: PulsedCarrier,
        survey: &Survey,
        was_drowned: bool,
        tried_hz: impl Fn() -> Option<f64>,
    ) -> Option<Self> {
        let (cnr, all) = (
            pulsed.power / survey.channel_noise(),
            survey.cnr_about(pulsed.hz),
        );
        if cnr < LEAST_PULSED_SHARE * all {
            return None;
        }
        let distance_hz = (pulsed.hz - self.hz).abs();
        // Hum and steps smear a picture's own pulses, and its tones make faint likenesses of them.
        let is_sure = pulsed.is_sure();
        let looks_right = self.like_sstv_ago_s < LOYALTY_S && self.heard.cnr > MIRRORED_SHARE * all;
        let may_be_own = match distance_hz {
            ..FINE_TRACK_REACH_HZ if !is_sure => true,
            LOCK_REACH_HZ.. if is_sure && cnr < GHOST_SHARE * self.heard.cnr => false,
            _ => distance_hz < SIGNAL_REACH_HZ && looks_right,
        };
        let found = Self {
            drift_hz_per_s: pulsed.drift_hz_per_s,
            pulses_ago_s: 0.0,
            is_sure: true,
            age_s: LOYALTY_S,
            ..Self::on(survey.sstv_at(pulsed.hz))
        };
        let is_drowned =
            cnr < DROWNED_SHARE * all || (LOCK_REACH_HZ..SIGNAL_REACH_HZ).contains(&distance_hz);
        let is_challenged =
            (was_drowned || !may_be_own) && (is_drowned || distance_hz > LOCK_REACH_HZ);
        let is_due =
            is_challenged && distance_hz < SIGNAL_REACH_HZ && self.one_tone_ago_s > LOYALTY_S / 2.0;
        // A weak carrier whose pulses stand where the lock does loses nothing by being held to them.
        let is_confirmed = is_sure
            && (was_drowned || (distance_hz < PINNED_HZ.into() && pulsed.stands_still()))
            && all < MOST_PINNED_CNR;
        if let Some(hz) = (is_due && !is_confirmed).then(tried_hz).flatten() {
            if distance_hz > LEAST_MISTUNING_HZ && (hz - pulsed.hz).abs() < (hz - self.hz).abs() {
                *self = found;
            }
            self.one_tone_ago_s = 0.0;
        }
        if is_challenged && (is_confirmed || self.one_tone_ago_s > LOYALTY_S) {
            if is_drowned {
                let company = Company::Drowned(cnr);
                return Some(Self { company, ..found });
            }
            *self = found;
        }
        (self.pulses_ago_s, self.is_sure) = (0.0, self.is_sure || is_sure);
        None
    }

    pub(super) fn coasted(mut self, step_s: f64) -> Self {
        if self.unheard_s > COASTING_S {
            self.drift_hz_per_s = 0.0;
        }
        self.hz += self.drift_hz_per_s * step_s;
        self.unheard_s += step_s;
        self.like_sstv_ago_s += step_s;
        self.is_sure = self.has_sure_pulses();
        self.pulses_ago_s += step_s;
        self.one_tone_ago_s += step_s;
        self
    }

    fn continued(mut self, survey: &Survey, step_s: f64) -> Option<Self> {
        let own = survey.near(self.hz, LOCK_REACH_HZ + WANDER_HZ_PER_S * self.unheard_s);
        if let Some(own) = own {
            self.follow(own, step_s);
        }
        let is_same = |rival: &Candidate| (rival.hz - self.hz).abs() < FINE_TRACK_REACH_HZ;
        match survey
            .best()
            .filter(|rival| !self.has_pulses() || is_same(rival))
        {
            Some(rival) if self.yields_to(&rival, own.as_ref()) => Some(Self {
                pulses_ago_s: self.pulses_ago_s,
                is_sure: self.is_sure,
                one_tone_ago_s: self.one_tone_ago_s,
                ..Self::on(rival)
            }),
            _ => (self.unheard_s < HOLD_S).then_some(self),
        }
    }

    fn follow(&mut self, own: Candidate, step_s: f64) {
        self.age_s += step_s;
        let bandwidth_hz = f64::from(own.significance / ONE_HERTZ_SIGNIFICANCE).powi(2);
        let bandwidth_hz = bandwidth_hz.clamp(LOCK_BANDWIDTH_HZ.start, LOCK_BANDWIDTH_HZ.end);
        let (pole, error_hz) = ((-TAU * bandwidth_hz * step_s).exp(), own.hz - self.hz);
        // A young lock is the mean of what it has heard.
        self.hz += error_hz * (1.0 - pole * pole).max(step_s / (step_s + self.age_s));
        let drift = self.drift_hz_per_s + (1.0 - pole).powi(2) * error_hz / step_s;
        self.drift_hz_per_s = drift.clamp(-FASTEST_DRIFT_HZ_PER_S, FASTEST_DRIFT_HZ_PER_S);
        (self.heard, self.unheard_s) = (own, 0.0);
        if own.kind == Kind::LikeSstv {
            self.like_sstv_ago_s = 0.0;
        }
    }

    fn yields_to(&self, rival: &Candidate, own: Option<&Candidate>) -> bool {
        let (is_like_sstv, is_free) = (
            rival.kind == Kind::LikeSstv,
            self.like_sstv_ago_s > LOYALTY_S,
        );
        let Some(own) = own else {
            return is_like_sstv || self.like_sstv_ago_s > HOLD_S;
        };
        let is_stronger = rival.significance > RIVAL_RATIO * own.significance;
        match (rival.hz - self.hz).abs() {
            ..LOCK_REACH_HZ => false,
            // The same signal, on one of whose sidebands the lock sits.
            ..SIGNAL_REACH_HZ => is_stronger && (is_like_sstv || is_free),
            _ => is_free && (is_like_sstv || is_stronger),
        }
    }
}
