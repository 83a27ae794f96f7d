//! One transmission is one picture, in the right place, and nothing else is any.

use super::*;
use dsp::{Mixer, Sideband, SsbDemodulator, phasor};

#[test]
fn without_a_header_rows_are_placed_by_the_end() {
    for (id, skipped_s, first_row) in [
        ("robot36", 10.0, 64),
        ("robot36", 10.15, 64),
        ("pd50", 30.0, 154),
        ("robot36bw", 25.0, 164),
        ("scottie2", 55.0, 198),
    ] {
        let audio = [
            &send(mode(id), 1, RATE_HZ)[samples(skipped_s)..],
            &silence(3.0),
        ]
        .concat();
        let reception = only(receive(&with_noise(audio, 25.0, 1)));
        assert_eq!(
            (reception.placement, reception.complete),
            (Placement::End, false),
            "{id}"
        );
        assert!(
            (reception.offset_s - (HEADER_S - skipped_s)).abs() < 0.02,
            "{id} at {} s",
            reception.offset_s
        );
        assert_shows(&reception, id, 1, first_row..mode(id).height() as usize);
        assert!(
            picture(&reception)
                .pixels()
                .take(320 * (first_row - 8))
                .all(|pixel| pixel.0 == [128; 3])
        );
    }
}

#[test]
fn with_neither_end_heard_the_colours_are_still_right() {
    let reception = only(receive(
        &robot36(1)[samples(row_s(1) - 0.01)..samples(row_s(100))],
    ));
    assert_eq!(reception.placement, Placement::Unknown);
    assert_shows(&reception, "robot36", 1, 3..97);
}

#[test]
fn a_faint_header_places_rows_that_come_much_later() {
    let mut audio = robot36(1)[..samples(row_s(200))].to_vec();
    audio[..samples(HEADER_S)]
        .iter_mut()
        .for_each(|sample| *sample *= 0.04);
    audio[samples(HEADER_S)..samples(row_s(100))].fill(0.0);
    let reception = only(receive(&with_noise(
        [silence(2.0), audio].concat(),
        20.0,
        2,
    )));
    assert_eq!(reception.placement, Placement::Header);
    assert_shows(&reception, "robot36", 1, 102..198);
}

#[test]
fn a_20_s_fade_costs_only_its_own_rows() {
    for skipped_s in [0.0, 2.0] {
        let mut audio = [robot36(2), silence(2.0)].concat();
        audio[samples(row_s(50))..samples(row_s(50) + 20.0)].fill(0.0);
        let reception = only(receive(&with_noise(
            audio[samples(skipped_s)..].to_vec(),
            20.0,
            3,
        )));
        assert_shows(&reception, "robot36", 2, 10..49);
        assert_shows(&reception, "robot36", 2, 186..240);
        assert!(
            picture(&reception)
                .pixels()
                .skip(320 * 56)
                .take(320 * 120)
                .all(|pixel| pixel.0 == [128; 3])
        );
    }
}

#[test]
fn mistuning_by_200_hz_is_measured_and_undone() {
    let mut iq: Vec<_> = send(mode("robot24"), 1, 16_000.0)
        .into_iter()
        .map(Into::into)
        .collect();
    for (shift_hz, offset_hz) in [(-200.0, -200.0), (400.0, 200.0), (-250.0, -50.0)] {
        Mixer::new(16_000.0).shift(&mut iq, shift_hz);
        let audio = run(SsbDemodulator::new(16_000.0, Sideband::Upper), &iq, 5);
        let reception = only(decode_tone(
            &run(ToneFilter::new(16_000.0), &audio, 5),
            DecoderOptions::default(),
            5,
        ));
        assert!(
            (reception.tone_offset_hz - offset_hz).abs() < 3.0,
            "{}",
            reception.tone_offset_hz
        );
        assert_shows(&reception, "robot24", 1, 0..120);
    }
}

#[test]
fn periodic_interference_adds_no_rows() {
    let mut audio = [robot36(1), silence(5.0)].concat();
    for (n, sample) in audio
        .iter_mut()
        .enumerate()
        .filter(|(n, _)| n % samples(0.37) < samples(0.009))
    {
        *sample += 2.0 * phasor(1200.0 * n as f64 / RATE_HZ).re;
    }
    let reception = only(receive(&with_noise(audio, 25.0, 7)));
    assert!(reception.complete);
    assert_shows(&reception, "robot36", 1, 0..240);
}

#[test]
fn a_new_header_starts_a_new_picture() {
    // The first cut leaves the second picture exactly on the first one's clock.
    for (cut_s, id) in [
        (row_s(80) - HEADER_S, "robot36"),
        (12.34, "robot36"),
        (12.34, "robot24"),
        (row_s(240), "robot36"),
    ] {
        let audio = [
            &robot36(1)[..samples(cut_s) - 1],
            &send(mode(id), 2, RATE_HZ),
        ]
        .concat();
        let receptions = receive(&with_noise(audio, 25.0, 8));
        assert_eq!(receptions.len(), 2, "cut at {cut_s} s by {id}");
        assert_shows(&receptions[0], "robot36", 1, 0..70);
        assert_shows(&receptions[1], id, 2, 0..mode(id).height() as usize - 1);
    }
}

#[test]
fn rows_that_look_like_a_header_do_not_split_a_picture() {
    let (mut audio, first) = (robot36(1), samples(row_s(100)));
    let header = &robot36(2)[..samples(HEADER_S)];
    for (n, sample) in header.iter().enumerate() {
        let is_sync_pulse = n % samples(0.15) < samples(0.009);
        if !is_sync_pulse {
            audio[first + n] = *sample;
        }
    }
    let reception = only(receive(&with_noise(audio, 25.0, 8)));
    assert_shows(&reception, "robot36", 1, 110..239);
}

#[test]
fn classic_frames_follow_each_other() {
    let audio: Vec<f32> = (1..=3)
        .flat_map(|number| send(mode("classic8"), number, RATE_HZ))
        .collect();
    let receptions = receive(&with_noise(
        [silence(1.0), audio, silence(1.0)].concat(),
        25.0,
        9,
    ));
    assert_eq!(receptions.len(), 3);
    for (number, reception) in (1..).zip(&receptions) {
        assert!(
            (reception.offset_s - 8.03 * f64::from(number - 1) - 1.03).abs() < 0.001,
            "{}",
            reception.offset_s
        );
        assert_shows(reception, "classic8", number, 0..119);
    }
}

#[test]
fn a_named_mode_is_the_only_one_looked_for() {
    let slices = run(
        ToneFilter::new(RATE_HZ),
        &send(mode("robot12bw"), 1, RATE_HZ),
        1,
    );
    let with = |id| {
        decode_tone(
            &slices,
            DecoderOptions {
                mode: Some(mode(id)),
                tones: Tones::Exact,
            },
            1,
        )
    };
    assert_eq!(only(with("robot24bw")).measurements.mode, mode("robot24bw"));
    assert!(with("pd120").is_empty());
}

#[test]
fn results_do_not_depend_on_chunks() {
    let slices = run(
        ToneFilter::new(RATE_HZ),
        &with_noise(send(mode("robot8bw"), 1, RATE_HZ), 8.0, 10),
        1,
    );
    let [first, second] =
        [1, 2].map(|seed| only(decode_tone(&slices, DecoderOptions::default(), seed)).measurements);
    assert!(first == second);
}

#[test]
fn other_sounds_are_no_picture() {
    let mut random = fastrand::Rng::with_seed(11);
    let mut tones = |next: &dyn Fn(usize, f32) -> (f64, f32)| {
        let tones = (0..).map(|n| next(n, random.f32()));
        let tones = tones.scan(0.0, |total_s, tone| {
            Some(tone).filter(|_| std::mem::replace(total_s, *total_s + tone.0) < 30.0)
        });
        ToneEncoder::of_tones(tones.collect(), RATE_HZ).collect::<Vec<f32>>()
    };
    let sounds = [
        ("silence", silence(30.0)),
        ("a steady tone", tones(&|_, _| (1.0, 1200.0))),
        (
            "packets",
            tones(&|_, lot| (1.0 / 1200.0, if lot < 0.5 { 1200.0 } else { 2200.0 })),
        ),
        (
            "radioteletype",
            tones(&|_, lot| (0.022, if lot < 0.5 { 1275.0 } else { 1445.0 })),
        ),
        (
            "music",
            tones(&|_, lot| (0.125, 900.0 * 2f32.powf((lot * 18.0).floor() / 12.0))),
        ),
        (
            "pips",
            tones(&|n, _| {
                if n % 2 == 0 {
                    (0.009, 1200.0)
                } else {
                    (0.141, 0.0)
                }
            }),
        ),
        (
            "a header alone",
            [robot36(1)[..samples(HEADER_S)].to_vec(), silence(29.0)].concat(),
        ),
    ];
    for (name, sound) in sounds {
        for snr_db in [40.0, 3.0] {
            assert!(
                receive(&with_noise(sound.clone(), snr_db, 12)).is_empty(),
                "{name} at {snr_db} dB"
            );
        }
    }
}

#[test]
fn any_splice_of_transmissions_decodes_without_a_panic() {
    let sources = ["robot36", "classic8", "martin4", "robot12bw", "scottie4"]
        .map(|id| send(mode(id), 1, RATE_HZ));
    let mut pictures = 0;
    for seed in 0..8 {
        let (mut random, mut audio) = (fastrand::Rng::with_seed(seed), Vec::new());
        while audio.len() < samples(30.0) {
            let source = &sources[random.usize(..sources.len())];
            let start = if random.bool() {
                0
            } else {
                random.usize(..source.len())
            };
            let gain = [0.0, 0.1, 1.0, 1.0][random.usize(..4)];
            audio.extend(
                source[start..]
                    .iter()
                    .take(random.usize(..samples(9.0)))
                    .map(|sample| gain * sample),
            );
        }
        for reception in receive(&with_noise(audio, 18.0, seed)) {
            assert_eq!(
                picture(&reception).height(),
                reception.measurements.mode.height()
            );
            assert!(
                reception
                    .measurements
                    .planes
                    .iter()
                    .flat_map(|plane| &plane.level)
                    .all(|level| level.is_finite())
            );
            pictures += 1;
        }
    }
    assert!(pictures >= 8, "{pictures}");
}

#[test]
fn a_picture_can_be_shown_within_six_seconds_of_its_header() {
    for (id, lead_s) in [
        ("robot36", 0.0),
        ("pd120", 0.7),
        ("pd290", 1.9),
        ("scottiedx", 0.3),
        ("p7", 1.2),
    ] {
        let sent = ToneEncoder::new(
            mode(id),
            &slide(mode(id), 1),
            RATE_HZ,
            &EncoderOptions::default(),
        );
        let mut audio = silence(lead_s);
        audio.extend(sent.take(samples(HEADER_S + 6.0)));
        let slices = run(ToneFilter::new(RATE_HZ), &with_noise(audio, 12.0, 1), 1);
        let mut decoder = ToneDecoder::new(DecoderOptions::default());
        dsp::Stage::process(&mut decoder, &slices, &mut Vec::new());
        let capture = decoder.in_progress().expect(id);
        assert_eq!(capture.mode(), mode(id));
        assert!(
            (capture.offset_s() - lead_s - HEADER_S).abs() < 0.02,
            "{capture:?}"
        );
    }
}

#[test]
fn a_start_that_gives_no_picture_is_taken_back() {
    let mode = mode("martin1");
    let sent = send(mode, 1, RATE_HZ);
    let twelve_lines = &sent[samples(20.0)..samples(20.0 + 12.0 * mode.line_s())];
    let audio = [&silence(5.0), twelve_lines, &silence(30.0)].concat();
    let slices = run(ToneFilter::new(RATE_HZ), &with_noise(audio, 30.0, 1), 1);
    let (mut decoder, mut events) = (ToneDecoder::new(DecoderOptions::default()), Vec::new());
    for moment in slices.chunks(500) {
        dsp::Stage::process(&mut decoder, moment, &mut events);
        assert!(decoder.in_progress().is_none());
    }
    assert!(
        matches!(events[..], [Event::Started { .. }, Event::Dropped]),
        "{events:?}"
    );
}

#[test]
fn beeps_in_the_rhythm_of_a_mode_are_no_picture() {
    let beeps = (0..samples(20.0)).map(|n| {
        let time_s = n as f64 / RATE_HZ;
        f32::from(time_s % 0.446_446 < 0.005) * dsp::phasor(1200.0 * time_s).re
    });
    // A receiver's filter leaves its noise where a picture's tones would be.
    let noise = with_noise(silence(20.1), 20.0, 1);
    let filtered = noise.windows(7).map(|x| 0.5 * (x[0] - x[2] + x[4] - x[6]));
    let audio: Vec<f32> = beeps
        .zip(filtered)
        .map(|(beep, noise)| beep + noise)
        .collect();
    assert_eq!(receive(&audio).len(), 0);
}

#[test]
fn a_header_before_tones_that_are_no_pixels_is_no_picture() {
    let header = &robot36(1)[..samples(row_s(0))];
    for (between_hz, pictures) in [(1500.0, 1), (1000.0, 0), (2700.0, 0)] {
        let rows = [(0.009, 1200.0), (0.141, between_hz)].repeat(100);
        let rows: Vec<f32> = ToneEncoder::of_tones(rows, RATE_HZ).collect();
        let audio = with_noise([header, &rows, &silence(3.0)].concat(), 30.0, 1);
        assert_eq!(receive(&audio).len(), pictures, "{between_hz}");
    }
}

#[test]
fn the_wrong_sideband_is_no_picture() {
    let sound = send(mode("robot36"), 1, RATE_HZ);
    for mirror_hz in [3000.0, 3400.0] {
        // Of the two products, a low-pass leaves the difference.
        let fast = run(
            dsp::Resampler::<f32>::new(RATE_HZ, 2.0 * RATE_HZ, 3000.0, 4000.0),
            &sound,
            1,
        );
        let mixed = fast
            .iter()
            .zip(0..)
            .map(|(x, n)| x * dsp::phasor(mirror_hz * f64::from(n) / (2.0 * RATE_HZ)).re);
        let low_pass = dsp::Resampler::<f32>::new(2.0 * RATE_HZ, RATE_HZ, 2800.0, 3800.0);
        assert_eq!(
            receive(&run(low_pass, &mixed.collect::<Vec<f32>>(), 1)).len(),
            0,
            "{mirror_hz}"
        );
    }
}

#[test]
fn a_moment_of_another_modes_faint_rhythm_does_not_split_a_picture() {
    for (id, seed) in ["martin1", "scottie2", "martin2", "pd50"]
        .into_iter()
        .zip(1..)
    {
        let other = &send(mode(id), 2, RATE_HZ)[samples(10.0)..samples(13.5)];
        let intruder = [&silence(6.0), other, &silence(4.5)].concat();
        let mut audio = with_noise([robot36(1), silence(1.0)].concat(), 10.0, seed);
        audio[samples(8.0)..][..intruder.len()].copy_from_slice(&with_noise(intruder, -1.0, seed));
        let reception = only(receive(&audio));
        assert_eq!(reception.placement, Placement::Header, "{id}");
        assert_shows(&reception, "robot36", 1, 150..240);
    }
}

#[test]
fn a_voice_over_part_of_a_picture_without_a_header_does_not_cost_it() {
    let mut audio = robot36(1)[samples(2.0)..].to_vec();
    for (sample, n) in audio[samples(20.0)..samples(30.0)].iter_mut().zip(0..) {
        *sample += f32::from(n % 800 < 300) * 5.0 * dsp::phasor(800.0 * f64::from(n) / RATE_HZ).re;
    }
    assert_shows(
        &only(receive(&[audio, silence(1.0)].concat())),
        "robot36",
        1,
        20..120,
    );
}

#[test]
fn input_that_ends_with_the_last_line_of_the_shorter_mode_is_that_mode() {
    let audio = &send(mode("robot12bw"), 1, RATE_HZ)[samples(HEADER_S - 0.02)..];
    assert_shows(&only(receive(audio)), "robot12bw", 1, 2..118);
}

#[test]
fn rows_whose_pulses_are_drowned_are_kept() {
    let mut audio = robot36(1);
    for row in 100..160 {
        let pulse = samples(row_s(row))..samples(row_s(row) + 0.009);
        for (sample, n) in audio[pulse].iter_mut().zip(0..) {
            *sample = dsp::phasor(2300.0 * f64::from(n) / RATE_HZ).re;
        }
    }
    let reception = only(receive(&audio));
    assert_eq!(reception.rows_received, 240);
    assert_shows(&reception, "robot36", 1, 100..160);
}
