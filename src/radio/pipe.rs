//! A program that writes samples to its standard output, and complaints to its standard error.

use std::io::{self, PipeReader, Read};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::ioctl_fionbio;
use rustix::process::{Pid, Signal, kill_process_group};

use super::receiver::{READ_TIMEOUT, is_wait};

#[cfg(target_os = "linux")]
const PIPE_BYTES: usize = 1 << 20;
const MOST_READ_BYTES: usize = 256 << 10;
/// More than a pipe holds, as the cause of an end stands behind all the earlier complaints.
const MOST_COMPLAINT_BYTES: u64 = 4 << 20;
const KEPT_COMPLAINT_BYTES: usize = 4 << 10;
const LONGEST_QUOTE_CHARS: usize = 200;
/// What may have waited for a program to start, or for us to read.
pub(super) const BACKLOG: Duration = Duration::from_secs(2);
/// A source without a clock, such as a file, gives hours in a second, which would carry the time
/// line into the future. It shows within this time, during which nothing is handed on.
const TRIAL: Duration = Duration::from_millis(200);
/// For a program to put its receiver to rest.
const LONGEST_EXIT: Duration = Duration::from_secs(1);

pub(super) struct Pipe {
    child: Child,
    output: PipeReader,
    complaints: PipeReader,
    last_complaints: Vec<u8>,
    /// Read, but not taken yet.
    bytes: Vec<u8>,
    read_bytes: u64,
    started: Instant,
    first_bytes: Option<Instant>,
}

impl Pipe {
    /// Call it on the thread that will read, as the program is killed when that thread ends.
    pub fn start(mut command: Command) -> io::Result<Self> {
        // Not sockets, which a program cannot open as /dev/stdout.
        let ((output, stdout), (complaints, stderr)) = (io::pipe()?, io::pipe()?);
        ioctl_fionbio(&output, true)?;
        ioctl_fionbio(&complaints, true)?;
        // The usual size holds 30 ms of a dongle's samples.
        #[cfg(target_os = "linux")]
        let _ = rustix::pipe::fcntl_setpipe_size(&output, PIPE_BYTES);
        command
            .stdin(Stdio::null())
            .stdout(stdout)
            .stderr(stderr)
            .env_remove("NOTIFY_SOCKET")
            // Ctrl-C is for sstvd, which would otherwise take it for a fault of the receiver.
            .process_group(0);
        // One that waits for a stalled receiver never finds out that nobody reads it any more.
        #[cfg(target_os = "linux")]
        // SAFETY: this is one system call, with no allocation or lock.
        unsafe {
            use rustix::process::set_parent_process_death_signal;
            command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?));
        }
        Ok(Self {
            child: command.spawn()?,
            output,
            complaints,
            last_complaints: Vec::new(),
            bytes: Vec::new(),
            read_bytes: 0,
            started: Instant::now(),
            first_bytes: None,
        })
    }

    /// Waits briefly for more. False once the program has ended.
    pub fn fill(&mut self) -> io::Result<bool> {
        let timeout = Timespec::try_from(READ_TIMEOUT).map_err(io::Error::other)?;
        _ = poll(
            &mut [PollFd::new(&self.output, PollFlags::IN)],
            Some(&timeout),
        );
        self.bytes.reserve(MOST_READ_BYTES);
        let read = rustix::io::read(
            &self.output,
            rustix::buffer::spare_capacity(&mut self.bytes),
        );
        self.take_complaints();
        match read.map_err(io::Error::from) {
            Ok(count) => {
                self.read_bytes += count as u64;
                self.first_bytes.get_or_insert_with(Instant::now);
                Ok(count > 0)
            }
            Err(error) if is_wait(&error) => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// Whether it has given bytes for long enough to be judged by [`Self::is_too_fast`].
    pub fn has_passed_trial(&self) -> bool {
        self.first_bytes
            .is_some_and(|first| first.elapsed() >= TRIAL)
    }

    pub fn is_too_fast(&self, bytes_per_s: f64) -> bool {
        self.read_bytes as f64
            > 2.0 * bytes_per_s * (self.started.elapsed() + BACKLOG).as_secs_f64()
    }

    pub fn age(&self) -> Duration {
        self.started.elapsed()
    }

    /// All whole frames, if there are at least `fewest`.
    pub fn take_frames(&mut self, frame_bytes: usize, fewest: usize) -> Option<Vec<u8>> {
        let frames = self.bytes.len() / frame_bytes;
        (frames >= fewest).then(|| self.bytes.drain(..frames * frame_bytes).collect())
    }

    pub fn complaints(&self) -> String {
        String::from_utf8_lossy(&self.last_complaints).into_owned()
    }

    /// It may report each overrun and carry on, so it would block if nobody read this. The time
    /// line measures what was lost.
    fn take_complaints(&mut self) {
        let all = &mut self.last_complaints;
        let known = all.len();
        _ = (&self.complaints)
            .take(MOST_COMPLAINT_BYTES)
            .read_to_end(all);
        if all.len() > known {
            tracing::debug!("{}", String::from_utf8_lossy(&all[known..]).trim());
        }
        all.drain(..all.len().saturating_sub(KEPT_COMPLAINT_BYTES));
    }
}

impl Drop for Pipe {
    /// Ends the program with all that it has started, as any of them may hold the receiver.
    fn drop(&mut self) {
        let group = Pid::from_child(&self.child);
        _ = kill_process_group(group, Signal::TERM);
        let asked = Instant::now();
        while asked.elapsed() < LONGEST_EXIT && matches!(self.fill(), Ok(true)) {
            self.bytes.clear();
        }
        _ = kill_process_group(group, Signal::KILL);
        _ = self.child.wait();
    }
}

/// A line of a program's, fit to stand in a message.
pub(super) fn quote(line: &str) -> String {
    let printable = line.trim().chars().filter(|c| !c.is_control());
    printable.take(LONGEST_QUOTE_CHARS).collect()
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn shell(script: &str) -> Pipe {
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        Pipe::start(command).unwrap()
    }

    #[test]
    fn last_words_are_found_behind_a_backlog() {
        let mut pipe = shell("exec sleep 60");
        let (complaints, mut stderr) = io::pipe().unwrap();
        ioctl_fionbio(&complaints, true).unwrap();
        pipe.complaints = complaints;
        let said = "overrun!!!\n".repeat(5_000) + "no such device\n";
        stderr.write_all(said.as_bytes()).unwrap();
        pipe.child.kill().unwrap();
        while pipe.fill().unwrap() {}
        assert!(pipe.complaints().ends_with("no such device\n"));
    }

    #[test]
    fn what_a_script_has_started_ends_with_it() {
        let mut pipe = shell("trap '' TERM; sleep 60 & printf a >/dev/stdout; wait");
        while pipe.read_bytes == 0 {
            assert!(pipe.fill().unwrap());
        }
        let mut output = pipe.output.try_clone().unwrap();
        drop(pipe);
        let patience = Timespec::try_from(20 * LONGEST_EXIT).unwrap();
        poll(&mut [PollFd::new(&output, PollFlags::IN)], Some(&patience)).unwrap();
        assert_eq!(
            output.read(&mut [0]).unwrap(),
            0,
            "nobody can write to it any more"
        );
    }
}
