//! A radio on a sound card, through the real `arecord` and `rigctld`.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::common::wait_until;
use crate::kit::sky::{Satellite, Slide, now_s};
use crate::kit::sound::{Panel, Rigctld, SOURCE, SoundCard, free_address};
use crate::kit::{Daemon, PATIENCE_S, Site, unix_s};

const DOWNLINK_HZ: f64 = 437_550_000.0;
const OTHER_DOWNLINK_HZ: f64 = 145_800_000.0;
const FIXED: &str = "frequency_hz = 437_550_000";

/// What an FM radio with an open squelch gives without a signal.
fn hiss(peak: f32) -> impl FnMut(f64) -> f32 {
    let mut random = fastrand::Rng::with_seed(1);
    move |_| peak * (random.f32() - random.f32())
}

fn has_problem(kind: &str, words: &str) -> impl Fn(&Value) -> bool {
    move |status| {
        (status["problems"].as_array().into_iter().flatten()).any(|problem| {
            problem["kind"] == kind && problem["message"].as_str().unwrap().contains(words)
        })
    }
}

fn is_well(status: &Value) -> bool {
    status["receivers"][0]["state"] == "receiving" && status["problems"][0].is_null()
}

fn arecord_of(daemon: &Daemon) -> i32 {
    let threads = fs::read_dir(format!("/proc/{}/task", daemon.process.id())).unwrap();
    let lists =
        (threads.flatten()).flat_map(|task| fs::read_to_string(task.path().join("children")));
    lists.collect::<String>().trim().parse().unwrap()
}

/// The exit status, and all that it printed.
fn run(site: &Site, card: &SoundCard, arguments: &[&str]) -> (Option<i32>, String) {
    let mut command = site.command(arguments);
    let output = command.envs(card.environment()).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat());
    (output.status.code(), text.unwrap())
}

#[test]
#[ignore = "needs alsa-utils and libhamlib-utils; .ci/run runs it"]
fn a_pass_arrives_as_sound_while_the_radio_follows_its_doppler() {
    let (site, address) = (Site::default(), free_address());
    let slide = Slide::new(site.path(), "robot36", 1);
    let _rigctld = Rigctld::start(address, &[]);
    let mut panel = Panel::connect(address);
    panel.ask("M USB 0");
    // The search begins on the silent band, and is about to return there when the picture starts.
    // The satellite is overhead in mid-picture.
    let start_s = now_s() + 22.0;
    let iss = Satellite {
        downlinks_hz: vec![OTHER_DOWNLINK_HZ, DOWNLINK_HZ],
        ..Satellite::passing("iss", 25544, 0.0, start_s - 30.0, start_s + 70.0)
    };
    let sky = iss.clone();
    let signal_hz = move |time_s| DOWNLINK_HZ * (1.0 + sky.doppler_ratio(time_s));

    let (dial_hz, (noted, readings)) = (Arc::new(AtomicU64::new(0)), mpsc::channel());
    let (watched_hz, mut watcher) = (dial_hz.clone(), Panel::connect(address));
    thread::spawn(move || {
        while let Some(hz) = watcher.dial_hz() {
            watched_hz.store(hz as u64, Ordering::Relaxed);
            _ = noted.send((now_s(), hz));
            thread::sleep(Duration::from_millis(200));
        }
    });
    // The radio hears the picture only while it is in tune.
    let (sent, heard_hz, mut noise) = (slide.clone(), signal_hz.clone(), hiss(0.5));
    let card = SoundCard::start(site.path(), 100.0, move |time_s| {
        let error_hz = dial_hz.load(Ordering::Relaxed) as f64 - heard_hz(time_s);
        match sent.sound(time_s - start_s) {
            Some(sound) if error_hz.abs() < 2_000.0 => 0.4 * sound + 0.02 * noise(time_s),
            _ => noise(time_s),
        }
    });
    site.configure(
        SOURCE,
        &format!("rigctld = '{address}'"),
        "keep_audio = true\nkeep_iq = true",
    );
    site.set_satellites(&[iss]);
    let mut daemon = site.start_with(&card.environment());

    site.wait_for_status("the picture", |status| status["totals"]["pictures"] == 1);
    let status = site.status();
    assert_eq!(status["current_passes"][0]["channels"][0]["is_audio"], true);
    assert!(
        is_well(&status) && status["receivers"][0]["error_ppm"].is_null(),
        "{status}"
    );
    assert_eq!(
        [panel.ask("m"), panel.ask("t")].map(Option::unwrap),
        ["FM", "0"]
    );
    daemon.stop();

    let [(png, about)] = &site.pictures("iss")[..] else {
        panic!("{:?}", site.files("iss"));
    };
    let late_s = unix_s(&about["start"]) - (start_s + slide.duration_s() - 36.0);
    let (psnr_db, record) = (slide.psnr_db(png), site.record("iss"));
    let readings: Vec<_> = readings.try_iter().collect();
    assert!((readings.iter()).any(|(_, hz)| (hz - OTHER_DOWNLINK_HZ).abs() < 4_000.0));
    let in_picture = readings.iter().filter(|(time_s, _)| *time_s > start_s);
    let worst_hz = (in_picture.clone())
        .map(|(time_s, hz)| (hz - signal_hz(*time_s)).abs())
        .fold(0.0, f64::max);
    let mut steps_hz: Vec<_> = in_picture.map(|(_, hz)| *hz).collect();
    steps_hz.dedup();
    println!("{psnr_db:.1} dB, {late_s:.2} s late, within {worst_hz:.0} Hz by {steps_hz:?}");
    assert!(psnr_db > 35.0 && late_s.abs() < 0.5 && worst_hz < 800.0);
    assert!((6..=9).contains(&steps_hz.len()));
    assert_eq!(about["frequency_hz"], DOWNLINK_HZ);
    assert_eq!(record["outcome"], "pictures");
    for unknown in [
        &about["cnr_db"],
        &record["peak_cnr_db"],
        &record["frequency_error_ppm"],
    ] {
        assert!(unknown.is_null(), "{about} {record}");
    }

    let mut kept = site.files("iss");
    kept.retain(|path| path.extension().is_some_and(|end| end == "wav"));
    assert_eq!(kept.len(), 1, "{kept:?}");
    let again = site.output(&["decode", kept[0].to_str().unwrap(), "--out", "again"]);
    let png = String::from_utf8(again.stdout).unwrap();
    assert!(slide.psnr_db(&site.path().join(png.trim())) > 35.0);
}

#[test]
#[ignore = "needs alsa-utils; .ci/run runs it"]
fn a_card_that_is_missing_stalls_or_is_unplugged_is_reported_and_keeps_time() {
    let site = Site::default();
    let slide = Slide::new(site.path(), "robot8bw", 1);
    let (sent, start_s) = (slide.clone(), Arc::new(AtomicU64::new(0)));
    let shared_s = start_s.clone();
    // Between pictures, its squelch is closed.
    let card = SoundCard::start(site.path(), -100.0, move |time_s| {
        let sound = sent.sound(time_s - shared_s.load(Ordering::Relaxed) as f64);
        0.4 * sound.unwrap_or(0.0)
    });
    site.configure(SOURCE, FIXED, "");
    site.set_satellites(&[Satellite {
        downlinks_hz: vec![OTHER_DOWNLINK_HZ, DOWNLINK_HZ],
        ..Satellite::up("iss", 25544, 0.0)
    }]);
    let missing = has_problem("receiver_down", "no such sound device");
    card.set_plugged_in(false);
    let mut daemon = site.start_with(&card.environment());
    site.wait_for_status("the missing card", &missing);
    card.set_plugged_in(true);
    site.wait_for_status("the card", is_well);

    card.set_stalled(true);
    site.wait_for_status("the stall", has_problem("receiver_down", "no samples"));
    card.set_stalled(false);
    site.wait_for_status("the stall's end", is_well);

    card.set_plugged_in(false);
    kill_process(Pid::from_raw(arecord_of(&daemon)).unwrap(), Signal::KILL).unwrap();
    site.wait_for_status("the unplugging", &missing);
    card.set_plugged_in(true);
    site.wait_for_status("the card again", is_well);

    // An overrun: sound is missing, and nothing says so.
    let arecord = arecord_of(&daemon);
    card.set_stalled(true);
    thread::sleep(Duration::from_millis(900));
    card.set_stalled(false);
    let sent_s = now_s() as u64 + 4;
    start_s.store(sent_s, Ordering::Relaxed);
    site.wait_for_status("the picture", |status| status["totals"]["pictures"] == 1);
    assert_eq!(arecord_of(&daemon), arecord);
    daemon.stop();

    let (png, about) = &site.pictures("iss")[0];
    let late_s = unix_s(&about["start"]) - (sent_s as f64 + slide.duration_s() - 8.0);
    assert!(
        late_s.abs() < 0.5 && slide.difference(png, 1.0) < 8.0,
        "{late_s}"
    );
    let record = site.record("iss");
    assert!(record["lost_s"].as_f64().unwrap() > 2.0, "{record}");
    let mut listened = record["listened"].as_array().unwrap().iter();
    assert!(listened.all(|span| span["frequency_hz"] == DOWNLINK_HZ));
}

#[test]
#[ignore = "needs alsa-utils and libhamlib-utils; .ci/run runs it"]
fn without_its_rigctld_the_radio_is_still_listened_to_and_hiss_is_no_signal() {
    let (site, address) = (Site::default(), free_address());
    let card = SoundCard::start(site.path(), 0.0, hiss(1.5));
    site.configure(
        SOURCE,
        &format!("rigctld = '{address}'"),
        "keep_audio = true",
    );
    site.set_satellites(&[Satellite::up("iss", 25544, DOWNLINK_HZ)]);
    let mut daemon = site.start_with(&card.environment());
    let unreachable = has_problem("radio_control", "cannot reach rigctld");
    site.wait_for_status("both problems", |status| {
        unreachable(status)
            && has_problem("receiver_input", "the radio's volume")(status)
            && status["receivers"][0]["state"] == "receiving"
    });

    let rigctld = Rigctld::start(address, &["--vfo"]);
    site.wait_for_status("the radio", |status| {
        !has_problem("radio_control", "")(status)
    });
    let dial_hz: f64 = Panel::connect(address)
        .ask("f currVFO")
        .unwrap()
        .parse()
        .unwrap();
    assert!((dial_hz - DOWNLINK_HZ).abs() <= 10_000.0, "{dial_hz}");
    drop(rigctld);
    site.wait_for_status("its loss", &unreachable);
    daemon.stop();

    let record = site.record("iss");
    assert_eq!(record["outcome"], "nothing_heard");
    assert!(
        record["warnings"]
            .to_string()
            .contains("cannot reach rigctld")
    );
    assert_eq!(site.files("iss").len(), 1);
}

#[test]
#[ignore = "needs alsa-utils and libhamlib-utils; .ci/run runs it"]
fn between_passes_the_radio_is_checked_and_left_as_it_is() {
    let (site, address) = (Site::default(), free_address());
    let card = SoundCard::start(site.path(), 0.0, hiss(0.3));
    site.configure(SOURCE, &format!("rigctld = '{address}'"), "");
    let rise_s = now_s() + 1000.0;
    site.set_satellites(&[Satellite::passing(
        "iss",
        25544,
        DOWNLINK_HZ,
        rise_s,
        rise_s + 400.0,
    )]);
    let (code, text) = run(&site, &card, &["doctor"]);
    assert!(
        code == Some(1) && text.contains("cannot reach rigctld"),
        "{text}"
    );
    let mut daemon = site.start_with(&card.environment());
    site.wait_for_status("the problem", has_problem("radio_control", "cannot reach"));
    daemon.stop();

    let _rigctld = Rigctld::start(address, &[]);
    let mut panel = Panel::connect(address);
    panel.ask("F 14230000");
    let (_, text) = run(&site, &card, &["doctor"]);
    assert!(
        text.contains("sound at -18 dBFS, and the radio answers"),
        "{text}"
    );
    let mut daemon = site.start_with(&card.environment());
    site.wait_for_status("the check", is_well);
    site.wait_for_status("its end", |status| {
        status["receivers"][0]["state"] == "idle"
    });
    daemon.stop();
    assert_eq!(panel.dial_hz(), Some(14_230_000.0));
}

#[test]
#[ignore = "needs alsa-utils and libhamlib-utils; .ci/run runs it"]
fn listen_tunes_the_radio_once_it_has_stopped_transmitting() {
    let (site, address) = (Site::default(), free_address());
    let slide = Slide::new(site.path(), "robot8bw", 1);
    let sent = slide.clone();
    let card = SoundCard::start(site.path(), 0.0, move |time_s| {
        0.4 * sent.sound(time_s % 10.0).unwrap_or(0.0)
    });
    let _rigctld = Rigctld::start(address, &[]);
    let mut panel = Panel::connect(address);
    panel.ask("T 1");
    let (before_hz, address) = (panel.dial_hz(), address.to_string());
    let init = ["init", "--offline", "--locator", "JO22", "--source", SOURCE];
    let (code, text) = run(&site, &card, &init);
    assert!(code == Some(2) && text.contains("--frequency"), "{text}");
    let (code, text) = run(
        &site,
        &card,
        &[&init[..], &["--rigctld", &address]].concat(),
    );
    assert_eq!(code, Some(0), "{text}");

    let listen = ["listen", "14.23M", "--flowgraph", "ssb", "--out", "heard"];
    let mut listening = site.spawn(site.command(&listen).envs(card.environment()));
    wait_until(PATIENCE_S, "the warning", || {
        listening.log().contains("is transmitting")
    });
    assert_eq!(panel.dial_hz(), before_hz);
    panel.ask("T 0");
    wait_until(PATIENCE_S, "the mode", || panel.ask("m").unwrap() == "USB");
    assert_eq!(panel.dial_hz(), Some(14_230_000.0));
    wait_until(PATIENCE_S, "a whole picture", || {
        let files = fs::read_dir(site.path().join("heard")).unwrap().flatten();
        let is_good = |png: &Path| slide.difference(png, 1.0) < 8.0;
        (files.map(|file| file.path()))
            .any(|path| path.extension().is_some_and(|end| end == "png") && is_good(&path))
    });
    listening.stop();
}

#[test]
#[ignore = "needs alsa-utils; .ci/run runs it"]
fn a_stalled_arecord_dies_with_the_daemon() {
    let site = Site::default();
    let card = SoundCard::start(site.path(), 0.0, |_| 0.0);
    site.configure(SOURCE, FIXED, "");
    site.set_satellites(&[Satellite::up("iss", 25544, DOWNLINK_HZ)]);
    let daemon = site.start_with(&card.environment());
    site.wait_for_status("the card", is_well);
    let arecord = arecord_of(&daemon);
    card.set_stalled(true);
    thread::sleep(Duration::from_millis(300));
    daemon.signal(Signal::KILL);
    // One that nobody has reaped yet has no program any more.
    let is_dead = || fs::read_link(format!("/proc/{arecord}/exe")).is_err();
    wait_until(PATIENCE_S, "arecord to end", is_dead);
}

#[test]
#[ignore = "needs alsa-utils; .ci/run runs it"]
fn a_device_without_a_clock_is_refused() {
    let site = Site::default();
    let config = site.path().join("asound.conf");
    fs::write(&config, "pcm.null { type null }").unwrap();
    site.configure("alsa:null", FIXED, "");
    site.set_satellites(&[Satellite::up("iss", 25544, DOWNLINK_HZ)]);
    let mut command = site.command(&["listen", "437.55M", "--out", "heard"]);
    let mut listening = site.spawn(command.env("ALSA_CONFIG_PATH", config));
    assert_eq!(listening.wait().code(), Some(1));
    assert!(listening.log().contains("faster than it can happen"));
}

#[test]
fn doctor_says_what_to_install() {
    let site = Site::default();
    site.configure(SOURCE, FIXED, "");
    site.set_satellites(&[Satellite::up("iss", 25544, DOWNLINK_HZ)]);
    let output = site.command(&["doctor"]).env("PATH", site.path()).output();
    let text = String::from_utf8(output.unwrap().stdout).unwrap();
    assert!(text.contains("Fix: install alsa-utils"), "{text}");
}
