use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};
use image::{Rgb, RgbImage};
use serde_json::{Value, json};
use sstv::Measurements;
use tempfile::TempDir;

use super::{Server, serve};
use crate::archive::tests::{at, from_iss, listened, reception, rendered};
use crate::archive::{Archive, PassRecord, SignalPoint};
use crate::config::Config;
use crate::station::live::{Publisher, Waterfall};
use crate::station::status::{Grade, Pass, Problem, ProblemKind, Severity, SkyPoint, Status};

pub(super) fn pass(satellite: &str, name: &str) -> Pass {
    let aos: DateTime<Utc> = "2026-11-12T09:54:12Z".parse().unwrap();
    let los = aos + TimeDelta::minutes(10);
    let point = |(time, azimuth)| SkyPoint {
        time,
        azimuth,
        elevation: 0.0,
    };
    Pass {
        behind_horizon: false,
        satellite: satellite.into(),
        name: name.into(),
        aos,
        los,
        max_elevation: 67.2,
        frequencies_hz: vec![437.55e6, 145.8e6],
        track: [(aos, 250.0), (los, 80.0)].map(point).into(),
    }
}

fn config(folder: &Path, listen: &str) -> Config {
    let station = format!(
        "[station]\nlocator = 'JO22'\n[elements]\nsources = ['none.tle']\n\
         [receiver]\nsource = 'rtlsdr'\n[output]\ndirectory = 'passes'\n\
         [web]\nlisten = '{listen}'\nallowed_hosts = ['sstv.example.org']\n"
    );
    let iss = "norad_id = 25544\n[[downlink]]\nfrequency_hz = 437_550_000\n";
    Config::from_texts(&folder.join("sstvd.toml"), &station, &[("iss", iss)]).unwrap()
}

struct Fixture {
    server: Server,
    station: Publisher,
    folder: TempDir,
}

struct Reply {
    status: u16,
    head: String,
    body: Vec<u8>,
}

impl Fixture {
    fn new() -> Self {
        let (folder, station) = (TempDir::new().unwrap(), Publisher::default());
        let server =
            serve_configured(&config(folder.path(), "127.0.0.1:0"), station.live()).unwrap();
        Self {
            server,
            station,
            folder,
        }
    }

    fn send(&self, head: &str) -> Reply {
        let mut stream = TcpStream::connect(self.server.address).unwrap();
        write!(stream, "{head}\r\nConnection: close\r\n\r\n").unwrap();
        let mut bytes = Vec::new();
        stream.read_to_end(&mut bytes).unwrap();
        let end = bytes.windows(4).position(|four| four == b"\r\n\r\n");
        let body = bytes.split_off(end.unwrap() + 4);
        let head = String::from_utf8(bytes).unwrap();
        let status = head[9..12].parse().unwrap();
        Reply { status, head, body }
    }

    fn get(&self, path: &str) -> Reply {
        self.send(&format!("GET {path} HTTP/1.1\r\nHost: localhost"))
    }

    fn text(&self, path: &str) -> String {
        String::from_utf8(self.get(path).body).unwrap()
    }

    fn json(&self, path: &str) -> Value {
        serde_json::from_str(&self.text(path)).unwrap()
    }

    /// A pass a day from 12 November at 10:00, with these numbers of pictures.
    fn record_passes(&self, pictures: &[i64]) {
        let archive = Archive::open(&self.folder.path().join("passes")).unwrap();
        let mut grey = Measurements::blank("robot8bw".parse().unwrap());
        grey.planes[0].weight.fill(1.0);
        let grey = reception(grey, 0.0);
        for (start_s, &count) in (0..).step_by(86_400).zip(pictures) {
            let record = PassRecord::new("iss", "ISS", at(start_s), at(start_s + 600), 50.0);
            let mut pass = archive.begin_pass(record).unwrap();
            for number in 0..count {
                let origin = from_iss(start_s + 9 * number);
                let picture = rendered(&grey, &origin);
                pass.save_picture(&picture).unwrap();
            }
            pass.finish(listened(true), &[].into()).unwrap();
        }
    }

    fn report(&self, change: impl FnOnce(&mut Status)) {
        let mut status = Status {
            updated: Utc::now(),
            ..Status::default()
        };
        change(&mut status);
        self.station.status.send_replace(Arc::new(status));
    }
}

fn problem(severity: Severity, subject: &str) -> Problem {
    Problem {
        kind: ProblemKind::ReceiverDown,
        subject: subject.into(),
        severity,
        message: "plug it in".into(),
        since: Utc::now(),
    }
}

#[test]
fn every_asset_in_the_source_is_served_and_names_no_other_host() {
    let site = Fixture::new();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/web/assets");
    for entry in folder.read_dir().unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let served = match name.as_str() {
            "index.html" => site.text("/"),
            _ => site.text(&format!("/assets/{name}")),
        };
        assert_eq!(served, std::fs::read_to_string(folder.join(&name)).unwrap());
        let without_namespace = served.replace("http://www.w3.org/2000/svg", "");
        assert!(!without_namespace.contains("://"), "{name}");
    }
}

#[test]
fn only_reading_under_a_known_host_name_is_allowed() {
    let site = Fixture::new();
    for (head, status) in [
        ("GET / HTTP/1.1\r\nHost: raspberrypi.local:8437", 200),
        ("HEAD / HTTP/1.1\r\nHost: sstv.example.org", 200),
        ("GET / HTTP/1.1\r\nHost: example.org", 421),
        (
            "GET /metrics HTTP/1.1\r\nHost: localhost\r\nHost: example.org",
            421,
        ),
        ("GET /api/v1/status HTTP/1.0", 421),
        ("GET /nothing HTTP/1.1\r\nHost: localhost", 404),
        ("POST /api/v1/status HTTP/1.1\r\nHost: localhost", 405),
        (
            "DELETE /archive/stacks/a.png HTTP/1.1\r\nHost: localhost",
            405,
        ),
    ] {
        let reply = site.send(head);
        assert_eq!(reply.status, status, "{head}");
        assert!(
            reply
                .head
                .contains("content-security-policy: default-src 'none'")
        );
        assert!(reply.head.contains("x-content-type-options: nosniff"));
    }
}

#[test]
fn health_fails_on_an_error_or_a_stuck_station_but_not_on_a_warning() {
    let site = Fixture::new();
    let health = || {
        let healthy = site.json("/api/v1/status")["healthy"] == true;
        (site.get("/healthz").status, site.text("/healthz"), healthy)
    };
    site.report(|status| status.problems.push(problem(Severity::Warning, "")));
    assert_eq!(health(), (200, "ok\n".into(), true));
    site.report(|status| status.problems.push(problem(Severity::Error, "")));
    assert_eq!(health(), (503, "plug it in\n".into(), false));
    site.report(|status| status.updated -= TimeDelta::minutes(5));
    assert_eq!(
        health(),
        (503, "the station is not reporting\n".into(), false)
    );
}

#[test]
fn metrics_escape_labels_and_leave_out_the_unknown() {
    let site = Fixture::new();
    site.report(|status| {
        status.totals.pictures = 7;
        status.verdict.grade = Grade::Noisy;
        status.next_pass = Some(pass("iss", "ISS"));
        status.problems.push(problem(Severity::Error, "a\"b\\c\nd"));
    });
    let text = site.text("/metrics");
    for line in [
        "# TYPE sstvd_pictures_total counter",
        "sstvd_pictures_total 7",
        "sstvd_healthy 0",
        r#"sstvd_verdict{grade="noisy"} 1"#,
        "sstvd_next_pass_timestamp_seconds 1794477252",
        r#"sstvd_problem{kind="receiver_down",subject="a\"b\\c\nd",severity="error"} 1"#,
    ] {
        assert!(text.lines().any(|found| found == line), "{line} in {text}");
    }
    assert!(!text.contains("\nsstvd_disk_free_bytes"));
}

#[test]
fn coming_passes_can_be_paged_and_narrowed() {
    let site = Fixture::new();
    let passes = [("iss", "first"), ("umka", "second"), ("iss", "third")];
    let passes = passes.map(|(satellite, name)| pass(satellite, name));
    site.station.passes.send_replace(Arc::new(passes.into()));

    let page = site.json("/api/v1/passes?satellite=iss&offset=1&limit=5000");
    assert_eq!((&page["total"], &page["limit"]), (&json!(2), &json!(50)));
    assert_eq!(page["items"][0]["name"], "third");
    let beyond = site.json(&format!("/api/v1/passes?offset={}", usize::MAX));
    assert_eq!(beyond["items"], json!([]));
    assert_eq!(site.get("/api/v1/passes?limit=-1").status, 400);
    let events = |path| site.text(path).matches("BEGIN:VEVENT").count();
    assert_eq!(
        (events("/passes.ics"), events("/passes.ics?satellite=umka")),
        (3, 1)
    );
    assert_eq!(events("/passes.ics?from=2026-11-12T09:54:13Z"), 0);
}

#[test]
fn the_waterfall_sends_only_rows_that_the_client_lacks() {
    let site = Fixture::new();
    let waterfall = Waterfall {
        span_hz: 50e3,
        rows_total: 10,
        rows: [[8_u8; 3], [9; 3], [10; 3]].map(Arc::from).into(),
    };
    site.station
        .waterfalls
        .send_replace([(4, waterfall)].into());
    let rows = |after: u64| site.json(&format!("/api/v1/channels/4/waterfall?after={after}"));
    assert_eq!(rows(0)["rows"], json!(["CAgI", "CQkJ", "CgoK"]));
    assert_eq!(rows(9)["rows"], json!(["CgoK"]));
    assert_eq!(rows(u64::MAX)["rows"], json!([]));
    assert_eq!(site.get("/api/v1/channels/5/waterfall").status, 404);
}

#[test]
fn the_live_picture_is_served_while_it_arrives() {
    let site = Fixture::new();
    let path = "/api/v1/channels/4/picture.jpg";
    assert_eq!(site.get(path).status, 404);
    let picture = Arc::new(RgbImage::from_pixel(320, 240, Rgb([90; 3])));
    site.station
        .pictures
        .send_replace([(4, picture.clone())].into());
    let served = image::load_from_memory(&site.get(path).body).unwrap();
    assert_eq!(served.to_rgb8(), *picture);
}

#[test]
fn a_recorded_pass_says_why_it_was_empty_and_nothing_beside_the_archive_is_reached() {
    let site = Fixture::new();
    assert_eq!(site.json("/api/v1/history")["total"], 0);
    let Pass { aos, los, .. } = pass("iss", "ISS");
    let archive = Archive::open(&site.folder.path().join("passes")).unwrap();
    let mut open = archive
        .begin_pass(PassRecord::new("iss", "ISS", aos, los, 67.2))
        .unwrap();
    open.record.signal.push(SignalPoint {
        time: aos,
        frequency_hz: 437_550_000,
        cnr_db: Some(4.0),
    });
    open.finish(listened(true), &[].into()).unwrap();

    let listed = &site.json("/api/v1/history")["items"][0];
    assert_eq!(listed["outcome"], "carrier_without_sstv");
    assert_eq!(listed["url"], "/archive/iss/20261112T095412Z");
    let whole = site.json("/api/v1/history/iss/20261112T095412Z");
    assert_eq!(whole["signal"][0]["cnr_db"], 4.0);
    let record = site.text("/archive/iss/20261112T095412Z/pass.json");

    let beside = site.folder.path().join("20261112T095412Z");
    std::fs::create_dir(&beside).unwrap();
    std::fs::write(beside.join("pass.json"), record).unwrap();
    for path in [
        "/archive/../20261112T095412Z/pass.json",
        "/archive/%2e%2e/20261112T095412Z/pass.json",
        "/archive/..%2f20261112T095412Z%2fpass.json",
        "/api/v1/history/%2e%2e/20261112T095412Z",
    ] {
        assert_eq!(site.get(path).status, 404, "{path}");
    }
}

#[test]
fn the_archive_is_narrowed_by_satellite_and_period_and_a_picture_knows_its_neighbours() {
    let site = Fixture::new();
    site.record_passes(&[1, 0, 1, 0, 1]);
    let satellites = site.json("/api/v1/satellites");
    assert_eq!(satellites["items"], json!([{"id": "iss", "name": "ISS"}]));
    for (query, passes, pictures) in [
        ("", 5, 3),
        ("from=2026-11-14T10:00:00Z", 3, 2),
        ("until=2026-11-14T10:00:00Z", 2, 1),
        (
            "from=2026-11-13T00:00:00Z&until=2026-11-14T12:00:00%2B01:00",
            2,
            1,
        ),
        ("satellite=umka&from=2026-11-13T00:00:00Z", 0, 0),
        ("from=2026-11-15T00:00:00Z&until=2026-11-13T00:00:00Z", 0, 0),
    ] {
        let total = |list| site.json(&format!("/api/v1/{list}?{query}"))["total"].clone();
        let totals = [total("history"), total("pictures")];
        assert_eq!(totals, [passes, pictures], "{query}");
    }
    assert_eq!(site.get("/api/v1/pictures?from=yesterday").status, 400);

    let path = |day| format!("iss/202611{day}T100000Z/202611{day}T100000Z_iss_robot8bw.png");
    let beside = |query| {
        let found = site.json(&format!("/api/v1/pictures/{}?{query}", path(14)));
        assert_eq!(found["start"], "2026-11-14T10:00:00Z");
        json!([found["newer"], found["older"]])
    };
    assert_eq!(beside(""), json!([path(16), path(12)]));
    assert_eq!(beside("from=2026-11-13T00:00:00Z"), json!([path(16), null]));
    assert_eq!(beside("satellite=umka"), json!([null, null]));
    for missing in [path(13), format!("../passes/{}", path(14)), "iss".into()] {
        assert_eq!(site.get(&format!("/api/v1/pictures/{missing}")).status, 404);
    }
}

#[test]
fn a_campaign_is_packed_with_the_callsign_unless_it_is_too_large() {
    let site = Fixture::new();
    site.record_passes(&[2, 0, 0, 0, 0, 0, 61]);
    site.server.set_callsign(Some("N0CALL".into()));
    let campaigns = site.json("/api/v1/campaigns");
    let (large, small) = (&campaigns["items"][0], &campaigns["items"][1]);
    assert_eq!([&large["slides"], &small["slides"]], [61, 2]);
    let slides = site.json("/api/v1/campaigns/20261112-iss/slides");
    let best = site.get(slides["items"][1]["best_url"].as_str().unwrap());
    assert_eq!(best.status, 200);

    // More often than there may be downloads at once.
    for _ in 0..5 {
        let reply = site.get(small["award_url"].as_str().unwrap());
        assert!(reply.head.contains("filename=\"sstv-20261112-iss.zip\""));
        let mut zip = zip::ZipArchive::new(std::io::Cursor::new(reply.body)).unwrap();
        assert_eq!(zip.len(), 3);
        let table = std::io::read_to_string(zip.by_name("uploads.csv").unwrap()).unwrap();
        assert_eq!(table.matches("N0CALL").count(), 2, "{table}");
    }
    assert_eq!(large["award_url"], Value::Null);
    for (path, status) in [
        ("campaigns/20261118-iss/award.zip", 422),
        ("campaigns/20261113-iss/award.zip", 404),
        ("campaigns/20261113-iss/slides", 404),
        ("stacks/..%2fiss%2f20261112T100000Z%2fpass.png", 404),
    ] {
        assert_eq!(site.get(&format!("/api/v1/{path}")).status, status);
    }
}

#[test]
fn a_taken_port_is_named_and_a_dropped_server_frees_it() {
    let Fixture {
        server,
        station,
        folder,
    } = Fixture::new();
    let address = server.address.to_string();
    let again = || serve_configured(&config(folder.path(), &address), station.live());
    let error = again().err().unwrap().to_string();
    assert!(
        error.contains(&address) && error.contains("choose another"),
        "{error}"
    );
    let _idle_client = TcpStream::connect(&address).unwrap();
    drop(server);
    assert!(again().is_ok());
}

fn serve_configured(config: &Config, live: crate::station::Live) -> anyhow::Result<Server> {
    serve(
        config.web.as_ref().unwrap(),
        config.station,
        &config.output.directory,
        live,
    )
}

#[test]
fn the_newest_picture_has_a_fixed_address() {
    let site = Fixture::new();
    assert_eq!(site.get("/latest.png").status, 404);
    site.record_passes(&[1, 2]);
    let newest = &site.json("/api/v1/pictures")["items"][0];
    let png = site.get(newest["url"].as_str().unwrap()).body;
    for stem in ["/latest", "/latest/iss"] {
        assert_eq!(&site.json(&format!("{stem}.json")), newest);
        assert_eq!(site.get(&format!("{stem}.png")).body, png);
    }
    for path in [
        "/latest/other.png",
        "/latest/iss.measured",
        "/latest/..%2Fiss.png",
    ] {
        assert_eq!(site.get(path).status, 404, "{path}");
    }
}
