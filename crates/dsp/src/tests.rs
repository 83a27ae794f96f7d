//! The stages against spectral masks, and over uneven chunks.

use num_complex::Complex32;

use super::filter::mean;
use super::simulation::{FmModulator, Noise, Transmitter, run};
use super::*;

fn tone(hz: f64, rate_hz: f64, seconds: f64) -> Vec<Complex32> {
    (0..(seconds * rate_hz) as usize)
        .map(|n| phasor(hz * n as f64 / rate_hz))
        .collect()
}

fn middle<T>(samples: &[T]) -> &[T] {
    &samples[samples.len() / 4..samples.len() * 3 / 4]
}

fn level_db(samples: &[Complex32]) -> f32 {
    10.0 * mean(middle(samples).iter().map(Complex32::norm_sqr)).log10()
}

#[test]
fn downconverter_passes_its_band_on_time_and_rejects_every_alias_by_60_db() {
    for (rate_hz, offset_hz) in [
        (1_024_000.0, 204_800.0),
        (250_000.0, -50_000.0),
        (2_400_000.0, 333_333.0),
        // The least room that the last filter gets, with the most that the table leaves over.
        (900_000.0, 1_757.0),
        (96_000.0, 1_400.0),
    ] {
        let new = || Downconverter::<Complex32>::new(rate_hz, offset_hz, 45_000.0);
        let output_rate_hz = new().output_rate_hz();
        for hz in [-45_000.0, -7000.0, 0.0, 30_000.0, 45_000.0] {
            let output = run(new(), &tone(offset_hz + hz, rate_hz, 0.01), 1);
            let expected = tone(hz, output_rate_hz, 0.01);
            assert_eq!(output.len(), expected.len());
            let errors: Vec<Complex32> = output
                .iter()
                .zip(expected)
                .map(|(got, wanted)| got - wanted)
                .collect();
            assert!(
                level_db(&errors) < -50.0,
                "{hz} Hz at {rate_hz} S/s: {}",
                level_db(&errors)
            );
            for image in 1..(rate_hz / output_rate_hz) as u32 {
                let alias = tone(
                    offset_hz + hz + f64::from(image) * output_rate_hz,
                    rate_hz,
                    0.01,
                );
                let level_db = level_db(&run(new(), &alias, 2));
                assert!(
                    level_db < -60.0,
                    "image {image} of {hz} Hz at {rate_hz} S/s: {level_db}"
                );
            }
        }
    }
}

#[test]
fn bytes_convert_like_floats() {
    let floats: Vec<Complex32> = tone(210_000.0, 1_024_000.0, 0.02)
        .iter()
        .map(|z| z * 0.5)
        .collect();
    let bytes: Vec<Cu8> = floats
        .iter()
        .map(|z| [z.re, z.im].map(|x| (127.9 + 128.0 * x) as u8))
        .collect();
    let from_floats = run(
        Downconverter::new(1_024_000.0, 204_800.0, 45_000.0),
        &floats,
        3,
    );
    let from_bytes = run(
        Downconverter::new(1_024_000.0, 204_800.0, 45_000.0),
        &bytes,
        4,
    );
    let errors: Vec<Complex32> = from_floats
        .iter()
        .zip(from_bytes)
        .map(|(a, b)| a - b)
        .collect();
    assert!(level_db(&errors) < -50.0);
}

#[test]
fn skipping_gives_what_filtering_silence_would() {
    let burst = tone(3000.0, 128_000.0, 0.0301);
    for gap in [0, 100, 2500, 40_001] {
        let new = || Downconverter::<Complex32>::new(128_000.0, 0.0, 8800.0);
        let (mut converter, mut skipped) = (new(), Vec::new());
        converter.process(&burst, &mut skipped);
        converter.skip(gap, &mut skipped);
        converter.process(&burst, &mut skipped);
        converter.finish(&mut skipped);
        let input = [&burst[..], &vec![Complex32::ZERO; gap], &burst].concat();
        assert!(skipped == run(new(), &input, 1), "after {gap} samples");
    }
}

#[test]
fn channel_filter_passes_7_khz_and_rejects_from_9_khz_by_60_db() {
    for rate_hz in [22_050.0, 48_000.0, 125_000.0, 128_000.0] {
        let filtered = |hz| {
            run(
                carrier::channel::ChannelFilter::new(rate_hz),
                &tone(hz, rate_hz, 0.05),
                5,
            )
        };
        for hz in [0.0, -3000.0, 7000.0] {
            let errors: Vec<Complex32> = filtered(hz)
                .iter()
                .zip(tone(hz, CHANNEL_RATE_HZ, 0.05))
                .map(|(got, wanted)| got - wanted)
                .collect();
            assert!(
                level_db(&errors) < -55.0,
                "{hz} Hz at {rate_hz} S/s: {}",
                level_db(&errors)
            );
        }
        for hz in (9000..(rate_hz / 2.0) as i32).step_by(1130) {
            assert!(
                level_db(&filtered(hz.into())) < -60.0,
                "{hz} Hz at {rate_hz} S/s"
            );
        }
    }
}

#[test]
fn mixer_keeps_its_phase_when_the_shift_changes() {
    let (mut mixer, mut samples) = (Mixer::new(48_000.0), vec![Complex32::ONE; 4800]);
    for (step, chunk) in samples.chunks_mut(77).enumerate() {
        mixer.shift(chunk, 1000.0 + step as f64);
    }
    for (n, turn) in tone::turns(&samples)[..4799].iter().enumerate() {
        let hz = turn * 48_000.0 / std::f32::consts::TAU;
        assert!(
            (hz - 1000.0 - (n / 77) as f32).abs() < 0.5,
            "{hz} Hz at sample {n}"
        );
    }
}

#[test]
fn ssb_hears_only_its_own_sideband() {
    let audio = |hz, sideband| {
        run(
            SsbDemodulator::new(48_000.0, sideband),
            &tone(hz, 48_000.0, 0.1),
            6,
        )
    };
    for (hz, sideband) in [(1500.0, Sideband::Upper), (-1500.0, Sideband::Lower)] {
        let errors: Vec<Complex32> = audio(hz, sideband)
            .iter()
            .zip(tone(1500.0, CHANNEL_RATE_HZ, 0.1))
            .map(|(got, wanted)| (got - wanted.re).into())
            .collect();
        assert!(level_db(&errors) < -50.0);
        assert!(
            middle(&audio(-hz, sideband))
                .iter()
                .all(|sample| sample.abs() < 1e-3)
        );
    }
}

#[test]
fn tone_filter_reads_the_frequency_at_any_rate() {
    for rate_hz in [8000.0, 11_025.0, 44_100.0, 192_000.0] {
        let audio: Vec<f32> = tone(1234.0, rate_hz, 1.0)
            .iter()
            .map(|z| 0.01 * z.re)
            .collect();
        let slices = run(ToneFilter::new(rate_hz), &audio, 7);
        assert_eq!(slices.len(), 2000);
        assert!(
            middle(&slices)
                .iter()
                .all(|slice| slice.tone_hz().is_some_and(|hz| (hz - 1234.0).abs() < 2.0))
        );
    }
}

/// A tone that sweeps from black to white and back, on a carrier at `offset_hz`, in noise.
fn swept_fm(cnr_db: f32, offset_hz: f64, seconds: f64, seed: u64) -> Vec<Complex32> {
    let (mut modulator, mut noise, mut turns) = (
        FmModulator::new(96_000.0, Transmitter::default()),
        Noise::new(seed, 96_000.0),
        0.0,
    );
    let sample = |(n, carrier): (usize, Complex32)| {
        turns += (1900.0 + 350.0 * (n as f64 / 2000.0).sin()) / 96_000.0;
        modulator.next(phasor(turns).re) * carrier * 10f32.powf(cnr_db / 20.0) + noise.sample()
    };
    tone(offset_hz, 96_000.0, seconds)
        .into_iter()
        .enumerate()
        .map(sample)
        .collect()
}

const WIDE_SEARCH: CarrierSearch = CarrierSearch {
    expected_hz: 0.0,
    span_hz: 28_000.0,
};

#[test]
fn carrier_is_found_at_minus_9_db_from_the_first_slice() {
    for (seed, offset_hz) in [(1, -26_000.0), (2, 137.0), (3, 19_690.0)] {
        let slices = run(
            CarrierTracker::new(96_000.0, WIDE_SEARCH),
            &swept_fm(-9.0, offset_hz, 6.0, seed),
            seed,
        );
        assert_eq!(slices.len(), 12_000);
        let error_hz = |slice: &ChannelSlice| {
            let signal = slice.signal().expect("a carrier");
            assert!((signal.cnr_db + 9.0).abs() < 1.5, "{signal:?}");
            (signal.offset_hz - offset_hz as f32).abs()
        };
        // The fine track strays for moments.
        let errors_hz: Vec<f32> = slices.iter().map(error_hz).collect();
        assert!(errors_hz.iter().all(|hz| *hz < 200.0));
        let mean_hz = mean(errors_hz.iter().copied());
        assert!(mean_hz < 25.0, "{mean_hz} Hz");
    }
}

#[test]
fn carrier_search_prefers_weak_sstv_to_a_carrier_a_spike_and_telemetry() {
    let mut iq = swept_fm(-3.0, -12_000.0, 5.0, 4);
    let transmitter = Transmitter {
        deviation_hz: 2400.0,
        ..Transmitter::default()
    };
    let (mut telemetry, mut random, mut bit) = (
        FmModulator::new(96_000.0, transmitter),
        fastrand::Rng::with_seed(4),
        1.0,
    );
    for (n, sample) in iq.iter_mut().enumerate() {
        if n % 20 == 0 {
            bit = if random.bool() { 1.0 } else { -1.0 };
        }
        let at = |hz: f64| phasor(hz * n as f64 / 96_000.0);
        *sample += 3.0 * at(0.0) + 5.0 * at(-9000.0) + 6.0 * telemetry.next(bit) * at(15_000.0);
    }
    for slice in run(CarrierTracker::new(96_000.0, WIDE_SEARCH), &iq, 4) {
        assert!(
            slice
                .signal()
                .is_some_and(|signal| (signal.offset_hz + 12_000.0).abs() < 40.0),
            "{:?}",
            slice.signal()
        );
    }
}

#[test]
fn a_bare_carrier_and_a_steady_tone_are_found_at_their_centres() {
    for audio_level in [0.0, 0.75] {
        let (mut modulator, mut noise) = (
            FmModulator::new(96_000.0, Transmitter::default()),
            Noise::new(8, 96_000.0),
        );
        let iq: Vec<Complex32> = tone(1200.0, 96_000.0, 6.0)
            .iter()
            .map(|z| 6.0 * modulator.next(audio_level * z.re) + noise.sample())
            .collect();
        for slice in run(CarrierTracker::new(96_000.0, WIDE_SEARCH), &iq, 8) {
            assert!(
                slice
                    .signal()
                    .is_some_and(|signal| signal.offset_hz.abs() < 20.0),
                "{audio_level}: {:?}",
                slice.signal()
            );
        }
    }
}

#[test]
fn noise_holds_no_carrier() {
    let slices = run(
        CarrierTracker::new(96_000.0, WIDE_SEARCH),
        &swept_fm(-99.0, 0.0, 30.0, 5),
        5,
    );
    assert!(slices.iter().all(|slice| slice.signal().is_none()));
}

fn demodulate(iq: &[Complex32], seed: u64) -> Vec<ToneSlice> {
    let channel = run(CarrierTracker::new(96_000.0, WIDE_SEARCH), iq, seed);
    run(
        FmDemodulator::new(FmSettings {
            deviation_hz: None,
            weak_signal: true,
        }),
        &channel,
        seed + 1,
    )
}

#[test]
fn an_idle_carrier_leaves_the_deviation_as_it_was() {
    let (mut iq, mut noise) = (swept_fm(-6.0, 700.0, 5.0, 9), Noise::new(10, 96_000.0));
    let idle = tone(700.0, 96_000.0, 4.0);
    iq.extend(idle.iter().map(|carrier| 0.5 * carrier + noise.sample()));
    let slices = demodulate(&iq, 9);
    for second in [4, 8] {
        let deviation_hz = slices[2000 * second].modulation().deviation_hz;
        let ratio = f64::from(deviation_hz) / Transmitter::default().deviation_hz;
        assert!((0.85..1.15).contains(&ratio), "{ratio} after {second} s");
    }
}

#[test]
fn results_do_not_depend_on_chunks() {
    let iq = swept_fm(0.0, 700.0, 3.0, 6);
    let converted = |seed| run(Downconverter::new(96_000.0, 12_345.0, 9000.0), &iq, seed);
    assert!(converted(1) == converted(2));
    assert!(demodulate(&iq, 1) == demodulate(&iq, 3));
}

#[test]
fn wild_samples_do_no_lasting_harm() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut iq = swept_fm(15.0, 700.0, 9.0, 7);
    for sample in &mut iq[..96_000] {
        *sample = Complex32::new(
            f32::from_bits(random.u32(..)),
            [f32::NAN, f32::INFINITY, 9e6, 0.0][random.usize(..4)],
        );
    }
    let audio: Vec<f32> = iq.iter().map(|z| z.re).collect();
    assert!(
        run(ToneFilter::new(96_000.0), &audio, 7)
            .iter()
            .all(|slice| slice.precision().is_finite())
    );
    let slices = demodulate(&iq, 7);
    assert!(slices.iter().all(|slice| slice.precision().is_finite()));
    assert!(slices[14_000..17_000].iter().all(|slice| {
        slice
            .tone_hz()
            .is_some_and(|hz| (1300.0..2500.0).contains(&hz))
    }));
}
