use std::f64::consts::TAU;
use std::fs;
use std::path::Path;

use anyhow::Result;
use chrono::FixedOffset;
use num_complex::Complex32;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use super::*;

const RATE_HZ: u32 = 48_000;
const RAMP: [f32; 6] = [-1.0, -0.5, 0.0, 0.25, 0.5, 0.75];

fn chunk(id: &[u8; 4], body: &[u8]) -> Vec<u8> {
    let padding = &[0][..body.len() % 2];
    [
        id.as_slice(),
        &(body.len() as u32).to_le_bytes(),
        body,
        padding,
    ]
    .concat()
}

fn words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn format_body(tag: u16, channels: u16, rate_hz: u32, bits: u16) -> Vec<u8> {
    let frame = channels.wrapping_mul(bits / 8);
    words(&[
        tag,
        channels,
        rate_hz as u16,
        (rate_hz >> 16) as u16,
        0,
        0,
        frame,
        bits,
    ])
}

fn format(tag: u16, channels: u16, rate_hz: u32, bits: u16) -> Vec<u8> {
    chunk(b"fmt ", &format_body(tag, channels, rate_hz, bits))
}

fn riff(chunks: &[&[u8]]) -> Vec<u8> {
    [b"RIFF\0\0\0\0WAVE".as_slice(), &chunks.concat()].concat()
}

fn data(claimed: u32, body: &[u8]) -> Vec<u8> {
    [b"data".as_slice(), &claimed.to_le_bytes(), body].concat()
}

/// Little-endian integers of `width` bytes.
fn integers(samples: &[f32], width: usize) -> Vec<u8> {
    let bytes = |sample: &f32| ((f64::from(*sample) * 2_f64.powi(31)) as i32).to_le_bytes();
    samples
        .iter()
        .flat_map(|sample| bytes(sample)[4 - width..].to_vec())
        .collect()
}

fn floats(samples: &[f32]) -> Vec<u8> {
    samples
        .iter()
        .flat_map(|sample| sample.to_le_bytes())
        .collect()
}

fn open_among(files: &[(&str, &[u8])], given: Facts) -> Result<Recording> {
    let folder = tempfile::tempdir()?;
    for (name, bytes) in files {
        fs::write(folder.path().join(name), bytes)?;
    }
    Recording::open(&folder.path().join(files[0].0), given)
}

fn open(name: &str, bytes: &[u8]) -> Result<Recording> {
    open_among(&[(name, bytes)], Facts::default())
}

/// Audio, or I and Q in turn. Bytes are given as they are.
fn values(mut recording: Recording) -> Result<Vec<f32>> {
    let mut values = Vec::new();
    while let Some(samples) = recording.read()? {
        match samples {
            Samples::Audio(audio) => values.extend(audio.iter()),
            Samples::Cf32(iq) => values.extend(bytemuck::cast_slice::<_, f32>(&iq)),
            Samples::Cu8(iq) => values.extend(iq.as_flattened().iter().map(|&b| f32::from(b))),
            Samples::Gap(_) => panic!("a recording has no gaps"),
        }
    }
    Ok(values)
}

#[track_caller]
fn assert_ramp(wav: &[u8]) {
    assert_eq!(values(open("a.wav", wav).unwrap()).unwrap(), RAMP);
}

#[track_caller]
fn assert_refused(opened: Result<Recording>, expected: &str) {
    let message = format!("{:#}", opened.err().expect("it should be refused"));
    assert!(message.contains(expected), "{message}");
}

fn utc(text: &str) -> Option<DateTime<Utc>> {
    Some(text.parse().unwrap())
}

#[test]
fn every_wav_encoding_gives_the_same_samples() {
    let wav = |format: &[u8], body: &[u8]| riff(&[format, &chunk(b"data", body)]);
    let doubles: Vec<u8> = RAMP
        .iter()
        .flat_map(|x| f64::from(*x).to_le_bytes())
        .collect();
    assert_ramp(&wav(
        &format(1, 1, RATE_HZ, 8),
        &[0, 64, 128, 160, 192, 224],
    ));
    assert_ramp(&wav(&format(1, 1, RATE_HZ, 16), &integers(&RAMP, 2)));
    assert_ramp(&wav(&format(1, 1, RATE_HZ, 24), &integers(&RAMP, 3)));
    assert_ramp(&wav(&format(1, 1, RATE_HZ, 32), &integers(&RAMP, 4)));
    assert_ramp(&wav(&format(3, 1, RATE_HZ, 32), &floats(&RAMP)));
    assert_ramp(&wav(&format(3, 1, RATE_HZ, 64), &doubles));
    let extensible = [
        format_body(0xFFFE, 1, RATE_HZ, 32),
        words(&[22, 32, 4, 0, 3, 0, 0, 0, 0, 0, 0, 0]),
    ];
    assert_ramp(&wav(&chunk(b"fmt ", &extensible.concat()), &floats(&RAMP)));
    assert_ramp(&wav_bytes(RATE_HZ, &RAMP.map(|x| (x * 32_768.0) as i16)));
}

#[test]
fn extra_chunks_are_passed_over_padded_or_not() {
    let (format, body) = (
        format(1, 1, RATE_HZ, 16),
        chunk(b"data", &integers(&RAMP, 2)),
    );
    let odd = chunk(b"LIST", b"INFOabc");
    assert_ramp(&riff(&[
        &chunk(b"JUNK", &[0; 92]),
        &format,
        &odd,
        &body,
        &odd,
    ]));
    assert_ramp(&riff(&[&format, &odd[..odd.len() - 1], &body]));
}

#[test]
fn a_wrong_data_size_loses_no_samples() {
    for claimed in [0, 4, 1_000_000, 0x7FFF_FFFF, u32::MAX] {
        assert_ramp(&riff(&[
            &format(1, 1, RATE_HZ, 16),
            &data(claimed, &integers(&RAMP, 2)),
        ]));
    }
    let cut_in_a_sample = [integers(&RAMP, 3), vec![7]].concat();
    assert_ramp(&riff(&[
        &format(1, 1, RATE_HZ, 24),
        &data(3_000, &cut_in_a_sample),
    ]));
}

#[test]
fn a_size_that_overflowed_at_4_gb_is_seen_through() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(
        &file,
        riff(&[&format(1, 2, 2_048_000, 16), &data(400, &[])]),
    )
    .unwrap();
    file.as_file().set_len(44 + (1 << 32) + 400).unwrap();
    let recording = Recording::open(file.path(), Facts::default()).unwrap();
    assert_eq!(recording.length_samples(), Some((1 << 30) + 100));
}

#[test]
fn rf64_takes_its_size_from_ds64() {
    let sizes = chunk(
        b"ds64",
        &words(&[0, 0, 0, 0, 12, 0, 0, 0, 6, 0, 0, 0, 0, 0]),
    );
    let body = data(u32::MAX, &integers(&RAMP, 2));
    let mut wav = riff(&[
        &sizes,
        &format(1, 1, RATE_HZ, 16),
        &body,
        &chunk(b"LIST", b"INFO"),
    ]);
    wav[..4].copy_from_slice(b"RF64");
    assert_ramp(&wav);
}

#[test]
fn absurd_headers_are_refused() {
    let wav = |format: Vec<u8>| open("a.wav", &riff(&[&format, &data(4, &[0; 4])]));
    assert_refused(wav(format(1, 0, RATE_HZ, 16)), "0 channels");
    assert_refused(wav(format(1, 65_535, RATE_HZ, 16)), "65535 channels");
    assert_refused(wav(format(1, 1, 0, 16)), "not credible");
    assert_refused(wav(format(1, 2, u32::MAX, 16)), "not credible");
    assert_refused(wav(format(1, 1, RATE_HZ, 0)), "0 bits");
    assert_refused(wav(format(2, 1, RATE_HZ, 4)), "convert it");
    assert_refused(
        wav(b"LIST\xff\xff\xff\xff".to_vec()),
        "claims 4294967295 bytes",
    );
    assert_refused(wav(chunk(b"JUNK", &[]).repeat(2_000)), "first 1000 chunks");
    assert_refused(wav(Vec::new()), "no format");
    assert_refused(open("a.wav", b""), "empty");
    assert_refused(open("a.wav", b"<html>Not found</html>"), "no WAV header");
    assert_refused(
        open("a.mp3", b"<html>Not found</html>"),
        "cannot read it as audio",
    );
}

#[test]
fn an_auxi_chunk_gives_time_and_centre() {
    let times = words(&[2026, 11, 4, 12, 10, 0, 9, 250, 0, 0, 0, 0, 0, 0, 0, 0]);
    let auxi = chunk(
        b"auxi",
        &[times, 437_500_000_u32.to_le_bytes().to_vec()].concat(),
    );
    let wav = |auxi| riff(&[&format(1, 2, 250_000, 16), auxi, &data(0, &[0; 4])]);
    let recording = open("a.wav", &wav(&auxi)).unwrap();
    assert_eq!(recording.content, Content::Iq);
    assert_eq!(recording.start, utc("2026-11-12T10:00:09.250Z"));
    assert_eq!(recording.centre_hz, Some(437.5e6));

    let xml = chunk(
        b"auxi",
        b"<?xml version=\"1.0\"?><SDR-XML-Root xml:lang=\"EN\"/>",
    );
    let recording = open("a.wav", &wav(&xml)).unwrap();
    assert_eq!((recording.start, recording.centre_hz), (None, None));
}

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
            is_doppler_free: false,
        };
        assert_eq!(names::read(name, &an_hour_east), expected, "{name}");
    }
    let start = |name| names::read(name, &an_hour_east).start;
    assert_eq!(
        start("2026-11-12_10-00-09-250_9SPS_9Hz.cs8"),
        utc("2026-11-12T10:00:09.25Z")
    );
    assert_eq!(
        start("iss 20261112T100009Z.ogg"),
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

    assert_refused(open("a.cu8", &[1, 2]), "--rate");
    assert_refused(open_among(&[("a.bin", &[1, 2])], at_rate), "--format");
}

#[test]
fn sigmf_is_opened_by_either_half() {
    let meta = json!({
        "global": {"core:datatype": "ci16_be", "core:sample_rate": 48_000},
        "captures": [{
            "core:sample_start": 24_000,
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

/// The phase of a tone that wanders over SSTV's band, three seconds long.
fn warble() -> impl Iterator<Item = f64> {
    let time_s = (0..3 * RATE_HZ).map(|n| f64::from(n) / f64::from(RATE_HZ));
    time_s.map(|t| TAU * 1_900.0 * t + 400.0 / 7.0 * (TAU * 7.0 * t).sin())
}

/// Makes each frame from the tone's phase and two noises.
fn stereo(frame: impl Fn(f32, [f32; 2]) -> [f32; 2]) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = || (0..3).map(|_| 2.0 * random.f32() - 1.0).sum();
    let frames = warble().flat_map(|phase| frame((phase % TAU) as f32, [noise(), noise()]));
    riff(&[
        &format(3, 2, RATE_HZ, 32),
        &data(0, &floats(&frames.collect::<Vec<_>>())),
    ])
}

#[test]
fn stereo_audio_is_found_wherever_it_is() {
    type Frame = fn(f32, [f32; 2]) -> [f32; 2];
    let cases: [(&str, Frame); 7] = [
        ("both", |p, _| [p.sin(), p.sin()]),
        ("left", |p, _| [p.sin(), 0.0]),
        ("right", |p, [n, _]| [0.001 * n, p.sin()]),
        ("antiphase", |p, [n, m]| {
            [p.sin() + 0.01 * n, 0.01 * m - p.sin()]
        }),
        ("beside louder noise", |p, [n, _]| [n, 0.1 * p.sin()]),
        ("beside equal noise", |p, [n, _]| [p.sin(), 0.707 * n]),
        ("two microphones", |p, _| [p.sin(), p.cos()]),
    ];
    for (name, frame) in cases {
        let recording = open("a.wav", &stereo(frame)).unwrap();
        assert_eq!(recording.content, Content::Audio, "{name}");
        let mono = values(recording).unwrap();
        assert_eq!(mono.len(), 3 * RATE_HZ as usize, "{name}");
        let turned = mono
            .iter()
            .zip(warble())
            .map(|(x, phase)| Complex32::cis((phase % TAU) as f32) * x);
        let tone = 2.0 * turned.sum::<Complex32>().norm_sqr() / mono.len() as f32;
        let share = tone / mono.iter().map(|x| x * x).sum::<f32>();
        assert!(share > 0.95, "{name}: {share}");
    }
}

#[test]
fn stereo_iq_is_told_from_audio() {
    // The carrier is at `turns` times the tone's frequency.
    for (turns, noise) in [(0.0, 0.0), (0.0, 0.2), (1.0, 0.0), (3.0, 1.0)] {
        let wav = stereo(|p, [n, m]| {
            let (q, i) = (turns * p + 2.1 * p.sin()).sin_cos();
            [i + noise * n, q + noise * m]
        });
        assert_eq!(
            open("a.wav", &wav).unwrap().content,
            Content::Iq,
            "{turns} {noise}"
        );
    }
    let noise = stereo(|_, noise| noise);
    assert_refused(open("a.wav", &noise), "--iq or --audio");
    assert_eq!(
        open("x_20261112_100009Z_1Hz_IQ.wav", &noise)
            .unwrap()
            .content,
        Content::Iq
    );
}

/// Each holds a second of 1900 Hz at half of full scale, in stereo at 16 kHz.
const COMPRESSED: [&str; 4] = ["tone.flac", "tone.mp3", "tone.ogg", "tone.m4a"];

fn compressed(name: &str) -> Vec<u8> {
    fs::read(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/audio")
            .join(name),
    )
    .unwrap()
}

#[test]
fn compressed_audio_is_read_whatever_its_name() {
    for name in COMPRESSED {
        let recording = open("ЗАПИСЬ 1.WAV", &compressed(name)).unwrap();
        assert_eq!(
            (recording.content, recording.rate_hz),
            (Content::Audio, 16e3),
            "{name}"
        );
        let sound = values(recording).unwrap();
        assert!(
            (15_800..17_500).contains(&sound.len()),
            "{name}: {}",
            sound.len()
        );
        let turned = (4_000..12_000)
            .map(|n| Complex32::cis((TAU * 1_900.0 * n as f64 / 16e3) as f32) * sound[n]);
        let amplitude = turned.sum::<Complex32>().norm() / 4_000.0;
        assert!((amplitude - 0.5).abs() < 0.05, "{name}: {amplitude}");
    }
}

#[test]
fn absurd_m4a_tables_are_refused() {
    for (table, count_offset) in [(b"stts", 8), (b"stsc", 8), (b"stco", 8), (b"stsz", 12)] {
        let mut m4a = compressed("tone.m4a");
        let start = m4a.windows(4).position(|name| name == table).unwrap();
        m4a[start + count_offset] = 0xFF;
        assert_refused(open("a.m4a", &m4a), "claims more than the file holds");
    }
}

#[test]
fn a_truncated_mp3_gives_what_it_has() {
    let mp3 = compressed("tone.mp3");
    let sound = values(open("a.mp3", &mp3[..mp3.len() * 2 / 3]).unwrap()).unwrap();
    assert!((8_000..12_000).contains(&sound.len()), "{}", sound.len());
}

fn damage(mut bytes: Vec<u8>, changes: &[(usize, u8)]) -> Vec<u8> {
    for (position, byte) in changes {
        let position = position % bytes.len();
        bytes[position] = *byte;
    }
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        failure_persistence: None,
        rng_seed: RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_wav_reads_back(
        samples in prop::collection::vec(any::<i16>(), 1..3_000),
        rate_hz in 8_000_u32..=192_000,
        before in prop::collection::vec(any::<u8>(), 0..99),
        after in prop::collection::vec(any::<u8>(), 0..99),
        width in 2_usize..=4,
    ) {
        let samples: Vec<f32> = samples.iter().map(|x| f32::from(*x) / 32_768.0).collect();
        let format = format(1, 1, rate_hz, 8 * width as u16);
        let body = chunk(b"data", &integers(&samples, width));
        let wav = riff(&[&format, &chunk(b"bext", &before), &body, &chunk(b"id3 ", &after)]);
        let recording = open("a.wav", &wav).unwrap();
        prop_assert_eq!(recording.rate_hz, f64::from(rate_hz));
        prop_assert_eq!(values(recording).unwrap(), samples);
    }

    #[test]
    fn a_damaged_wav_gives_no_more_than_it_holds(
        changes in prop::collection::vec((0_usize..96, any::<u8>()), 1..6),
        length in 1_usize..1_000,
    ) {
        let auxi = chunk(b"auxi", &[1; 36]);
        let wav = riff(&[&format(1, 2, 8_000, 16), &auxi, &chunk(b"data", &[5; 1_000])]);
        if let Ok(values) = open("a.wav", &damage(wav, &changes)[..length]).and_then(values) {
            prop_assert!(values.len() < length);
        }
    }

    #[test]
    fn damaged_compressed_audio_is_refused_or_stays_short(
        name in prop::sample::select(&COMPRESSED[..]),
        changes in prop::collection::vec((any::<usize>(), any::<u8>()), 1..6),
    ) {
        if let Ok(values) = open(name, &damage(compressed(name), &changes)).and_then(values) {
            prop_assert!(values.len() < 1_000_000);
        }
    }

    #[test]
    fn any_sigmf_description_is_refused_or_credible(
        datatype in "[cr][fiu](8|16|32|64)(_le|_be)?|.{0,4}",
        rate in prop_oneof![Just(48e3), any::<f64>()],
        index in any::<u64>(),
        header in prop_oneof![0_u64..99, any::<u64>()],
    ) {
        let meta = json!({
            "global": {"core:datatype": datatype, "core:sample_rate": rate},
            "captures": [{"core:sample_start": index, "core:header_bytes": header, "core:datetime": "2026-11-12T10:00:09Z"}],
        });
        let meta = meta.to_string();
        let files = [("a.sigmf-meta", meta.as_bytes()), ("a.sigmf-data", &[1; 64])];
        if let Ok(recording) = open_among(&files, Facts::default()) {
            prop_assert!((1e3..=1e9).contains(&recording.rate_hz));
            prop_assert!(values(recording).unwrap().len() <= 64);
        }
    }

    #[test]
    fn a_name_is_read_whatever_surrounds_it(
        before in "[^0-9]{0,9}",
        after in "[ .(].{0,9}",
        seconds in 0_i64..4_000_000_000,
        centre_hz in 1_u32..,
    ) {
        let time = DateTime::from_timestamp(seconds, 0).unwrap();
        let name = format!("{before}gqrx_{}_{centre_hz}{after}", time.format("%Y%m%d_%H%M%S"));
        let facts = names::read(&name, &Utc);
        prop_assert_eq!((facts.start, facts.centre_hz), (Some(time), Some(f64::from(centre_hz))));
    }
}
