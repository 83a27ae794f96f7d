mod watches;

use chrono::{DateTime, TimeDelta, Utc};

use super::*;
use orbit::Observer;
use sstv::{ColourRange, Denoise};

const PATH: &str = "/station/sstvd.toml";
const STATION: &str = r#"[station]
latitude = 52.1
longitude = 4.3
[receiver]
source = "rtlsdr"
[elements]
sources = ["elements.tle"]
[output]
directory = "passes"
"#;
const ISS: &str = "norad_id = 25544\n[[downlink]]\nfrequency_hz = 437_550_000\n";

fn read(station: &str, satellite: &str) -> Result<Config, ConfigError> {
    Config::from_texts(Path::new(PATH), station, &[("iss", satellite)])
}

fn time(text: &str) -> DateTime<Utc> {
    text.parse().unwrap()
}

#[test]
fn the_fewest_keys_make_a_station() {
    let config = read(STATION, ISS).unwrap();
    assert_eq!(config.station, Some(Observer::new(52.1, 4.3, 0.0)));
    assert_eq!(config.output.directory, Path::new("/station/passes"));
    assert_eq!(
        config.elements.sources,
        [ElementSource::File("/station/elements.tle".into())]
    );
    assert_eq!(config.receivers[0].settings, Default::default());
    assert!(config.web.is_none() && config.rotator.is_none() && config.notify.is_empty());
    assert!(!config.output.limits.delete_pictures);
    assert_eq!(config.norad_ids(), [25544]);
    assert_eq!(
        config.satellite("ISS").unwrap().downlinks[0].frequency_hz,
        437_550_000.0
    );
}

#[test]
fn every_key_arrives() {
    let station = r#"format = 1
        [station]
        locator = "jo22"
        altitude_m = 12
        [[receiver]]
        name = "2m"
        source = "rtlsdr:00000002"
        max_frequency_hz = "148 MHz"
        [[receiver]]
        name = "70cm"
        source = "rtl_tcp://127.0.0.1:1234"
        min_frequency_hz = 430e6
        sample_rate_hz = "250k"
        ppm = -31
        gain_db = 28
        bias_tee = true
        [elements]
        sources = "http://127.0.0.1/{norad_id}"
        refresh_hours = 2.5
        [output]
        directory = "/pictures"
        max_age_days = 30
        max_size_gb = 2
        min_free_gb = 0.25
        delete_pictures = true
        keep_iq = true
        keep_audio = true
        colour_range = "Full"
        denoise = "off"
        stack = false
        [rotator]
        address = "mast.local"
        receiver = "70cm"
        tolerance_deg = 5
        park_azimuth_deg = 180
        [web]
        listen = "localhost:80"
        allowed_hosts = ["SSTV.example.org"]
        [[notify]]
        url = "https://ntfy.sh/secret"
        token = "secret"
        events = ["trouble"]
        [[notify]]
        command = ["./hook", " a b ", ""]
        [[notify]]
        service = "telegram"
        token = "123:secret"
        chat_id = -1001234567890
        events = ["campaign", "picture"]
        [pass_commands]
        start = ["./relay", "secret"]
        end = "off"
        timeout_s = 2.5
    "#;
    let satellite = r#"name = "Zarya"
        norad_id = "A0465"
        min_elevation = 5
        priority = -2
        window = [{ from = 2026-11-12, until = 2026-11-13 }, { from = "2027-01-01 12:00+02:00" }]
        [downlink]
        frequency_hz = "145.800 MHz"
        flowgraph = "ssb"
        mode = "pd120"
        deviation_hz = "4.5 kHz"
    "#;
    let config = read(station, satellite).unwrap();
    assert_eq!(config.station.unwrap().to_string(), "52.5° N, 5.0° E, JO22");
    assert_eq!(config.station.unwrap().altitude_m, 12.0);
    let settings = Settings {
        sample_rate_hz: 250_000.0,
        gain: Gain::Db(28.0),
        ppm: -31.0,
        bias_tee: true,
        ..Settings::default()
    };
    assert_eq!(config.receivers[1].settings, settings);
    let covers = |hz| {
        config
            .receivers
            .iter()
            .map(|r| r.covers(hz))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        [covers(145.8e6), covers(437.55e6)],
        [[true, false], [false, true]]
    );
    assert_eq!(
        config.elements.sources,
        [ElementSource::Url("http://127.0.0.1/{norad_id}".into())]
    );
    assert_eq!(config.elements.refresh, TimeDelta::minutes(150));
    let limits = crate::archive::Limits {
        max_age_days: Some(30.0),
        max_bytes: Some(2_000_000_000),
        min_free_bytes: 250_000_000,
        delete_pictures: true,
    };
    let output = Output {
        directory: "/pictures".into(),
        limits,
        keep_iq: true,
        keep_audio: true,
        colour_range: Some(ColourRange::Full),
        denoise: Denoise::Off,
        stack: false,
    };
    assert_eq!(config.output, output);
    let rotator = config.rotator.as_ref().unwrap();
    assert_eq!(
        (&*rotator.address, &*rotator.receiver),
        ("mast.local:4533", "70cm")
    );
    assert_eq!(
        (rotator.tolerance_deg, rotator.park_deg),
        (5.0, Some((180.0, 0.0)))
    );
    let web = config.web.as_ref().unwrap();
    assert_eq!(web.listen.to_string(), "127.0.0.1:80");
    assert_eq!(web.allowed_hosts, ["sstv.example.org"]);
    assert!(matches!(
        &config.notify[0],
        Notify {
            target: NotifyTarget::Webhook {
                service: Service::Ntfy,
                token: Some(_),
                ..
            },
            pictures: false,
            trouble: true,
            campaigns: false
        }
    ));
    let words = ["/station/hook", " a b ", ""].map(String::from);
    assert_eq!(config.notify[1].target, NotifyTarget::Command(words.into()));
    let events = |notify: &Notify| (notify.pictures, notify.trouble, notify.campaigns);
    assert_eq!(events(&config.notify[1]), (true, true, true));
    assert_eq!(events(&config.notify[2]), (true, false, true));
    let commands = PassCommandSettings {
        start: Some(vec!["/station/relay".into(), "secret".into()]),
        end: Some(vec!["off".into()]),
        timeout: std::time::Duration::from_millis(2500),
    };
    assert_eq!(config.pass_commands, commands);
    assert!(!format!("{config:?}").contains("secret"));

    let satellite = &config.satellites[0];
    assert_eq!((&*satellite.name, satellite.norad_id), ("Zarya", 100_465));
    assert_eq!((satellite.min_elevation_deg, satellite.priority), (5.0, -2));
    let downlink = &satellite.downlinks[0];
    assert_eq!(
        (downlink.frequency_hz, downlink.deviation_hz),
        (145_800_000.0, Some(4500.0))
    );
    assert_eq!(downlink.mode.map(|mode| mode.id()), Some("pd120"));
    for (aos, is_wanted) in [
        ("2026-11-11T23:49:00Z", false),
        ("2026-11-11T23:55:00Z", true),
        ("2026-11-13T23:55:00Z", true),
        ("2026-11-14T00:00:00Z", false),
        ("2027-01-01T09:49:00Z", false),
        ("2027-01-01T09:51:00Z", true),
    ] {
        assert_eq!(
            (satellite.windows.iter())
                .any(|one| one.overlaps(time(aos), time(aos) + TimeDelta::minutes(10))),
            is_wanted,
            "{aos}"
        );
    }
}

#[test]
fn a_telegram_chat_is_read_from_its_keys_or_a_pasted_address() {
    const USUAL: &str = "https://api.telegram.org/";
    #[rustfmt::skip]
    let cases = [
        ("service = 'telegram'\ntoken = '12:a-B_c'\nchat_id = -1001234567890", USUAL, "-1001234567890"),
        ("service = 'Telegram'\ntoken = 'bot12:a-B_c'\nchat_id = '@iss_sstv'", USUAL, "@iss_sstv"),
        ("url = 'https://api.telegram.org/bot12:a-B_c/getUpdates'\nchat_id = '7'", USUAL, "7"),
        ("url = 'https://api.telegram.org/bot12%3Aa-B_c/sendMessage?chat_id=-7&text=x'", USUAL, "-7"),
        ("url = 'https://api.telegram.org/bot9:old?chat_id=8'\ntoken = '12:a-B_c'\nchat_id = 7", USUAL, "7"),
        ("service = 'telegram'\nurl = 'http://pi:81/bots/'\ntoken = '12:a-B_c'\nchat_id = 7", "http://pi:81/bots", "7"),
    ];
    for (keys, server, chat_id) in cases {
        let config = read(&format!("{STATION}[[notify]]\n{keys}"), ISS).unwrap();
        let NotifyTarget::Telegram(chat) = &config.notify[0].target else {
            panic!("{keys}");
        };
        assert_eq!(
            (chat.server.as_str(), &*chat.token, &*chat.chat_id),
            (server, "12:a-B_c", chat_id)
        );
    }
}

#[track_caller]
fn assert_refused(result: Result<Config, ConfigError>, place: &str, cause: &str, fix: &str) {
    let error = result.unwrap_err();
    let message = error.to_string();
    assert!(
        message.starts_with(&format!("/station/{place}: ")),
        "{message}"
    );
    assert!(
        message.contains(cause) && message.contains(fix) && !error.fix.is_empty(),
        "{message}"
    );
    assert!(!message.contains("secret"), "{message}");
}

#[test]
fn a_bad_station_gets_line_cause_and_fix() {
    const SOURCE: &str = "source = \"rtlsdr\"";
    const LAST: &str = "directory = \"passes\"";
    #[rustfmt::skip]
    let replacements = [
        ("latitude", "lattitude", 2, "unknown key `lattitude` in [station]", "did you mean `latitude`?"),
        ("[receiver]", "[reciever]", 4, "unknown key `reciever`", "did you mean `receiver`?"),
        ("52.1", "95", 2, "95 is not a latitude", "-90 to 90"),
        ("52.1", "nan", 2, "not a latitude", "-90 to 90"),
        ("52.1", "52,1", 2, "not valid TOML", "decimal point"),
        ("52.1", "true", 2, "cannot be true or false", "single value"),
        ("4.3", "285.7", 3, "not a longitude", "negative west"),
        ("[station]", "station = 1\n[web]", 1, "cannot be a number", "[station] on a line"),
        ("longitude = 4.3", "", 1, "`longitude` is missing in [station]", "longitude = 4.3"),
        ("\"rtlsdr\"", "rtlsdr", 5, "not valid TOML", "quotes"),
        ("\"rtlsdr\"", "“rtlsdr”", 5, "not valid TOML", "straight quotes"),
        ("\"rtlsdr\"", "\"hackrf\"", 5, "hackrf", "rtl_tcp://"),
        ("[\"elements.tle\"]", "[]", 7, "is empty", "list a file"),
        ("elements.tle", "ftp://host/secret", 7, "not a web address", "https://"),
        ("elements.tle", "https://www.celestrak.com/x", 7, "CelesTrak", "without www"),
        ("elements.tle", "https://example.org/{id}", 7, "placeholder", "{norad_id}"),
        ("passes", "C:\\Users", 9, "not valid TOML", "single quotes"),
        ("passes", " ", 9, "cannot be empty", "text"),
        ("[station]", "format = 2\nnew = 1\n[station]", 1, "newer sstvd", "upgrade"),
    ];
    for (good, bad, line, cause, fix) in replacements {
        let result = read(&STATION.replace(good, bad), ISS);
        assert_refused(result, &format!("sstvd.toml:{line}"), cause, fix);
    }
    #[rustfmt::skip]
    let additions = [
        ("4.3", "locator = \"IO82\"", 1, "the locator at 52.5° N, 3.0° W", "signs"),
        ("4.3", "locator = \"Delft\"", 4, "not a Maidenhead locator", "JO22"),
        (SOURCE, "sample_rate_hz = 500_000", 6, "500000", "900001"),
        (SOURCE, "keep_iq = true", 6, "unknown key `keep_iq` in [receiver]", "belongs in [output]"),
        (SOURCE, "bias_tee = \"on\"", 6, "cannot be text", "true or false"),
        (SOURCE, "[receiver]", 6, "duplicate", "double brackets"),
        ("tle\"]", "refresh_hours = 1", 8, "1 will not do", "from 2 to"),
        (LAST, "denoise = \"of\"", 10, "cannot be \"of\"", "did you mean `off`?"),
        (LAST, "[web]\nlisten = \"pi:8437\"", 11, "not an IP address", "0.0.0.0:8437"),
        (LAST, "[rotator]\naddress = \"a:b\"", 11, "not rotctld's address", "4533"),
        (LAST, "[[notify]]\nurl = \"secret\"", 11, "not a web address", "https://"),
        (LAST, "[[notify]]\nurl = https://secret", 11, "not valid TOML", "quotes"),
        (LAST, "[[notify]]\ncommand = \"mail secret\"", 11, "without a shell", "a list"),
        (LAST, "[[notify]]\nevents = []", 10, "either `url` or `command`", "own [[notify]]"),
        (LAST, "[[notify]]\ntoken = '1:secret'\nchat_id = 7", 10, "either `url`", "service = \"telegram\""),
        (LAST, "[[notify]]\nservice = 'telegram'\nchat_id = 7", 10, "`token` is missing", "@BotFather"),
        (LAST, "[[notify]]\nservice = 'telegram'\ntoken = '1:secret/x'", 12, "not a bot's token", "@BotFather"),
        (LAST, "[[notify]]\nurl = 'https://api.telegram.org/bot1:secret'", 10, "`chat_id` is missing", "chat_id = 1"),
        (LAST, "[[notify]]\nservice = 'telegram'\ntoken = '1:a'\nchat_id = 'secret'", 13, "not a chat", "@name"),
        (LAST, "[[notify]]\nurl = 'https://ntfy.sh/secret'\nchat_id = 7", 12, "only Telegram", "remove it"),
        (LAST, "[pass_commands]\nstart = 'relay secret'", 11, "`start`: it is run without a shell", "a list"),
        (LAST, "[pass_commands]\nend = []", 11, "`end`: it is empty", "a list"),
        (LAST, "[pass_commands]\ntimeout_s = 0", 11, "0 will not do", "0.1 to 300"),
    ];
    for (after, bad, line, cause, fix) in additions {
        let result = read(&STATION.replace(after, &format!("{after}\n{bad}")), ISS);
        assert_refused(result, &format!("sstvd.toml:{line}"), cause, fix);
    }
}

#[test]
fn a_bad_satellite_gets_line_cause_and_fix() {
    const HZ: &str = "437_550_000";
    #[rustfmt::skip]
    let cases = [
        (HZ, "145.8", ":3", "145.8 Hz is too low", "write 145800000 or \"145.8 MHz\""),
        (HZ, "437550", ":3", "too low", "write 437550000"),
        (HZ, "145.800 MHz", ":3", "not valid TOML", "quotes"),
        (HZ, "1e8\nmode = \"robot63\"", ":4", "robot63", "did you mean `robot36`?"),
        (HZ, "1e8\ndeviation_hz = 4.5", ":4", "no deviation", "500 to 8000"),
        (HZ, "1e8\npriority = 1", ":4", "unknown key `priority`", "at the top of the file"),
        (HZ, "1e8\n[[downlink]]\nfrequency_hz = 1e8", ":5", "listed twice", "remove one"),
        (HZ, "1e8\n[[window]]\nfrom = 2026-02-02\nuntil = 2026-02-01", ":4", "ends before", "`from` before"),
        (HZ, "1e8\n[[window]]\nfrom = \"01/02/2026\"", ":5", "not a time", "2026-11-12"),
        ("frequency_hz", "frequency", ":3", "unknown key", "did you mean `frequency_hz`?"),
        ("25544", "\"ISS\"", ":1", "not a catalogue number", "25544"),
        ("norad_id = 25544", "", "", "`norad_id` is missing", "norad_id = 25544"),
        (ISS, "norad_id = 1", "", "no downlink", "[[downlink]]"),
    ];
    for (good, bad, line, cause, fix) in cases {
        let result = read(STATION, &ISS.replace(good, bad));
        assert_refused(result, &format!("satellites/iss.toml{line}"), cause, fix);
    }
    assert_refused(
        read(&STATION[STATION.find("[receiver]").unwrap()..], ISS),
        "sstvd.toml",
        "there is no [station]",
        "latitude = 52.1",
    );
    let long = read(
        STATION,
        &format!("name = \"{}\"\n{ISS}", "x".repeat(70_000)),
    );
    assert_refused(long, "satellites/iss.toml:1", "too long", "100 characters");
    let off = read(STATION, &format!("enabled = false\n{ISS}"));
    assert_refused(off, "satellites", "switched off", "enabled = true");
    let vhf = STATION.replace("[elements]", "max_frequency_hz = 148e6\n[elements]");
    assert_refused(
        read(&vhf, ISS),
        "satellites/iss.toml:3",
        "no receiver covers 437.55 MHz",
        "widen",
    );
    for id in ["stacks", "a b"] {
        let result = Config::from_texts(Path::new(PATH), STATION, &[(id, ISS)]);
        assert_refused(result, &format!("satellites/{id}.toml"), "ID", "rename");
    }
}

#[test]
fn frequencies_are_read_as_people_write_them() {
    for text in [
        "145800000",
        "145_800_000",
        "145.8e6",
        "145.8M",
        "145.800 MHz",
        "145,8 mhz",
        "145 800 kHz",
        "0.1458GHz",
        "145800000 Hz",
    ] {
        assert_eq!(parse_frequency_hz(text), Ok(145_800_000.0), "{text}");
    }
    for text in [
        "",
        "MHz",
        "145.8",
        "145,800 kHz",
        "-145.8M",
        "inf",
        "nan",
        "145800000 MHz",
        "145.800.000",
    ] {
        assert!(parse_frequency_hz(text).is_err(), "{text}");
    }
    assert_eq!(parse_hertz("-12.5k"), Ok(-12_500.0));
}

#[test]
fn text_is_the_same_however_it_was_saved() {
    let text = "# 52° N\nname = \"Ø\"\n";
    let windows = text.replace('\n', "\r\n");
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let marked = format!("\u{feff}{windows}");
    let forms: [Vec<u8>; 8] = [
        b"# 52\xb0 N\nname = \"\xc3\x98\"\n".into(),
        marked.clone().into(),
        text.replace('\n', "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        windows.chars().map(|c| c as u8).collect(),
    ];
    for bytes in forms {
        assert_eq!(decode_text(&bytes), text, "{bytes:?}");
    }
}

#[test]
fn all_that_ships_is_valid_and_embedded() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("config/sstvd.toml");
    let config = Config::load(&path).unwrap();
    assert_eq!(
        config,
        Config::from_texts(&path, shipped::STATION, shipped::SATELLITES).unwrap()
    );
    assert_eq!(
        (config.satellites.len(), config.norad_ids()),
        (8, vec![25544])
    );
    let downlinks = &config.satellite("iss").unwrap().downlinks;
    assert_eq!(
        downlinks
            .iter()
            .map(|link| link.frequency_hz)
            .collect::<Vec<_>>(),
        [437.55e6, 145.8e6]
    );

    // So are the lines that are switched off.
    let switch_on = |text: &str| text.replace("\n# ", "\n## ").replace("\n#", "\n");
    let all_on = read(
        &switch_on(shipped::STATION),
        &switch_on(shipped::SATELLITES[0].1),
    )
    .unwrap();
    assert!(
        all_on.rotator.is_some()
            && all_on.output.keep_iq
            && all_on.notify.len() == 2
            && all_on.pass_commands.programs().count() == 2
            && all_on.satellites[0].windows.len() == 1
    );
}

#[test]
fn the_manual_has_every_key() {
    let manual = include_str!("../../docs/configuration.md");
    for (_, keys) in station_file::SCHEMA.iter().chain(satellite_file::SCHEMA) {
        for key in *keys {
            assert!(
                manual.contains(&format!("`{key}`")) || manual.contains(&format!("[{key}]")),
                "{key}"
            );
        }
    }
}

#[test]
fn no_slip_of_the_keyboard_causes_a_panic() {
    let scraps = [
        "\"",
        "[",
        "]]",
        "=",
        "\n",
        "-",
        "1e999",
        "99999999999999999999",
        "é",
        "{}",
        "0x",
        ".",
        "nan",
        "#",
        "\\u0000",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let mut refused = 0;
    for _ in 0..3000 {
        let mut texts = [shipped::STATION, shipped::SATELLITES[0].1]
            .map(|text| text.replace("\n# ", "\n## ").replace("\n#", "\n"));
        let text = &mut texts[random.usize(..2)];
        let start = text.floor_char_boundary(random.usize(..text.len()));
        let end = text.floor_char_boundary(start + random.usize(..6));
        text.replace_range(start..end, random.choice(scraps).unwrap());
        if let Err(error) = read(&texts[0], &texts[1]) {
            assert!(
                !error.fix.is_empty() && !error.to_string().contains('\n'),
                "{error}"
            );
            refused += 1;
        }
    }
    assert!(refused > 500);
}
