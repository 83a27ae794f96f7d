//! Real streams, against a loopback server and against receivers that misbehave.

#[path = "../../tests/common/rtl_tcp.rs"]
mod server;

use std::io::Write;
use std::net::TcpListener;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use anyhow::Result;
use num_complex::Complex32;

use super::*;
use dsp::Samples;
use server::{Fault, RtlTcp};

const CENTRE_HZ: f64 = 437_300_000.0;
const SETTINGS: Settings = Settings {
    sample_rate_hz: 250_000.0,
    gain: Gain::Db(33.8),
    ppm: -12.0,
    bias_tee: true,
    converter_offset_hz: 0.0,
    direct_sampling: true,
};
const COMMANDS: [(u8, u32); 8] = [
    (9, 0),
    (2, 250_000),
    (5, (-12_i32).cast_unsigned()),
    (1, 437_300_000),
    (3, 1),
    (4, 338),
    (8, 0),
    (14, 1),
];
const BIAS_TEE_OFF: (u8, u32) = (14, 0);

fn stream_from(source: &str) -> Stream {
    Stream::start(&source.parse().unwrap(), SETTINGS, CENTRE_HZ)
}

fn stream_opened_by(open: session::Open) -> Stream {
    let threads = session::Threads::default();
    Stream::new(open, threads, SETTINGS, CENTRE_HZ)
}

#[track_caller]
fn receive_until(stream: &mut Stream, done: impl Fn(&Health, &[Block]) -> bool) -> Vec<Block> {
    let (began, mut blocks) = (Instant::now(), Vec::new());
    while !done(&stream.health(), &blocks) {
        assert!(began.elapsed().as_secs() < 60, "{:?}", stream.health());
        blocks.extend(stream.recv(Duration::from_millis(50)));
    }
    blocks
}

fn is_streaming(health: &Health, _: &[Block]) -> bool {
    health.state == State::Streaming
}

fn has_failed(words: &str) -> impl Fn(&Health, &[Block]) -> bool {
    move |health, _| matches!(&health.state, State::Fault(cause) if cause.contains(words))
}

fn seconds(blocks: &[Block]) -> f64 {
    let count = |block: &Block| match block {
        Block::Samples(samples) => samples.count(),
        Block::Retuned { .. } => 0,
    };
    blocks.iter().map(count).sum::<u64>() as f64 / SETTINGS.sample_rate_hz
}

#[test]
fn every_setting_is_applied_again_after_each_kind_of_fault() {
    std::thread::scope(|scope| {
        for (fault, words) in [
            (Fault::Unplug, "rtl_tcp"),
            (Fault::Stall, "no samples"),
            (Fault::Repeat, "repeats"),
        ] {
            scope.spawn(move || {
                let server = RtlTcp::noise();
                let mut stream = stream_from(&server.source());
                let mut blocks = receive_until(&mut stream, is_streaming);
                server.set_fault(Some(fault));
                blocks.extend(receive_until(&mut stream, has_failed(words)));
                let is_reopened = |_: &Health, _: &[Block]| server.connections() > 1;
                if fault != Fault::Unplug {
                    blocks.extend(receive_until(&mut stream, is_reopened));
                }
                server.set_fault(None);
                blocks.extend(receive_until(&mut stream, is_streaming));
                assert_eq!(stream.health().reconnects, 1, "{fault:?}");
                let mut commands = server.commands();
                commands.retain(|&command| command != BIAS_TEE_OFF);
                assert_eq!(commands, COMMANDS.repeat(server.connections()));
                let elapsed_s = stream.started().elapsed().as_secs_f64();
                blocks.extend(stream.finish());
                assert!((elapsed_s - seconds(&blocks)).abs() < 0.5, "{fault:?}");
            });
        }
    });
}

#[test]
fn a_network_that_holds_samples_back_loses_none() {
    let server = RtlTcp::noise();
    let mut stream = stream_from(&server.source());
    receive_until(&mut stream, is_streaming);
    server.set_fault(Some(Fault::Delay));
    receive_until(&mut stream, has_failed("no samples"));
    server.set_fault(None);
    receive_until(&mut stream, is_streaming);
    assert_eq!((stream.health().lost_s, server.connections()), (0.0, 1));
}

#[test]
fn no_sample_stems_from_an_earlier_tuning() {
    // The sky is a steady voltage that tells the frequency.
    let voltage = |centre_hz: f64| (centre_hz / 1e9) as f32;
    let server = RtlTcp::start(move |tuning, _, sky| {
        sky.fill(Complex32::from(voltage(tuning.centre_hz)));
    });
    let mut stream = stream_from(&server.source());
    let mut blocks = receive_until(&mut stream, is_streaming);
    stream.retune(145e6);
    blocks.extend(receive_until(&mut stream, |_, blocks| {
        seconds(blocks) > 3.5
    }));
    let (mut centre_hz, mut heard_hz) = (CENTRE_HZ, Vec::new());
    for block in blocks {
        match block {
            Block::Retuned { centre_hz: new_hz } => centre_hz = new_hz,
            Block::Samples(Samples::Cu8(samples)) => {
                let expected = 127.5 * (1.0 + voltage(centre_hz));
                assert!(
                    samples
                        .iter()
                        .all(|s| (f32::from(s[0]) - expected).abs() < 8.0)
                );
                heard_hz.push(centre_hz);
            }
            Block::Samples(_) => {}
        }
    }
    heard_hz.dedup();
    assert_eq!(
        (heard_hz, server.connections()),
        (vec![CENTRE_HZ, 145e6], 1)
    );
}

#[test]
fn a_server_that_is_busy_or_something_else_is_named_as_such() {
    let server = RtlTcp::noise();
    let mut first = stream_from(&server.source());
    receive_until(&mut first, |_, _| server.connections() == 1);
    receive_until(&mut stream_from(&server.source()), has_failed("one client"));

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut stream = stream_from(&format!("rtl_tcp://{}", listener.local_addr().unwrap()));
    let mut client = listener.accept().unwrap().0;
    client.write_all(b"SSH-2.0-OpenSSH\r\n").unwrap();
    receive_until(&mut stream, has_failed("not an rtl_tcp server"));
}

#[test]
fn a_read_that_never_returns_holds_up_nothing() {
    struct Stuck(Arc<Mutex<mpsc::Receiver<()>>>);
    impl Receiver for Stuck {
        fn tune(&mut self, _: f64) -> Result<()> {
            Ok(())
        }
        fn set_bias_tee(&mut self, _: bool) -> Result<()> {
            Ok(())
        }
        fn read(&mut self) -> Result<Option<Samples>> {
            self.0.lock().unwrap().recv()?;
            Ok(None)
        }
    }
    let (_until_the_test_ends, gate) = mpsc::channel();
    let gate = Arc::new(Mutex::new(gate));
    let open = move |_: f64, _: bool| Ok(Box::new(Stuck(gate.clone())) as Box<dyn Receiver>);
    let mut stream = stream_opened_by(Arc::new(open));
    let blocks = receive_until(&mut stream, |_, blocks| seconds(blocks) > 1.0);
    assert!(has_failed("no samples")(&stream.health(), &blocks));
}

#[test]
fn the_bias_tee_is_off_after_any_end_and_when_another_program_left_it_on() {
    struct Dongle(Arc<Mutex<Vec<bool>>>, fn() -> Result<Option<Samples>>);
    impl Receiver for Dongle {
        fn tune(&mut self, _: f64) -> Result<()> {
            Ok(())
        }
        fn set_bias_tee(&mut self, is_on: bool) -> Result<()> {
            self.0.lock().unwrap().push(is_on);
            Ok(())
        }
        fn read(&mut self) -> Result<Option<Samples>> {
            self.1()
        }
    }
    let reads: [fn() -> _; 3] = [
        || Ok(None),
        || anyhow::bail!("unplugged"),
        || panic!("driver"),
    ];
    for (read, fails) in reads.into_iter().zip([false, true, true]) {
        for (bias_tee, expected) in [(true, &[true, false][..]), (false, &[false])] {
            let switched = Arc::<Mutex<Vec<bool>>>::default();
            let shared = switched.clone();
            let open: session::Open =
                Arc::new(move |_, _| Ok(Box::new(Dongle(shared.clone(), read))));
            let threads = session::Threads::default();
            let session =
                session::Session::start(&open, CENTRE_HZ, bias_tee, false, None, &threads).unwrap();
            let has_failed = |(report, _)| matches!(report, supervisor::Report::Failed(_));
            while fails && !session.next(Duration::from_secs(60)).is_none_or(has_failed) {}
            session.close().wait(Duration::from_secs(60));
            assert_eq!(*switched.lock().unwrap(), expected);
        }
    }
}

#[test]
fn what_rtl_tcp_cannot_vouch_for_is_a_doubt() {
    for (tuner, words) in [(4, Some("FC2580")), (5, None), (6, Some("Blog V4"))] {
        let server = RtlTcp::noise();
        server.set_tuner(tuner);
        let mut stream = stream_from(&server.source());
        receive_until(&mut stream, is_streaming);
        let doubt = stream.health().tuning_doubt.map(|doubt| doubt.to_string());
        assert_eq!(doubt.is_some(), words.is_some(), "{doubt:?}");
        assert!(
            doubt
                .unwrap_or_default()
                .contains(words.unwrap_or_default())
        );
    }
}

#[test]
fn a_driver_that_panics_is_a_fault() {
    let open = |_: f64, _: bool| -> Result<Box<dyn Receiver>> { panic!("in the driver") };
    let mut stream = stream_opened_by(Arc::new(open));
    receive_until(&mut stream, has_failed("crashed"));
}

#[test]
fn sources_read_back_as_they_are_shown() {
    for (typed, shown) in [
        ("rtlsdr", "rtlsdr"),
        (" rtlsdr:00000001 ", "rtlsdr:00000001"),
        ("rtl_tcp://attic.local", "rtl_tcp://attic.local:1234"),
        ("rtl_tcp://127.0.0.1:80/", "rtl_tcp://127.0.0.1:80"),
        ("rtl_tcp://[::1]:7373", "rtl_tcp://[::1]:7373"),
    ] {
        assert_eq!(typed.parse::<Source>().unwrap().to_string(), shown);
    }
    for typed in [
        "",
        "rtl",
        "rtl_tcp:host",
        "rtl_tcp://",
        "rtl_tcp://h:0",
        "rtl_tcp://h:70000",
        "rtl_tcp://h/x",
        "soapy:a\0",
    ] {
        assert!(typed.parse::<Source>().is_err(), "{typed}");
    }
    let soapy = "soapy:driver=airspy".parse::<Source>();
    assert_eq!(soapy.is_ok(), cfg!(feature = "soapy"));
}

#[test]
fn any_text_that_is_a_source_survives_being_shown() {
    let pieces = [
        "rtlsdr",
        "rtl_tcp://",
        "soapy",
        "alsa",
        ":",
        "/",
        "[",
        "::1",
        "]",
        "1",
        "é",
        " ",
        "%",
        "@",
    ];
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..20_000 {
        let text: String = (0..random.u8(1..6))
            .filter_map(|_| random.choice(pieces))
            .collect();
        if let Ok(source) = text.parse::<Source>() {
            assert_eq!(source.to_string().parse(), Ok(source), "{text}");
        }
    }
}

#[test]
fn rates_that_a_dongle_refuses_are_refused() {
    let soapy = |arguments: &str| Source::Soapy {
        arguments: arguments.into(),
    };
    for source in [
        Source::RtlSdr { serial: None },
        soapy("serial=1, driver=rtlsdr"),
    ] {
        let takes = |rate_hz: &f64| source.check_rate(*rate_hz).is_ok();
        assert!([225_001.0, 300_000.0, 900_001.0, 3.2e6].iter().all(takes));
        assert!(
            ![225_000.0, 300_001.0, 900_000.0, 3.3e6, f64::NAN]
                .iter()
                .any(takes)
        );
    }
    assert_eq!(soapy("driver=airspyhf").check_rate(768_000.0), Ok(()));
}

#[test]
fn a_receiver_that_must_be_reopened_to_be_tuned_has_no_fault() {
    let words = [
        "sh",
        "-c",
        "while head -c 4800 /dev/urandom; do sleep 0.05; done",
        "{frequency_hz}",
    ];
    let source = Source::Command(crate::config::Program {
        words: words.map(str::to_owned).into(),
        format: recording::RawFormat::S16,
    });
    let settings = Settings {
        converter_offset_hz: -125e6,
        ..source.default_settings()
    };
    let mut stream = Stream::start(&source, settings, 14.23e6);
    let has_sound = |block: &Block| matches!(block, Block::Samples(Samples::Audio(_)));
    receive_until(&mut stream, |_, blocks| blocks.iter().any(has_sound));
    stream.retune(7.165e6);
    let retuned = Block::Retuned { centre_hz: 7.165e6 };
    receive_until(&mut stream, |health, blocks| {
        assert!(!has_failed("crashed")(health, blocks) && !has_failed("ended")(health, blocks));
        blocks
            .iter()
            .skip_while(|block| **block != retuned)
            .any(has_sound)
    });
    assert_eq!(stream.health().reconnects, 0);
}
