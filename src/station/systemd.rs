//! Tells systemd how the daemon is. Without systemd all of this does nothing.

use std::time::{Duration, Instant};

use sd_notify::NotifyState;

pub struct Systemd {
    /// How often the watchdog is fed, if there is one.
    pub feeding_interval: Option<Duration>,
    last_fed: Option<Instant>,
    status: String,
}

impl Systemd {
    pub fn new() -> Self {
        Self {
            feeding_interval: sd_notify::watchdog_enabled().map(|limit| limit / 4),
            last_fed: None,
            status: String::new(),
        }
    }

    pub fn ready(&self) {
        tell(&[NotifyState::Ready]);
    }

    pub fn reloading(&self) {
        let time = NotifyState::monotonic_usec_now().ok();
        tell(
            &[NotifyState::Reloading]
                .into_iter()
                .chain(time)
                .collect::<Vec<_>>(),
        );
    }

    pub fn stopping(&self) {
        tell(&[NotifyState::Stopping]);
    }

    pub fn show(&mut self, status: &str) {
        // A line break would start another order to systemd.
        let status = status.replace(char::is_control, " ");
        if status != self.status {
            tell(&[NotifyState::Status(&status)]);
            self.status = status;
        }
    }

    pub fn feed_watchdog(&mut self) {
        let is_due = |interval| self.last_fed.is_none_or(|fed| fed.elapsed() >= interval);
        if self.feeding_interval.is_some_and(is_due) {
            tell(&[NotifyState::Watchdog]);
            self.last_fed = Some(Instant::now());
        }
    }
}

fn tell(state: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(state) {
        tracing::debug!("cannot reach systemd: {error}");
    }
}
