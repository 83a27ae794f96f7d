//! The line protocol that Hamlib's `rigctld` and `rotctld` share.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};

use super::connect;

/// A device on a slow serial line takes its time.
const TIMEOUT: Duration = Duration::from_secs(5);
const LONGEST_LINE_BYTES: u64 = 1024;
const MOST_REPLY_LINES: usize = 64;

/// A connection that has failed must not be used again, as its replies may be out of step.
pub(crate) struct Hamlib {
    program: &'static str,
    socket: BufReader<TcpStream>,
}

impl Hamlib {
    /// `address` is the `HOST:PORT` of `program`.
    pub fn connect(program: &'static str, address: &str) -> Result<Self> {
        let socket = connect(address, TIMEOUT).map_err(|error| {
            anyhow!("cannot reach {program} ({error}); start it, and check the address")
        })?;
        Ok(Self {
            program,
            socket: BufReader::new(socket),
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
        let sent = self.socket.get_mut().write_all(line.as_bytes());
        ensure!(sent.is_ok(), self.mute());
        self.read_line()
    }

    fn read_line(&mut self) -> Result<String> {
        let mut line = Vec::new();
        let read = (&mut self.socket)
            .take(LONGEST_LINE_BYTES)
            .read_until(b'\n', &mut line);
        ensure!(read.is_ok_and(|count| count > 0), self.mute());
        Ok(String::from_utf8_lossy(&line).trim().to_owned())
    }

    fn mute(&self) -> String {
        format!("{} does not answer; restart it", self.program)
    }
}
