use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use super::range::Range;
use super::*;

#[track_caller]
fn wait_for<T>(mut outcome: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(outcome) = outcome() {
            return outcome;
        }
        assert!(began.elapsed().as_secs() < 60, "waited in vain");
        thread::sleep(Duration::from_millis(20));
    }
}

/// Hamlib's own server with its dummy rotator, which turns at 6 degrees a second.
struct Hamlib(Child);

impl Hamlib {
    fn start(port: u16) -> Self {
        let mut command = Command::new("rotctld");
        command.args(["-m", "1", "-T", "127.0.0.1", "-t", &port.to_string()]);
        let started = command.stderr(Stdio::null()).spawn();
        Self(started.expect("rotctld, from libhamlib-utils, is installed"))
    }
}

impl Drop for Hamlib {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

fn position_deg(address: &str) -> Option<(f64, f64)> {
    let mut socket = TcpStream::connect(address).ok()?;
    socket.write_all(b"p\n").ok()?;
    let mut lines = BufReader::new(socket).lines();
    let mut number = || lines.next()?.ok()?.parse().ok();
    number().zip(number())
}

#[test]
#[ignore = "needs rotctld, from libhamlib-utils; .ci/run runs it"]
fn the_real_rotctld_is_found_followed_and_found_again() {
    let free = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let address = free.to_string();
    let reaches = |to_deg| wait_for(|| position_deg(&address).filter(|at| *at == to_deg));
    let rotator = Rotator::start(&address, 2.0);
    rotator.point(5.0, 3.0);
    assert!(wait_for(|| rotator.fault()).contains("cannot reach rotctld"));

    let hamlib = Hamlib::start(free.port());
    reaches((5.0, 3.0));
    assert_eq!(rotator.fault(), None);
    // The dummy's range begins at -180 degrees, so it can cross north.
    rotator.point(357.0, -1.0);
    reaches((-3.0, 0.0));

    drop(hamlib);
    rotator.point(4.0, 4.0);
    wait_for(|| rotator.fault());
    let _hamlib = Hamlib::start(free.port());
    reaches((4.0, 4.0));
    rotator.park(4.5, 4.0);
    drop(rotator);
    reaches((4.5, 4.0));
}

/// A server that cannot tell its range, and gives one answer to every order. Yields the orders.
fn scripted(answer: &'static str) -> (String, mpsc::Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let (heard, orders) = mpsc::channel();
    thread::spawn(move || {
        let mut client = &listener.accept().unwrap().0;
        for line in BufReader::new(client).lines().map_while(Result::ok) {
            let is_order = line.starts_with('P');
            _ = client.write_all(if is_order { answer } else { "RPRT -4\n" }.as_bytes());
            if is_order {
                _ = heard.send(line);
            }
        }
    });
    (address, orders)
}

#[test]
fn the_antenna_moves_only_past_the_tolerance() {
    let (address, orders) = scripted("RPRT 0\n");
    let rotator = Rotator::start(&address, 5.0);
    rotator.point(100.0, 80.0);
    assert_eq!(orders.recv().unwrap(), "P 100.0 80.0");
    // Twenty degrees of azimuth are less than four across the sky up here.
    rotator.point(120.0, 80.0);
    rotator.point(f64::NAN, 0.0);
    drop(rotator);
    assert_eq!(orders.iter().count(), 0);
}

#[test]
fn each_way_of_failing_is_explained_and_blocks_nobody() {
    let endless: &str = "HTTP/1.1 400 Bad Request\n".repeat(100).leak();
    for (answer, words) in [
        ("RPRT -5\n", "Hamlib error -5"),
        (endless, "not rotctld"),
        ("", "does not answer"),
    ] {
        let rotator = Rotator::start(&scripted(answer).0, 5.0);
        rotator.point(10.0, 10.0);
        let fault = wait_for(|| rotator.fault());
        assert!(fault.contains(words), "{fault}");
    }
}

#[test]
fn a_direction_is_brought_within_the_end_stops() {
    let bearing = |(azimuth_deg, elevation_deg)| Bearing {
        azimuth_deg,
        elevation_deg,
    };
    for (stops_deg, from_deg, wanted, expected) in [
        ((0.0, 360.0, 90.0), 359.0, (2.0, -3.0), (2.0, 0.0)),
        ((0.0, 450.0, 90.0), 359.0, (2.0, 10.0), (362.0, 10.0)),
        ((0.0, 450.0, 90.0), 449.0, (95.0, 10.0), (95.0, 10.0)),
        ((-180.0, 180.0, 90.0), 0.0, (270.0, 10.0), (-90.0, 10.0)),
        ((10.0, 300.0, 0.0), 100.0, (350.0, 40.0), (10.0, 0.0)),
    ] {
        let range = Range {
            min_azimuth_deg: stops_deg.0,
            max_azimuth_deg: stops_deg.1,
            min_elevation_deg: 0.0,
            max_elevation_deg: stops_deg.2,
        };
        let from = Some(bearing((from_deg, 0.0)));
        assert_eq!(range.reach(bearing(wanted), from), bearing(expected));
    }
}
