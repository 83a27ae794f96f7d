//! Compressed audio.

use super::*;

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

#[test]
fn other_containers_and_codings_are_read_whatever_their_name() {
    for name in SHORT {
        let recording = open("sound", &compressed(name)).unwrap();
        let step = if ["short.opus", "short.webm"].contains(&name) {
            6
        } else {
            1
        };
        assert_eq!(
            (recording.content, recording.rate_hz),
            (Content::Audio, 8e3 * step as f64),
            "{name}"
        );
        let sound: Vec<f32> = values(recording)
            .unwrap()
            .into_iter()
            .step_by(step)
            .collect();
        assert!(
            (1_900..2_600).contains(&sound.len()),
            "{name}: {}",
            sound.len()
        );
        let turned = (600..1_600)
            .map(|n| Complex32::cis((TAU * 1_900.0 * n as f64 / 8e3) as f32) * sound[n]);
        let amplitude = turned.sum::<Complex32>().norm() / 500.0;
        assert!((amplitude - 0.5).abs() < 0.05, "{name}: {amplitude}");
    }
}

#[test]
fn absurd_sizes_in_caf_and_adpcm_are_refused() {
    let mut caf = compressed("short.caf");
    caf[28..32].copy_from_slice(b"alac");
    let (head, rest) = caf.split_at(8 + 12 + 32);
    let absurd = (1_u64 << 45).to_be_bytes();
    let table = [b"pakt".as_slice(), &24_u64.to_be_bytes(), &absurd, &[0; 16]].concat();
    let mut wav = compressed("short-adpcm_ms.wav");
    wav[7] = 0xFF;
    for file in [
        [head, b"kuki", &absurd, rest].concat(),
        [head, &table, rest].concat(),
        wav,
    ] {
        assert_refused(open("sound", &file), "claims more than the file holds");
    }
}

#[test]
fn a_file_that_lacks_its_end_gives_the_sound_before_it() {
    for name in ["short.aiff", "short.caf", "short.mka", "short.webm"] {
        let file = compressed(name);
        let whole = values(open(name, &file).unwrap()).unwrap();
        for lacking in [1, 2, 7, 40, 100] {
            let cut = open(name, &file[..file.len() - lacking]).and_then(values);
            let cut = cut.unwrap_or_else(|error| panic!("{name} less {lacking}: {error:#}"));
            assert!(2 * cut.len() > whole.len(), "{name} less {lacking}");
            assert_eq!(cut, whole[..cut.len()], "{name} less {lacking}");
        }
    }
}

#[test]
fn sizes_that_a_pipe_left_unwritten_mean_all_that_follows() {
    for (name, chunk, unwritten) in [
        ("short.aiff", b"SSND", [0; 4].as_slice()),
        ("short.caf", b"data", &[0xFF; 8]),
    ] {
        let mut file = compressed(name);
        let whole = values(open(name, &file).unwrap()).unwrap();
        let size = file.windows(4).position(|name| name == chunk).unwrap() + 4;
        file[size..size + unwritten.len()].copy_from_slice(unwritten);
        assert_eq!(values(open(name, &file).unwrap()).unwrap(), whole, "{name}");
    }
}

#[test]
fn a_videos_creation_time_dates_it_unless_its_name_does() {
    let mut m4a = compressed("tone.m4a");
    let time = m4a.windows(4).position(|name| name == b"mvhd").unwrap() + 8;
    let from_1904_s: u32 = 1_797_846_393 + 2_082_844_800;
    m4a[time..time + 4].copy_from_slice(&from_1904_s.to_be_bytes());
    let start = |name| open(name, &m4a).unwrap().start;
    assert_eq!(start("IMG_0001.MOV"), utc("2026-12-21T09:46:33Z"));
    assert_eq!(start("20261220T101500Z.m4a"), utc("2026-12-20T10:15:00Z"));
}
