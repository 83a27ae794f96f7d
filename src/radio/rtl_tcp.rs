//! A dongle behind an `rtl_tcp` server.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::buffer::spare_capacity;

use super::correction::Correction;
use super::receiver::{READ_TIMEOUT, Receiver, TuningDoubt, is_wait, whole_hertz};
use super::{Gain, Settings, connect};
use dsp::{Cu8, Samples};

const CONNECT_TIMEOUT: Duration = Duration::from_millis(1800);
/// The server sends its samples in buffers of this size.
const SERVER_BUFFER_BYTES: usize = 256 << 10;
/// A network delivers them a packet at a time, which is too little to hand on.
const SMALLEST_BLOCK_BYTES: usize = 16 << 10;
/// For the commands to reach the tuner, and the tuner to follow them.
const SETTLING_S: f64 = 0.2;
/// The server takes no new client until its dongle has been silent for 5 s, so hanging up
/// sooner gains nothing, and a network that comes back by then has lost no samples.
const PATIENCE_S: f64 = 4.5;
/// librtlsdr's correction has 14 bits, in steps of 2^-24.
const DRIVER_MOST_PPM: f64 = 488.0;
/// The server drops the commands of a client that has gone, so it is given time for the last one.
const LINGER: Duration = Duration::from_millis(400);

/// By their number in the greeting, the tuners and the megahertz that librtlsdr gives for them.
/// Newer servers take the R82xx lower by other means.
const TUNERS: [(u32, &str, Bands); 6] = [
    (1, "E4000", &[(52.0, 1100.0), (1250.0, 2200.0)]),
    (2, "FC0012", &[(22.0, 948.0)]),
    (3, "FC0013", &[(22.0, 1100.0)]),
    (4, "FC2580", &[(146.0, 308.0), (438.0, 924.0)]),
    (5, "R820T", &[(0.0, 1766.0)]),
    (R828D, "R828D", &[(0.0, 1766.0)]),
];
const R828D: u32 = 6;
/// The converter's input that a Blog V3 wires to its antenna.
const Q_BRANCH: u32 = 2;
type Bands = &'static [(f64, f64)];

#[derive(Clone, Copy)]
enum Command {
    Frequency = 1,
    SampleRate = 2,
    ManualGain = 3,
    Gain = 4,
    Ppm = 5,
    DigitalAgc = 8,
    DirectSampling = 9,
    BiasTee = 14,
}

pub(super) struct RtlTcp {
    socket: TcpStream,
    tuner: u32,
    settings: Settings,
    is_direct: bool,
    correction: Correction,
    is_powering: bool,
    buffer: Vec<u8>,
}

impl RtlTcp {
    pub fn open(host: &str, port: u16, settings: &Settings, centre_hz: f64) -> Result<Self> {
        let socket = connect((host, port), CONNECT_TIMEOUT).map_err(|error| {
            anyhow!("cannot reach rtl_tcp ({error}); start it, and check the address and port")
        })?;
        let tuner = read_greeting(&socket)?;
        socket.set_read_timeout(Some(READ_TIMEOUT))?;
        let mut server = Self {
            socket,
            tuner,
            settings: *settings,
            is_direct: false,
            correction: settings.correction(DRIVER_MOST_PPM),
            is_powering: false,
            buffer: Vec::new(),
        };
        server.apply(centre_hz)?;
        Ok(server)
    }

    /// The server keeps what its last client set, so nothing is left to a default.
    fn apply(&mut self, centre_hz: f64) -> Result<()> {
        let settings = self.settings;
        self.is_direct = self.samples_directly(centre_hz);
        // This starts the tuner afresh, so it goes first.
        self.send(
            Command::DirectSampling,
            if self.is_direct { Q_BRANCH } else { 0 },
        )?;
        self.send(Command::SampleRate, whole_hertz(settings.sample_rate_hz)?)?;
        self.send(Command::Ppm, self.correction.driver_ppm.cast_unsigned())?;
        self.tune(centre_hz)?;
        self.send(Command::ManualGain, (settings.gain != Gain::Auto).into())?;
        if let Gain::Db(gain_db) = settings.gain {
            let tenths = (10.0 * gain_db).round() as i32;
            self.send(Command::Gain, tenths.cast_unsigned())?;
        }
        self.send(Command::DigitalAgc, 0)
    }

    /// A Blog V4 has an upconverter instead.
    fn samples_directly(&self, centre_hz: f64) -> bool {
        self.tuner != R828D && self.settings.samples_directly(centre_hz)
    }

    fn send(&mut self, command: Command, value: u32) -> Result<()> {
        let [a, b, c, d] = value.to_be_bytes();
        let sent = self.socket.write_all(&[command as u8, a, b, c, d]);
        sent.context("rtl_tcp takes no commands")
    }
}

impl Receiver for RtlTcp {
    fn tune(&mut self, centre_hz: f64) -> Result<()> {
        if self.samples_directly(centre_hz) != self.is_direct {
            return self.apply(centre_hz);
        }
        let asked_hz = whole_hertz(self.correction.asked_hz(centre_hz))?;
        self.send(Command::Frequency, asked_hz)
    }

    fn set_bias_tee(&mut self, is_on: bool) -> Result<()> {
        self.send(Command::BiasTee, is_on.into())?;
        if std::mem::replace(&mut self.is_powering, is_on) {
            let began = Instant::now();
            while began.elapsed() < LINGER {
                self.read()?;
            }
        }
        Ok(())
    }

    /// The protocol reports neither a PLL that did not lock nor the server's version.
    fn tuning_doubt(&self, centre_hz: f64) -> Option<TuningDoubt> {
        let &(_, tuner, ranges) = TUNERS.iter().find(|tuner| tuner.0 == self.tuner)?;
        let megahertz = centre_hz / 1e6;
        let is_within = |&(low, high): &(f64, f64)| (low..=high).contains(&megahertz);
        if self.is_direct || ranges.iter().any(is_within) {
            return (self.tuner == R828D).then_some(TuningDoubt::BlogV4);
        }
        Some(TuningDoubt::OutOfRange { tuner, megahertz })
    }

    fn read(&mut self) -> Result<Option<Samples>> {
        // The buffer itself is handed on, so that the kernel's copy is the only one.
        (self.buffer).reserve_exact(SERVER_BUFFER_BYTES - self.buffer.len());
        let read = rustix::io::read(&self.socket, spare_capacity(&mut self.buffer));
        match read.map_err(io::Error::from) {
            Ok(0) => bail!("rtl_tcp closed the connection; check the dongle at the server"),
            Ok(_) => {}
            Err(error) if is_wait(&error) => return Ok(None),
            Err(error) => return Err(error).context("the connection to rtl_tcp broke"),
        }
        if self.buffer.len() < SMALLEST_BLOCK_BYTES {
            return Ok(None);
        }
        let half = self.buffer.split_off(self.buffer.len() / 2 * 2);
        let bytes = std::mem::replace(&mut self.buffer, half).into_boxed_slice();
        let pairs: Box<[Cu8]> = bytemuck::cast_slice_box(bytes);
        Ok(Some(pairs.into_vec().into()))
    }

    fn stale_samples(&self) -> u64 {
        (SERVER_BUFFER_BYTES / 2) as u64 + (SETTLING_S * self.settings.sample_rate_hz) as u64
    }

    fn patience_s(&self) -> f64 {
        PATIENCE_S
    }
}

/// Returns the kind of tuner.
fn read_greeting(mut socket: &TcpStream) -> Result<u32> {
    let mut greeting = [0; 12];
    match socket.read_exact(&mut greeting) {
        Ok(()) => {}
        Err(error) if is_wait(&error) => bail!(
            "rtl_tcp does not greet; it serves one client at a time, so close any other, or \
             restart it"
        ),
        Err(_) => bail!("rtl_tcp hung up at once; check the dongle at the server"),
    }
    ensure!(
        greeting.starts_with(b"RTL0"),
        "this is not an rtl_tcp server; check the port"
    );
    Ok(u32::from_be_bytes(greeting.as_chunks().0[1]))
}
