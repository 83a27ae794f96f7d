//! Tells the user of pictures, campaigns and trouble, and the user's programs of passes.

mod command;
mod delivery;
mod message;
pub(crate) mod pass_commands;
pub(crate) mod process;
mod request;
mod secrets;
mod telegram;
#[cfg(test)]
mod tests;
mod trial;
mod webhook;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use chrono::Utc;
use tokio::sync::broadcast::error::RecvError;
use tokio::task::JoinHandle;

use self::delivery::{DeliveryQueue, RETRY_WAITS};
use self::message::{Event, Message};
pub(crate) use self::trial::send_test;
use crate::config::Notify;
use crate::station::{Live, Notice};

/// How long messages still waiting may hold up the daemon's exit.
const LAST_CHANCE: Duration = Duration::from_secs(3);

/// Passes the station's notices on to the `[[notify]]` targets.
pub(crate) struct Notifier {
    targets: Targets,
    forwarding: JoinHandle<()>,
}

/// Needs a tokio runtime, but does nothing on it that can wait.
pub(crate) fn spawn(config: &[Notify], live: &Live) -> Notifier {
    let targets = Targets::default();
    targets.set(config);
    let (mut notices, recipients) = (live.notices(), targets.clone());
    let forwarding = tokio::spawn(async move {
        loop {
            match notices.recv().await {
                Ok(notice) => recipients.send(notice),
                Err(RecvError::Lagged(lost)) => tracing::warn!("{lost} notifications were lost"),
                Err(RecvError::Closed) => return,
            }
        }
    });
    Notifier {
        targets,
        forwarding,
    }
}

impl Notifier {
    /// A target that stays keeps its queue.
    pub fn reconfigure(&self, config: &[Notify]) {
        self.targets.set(config);
    }

    /// Gives the last messages a moment to leave. Call it once the station has stopped.
    pub async fn finish(self) {
        let deadline = Instant::now() + LAST_CHANCE;
        let _ = tokio::time::timeout_at(deadline.into(), self.forwarding).await;
        let targets = std::mem::take(&mut *self.targets.lock());
        let _ = tokio::task::spawn_blocking(move || {
            targets.iter().for_each(|(_, queue)| queue.close());
            targets
                .iter()
                .for_each(|(_, queue)| queue.wait_until(deadline));
        })
        .await;
    }
}

#[derive(Clone, Default)]
struct Targets(Arc<Mutex<Vec<(Notify, DeliveryQueue)>>>);

impl Targets {
    fn lock(&self) -> MutexGuard<'_, Vec<(Notify, DeliveryQueue)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn set(&self, config: &[Notify]) {
        let mut targets = self.lock();
        let mut former = std::mem::take(&mut *targets);
        for notify in config {
            let queue = match former
                .iter()
                .position(|(old, _)| old.target == notify.target)
            {
                Some(index) => Ok(former.swap_remove(index).1),
                None => DeliveryQueue::start(notify.target.clone(), &RETRY_WAITS),
            };
            match queue {
                Ok(queue) => targets.push((notify.clone(), queue)),
                Err(error) => tracing::error!("cannot notify the {:?}: {error}", notify.target),
            }
        }
    }

    fn send(&self, notice: Notice) {
        let message = Arc::new(Message::new(notice, Utc::now()));
        for (notify, queue) in self.lock().iter() {
            let is_wanted = match message.event {
                Event::Picture => notify.pictures,
                Event::Trouble | Event::Recovery => notify.trouble,
                Event::Campaign => notify.campaigns,
                Event::Test => true,
            };
            if is_wanted {
                queue.send(message.clone());
            }
        }
    }
}
