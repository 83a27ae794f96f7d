//! Fixed frequencies.

use std::fs;

use rustix::process::Signal;

use crate::common::wait_until;
use crate::kit::sky::{self, Call, Satellite, Slide, Transmission, now_s};
use crate::kit::{PATIENCE_S, Site, unix_s};

const CALLING_HZ: f64 = 144_500_000.0;
const NARROW: &str = "sample_rate_hz = 250_000";
const DIRECT_SAMPLING: u8 = 9;
const SET_FREQUENCY: u8 = 1;

fn call(frequency_hz: f64, slide: &Slide, start_s: f64) -> Call {
    Call {
        frequency_hz,
        slide: slide.clone(),
        start_s,
        is_sideband: frequency_hz != CALLING_HZ,
    }
}

/// The watch has these slides and no other, each under the time at which it was sent.
#[track_caller]
fn assert_received(site: &Site, sent: &[(&Slide, f64)]) {
    let pictures = site.pictures("calling");
    assert_eq!(pictures.len(), sent.len(), "{pictures:?}");
    for ((png, about), (slide, start_s)) in pictures.iter().zip(sent) {
        let first_row_s = start_s + slide.duration_s() - 12.0;
        assert!(
            (unix_s(&about["start"]) - first_row_s).abs() < 1.5,
            "{about}"
        );
        assert!(
            about["watch"] == true && about["complete"] == true,
            "{about}"
        );
        let difference = slide.difference(png, 1.0);
        assert!(difference < 8.0, "{difference}");
    }
}

#[test]
fn a_watch_gives_way_to_a_pass_and_returns() {
    let site = Site::default();
    let slides = [1, 2, 3].map(|number| Slide::new(site.path(), "robot12bw", number));
    let [before_s, during_s, after_s] = [5.0, 25.0, 46.0].map(|later_s| now_s() + later_s);
    let satellite = Satellite::passing("iss", 1, 437_550_000.0, during_s - 2.0, during_s + 17.0);
    let calls = [(0, before_s), (0, during_s), (2, after_s)];
    let dongle = sky::dongle_with_calls(
        vec![Transmission::once(&satellite, &slides[1], during_s)],
        calls
            .map(|(slide, start_s)| call(CALLING_HZ, &slides[slide], start_s))
            .into(),
        20.0,
    );
    let watch = format!("[[watch]]\nid = 'calling'\nfrequency_hz = {CALLING_HZ}");
    site.configure(&dongle.source(), NARROW, &watch);
    site.set_satellites(&[satellite]);
    let mut daemon = site.start();

    site.wait_for_status("the watch to give way", |status| {
        status["watches"][0]["waiting"] == "a pass needs the receiver"
    });
    site.wait_for_status("three pictures", |status| status["totals"]["pictures"] == 3);
    assert_eq!(site.status()["problems"], serde_json::json!([]));
    daemon.stop();

    assert_received(&site, &[(&slides[0], before_s), (&slides[2], after_s)]);
    assert!(slides[1].difference(&site.pictures("iss")[0].0, 1.0) < 8.0);
    assert_eq!(site.record("iss")["outcome"], "pictures");
    assert_eq!(dongle.connections(), 1);
    let stacked = site.output(&["stack", "passes"]);
    assert!(stacked.status.success(), "{stacked:?}");
    let index = fs::read_to_string(site.path().join("passes/stacks/.sstvd/index.json")).unwrap();
    assert!(index.contains("iss") && !index.contains("calling"));
}

#[test]
fn sideband_comes_through_a_dongle_that_is_30_ppm_off() {
    let site = Site::default();
    let (slide, start_s) = (Slide::new(site.path(), "robot12bw", 1), now_s() + 5.0);
    let dongle = sky::dongle_with_calls(vec![], vec![call(14_230_000.0, &slide, start_s)], 30.0);
    site.configure_watch(
        14_230_000.0,
        &format!("source = '{}'\n{NARROW}", dongle.source()),
    );
    let mut daemon = site.start();

    site.wait_for_status("the picture", |status| status["totals"]["pictures"] == 1);
    let said = ["status", "check", "doctor"].map(|command| site.output(&[command]));
    daemon.stop();

    assert_received(&site, &[(&slide, start_s)]);
    assert!(dongle.commands().contains(&(DIRECT_SAMPLING, 2)));
    assert!(
        said.iter().all(|output| output.status.success()),
        "{said:?}"
    );
    let said = said
        .map(|output| String::from_utf8(output.stdout).unwrap())
        .concat()
        + &daemon.log();
    let words = said
        .replace("/passes", "")
        .replace("passes/", "")
        .to_lowercase();
    assert!(words.contains("listening on 14.230 mhz usb"), "{said}");
    for word in ["pass", "elevation", "satellite", "elements"] {
        assert!(!words.contains(word), "{word}: {said}");
    }
}

#[test]
fn a_converter_lets_qo_100_be_entered_at_its_real_frequency() {
    let site = Site::default();
    let (slide, start_s) = (Slide::new(site.path(), "robot12bw", 1), now_s() + 5.0);
    // The dongle's error moves it by 15 kHz.
    let dongle = sky::dongle_with_calls(vec![], vec![call(739_625_000.0, &slide, start_s)], -20.0);
    let receiver = format!(
        "source = '{}'\n{NARROW}\nconverter_offset_hz = '9750 MHz'",
        dongle.source()
    );
    site.configure_watch(10_489_625_000.0, &receiver);
    let mut daemon = site.start();

    site.wait_for_status("the picture", |status| status["totals"]["pictures"] == 1);
    daemon.stop();

    assert_received(&site, &[(&slide, start_s)]);
    assert_eq!(
        site.pictures("calling")[0].1["frequency_hz"],
        10_489_625_000_u64
    );
    assert!(dongle.commands().contains(&(SET_FREQUENCY, 739_565_000)));
}

#[test]
fn a_picture_survives_a_kill_and_the_next_a_stop() {
    let site = Site::default();
    let slide = Slide::new(site.path(), "robot36", 1);
    let dongle = sky::dongle_with_calls(vec![], vec![call(CALLING_HZ, &slide, now_s() + 4.0)], 0.0);
    site.configure_watch(
        CALLING_HZ,
        &format!("source = '{}'\n{NARROW}", dongle.source()),
    );
    let has_checkpoint = || {
        let mut files = fs::read_dir(site.path().join("passes/calling"))
            .into_iter()
            .flatten()
            .flatten();
        files.any(|file| {
            file.file_name()
                .to_string_lossy()
                .starts_with(".checkpoint")
        })
    };

    let mut daemon = site.start();
    wait_until(PATIENCE_S, "a checkpoint", has_checkpoint);
    daemon.signal(Signal::KILL);
    daemon.wait();
    let mut daemon = site.start();
    wait_until(PATIENCE_S, "the recovery", || {
        site.pictures("calling").len() == 1 && !has_checkpoint()
    });
    wait_until(PATIENCE_S, "the rest's checkpoint", has_checkpoint);
    daemon.stop();

    let pictures = site.pictures("calling");
    let mut recovered =
        Vec::from_iter(pictures.iter().map(|(_, about)| about["recovered"] == true));
    recovered.sort();
    assert_eq!((recovered, has_checkpoint()), (vec![false, true], false));
}
