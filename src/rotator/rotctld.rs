//! The line protocol of `rotctld`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::range::{Bearing, Range};
use crate::radio::connect;

/// A controller on a slow serial line takes its time.
const TIMEOUT: Duration = Duration::from_secs(5);
const LONGEST_LINE_BYTES: u64 = 1024;
const MOST_REPLY_LINES: usize = 64;

pub(super) struct Rotctld {
    socket: BufReader<TcpStream>,
    range: Range,
    sent: Option<Bearing>,
}

impl Rotctld {
    pub fn connect(address: &str) -> Result<Self> {
        let socket = connect(address, TIMEOUT).map_err(|error| {
            anyhow!("cannot reach rotctld ({error}); start it, and check the address")
        })?;
        let mut link = Self {
            socket: BufReader::new(socket),
            range: Range::USUAL,
            sent: None,
        };
        if let (lines, 0) = link.ask("+\\dump_state")? {
            link.range = read_range(&lines).unwrap_or(Range::USUAL);
        }
        Ok(link)
    }

    pub fn turn(&mut self, wanted: Bearing, tolerance_deg: f64) -> Result<()> {
        let to = self.range.reach(wanted, self.sent);
        if self
            .sent
            .is_some_and(|sent| sent.separation_deg(to) < tolerance_deg)
        {
            return Ok(());
        }
        let (_, code) = self.ask(&format!("P {:.1} {:.1}", to.azimuth_deg, to.elevation_deg))?;
        ensure!(
            code == 0,
            "the rotator does not turn (Hamlib error {code}); check its power and serial cable"
        );
        self.sent = Some(to);
        Ok(())
    }

    /// The lines of the reply, and the code that ends it.
    fn ask(&mut self, command: &str) -> Result<(Vec<String>, i32)> {
        const MUTE: &str = "rotctld does not answer; restart it";
        let sent = self
            .socket
            .get_mut()
            .write_all(format!("{command}\n").as_bytes());
        sent.ok().context(MUTE)?;
        let mut lines = Vec::new();
        while lines.len() < MOST_REPLY_LINES {
            let mut line = Vec::new();
            let read = (&mut self.socket)
                .take(LONGEST_LINE_BYTES)
                .read_until(b'\n', &mut line);
            ensure!(read.is_ok_and(|count| count > 0), MUTE);
            let line = String::from_utf8_lossy(&line).trim().to_owned();
            match line.strip_prefix("RPRT ").map(str::parse) {
                Some(Ok(code)) => return Ok((lines, code)),
                _ => lines.push(line),
            }
        }
        bail!("this is not rotctld; check the port")
    }
}

/// Reads lines such as `Minimum Azimuth: -180.000000`.
fn read_range(lines: &[String]) -> Option<Range> {
    let value = |name: &str| {
        let text = lines.iter().find_map(|line| line.strip_prefix(name))?;
        text.trim().parse().ok().filter(|deg: &f64| deg.is_finite())
    };
    let range = Range {
        min_azimuth_deg: value("Minimum Azimuth:")?,
        max_azimuth_deg: value("Maximum Azimuth:")?,
        min_elevation_deg: value("Minimum Elevation:")?,
        max_elevation_deg: value("Maximum Elevation:")?,
    };
    (range.min_azimuth_deg < range.max_azimuth_deg).then_some(range)
}
