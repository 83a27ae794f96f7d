use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicI32, Ordering};
use std::time::Instant;

use super::*;

const PATIENCE: Duration = Duration::from_secs(60);

/// A radio that obeys, but gives `answer` to commands that begin with `to`. Yields what would
/// change it.
fn scripted(to: &'static str, answer: &'static str) -> (Rig, mpsc::Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let rig = Rig::start(&listener.local_addr().unwrap().to_string());
    let (heard, orders) = mpsc::channel();
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            for line in BufReader::new(&client).lines().map_while(Result::ok) {
                let reply = match line.as_str() {
                    line if line.starts_with(to) => answer,
                    "\\chk_vfo" => "0\n",
                    _ => "RPRT 0\n",
                };
                if !line.starts_with(['\\', '+']) {
                    _ = heard.send(line);
                }
                _ = (&client).write_all(reply.as_bytes());
            }
        }
    });
    (rig, orders)
}

fn tuning(sideband: Option<Sideband>, doppler_hz: impl Fn() -> f64 + Send + 'static) -> Tuning {
    Tuning {
        frequency_hz: 437_550_000.0,
        sideband,
        doppler_hz: Box::new(doppler_hz),
    }
}

#[test]
fn the_dial_is_the_step_nearest_to_the_signal() {
    for (sideband, doppler_hz, dial_hz) in [
        (None, 9_499.0, 437_559_000),
        (None, -9_501.0, 437_540_000),
        (None, f64::NAN, 437_550_000),
        (Some(Sideband::Upper), -1_231.0, 437_548_760),
    ] {
        assert_eq!(tuning(sideband, move || doppler_hz).dial_hz(), dial_hz);
    }
}

#[test]
fn the_mode_is_set_once_for_each_downlink_and_the_frequency_at_each_step() {
    let (rig, orders) = scripted("M", "RPRT -11\n");
    let next = || orders.recv_timeout(PATIENCE).unwrap();
    let doppler_hz = Arc::new(AtomicI32::new(2_100));
    let shared = doppler_hz.clone();
    rig.follow(tuning(None, move || shared.load(Ordering::Relaxed).into()));
    let first = [next(), next(), next()];
    assert_eq!(first, ["F 437552000", "M FM 15000", "F 437552000"]);
    doppler_hz.store(1_400, Ordering::Relaxed);
    assert_eq!(next(), "F 437551000");
    assert_eq!(rig.outcome(), Some(Ok(())));
    rig.follow(tuning(Some(Sideband::Lower), || 0.0));
    assert_eq!([next(), next()], ["F 437550000", "M LSB 2400"]);
}

#[test]
fn each_way_of_failing_is_explained() {
    let endless: &str = "HTTP/1.1 400 Bad Request\n".repeat(100).leak();
    for (to, answer, words, is_tuned) in [
        ("+f", "RPRT -5\n", "does not answer (Hamlib error -5", false),
        ("\\", endless, "not rigctld", false),
        ("+t", "get_ptt:\nPTT: 1\nRPRT 0\n", "transmitting", false),
        ("F", "RPRT -1\n", "does not tune to 437 MHz", true),
        ("M", "RPRT -9\n", "does not change to FM", true),
        (
            "+m",
            "get_mode:\nMode: USB\nRPRT 0\n",
            "set that mode by hand",
            true,
        ),
        (
            "+f",
            "get_freq:\nFrequency: 437525000\nRPRT 0\n",
            "tuning step",
            true,
        ),
    ] {
        let (rig, orders) = scripted(to, answer);
        rig.follow(tuning(None, || 0.0));
        let began = Instant::now();
        while !matches!(rig.outcome(), Some(Err(fault)) if fault.message.contains(words)) {
            assert!(began.elapsed() < PATIENCE, "{:?}", rig.outcome());
            thread::sleep(Duration::from_millis(10));
        }
        assert_eq!(orders.try_recv().is_ok(), is_tuned, "{words}");
        let is_out_of_reach = rig.outcome().unwrap().unwrap_err().is_out_of_reach;
        assert_eq!(is_out_of_reach, ["+f", "\\"].contains(&to) && !is_tuned);
    }
}
