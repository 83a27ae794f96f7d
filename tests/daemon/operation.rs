//! Faults, signals and what the daemon says about them.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::Value;

use crate::common::{Fault, RtlTcp, wait_until};
use crate::kit::sky::{Satellite, now_s};
use crate::kit::{PATIENCE_S, Site};

const HZ: f64 = 437_550_000.0;
const SLOW: &str = "sample_rate_hz = 250_000";

fn problem<'a>(status: &'a Value, kind: &str) -> Option<&'a str> {
    let problems = status["problems"].as_array()?;
    problems.iter().find(|problem| problem["kind"] == kind)?["message"].as_str()
}

fn is_receiving(status: &Value) -> bool {
    status["receivers"][0]["state"] == "receiving" && status["current_passes"][0].is_object()
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

#[test]
fn a_silent_pass_gets_its_record_and_the_dongle_is_let_go() {
    let (site, dongle) = (Site::default(), RtlTcp::noise());
    site.configure(&dongle.source(), SLOW, "keep_iq = true");
    site.set_satellites(&[Satellite::passing(
        "iss",
        1,
        HZ,
        now_s() - 10.0,
        now_s() + 7.0,
    )]);
    let mut daemon = site.start();
    site.wait_for_status("the pass to end", |status| status["totals"]["passes"] == 1);
    assert_eq!(site.status()["receivers"][0]["state"], "idle");
    let record = site.record("iss");
    assert_eq!(record["outcome"], "nothing_heard", "{record}");
    assert_eq!(record["listened"][0]["frequency_hz"], 437_550_000);
    assert_eq!(site.files("iss").len(), 2, "a record and a waterfall");

    let status = site.output(&["status"]);
    assert!(status.status.success() && text(&status.stdout).contains("Next pass  ISS at 20"));
    let json = site.output(&["status", "--json"]).stdout;
    assert_eq!(serde_json::from_slice::<Value>(&json).unwrap()["format"], 1);
    let second = site.output(&["run"]);
    assert_eq!(second.status.code(), Some(1));
    assert!(text(&second.stderr).contains("in use by another sstvd"));

    daemon.stop();
    let status = site.output(&["status"]);
    assert_eq!(status.status.code(), Some(1));
    assert!(text(&status.stderr).contains("not running"));
}

#[test]
fn a_missing_dongle_is_a_state_and_the_reason_for_the_empty_pass() {
    let (site, dongle) = (Site::default(), RtlTcp::noise());
    dongle.set_fault(Some(Fault::Unplug));
    site.configure(&dongle.source(), SLOW, "");
    site.set_satellites(&[Satellite::up("iss", 1, HZ)]);
    let mut daemon = site.start();
    site.wait_for_status("the fault", |status| {
        problem(status, "receiver_down").is_some()
    });
    assert_eq!(site.output(&["status"]).status.code(), Some(1));
    daemon.stop();
    let record = site.record("iss");
    assert_eq!(record["outcome"], "receiver_fault");
    assert!(
        record["detail"].as_str().unwrap().contains("rtl_tcp"),
        "{record}"
    );
}

#[test]
fn a_wrong_rate_and_a_doubtful_tuner_are_problems_and_are_logged_once() {
    let (site, dongle) = (Site::default(), RtlTcp::noise());
    dongle.set_tuner(6);
    dongle.set_fault(Some(Fault::OwnRate));
    site.configure(&dongle.source(), SLOW, "");
    site.set_satellites(&[Satellite::up("iss", 1, HZ)]);
    let mut daemon = site.start();
    site.wait_for_status("both problems", |status| {
        problem(status, "receiver_down").is_some_and(|why| why.contains("not 0.250"))
            && problem(status, "receiver_tuning").is_some_and(|why| why.contains("Blog V4"))
    });
    wait_until(PATIENCE_S, "another try", || dongle.connections() > 1);
    for words in ["not 0.250", "Blog V4"] {
        assert_eq!(daemon.log().matches(words).count(), 1, "{words}");
    }
    daemon.stop();
}

#[test]
fn an_archive_that_is_replaced_never_has_two_daemons() {
    let (site, dongle) = (Site::default(), RtlTcp::noise());
    site.configure(&dongle.source(), SLOW, "");
    site.set_satellites(&[Satellite::up("iss", 1, HZ)]);
    let unmount = |to| fs::rename(site.path().join("passes"), site.path().join(to)).unwrap();
    let mut first = site.start();
    site.wait_for_status("reception", is_receiving);
    unmount("gone");
    site.wait_for_status("the problem", |status| {
        problem(status, "archive_replaced").is_some()
    });
    assert_eq!(site.output(&["run"]).status.code(), Some(1));

    // Now another is quicker.
    first.signal(Signal::STOP);
    unmount("gone again");
    let mut second = site.start();
    site.wait_for_status("the second daemon", Value::is_object);
    first.signal(Signal::CONT);
    assert_eq!(first.wait().code(), Some(1));
    second.stop();
}

#[test]
fn it_waits_for_elements_and_a_bad_reload_keeps_the_old_configuration() {
    let (site, dongle) = (Site::default(), RtlTcp::noise());
    site.configure(&dongle.source(), SLOW, "");
    let satellites = [Satellite::up("iss", 1, HZ), Satellite::up("new", 2, HZ)];
    site.set_satellites(&satellites[..1]);
    fs::remove_file(site.path().join("elements.json")).unwrap();
    let mut daemon = site.start();
    site.wait_for_status("the reason for waiting", |status| {
        problem(status, "no_elements").is_some_and(|why| why.contains("elements.json"))
    });

    site.set_satellites(&satellites[..1]);
    daemon.signal(Signal::HUP);
    site.wait_for_status("reception", is_receiving);
    let connections = dongle.connections();

    site.configure(&dongle.source(), "colour = 1", "");
    daemon.signal(Signal::HUP);
    site.wait_for_status("the refusal", |status| {
        problem(status, "config").is_some_and(|why| why.contains("colour"))
    });
    assert!(is_receiving(&site.status()));

    site.configure(&dongle.source(), SLOW, "");
    site.set_satellites(&satellites);
    daemon.signal(Signal::HUP);
    site.wait_for_status("the new satellite", |status| {
        status["current_passes"][1].is_object() && problem(status, "config").is_none()
    });
    daemon.stop();
    assert_eq!(dongle.connections(), connections);
    assert_ne!(site.record("iss")["outcome"], "receiving");
}

#[test]
fn a_number_that_is_not_in_the_elements_is_refused() {
    let (site, dongle) = (Site::default(), RtlTcp::noise());
    site.configure(&dongle.source(), SLOW, "");
    site.set_satellites(&[Satellite::up("iss", 1, HZ)]);
    let wrong = Satellite::up("iss", 7, HZ).toml();
    fs::write(site.path().join("satellites/iss.toml"), wrong).unwrap();
    let mut daemon = site.start();
    assert_eq!(daemon.wait().code(), Some(2));
    assert!(daemon.log().contains("NORAD number 7"));
}

#[test]
fn a_panic_in_the_flowgraph_ends_the_attempt_and_not_the_daemon() {
    let (site, dongle) = (Site::default(), RtlTcp::noise());
    site.configure(&dongle.source(), SLOW, "");
    site.set_satellites(&[Satellite::up("iss", 1, HZ)]);
    // FutureSDR panics on a setting that it cannot read.
    let mut daemon = site.start_with(&[("FUTURESDR_BUFFER_SIZE", "nonsense")]);
    site.wait_for_status("three attempts", |status| {
        status["totals"]["decoder_faults"].as_u64() > Some(2) && is_receiving(status)
    });
    daemon.signal(Signal::TERM);
    assert!(daemon.wait().success());
    assert_eq!(site.record("iss")["outcome"], "decoder_fault");
}

#[test]
fn a_flowgraph_file_that_is_damaged_later_does_no_harm() {
    let (site, dongle) = (Site::default(), RtlTcp::noise());
    site.configure(&dongle.source(), SLOW, "");
    let iss = Satellite::passing("iss", 1, HZ, now_s() + 6.0, now_s() + 300.0);
    site.set_satellites(std::slice::from_ref(&iss));
    let chain = site.path().join("chain.toml");
    fs::write(&chain, include_str!("../../flowgraphs/fm.toml")).unwrap();
    let settings = format!("{}flowgraph = {chain:?}\n", iss.toml());
    fs::write(site.path().join("satellites/iss.toml"), settings).unwrap();
    let mut daemon = site.start();
    site.wait_for_status("the start", Value::is_object);
    fs::write(&chain, "damaged").unwrap();
    site.wait_for_status("reception", is_receiving);
    daemon.stop();
    assert_eq!(site.status()["totals"]["decoder_faults"], 0);
}

#[test]
fn systemd_hears_of_readiness_the_next_pass_progress_and_the_end() {
    let (site, dongle) = (Site::default(), RtlTcp::noise());
    site.configure(&dongle.source(), SLOW, "");
    site.set_satellites(&[Satellite::passing(
        "iss",
        1,
        HZ,
        now_s() + 900.0,
        now_s() + 1300.0,
    )]);
    let path = site.path().join("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(PATIENCE_S)))
        .unwrap();
    let expect = |wanted: &str| {
        let mut buffer = [0; 4096];
        loop {
            let length = socket.recv(&mut buffer).expect(wanted);
            if text(&buffer[..length]).contains(wanted) {
                return;
            }
        }
    };
    let daemon = &mut site.start_with(&[
        ("NOTIFY_SOCKET", path.to_str().unwrap()),
        ("WATCHDOG_USEC", "1000000"),
    ]);
    [
        "STATUS=Next pass: ISS at 20",
        "READY=1",
        "WATCHDOG=1",
        "WATCHDOG=1",
    ]
    .into_iter()
    .for_each(expect);
    daemon.signal(Signal::HUP);
    ["RELOADING=1", "READY=1"].into_iter().for_each(expect);
    daemon.signal(Signal::TERM);
    expect("STOPPING=1");
    assert!(daemon.wait().success());
}

#[test]
fn the_rotator_follows_the_pass_and_its_failure_costs_nothing() {
    let (site, dongle) = (Site::default(), RtlTcp::noise());
    let rotctld = TcpListener::bind("127.0.0.1:0").unwrap();
    let rotator = format!("[rotator]\naddress = \"{}\"", rotctld.local_addr().unwrap());
    site.configure(&dongle.source(), SLOW, &rotator);
    site.set_satellites(&[Satellite::passing(
        "iss",
        1,
        HZ,
        now_s() - 100.0,
        now_s() + 300.0,
    )]);
    let mut daemon = site.start();

    rotctld.set_nonblocking(true).unwrap();
    let mut client = None;
    wait_until(PATIENCE_S, "a connection", || {
        client = rotctld.accept().ok();
        client.is_some()
    });
    let (mut client, _) = client.unwrap();
    client.set_nonblocking(false).unwrap();
    let mut orders = BufReader::new(client.try_clone().unwrap())
        .lines()
        .map(Result::unwrap);
    let order =
        orders.find(|order| order.starts_with("P ") || writeln!(client, "RPRT -1").is_err());
    let angles: Vec<f64> = order.unwrap()[2..]
        .split(' ')
        .map(|a| a.parse().unwrap())
        .collect();
    // 100 s before it is overhead, it is 28° up in the west.
    assert!(
        (angles[0].rem_euclid(360.0) - 270.0).abs() < 2.0,
        "{angles:?}"
    );
    assert!((26.0..40.0).contains(&angles[1]), "{angles:?}");
    writeln!(client, "RPRT -5").unwrap();

    site.wait_for_status("the fault", |status| {
        problem(status, "rotator").is_some() && is_receiving(status)
    });
    daemon.stop();
    let record = site.record("iss");
    assert_eq!(record["outcome"], "nothing_heard");
    assert!(
        record["warnings"].to_string().contains("rotator"),
        "{record}"
    );
}
