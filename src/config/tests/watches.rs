//! Watches, shared receivers, converters and commands.

use super::*;

const OUTPUT: &str = "output = { directory = 'passes' }\n";
const DONGLE: &str = "[receiver]\nsource = 'rtlsdr'\n";
const COMMAND: &str = "[receiver]\nsource = 'command'\nsample_rate_hz = 48000\n";
const WATCH: &str = "[[watch]]\nid = 'calling'\nfrequency_hz = '144.5 MHz'\n";

fn without_satellites(text: &str) -> Result<Config, ConfigError> {
    Config::from_texts(Path::new(PATH), &format!("{OUTPUT}{text}"), &[])
}

#[test]
fn only_satellites_need_a_place_and_elements() {
    let text = format!("{OUTPUT}{DONGLE}{WATCH}[station]\ncallsign = 'n0call'");
    let error = read(&text, ISS).unwrap_err();
    assert!(error.to_string().contains("latitude"), "{error}");
    let config = read(&format!("satellites = false\n{text}"), ISS).unwrap();
    assert!(!config.has_satellites() && config.station.is_none());
    assert_eq!(
        (config.callsign.unwrap(), config.watches.len()),
        ("N0CALL".into(), 1)
    );
}

#[test]
fn a_watch_is_received_as_is_usual_on_its_band() {
    for (frequency, flowgraph) in [
        ("3.73M", "lsb"),
        ("14.23M", "ssb"),
        ("28.68M", "ssb"),
        ("144.5M", "fm"),
        ("10489.625M", "ssb"),
    ] {
        let config = without_satellites(&format!(
            "{DONGLE}{}",
            WATCH.replace("144.5 MHz", frequency)
        ));
        assert_eq!(
            config.unwrap().watches[0].downlink.flowgraph_name,
            flowgraph
        );
    }
}

#[test]
fn mistakes_name_their_line_and_their_fix() {
    let iq = format!("{COMMAND}sample_format = 'cu8'\n");
    for (text, words) in [
        (
            format!("{DONGLE}{WATCH}{WATCH}"),
            "toml:7: two watches have the ID",
        ),
        (
            format!("{DONGLE}{WATCH}{}", WATCH.replace("calling", "b")),
            "toml:7: 144.5 MHz is watched twice",
        ),
        (
            format!("{DONGLE}{}", WATCH.replace("calling", "../up")),
            "toml:5: this cannot be",
        ),
        (
            format!("{DONGLE}{}", WATCH.replace("calling", ".sstvd")),
            "toml:5: this cannot be",
        ),
        (
            format!("{DONGLE}{}", WATCH.replace("calling", "Stacks")),
            "keeps its stacks",
        ),
        (
            format!("{DONGLE}min_frequency_hz = 4e8\n{WATCH}"),
            "toml:5: no receiver covers",
        ),
        (
            format!("{DONGLE}converter_offset_hz = '9750 MHz'\n{WATCH}"),
            "no receiver covers",
        ),
        (
            format!("{DONGLE}converter_offset_hz = 9750\n{WATCH}"),
            "toml:4: `converter_offset_hz`",
        ),
        (
            format!("{DONGLE}[receiver.sharing]\n{WATCH}"),
            "for passes only",
        ),
        (
            format!("{DONGLE}[receiver.sharing]\ntake = ['a']\n"),
            "never given back",
        ),
        (format!("{DONGLE}[receiver.sharing]\nlead = 3\n"), "lead_s"),
        (format!("{DONGLE}command = ['a']\n"), "toml:4: `command`"),
        (
            format!("{COMMAND}command = ['a', '{{frequency_hz}}']\n"),
            "sample_format",
        ),
        (format!("{iq}command = 'rtl_sdr -'\n"), "without a shell"),
        (
            format!("{iq}command = ['a']\n"),
            "how this command is tuned",
        ),
        (
            format!("{iq}command = ['a', '{{freq}}']\n"),
            "unknown placeholder",
        ),
        (
            format!("{iq}command = ['a', '{{frequency_hz}}']\ngain_db = 3"),
            "own flag",
        ),
        (
            format!("{iq}command = ['a']\nfrequency_hz = '144.6 MHz'\n{WATCH}"),
            "no receiver covers",
        ),
        (
            format!("satellites = false\n{DONGLE}"),
            "nothing to receive",
        ),
    ] {
        let error = without_satellites(&text).unwrap_err();
        assert!(
            error.to_string().contains(words) && !error.fix.is_empty(),
            "{text}: {error}"
        );
    }
    let error = read(
        &format!("{STATION}{}", WATCH.replace("calling", "ISS")),
        ISS,
    )
    .unwrap_err();
    assert!(
        error
            .to_string()
            .contains("toml:11: /station/satellites/iss.toml has the same ID")
    );
}

#[test]
fn init_writes_a_station_for_each_usual_watch_with_and_without_a_place() {
    for watch in shipped::WATCHES {
        for station in [None, Some(Observer::new(52.0, 4.0, 0.0))] {
            let choices = shipped::Choices {
                station,
                watches: vec![watch],
                source: None,
                frequency_hz: None,
                rigctld: None,
                element_sources: Vec::new(),
                directory: None,
                listen: None,
            };
            let config = Config::from_texts(
                Path::new(PATH),
                &choices.station_text(),
                shipped::SATELLITES,
            )
            .unwrap();
            assert_eq!(config.watches[0].downlink.frequency_hz, watch.frequency_hz);
            assert_eq!(config.station, station);
            assert_eq!(
                config.has_satellites(),
                station.is_some() && watch.id != "qo-100"
            );
            assert_eq!(config.doubt(&config.watches[0].downlink), None);
        }
    }
}
