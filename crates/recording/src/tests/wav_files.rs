//! WAV and its variants, whole or broken.

use super::*;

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
    assert_refused(wav(format(0x31, 1, RATE_HZ, 4)), "convert it");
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
fn a_kiwisdrs_data_chunks_are_one_stream_of_iq() {
    let piece = |samples| {
        [
            chunk(b"kiwi", &[7; 10]),
            chunk(b"data", &integers(samples, 2)),
        ]
        .concat()
    };
    let wav = riff(&[
        &format(1, 2, 12_000, 16),
        &piece(&RAMP[..2]),
        &piece(&RAMP[2..]),
        b"kiw",
    ]);
    assert_eq!(open("a.wav", &wav).unwrap().content, Content::Iq);
    assert_ramp(&wav);
}

#[test]
fn companded_samples_have_the_values_of_g711() {
    let read = |tag, codes: &[u8]| {
        let wav = riff(&[&format(tag, 1, 8_000, 8), &chunk(b"data", codes)]);
        let samples = values(open("a.wav", &wav).unwrap()).unwrap();
        samples
            .iter()
            .map(|x| (x * 32_768.0) as i32)
            .collect::<Vec<_>>()
    };
    assert_eq!(read(7, &[0x00, 0x80, 0xFF, 0xFE]), [-32_124, 32_124, 0, 8]);
    assert_eq!(read(6, &[0x2A, 0xAA, 0xD5, 0x55]), [-32_256, 32_256, 8, -8]);
}

#[test]
fn floats_of_any_scale_keep_their_shape_at_a_usable_level() {
    for exponent in (-36..=36).step_by(3) {
        let scaled = RAMP.map(|value| value * 10_f32.powi(exponent));
        let wav = riff(&[&format(3, 1, RATE_HZ, 32), &data(24, &floats(&scaled))]);
        let read = values(open("a.wav", &wav).unwrap()).unwrap();
        let gain = -read[0];
        assert!((1e-5..100.0).contains(&gain), "1e{exponent}: {gain}");
        for (read, sent) in read.iter().zip(RAMP) {
            assert!((read / gain - sent).abs() < 1e-5, "1e{exponent}");
        }
    }
}
