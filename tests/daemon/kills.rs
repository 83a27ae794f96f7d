//! `kill -9` at any moment leaves the archive whole.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use chrono::DateTime;

use crate::kit::sky::{self, Satellite, Slide, Transmission, now_s};
use crate::kit::{Site, read_json};

/// The stations run side by side, as a picture takes its own time to arrive.
const STATIONS: u64 = 5;
const KILLS_EACH: usize = 10;
const HZ: f64 = 145_800_000.0;

fn is_hidden(path: &std::path::Path) -> bool {
    path.file_name().unwrap().as_encoded_bytes()[0] == b'.'
}

/// Every file that a user can see is complete. Returns the pictures.
fn check_files(site: &Site) -> BTreeSet<PathBuf> {
    for path in site.files("iss").iter().filter(|path| !is_hidden(path)) {
        match path.extension().and_then(|end| end.to_str()) {
            Some("png") => drop(image::open(path).unwrap()),
            Some("json" | "sigmf-meta") => drop(read_json(path)),
            _ => {}
        }
    }
    site.pictures("iss")
        .into_iter()
        .map(|(png, _)| png)
        .collect()
}

/// Returns as soon as a file appears after `from_s`, which is in the middle of a write.
fn wait_for_a_write(site: &Site, from_s: f64) {
    thread::sleep(Duration::from_secs_f64((from_s - now_s()).max(0.0)));
    let before = site.files("iss");
    while now_s() < from_s + 1.5 && site.files("iss") == before {
        thread::sleep(Duration::from_millis(1));
    }
}

/// Returns how many pictures the station ends up with.
fn kill_repeatedly(seed: u64, slide: &Slide) -> usize {
    let mut random = fastrand::Rng::with_seed(seed);
    let site = Site::default();
    let iss = Satellite::up("iss", 1, HZ);
    let transmission = Transmission {
        period_s: slide.duration_s() + 0.5,
        ..Transmission::once(&iss, slide, now_s() - 9.0 * random.f64())
    };
    let dongle = sky::dongle(vec![transmission], 0.0);
    site.configure(
        &dongle.source(),
        "sample_rate_hz = 250_000",
        "keep_iq = true",
    );
    site.set_satellites(&[iss]);

    let mut pictures = BTreeSet::new();
    let long_life = random.usize(..KILLS_EACH);
    for kill in 0..KILLS_EACH {
        let mut daemon = site.start();
        // Most die while they start and recover; one lives to see pictures begin and end.
        let life_s = match kill == long_life {
            true => 12.0 + 8.0 * random.f64(),
            false => 0.002 * 500f64.powf(random.f64()),
        };
        match kill == long_life || random.u8(..4) == 0 {
            true => wait_for_a_write(&site, now_s() + life_s - 0.002),
            false => thread::sleep(Duration::from_secs_f64(life_s)),
        }
        assert_eq!(
            daemon.process.try_wait().unwrap(),
            None,
            "it did not open the archive"
        );
        daemon.process.kill().unwrap();
        daemon.wait();
        let found = check_files(&site);
        assert!(found.is_superset(&pictures), "a picture has gone");
        pictures = found;
    }

    let started = site.status()["started"].clone();
    let mut daemon = site.start();
    site.wait_for_status("a last run", |status| status["started"] != started);
    daemon.stop();
    let found = check_files(&site);
    assert!(found.is_superset(&pictures));
    let files = site.files("iss");
    assert!(!files.iter().any(|path| is_hidden(path)), "{files:?}");
    let record = site.record("iss");
    assert_eq!(record["pictures"].as_array().unwrap().len(), found.len());
    assert_ne!(record["outcome"], "receiving");
    assert!(!daemon.log().contains("cannot"));
    found.len()
}

#[test]
fn fifty_kills_at_random_moments_leave_the_archive_whole() {
    let folder = Site::default();
    let slide = &Slide::new(folder.path(), "robot8bw", 1);
    let pictures: usize = thread::scope(|scope| {
        let station = |seed| scope.spawn(move || kill_repeatedly(seed, slide));
        let stations: Vec<_> = (0..STATIONS).map(station).collect();
        stations.into_iter().map(|s| s.join().unwrap()).sum()
    });
    assert!(
        pictures >= STATIONS as usize,
        "only {pictures} pictures were at stake"
    );
}

#[test]
fn a_kill_loses_at_most_ten_seconds_of_the_picture() {
    let site = Site::default();
    let slide = Slide::new(site.path(), "robot36", 1);
    let iss = Satellite::up("iss", 1, HZ);
    let start_s = now_s() + 2.0;
    let dongle = sky::dongle(vec![Transmission::once(&iss, &slide, start_s)], 0.0);
    site.configure(&dongle.source(), "sample_rate_hz = 250_000", "");
    site.set_satellites(&[iss]);
    let mut daemon = site.start();
    thread::sleep(Duration::from_secs_f64(start_s + 18.0 - now_s()));
    daemon.process.kill().unwrap();
    let killed_s = now_s();
    daemon.wait();

    let mut daemon = site.start();
    site.wait_for_status("recovery", |_| !site.pictures("iss").is_empty());
    daemon.stop();
    let (png, about) = &site.pictures("iss")[0];
    let start = DateTime::parse_from_rfc3339(about["start"].as_str().unwrap()).unwrap();
    let kept_s = 0.15 * about["rows_received"].as_f64().unwrap();
    let lost_s = killed_s - start.timestamp_millis() as f64 / 1e3 - kept_s;
    assert!(lost_s < 10.0, "{lost_s}");
    assert!(slide.difference(png, 0.15) < 8.0);
    assert_eq!(site.record("iss")["outcome"], "pictures");
}
