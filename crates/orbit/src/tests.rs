use chrono::{DateTime, TimeDelta, Utc};

use super::*;

const ISS: [&str; 2] = [
    "1 25544U 98067A   26168.18949189  .00009113  00000+0  17172-3 0  9996",
    "2 25544  51.6332 300.0813 0004737 195.1146 164.9702 15.49273435571752",
];
const MOLNIYA: [&str; 2] = [
    "1 08195U 75081A   06176.33215444  .00000099  00000-0  11873-3 0   813",
    "2 08195  64.1586 279.0717 6877146 264.7651  20.2257  2.00491383225656",
];
const HAGUE: Observer = Observer::new(52.1, 4.3, 0.0);

fn elements([line1, line2]: [&str; 2]) -> Elements {
    Elements::from_tle(line1, line2).unwrap()
}

fn time(text: &str) -> DateTime<Utc> {
    text.parse().unwrap()
}

fn with_checksum(line: &str) -> String {
    let weight = |c: char| c.to_digit(10).unwrap_or(u32::from(c == '-'));
    let sum: u32 = line[..68].chars().map(weight).sum();
    format!("{}{}", &line[..68], sum % 10)
}

/// The verification vectors of Vallado and others, "Revisiting Spacetrack Report #3" (AIAA 2006-6753).
#[test]
fn matches_the_published_vectors() {
    let vanguard = [
        "1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753",
        "2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667",
    ];
    let delta_debris = [
        "1 06251U 62025E   06176.82412014  .00008885  00000-0  12808-3 0  3985",
        "2 06251  58.0579  54.0425 0030035 139.1568 221.1854 15.56387291  6774",
    ];
    #[rustfmt::skip]
    let vectors = [
        (vanguard, 0.0, [7022.46529266, -1400.08296755, 0.03995155], [1.893841015, 6.405893759, 4.534807250]),
        (vanguard, 360.0, [-7154.03120202, -3783.17682504, -3536.19412294], [4.741887409, -4.151817765, -2.093935425]),
        (vanguard, 2160.0, [190.19796988, 7746.96653614, 5110.00675412], [-6.112325142, 1.527008184, -0.139152358]),
        (delta_debris, 0.0, [3988.31022699, 5498.96657235, 0.90055879], [-3.290032738, 2.357652820, 6.496623475]),
        (delta_debris, 240.0, [-1675.12766915, -5683.30432352, -3286.21510937], [5.282496925, 1.508674259, -5.354872978]),
        (MOLNIYA, 120.0, [15223.91713658, -17852.95881713, 25280.39558224], [1.079041732, 0.875187372, 2.485682813]),
        (MOLNIYA, 240.0, [19752.78050009, -8600.07130962, 37522.72921090], [0.238105279, 1.546110924, 0.986410447]),
    ];
    for (lines, minutes, position_km, velocity_km_s) in vectors {
        let predictor = Predictor::new(&elements(lines), HAGUE);
        let (position, velocity) = predictor.inertial_state(minutes * 60.0).unwrap();
        for axis in 0..3 {
            assert!(
                (position[axis] - position_km[axis]).abs() < 1e-5,
                "{lines:?} {minutes}"
            );
            assert!(
                (velocity[axis] - velocity_km_s[axis]).abs() < 1e-8,
                "{lines:?} {minutes}"
            );
        }
    }
}

#[test]
fn doppler_follows_the_change_of_range() {
    let predictor = Predictor::new(&elements(ISS), HAGUE);
    let start = elements(ISS).epoch();
    let passes = predictor.passes(start, start + TimeDelta::days(1), 0.0);
    let highest = passes
        .iter()
        .max_by(|a, b| a.max_elevation_deg.total_cmp(&b.max_elevation_deg))
        .unwrap();
    let range_km = |at| predictor.look(at).unwrap().range_km;
    let half = TimeDelta::milliseconds(500);
    for at in [highest.aos, highest.culmination, highest.los] {
        let rate_km_s = range_km(at + half) - range_km(at - half);
        let expected_hz = -437.55e6 * rate_km_s / 299_792.458;
        assert!((predictor.doppler_hz(at, 437.55e6) - expected_hz).abs() < 0.5);
    }
    assert!((9500.0..10_500.0).contains(&predictor.doppler_hz(highest.aos, 437.55e6)));
}

#[test]
fn a_pass_in_progress_keeps_its_times() {
    for lines in [ISS, MOLNIYA] {
        let predictor = Predictor::new(&elements(lines), HAGUE);
        let start = elements(lines).epoch();
        let passes = predictor.passes(start, start + TimeDelta::days(2), 5.0);
        assert!(passes.len() >= 2);
        let moment = TimeDelta::milliseconds(1);
        for pass in passes {
            for from in [pass.aos, pass.culmination, pass.los - moment] {
                assert_eq!(predictor.passes(from, from + moment, 5.0), [pass]);
            }
            assert_eq!(predictor.passes(pass.los, pass.los + moment, 5.0), []);
        }
    }
}

#[test]
fn finds_passes_of_a_few_seconds() {
    let predictor = Predictor::new(&elements(ISS), HAGUE);
    let start = elements(ISS).epoch();
    let passes = predictor.passes(start, start + TimeDelta::days(2), 0.0);
    assert!(passes.len() > 10);
    for pass in passes {
        let [tip] = predictor.passes(pass.aos, pass.los, pass.max_elevation_deg - 0.001)[..] else {
            panic!("lost the tip of {pass:?}");
        };
        assert!(tip.los - tip.aos < TimeDelta::seconds(15));
        assert!(tip.aos < pass.culmination && pass.culmination < tip.los);
    }
}

#[test]
fn a_satellite_that_never_sets_has_one_pass_a_day() {
    let stationary = Elements::new(MeanElements {
        revolutions_per_day: 1.002_737_9,
        inclination_deg: 0.02,
        ..elements(ISS).mean().clone()
    })
    .unwrap();
    let (from, until) = (time("2026-06-18T06:00:00Z"), time("2026-06-19T06:00:00Z"));
    let seen_from = |longitude_deg| {
        let predictor = Predictor::new(&stationary, Observer::new(10.0, longitude_deg, 0.0));
        let passes = predictor.passes(from, until, 0.0);
        passes
            .iter()
            .map(|pass| (pass.aos, pass.los))
            .collect::<Vec<_>>()
    };
    let [first, second, third] = [18, 19, 20].map(|day| time(&format!("2026-06-{day}T00:00:00Z")));
    assert_eq!(seen_from(-45.0), [(first, second), (second, third)]);
    assert_eq!(seen_from(135.0), []);
}

#[test]
fn a_decayed_satellite_stays_gone() {
    let falling = Elements::new(MeanElements {
        revolutions_per_day: 16.2,
        bstar: 2e-3,
        ..elements(ISS).mean().clone()
    })
    .unwrap();
    let predictor = Predictor::new(&falling, HAGUE);
    let after = |days| falling.epoch() + TimeDelta::days(days);
    assert!(!predictor.passes(after(0), after(1), 0.0).is_empty());
    assert_eq!(predictor.passes(after(15), after(120), 0.0), []);
    assert_eq!(predictor.look(after(60)), None);
    assert_eq!(predictor.doppler_hz(after(60), 437.55e6), 0.0);
}

#[test]
fn the_ends_of_time_have_no_passes() {
    let predictor = Predictor::new(&elements(MOLNIYA), HAGUE);
    let (first, last) = (DateTime::<Utc>::MIN_UTC, DateTime::<Utc>::MAX_UTC);
    assert_eq!(predictor.passes(first, first + TimeDelta::days(1), 0.0), []);
    assert_eq!(predictor.passes(last - TimeDelta::days(1), last, 0.0), []);
    assert_eq!(predictor.passes(last, first, 0.0), []);
}

#[test]
fn any_orbit_is_in_a_pass_exactly_while_it_is_up() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..150 {
        let revolutions_per_day = [15.5, 12.0, 2.0, 1.0][random.usize(..4)] + 0.3 * random.f64();
        let mean = MeanElements {
            revolutions_per_day,
            eccentricity: random.f64() * if revolutions_per_day < 3.0 { 0.7 } else { 0.01 },
            inclination_deg: 180.0 * random.f64(),
            mean_anomaly_deg: 360.0 * random.f64(),
            ..elements(ISS).mean().clone()
        };
        let observer = Observer::new(
            180.0 * random.f64() - 90.0,
            360.0 * random.f64() - 180.0,
            0.0,
        );
        let predictor = Predictor::new(&Elements::new(mean.clone()).unwrap(), observer);
        let minimum_deg = 30.0 * random.f64();
        let passes = predictor.passes(mean.epoch, mean.epoch + TimeDelta::days(1), minimum_deg);
        assert!(passes.windows(2).all(|pair| pair[0].los <= pair[1].aos));
        for _ in 0..500 {
            let at = mean.epoch + TimeDelta::seconds(random.i64(0..86_400));
            let elevation_deg = predictor.look(at).unwrap().elevation_deg;
            let pass = passes
                .iter()
                .find(|pass| (pass.aos..pass.los).contains(&at));
            assert_eq!(
                pass.is_some(),
                elevation_deg > minimum_deg,
                "{mean:?} {observer} {at}"
            );
            assert!(pass.is_none_or(|pass| pass.max_elevation_deg > elevation_deg - 1e-4));
        }
    }
}

#[test]
fn reads_alpha_5() {
    for (text, number) in [
        ("A0000", 100_000),
        ("H9999", 179_999),
        ("J0000", 180_000),
        ("P0001", 230_001),
        ("Z9999", 339_999),
    ] {
        let [line1, line2] = ISS.map(|line| with_checksum(&line.replace("25544", text)));
        assert_eq!(
            Elements::from_tle(&line1, &line2).unwrap().norad_id(),
            number
        );
    }
    assert_eq!(parse_catalogue_number("100465"), Some(100_465));
    assert_eq!(parse_catalogue_number("25544.0"), Some(25_544));
    for bad in ["I0000", "O0000", "A000", "", "-1", "é0000"] {
        assert_eq!(parse_catalogue_number(bad), None, "{bad}");
    }
}

#[test]
fn reads_a_tle_to_the_microsecond() {
    let iss = elements(ISS);
    assert_eq!(iss.epoch(), time("2026-06-17T04:32:52.099296Z"));
    assert!((iss.mean().bstar - 0.17172e-3).abs() < 1e-18);
    let negative = with_checksum(&ISS[0].replace(" 17172-3", "-17172-3"));
    assert_eq!(
        elements([&negative, ISS[1]]).mean().bstar,
        -iss.mean().bstar
    );
}

#[test]
fn fields_that_amateur_sources_leave_blank_do_no_harm() {
    let blank = |line: &str, columns: &[std::ops::Range<usize>]| {
        let mut line = line.to_owned();
        for columns in columns {
            line.replace_range(columns.clone(), &" ".repeat(columns.len()));
        }
        with_checksum(&line)
    };
    let first = blank(ISS[0], &[7..17, 33..52, 62..68]);
    let second = blank(ISS[1], &[26..28, 63..68]);
    assert_eq!(elements([&first, &second]), elements(ISS));
    let no_drag = blank(ISS[0], &[33..52, 53..61]);
    assert_eq!(elements([&no_drag, ISS[1]]).mean().bstar, 0.0);
}

#[test]
fn a_damaged_tle_is_refused_or_harmless() {
    let refusal = Elements::from_tle(ISS[0], &ISS[1].replace("51.6", "52.6")).unwrap_err();
    assert_eq!(refusal.to_string(), "TLE line 2 fails its checksum");
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..5000 {
        let [line1, line2] = ISS.map(|line| {
            let mut line = line.to_owned();
            let column = random.usize(..68);
            line.replace_range(
                column..=column,
                random
                    .choice(["0", "9", " ", "-", "+", ".", "e", "N"])
                    .unwrap(),
            );
            with_checksum(&line)
        });
        if let Ok(elements) = Elements::from_tle(&line1, &line2) {
            let look =
                Predictor::new(&elements, HAGUE).look(elements.epoch() + TimeDelta::hours(1));
            assert!(look.is_none_or(|look| look.elevation_deg.abs() <= 90.0));
        }
    }
}

#[test]
fn locators_name_known_places() {
    for (latitude_deg, longitude_deg, locator) in [
        (52.1, 4.3, "JO22dc"),
        (41.7148, -72.7273, "FN31pr"),
        (-34.91, -56.2117, "GF15vc"),
        (90.0, 179.99, "RR99xx"),
        (-90.0, 180.0, "AA00aa"),
    ] {
        assert_eq!(
            Observer::new(latitude_deg, longitude_deg, 0.0).locator(),
            locator
        );
        let middle = Observer::from_locator(&locator.to_uppercase(), 0.0).unwrap();
        assert_eq!(middle.locator(), locator);
    }
    let square = Observer::from_locator("jo22", 0.0).unwrap();
    assert_eq!(square.to_string(), "52.5° N, 5.0° E, JO22");
    assert_eq!(
        Observer::new(-33.9, -70.7, 0.0).to_string(),
        "33.9° S, 70.7° W, FF46"
    );
    for bad in ["JO2", "SO22", "JO22dy", "22JO", "JOé"] {
        assert_eq!(Observer::from_locator(bad, 0.0), None, "{bad}");
    }
}
