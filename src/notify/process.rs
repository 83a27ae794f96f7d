//! Runs the user's program, with no shell between and within a time limit.

use std::ffi::OsStr;
use std::io::{self, PipeReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use rustix::io::ioctl_fionbio;
use rustix::process::{Pid, Signal, kill_process_group};

use super::secrets::Secrets;

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// As much as a pipe holds: 16 pages, which on ARM may be of 64 kB.
const READ_BYTES: u64 = 1 << 20;
/// A program that writes faster than this has to wait, and so costs neither it nor us any CPU.
const DISCARDED_BYTES: usize = 64 << 10;
const DISCARD_INTERVAL: Duration = Duration::from_millis(200);
const KEPT_BYTES: usize = 4096;
const QUOTED_LETTERS: usize = 300;

pub(crate) struct Outcome {
    /// `None` if it did not start, or was stopped.
    pub status: Option<ExitStatus>,
    ending: String,
    /// The end of its standard error, as one line.
    pub last_words: String,
}

impl Outcome {
    pub fn is_success(&self) -> bool {
        self.status.is_some_and(|status| status.success())
    }

    pub fn describe(&self) -> String {
        match self.last_words.as_str() {
            "" => self.ending.clone(),
            words => format!("{} ({words})", self.ending),
        }
    }
}

/// `words` are the program and its arguments.
pub(crate) fn run(
    words: &[String],
    variables: &[(&str, &OsStr)],
    input: String,
    time_limit: Duration,
) -> Outcome {
    let mut errors = Vec::new();
    let ended = start(words, variables, input).and_then(|(child, pipe)| {
        let ended = wait(child, time_limit, || read_waiting(&pipe, &mut errors));
        discard_the_rest(pipe);
        ended
    });
    let ending = match &ended {
        Ok(Some(status)) => status.to_string(),
        Ok(None) => format!("it was stopped after {time_limit:?}"),
        Err(error) => format!("cannot run it: {error}"),
    };
    let line = Secrets::of_command(words).hidden_in(&String::from_utf8_lossy(&errors));
    Outcome {
        status: ended.ok().flatten(),
        ending,
        last_words: match line.char_indices().nth_back(QUOTED_LETTERS) {
            Some((cut, _)) => format!("…{}", &line[cut..]),
            None => line,
        },
    }
}

fn start(
    words: &[String],
    variables: &[(&str, &OsStr)],
    input: String,
) -> io::Result<(Child, PipeReader)> {
    let (program, arguments) = words.split_first().ok_or(io::ErrorKind::NotFound)?;
    let (stdin, mut writer) = io::pipe()?;
    // The program is free not to read it, which must not hold up the time limit.
    thread::Builder::new().spawn(move || writer.write_all(input.as_bytes()))?;
    let (errors, stderr) = io::pipe()?;
    ioctl_fionbio(&errors, true)?;
    let child = Command::new(program)
        .args(arguments)
        .envs(variables.iter().copied())
        // The program must not be able to speak to systemd in the daemon's name.
        .env_remove("NOTIFY_SOCKET")
        .stdin(stdin)
        .stdout(Stdio::null())
        .stderr(stderr)
        .process_group(0)
        .spawn()?;
    Ok((child, errors))
}

/// `None` if the time ran out, which ends the program and all that it started.
fn wait(
    mut child: Child,
    time_limit: Duration,
    mut read_errors: impl FnMut(),
) -> io::Result<Option<ExitStatus>> {
    let started = Instant::now();
    loop {
        let status = child.try_wait()?;
        read_errors();
        if status.is_some() {
            return Ok(status);
        }
        if started.elapsed() >= time_limit {
            break;
        }
        thread::sleep(POLL_INTERVAL);
    }
    let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
    // It may have left its group.
    let _ = child.kill();
    // One that is stuck in a device's driver dies only when that lets go.
    let _ = thread::Builder::new().spawn(move || child.wait());
    Ok(None)
}

fn read_waiting(pipe: &PipeReader, kept: &mut Vec<u8>) {
    // An empty pipe gives an error, after what was in it.
    let _ = pipe.take(READ_BYTES).read_to_end(kept);
    kept.drain(..kept.len().saturating_sub(KEPT_BYTES));
}

/// What the program left running, to hold a GPIO line perhaps, would die of a closed pipe.
fn discard_the_rest(mut pipe: PipeReader) {
    if ioctl_fionbio(&pipe, false).is_ok() {
        let _ = thread::Builder::new().spawn(move || {
            let mut bytes = vec![0; DISCARDED_BYTES];
            while pipe.read(&mut bytes).is_ok_and(|count| count > 0) {
                thread::sleep(DISCARD_INTERVAL);
            }
        });
    }
}
