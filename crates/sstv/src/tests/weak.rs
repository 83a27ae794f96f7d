//! FM below the discriminator's threshold, and where the trellis's model does not fit.

use num_complex::Complex32;

use super::*;
use dsp::simulation::Fading;
use dsp::simulation::{FmModulator, Transmitter};
use dsp::{CarrierSearch, CarrierTracker, Downconverter, FmDemodulator, FmSettings, phasor};

const IQ_RATE_HZ: f64 = 48_000.0;
const OFFSET_HZ: f64 = 1234.0;
const MODE: &str = "robot12bw";

fn audio() -> Vec<f32> {
    [
        vec![0.0; 24_000],
        send(mode(MODE), 1, IQ_RATE_HZ),
        vec![0.0; 24_000],
    ]
    .concat()
}

fn at(hz: f64, sample: usize) -> Complex32 {
    phasor(hz * sample as f64 / IQ_RATE_HZ)
}

/// `path` gets each sample of the carrier, at its CNR, and its number.
fn transmit(
    audio: &[f32],
    transmitter: Transmitter,
    cnr_db: f32,
    mut path: impl FnMut(Complex32, usize) -> Complex32,
) -> Vec<Complex32> {
    let (mut modulator, mut noise) = (
        FmModulator::new(IQ_RATE_HZ, transmitter),
        Noise::new(1, IQ_RATE_HZ),
    );
    let amplitude = 10f32.powf(cnr_db / 20.0);
    let sample = |(n, audio): (usize, &f32)| {
        path(modulator.next(*audio) * amplitude, n) * at(OFFSET_HZ, n) + noise.sample()
    };
    audio.iter().enumerate().map(sample).collect()
}

fn receive_fm(iq: &[Complex32], weak_signal: bool, is_behind: bool) -> Vec<Reception> {
    let channel = run(
        CarrierTracker::new(
            IQ_RATE_HZ,
            CarrierSearch {
                expected_hz: 0.0,
                span_hz: 6000.0,
            },
        ),
        iq,
        1,
    );
    let mut demodulator = FmDemodulator::new(FmSettings {
        deviation_hz: None,
        weak_signal,
    });
    demodulator.set_behind(is_behind);
    decode_tone(
        &run(demodulator, &channel, 2),
        DecoderOptions {
            mode: None,
            tones: Tones::Exact,
        },
        3,
    )
}

/// No picture scores nothing.
fn score(receptions: &[Reception]) -> f32 {
    let right = receptions
        .iter()
        .filter(|reception| reception.measurements.mode == mode(MODE));
    right
        .map(|reception| psnr(&slide(mode(MODE), 1), &picture(reception)))
        .fold(0.0, f32::max)
}

#[test]
fn pictures_arrive_at_minus_6_db_from_any_transmitter() {
    for (deviation_hz, pre_emphasis, overdrive) in [
        (4000.0, false, 0.0),
        (2600.0, false, 0.5),
        (5000.0, true, 0.0),
    ] {
        let iq = transmit(
            &audio(),
            Transmitter {
                deviation_hz,
                pre_emphasis,
                overdrive,
            },
            -6.0,
            |sample, _| sample,
        );
        let receptions = receive_fm(&iq, true, false);
        assert!(
            score(&receptions) > 17.0,
            "{deviation_hz} Hz: {} dB",
            score(&receptions)
        );
        let signal = only(receptions).signal.expect("a carrier");
        assert!((signal.cnr_db + 6.0).abs() < 1.0, "{signal:?}");
        assert!(
            (signal.frequency_error_hz - OFFSET_HZ).abs() < 20.0,
            "{signal:?}"
        );
        assert!(
            (signal.deviation_hz / deviation_hz - 1.0).abs() < 0.12,
            "{signal:?}"
        );
        assert!(score(&receive_fm(&iq, false, false)) < 12.0);
    }
}

#[test]
fn the_trellis_is_believed_up_to_the_discriminators_threshold() {
    let [lower, higher] = [7.0, 9.0].map(|cnr_db| {
        let iq = transmit(&audio(), Transmitter::default(), cnr_db, |sample, _| sample);
        score(&receive_fm(&iq, true, false))
    });
    assert!(higher > lower + 0.4, "{lower} dB, then {higher} dB");
}

#[test]
fn a_demodulator_that_is_behind_leaves_the_search_for_later() {
    let iq = transmit(&audio(), Transmitter::default(), 1.0, |sample, _| sample);
    let [plain, deferred, prompt] = [(false, false), (true, true), (true, false)]
        .map(|(weak, is_behind)| score(&receive_fm(&iq, weak, is_behind)));
    assert!(
        deferred > plain + 1.0 && deferred > prompt - 0.7,
        "{plain}, {deferred}, {prompt}"
    );
}

#[test]
fn uncorrected_doppler_and_fading_are_followed() {
    let fading = Fading::new(3);
    let iq = transmit(&audio(), Transmitter::default(), 6.0, |sample, n| {
        let time_s = n as f64 / IQ_RATE_HZ;
        sample * fading.gain(time_s) * phasor(-0.5 * 150.0 * time_s * time_s)
    });
    let psnr = score(&receive_fm(&iq, true, false));
    assert!(psnr > 20.0, "{psnr}");
}

/// Compares with the discriminator, from just above its threshold to strong signals.
#[track_caller]
fn assert_never_worse(audio: &[f32], mut path: impl FnMut(Complex32, usize) -> Complex32) {
    for cnr_db in [2.0, 7.0, 20.0] {
        let iq = transmit(audio, Transmitter::default(), cnr_db, &mut path);
        let [plain, ours] =
            [false, true].map(|weak_signal| score(&receive_fm(&iq, weak_signal, false)));
        eprintln!("{cnr_db} dB: {ours} against {plain}");
        assert!(
            ours > plain - 0.1 && ours > 15.0,
            "{cnr_db} dB: {ours} against {plain}"
        );
    }
}

fn audio_with(mut addition: impl FnMut(usize) -> f32) -> Vec<f32> {
    audio()
        .iter()
        .enumerate()
        .map(|(n, sample)| sample + addition(n))
        .collect()
}

#[test]
fn never_worse_on_a_plain_signal() {
    assert_never_worse(&audio(), |sample, _| sample);
}

#[test]
fn never_worse_with_hum() {
    assert_never_worse(
        &audio_with(|n| 0.05 * at(50.0, n).re + 0.03 * at(100.0, n).im),
        |sample, _| sample,
    );
}

#[test]
fn never_worse_with_a_ctcss_tone() {
    assert_never_worse(&audio_with(|n| 0.15 * at(88.5, n).re), |sample, _| sample);
}

#[test]
fn never_worse_with_a_tilted_audio_filter() {
    let mut low = 0.0;
    let tilt = |sample: &f32| {
        low += 0.06 * (sample - low);
        3.5 * low
    };
    assert_never_worse(
        &audio().iter().map(tilt).collect::<Vec<_>>(),
        |sample, _| sample,
    );
}

#[test]
fn never_worse_with_voice_over_the_picture() {
    let voice = |n: usize| {
        let time_s = n as f64 / IQ_RATE_HZ;
        let pitch_turns = 140.0 * time_s + 3.0 * (5.0 * time_s).sin();
        let harmonics: f32 = (2..14)
            .map(|k| phasor(f64::from(k) * pitch_turns + f64::from(k * k) / 7.0).re / k as f32)
            .sum();
        0.4 * harmonics * at(1.5, n).re.powi(2)
    };
    assert_never_worse(&audio_with(voice), |sample, _| sample);
}

#[test]
fn never_worse_with_impulse_noise() {
    let mut random = fastrand::Rng::with_seed(5);
    assert_never_worse(&audio(), |sample, _| {
        sample
            + if random.u32(..240) == 0 {
                60.0 * phasor(random.f64())
            } else {
                Complex32::ZERO
            }
    });
}

#[test]
fn never_worse_beside_another_channel() {
    let mut neighbour = FmModulator::new(
        IQ_RATE_HZ,
        Transmitter {
            deviation_hz: 2500.0,
            ..Transmitter::default()
        },
    );
    assert_never_worse(&audio(), |sample, n| {
        sample
            + 10.0
                * sample.norm()
                * neighbour.next(at(700.0, n).re * at(3.0, n).re)
                * at(12_500.0, n)
    });
}

#[test]
fn never_worse_with_a_carrier_in_the_channel() {
    assert_never_worse(&audio(), |sample, n| {
        sample + 2.0 * sample.norm() * at(2900.0, n)
    });
}

/// Between them these receptions use every vectorised loop.
#[test]
fn every_vector_path_gives_the_same_pictures() {
    let iq = transmit(&audio(), Transmitter::default(), -3.0, |sample, _| sample);
    let byte = |value: f32| (127.9 + 16.0 * value) as u8;
    let twice: Vec<_> = iq
        .iter()
        .flat_map(|z| [[byte(z.re), byte(z.im)]; 2])
        .collect();
    let noisy_audio = with_noise(send(mode("robot24"), 1, RATE_HZ), 3.0, 1);
    let paths = dsp::vector::on_every_path(|| {
        let iq = run(
            Downconverter::new(2.0 * IQ_RATE_HZ, 0.0, 15_000.0),
            &twice,
            1,
        );
        let colour = only(receive(&noisy_audio));
        [
            picture(&only(receive_fm(&iq, true, false))),
            picture(&colour),
            (colour.measurements).render_thoroughly(colour.colour_range, Denoise::Auto),
        ]
    });
    let widest = &paths[0].1;
    assert!(psnr(&slide(mode(MODE), 1), &widest[0]) > 18.0);
    for (path, pictures) in &paths[1..] {
        for (picture, reference) in pictures.iter().zip(widest) {
            let likeness_db = psnr(reference, picture);
            assert!(likeness_db > 38.0, "{path:?}: {likeness_db} dB");
        }
    }
}

#[test]
fn audio_4_db_below_its_noise_is_not_guided_by_its_own_bias() {
    let sent = [silence(2.0), robot36(1), silence(2.0)].concat();
    for seed in seeds().take(3) {
        let reception = only(receive(&with_noise(sent.clone(), -4.0, seed)));
        // A search that starts from the discriminator's picture gives 13.
        let psnr = psnr(&slide(mode("robot36"), 1), &picture(&reception));
        assert!(psnr > 17.0, "{seed}: {psnr}");
    }
}
