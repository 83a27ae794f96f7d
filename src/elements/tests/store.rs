use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};

use chrono::{DateTime, TimeDelta, Utc};
use tempfile::TempDir;

use super::omm;
use crate::config::{ElementSource, ElementSources};
use crate::elements::store::Refresh;
use crate::elements::{Fetch, FetchError, Staleness, Store, age_warning};

const FIRST: &str = "http://first.invalid/{norad_id}?key=secret";
const SECOND: &str = "http://second.invalid/all";

type Reply = Result<Vec<u8>, FetchError>;

impl<F: FnMut(&str) -> Reply> Fetch for F {
    fn fetch(&mut self, url: &str) -> Reply {
        self(url)
    }
}

impl Store {
    fn get(&self, norad_id: u32, time: DateTime<Utc>) -> Option<orbit::Elements> {
        Some(self.ephemeris(norad_id, time)?.nearest(time).clone())
    }
}

fn hour(hours: f64) -> DateTime<Utc> {
    DateTime::from_timestamp(1_790_000_000 + (hours * 3600.0) as i64, 0).unwrap()
}

/// Satellite 1, with its epoch at this hour.
fn dated(hours: f64) -> Reply {
    Ok(format!("[{}]", omm(1, hour(hours))).into())
}

struct Station {
    folder: TempDir,
    settings: ElementSources,
}

impl Station {
    fn new(sources: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let source = |text: &&str| match text.contains("://") {
            true => ElementSource::Url((*text).into()),
            false => ElementSource::File(folder.path().join(text)),
        };
        let settings = ElementSources {
            sources: sources.iter().map(source).collect(),
            refresh: TimeDelta::hours(2),
        };
        Self { folder, settings }
    }

    fn start(&self) -> Store {
        Store::open(&self.settings, &self.folder.path().join("state"))
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.folder.path().join(name), bytes).unwrap();
    }

    /// Starts anew and refreshes satellite 1. Also returns how many requests that took.
    fn run(&self, hours: f64, mut serve: impl FnMut(&str) -> Reply) -> (Refresh, usize) {
        let mut requests = 0;
        let refresh = self.start().refresh(&[1], hour(hours), &mut |url: &str| {
            requests += 1;
            serve(url)
        });
        (refresh, requests)
    }

    fn epoch(&self) -> Option<DateTime<Utc>> {
        self.start()
            .get(1, hour(1000.0))
            .map(|elements| elements.epoch())
    }

    /// The minutes at which a daemon that restarts every five asks, in so many hours.
    fn minutes_asked(&self, hours: u32, reply: Reply) -> Vec<u32> {
        let asks = |minute: &u32| self.run(f64::from(*minute) / 60.0, |_| reply.clone()).1 > 0;
        (0..hours * 60).step_by(5).filter(asks).collect()
    }
}

#[test]
fn a_crash_loop_asks_no_more_often_than_the_policy_allows() {
    for (reply, hours, minutes) in [
        (dated(0.0), 5, vec![0, 120, 240]),
        (Err(FetchError::Status(403)), 30, vec![0, 1440]),
        (Err(FetchError::Status(301)), 30, vec![0, 1440]),
        (Ok("No GP data found".into()), 30, vec![0, 1440]),
        (Ok("<html>".into()), 15, vec![0, 120, 360, 840]),
        (
            Err(FetchError::Network("timeout".into())),
            7,
            vec![0, 120, 360],
        ),
        (
            Err(FetchError::Unreachable("offline".into())),
            2,
            vec![0, 5, 10, 15, 25, 45, 75, 105],
        ),
    ] {
        assert_eq!(
            Station::new(&[FIRST]).minutes_asked(hours, reply.clone()),
            minutes,
            "{reply:?}"
        );
    }
}

#[test]
fn a_crash_during_a_download_counts_as_one() {
    let station = Station::new(&[FIRST]);
    assert!(catch_unwind(AssertUnwindSafe(|| station.run(0.0, |_| panic!("killed")))).is_err());
    assert_eq!(station.minutes_asked(3, dated(0.0)), [120]);
}

#[test]
fn processes_that_start_together_share_one_download() {
    let station = Station::new(&[FIRST]);
    let requests = std::sync::atomic::AtomicU32::new(0);
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let mut store = station.start();
                store.refresh(&[1], hour(0.0), &mut |_: &str| {
                    requests.fetch_add(1, std::sync::atomic::Ordering::SeqCst);
                    dated(0.0)
                });
                assert!(store.get(1, hour(0.0)).is_some());
            });
        }
    });
    assert_eq!(requests.into_inner(), 1);
}

#[test]
fn nothing_bad_replaces_good_elements() {
    let station = Station::new(&[FIRST]);
    assert!(station.run(0.0, |_| dated(0.0)).0.changed);
    let cut = dated(1.0).unwrap()[..150].to_vec();
    let other = omm(2, hour(1.0)).into();
    let replies = [
        Ok(vec![]),
        Ok("<html>".into()),
        Ok("[]".into()),
        Ok(cut),
        Ok(other),
        dated(-1.0),
        dated(9000.0),
        Err(FetchError::Status(500)),
    ];
    for (day, reply) in (1..).zip(replies) {
        let (refresh, requests) = station.run(f64::from(day) * 24.0, |_| reply.clone());
        assert_eq!(
            (requests, refresh.changed, station.epoch()),
            (1, false, Some(hour(0.0))),
            "{reply:?}"
        );
    }
    let (refresh, _) = station.run(240.0, |_| dated(239.0));
    assert_eq!(
        (refresh.changed, refresh.problems, station.epoch()),
        (true, vec![], Some(hour(239.0)))
    );
}

#[test]
fn sources_fall_back_in_order() {
    let station = Station::new(&[FIRST, SECOND]);
    let serve = |first: Reply, second: Reply| {
        move |url: &str| {
            if url == SECOND {
                second.clone()
            } else {
                first.clone()
            }
        }
    };
    assert_eq!(station.run(0.0, serve(dated(0.0), dated(0.5))).1, 1);

    let (refresh, requests) = station.run(3.0, serve(Err(FetchError::Status(503)), dated(2.0)));
    assert_eq!((requests, station.epoch()), (2, Some(hour(2.0))));
    assert_eq!(
        refresh.problems,
        ["http://first.invalid/1: it answered HTTP 503 (next try at 2026-09-22 17:13 UTC)"]
    );

    // The first is back, but behind the second.
    assert_eq!(station.run(30.0, serve(dated(1.0), dated(29.0))).1, 1);
    assert_eq!(station.epoch(), Some(hour(2.0)));
    // It answers, but has stopped being updated.
    assert_eq!(station.run(80.0, serve(dated(1.0), dated(79.0))).1, 2);
    assert_eq!(station.epoch(), Some(hour(79.0)));

    let cache =
        fs::read_to_string(station.folder.path().join("state/elements/cache.json")).unwrap();
    assert!(!cache.contains("secret"));
}

#[test]
fn many_satellites_do_not_multiply_errors() {
    let wanted: Vec<u32> = (1..=60).collect();
    for (source, status, expected) in [(FIRST, 403, 1), (FIRST, 404, 10), (SECOND, 404, 1)] {
        let (station, mut requests) = (Station::new(&[source]), 0);
        for hours in [0.0, 1.0, 1.9] {
            station
                .start()
                .refresh(&wanted, hour(hours), &mut |_: &str| {
                    requests += 1;
                    Err(FetchError::Status(status))
                });
        }
        assert_eq!(requests, expected, "{source} {status}");
    }
}

#[test]
fn a_clock_that_goes_back_neither_hastens_nor_stops_downloads() {
    let station = Station::new(&[FIRST]);
    let requests = |hours| station.run(hours, |_| dated(0.0)).1;
    // A reboot into the past, then the right time again.
    assert_eq!([100.0, 50.0, 100.1].map(requests), [1, 0, 0]);
    // A clock that was years ahead.
    assert_eq!([50_000.0, 110.0, 111.0, 112.0].map(requests), [1, 0, 0, 1]);
}

#[test]
fn a_request_that_cannot_be_recorded_waits_out_the_interval() {
    let station = Station::new(&[FIRST]);
    station.write("state", "in the way");
    assert!(station.minutes_asked(5, dated(0.0)).is_empty());
    assert!(
        station
            .run(0.0, |_| dated(0.0))
            .0
            .problems
            .concat()
            .contains("cannot be recorded")
    );

    let (mut store, mut asked) = (station.start(), Vec::new());
    for hours in 0..6 {
        store.refresh(&[1], hour(hours.into()), &mut |_: &str| {
            asked.push(hours);
            dated(0.0)
        });
    }
    assert_eq!(asked, [2, 4]);
    assert!(store.get(1, hour(0.0)).is_some());
}

#[test]
fn a_damaged_cache_is_rebuilt_and_a_newer_one_left_alone() {
    const CACHE: &str = "state/elements/cache.json";
    let station = Station::new(&[FIRST]);
    station.run(0.0, |_| dated(0.0));
    station.write(CACHE, "{\"format\":1,\"sour");
    station.run(3.0, |_| dated(2.0));
    assert_eq!(station.epoch(), Some(hour(2.0)));

    station.write(CACHE, "{\"format\":2}");
    assert!(station.run(6.0, |_| dated(5.0)).0.problems[0].contains("newer sstvd"));
    assert_eq!(
        fs::read(station.folder.path().join(CACHE)).unwrap(),
        b"{\"format\":2}"
    );
}

#[test]
fn a_file_rules_while_it_is_good_and_its_copy_after() {
    let station = Station::new(&["elements", SECOND]);
    let offline = |_: &str| Err(FetchError::Unreachable("offline".into()));
    for hours in [5.0, 4.0] {
        station.write("elements", dated(hours).unwrap());
        assert_eq!(
            (station.run(6.0, offline).1, station.epoch()),
            (0, Some(hour(hours)))
        );
    }
    station.write("elements", "");
    let (refresh, requests) = station.run(7.0, offline);
    assert!(refresh.problems[0].ends_with("elements: it is empty"));
    assert_eq!((requests, station.epoch()), (1, Some(hour(4.0))));
    assert_eq!(refresh.next, hour(7.0) + TimeDelta::minutes(1));
}

#[test]
fn a_satellite_is_lacking_only_once_every_source_has_said_so() {
    let station = Station::new(&["elements", FIRST]);
    station.write("elements", omm(2, hour(0.0)));
    station.run(0.0, |_| Err(FetchError::Status(500)));
    assert!(!station.start().lacks(1));
    station.run(24.0, |_| Err(FetchError::Status(404)));
    assert!(station.start().lacks(1) && !station.start().lacks(2));
}

#[test]
fn a_history_offers_the_set_nearest_a_recording() {
    let station = Station::new(&["elements"]);
    station.write(
        "elements",
        [0.0, 100.0, 50.0].map(|hours| omm(1, hour(hours))).concat(),
    );
    assert_eq!(
        station.start().nearest(1, hour(60.0)).unwrap().epoch(),
        hour(50.0)
    );
    assert_eq!(station.epoch(), Some(hour(100.0)));
}

#[test]
fn the_warning_grows_with_age() {
    let station = Station::new(&[FIRST]);
    station.run(0.0, |_| dated(0.0));
    let store = station.start();
    let warning = |days: f64| age_warning(&store.get(1, hour(0.0)).unwrap(), hour(days * 24.0));
    let levels = [4.0, 6.0, 15.0, 400.0].map(|days| warning(days).map(|warning| warning.level));
    assert_eq!(
        levels,
        [
            None,
            Some(Staleness::Ageing),
            Some(Staleness::Stale),
            Some(Staleness::Useless)
        ]
    );
    assert!(
        warning(15.5)
            .unwrap()
            .to_string()
            .starts_with("the elements are 15 days old")
    );
    assert!(warning(-20.0).unwrap().to_string().contains("clock"));
}

#[test]
fn forecasts_are_kept_each_for_its_time_and_give_way_to_newer_ones() {
    let series = |hours: &[f64]| {
        let sets: Vec<String> = hours
            .iter()
            .map(|&at| omm(1, hour(at)).to_string())
            .collect();
        format!("[{}]", sets.join(","))
    };
    let epochs = |station: &Station, hours: [f64; 3]| {
        hours.map(|at| station.start().get(1, hour(at)).unwrap().epoch())
    };
    let station = Station::new(&[FIRST]);
    station.run(0.0, |_| Ok(series(&[-1.0, 5.0, 11.0, 300.0]).into()));
    assert_eq!(
        epochs(&station, [0.0, 10.0, 290.0]),
        [-1.0, 11.0, 300.0].map(hour)
    );
    station.run(3.0, |_| Ok(series(&[2.0, 8.0, 303.0]).into()));
    assert_eq!(
        epochs(&station, [0.0, 10.0, 290.0]),
        [2.0, 8.0, 303.0].map(hour)
    );

    // So it is with the daemon's copy of a file.
    let station = Station::new(&["file"]);
    station.write("file", series(&[-1.0, 11.0, 300.0]));
    station.run(0.0, |_| unreachable!());
    station.write("file", "");
    assert_eq!(
        epochs(&station, [0.0, 10.0, 290.0]),
        [-1.0, 11.0, 300.0].map(hour)
    );
}
