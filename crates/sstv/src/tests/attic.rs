//! A satellite among things on the ground, which stand still while its signal moves past them.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;

use super::*;
use dsp::simulation::{FmModulator, Transmitter};
use dsp::{CarrierSearch, CarrierTracker, FmDemodulator, FmSettings, Interference, Stage, phasor};

const IQ_RATE_HZ: f64 = 48_000.0;
const MODE: &str = "robot12bw";
const PAUSE_S: f64 = 8.0;
const DOPPLER_HZ_PER_S: f64 = -120.0;

/// The PSNR at 3 dB CNR beside `foreign`, which is a function of time, in noise of this power.
fn hear(noise_power: f32, foreign: impl Fn(f64) -> Complex32) -> (f32, Vec<Interference>) {
    let mut modulator = FmModulator::new(IQ_RATE_HZ, Transmitter::default());
    let sound = send(mode(MODE), 1, IQ_RATE_HZ)
        .into_iter()
        .map(|sample| 2f32.sqrt() * modulator.next(sample));
    let quiet = |seconds: f64| vec![Complex32::ZERO; (seconds * IQ_RATE_HZ) as usize];
    let mut noise = Noise::new(1, IQ_RATE_HZ);
    let corrected = |(signal, n): (Complex32, u32)| {
        let time_s = f64::from(n) / IQ_RATE_HZ;
        let doppler = phasor(-0.5 * DOPPLER_HZ_PER_S * time_s * time_s);
        signal + noise_power.sqrt() * noise.sample() + foreign(time_s) * doppler
    };
    let signal = quiet(PAUSE_S).into_iter().chain(sound).chain(quiet(2.0));
    let iq: Vec<Complex32> = signal.zip(0..).map(corrected).collect();
    let search = CarrierSearch {
        expected_hz: 0.0,
        span_hz: 6000.0,
    };
    let mut tracker = CarrierTracker::new(IQ_RATE_HZ, search)
        .after_doppler(Arc::new(|time_s| DOPPLER_HZ_PER_S * time_s));
    let mut channel = Vec::new();
    tracker.process(&iq, &mut channel);
    tracker.finish(&mut channel);
    let demodulator = FmDemodulator::new(FmSettings {
        deviation_hz: None,
        weak_signal: true,
    });
    let options = DecoderOptions {
        mode: None,
        tones: Tones::Exact,
    };
    let reception = only(decode_tone(&run(demodulator, &channel, 1), options, 1));
    (
        psnr(&slide(mode(MODE), 1), &picture(&reception)),
        tracker.take_interference(),
    )
}

#[test]
fn steady_whistles_cost_nothing_and_are_counted() {
    let comb = |time_s: f64| {
        (-2..2)
            .map(|n| 2.0 * phasor((700.0 + 2900.0 * f64::from(n)) * time_s))
            .sum()
    };
    let ((quiet, none), (beside, told)) = (hear(1.0, |_| Complex32::ZERO), hear(1.0, comb));
    assert!(beside > quiet - 0.3, "{beside} dB against {quiet}");
    assert_eq!(
        (none, told),
        (vec![], vec![Interference::Whistles { count: 4 }])
    );
}

#[test]
fn a_stronger_signal_without_pulses_costs_no_more_than_noise_of_its_power() {
    let swing = |time_s: f64, rate_hz: f64, deviation_hz: f64| {
        deviation_hz / (TAU * rate_hz) * (TAU * rate_hz * time_s).sin()
    };
    let power_supply =
        |time_s: f64| 900.0 * time_s + swing(time_s, 0.05, 700.0) + swing(time_s, 100.0, 400.0);
    let voice = |time_s: f64| {
        let harmonics: f64 = (2..9)
            .map(|n| {
                swing(
                    time_s + 0.002 * (3.0 * time_s).sin(),
                    173.0 * f64::from(n),
                    450.0,
                )
            })
            .sum();
        -2500.0 * time_s + harmonics * (TAU * 1.3 * time_s).sin().powi(2)
    };
    let (control, _) = hear(1.0 + 4.0, |_| Complex32::ZERO);
    for (name, turns) in [
        ("power supply", &power_supply as &dyn Fn(f64) -> f64),
        ("voice", &voice),
    ] {
        let (beside, _) = hear(1.0, |time_s| 2.0 * phasor(turns(time_s)));
        assert!(
            beside > control - 1.5,
            "{name}: {beside} dB against {control}"
        );
    }
}
