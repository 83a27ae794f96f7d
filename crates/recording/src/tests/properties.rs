//! What holds for any content or damage.

use super::*;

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
        name in prop::sample::select([&COMPRESSED[..], &SHORT].concat()),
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
