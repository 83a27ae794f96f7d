//! What names, extensions and SigMF say about a recording.

use super::*;

#[test]
fn names_from_sdr_programs_are_understood() {
    use Content::{Audio, Iq};
    let an_hour_east = FixedOffset::east_opt(3_600).unwrap();
    let cases = [
        (
            "SDRSharp_20261112_100009Z_437550000Hz_IQ.wav",
            Some(Iq),
            None,
            None,
        ),
        (
            "SDRSharp_20261112_100009Z_437550kHz_AF.WAV",
            Some(Audio),
            None,
            None,
        ),
        (
            "HDSDR_20261112_100009Z_437550kHz_RF.wav",
            Some(Iq),
            None,
            None,
        ),
        (
            "sstvd_20261112_100009Z_437550000Hz_AF-2.wav",
            Some(Audio),
            None,
            None,
        ),
        (
            "baseband_437550000Hz_11-00-09_12-11-2026.wav",
            Some(Iq),
            None,
            None,
        ),
        (
            "копия audio_437550000Hz_11-00-09_12-11-2026.wav",
            Some(Audio),
            None,
            None,
        ),
        (
            "20261112T100009Z_437550000_N0CALL_iq.wav",
            Some(Iq),
            None,
            None,
        ),
        (
            "SDRconnect_IQ_20261112_110009_437550000HZ.wav",
            Some(Iq),
            None,
            None,
        ),
        ("gqrx_20261112_100009_437550000.wav", None, None, None),
        (
            "gqrx_20261112_100009_437550000_96000_fc.raw",
            Some(Iq),
            Some(96e3),
            Some(RawFormat::Cf32),
        ),
        (
            "2026-11-12_10-00-09_96000SPS_437550000Hz.CS16",
            Some(Iq),
            Some(96e3),
            Some(RawFormat::Cs16),
        ),
    ];
    for (name, content, rate_hz, format) in cases {
        let (start, centre_hz) = (utc("2026-11-12T10:00:09Z"), Some(437.55e6));
        let expected = Facts {
            format,
            content,
            rate_hz,
            centre_hz,
            start,
            is_zone_assumed: name.contains("12-11-2026") || name.starts_with("SDRconnect"),
            is_doppler_free: false,
        };
        assert_eq!(names::read(name, &an_hour_east), expected, "{name}");
    }
    let start = |name| names::read(name, &an_hour_east).start;
    assert_eq!(
        start("2026-11-12_10-00-09-250_9SPS_9Hz.cs8"),
        utc("2026-11-12T10:00:09.25Z")
    );
    for name in [
        "iss.2026-11-12T10_00_09_000.wav",
        "20261112_110009.m4a",
        "VID_20261112_110009.mp4",
        "PXL_20261112_100009000.mp4",
    ] {
        assert_eq!(start(name), utc("2026-11-12T10:00:09Z"), "{name}");
    }
    assert_eq!(
        start("iss 20261112T100009Z.ogg"),
        utc("2026-11-12T10:00:09Z")
    );
    assert_eq!(
        start("satnogs_1234567_2026-11-12T10-00-09.ogg"),
        utc("2026-11-12T10:00:09Z")
    );
    assert_eq!(start("gqrx_20261312_100009_1.wav"), None);
    assert_eq!(names::read("pass 3.wav", &Utc), Facts::default());
}

#[test]
fn raw_formats_are_read_by_extension_or_flag() {
    let at_rate = Facts {
        rate_hz: Some(96e3),
        ..Facts::default()
    };
    let read =
        |name, bytes: &[u8], given| values(open_among(&[(name, bytes)], given).unwrap()).unwrap();
    assert_eq!(
        read("a.cu8", &[1, 2, 254, 255, 9], at_rate),
        [1.0, 2.0, 254.0, 255.0]
    );
    assert_eq!(read("a.cs8", &integers(&RAMP, 1), at_rate), RAMP);
    assert_eq!(read("a.cs32", &integers(&RAMP, 4), at_rate), RAMP);
    assert_eq!(read("a.CS16", &integers(&RAMP, 2), at_rate), RAMP);
    assert_eq!(
        read("a.cf32", &floats(&[f32::NAN, 0.5]), at_rate),
        [0.0, 0.5]
    );
    let as_audio = Facts {
        format: Some(RawFormat::S16),
        ..at_rate
    };
    assert_eq!(read("a.cf32", &integers(&RAMP, 2), as_audio), RAMP);

    assert_refused(open("a.wav", b"#!AMR\n"), "AMR sound; convert it");
    assert_refused(open("a.cu8", &[1, 2]), "--rate");
    assert_refused(open_among(&[("a.bin", &[1, 2])], at_rate), "--format");
}

#[test]
fn sigmf_is_opened_by_either_half() {
    let meta = json!({
        "global": {"core:datatype": "ci16_be", "core:sample_rate": 48_000},
        "captures": [{
            "core:sample_start": 24_000.0,
            "core:frequency": 145.8e6,
            "core:datetime": "2026-11-12T10:00:09.5Z",
            "core:header_bytes": 2,
        }],
    })
    .to_string();
    let mut files = [
        ("a.b.sigmf-meta", meta.as_bytes()),
        ("a.b.sigmf-data", &[9, 9, 0x40, 0, 0xC0, 0]),
    ];
    for _ in 0..2 {
        let recording = open_among(&files, Facts::default()).unwrap();
        assert_eq!((recording.content, recording.rate_hz), (Content::Iq, 48e3));
        assert_eq!(recording.centre_hz, Some(145.8e6));
        assert_eq!(recording.start, utc("2026-11-12T10:00:09Z"));
        assert_eq!(values(recording).unwrap(), [0.5, -0.5]);
        files.reverse();
    }
    let given = Facts {
        rate_hz: Some(96e3),
        ..Facts::default()
    };
    assert_eq!(open_among(&files, given).unwrap().rate_hz, 96e3);

    assert_refused(open_among(&files[..1], given), "a.b.sigmf-data");
    assert_refused(open_among(&files[1..], given), "a.b.sigmf-meta");
    assert_refused(
        open("a.sigmf-meta", meta.replace("ci16", "ci12").as_bytes()),
        "ci12_be",
    );
}

#[test]
fn an_sdriq_file_gives_its_rate_frequency_time_and_samples() {
    let in_24_of_32 = |value: &f32| ((value * 8_388_608.0) as i32).to_le_bytes();
    let wide = RAMP.iter().flat_map(in_24_of_32).collect();
    for (bits, body) in [(16_u32, integers(&RAMP, 2)), (24, wide)] {
        let file = [
            96_000_u32.to_le_bytes().as_slice(),
            &145_800_000_u64.to_le_bytes(),
            &1_797_846_393_000_u64.to_le_bytes(),
            &bits.to_le_bytes(),
            &[0; 8],
            &body,
        ]
        .concat();
        let recording = open("pass.sdriq", &file).unwrap();
        assert_eq!(recording.content, Content::Iq);
        assert_eq!(
            (recording.rate_hz, recording.centre_hz, recording.start),
            (96e3, Some(145.8e6), utc("2026-12-21T09:46:33Z"))
        );
        assert_eq!(values(recording).unwrap(), RAMP);
    }
}
