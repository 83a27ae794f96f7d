//! Stereo sound, and telling it from IQ.

use super::*;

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

#[test]
fn at_384_khz_only_clear_stereo_sound_is_no_iq() {
    let content = |frame: fn(f32) -> [f32; 2]| {
        let phases = (0..7 * 384_000).map(|n| (TAU * f64::from(n % 3840) * 1_900.0 / 384e3) as f32);
        let samples: Vec<f32> = phases.flat_map(frame).collect();
        let wav = riff(&[
            &format(3, 2, 384_000, 32),
            &data(0, bytemuck::cast_slice(&samples)),
        ]);
        open("a.wav", &wav).unwrap().content
    };
    assert_eq!(content(|phase| [phase.sin(); 2]), Content::Audio);
    assert_eq!(content(|phase| (9.0 * phase).sin_cos().into()), Content::Iq);
    assert_eq!(content(|_| [0.0; 2]), Content::Iq);
}

#[test]
fn with_no_tone_a_radio_gives_its_left_channel_unless_nothing_is_plugged_in_there() {
    for (left_peak, wanted) in [(0.3, 0), (0.001, 1), (0.0, 1)] {
        let mut random = fastrand::Rng::with_seed(1);
        let mut downmix = Downmix::of_one_channel(12_000.0, 2);
        for piece in 0..100 {
            let mut hiss = |peak: f32| peak * (random.f32() - 0.5);
            let frames: Vec<[f32; 2]> = (0..2_400).map(|_| [hiss(left_peak), hiss(0.5)]).collect();
            let expected: Vec<f32> = frames.iter().map(|frame| frame[wanted]).collect();
            let mono = downmix.mono(frames.into_flattened());
            assert!(piece < 5 || mono == expected, "{left_peak}, piece {piece}");
        }
    }
}
