//! A flowgraph at work, on a thread of its own.

use std::ops::RangeInclusive;
use std::thread::{self, JoinHandle};

use anyhow::{Context, anyhow, ensure};

use super::blocks::Fault;
use super::{Branch, Event, Feed, Pace, build, runtime};
pub use dsp::IQ_RATES_HZ;

pub(super) const AUDIO_RATES_HZ: RangeInclusive<f64> = 8_000.0..=384_000.0;

/// Dropping a run closes its feed; it then finishes in the background.
pub struct Run {
    feed: Feed,
    thread: Option<JoinHandle<Result<(), String>>>,
}

impl Run {
    /// Each branch gets [`Event::Finished`] in the end, unless this returns an error.
    pub fn start(rate_hz: f64, pace: Pace, branches: Vec<Branch>) -> anyhow::Result<Self> {
        ensure!(!branches.is_empty(), "there is nothing to receive");
        for branch in &branches {
            check(branch, rate_hz)?;
        }
        let feed = Feed::new(rate_hz, pace);
        let source = feed.clone();
        let thread = thread::Builder::new()
            .name("flowgraph".into())
            .spawn(move || receive(&source, rate_hz, &branches))
            .context("cannot start the flowgraph's thread")?;
        let thread = Some(thread);
        Ok(Self { feed, thread })
    }

    pub fn feed(&self) -> &Feed {
        &self.feed
    }

    /// Closes the feed and waits until every event has been delivered.
    pub fn finish(self) -> anyhow::Result<()> {
        self.feed.close();
        self.wait()
    }

    /// The same, where somebody else closes the feed.
    pub fn wait(mut self) -> anyhow::Result<()> {
        match self.thread.take().map(JoinHandle::join) {
            Some(Ok(outcome)) => outcome.map_err(anyhow::Error::msg),
            _ => Err(anyhow!("the flowgraph's thread panicked")),
        }
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.feed.close();
    }
}

fn check(branch: &Branch, rate_hz: f64) -> anyhow::Result<()> {
    let (content, rates) = match branch.chain.takes_audio() {
        true => ("audio", AUDIO_RATES_HZ),
        false => ("IQ", IQ_RATES_HZ),
    };
    ensure!(
        rates.contains(&rate_hz),
        "{content} at {rate_hz} samples a second is not supported; resample it to between {} and {}",
        rates.start(),
        rates.end()
    );
    ensure!(
        branch.offset_hz.abs() < rate_hz / 2.0,
        "the signal is {:.0} Hz from the centre, and the IQ reaches only {:.0} Hz to either side",
        branch.offset_hz.abs(),
        rate_hz / 2.0
    );
    Ok(())
}

fn receive(feed: &Feed, rate_hz: f64, branches: &[Branch]) -> Result<(), String> {
    let fault = Fault::of_run();
    fault.guard("the flowgraph", || {
        runtime::configure()?;
        runtime::run(build::flowgraph(feed, rate_hz, branches, &fault)?)
    });
    // After a failure, this releases a source that is waiting for room.
    feed.close();
    let outcome = fault.outcome();
    for branch in branches {
        (branch.on_event)(Event::Finished(outcome.clone()));
    }
    outcome
}
