//! One opening of a receiver, on a thread of its own, because a driver may block for ever.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender, TryRecvError};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::Receiver;
use super::supervisor::Report;
use dsp::Samples;

/// When the queue is full the receiver overruns, which the time line then accounts for.
const QUEUED_REPORTS: usize = 64;
/// A thread that is stuck in a driver cannot be ended, so only this many are risked.
const MOST_THREADS: usize = 8;
/// How long a new session waits for the last one to let go of the receiver.
const HANDOVER: Duration = Duration::from_secs(2);

/// Opens the receiver at a centre frequency; with `true`, after resetting it.
pub(super) type Open = Arc<dyn Fn(f64, bool) -> Result<Box<dyn Receiver>> + Send + Sync>;

/// Counts the threads that are at work on one receiver.
#[derive(Clone, Default)]
pub(super) struct Threads(Arc<()>);

impl Threads {
    /// The count outlives the streams, as a stuck thread does.
    pub fn of(receiver: &str) -> Self {
        static ALL: Mutex<BTreeMap<String, Threads>> = Mutex::new(BTreeMap::new());
        let mut all = ALL.lock().unwrap_or_else(PoisonError::into_inner);
        all.entry(receiver.to_owned()).or_default().clone()
    }
}

pub(super) struct Session {
    reports: mpsc::Receiver<(Report, Instant)>,
    tunings: mpsc::Sender<f64>,
    ended: Ended,
}

/// Tells when a session's thread has let go of the receiver.
pub(super) struct Ended(mpsc::Receiver<Infallible>);

impl Ended {
    pub fn wait(self, timeout: Duration) {
        _ = self.0.recv_timeout(timeout);
    }
}

impl Session {
    pub fn start(
        open: &Open,
        centre_hz: f64,
        bias_tee: bool,
        reset: bool,
        previous: Option<Ended>,
        threads: &Threads,
    ) -> Result<Self> {
        anyhow::ensure!(
            Arc::strong_count(&threads.0) <= MOST_THREADS,
            "the receiver's driver hangs; plug the receiver in again, or restart sstvd"
        );
        let (reporter, reports) = mpsc::sync_channel(QUEUED_REPORTS);
        let (tunings, tuner) = mpsc::channel();
        let (running, ended) = mpsc::channel();
        let (open, counted) = (open.clone(), threads.clone());
        let work = move || {
            let _until_the_end = (running, counted);
            if let Some(previous) = previous {
                previous.wait(HANDOVER);
            }
            let outcome = open(centre_hz, reset).and_then(|receiver| {
                let mut receiver = Powered(receiver, bias_tee);
                // Also to switch off what another program has left on.
                receiver.0.set_bias_tee(bias_tee)?;
                relay(&mut *receiver.0, centre_hz, &tuner, &reporter)
            });
            if let Err(error) = outcome {
                _ = reporter.send((Report::Failed(format!("{error:#}")), Instant::now()));
            }
        };
        thread::Builder::new().name("receiver".into()).spawn(work)?;
        Ok(Self {
            reports,
            tunings,
            ended: Ended(ended),
        })
    }

    pub fn next(&self, timeout: Duration) -> Option<(Report, Instant)> {
        match self.reports.recv_timeout(timeout) {
            Ok(report) => Some(report),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => {
                let cause = "the receiver's driver crashed".to_owned();
                Some((Report::Failed(cause), Instant::now()))
            }
        }
    }

    pub fn tune(&self, centre_hz: f64) {
        // If the thread has ended, the next one opens at the new frequency.
        _ = self.tunings.send(centre_hz);
    }

    pub fn close(self) -> Ended {
        self.ended
    }
}

/// A receiver, and whether its bias tee is on. Closing it would leave that so.
struct Powered(Box<dyn Receiver>, bool);

impl Drop for Powered {
    fn drop(&mut self) {
        if self.1
            && let Err(error) = self.0.set_bias_tee(false)
        {
            tracing::debug!("cannot switch the bias tee off: {error:#}");
        }
    }
}

/// Returns when the session is closed or the receiver fails.
fn relay(
    receiver: &mut dyn Receiver,
    mut centre_hz: f64,
    tuner: &mpsc::Receiver<f64>,
    reporter: &SyncSender<(Report, Instant)>,
) -> Result<()> {
    let report = |report| _ = reporter.send((report, Instant::now()));
    report(Report::Opened {
        patience_s: receiver.patience_s(),
    });
    report(Report::TuningDoubt(receiver.tuning_doubt(centre_hz)));
    let mut stale = receiver.stale_samples();
    let mut has_rate = false;
    loop {
        match tuner.try_recv() {
            Ok(new_hz) if receiver.needs_reopening(new_hz) => {
                report(Report::Reopening);
                return Ok(());
            }
            Ok(new_hz) => {
                receiver.tune(new_hz)?;
                report(Report::TuningDoubt(receiver.tuning_doubt(new_hz)));
                (centre_hz, stale) = (new_hz, receiver.stale_samples());
                continue;
            }
            Err(TryRecvError::Disconnected) => return Ok(()),
            Err(TryRecvError::Empty) => {}
        }
        let Some(mut samples) = receiver.read()? else {
            continue;
        };
        let count = samples.count();
        has_rate |= stale == 0;
        if stale > 0 {
            stale = stale.saturating_sub(count);
            samples = Samples::Gap(count);
        }
        report(if has_rate {
            Report::Samples { samples, centre_hz }
        } else {
            Report::Discarded { count }
        });
    }
}
