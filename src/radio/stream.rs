//! A receiver's samples on an unbroken time line, whatever happens to the receiver.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::session::{Ended, Open, Session, Threads};
use super::supervisor::{Action, Block, Health, Report, Supervisor};
use super::{Settings, Source};

const TICK: Duration = Duration::from_millis(200);
/// A driver that takes longer to close is left behind.
const LONGEST_CLOSING: Duration = Duration::from_secs(2);

/// Supervision happens inside [`Stream::recv`], so one thread should keep calling it.
///
/// Its frequencies are the real ones, from before any converter.
pub(crate) struct Stream {
    open: Open,
    settings: Settings,
    threads: Threads,
    started: Instant,
    supervisor: Supervisor,
    session: Option<Session>,
    previous: Option<Ended>,
}

impl Stream {
    /// Neither blocks nor fails: a missing receiver shows in [`Stream::health`], and is retried.
    pub fn start(source: &Source, settings: Settings, centre_hz: f64) -> Self {
        let (threads, source) = (Threads::of(&source.key()), source.clone());
        let open = move |tuned_hz, reset| super::open(&source, &settings, tuned_hz, reset);
        Self::new(Arc::new(open), threads, settings, centre_hz)
    }

    pub(super) fn new(open: Open, threads: Threads, settings: Settings, centre_hz: f64) -> Self {
        let mut stream = Self {
            open,
            settings,
            threads,
            started: Instant::now(),
            supervisor: Supervisor::new(settings.sample_rate_hz, settings.tuned_hz(centre_hz)),
            session: None,
            previous: None,
        };
        stream.tick();
        stream
    }

    /// The time of sample 0.
    pub fn started(&self) -> Instant {
        self.started
    }

    /// What to add to a time that is counted in samples. It grows by seconds a day.
    pub fn drift_s(&self) -> f64 {
        self.supervisor.drift_s()
    }

    /// The next block. Around a fault some seconds may pass without one.
    pub fn recv(&mut self, timeout: Duration) -> Option<Block> {
        let began = Instant::now();
        loop {
            if let Some(block) = self.pop() {
                return Some(block);
            }
            let has_report = self.take_report(timeout.saturating_sub(began.elapsed()).min(TICK));
            self.tick();
            if !has_report && began.elapsed() >= timeout {
                return self.pop();
            }
        }
    }

    /// Tunes without reopening. [`Block::Retuned`] marks the place in the stream.
    pub fn retune(&mut self, centre_hz: f64) {
        let tuned_hz = self.settings.tuned_hz(centre_hz);
        self.supervisor.retune(tuned_hz);
        if let Some(session) = &self.session {
            session.tune(tuned_hz);
        }
    }

    pub fn health(&self) -> Health {
        self.supervisor.health().clone()
    }

    /// Closes the receiver, and returns what was still held back.
    pub fn finish(mut self) -> Vec<Block> {
        self.supervisor.flush();
        std::iter::from_fn(|| self.pop()).collect()
    }

    fn pop(&mut self) -> Option<Block> {
        let mut block = self.supervisor.pop()?;
        if let Block::Retuned { centre_hz } = &mut block {
            *centre_hz += self.settings.converter_offset_hz;
        }
        Some(block)
    }

    fn take_report(&mut self, wait: Duration) -> bool {
        let Some(session) = &self.session else {
            thread::sleep(wait);
            return false;
        };
        let Some((report, at)) = session.next(wait) else {
            return false;
        };
        self.supervisor.report(report, self.seconds(at));
        true
    }

    fn tick(&mut self) {
        let now_s = self.seconds(Instant::now());
        match self.supervisor.tick(now_s) {
            Some(Action::Open { reset }) => {
                let (centre_hz, previous) = (self.supervisor.centre_hz(), self.previous.take());
                match Session::start(
                    &self.open,
                    centre_hz,
                    self.settings.bias_tee,
                    reset,
                    previous,
                    &self.threads,
                ) {
                    Ok(session) => self.session = Some(session),
                    Err(error) => self
                        .supervisor
                        .report(Report::Failed(error.to_string()), now_s),
                }
            }
            Some(Action::Close) => self.previous = self.session.take().map(Session::close),
            None => {}
        }
    }

    fn seconds(&self, at: Instant) -> f64 {
        at.duration_since(self.started).as_secs_f64()
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        let closing = self.session.take().map(Session::close);
        if let Some(ended) = closing.or(self.previous.take()) {
            ended.wait(LONGEST_CLOSING);
        }
    }
}
