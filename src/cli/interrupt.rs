//! Ctrl-C, SIGTERM and a closed terminal end the input, so that the picture so far is still saved
//! and the receiver is closed.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;

use tokio::signal::unix::{SignalKind, signal};

use blocks::Feed;

#[derive(Clone, Default)]
pub(super) struct Interrupt(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    is_raised: bool,
    is_deferred: bool,
    feed: Option<Feed>,
}

/// While this lives, a signal does not end the process.
pub(super) struct Listening<'a>(&'a Interrupt);

impl Interrupt {
    pub fn watch() -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_io()
            .build()?;
        let (mut interrupt, mut terminate, mut hangup) = {
            let _context = runtime.enter();
            (
                signal(SignalKind::interrupt())?,
                signal(SignalKind::terminate())?,
                (!is_hangup_ignored())
                    .then(|| signal(SignalKind::hangup()))
                    .transpose()?,
            )
        };
        let watched = Self::default();
        let raised = watched.clone();
        thread::Builder::new()
            .name("signals".into())
            .spawn(move || {
                runtime.block_on(async {
                    loop {
                        tokio::select! {
                            _ = interrupt.recv() => raised.raise(),
                            _ = terminate.recv() => raised.raise(),
                            Some(()) = async { hangup.as_mut()?.recv().await } => raised.raise(),
                        }
                    }
                })
            })?;
        Ok(watched)
    }

    pub fn closes(&self, feed: &Feed) -> Listening<'_> {
        self.state().feed = Some(feed.clone());
        self.defer()
    }

    /// The caller has to watch [`Self::is_raised`].
    pub fn defer(&self) -> Listening<'_> {
        self.state().is_deferred = true;
        Listening(self)
    }

    pub fn is_raised(&self) -> bool {
        self.state().is_raised
    }

    fn raise(&self) {
        let mut state = self.state();
        match &state.feed {
            // `timeout` and some shells send the signal twice, so a second one must do no harm.
            Some(feed) => feed.close(),
            None if state.is_raised || state.is_deferred => {}
            // There is nothing to lose.
            None => std::process::exit(1),
        }
        state.is_raised = true;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// As `nohup` arranges, which a handler would undo. SIGHUP is the lowest bit of the mask.
fn is_hangup_ignored() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|digits| u128::from_str_radix(digits.trim(), 16).ok());
    mask.is_none_or(|mask| mask & 1 == 1)
}

impl Drop for Listening<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state();
        (state.feed, state.is_deferred) = (None, false);
    }
}
