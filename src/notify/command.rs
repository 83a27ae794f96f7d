//! Delivers a message by running the user's program, with no shell between.

use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

use super::message::{Message, Undelivered};

pub(super) const TIME_LIMIT: Duration = Duration::from_secs(60);
/// `EX_TEMPFAIL`. Other failures are not repeated, as the program may have done half its work.
const TRY_AGAIN: i32 = 75;

pub(super) fn deliver(
    words: &[String],
    message: &Message,
    time_limit: Duration,
) -> Result<(), Undelivered> {
    let ended = start(words, message).and_then(|child| wait(child, time_limit));
    match ended.map_err(|error| Undelivered::for_good(format!("cannot run it: {error}")))? {
        Some(status) if status.success() => Ok(()),
        Some(status) if status.code() == Some(TRY_AGAIN) => {
            Err(Undelivered::for_now(status.to_string(), Duration::ZERO))
        }
        Some(status) => Err(Undelivered::for_good(status.to_string())),
        None => Err(Undelivered::for_good(format!(
            "it was stopped after {time_limit:?}"
        ))),
    }
}

fn start(words: &[String], message: &Message) -> io::Result<Child> {
    let (program, arguments) = words.split_first().ok_or(io::ErrorKind::NotFound)?;
    let (picture, json) = (message.picture.as_ref(), message.to_json());
    let line = format!("{json}\n");
    let (input, mut writer) = io::pipe()?;
    // The program is free not to read it, which must not hold up the time limit.
    thread::Builder::new().spawn(move || writer.write_all(line.as_bytes()))?;
    Command::new(program)
        .args(arguments)
        .env("SSTVD_EVENT", message.event.id())
        .env("SSTVD_TITLE", &message.title)
        .env("SSTVD_MESSAGE", &message.text)
        .env(
            "SSTVD_PICTURE",
            picture.map_or("".as_ref(), |p| p.path.as_os_str()),
        )
        .env("SSTVD_SATELLITE", picture.map_or("", |p| &p.satellite))
        .env(
            "SSTVD_PROBLEM",
            json["problem"]["kind"].as_str().unwrap_or(""),
        )
        // The program must not be able to speak to systemd in the daemon's name.
        .env_remove("NOTIFY_SOCKET")
        .stdin(input)
        .stdout(Stdio::null())
        .process_group(0)
        .spawn()
}

/// `None` if the time ran out, which ends the program and all that it started.
fn wait(mut child: Child, time_limit: Duration) -> io::Result<Option<ExitStatus>> {
    let started = Instant::now();
    while started.elapsed() < time_limit {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        thread::sleep(Duration::from_millis(50));
    }
    let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
    // It may have left its group.
    child.kill()?;
    child.wait().map(|_| None)
}
