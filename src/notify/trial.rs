//! A test notification, sent the way that real ones are.

use std::thread;

use chrono::Utc;

use super::delivery::deliver;
use super::message::Message;
use crate::config::Notify;
use crate::station::live::NewPicture;

/// Tries all targets at once, whatever their events, and once only. The answers are in their order,
/// and hold no secret.
pub(crate) fn send_test(targets: &[Notify], picture: NewPicture) -> Vec<Result<String, String>> {
    let message = &Message::test(picture, Utc::now());
    thread::scope(|scope| {
        let start = |notify| {
            let Notify { target, .. }: &Notify = notify;
            thread::Builder::new().spawn_scoped(scope, move || deliver(target, message))
        };
        let attempts: Vec<_> = targets.iter().map(start).collect();
        let answers = attempts.into_iter().map(|attempt| {
            let attempt = attempt.map_err(|error| format!("cannot start a thread: {error}"))?;
            match attempt.join() {
                Ok(Ok(delivered)) => Ok(delivered.answer),
                Ok(Err(undelivered)) => Err(undelivered.cause),
                Err(panic) => std::panic::resume_unwind(panic),
            }
        });
        answers.collect()
    })
}
