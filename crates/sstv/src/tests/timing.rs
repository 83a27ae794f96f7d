//! Senders and recorders that do not keep time.

use super::*;
use crate::layout::{Part, hz_to_level};
use crate::pitch::Pitch;

#[test]
fn clock_errors_of_one_per_cent_leave_no_slant() {
    for (id, error) in [
        ("robot36", 0.01),
        ("robot36", -0.01),
        ("martin4", 0.01),
        ("robot8bw", -0.01),
    ] {
        let reception = only(receive(&with_noise(
            send(mode(id), 1, RATE_HZ * (1.0 + error)),
            25.0,
            4,
        )));
        assert!(
            (reception.clock_error_ppm - 1e6 * error).abs() < 30.0,
            "{id}: {}",
            reception.clock_error_ppm
        );
        assert_shows(&reception, id, 1, 0..mode(id).height() as usize - 1);
    }
}

#[test]
fn a_changing_distance_leaves_no_bend() {
    // The path's delay changes by up to 1.5 ms, which is five pixels.
    let audio = send(mode("robot36"), 1, 8.0 * RATE_HZ);
    let delayed =
        |n: usize| audio[8 * n + (96.0 * (n as f64 / samples(18.5) as f64 - 1.0).powi(2)) as usize];
    let reception = only(receive(
        &(0..audio.len() / 8 - 13).map(delayed).collect::<Vec<_>>(),
    ));
    assert_shows(&reception, "robot36", 1, 0..30);
    assert_shows(&reception, "robot36", 1, 210..239);
}

#[test]
fn a_wandering_clock_is_followed() {
    let (audio, mut random, mut delay) = (
        send(mode("robot36"), 1, 8.0 * RATE_HZ),
        fastrand::Rng::with_seed(3),
        200.0,
    );
    let delayed = |n: usize| {
        // About a third of a pixel from line to line.
        delay += 0.5 * (random.f64() - 0.5);
        audio[8 * n + delay as usize]
    };
    let reception = only(receive(
        &(0..audio.len() / 8 - 60).map(delayed).collect::<Vec<_>>(),
    ));
    assert_shows(&reception, "robot36", 1, 0..30);
    assert_shows(&reception, "robot36", 1, 210..238);
}

#[test]
fn lost_samples_are_a_step_in_the_clock() {
    // Each loss, and the silence that a receiver put in its place.
    for (lost_s, filled_s) in [
        (0.001, 0.0),
        (0.04, 0.0),
        (0.2, 0.0),
        (3.05, 0.0),
        (3.0, 2.96),
        (3.0, 3.11),
        (3.0, 2.72),
    ] {
        let (audio, at) = (robot36(3), samples(row_s(100) + 0.03));
        let audio = [
            &audio[..at],
            &silence(filled_s),
            &audio[at + samples(lost_s)..],
            &silence(4.0),
        ]
        .concat();
        let reception = only(receive(&with_noise(audio, 25.0, 6)));
        eprintln!("lost {lost_s} s, filled {filled_s} s");
        assert_shows(&reception, "robot36", 3, 0..99);
        assert_shows(&reception, "robot36", 3, 124..240);
    }
}

/// What a recorder does with some samples when it is late.
#[derive(Clone, Copy, Debug)]
enum Mishap {
    Loses,
    Repeats,
    InsertsSilence,
    Mutes,
    Sticks,
}

fn spoilt(audio: &[f32], mishap: Mishap, length_s: f64, times_s: &[f64]) -> Vec<f32> {
    let mut audio = audio.to_vec();
    for at in times_s.iter().rev().map(|time_s| samples(*time_s)) {
        let length = samples(length_s);
        let (replaced, with) = match mishap {
            Mishap::Loses => (length, Vec::new()),
            Mishap::Repeats => (0, audio[at - length..at].to_vec()),
            Mishap::InsertsSilence => (0, vec![0.0; length]),
            Mishap::Mutes => (length, vec![0.0; length]),
            Mishap::Sticks => (length, vec![audio[at]; length]),
        };
        audio.splice(at..at + replaced, with);
    }
    audio
}

/// From just after the header to just before the end.
fn random_times_s(mode: Mode, every_s: f64, random: &mut fastrand::Rng) -> Vec<f64> {
    let next = |time_s: &f64| Some(time_s + every_s * (0.5 + random.f64()));
    let times_s = std::iter::successors(Some(HEADER_S + 1.0), next);
    times_s
        .take_while(|time_s| *time_s < mode.duration_s())
        .collect()
}

/// The simplest decoder: each line begins at its own pulse, and goes at the mode's pace.
fn by_own_pulses(audio: &[f32], mode: Mode) -> RgbImage {
    const STEP_S: f64 = 0.000_05;
    let pitch = Pitch::new(&run(ToneFilter::new(RATE_HZ), audio, 1), 0.0);
    let (layout, mut measured) = (&mode.spec().layout, Measurements::blank(mode));
    let pulse = layout.pulse();
    let is_pulse = |end_s: f64| {
        (pitch.mean_hz(end_s - 0.4 * pulse.width_s, 0.6 * pulse.width_s) - 1200.0).abs() < 80.0
    };
    let mut end_s = HEADER_S + pulse.end_s;
    for line in 0..mode.lines() {
        for (start_s, part) in layout.parts(line) {
            let Part::Scan { plane, row, .. } = part else {
                continue;
            };
            let plane = &mut measured.planes[plane];
            let y = (line * layout.rows_per_line() + row) * plane.height / mode.height() as usize;
            let pixel_s = part.duration_s() / plane.width as f64;
            for x in 0..plane.width {
                let time_s = end_s - pulse.end_s + start_s + (x as f64 + 0.5) * pixel_s;
                plane.level[y * plane.width + x] = hz_to_level(pitch.mean_hz(time_s, pixel_s));
                plane.weight[y * plane.width + x] = 1.0;
            }
        }
        let times_s = (0..(0.8 * mode.line_s() / STEP_S) as u32)
            .map(|step| end_s + 0.6 * mode.line_s() + f64::from(step) * STEP_S);
        let found_s = times_s
            .into_iter()
            .find(|&time_s| is_pulse(time_s) && pitch.mean_hz(time_s, 0.000_2) > 1350.0);
        end_s = found_s.unwrap_or(end_s + mode.line_s());
    }
    measured.render(ColourRange::Studio, Denoise::Off)
}

#[test]
fn clear_pulses_never_give_a_worse_picture_than_starting_each_row_at_its_own() {
    let mut worse = Vec::new();
    for seed in seeds() {
        let mut random = fastrand::Rng::with_seed(seed);
        let mode = mode(["robot12bw", "robot24", "robot36", "martin4", "pd50"][random.usize(..5)]);
        let number = random.u32(1..9);
        let audio = [send(mode, number, RATE_HZ), silence(1.0)].concat();
        let (mishap, length_s, times_s) = if seed % 4 == 0 {
            let starts_s = (1..mode.lines()).map(|line| HEADER_S + line as f64 * mode.line_s());
            (
                Mishap::InsertsSilence,
                0.001 + 0.004 * random.f64(),
                starts_s.collect(),
            )
        } else {
            let mishap =
                [Mishap::Loses, Mishap::Repeats, Mishap::InsertsSilence][random.usize(..3)];
            let every_s = 0.2 * 25f64.powf(random.f64());
            (
                mishap,
                0.001 + 0.02 * random.f64(),
                random_times_s(mode, every_s, &mut random),
            )
        };
        let audio = with_noise(spoilt(&audio, mishap, length_s, &times_s), 30.0, seed);
        let sent = slide(mode, number);
        let simple = psnr(&sent, &by_own_pulses(&audio, mode));
        let received = receive(&audio);
        let ours = match &received[..] {
            [only] if only.measurements.mode == mode => psnr(&sent, &picture(only)),
            _ => 0.0,
        };
        if ours < simple {
            worse.push(format!("{seed}: {mode} {mishap:?} {length_s:.4} s {} times: {ours:.1} dB against {simple:.1}", times_s.len()));
        }
    }
    assert!(worse.is_empty(), "{worse:#?}");
}

#[test]
fn each_slip_is_mended_and_told() {
    let (audio, sent) = (
        [robot36(1), silence(1.0)].concat(),
        slide(mode("robot36"), 1),
    );
    let steady = only(receive(&with_noise(audio.clone(), 25.0, 1)));
    assert_eq!(steady.slips, []);
    let times_s = [5.0, 12.34, 20.06, 31.5];
    for (mishap, added_s) in [
        (Mishap::Loses, -0.016),
        (Mishap::Repeats, 0.021),
        (Mishap::InsertsSilence, 0.01),
    ] {
        let audio = spoilt(&audio, mishap, f64::abs(added_s), &times_s);
        let reception = only(receive(&with_noise(audio, 25.0, 1)));
        let loss_db = psnr(&sent, &picture(&steady)) - psnr(&sent, &picture(&reception));
        assert!(loss_db < 1.0, "{mishap:?}: {loss_db} dB");
        assert_eq!(reception.slips.len(), times_s.len(), "{mishap:?}");
        for (slip, n) in reception.slips.iter().zip(0..) {
            let due_s = times_s[n] + n as f64 * added_s;
            assert!(
                (slip.offset_s - due_s).abs() < 0.05 && (slip.added_s - added_s).abs() < 2e-4,
                "{slip:?}"
            );
        }
    }
}

#[test]
fn rows_five_per_cent_off_with_exact_tones_keep_their_colours() {
    for (id, stretch) in [("robot36", 0.95), ("robot36", 1.05), ("martin4", 1.05)] {
        let (mode, sent) = (mode(id), slide(mode(id), 1));
        // Each sample's step in phase is kept, and some are left out or taken twice.
        let slices = run(
            ToneFilter::new(RATE_HZ),
            &[send(mode, 1, RATE_HZ), silence(0.1)].concat(),
            1,
        );
        let pitches_hz = dsp::frequencies_hz(&slices);
        let mut turns = 0.0;
        let sample = |n: usize| {
            let late = (n as f64 - HEADER_S * RATE_HZ).max(0.0) * (1.0 - 1.0 / stretch);
            turns += f64::from(*pitches_hz.get((n as f64 - late).round() as usize)?) / RATE_HZ;
            Some(dsp::phasor(turns).im)
        };
        let audio: Vec<f32> = (0..).map_while(sample).chain(silence(1.0)).collect();
        let reception = only(receive(&with_noise(audio, 30.0, 1)));
        assert!(
            psnr(&sent, &picture(&reception)) > 26.0,
            "{id} at {stretch}"
        );
        assert!((reception.clock_error_ppm / 1e6 + 1.0 - stretch).abs() < 1e-3);
        assert!(reception.tone_offset_hz.abs() < 5.0);
    }
}

#[test]
fn silent_or_stuck_samples_are_missing_data_even_without_a_header() {
    let times_s = random_times_s(mode("robot36"), 1.0 / 7.0, &mut fastrand::Rng::with_seed(1));
    for mishap in [Mishap::Mutes, Mishap::Sticks] {
        let audio = spoilt(
            &[robot36(1), silence(3.0)].concat(),
            mishap,
            0.004,
            &times_s,
        );
        let reception = only(receive(&with_noise(
            audio[samples(HEADER_S - 0.02)..].to_vec(),
            35.0,
            1,
        )));
        let psnr = psnr(&slide(mode("robot36"), 1), &picture(&reception));
        assert!(psnr > 28.0, "{mishap:?}: {psnr} dB");
    }
}

#[test]
fn a_picture_without_a_header_is_not_absorbed_by_one_that_broke_off() {
    let audio = [
        &robot36(1)[..samples(14.0)],
        &silence(4.07),
        &robot36(2)[samples(HEADER_S - 0.02)..],
        &silence(3.0),
    ];
    let [first, second] = &receive(&with_noise(audio.concat(), 25.0, 1))[..] else {
        panic!("not two pictures");
    };
    assert_shows(first, "robot36", 1, 0..84);
    assert_shows(second, "robot36", 2, 2..240);
}

#[test]
fn a_fade_with_a_slip_in_it_does_not_split_a_picture() {
    let mut audio = [send(mode("scottie2"), 1, RATE_HZ), silence(3.0)].concat();
    audio.splice(samples(30.0)..samples(36.0), silence(5.93));
    let reception = only(receive(&with_noise(audio, 25.0, 1)));
    assert_shows(&reception, "scottie2", 1, 0..100);
    assert_shows(&reception, "scottie2", 1, 130..256);
}
