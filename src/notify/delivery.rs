//! One target's queue and thread. A target that is slow or dead holds up no other.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::message::{Delivered, Message, Undelivered};
use super::{command, telegram, webhook};
use crate::config::NotifyTarget;

pub(super) const QUEUE_LENGTH: usize = 32;
/// The waits between attempts: long enough in all to outlast a router's restart.
pub(super) const RETRY_WAITS: [Duration; 5] = [
    Duration::from_secs(2),
    Duration::from_secs(10),
    Duration::from_secs(60),
    Duration::from_secs(300),
    Duration::from_secs(900),
];
const LONGEST_WAIT: Duration = Duration::from_secs(900);

/// Once dropped, it gives each waiting message one last attempt and ends.
pub(super) struct DeliveryQueue {
    target: NotifyTarget,
    queue: Arc<Queue>,
}

impl DeliveryQueue {
    pub fn start(target: NotifyTarget, retry_waits: &'static [Duration]) -> io::Result<Self> {
        let queue = Arc::new(Queue::default());
        let handle = Self {
            target: target.clone(),
            queue: queue.clone(),
        };
        thread::Builder::new()
            .name("notify".into())
            .spawn(move || {
                while let Some(message) = queue.next() {
                    deliver_patiently(&target, &message, retry_waits, &queue);
                }
            })?;
        Ok(handle)
    }

    /// Never waits. A full queue loses its oldest message, so that the latest state gets through.
    pub fn send(&self, message: Arc<Message>) {
        let mut state = self.queue.lock();
        if state.waiting.len() == QUEUE_LENGTH
            && let Some(lost) = state.waiting.pop_front()
        {
            let (target, title) = (&self.target, &lost.title);
            tracing::warn!("too many notifications wait for the {target:?}; dropped {title:?}");
        }
        state.waiting.push_back(message);
        self.queue.changed.notify_all();
    }

    /// Ends the waiting between retries, and then the thread.
    pub fn close(&self) {
        self.queue.lock().closed = true;
        self.queue.changed.notify_all();
    }

    /// After `close`: waits until the queue has been worked off, or the deadline.
    pub fn wait_until(&self, deadline: Instant) {
        let patience = deadline.saturating_duration_since(Instant::now());
        self.queue.wait_for(patience, |state| state.ended);
    }
}

impl Drop for DeliveryQueue {
    fn drop(&mut self) {
        self.close();
    }
}

#[derive(Default)]
struct Queue {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Arc<Message>>,
    closed: bool,
    ended: bool,
}

impl Queue {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn next(&self) -> Option<Arc<Message>> {
        let is_idle = |state: &mut State| state.waiting.is_empty() && !state.closed;
        let woken = self.changed.wait_while(self.lock(), is_idle);
        let mut state = woken.unwrap_or_else(PoisonError::into_inner);
        state.ended = state.waiting.is_empty();
        self.changed.notify_all();
        state.waiting.pop_front()
    }

    fn wait_for(&self, patience: Duration, condition: impl Fn(&State) -> bool) {
        let is_unmet = |state: &mut State| !condition(state);
        drop(
            self.changed
                .wait_timeout_while(self.lock(), patience, is_unmet),
        );
    }
}

fn deliver_patiently(target: &NotifyTarget, message: &Message, waits: &[Duration], queue: &Queue) {
    let mut waits = waits.iter();
    let title = &message.title;
    loop {
        let Undelivered { cause, retry_after } = match deliver(target, message) {
            Ok(Delivered { answer, is_notable }) => {
                if is_notable {
                    tracing::warn!("sent {title:?} to the {target:?}: {answer}");
                }
                return;
            }
            Err(undelivered) => undelivered,
        };
        let may_retry = !queue.lock().closed;
        let Some((asked, &planned)) = retry_after.zip(waits.next()).filter(|_| may_retry) else {
            tracing::warn!("gave up sending {title:?} to the {target:?}: {cause}");
            return;
        };
        let wait = planned.max(asked).min(LONGEST_WAIT);
        tracing::info!("cannot send {title:?} to the {target:?}: {cause}; again in {wait:?}");
        queue.wait_for(wait, |state| state.closed);
    }
}

pub(super) fn deliver(target: &NotifyTarget, message: &Message) -> Result<Delivered, Undelivered> {
    match target {
        NotifyTarget::Webhook {
            url,
            service,
            token,
        } => webhook::deliver(url, *service, token.as_deref(), message),
        NotifyTarget::Telegram(chat) => telegram::deliver(chat, message),
        NotifyTarget::Command(words) => command::deliver(words, message, command::TIME_LIMIT),
    }
}
