//! A simulated dongle, served as rtl_tcp on loopback, so that the station runs unchanged.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use chrono::Utc;

use super::sky::Sky;
use sstv::simulation::Programme;

/// A low rate, to leave a Raspberry Pi's CPU to the station.
pub(super) const RATE_HZ: u32 = 250_000;
const BLOCKS_PER_SECOND: u32 = 25;
/// An R820T tuner with 29 gains.
const GREETING: &[u8] = b"RTL0\0\0\0\x05\0\0\0\x1d";
const SET_FREQUENCY: u8 = 1;

/// Serves until the process ends.
pub(super) fn start(sky: Sky) -> anyhow::Result<SocketAddr> {
    // The pauses are shorter than the ISS's two minutes, so that there is always something to see.
    let programme = Programme {
        mode: "robot36".parse()?,
        slides: 12,
        lead_s: 2.0,
        pause_s: 6.0,
    };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let address = listener.local_addr()?;
    thread::Builder::new()
        .name("simulation".into())
        .spawn(move || {
            for client in listener.incoming().map_while(Result::ok) {
                // It ends when the station hangs up.
                let _ = stream(client, &sky, programme);
            }
        })?;
    Ok(address)
}

fn stream(mut client: TcpStream, sky: &Sky, programme: Programme) -> io::Result<()> {
    client.write_all(GREETING)?;
    let tunings = listen_for_tunings(client.try_clone()?);
    let tune = |centre_hz: u32| {
        let tuning = (f64::from(centre_hz), f64::from(RATE_HZ));
        sky.signal(programme, Utc::now(), tuning, fastrand::u64(..))
    };
    let (mut signal, mut due) = (tune(0), Instant::now());
    loop {
        if let Some(centre_hz) = tunings.try_iter().last() {
            signal = tune(centre_hz);
        }
        let block = signal.read((RATE_HZ / BLOCKS_PER_SECOND) as usize);
        due += Duration::from_secs(1) / BLOCKS_PER_SECOND;
        thread::sleep(due.saturating_duration_since(Instant::now()));
        client.write_all(block.as_flattened())?;
    }
}

/// The frequencies that the client asks for. No other setting changes the simulation.
fn listen_for_tunings(mut client: TcpStream) -> mpsc::Receiver<u32> {
    let (sender, tunings) = mpsc::channel();
    thread::spawn(move || {
        let mut command = [0; 5];
        while client.read_exact(&mut command).is_ok() {
            if let [SET_FREQUENCY, value @ ..] = command {
                let _ = sender.send(u32::from_be_bytes(value));
            }
        }
    });
    tunings
}
