//! Beacons, and the commands around a pass.

use std::f64::consts::TAU;
use std::fs;

use num_complex::Complex32;

use crate::common::{RtlTcp, wait_until};
use crate::kit::sky::{self, Satellite, Slide, Transmission, now_s};
use crate::kit::{PATIENCE_S, Site, read_json};

const DOWNLINK_HZ: f64 = 437_550_000.0;
const REPEATER_HZ: f64 = 437_800_000.0;

fn configure_with_beacon(site: &Site, satellite: &Satellite) {
    site.set_satellites(std::slice::from_ref(satellite));
    let text = format!(
        "{}[[beacon]]\nname = 'repeater'\nfrequency_hz = {REPEATER_HZ}\n",
        satellite.toml()
    );
    fs::write(site.path().join("satellites/iss.toml"), text).unwrap();
}

fn printed(site: &Site, arguments: &[&str]) -> String {
    String::from_utf8(site.output(arguments).stdout).unwrap()
}

#[test]
fn a_repeater_proves_the_station_and_teaches_an_error_beyond_the_search_for_pictures() {
    let (site, error_ppm) = (Site::default(), -85.0);
    let iss = Satellite::passing("iss", 1, DOWNLINK_HZ, now_s() + 2.0, now_s() + 42.0);
    let (sender, mut turns) = (iss.clone(), 0.0);
    let dongle = RtlTcp::start(move |tuning, time_s, out| {
        let offset_hz = REPEATER_HZ * (1.0 + sender.doppler_ratio(time_s))
            - tuning.centre_hz * (1.0 + 1e-6 * error_ppm);
        for (index, sample) in out.iter_mut().enumerate() {
            let hum = (TAU * 400.0 * (time_s.fract() + index as f64 / tuning.rate_hz)).sin();
            turns = (turns + (offset_hz + 2500.0 * hum) / tuning.rate_hz) % 1.0;
            *sample += Complex32::from_polar(0.03, (TAU * turns) as f32);
        }
    });
    let commands = "[pass_commands]\nstart = ['false']\nend = ['touch', 'ended']";
    site.configure(
        &dongle.source(),
        "",
        &format!("keep_audio = true\n{commands}"),
    );
    configure_with_beacon(&site, &iss);
    let mut daemon = site.start();

    site.wait_for_status("the beacon's level", |status| {
        status["current_passes"][0]["beacons"][0]["cnr_db"].is_number()
    });
    assert!(!site.path().join("ended").exists());
    site.wait_for_status("the pass's end", |status| status["totals"]["passes"] == 1);
    let (record, status) = (site.record("iss"), site.status());
    assert_eq!(record["beacons"][0]["heard"], true, "{record}");
    assert_eq!(
        record["explanation"],
        "A beacon was heard, so the station works. There was no SSTV."
    );
    for measured in [
        &record["frequency_error_ppm"],
        &status["receivers"][0]["error_ppm"],
    ] {
        assert!(
            (measured.as_f64().unwrap() - error_ppm).abs() < 1.0,
            "{measured}"
        );
    }
    let recordings = record["recordings"].as_array().unwrap();
    assert!(
        matches!(&recordings[..], [name] if name.as_str().unwrap().ends_with("_437800000Hz_AF.wav")),
        "{record}"
    );
    assert!(
        record["warnings"]
            .to_string()
            .contains("start command, false, failed"),
        "{record}"
    );
    assert_eq!(status["problems"][0]["kind"], "pass_command");
    wait_until(PATIENCE_S, "the end command", || {
        site.path().join("ended").exists()
    });
    assert!(!status["sky"]["cells"].as_array().unwrap().is_empty());

    let sentence = status["verdict"]["sentence"].as_str().unwrap();
    assert!(
        sentence.starts_with("Heard the ISS on the one pass so far, up to "),
        "{sentence}"
    );
    assert!(
        sentence.ends_with("dB: enough for clear pictures on 70 cm."),
        "{sentence}"
    );
    assert!(printed(&site, &["status"]).contains(sentence));
    daemon.stop();
    assert!(printed(&site, &["doctor", "--offline"]).contains(sentence));
}

#[test]
fn sstv_on_a_beacon_is_saved_from_its_top_and_begins_a_campaign() {
    let site = Site::default();
    let slide = Slide::new(site.path(), "robot12bw", 1);
    let iss = Satellite::up("iss", 1, DOWNLINK_HZ);
    let transmission = Transmission {
        frequency_hz: REPEATER_HZ,
        ..Transmission::once(&iss, &slide, now_s() + 6.0)
    };
    let dongle = sky::dongle(vec![transmission], 30.0);
    let notify = "[[notify]]\ncommand = ['tee', 'notice.json']\nevents = 'campaign'";
    site.configure(&dongle.source(), "", notify);
    configure_with_beacon(&site, &iss);
    let mut daemon = site.start();
    site.wait_for_status("the picture", |status| status["totals"]["pictures"] == 1);
    daemon.stop();

    let [(png, about)] = &site.pictures("iss")[..] else {
        panic!("{:?}", site.files("iss"));
    };
    assert_eq!(
        (&about["frequency_hz"], &about["placement"]),
        (&437_800_000.into(), &"header".into())
    );
    assert!(slide.difference(png, 1.0) < 8.0);
    assert_eq!(
        read_json(&site.path().join("notice.json"))["event"],
        "campaign"
    );
    let sentence = "Heard the ISS on the one pass so far";
    assert!(printed(&site, &["doctor", "--offline"]).contains(sentence));
}

#[test]
fn the_lines_that_doctor_gives_an_older_station_add_the_beacons() {
    let site = Site::default();
    let mut iss = Satellite::up("iss", 25544, DOWNLINK_HZ);
    iss.downlinks_hz.push(145_800_000.0);
    let dongle = sky::dongle(Vec::new(), 0.0);
    site.configure(&dongle.source(), "", "");
    site.set_satellites(std::slice::from_ref(&iss));
    let advice = printed(&site, &["doctor", "--offline"]);
    let lines = advice
        .lines()
        .skip_while(|line| !line.contains("add these lines"))
        .skip(1);
    let lines: Vec<_> = lines.take_while(|line| line.starts_with(' ')).collect();
    fs::write(
        site.path().join("satellites/iss.toml"),
        iss.toml() + &lines.join("\n"),
    )
    .unwrap();
    assert!(printed(&site, &["check", "--offline"]).contains("437.825 and 145.825 MHz"));
    assert!(!printed(&site, &["doctor", "--offline"]).contains("add these lines"));
}
