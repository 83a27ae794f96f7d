//! Audio that came through a loudspeaker, a room or an overdriven input.

use std::f64::consts::TAU;

use super::*;
use dsp::simulation::Room;

/// High enough for the harmonics of clipping not to alias much.
const FINE_RATE_HZ: f64 = 32_000.0;

fn sound(id: &str, sent: &RgbImage) -> Vec<f32> {
    let encoder = ToneEncoder::new(mode(id), sent, FINE_RATE_HZ, &EncoderOptions::default());
    encoder.chain([0.0; 16_000]).collect()
}

/// The PSNR as it came and once restored.
fn scores(audio: Vec<f32>, snr_db: f32, sent: &RgbImage) -> (f32, f32) {
    // At four times the rate, a quarter of the noise is in the band.
    let audio = with_noise(audio, snr_db - 6.0, 1);
    let slices = run(ToneFilter::new(FINE_RATE_HZ), &audio, 1);
    let events = run(ToneDecoder::new(DecoderOptions::default()), &slices, 1);
    let Some(Event::Ended(capture)) = events.last() else {
        panic!("no picture");
    };
    let score = |reception: Reception| {
        let got = (reception.measurements).render(ColourRange::Studio, Denoise::Auto);
        psnr(sent, &got)
    };
    (
        score(capture.read(Effort::Full)),
        score(capture.measure(Effort::Full)),
    )
}

fn in_room(audio: &[f32], direct_db: f32, seed: u64) -> Vec<f32> {
    let room = Room {
        reverberation_s: 0.3,
        direct_db,
        seed,
    };
    room.hear(audio, FINE_RATE_HZ)
}

fn added(audio: &[f32], at_time: impl Fn(f64) -> f64) -> Vec<f32> {
    let sum = |(n, x): (usize, &f32)| x + at_time(n as f64 / FINE_RATE_HZ) as f32;
    audio.iter().enumerate().map(sum).collect()
}

fn whistle(audio: &[f32], hz: f64, amplitude: f64) -> Vec<f32> {
    added(audio, |time_s| amplitude * (TAU * hz * time_s).sin())
}

fn buzz(audio: &[f32], amplitude: f64) -> Vec<f32> {
    added(audio, |time_s| {
        amplitude * (2.0 * (59.98 * time_s).fract() - 1.0)
    })
}

fn overdriven(audio: &[f32], gain: f32) -> Vec<f32> {
    audio
        .iter()
        .map(|x| (gain * x + 0.4).clamp(-1.0, 1.0))
        .collect()
}

/// One pole at 500 Hz.
fn without_bass(audio: &[f32]) -> Vec<f32> {
    let mut bass = 0.0;
    let treble = |x: &f32| {
        bass += (TAU * 500.0 / FINE_RATE_HZ) as f32 * (x - bass);
        x - bass
    };
    audio.iter().map(treble).collect()
}

fn with_moving_reflection(audio: &[f32]) -> Vec<f32> {
    let reflection = |time_s: f64| {
        let position = (time_s - 0.0016 - 0.0002 * (0.3 * time_s).sin()).max(0.0) * FINE_RATE_HZ;
        let (n, share) = (position as usize, position.fract());
        0.5 * (f64::from(audio[n]) * (1.0 - share) + f64::from(audio[n + 1]) * share)
    };
    added(audio, reflection)
}

#[test]
fn each_fault_of_a_microphone_recording_is_mostly_undone() {
    let sent = slide(mode("robot36"), 1);
    let clean = sound("robot36", &sent);
    let (unspoilt, _) = scores(clean.clone(), 30.0, &sent);
    for (fault, audio, most_loss_db) in [
        ("echo", in_room(&clean, 10.0, 1), 6.0),
        ("moving reflection", with_moving_reflection(&clean), 8.0),
        ("whistle", whistle(&clean, 2020.0, 0.25), 1.0),
        ("buzz", buzz(&clean, 0.5), 1.0),
        ("overdrive", overdriven(&clean, 4.0), 2.0),
    ] {
        let (before, after) = scores(audio, 30.0, &sent);
        assert!(
            after > before + 3.0 && after > unspoilt - most_loss_db,
            "{fault}: {before}, then {after}, of {unspoilt} dB"
        );
    }
}

#[test]
fn a_picture_through_a_small_loudspeaker_and_a_room_is_not_shifted() {
    let sent = slide(mode("robot36"), 1);
    let audio = without_bass(&without_bass(&sound("robot36", &sent)));
    let got = picture(&only(decode_tone(
        &run(ToneFilter::new(FINE_RATE_HZ), &in_room(&audio, 10.0, 2), 1),
        DecoderOptions::default(),
        1,
    )));
    // The error, regressed on the picture's slope.
    let (mut product, mut energy) = (0.0, 0.0);
    for (x, y, pixel) in got
        .enumerate_pixels()
        .filter(|(x, ..)| (5..315).contains(x))
    {
        let green = |x| f32::from(sent.get_pixel(x, y)[1]);
        let slope = (green(x + 1) - green(x - 1)) / 2.0;
        product += (green(x) - f32::from(pixel[1])) * slope;
        energy += slope * slope;
    }
    let shift_pixels = product / energy;
    assert!(shift_pixels.abs() < 0.1, "{shift_pixels}");
}

#[test]
fn restoring_harms_no_picture_however_flat_or_noisy() {
    let mut worse = Vec::new();
    for seed in seeds() {
        let mut random = fastrand::Rng::with_seed(seed);
        let id = ["robot24", "robot36", "martin4", "pd50"][random.usize(..4)];
        let mut sent = slide(mode(id), random.u32(1..9));
        if seed % 3 == 0 {
            let colour = [0; 3].map(|_| random.u8(..));
            sent.pixels_mut().for_each(|pixel| pixel.0 = colour);
        }
        let mut audio = sound(id, &sent);
        let faults = [0; 4].map(|_| random.u8(..3) == 0);
        if faults[0] {
            audio = in_room(&audio, 8.0 + 25.0 * random.f32(), seed);
        }
        if faults[1] {
            audio = whistle(&audio, 900.0 + 2000.0 * random.f64(), 0.3 * random.f64());
        }
        if faults[2] {
            audio = buzz(&audio, random.f64());
        }
        if faults[3] {
            audio = overdriven(&audio, 1.0 + 3.0 * random.f32());
        }
        let snr_db = 8.0 + 32.0 * random.f32();
        let (before, after) = scores(audio, snr_db, &sent);
        if after < before - 1.0 {
            worse.push((seed, before, after));
        }
    }
    assert_eq!(worse, []);
}
