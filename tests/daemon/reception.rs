//! Pictures, from the dongle to the disk.

use serde_json::Value;

use crate::common::{Fault, wait_until};
use crate::kit::sky::{self, Satellite, Slide, Transmission, now_s};
use crate::kit::{PATIENCE_S, Site, unix_s};

const SET_FREQUENCY: u8 = 1;

fn has_picture_in_progress(status: &Value) -> bool {
    status["current_passes"][0]["channels"][0]["picture"].is_object()
}

#[test]
fn two_satellites_on_one_dongle_both_get_their_picture() {
    let site = Site::default();
    let slides = [1, 2].map(|number| Slide::new(site.path(), "robot12bw", number));
    let start_s = now_s() + 4.0;
    let first = Satellite::up("first", 1, 437_550_000.0);
    // It rises in the middle of the other's picture, and sets soon after its own.
    let second = Satellite::passing("second", 2, 437_625_000.0, start_s + 4.0, start_s + 20.0);
    let transmissions = vec![
        Transmission::once(&first, &slides[0], start_s),
        Transmission::once(&second, &slides[1], start_s + 4.0),
    ];
    let dongle = sky::dongle(transmissions, 30.0);
    site.configure(&dongle.source(), "", "keep_iq = true\nkeep_audio = true");
    site.set_satellites(&[first, second]);
    let mut daemon = site.start();

    site.wait_for_status("both pictures, and the second pass's end", |status| {
        status["totals"]["pictures"] == 2 && status["totals"]["passes"] == 1
    });
    assert_eq!(site.record("first")["outcome"], "receiving");
    assert_eq!(site.record("second")["outcome"], "pictures");
    let error_ppm = site.status()["receivers"][0]["error_ppm"].as_f64().unwrap();
    assert!((error_ppm - 30.0).abs() < 1.0, "{error_ppm}");
    daemon.stop();

    let tunings = dongle
        .commands()
        .into_iter()
        .filter(|c| c.0 == SET_FREQUENCY);
    assert_eq!((dongle.connections(), tunings.count()), (1, 1));
    for (id, slide, sent_s) in [
        ("first", &slides[0], start_s),
        ("second", &slides[1], start_s + 4.0),
    ] {
        let [(png, about)] = &site.pictures(id)[..] else {
            panic!("{:?}", site.files(id));
        };
        let first_row_s = sent_s + slide.duration_s() - 12.0;
        assert!(
            (unix_s(&about["start"]) - first_row_s).abs() < 1.5,
            "{about}"
        );
        assert!(
            slide.difference(png, 1.0) < 8.0,
            "{}",
            slide.difference(png, 1.0)
        );
        assert_eq!(site.record(id)["waterfalls"].as_array().unwrap().len(), 1);
    }

    let files = site.files("second");
    for kind in ["sigmf-meta", "wav"] {
        let kept = files
            .iter()
            .find(|path| path.extension().is_some_and(|end| end == kind));
        let output = site.output(&["decode", kept.unwrap().to_str().unwrap(), "--out", kind]);
        let png = String::from_utf8(output.stdout).unwrap();
        assert!(
            slides[1].difference(&site.path().join(png.trim()), 1.0) < 8.0,
            "{kind}"
        );
    }

    let mut daemon = site.start();
    site.wait_for_status("the next run", |status| status["totals"]["pictures"] == 0);
    assert_eq!(site.status()["receivers"][0]["error_ppm"], error_ppm);
    daemon.stop();
}

#[test]
fn a_picture_outlives_an_unplugged_dongle_and_is_saved_on_sigterm() {
    let site = Site::default();
    let slide = Slide::new(site.path(), "robot36", 1);
    let iss = Satellite::up("iss", 25544, 145_800_000.0);
    let dongle = sky::dongle(vec![Transmission::once(&iss, &slide, now_s() + 3.0)], 0.0);
    site.configure(&dongle.source(), "sample_rate_hz = 250_000", "");
    site.set_satellites(&[iss]);
    let mut daemon = site.start();

    site.wait_for_status("a picture to start", has_picture_in_progress);
    let text = String::from_utf8(site.output(&["status"]).stdout).unwrap();
    assert!(
        text.contains("145.800 MHz") && text.contains("robot36 picture is at row"),
        "{text}"
    );
    dongle.set_fault(Some(Fault::Unplug));
    site.wait_for_status("the fault", |status| {
        status["receivers"][0]["state"] == "down"
    });
    dongle.set_fault(None);
    site.wait_for_status("recovery", |status| {
        status["receivers"][0]["state"] == "receiving"
    });
    let back_s = now_s();
    wait_until(PATIENCE_S, "more rows", || now_s() > back_s + 3.0);
    let stopped_s = now_s();
    daemon.stop();

    let [(png, about)] = &site.pictures("iss")[..] else {
        panic!("{:?}", site.files("iss"));
    };
    assert_eq!(
        (&about["complete"], &about["mode"]),
        (&false.into(), &"robot36".into())
    );
    assert!(slide.difference(png, 0.1) < 8.0);

    let last_row = (stopped_s - unix_s(&about["start"])) / 0.15;
    let rows = image::open(png).unwrap().to_luma8();
    let row = (last_row as u32 - 8).min(239);
    let is_wavy =
        (0..320).any(|x| rows[(x, row)][0] > 190) && (0..320).any(|x| rows[(x, row)][0] < 70);
    assert!(is_wavy, "row {row}, from after the fault, is blank");
    let record = site.record("iss");
    assert_eq!(record["outcome"], "pictures");
    assert!(record["lost_s"].as_f64().unwrap() > 0.0, "{record}");
}

#[test]
fn the_active_band_is_found_and_tried_first_next_time() {
    let site = Site::default();
    let slide = Slide::new(site.path(), "robot36", 1);
    let iss = Satellite {
        downlinks_hz: vec![437_550_000.0, 145_800_000.0],
        ..Satellite::up("iss", 25544, 0.0)
    };
    let dongle = sky::dongle(vec![Transmission::once(&iss, &slide, now_s() + 10.0)], 0.0);
    site.configure(&dongle.source(), "sample_rate_hz = 250_000", "");
    site.set_satellites(&[iss]);
    let bands = || -> Vec<u32> {
        let tunings = dongle
            .commands()
            .into_iter()
            .filter(|c| c.0 == SET_FREQUENCY);
        tunings.map(|(_, hz)| hz / 1_000_000).collect()
    };

    let mut daemon = site.start();
    site.wait_for_status("a picture to start", has_picture_in_progress);
    daemon.stop();
    assert_eq!((bands(), dongle.connections()), (vec![437, 145], 1));
    assert_eq!(site.pictures("iss")[0].1["frequency_hz"], 145_800_000);

    let mut daemon = site.start();
    wait_until(PATIENCE_S, "the dongle to be tuned", || bands().len() > 2);
    daemon.stop();
    assert_eq!(bands()[2], 145);
    assert_eq!(site.record("iss")["outcome"], "pictures");
}

#[test]
fn samples_that_go_missing_leave_the_picture_straight_and_a_word_in_the_record() {
    let site = Site::default();
    let slide = Slide::new(site.path(), "robot12bw", 1);
    let iss = Satellite::up("iss", 25544, 145_800_000.0);
    let dongle = sky::dongle(vec![Transmission::once(&iss, &slide, now_s() + 4.0)], 0.0);
    dongle.set_fault(Some(Fault::Slip));
    site.configure(&dongle.source(), "sample_rate_hz = 250_000", "");
    site.set_satellites(&[iss]);
    let mut daemon = site.start();
    site.wait_for_status("the picture", |status| status["totals"]["pictures"] == 1);
    daemon.stop();

    let (png, about) = &site.pictures("iss")[0];
    assert!(slide.difference(png, 1.0) < 8.0, "{about}");
    assert!(about["slips"].as_array().unwrap().len() >= 3, "{about}");
    assert!(
        site.record("iss")["warnings"]
            .to_string()
            .contains("samples were lost or added")
    );
}
