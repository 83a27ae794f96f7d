//! An `rtl_tcp` server on loopback that runs in real time and fails on request.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use num_complex::Complex32;

const R820T: u8 = 5;
const GAIN_STEPS: u8 = 29;
const BUFFER_SAMPLES: usize = 1 << 14;
/// Peak, of 127.5 for full scale. The noise's power is -31 dBFS.
const NOISE_STEPS: f32 = 6.0;

#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    pub centre_hz: f64,
    pub rate_hz: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The connection stays open and mute. The samples of that time are lost.
    Stall,
    /// The same, but the samples come afterwards, all at once.
    Delay,
    /// Every connection is closed.
    Unplug,
    /// The last buffer is sent over and over.
    Repeat,
    /// It keeps its own sample rate, whatever it is told.
    OwnRate,
    /// 16 ms of samples go missing every 3 s.
    Slip,
}

/// Like the real one it serves one client at a time, starting with the last client's tuning.
pub struct RtlTcp {
    address: SocketAddr,
    shared: Arc<Mutex<Shared>>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    fault: Option<Fault>,
    tuner: Option<u8>,
    commands: Vec<(u8, u32)>,
    connections: usize,
    stopped: bool,
}

impl RtlTcp {
    /// `sky` is given zeros to add its signal to, with the Unix time of the first of them. An
    /// amplitude of 1 is full scale, and the server adds the noise.
    pub fn start(sky: impl FnMut(Tuning, f64, &mut [Complex32]) + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let shared = Arc::<Mutex<Shared>>::default();
        let mut server = Server {
            sky,
            shared: shared.clone(),
            tuning: Tuning {
                centre_hz: 100e6,
                rate_hz: 2.048e6,
            },
            random: fastrand::Rng::with_seed(1),
        };
        let thread = thread::spawn(move || {
            while !server.shared.lock().unwrap().stopped {
                // An error is the client leaving.
                _ = listener
                    .accept()
                    .and_then(|(client, _)| server.serve(client));
            }
        });
        Self {
            address,
            shared,
            thread: Some(thread),
        }
    }

    /// With an empty sky.
    pub fn noise() -> Self {
        Self::start(|_, _, _| {})
    }

    /// As the configuration names it.
    pub fn source(&self) -> String {
        format!("rtl_tcp://{}", self.address)
    }

    pub fn set_fault(&self, fault: Option<Fault>) {
        self.shared.lock().unwrap().fault = fault;
    }

    /// Its number in the greeting.
    pub fn set_tuner(&self, tuner: u8) {
        self.shared.lock().unwrap().tuner = Some(tuner);
    }

    /// Every command so far, as its number and value.
    pub fn commands(&self) -> Vec<(u8, u32)> {
        self.shared.lock().unwrap().commands.clone()
    }

    /// How many clients have been greeted.
    pub fn connections(&self) -> usize {
        self.shared.lock().unwrap().connections
    }
}

impl Drop for RtlTcp {
    fn drop(&mut self) {
        self.shared.lock().unwrap().stopped = true;
        // Wakes the thread if it waits for a client.
        _ = TcpStream::connect(self.address);
        _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Server<Sky> {
    sky: Sky,
    shared: Arc<Mutex<Shared>>,
    tuning: Tuning,
    random: fastrand::Rng,
}

impl<Sky: FnMut(Tuning, f64, &mut [Complex32])> Server<Sky> {
    fn serve(&mut self, mut client: TcpStream) -> io::Result<()> {
        self.fault()?;
        client.set_nodelay(true)?;
        client.set_write_timeout(Some(Duration::from_secs(10)))?;
        let tuner = self.shared.lock().unwrap().tuner.unwrap_or(R820T);
        client.write_all(&[*b"RTL0", [0, 0, 0, tuner], [0, 0, 0, GAIN_STEPS]].concat())?;
        self.shared.lock().unwrap().connections += 1;
        let (mut buffer, mut unsent, mut commands) = (Vec::new(), Vec::new(), Vec::new());
        let mut clock_s = unix_now_s();
        loop {
            let began_s = clock_s;
            clock_s += BUFFER_SAMPLES as f64 / self.tuning.rate_hz;
            thread::sleep(Duration::from_secs_f64((clock_s - unix_now_s()).max(0.0)));
            let fault = self.fault()?;
            if fault != Some(Fault::Stall) {
                if fault != Some(Fault::Repeat) || buffer.is_empty() {
                    buffer = self.receive(began_s);
                }
                unsent.extend_from_slice(&buffer);
                if fault != Some(Fault::Delay) {
                    client.write_all(&std::mem::take(&mut unsent))?;
                }
            }
            if fault == Some(Fault::Slip) && clock_s % 3.0 < began_s % 3.0 {
                clock_s += 0.016;
            }
            self.obey(&mut client, &mut commands)?;
        }
    }

    /// An error if the connection is to end.
    fn fault(&self) -> io::Result<Option<Fault>> {
        let shared = self.shared.lock().unwrap();
        if shared.stopped || shared.fault == Some(Fault::Unplug) {
            return Err(ErrorKind::ConnectionAborted.into());
        }
        Ok(shared.fault)
    }

    fn receive(&mut self, time_s: f64) -> Vec<u8> {
        let mut samples = vec![Complex32::ZERO; BUFFER_SAMPLES];
        (self.sky)(self.tuning, time_s, &mut samples);
        let quantise = |&part: &f32| {
            let [a, b, ..] = self.random.u32(..).to_le_bytes();
            let noise = (f32::from(a) - f32::from(b)) * (NOISE_STEPS / 255.0);
            (128.0 + 127.5 * part + noise) as u8
        };
        bytemuck::cast_slice(&samples)
            .iter()
            .map(quantise)
            .collect()
    }

    fn obey(&mut self, client: &mut TcpStream, pending: &mut Vec<u8>) -> io::Result<()> {
        client.set_nonblocking(true)?;
        let outcome = client.read_to_end(pending);
        client.set_nonblocking(false)?;
        let (commands, rest) = pending.as_chunks::<5>();
        for &[number, a, b, c, d] in commands {
            let value = u32::from_be_bytes([a, b, c, d]);
            match number {
                1 => self.tuning.centre_hz = value.into(),
                2 if self.fault()? != Some(Fault::OwnRate) => self.tuning.rate_hz = value.into(),
                _ => {}
            }
            self.shared.lock().unwrap().commands.push((number, value));
        }
        *pending = rest.to_vec();
        match outcome {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
            _ => Err(ErrorKind::ConnectionReset.into()),
        }
    }
}

fn unix_now_s() -> f64 {
    let since = SystemTime::now().duration_since(UNIX_EPOCH);
    since.unwrap().as_secs_f64()
}
