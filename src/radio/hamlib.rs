//! The line protocol that Hamlib's `rigctld` and `rotctld` share.

use std::io::{BufReader, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail, ensure};

use super::connect;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const LONGEST_LINE_BYTES: usize = 1024;
const MOST_REPLY_LINES: usize = 64;

/// A connection that has failed must not be used again, as its replies may be out of step.
pub(crate) struct Hamlib {
    program: &'static str,
    socket: BufReader<TcpStream>,
    patience: Duration,
    /// For the whole of the reply that is being read.
    deadline: Instant,
}

impl Hamlib {
    /// `address` is the `HOST:PORT` of `program`, which has `patience` for each reply.
    pub fn connect(program: &'static str, address: &str, patience: Duration) -> Result<Self> {
        let socket = connect(address, CONNECT_TIMEOUT).map_err(|error| {
            anyhow!("cannot reach {program} ({error}); start it, and check the address")
        })?;
        Ok(Self {
            program,
            socket: BufReader::new(socket),
            patience,
            deadline: Instant::now(),
        })
    }

    /// The lines of the reply, and the code that ends it. A query has one only after a `+`.
    pub fn ask(&mut self, command: &str) -> Result<(Vec<String>, i32)> {
        let (mut line, mut lines) = (self.ask_line(command)?, Vec::new());
        while lines.len() < MOST_REPLY_LINES {
            match line.strip_prefix("RPRT ").map(str::parse) {
                Some(Ok(code)) => return Ok((lines, code)),
                _ => lines.push(std::mem::replace(&mut line, self.read_line()?)),
            }
        }
        bail!("this is not {}; check the port", self.program)
    }

    /// For a command whose reply is a single line.
    pub fn ask_line(&mut self, command: &str) -> Result<String> {
        let line = format!("{command}\n");
        self.deadline = Instant::now() + self.patience;
        let sent = self.socket.get_mut().write_all(line.as_bytes());
        ensure!(sent.is_ok(), self.mute());
        self.read_line()
    }

    fn read_line(&mut self) -> Result<String> {
        let mut line = Vec::new();
        while line.last() != Some(&b'\n') && line.len() < LONGEST_LINE_BYTES {
            let (left, mut byte) = (self.deadline - Instant::now(), [0]);
            // No time left is an error too.
            let timed = self.socket.get_ref().set_read_timeout(Some(left));
            ensure!(
                timed
                    .and_then(|()| self.socket.read_exact(&mut byte))
                    .is_ok(),
                self.mute()
            );
            line.extend(byte);
        }
        Ok(String::from_utf8_lossy(&line).trim().to_owned())
    }

    fn mute(&self) -> String {
        format!("{} does not answer; restart it", self.program)
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;
    use std::thread;

    use super::*;

    #[test]
    fn a_reply_that_trickles_in_for_ever_is_no_answer() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        thread::spawn(move || {
            let (mut client, _) = listener.accept().unwrap();
            while client.write_all(b"R").is_ok() {
                thread::sleep(Duration::from_millis(50));
            }
        });
        let mut hamlib = Hamlib::connect("rigctld", &address, Duration::from_millis(300)).unwrap();
        let error = hamlib.ask("f").unwrap_err().to_string();
        assert_eq!(error, "rigctld does not answer; restart it");
    }
}
