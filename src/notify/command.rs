//! Delivers a message by running the user's program.

use std::time::Duration;

use super::message::{Delivered, Message, Undelivered};
use super::process;

pub(super) const TIME_LIMIT: Duration = Duration::from_secs(60);
/// `EX_TEMPFAIL`. Other failures are not repeated, as the program may have done half its work.
const TRY_AGAIN: i32 = 75;

pub(super) fn deliver(
    words: &[String],
    message: &Message,
    time_limit: Duration,
) -> Result<Delivered, Undelivered> {
    let json = message.to_json();
    let path = message.picture_path().map(|path| path.as_os_str());
    let subject = message.picture.as_ref().or(message.campaign.as_ref());
    let satellite = subject.map_or("", |picture| &picture.satellite);
    let problem = json["problem"]["kind"].as_str().unwrap_or("");
    let variables = [
        ("SSTVD_EVENT", message.event.id().as_ref()),
        ("SSTVD_TITLE", message.title.as_ref()),
        ("SSTVD_MESSAGE", message.text.as_ref()),
        ("SSTVD_PICTURE", path.unwrap_or_default()),
        ("SSTVD_SATELLITE", satellite.as_ref()),
        ("SSTVD_PROBLEM", problem.as_ref()),
    ];
    let outcome = process::run(words, &variables, format!("{json}\n"), time_limit);
    match outcome.status.and_then(|status| status.code()) {
        Some(0) => Ok(Delivered {
            answer: outcome.describe(),
            is_notable: !outcome.last_words.is_empty(),
        }),
        Some(TRY_AGAIN) => Err(Undelivered::for_now(outcome.describe(), Duration::ZERO)),
        _ => Err(Undelivered::for_good(outcome.describe())),
    }
}
